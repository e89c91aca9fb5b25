"""The steps behind ``effects``, ``attrition`` and ``attrition_bounds``, and the result of the second."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._findings.about_trials import attrition_findings, bound_findings
from callbacktest._inference.resampling import Resampling
from callbacktest._results.attrition_tables import attrition_tables
from callbacktest._results.bound_tables import BoundedSurvey, OneFit, bound_survey, bounds_table, common_limits
from callbacktest._results.fitted import Fitted, FittedWeights
from callbacktest._utils.messages import Finding, option, warn_of
from callbacktest._utils.parallel import as_seed
from callbacktest._utils.validation import check_probability
from callbacktest._words.document import Paragraph, Summary
from callbacktest._words.trial_sections import ATTRITION, attrition_blocks


@dataclass(frozen=True, eq=False, repr=False)
class AttritionResult:
    """Who was lost from each group, as returned by `CallbackWeighter.attrition`.

    Every figure uses the base weights and the design. Under ``standardize`` the weights are scaled for the strata.

    Attributes
    ----------
    rates : DataFrame
        For each group: its ``units``, its ``respondents``, its response ``rate``, and the ``difference`` of that from
        the first group's, with its ``se``.
    balance : DataFrame
        Each auxiliary's mean or shares among ``respondents`` and among ``nonrespondents``, indexed by variable, value
        and group. Only the auxiliaries that are known for every unit appear.
    tests : DataFrame
        ``statistic``, ``df`` and ``pvalue``, for three null hypotheses. ``"rate"``: the groups respond at the same
        rate. ``"respondents"``: the auxiliaries' means are the same in each group, among respondents and among
        nonrespondents. ``"population"``: they are also the same for respondents as for nonrespondents.

    References
    ----------
    Ghanem, D., Hirshleifer, S. and Ortiz-Becerra, K. (2023). Testing attrition bias in field experiments. Journal of
    Human Resources.

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets
    >>> sample, _ = datasets.load_trial()  # simulated
    >>> trial = CallbackWeighter(["age"], nonrespondents="ignorable").fit(sample[["age", "earnings"]], sample["arm"])
    >>> trial.attrition().rates.round(3)
              units  respondents   rate  difference     se
    group
    control    1000          755  0.755         NaN    NaN
    training   1000          841  0.841       0.086  0.018
    """

    rates: pd.DataFrame
    balance: pd.DataFrame
    tests: pd.DataFrame
    _summary: Summary

    def summary(self) -> Summary:
        """The conclusion and the three tables, as text or notebook HTML."""
        return self._summary

    def __repr__(self) -> str:
        return str(self._summary)


def run_attrition(fit: Fitted, item: int | None) -> AttritionResult:
    tables = attrition_tables(fit, item)
    findings = attrition_findings(fit, tables.tests)
    with_findings(tables.tests, findings)
    is_filter = isinstance(fit, FittedWeights) and item in fit.survey.universes
    blocks = attrition_blocks(tables, fit.survey.group_name, None if item is None else fit.analyses[item], is_filter)
    remarks = [Paragraph(each.message, caution=each.level == "caution") for each in findings]
    return AttritionResult(*tables, Summary.of({ATTRITION: [*blocks, *remarks]}))


def run_bounds(
    fits: Sequence[OneFit], outcomes: Any, limits: Any, shift: float, level: float, plan: Resampling
) -> pd.DataFrame:
    """The table of ``attrition_bounds``, from one fit or from one for each imputation."""
    check_probability("confidence_level", level)
    if not (isinstance(shift, Real) and 0 <= float(shift) < np.inf):
        raise ValueError(f"{option('shift')} must be a number of standard deviations, 0 or more; got {shift!r}.")
    if len(fits) > 1:
        # Every imputation gets the same replicates, so that only the imputed values set them apart.
        plan = replace(plan, random_state=as_seed(plan.random_state))
        limits = common_limits(fits, outcomes, limits)
    each = [bound_survey(fit, outcomes, limits, plan) for fit in fits]
    found = BoundedSurvey.pooled(each) if len(each) > 1 else each[0]
    table = bounds_table(found, fits[0].survey.has_attempts, float(shift), level)
    table.attrs["n_resamples"] = plan.n_resamples
    return with_findings(table, bound_findings(fits[0], found, plan.n_resamples))


def with_findings(table: pd.DataFrame, findings: Sequence[Finding]) -> pd.DataFrame:
    """Warn of the cautions, and keep every finding with the table."""
    warn_of(findings)
    table.attrs["cautions"] = [each.message for each in findings if each.level == "caution"]
    table.attrs["notes"] = [each.message for each in findings if each.level == "note"]
    table.attrs["codes"] = [each.code for each in findings]
    return table
