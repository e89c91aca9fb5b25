"""The sections of a summary, which the report shares."""

from __future__ import annotations

from collections.abc import Sequence

from callbacktest._data.labels import Labels
from callbacktest._inference.homogeneity import bootstrap_call
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.assumptions import assumption_blocks
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, pvalue
from callbacktest._results.headline import headline
from callbacktest._results.response import assumed, response_blocks
from callbacktest._utils.messages import listed


def not_selection_aware() -> str:
    return (
        "The bases were chosen on these data, and this chi-square p-value does not account for that selection: it is "
        f"too small. Report the one from {bootstrap_call()}."
    )


def summarise(
    hypotheses: Hypotheses,
    model: Model,
    labels: Labels,
    result: LikelihoodRatioResult,
    doubts: Sequence[str],
    extra: Sequence[Block] = (),
) -> Summary:
    """What speaks against the model, then the test, then what it rests on."""
    has_attempts = labels.stages is not None
    blocks: list[Block] = [
        Heading(question(labels)),
        *headline(hypotheses, labels, result, doubts),
        *test_blocks(result, model, labels),
        *extra,
        Heading(answers_title(model, labels)),
        *assumption_blocks(hypotheses, model, labels),
        Heading("Who responded" if has_attempts else "Units"),
        *response_blocks(model, labels),
        Heading("Model" + unsound_mark(model.converged)),
        model_table(model, labels),
    ]
    return Summary.of([*blocks, Paragraph(assumed(model, labels))] if has_attempts else blocks)


def answers_title(model: Model, labels: Labels) -> str:
    title = ("Shares" if all(labels.categories) else "Means") if labels.stages is None else "Under each assumption"
    alike = (", if" if labels.stages is None else ", with estimates as if") + " the groups are alike"
    return title + alike * model.homogeneous + unsound_mark(model.converged)


def unsound_mark(converged: bool) -> str:
    return "" if converged else " (the fit did not converge)"


def question(labels: Labels) -> str:
    if len(labels.groups) == 1:
        return f"What is the distribution of {labels.outcome_phrase}?"
    return f"Does the distribution of {labels.outcome_phrase} differ by {labels.group_name}{labels.given}?"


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


def test_blocks(result: LikelihoodRatioResult, model: Model, labels: Labels) -> list[Block]:
    if len(labels.groups) == 1:
        return []
    has_attempts = labels.stages is not None
    rows = [
        [
            "Test",
            "empirical likelihood ratio, " + ("with callbacks" if has_attempts else "complete data (Cai's test)"),
        ],
        ["Statistic", f"{result.statistic:.6f}{unsound_mark(result.converged)}"],
        ["Degrees of freedom", str(result.df)],
        ["p-value", f"{pvalue(result.pvalue, result.log10_pvalue)} ({calibration_phrase(result)})"],
    ]
    if has_attempts:
        rows.insert(1, ["Assumption", model.study.assumption])
    return [Table(["", ""], rows, n_labels=2)]


def model_table(model: Model, labels: Labels) -> Table:
    def terms(names: list[str], dropped: list[str]) -> str:
        return ", ".join(names) + (f" (dropped as redundant: {', '.join(dropped)})" if dropped else "")

    rows = [["Groups may differ in (q)", terms(labels.q_basis.names, labels.q_basis.dropped)]] * (
        len(labels.groups) > 1
    )
    for name, each in zip(labels.outcomes, labels.categories, strict=True):
        if each is not None and each.has_scores and each.labels != each.values.tolist():
            scores = (f"{value:g} = {label}" for value, label in zip(each.values, each.labels, strict=True))
            rows.append([f"Scores of {name}", listed(scores, 12)])
    if labels.stages is not None:
        rows.insert(0, ["Response depends on (r)", terms(labels.r_basis.names, labels.r_basis.dropped)])
    if labels.covariates is not None:
        rows.append(
            [
                "Covariates, in r and q",
                f"{', '.join(labels.covariates.names)} ({model.fit.layout.n_patterns} combinations"
                + ", crossed" * labels.covariates.is_crossed
                + ")",
            ]
        )
    solver = "EM" if model.em else "Newton"
    rows.append(["Log-likelihood", f"{model.loglik:.5f}" + (" (weighted)" if model.study.design else "")])
    rows.append(["Solver", f"{solver}, {'converged' if model.converged else 'did not converge'}"])
    return Table(["", ""], rows, n_labels=2)
