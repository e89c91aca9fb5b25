"""The sections of a summary, which the report shares."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from callbacktest._data.labels import Labels
from callbacktest._inference.model import Model
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, number, pvalue

LEVEL = 0.05
ASSUMPTION = (
    "The correction assumes that the outcome sways response in the same way at every attempt, so that "
    "nonrespondents continue the trend from early to late respondents. The data cannot confirm this."
)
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
    return Summary.of([*blocks, Paragraph(ASSUMPTION)] if has_attempts else blocks)


def unsound_mark(converged: bool) -> str:
    return "" if converged else " (the fit did not converge)"


def outcome_phrase(labels: Labels) -> str:
    return labels.outcomes[0] if len(labels.outcomes) == 1 else f"({', '.join(labels.outcomes)})"


def question(labels: Labels) -> str:
    return f"Does the distribution of {outcome_phrase(labels)} differ by {labels.group_name}?"


def verdict(result: LikelihoodRatioResult, labels: Labels) -> str:
    """The conclusion in one or two sentences."""
    if not result.converged:
        return "No conclusion: the fit did not converge, so the numbers below should not be reported."
    if np.isnan(result.pvalue):
        return "No conclusion: no p-value could be computed."
    lead = "The data" if labels.stages is None else "After correcting for nonresponse, the data"
    claim = f"that the distribution of {outcome_phrase(labels)} differs by {labels.group_name}"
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


def _count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.1f}"


def response_blocks(model: Model, labels: Labels) -> list[Block]:
    """The counts by group and attempt, with the rule that decides who is a nonrespondent."""
    study, groups = model.study, [str(group) for group in labels.groups]
    seen, unseen = study.headcounts
    unseen = unseen.sum(axis=(1, 2))
    total = seen.sum(axis=1) + unseen
    blocks: list[Block] = []
    rows = [("Units", list(map(_count, total)))]
    if labels.stages is not None:
        rule = f"A unit is a nonrespondent exactly when {outcome_phrase(labels)} is missing, whatever its attempt says."
        blocks.append(Paragraph(rule))
        stages = zip(labels.stage_labels, seen.T, strict=True)
        rows = [
            *((f"Attempt {stage}", list(map(_count, row))) for stage, row in stages),
            ("Nonrespondents", list(map(_count, unseen))),
            *rows,
            ("Response rate", [f"{rate:.1%}" for rate in 1 - unseen / total]),
        ]
    blocks.append(_by_group(labels.group_name, groups, rows))
    if study.design is not None:
        design = study.design
        blocks.append(
            Paragraph(
                f"These counts are unweighted. All estimates use the survey design: {len(design.stratum):,} "
                f"clusters and {design.df:,} degrees of freedom."
            )
        )
    return blocks


def _by_group(group_name: str, groups: list[str], rows: Sequence[tuple[str, list[str]]]) -> Table:
    """Groups across the page, unless there are more of them than lines to show."""
    if len(groups) <= max(4, len(rows)):
        return Table([group_name, *groups], [[name, *cells] for name, cells in rows])
    lines = [[group, *(cells[at] for _, cells in rows)] for at, group in enumerate(groups)]
    return Table([group_name, *(name for name, _ in rows)], lines)


def means_table(model: Model, labels: Labels) -> Table:
    sample, rows = model.study.sample, []
    seen = sample.at_risk[0, :, 0]
    for name, values in zip(labels.outcomes, sample.outcomes, strict=True):
        rows.append((f"Mean {name}, respondents only", list(map(number, seen @ values / seen.sum(axis=1)))))
        rows.append((f"Mean {name}, whole population", list(map(number, model.masses @ values))))
    return _by_group(labels.group_name, [str(group) for group in labels.groups], rows)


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
