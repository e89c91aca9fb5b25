"""The answer under each assumption about those never reached."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from callbacktest._core.rates import UNREACHED
from callbacktest._data.labels import Labels
from callbacktest._data.target import Target
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import ASSUMPTIONS, IGNORABLE, LAST, TREND, Model
from callbacktest._inference.resampling import Resampling
from callbacktest._results.bootstrap import BootstrapResult, run_bootstrap
from callbacktest._results.distortions import pile_up
from callbacktest._results.document import Block, Paragraph, Table, pvalue
from callbacktest._results.measures import find_measures, measure_columns, measure_row
from callbacktest._utils.messages import first_few, listed, option, warn
from callbacktest.exceptions import DistortionWarning

_CLAUSES = {
    TREND: "continue the trend from early to late {observed}",
    LAST: "are like those {verb} at the last stage",
    IGNORABLE: "are like respondents",
}
_FEW_WITH_FULL_EFFORT = 0.2


def unseen_units(labels: Labels | Target) -> str:
    """Those whom the assumption is about."""
    return "those never reached" if labels.has_reached else "nonrespondents"


def clause(assumption: str, labels: Labels | Target) -> str:
    """What an assumption says that they do, with its name."""
    observed, verb = ("contacts", "reached") if labels.has_reached else ("respondents", "who answered")
    return f'{_CLAUSES[assumption].format(observed=observed, verb=verb)} ("{assumption}")'


def model_under(hypotheses: Hypotheses, shown: Model, assumption: str) -> Model:
    """The counterpart of the `shown` model, null or full, under an assumption."""
    return shown if assumption == shown.study.assumption else hypotheses.under(assumption).models[not shown.homogeneous]


def assumption_table(
    hypotheses: Hypotheses, shown: Model, labels: Labels, bootstraps: Mapping[str, BootstrapResult] | None = None
) -> pd.DataFrame:
    """The test and the means under each assumption, with intervals if each has its bootstrap."""
    rows, measures, groups = [], find_measures(shown, labels), labels.groups.tolist()
    for assumption in ASSUMPTIONS:
        test, model = hypotheses.under(assumption).test, model_under(hypotheses, shown, assumption)
        row = {"statistic": test.statistic, "pvalue": test.pvalue, **measure_row(model.masses, measures, labels)}
        if bootstraps is not None:
            for side, limits in zip(("lower", "upper"), bootstraps[assumption]._limits(measures), strict=True):
                places = measure_columns(measures, labels).values()
                row |= {
                    measures[which].column(groups[at], side): limits[which, at]
                    for at, which in places
                    if measures[which].is_shown
                }
        rows.append({**row, "converged": test.converged})
    table = pd.DataFrame(rows, pd.Index(ASSUMPTIONS, name="assumption"))
    drawn = [(each.kind, each.outcome, each.key) for each in measures if each.is_shown]
    piled = [
        each for each in ASSUMPTIONS if pile_up(model_under(hypotheses, shown, each), hypotheses.under(each), labels)
    ]
    table.attrs.update(measures=drawn, groups=groups, nonrespondents=shown.study.assumption, distorted=piled)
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
    for assumption in table.attrs["distorted"]:
        message = pile_up(model_under(hypotheses, shown, assumption), hypotheses.under(assumption), labels)
        warn(DistortionWarning(message if assumption == shown.study.assumption else f'Under "{assumption}": {message}'))
    if not table["converged"].all():
        warn(
            ConvergenceWarning(
                f"The fit did not converge under {first_few(table.index[~table['converged']])}; see the table."
            )
        )
    return table


def assumption_blocks(hypotheses: Hypotheses, shown: Model, labels: Labels) -> list[Block]:
    """The three answers side by side, beside the respondents' own means."""
    observed, groups = shown.study.sample.at_risk[0, :, 0], labels.groups.tolist()
    models = [shown] if labels.stages is None else [model_under(hypotheses, shown, each) for each in ASSUMPTIONS]
    masses = [*(model.masses for model in models), observed / observed.sum(axis=1, keepdims=True)]
    rows = [
        [
            measure.title + f", {group}" * (len(groups) > 1),
            *(measure.spell(each[at] @ measure.values) for each in masses),
        ]
        for measure in find_measures(shown, labels)
        if measure.is_shown
        for at, group in enumerate(groups)
    ]
    if labels.stages is None:
        return [Table(["", "fitted", "observed"], rows)]
    table, tests = assumption_table(hypotheses, shown, labels), [hypotheses.under(each).test for each in ASSUMPTIONS]
    if len(groups) > 1:
        rows.insert(0, ["p-value", *(pvalue(test.pvalue, test.log10_pvalue) for test in tests), ""])
    if table.attrs["distorted"]:
        rows.append(
            ["Swayed by one value", *("yes" if each in table.attrs["distorted"] else "no" for each in ASSUMPTIONS), ""]
        )
    if not table["converged"].all():
        rows.append(["Converged", *("yes" if each else "no" for each in table["converged"]), ""])
    trend, last, ignorable = (clause(each, labels) for each in ASSUMPTIONS)
    source = "chi-square" if shown.study.design is None else "Rao-Scott"
    legend = (
        f"The columns assume that {unseen_units(labels)} {trend}, that they {last}, or that they {ignorable}. "
        + _reach_of_last(shown, labels)
        + f"The p-values are {source} ones. " * (len(groups) > 1)
        + "The estimates describe each whole group, with its own mix of covariates. " * (labels.covariates is not None)
        + f'All other figures assume "{shown.study.assumption}".'
    )
    return [Table(["", *ASSUMPTIONS, "respondents"], rows), Paragraph(legend)]


def _reach_of_last(model: Model, labels: Labels) -> str:
    """Which stage "last" means. If hardly anyone had it, that "last" agrees with "trend" is no comfort."""
    (last, n_left), n_unreached = model.study.left_at_last_stage, model.study.headcounts[1][:, UNREACHED].sum(axis=1)
    text = ""
    if last.min() < last.max():
        each = (f"attempt {labels.stage_labels[at]} in {group}" for at, group in zip(last, labels.groups, strict=True))
        text = f"The last stage is each group's own: {listed(each)}. "
    if (is_few := n_left < _FEW_WITH_FULL_EFFORT * n_unreached).any():
        text += (
            f'"last" departs from "trend" only for those who had the last stage, here '
            f"{n_left[is_few].sum() / n_unreached[is_few].sum():.0%} of the unreached in group "
            f"{first_few(labels.groups[is_few])}, so their agreement says little: merge late attempts with "
            f"{option('attempt_bins')}. "
        )
    return text
