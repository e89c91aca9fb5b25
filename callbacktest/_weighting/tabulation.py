"""A survey's estimates and tests in some domains, made for each outcome and assumption when first asked for."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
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
from callbacktest._weighting.figures import Batch, estimate
from callbacktest._weighting.proxy import Proxy, proxies, regressions
from callbacktest._weighting.weighted_survey import WeightedSurvey

# The statistics times the respondents of one pass, which should stay in the processor's cache.
_PASS_BUDGET = 250_000

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _kept(method: _Method) -> _Method:
    @wraps(method)
    def recalled(self: Tabulation, *arguments: Hashable) -> Any:
        if (key := (method.__name__, *arguments)) not in self._results:
            with one_blas_thread():
                self._results[key] = method(self, *arguments)
        return self._results[key]

    return cast(_Method, recalled)


class Sizes(NamedTuple):
    """What an outcome's estimate rests on in each domain: Kish's effective respondents, and clusters or people."""

    effective: Array
    n_independent: Array


class Tabulation:
    """The weights are the whole survey's, whatever the domains. Only a full analysis has the allowance for bias."""

    def __init__(self, weighted: WeightedSurvey, domains: Domains, origin: Tabulation | None = None) -> None:
        self.weighted, self.domains = weighted, domains
        #: That of the groups.
        self.origin: Tabulation = origin or self
        self._results: dict[Hashable, Any] = {}
        self._other: Tabulation | None = None
        self._sizes: dict[Hashable, Sizes] = {}
        self._latest: dict[bool, tuple[Hashable, Answered]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}

    def _answered(self, item: int, assumption: str, is_together: bool = False) -> Answered:
        """The latest is kept, since the next outcome often has the same respondents."""
        calibration, values = self.weighted.calibration(item, assumption), self.weighted.items.values(item)
        pattern, (kept, found) = self.weighted.pattern(item, assumption), self._latest.get(is_together, (None, None))
        if found is not None and kept == pattern and found.calibration is calibration:
            return found.of_other(values)
        found = Answered(calibration, values, self.domains.together if is_together else self.domains)
        self._latest[is_together] = pattern, found
        if not is_together:
            self._sizes[pattern, assumption] = Sizes(found.effective_sizes, found.n_independent)
        return found

    def sizes(self, item: int, assumption: str) -> Sizes:
        if (key := (self.weighted.pattern(item, assumption), assumption)) not in self._sizes:
            self._answered(item, assumption)
        return self._sizes[key]

    def of_other(self, domains: Domains) -> Tabulation:
        """The latest is kept, since a table, its tests and its plot are asked for one after another."""
        latest = self._other
        if not (
            latest
            and latest.domains.are_groups == domains.are_groups
            and latest.domains.size == domains.size
            and np.array_equal(latest.domains.code, domains.code)
        ):
            self._other = latest = Tabulation(self.weighted, domains, self.origin)
        return latest

    def estimates(
        self, asked: Mapping[int, list[Statistic]], assumption: str, level: float, is_full: bool
    ) -> dict[int, list[Intervals]]:
        """For each item's statistics: over the domains, their differences, and all together. One domain has only
        itself.

        An item whose weights cannot be made is left out.
        """
        kept = {item: self._results.setdefault(("estimates", item, assumption, level, is_full), {}) for item in asked}
        new = {item: own for item in asked if (own := [each for each in asked[item] if each not in kept[item]])}
        with one_blas_thread() if new else nullcontext():
            for batch in self._batches(new, assumption):
                pairs = [(item, each) for item in batch for each in new[item]]
                found = self._estimate(
                    batch, [replace(each, column=batch.index(item)) for item, each in pairs], assumption, level, is_full
                )
                for at, (item, each) in enumerate(pairs):
                    kept[item][each] = found[at]
        usable = (item for item in asked if not self.weighted.diagnosis(item, assumption).obstacle)
        return {item: [kept[item][each] for each in asked[item]] for item in usable}

    def _batches(self, asked: Mapping[int, list[Statistic]], assumption: str) -> Iterator[list[int]]:
        """Items that share their respondents and their weights."""
        alike: dict[Hashable, list[int]] = {}
        for item in asked:
            alike.setdefault(self.weighted.pattern(item, assumption), []).append(item)
        for items in (items for items in alike.values() if not self.weighted.diagnosis(items[0], assumption).obstacle):
            size = max(_PASS_BUDGET // (len(self.weighted.units.respondents) * max(len(asked[at]) for at in items)), 1)
            yield from (items[start : start + size] for start in range(0, len(items), size))

    def _estimate(
        self, items: list[int], statistics: list[Statistic], assumption: str, level: float, is_full: bool
    ) -> Intervals:
        """The `column` of each statistic is a place among the `items`."""
        weighted, answered = self.weighted, self._answered(items[0], assumption)
        rows, is_asked = answered.calibration.rows, weighted.items.universe(items[0])
        batch = Batch(
            weighted.linearisation(items[0], assumption),
            *self._for_allowance(items[0], assumption, is_full),
            [answered.values, *(weighted.items.values(item).take(rows) for item in items[1:])],
            statistics,
            level,
            None if is_asked is None else is_asked[rows],
        )
        found = estimate(batch, answered)
        if self.domains.size == 1:
            return found
        return Intervals.joined([found, estimate(batch, self._answered(items[0], assumption, is_together=True))])

    def _for_allowance(self, item: int, assumption: str, is_full: bool) -> tuple[LeftOut | None, list[Array] | None]:
        weighted = self.weighted
        return (weighted.left_out(item, assumption), weighted.drift(item, assumption)) if is_full else (None, None)

    def _features(self, answered: Answered, statistics: tuple[Statistic, ...]) -> Array:
        values = np.nan_to_num(answered.values)
        return np.array([values if each.kind == "mean" else 1.0 * (values == each.at) for each in statistics])

    @_kept
    def correlation(self, item: int, assumption: str, statistics: tuple[Statistic, ...]) -> float:
        """Of the best explained of these means or shares with its proxy, within the groups and beyond chance."""
        answered = self._answered(item, assumption)
        fits = [each for each in regressions(answered, self._features(answered, statistics)) if each]
        sizes = answered.sizes[answered.sizes > 0]
        return float(np.sqrt(np.average([each.beyond_chance for each in fits], axis=0, weights=sizes).max()))

    @_kept
    def proxies(self, item: int, assumption: str, statistics: tuple[Statistic, ...]) -> list[Proxy]:
        answered = self._answered(item, assumption)
        return proxies(self.weighted.linearisation(item, assumption), answered, self._features(answered, statistics))

    @_kept
    def tests(
        self, item: int, assumption: str, among: tuple[tuple[int, ...], ...], is_full: bool
    ) -> list[DomainTest] | Obstacle:
        """For each set of domains, that they are alike. Only a full analysis has the omnibus test."""
        weighted, diagnosis = self.weighted, self.weighted.diagnosis(item, assumption)
        if diagnosis.obstacle:
            return diagnosis.obstacle
        answered, compares = self._answered(item, assumption), weighted.items.compares(item)
        if np.count_nonzero(answered.sizes) < 2:
            return Obstacle("one_domain")
        rows = answered.calibration.rows
        table = cells(answered, compares != "table") if compares == "table" or is_full else None
        features = table if compares == "table" else weighted.basis(item, "q_basis", rows, self.domains.code[rows] >= 0)
        if isinstance(features, Obstacle):
            return features
        assert features is not None
        if compares == "table" and len(features) < 2:
            return Obstacle("one_value")
        if len(features) * self.domains.size > MAX_CELLS:
            return Obstacle("many_cells", facts={"n": len(features) * self.domains.size, "most": MAX_CELLS})
        checks, drift = self._for_allowance(item, assumption, is_full)
        errors = weighted.linearisation(item, assumption)
        means = Means(errors, answered, features, drift)
        found = [(means.rao_scott if compares == "table" else means.wald)(checks, each) for each in among]
        omnibus = [each.pvalue if compares == "table" else np.nan for each in found]
        if compares != "table" and table is not None:
            classes = Means(errors, answered, table)
            omnibus = [classes.rao_scott(None, each).pvalue for each in among]
        each = zip(found, omnibus, strict=True)
        return [
            replace(test, omnibus_pvalue=own, compares=compares, converged=diagnosis.is_sound) for test, own in each
        ]
