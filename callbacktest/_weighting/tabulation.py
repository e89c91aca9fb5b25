"""A survey's estimates and tests in some domains, made for each outcome and assumption when first asked for."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from callbacktest._inference.intervals import Intervals
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Obstacle
from callbacktest._weighting.domain_tests import MAX_CELLS, DomainTest, Means, cells
from callbacktest._weighting.domains import Answered, Domains
from callbacktest._weighting.figures import Outcome, estimate
from callbacktest._weighting.proxy import Proxy, proxies, regressions
from callbacktest._weighting.weighted_survey import WeightedSurvey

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

    def _answered(self, item: int, assumption: str) -> Answered:
        found = Answered(self.weighted.calibration(item, assumption), self.weighted.items.values(item), self.domains)
        self._results["sizes", item, assumption] = Sizes(found.effective_sizes, found.n_independent)
        return found

    @_kept
    def sizes(self, item: int, assumption: str) -> Sizes:
        self._answered(item, assumption)
        return self._results["sizes", item, assumption]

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
        self, item: int, assumption: str, statistics: list[Statistic], level: float, is_full: bool
    ) -> list[Intervals]:
        """For each statistic: over the domains, their differences, and all together. One domain has only itself."""
        kept = self._results.setdefault(("estimates", item, assumption, level, is_full), {})
        if new := [each for each in statistics if each not in kept]:
            with one_blas_thread():
                found = self._estimate(item, assumption, new, level, is_full)
            kept.update({each: found[at] for at, each in enumerate(new)})
        return [kept[each] for each in statistics]

    def _estimate(
        self, item: int, assumption: str, statistics: list[Statistic], level: float, is_full: bool
    ) -> Intervals:
        weighted, answered = self.weighted, self._answered(item, assumption)
        checks, is_asked = weighted.left_out(item, assumption) if is_full else None, weighted.items.universe(item)
        is_binary = bool(((answered.values == 0) | (answered.values == 1) | np.isnan(answered.values)).all())
        is_asked = None if is_asked is None else is_asked[answered.calibration.rows]
        outcome = Outcome(
            weighted.linearisation(item, assumption, with_drift=is_full), checks, statistics, level, is_binary, is_asked
        )
        found = estimate(outcome, answered)
        if self.domains.size == 1:
            return found
        together = Answered(answered.calibration, weighted.items.values(item), self.domains.together)
        return Intervals.joined([found, estimate(outcome, together)])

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
        errors, checks = (
            weighted.linearisation(item, assumption, with_drift=is_full),
            weighted.left_out(item, assumption) if is_full else None,
        )
        means = Means(errors, answered, features, with_drift=is_full)
        found = [(means.rao_scott if compares == "table" else means.wald)(checks, each) for each in among]
        omnibus = [each.pvalue if compares == "table" else np.nan for each in found]
        if compares != "table" and table is not None:
            classes = Means(errors, answered, table)
            omnibus = [classes.rao_scott(None, each).pvalue for each in among]
        each = zip(found, omnibus, strict=True)
        return [
            replace(test, omnibus_pvalue=own, compares=compares, converged=diagnosis.is_sound) for test, own in each
        ]
