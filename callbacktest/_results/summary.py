"""The sections of a summary, which the report shares."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from callbacktest._data.labels import Labels
from callbacktest._inference.model import Model
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, number, pvalue
from callbacktest._results.fieldwork import assumption, response_blocks

LEVEL = 0.05
NOT_SELECTION_AWARE = (
    "The bases were chosen on these data, and this chi-square p-value does not account for that selection: it is too "
    "small. Report the one from test(calibration='bootstrap')."
)


def summarise(
    model: Model,
    labels: Labels,
    result: LikelihoodRatioResult,
    cautions: Sequence[str],
    extra: Sequence[Block] = (),
) -> Summary:
    """The test first, then what it rests on."""
    has_attempts = labels.stages is not None
    blocks: list[Block] = [
        Heading(question(labels)),
        Paragraph(verdict(result, labels)),
        test_table(result, has_attempts),
        *(Paragraph(text, caution=True) for text in cautions),
        *extra,
        Heading("Who responded" if has_attempts else "Units"),
        *response_blocks(model, labels),
        Heading("Means" + (", if the groups are alike" if model.homogeneous else "") + unsound_mark(model.converged)),
        means_table(model, labels),
        Heading("Model" + unsound_mark(model.converged)),
        model_table(model, labels),
    ]
    return Summary.of([*blocks, Paragraph(assumption(labels))] if has_attempts else blocks)


def unsound_mark(converged: bool) -> str:
    return "" if converged else " (the fit did not converge)"


def question(labels: Labels) -> str:
    return f"Does the distribution of {labels.outcome_phrase} differ by {labels.group_name}?"


def verdict(result: LikelihoodRatioResult, labels: Labels) -> str:
    """The conclusion in one or two sentences."""
    if not result.converged:
        return "No conclusion: the fit did not converge, so the numbers below should not be reported."
    if np.isnan(result.pvalue):
        return "No conclusion: no p-value could be computed."
    lead = "The data" if labels.stages is None else "After correcting for nonresponse, the data"
    claim = f"that the distribution of {labels.outcome_phrase} differs by {labels.group_name}"
    shown = f"(p = {pvalue(result.pvalue, result.log10_pvalue)})"
    if result.pvalue <= LEVEL:
        return f"{lead} give evidence at the {LEVEL:.0%} level {claim} {shown}."
    return f"{lead} do not show at the {LEVEL:.0%} level {claim} {shown}. Nor do they show that it is the same."


def calibration_phrase(result: LikelihoodRatioResult) -> str:
    if result.calibration == "rao-scott":
        return f"Rao-Scott correction, design effect {result.design_effect:.3f}"
    if result.calibration == "chi2":
        return "chi-square"
    failed = f", {result.n_failed:,} failed" if result.n_failed else ""
    repeated = ", repeating the selection" if result.accounts_for_selection else ""
    is_least = result.pvalue * (result.n_resamples - result.n_failed + 1) < 1.5
    least = "; the least that they can give" if is_least else ""
    return f"{result.n_resamples:,} bootstrap resamples{failed}{repeated}{least}"


def test_table(result: LikelihoodRatioResult, has_attempts: bool) -> Table:
    rows = [
        [
            "Test",
            "empirical likelihood ratio, " + ("with callbacks" if has_attempts else "complete data (Cai's test)"),
        ],
        ["Statistic", f"{result.statistic:.6f}{unsound_mark(result.converged)}"],
        ["Degrees of freedom", str(result.df)],
        ["p-value", f"{pvalue(result.pvalue, result.log10_pvalue)} ({calibration_phrase(result)})"],
    ]
    return Table(["", ""], rows, n_labels=2)


def means_table(model: Model, labels: Labels) -> Table:
    sample, rows = model.study.sample, []
    seen = sample.at_risk[0, :, 0]
    for name, values in zip(labels.outcomes, sample.outcomes, strict=True):
        rows.append((f"Mean {name}, respondents only", list(map(number, seen @ values / seen.sum(axis=1)))))
        rows.append((f"Mean {name}, whole population", list(map(number, model.masses @ values))))
    return Table.by_group(labels.group_name, [str(group) for group in labels.groups], rows)


def model_table(model: Model, labels: Labels) -> Table:
    def terms(names: list[str], dropped: list[str]) -> str:
        return ", ".join(names) + (f" (dropped as redundant: {', '.join(dropped)})" if dropped else "")

    rows = [["Groups may differ in (q)", terms(labels.q_basis.names, labels.q_basis.dropped)]]
    if labels.stages is not None:
        rows.insert(0, ["Response depends on (r)", terms(labels.r_basis.names, labels.r_basis.dropped)])
    solver = "EM" if model.em else "Newton"
    rows.append(["Log-likelihood", f"{model.loglik:.5f}" + (" (weighted)" if model.study.design else "")])
    rows.append(["Solver", f"{solver}, {'converged' if model.converged else 'did not converge'}"])
    return Table(["", ""], rows, n_labels=2)
