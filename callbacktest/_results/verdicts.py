"""What each test concludes, and how far that rests on the assumption about nonrespondents."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from callbacktest._inference.homogeneity import holm
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._inference.ordering import reversal
from callbacktest._inference.result import LEVEL, LikelihoodRatioResult
from callbacktest._results.counts import Counts
from callbacktest._results.fitted import Fitted, FittedModel
from callbacktest._results.measures import Estimate, Measure, Test

# Our rule of thumb: below this share, "last" and "trend" must nearly agree, so their agreement is no comfort.
_FEW_WITH_FULL_EFFORT = 0.2


class Ranking(NamedTuple):
    """That a measure is higher in one group than in another."""

    measure: Measure
    above: Any
    below: Any


@dataclass(frozen=True)
class Verdict:
    outcome: str
    #: The test that leads, and its p-values after Holm's adjustment for the number of outcomes. With no allowance for
    #: bias, the second is NaN.
    test: Test
    adjusted_pvalue: float
    adjusted_wide_pvalue: float
    #: The same for the weighter's omnibus test.
    adjusted_omnibus_pvalue: float
    #: The tests that converged, by assumption. They are compared on one footing, which is never the bootstrap's.
    sound: dict[str, Test]
    #: Those of the other assumptions that give the other verdict, and those that give the same in the same direction.
    opposed: list[str]
    agreed: list[str]
    #: For an assumption under which groups change places: the one that it contradicts, and what that one finds.
    reversals: dict[str, tuple[str, Ranking]]

    @property
    def is_shown(self) -> bool:
        return self.test.converged and self.adjusted_pvalue <= LEVEL

    @property
    def is_shown_by_omnibus(self) -> bool:
        return self.test.converged and self.adjusted_omnibus_pvalue <= LEVEL

    @property
    def is_shown_with_bias(self) -> bool:
        return self.test.converged and self.adjusted_wide_pvalue <= LEVEL


def rejects(test: Test) -> bool:
    return test.pvalue <= LEVEL


def least_pvalue(bootstrap: LikelihoodRatioResult) -> float:
    """The least that its resamples can give."""
    return 1 / (bootstrap.n_resamples - bootstrap.n_failed + 1)


def can_reject(bootstrap: LikelihoodRatioResult) -> bool:
    return least_pvalue(bootstrap) <= LEVEL


def verdicts(fit: Fitted) -> list[Verdict]:
    """For each outcome that has a test."""
    tests = {item: test for item in fit.items if (test := fit.test(item))}
    if tests and isinstance(fit, FittedModel):
        tests = {0: fit.headline}
    plain, wide, omnibus = (
        holm(np.array([getattr(test, name, np.nan) for test in tests.values()]))
        for name in ("pvalue", "wide_pvalue", "omnibus_pvalue")
    )
    return [_verdict(fit, *each) for each in zip(tests, tests.values(), plain, wide, omnibus, strict=True)]


def _verdict(fit: Fitted, item: int, test: Test, adjusted: float, adjusted_wide: float, omnibus: float) -> Verdict:
    own = fit.assumption
    groups = fit.groups
    tests = {each: fit.test(item, each) for each in (own, *(ASSUMPTIONS if fit.survey.has_attempts else ()))}
    sound = {each: found for each, found in tests.items() if found and found.converged and not np.isnan(found.pvalue)}
    orders = {each: fit.order(item, each) for each in sound if len(sound) > 1}
    reversals: dict[str, tuple[str, Ranking]] = {}
    for (first, (measures, order)), (second, (_, other)) in combinations(orders.items(), 2):
        if first not in reversals and (found := reversal(order, other)):
            ranking = Ranking(measures[found.feature], groups[found.above], groups[found.below])
            reversals.setdefault(second, (first, ranking))
    lead = next(iter(sound.values()), test)
    opposed = [each for each, found in sound.items() if rejects(found) != rejects(lead)]
    agreed = [each for each in sound if each not in (own, *opposed, *reversals)]
    return Verdict(fit.analyses[item], test, adjusted, adjusted_wide, omnibus, sound, opposed, agreed, reversals)


def leading_estimates(fit: Fitted, item: int) -> list[Estimate]:
    """One estimate for each column of an outcome. A number has its mean, and categories have their largest share.

    Where the test finds that two groups differ, categories have the share that differs most instead.
    """
    test = fit.test(item)
    is_apart = len(fit.groups) == 2 and test is not None and rejects(test)

    def prominence(estimate: Estimate) -> float:
        if not estimate.measure.is_share:
            return np.inf
        by_group = estimate.intervals.estimate
        return float(abs(by_group[1] - by_group[0]) if is_apart else estimate.overall.estimate)

    leading: dict[str, Estimate] = {}
    for each in sorted(fit.answer(item).distinct, key=prominence, reverse=True):
        leading.setdefault(each.measure.outcome, each)
    return list(leading.values())


def outcomes_apart(estimates: pd.DataFrame, n_groups: int) -> list[str]:
    """The outcomes in a table of estimates for which some difference's interval leaves out 0."""
    # Each statistic has a row for each group, and then one for each later group less the first.
    place = estimates.groupby(level=["outcome", "statistic"], sort=False, observed=True).cumcount()
    differences = estimates[place.between(n_groups, 2 * n_groups - 2).to_numpy()]
    is_apart = (differences["lower"] > 0) | (differences["upper"] < 0)
    return list(differences[is_apart].index.unique("outcome"))


def thinly_tried(fit: Fitted) -> tuple[list[Any], float]:
    """The groups in which few of the unreached had the last stage, and the share of theirs who did."""
    counts = Counts.of(fit.survey)
    had_it = counts.left_by_last_stage
    unreached = counts.by_group["never_reached"]
    is_few = had_it < _FEW_WITH_FULL_EFFORT * unreached
    return fit.survey.groups[is_few].tolist(), had_it[is_few].sum() / max(unreached[is_few].sum(), 1)
