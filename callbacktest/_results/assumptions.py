"""The answer under each assumption about those never reached."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.labels import Labels
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import ASSUMPTIONS, IGNORABLE, LAST, TREND, Model
from callbacktest._inference.resampling import Resampling
from callbacktest._results.bootstrap import BootstrapResult, run_bootstrap
from callbacktest._results.document import Block, Paragraph, Table, number, pvalue
from callbacktest._utils.messages import first_few, warn

_CLAUSES = {
    TREND: "continue the trend from early to late {seen}",
    LAST: "are like those {verb} at the last stage",
    IGNORABLE: "are like respondents",
}


def unseen_units(labels: Labels) -> str:
    """Those whom the assumption is about."""
    return "those never reached" if labels.has_reached else "nonrespondents"


def clause(assumption: str, labels: Labels) -> str:
    """What an assumption says that they do, with its name."""
    seen, verb = ("contacts", "reached") if labels.has_reached else ("respondents", "who answered")
    return f'{_CLAUSES[assumption].format(seen=seen, verb=verb)} ("{assumption}")'


def mean_columns(labels: Labels, prefix: str = "mean") -> list[str]:
    """A name for each group's mean of each outcome."""
    if len(labels.outcomes) == 1:
        return [f"{prefix}[{group}]" for group in labels.groups.tolist()]
    return [f"{prefix}[{group}, {outcome}]" for group in labels.groups.tolist() for outcome in labels.outcomes]


def model_under(hypotheses: Hypotheses, shown: Model, assumption: str) -> Model:
    """The counterpart of the `shown` model, null or full, under an assumption."""
    return shown if assumption == shown.study.assumption else hypotheses.under(assumption).models[not shown.homogeneous]


def assumption_table(
    hypotheses: Hypotheses, shown: Model, labels: Labels, bootstraps: Mapping[str, BootstrapResult] | None = None
) -> pd.DataFrame:
    """The test and the means under each assumption, with intervals if each has its bootstrap."""
    rows = []
    for assumption in ASSUMPTIONS:
        test, model = hypotheses.under(assumption).test, model_under(hypotheses, shown, assumption)
        row = {"statistic": test.statistic, "pvalue": test.pvalue}
        row |= zip(mean_columns(labels), (model.masses @ model.study.sample.outcomes.T).ravel(), strict=True)
        if bootstraps is not None:
            for side, limits in zip(("lower", "upper"), bootstraps[assumption]._mean_limits(), strict=True):
                row |= zip(mean_columns(labels, side), limits.ravel(), strict=True)
        rows.append({**row, "converged": test.converged})
    table = pd.DataFrame(rows, pd.Index(ASSUMPTIONS, name="assumption"))
    table.attrs.update(outcomes=labels.outcomes, groups=labels.groups.tolist(), nonrespondents=shown.study.assumption)
    return table


def compare_assumptions(
    hypotheses: Hypotheses, shown: Model, labels: Labels, plan: Resampling | None, own: BootstrapResult | None = None
) -> pd.DataFrame:
    """`own` is the bootstrap of the `shown` model under this `plan`, if it has been run."""
    if labels.stages is None:
        raise ValueError(
            "compare_assumptions needs attempts: complete data have no nonrespondents to assume anything of."
        )
    bootstraps = None
    if plan is not None:
        bootstraps = {} if own is None else {shown.study.assumption: own}
        for assumption in (each for each in ASSUMPTIONS if each not in bootstraps):
            bootstraps[assumption] = run_bootstrap(model_under(hypotheses, shown, assumption), labels, (), plan)
    table = assumption_table(hypotheses, shown, labels, bootstraps)
    if not table["converged"].all():
        warn(
            ConvergenceWarning(
                f"The fit did not converge under {first_few(table.index[~table['converged']])}; see the table."
            )
        )
    return table


def assumption_blocks(hypotheses: Hypotheses, shown: Model, labels: Labels) -> list[Block]:
    """The three answers side by side, beside the respondents' own means."""
    sample, groups = shown.study.sample, [str(group) for group in labels.groups]
    seen = sample.at_risk[0, :, 0]
    naive = (seen @ sample.outcomes.T / seen.sum(axis=1, keepdims=True)).ravel()
    names = [f"Mean {outcome}, {group}" for group in groups for outcome in labels.outcomes]
    if labels.stages is None:
        fitted = (shown.masses @ sample.outcomes.T).ravel()
        return [
            Table(
                ["", "fitted", "observed"],
                [[name, *map(number, pair)] for name, *pair in zip(names, fitted, naive, strict=True)],
            )
        ]
    table, tests = assumption_table(hypotheses, shown, labels), [hypotheses.under(each).test for each in ASSUMPTIONS]
    rows = [["p-value", *(pvalue(test.pvalue, test.log10_pvalue) for test in tests), ""]]
    for name, column, own in zip(names, mean_columns(labels), naive, strict=True):
        rows.append([name, *map(number, table[column]), number(own)])
    if not table["converged"].all():
        rows.append(["Converged", *("yes" if each else "no" for each in table["converged"]), ""])
    trend, last, ignorable = (clause(each, labels) for each in ASSUMPTIONS)
    source = "chi-square" if shown.study.design is None else "Rao-Scott"
    legend = (
        f"The columns assume that {unseen_units(labels)} {trend}, that they {last}, or that they {ignorable}. The "
        f'p-values are {source} ones. All other figures assume "{shown.study.assumption}".'
    )
    return [Table(["", *ASSUMPTIONS, "respondents"], rows), Paragraph(legend)]
