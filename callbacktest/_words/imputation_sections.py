"""The sections about results that are pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from callbacktest._inference.statistics import QUARTILES
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.imputed import FittedImputations, imputation_tests
from callbacktest._results.verdicts import outcomes_apart
from callbacktest._utils.messages import Finding
from callbacktest._words.document import Block, Paragraph, Sections, Table
from callbacktest._words.headline import UNTESTED, Conclusion, assumed, caution_blocks, verdict
from callbacktest._words.model_sections import borrowing
from callbacktest._words.phrases import and_listed, percent, sentences, when

_LIMITS = {"lower": "lower", "upper": "upper", "wide_lower": "wide lower", "wide_upper": "wide upper"}


def each_imputation_blocks(fit: FittedImputations) -> list[Block]:
    if not fit.has_groups:
        return []
    lead = "These are only for comparison. Each takes its imputed values as observed, so its p-value is too small."
    return [Paragraph(lead), Table.of(imputation_tests(fit))]


def _estimates_table(table: pd.DataFrame) -> Table:
    """Without the columns that are empty, and without the outcome's name if there is only one."""
    shown = table[["estimate", *_LIMITS, "se"]].rename(columns=_LIMITS).dropna(axis=1, how="all")
    shown["from imputation"] = table["fraction_missing"].map(percent)
    return Table.of(shown if len(table.index.unique("outcome")) > 1 else shown.droplevel("outcome"))


def _pooled_by(n_imputations: int) -> str:
    return (
        f"The estimates and their 95% intervals pool {n_imputations} imputations by Rubin's rules. The last column is "
        "the share of the variance that is due to imputation."
    )


def pooled_estimate_blocks(fit: FittedImputations, table: pd.DataFrame) -> list[Block]:
    """For the paper's model, from the table of `MultipleImputation.estimates`."""
    survey = fit.survey
    first = fit.imputations[0]
    names = [each.name for each in map(first.measure, first.statistics(QUARTILES)) if first.is_informative(each)]
    informative = table[table.index.get_level_values("statistic").isin(names)]
    condition = when(survey.has_attempts, f', under "{fit.assumption}"')
    lead = sentences(
        f"Estimates for all sampled units{condition}.",
        _pooled_by(len(fit.imputations)),
        f"Each imputation was resampled {table.attrs['n_resamples']:,} times.",
        borrowing(first),
    )
    return [Paragraph(lead), _estimates_table(informative.dropna(subset="estimate"))]


def _conclusion(first: FittedWeights, estimates: pd.DataFrame) -> Conclusion:
    if not first.has_groups:
        return Conclusion(UNTESTED, [], [])
    by = first.group_name
    apart = outcomes_apart(estimates, len(first.groups))
    if not apart:
        return Conclusion(f"The 95% intervals show no difference by {by}.", [], ["There is no pooled test."])
    limit = "That allows neither for bias nor for the number of comparisons, and there is no pooled test."
    return Conclusion(f"The 95% intervals show a difference by {by} in {and_listed(apart)}.", [limit], [])


def weighted_sections(first: FittedWeights, table: pd.DataFrame, findings: Sequence[Finding]) -> Sections:
    """The summary for a weighter, from its fit to the `first` imputation and the pooled table of estimates."""
    names = table.index.get_level_values("statistic")
    shown = table[(names == "mean") | names.str.startswith("share ")]
    outcomes = table.index.unique("outcome")
    what = outcomes[0] if len(outcomes) == 1 else f"{len(outcomes)} outcomes"
    legend = sentences(
        _pooled_by(table.attrs["n_imputations"]),
        when(shown["wide_lower"].notna().any(), "The wide limits allow for bias."),
        assumed(first),
    )
    lead = verdict(_conclusion(first, shown), findings)
    title = f"Weighted estimates of {what}" + when(first.has_groups, f" by {first.group_name}")
    return {
        title: [lead, _estimates_table(shown), Paragraph(legend), *caution_blocks(findings)],
        "Notes": [Paragraph(each.message) for each in findings if each.level == "note"],
    }
