"""A survey's estimates and tests in some domains, made for each outcome and assumption when first asked for."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from callbacktest._inference.intervals import Intervals
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import LeftOut
from callbacktest._weighting.calibration import Obstacle
from callbacktest._weighting.domain_tests import MAX_CELLS, DomainTest, Means, cells
from callbacktest._weighting.domains import Answered, Domains
from callbacktest._weighting.figures import Request, estimate
from callbacktest._weighting.limits import with_limits
from callbacktest._weighting.proxy import Proxy, proxies, regressions
from callbacktest._weighting.weighted_survey import WeightedSurvey

# The statistics times the respondents of the outcomes that are estimated together.
_BATCH_BUDGET = 1_000_000

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _cached(method: _Method) -> _Method:
    """Keep a method's small result in the survey's cache, by the domains and the arguments."""

    @wraps(method)
    def recalled(self: Tabulation, *arguments: Hashable) -> Any:
        key = method.__name__, self.domains.key, *arguments
        return self.weighted.cache.small(key, lambda: method(self, *arguments))

    return cast(_Method, recalled)


class Sizes(NamedTuple):
    """What an outcome's estimate rests on in each domain: Kish's effective respondents, and clusters or people."""

    effective: Array
    n_independent: Array
    #: Whether some were asked a filter question there, and all of them skipped it.
    is_unanswered: Array


@dataclass(frozen=True)
class Tabulation:
    """Results in some domains. The weights are the whole survey's, whatever the domains.

    An `item` is an outcome's position. Only an analysis that `is_full` has the allowance for bias and the omnibus test.
    """

    weighted: WeightedSurvey
    domains: Domains

    def _values(self, item: int, assumption: str) -> Array:
        """The outcome for the respondents of its calibration, with NaN where one has none."""
        return self.weighted.items.values(item).take(self.weighted.calibration(item, assumption).rows)

    def answered(self, item: int, assumption: str, is_overall: bool = False) -> Answered:
        calibration = self.weighted.calibration(item, assumption)

        def sort_into_domains() -> Answered:
            has_answer = ~np.isnan(self._values(item, assumption))
            universe = self.weighted.items.universe(item)
            is_asked = None if universe is None else universe[calibration.rows]
            return Answered(calibration, self.domains, has_answer, is_asked, is_overall)

        kind = "answered overall" if is_overall else "answered"
        key = kind, self.domains.key, self.weighted.pattern(item, assumption)
        return self.weighted.cache.large(key, sort_into_domains)

    def for_allowance(self, item: int, assumption: str, is_full: bool) -> tuple[LeftOut | None, list[Array] | None]:
        """The errors of the auxiliaries that were left out, and the change in weights between the assumptions."""
        if not is_full:
            return None, None
        return self.weighted.left_out(item, assumption), self.weighted.weight_changes(item, assumption)

    def sizes(self, item: int, assumption: str) -> Sizes:
        def count() -> Sizes:
            answered = self.answered(item, assumption)
            is_unanswered = (answered.asked_sizes > 0) & (answered.sizes == 0)
            return Sizes(answered.effective_sizes, answered.n_independent, is_unanswered)

        return self.weighted.cache.small(("sizes", self.domains.key, self.weighted.pattern(item, assumption)), count)

    def estimates(
        self, asked: Mapping[int, list[Statistic]], assumption: str, level: float, is_full: bool
    ) -> dict[int, list[Intervals]]:
        """Intervals for each item's statistics: over the domains, their differences, and all of them together.

        A single domain has only its own. An item whose weights cannot be made is left out.
        """
        cache = self.weighted.cache
        known: dict[int, dict[Statistic, Intervals]] = {
            item: cache.small(("estimates", self.domains.key, item, assumption, level, is_full), dict) for item in asked
        }
        missing = {item: [each for each in asked[item] if each not in known[item]] for item in asked}
        for batch in self.batches(missing, assumption):
            with one_blas_thread():
                table = self._estimate({item: missing[item] for item in batch}, assumption, level, is_full)
            in_order = [(item, statistic) for item in batch for statistic in missing[item]]
            for at, (item, statistic) in enumerate(in_order):
                known[item][statistic] = table[at]
        usable = (item for item in asked if not self.weighted.diagnosis(item, assumption).obstacle)
        return {item: [known[item][each] for each in asked[item]] for item in usable}

    def batches(self, asked: Mapping[int, list[Statistic]], assumption: str) -> Iterator[list[int]]:
        """Lists of items that share their respondents and their weights, and so can be estimated together."""
        by_pattern: dict[Hashable, list[int]] = {}
        for item in filter(asked.get, asked):
            by_pattern.setdefault(self.weighted.pattern(item, assumption), []).append(item)
        for items in by_pattern.values():
            if self.weighted.diagnosis(items[0], assumption).obstacle:
                continue
            numbers_each = len(self.weighted.units.respondents) * max(len(asked[item]) for item in items)
            size = max(_BATCH_BUDGET // numbers_each, 1)
            yield from (items[start : start + size] for start in range(0, len(items), size))

    def request(self, asked: Mapping[int, list[Statistic]], assumption: str) -> Request:
        """The statistics of each item in a batch, with its values."""
        return Request(
            outcomes=[self._values(each, assumption) for each in asked],
            statistics=[replace(each, column=at) for at, own in enumerate(asked.values()) for each in own],
        )

    def _estimate(
        self, asked: Mapping[int, list[Statistic]], assumption: str, level: float, is_full: bool
    ) -> Intervals:
        """A row of intervals for each statistic of each item in a batch."""
        item = next(iter(asked))
        request = self.request(asked, assumption)
        left_out, changes = self.for_allowance(item, assumption, is_full)
        linearisation = self.weighted.linearisation(item, assumption)
        parts = []
        for is_overall in (False, True) if self.domains.size > 1 else (False,):
            answered = self.answered(item, assumption, is_overall)
            figures = estimate(request, answered, linearisation, changes)
            parts.append(with_limits(request, answered, figures, left_out, level))
        # The findings will ask for the sizes, which cost nothing while the respondents are at hand.
        self.sizes(item, assumption)
        return Intervals.joined(parts)

    def _amounts(self, item: int, assumption: str, statistics: tuple[Statistic, ...]) -> Array:
        """(statistics, respondents): what each of these means or shares is the mean of."""
        values = np.nan_to_num(self._values(item, assumption))
        return np.array([each.amounts(values) for each in statistics])

    @_cached
    def correlation(self, item: int, assumption: str, statistics: tuple[Statistic, ...]) -> float:
        """√(adjusted R²) of the regression on the auxiliaries within groups, for the best explained statistic."""
        answered = self.answered(item, assumption)
        fits = [each for each in regressions(answered, self._amounts(item, assumption, statistics)) if each]
        sizes = answered.sizes[answered.sizes > 0]
        return float(np.sqrt(np.average([each.beyond_chance for each in fits], axis=0, weights=sizes).max()))

    @_cached
    def proxies(self, item: int, assumption: str, statistics: tuple[Statistic, ...]) -> list[Proxy]:
        linearisation = self.weighted.linearisation(item, assumption)
        return proxies(linearisation, self.answered(item, assumption), self._amounts(item, assumption, statistics))

    @_cached
    def difference_test(self, item: int, assumption: str, statistic: Statistic) -> DomainTest:
        """Test that one mean is the same in all domains: by Wald's test, or Rao and Scott's if it is a share."""
        left_out, changes = self.for_allowance(item, assumption, is_full=True)
        linearisation = self.weighted.linearisation(item, assumption)
        answered = self.answered(item, assumption)
        amounts = self._amounts(item, assumption, (statistic,))
        among = range(self.domains.size)
        if np.isin(amounts, (0, 1)).all():
            return Means(linearisation, answered, np.vstack([1 - amounts, amounts]), changes).rao_scott(left_out, among)
        return Means(linearisation, answered, amounts, changes).wald(left_out, among)

    @_cached
    def tests(
        self, item: int, assumption: str, among: tuple[tuple[int, ...], ...], is_full: bool
    ) -> list[DomainTest] | Obstacle:
        """Test that each set of domains is alike: by Rao and Scott's test of the table, or Wald's of the means of q."""
        diagnosis = self.weighted.diagnosis(item, assumption)
        if diagnosis.obstacle:
            return diagnosis.obstacle
        features = self._compared(item, assumption)
        if isinstance(features, Obstacle):
            return features
        compares = self.weighted.items.compares(item)
        left_out, changes = self.for_allowance(item, assumption, is_full)
        answered = self.answered(item, assumption)
        linearisation = self.weighted.linearisation(item, assumption)
        means = Means(linearisation, answered, features, changes)

        if compares == "table":
            tests = [means.rao_scott(left_out, domains) for domains in among]
            omnibus = [test.pvalue for test in tests]
        else:
            tests = [means.wald(left_out, domains) for domains in among]
            omnibus = [np.nan] * len(among)
            if is_full:
                classes = Means(linearisation, answered, cells(answered, self._values(item, assumption), True))
                omnibus = [classes.rao_scott(None, domains).pvalue for domains in among]
        return [
            replace(test, omnibus_pvalue=pvalue, compares=compares, converged=diagnosis.is_sound)
            for test, pvalue in zip(tests, omnibus, strict=True)
        ]

    def _compared(self, item: int, assumption: str) -> Array | Obstacle:
        """The (features, respondents) values whose means a test compares: an indicator for each category, or q."""
        answered = self.answered(item, assumption)
        if np.count_nonzero(answered.sizes) < 2:
            return Obstacle("one_domain" if answered.sizes.any() else "no_domain")
        if self.weighted.items.compares(item) == "table":
            features = cells(answered, self._values(item, assumption), has_order=False)
            if len(features) < 2:
                return Obstacle("one_value")
        else:
            rows = answered.calibration.rows
            basis = self.weighted.basis(item, "q_basis", rows, self.domains.code[rows] >= 0)
            if isinstance(basis, Obstacle):
                return basis
            features = basis
        n_cells = len(features) * self.domains.size
        return Obstacle("many_cells", facts={"n": n_cells, "most": MAX_CELLS}) if n_cells > MAX_CELLS else features
