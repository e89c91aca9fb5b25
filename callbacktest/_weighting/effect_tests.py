"""Each later group's difference from the first, overall and in subgroups, with the tests that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from callbacktest._inference.intervals import Intervals, rare_share_variance
from callbacktest._inference.result import wald_test
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array
from callbacktest._weighting.domains import Domains
from callbacktest._weighting.figures import Request, estimate
from callbacktest._weighting.limits import difference_pvalues, with_limits
from callbacktest._weighting.tabulation import Tabulation


class Effect(NamedTuple):
    """One statistic's effects in one subgroup."""

    #: The first group's own estimate, and the outcome's standard deviation there.
    control: float
    spread: float
    #: These run over the later groups. The last counts the respondents of both groups.
    differences: Intervals
    pvalues: Array
    n_respondents: Array


class Effects(NamedTuple):
    #: For everyone, and then for each subgroup.
    subgroups: list[Effect]
    #: For each later group, the p-value for its effect being the same in all subgroups.
    interactions: Array


def estimate_effects(
    overall: Tabulation, crossed: Tabulation | None, asked: Mapping[int, list[Statistic]], assumption: str, level: float
) -> dict[int, list[Effects]]:
    """The effects on each item's means and shares. An item whose weights cannot be made is left out.

    The domains of `overall` are the groups. Those of `crossed` are the groups within one subgroup after another.
    """
    n_groups = overall.domains.size
    tabulations = [overall, *([] if crossed is None else _subgroups(overall, crossed.domains))]
    found: dict[int, list[Effects]] = {}
    for batch in overall.batches(asked, assumption):
        request = overall.request({item: asked[item] for item in batch}, assumption)
        interactions = np.full((len(request.statistics), n_groups - 1), np.nan)
        with one_blas_thread():
            by_subgroup = [_effects(each, request, batch[0], assumption, level) for each in tabulations]
            if crossed is not None:
                interactions = _interactions(crossed, request, batch[0], assumption, n_groups)
        # The findings will ask for the sizes, which cost nothing while the respondents are at hand.
        (crossed or overall).sizes(batch[0], assumption)
        for at, statistic in enumerate(request.statistics):
            own = Effects([each[at] for each in by_subgroup], interactions[at])
            found.setdefault(batch[statistic.column], []).append(own)
    return found


def _subgroups(overall: Tabulation, crossed: Domains) -> list[Tabulation]:
    """For each subgroup, the tabulation of the groups within it."""
    groups = overall.domains
    subgroup = crossed.code // groups.size
    codes = (np.where(subgroup == at, groups.code, -1) for at in range(crossed.size // groups.size))
    return [Tabulation(overall.weighted, replace(groups, code=code)) for code in codes]


def _effects(tabulation: Tabulation, request: Request, item: int, assumption: str, level: float) -> list[Effect]:
    """The effects on each statistic of the request. `item` is any one of its outcomes."""
    answered = tabulation.answered(item, assumption)
    left_out, changes = tabulation.for_allowance(item, assumption, is_full=True)
    figures = estimate(request, answered, tabulation.weighted.linearisation(item, assumption), changes)
    intervals = with_limits(request, answered, figures, left_out, level)
    pvalues = difference_pvalues(request, answered, figures, intervals)
    n_respondents = answered.headcounts[0] + answered.headcounts[1:]
    differences = intervals[:, tabulation.domains.size :]
    return [
        Effect(figures.values[at, 0], figures.spread[at, 0], differences[at], pvalues[at], n_respondents)
        for at in range(len(request.statistics))
    ]


def _interactions(crossed: Tabulation, request: Request, item: int, assumption: str, n_groups: int) -> Array:
    """(statistics, later groups): Wald's p-value for an effect being the same in every subgroup that has an error."""
    answered = crossed.answered(item, assumption)
    figures = estimate(request, answered, crossed.weighted.linearisation(item, assumption), None)
    # (subgroups, groups): the place of each domain.
    places = np.arange(crossed.domains.size).reshape(-1, n_groups)
    is_share = request.having("share")
    pvalues = np.full((len(is_share), n_groups - 1), np.nan)
    for later in range(1, n_groups):
        pairs = places[:, [0, later]]
        pairs = pairs[(answered.n_independent[pairs] > 1).all(axis=1)]
        if len(pairs) < 2:
            continue
        among = pairs.ravel().tolist()
        # Each later subgroup's effect, less the first's.
        contrasts = np.kron(np.eye(len(pairs))[1:] - np.eye(len(pairs))[0], [-1, 1])
        roots = np.sqrt(answered.centring_factors(among))
        df = answered.degrees_of_freedom(among)
        for at, values in enumerate(figures.values[:, among]):
            covariance = figures.covariance[at][np.ix_(among, among)] * np.outer(roots, roots)
            if is_share[at]:
                covariance += np.diag(rare_share_variance(values, answered.effective_sizes[among]))
            pvalues[at, later - 1] = wald_test(contrasts @ values, contrasts @ covariance @ contrasts.T, df)[2]
    return pvalues
