"""Bounds on a difference in means when some outcomes are missing, with Imbens and Manski's (2004) intervals.

In one group, let p be the share of the base weight that answered, and ȳ and s the respondents' mean and standard
deviation. Each method bounds the group's mean:

worst
    p ȳ + (1 − p) L, where L is the least or the greatest possible outcome (Horowitz and Manski, 2000).
lee
    The mean of the lowest, or of the highest, respondents who together hold the share p₀, which is the lower of the two
    groups' rates (Lee, 2009). The unit on the edge is split.
attempts
    Lee's bounds, among those who answered by the first attempt at which the group's rate reached p₀ (Behaghel, Crépon,
    Gurgand and Le Barbanchon, 2015).
shift
    ȳ ± δ (1 − p) s, for a shift of δ standard deviations (Kling and Liebman, 2004).

The least difference is the later group's least mean less the first group's greatest, and the greatest is the reverse.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from callbacktest._core.units import find_support
from callbacktest._inference.intervals import rare_share_variance
from callbacktest._inference.pooling import barnard_rubin_df
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.parallel import run_seeded
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import MAX_REPLICATES, check_resamples
from callbacktest._weighting.cell_columns import sum_in_places
from callbacktest._weighting.sampled import SampledUnits

WORST = "worst"
LEE = "lee"
ATTEMPTS = "attempts"
SHIFT = "shift"
METHODS = (WORST, LEE, ATTEMPTS, SHIFT)

# A difference has eight *terms*: the least and the greatest bound by each of the first three methods; and then the
# respondents' difference d, and m, the sum of the two groups' (1 − p) s. The bounds for a shift δ are d ∓ δ m.
_N_TERMS = 8
_MAX_BATCH = 25
# Row weights held by one batch of replicates.
_BATCH_BUDGET = 500_000
# Rates that differ by less are equal but for rounding.
_SAME_RATE = 1e-12


class Rates(NamedTuple):
    """One group's response to one outcome, under each of several sets of base weights."""

    #: (sets, cells): each cell's share of the group's weight.
    of_cells: Array
    #: (sets, attempts): the share that had answered by each attempt.
    by_attempt: Array
    #: (sets,): the share that answered, among those who may have been asked.
    of_asked: Array

    @property
    def overall(self) -> Array:
        return self.by_attempt[:, -1]

    def cut(self, common_rate: Array) -> Array:
        """The place of the first attempt by which the rate reached `common_rate`."""
        return (self.by_attempt >= common_rate[:, None] - _SAME_RATE).argmax(axis=1)


@dataclass(frozen=True)
class GroupAnswers:
    """One group's answers to one outcome. A *cell* holds those who gave the same answer at the same attempt."""

    #: The rows of all its units; of those who answered, with their cells; and of those known not to have been asked.
    rows: Array
    answered: Array
    cell: Array
    unasked: Array
    #: Each cell's answer, in rising order, and the place of its attempt among `attempts`.
    values: Array
    place: Array
    attempts: Array

    @staticmethod
    def of(rows: Array, values: Array, attempts: Array, is_unasked: Array) -> GroupAnswers:
        """The last three arguments run over all rows of the survey. A missing answer is NaN."""
        answered = rows[~np.isnan(values[rows])]
        cells, order, cell = find_support(np.array([values[answered], attempts[answered]]))
        made, place = np.unique(cells[1], return_inverse=True)
        return GroupAnswers(rows, answered[order], cell, rows[is_unasked[rows]], cells[0], place, made)

    def rates(self, bases: Array) -> Rates:
        """The group's response under these (sets, rows) base weights."""
        total = bases.take(self.rows, axis=1).sum(axis=1)
        of_cells = sum_in_places(bases.take(self.answered, axis=1), self.cell, len(self.values)) / total[:, None]
        by_attempt = sum_in_places(of_cells, self.place, len(self.attempts)).cumsum(axis=1)
        unasked = bases.take(self.unasked, axis=1).sum(axis=1) / total
        return Rates(of_cells, by_attempt, (by_attempt[:, -1] / (1 - unasked)).clip(max=1))


@dataclass(frozen=True)
class BoundedOutcome:
    """An outcome whose means and shares are to be bounded."""

    groups: list[GroupAnswers]
    statistics: list[Statistic]
    #: (statistics, 2): the least and the greatest that each statistic's amounts can be.
    limits: Array


def trimmed_means(values: Array, weights: Array, kept: Array) -> Array:
    """(2, sets): the means of the lowest and of the highest of the sorted `values` that hold the weight `kept`."""
    through = weights.cumsum(axis=1)
    lowest = (kept[:, None] - (through - weights)).clip(0, weights)
    highest = (through - (through[:, -1:] - kept[:, None])).clip(0, weights)
    return np.array([lowest @ values, highest @ values]) / kept


def _group_terms(answers: GroupAnswers, rates: Rates, amounts: Array, limits: Array, common_rate: Array) -> Array:
    """(terms, sets): the bounds on one group's mean of its cells' `amounts`; and then ȳ, and (1 − p) s."""
    mean = rates.of_cells @ amounts / rates.overall
    spread = np.sqrt((rates.of_cells * (amounts - mean[:, None]) ** 2).sum(axis=1) / rates.overall)
    missing = 1 - rates.of_asked
    worst = rates.of_asked * mean + missing * limits[:, None]

    order = np.argsort(amounts, kind="stable")
    weights = rates.of_cells.take(order, axis=1)
    is_early = answers.place[order] <= rates.cut(common_rate)[:, None]
    lee = trimmed_means(amounts[order], weights, common_rate)
    attempts = trimmed_means(amounts[order], weights * is_early, common_rate)
    return np.vstack([worst, lee, attempts, mean, missing * spread])


@np.errstate(all="ignore")
def _terms(outcome: BoundedOutcome, bases: Array) -> Array:
    """(statistics, later groups, terms, sets): each difference's terms, under these (sets, rows) base weights.

    They are NaN for a set that leaves either group no respondent.
    """
    rates = [each.rates(bases) for each in outcome.groups]
    found = np.empty((len(outcome.statistics), len(rates) - 1, _N_TERMS, len(bases)))
    for at, (statistic, limits) in enumerate(zip(outcome.statistics, outcome.limits, strict=True)):
        amounts = [statistic.amounts(each.values) for each in outcome.groups]
        # A difference does not depend on the origin. From this one, a constant has no rounding error.
        origin = amounts[0][0]
        for later in range(1, len(rates)):
            common_rate = np.minimum(rates[0].overall, rates[later].overall)
            first, second = (
                _group_terms(outcome.groups[own], rates[own], amounts[own] - origin, limits - origin, common_rate)
                for own in (0, later)
            )
            terms = found[at, later - 1]
            terms[0:6:2] = second[0:6:2] - first[1:6:2]
            terms[1:6:2] = second[1:6:2] - first[0:6:2]
            terms[6] = second[6] - first[6]
            terms[7] = second[7] + first[7]
            terms[:, ~(common_rate > 0)] = np.nan
    return found


class Bounds(NamedTuple):
    least: float
    greatest: float
    #: The interval for the difference itself.
    lower: float
    upper: float


@dataclass(frozen=True)
class BoundedDifference:
    """The terms of one difference, with their covariance over the replicates."""

    terms: Array
    covariance: Array
    df: float
    n_failed: int

    def bounds(self, method: str, shift: float, level: float) -> Bounds:
        # Each row picks one bound out of the terms.
        picks = np.zeros((2, _N_TERMS))
        if method == SHIFT:
            picks[:, 6:] = [[1, -shift], [1, shift]]
        else:
            picks[[0, 1], 2 * METHODS.index(method) + np.arange(2)] = 1
        least, greatest = np.sort(picks @ self.terms)
        se = np.sqrt(np.diag(picks @ self.covariance @ picks.T).clip(0))
        critical = imbens_manski_critical(greatest - least, se.max(), level, self.df)
        return Bounds(least, greatest, least - critical * se[0], greatest + critical * se[1])

    def tipping_shift(self, level: float) -> float:
        """The least shift at which the interval holds 0. It is infinite if no shift moves the bounds."""

        def distance(shift: float) -> float:
            found = self.bounds(SHIFT, shift, level)
            return max(found.lower, -found.upper)

        difference, move = self.terms[6:]
        if not distance(0) > 0:
            return 0.0 if distance(0) <= 0 else np.nan
        if move <= _SAME_RATE * abs(difference):
            return np.inf
        # At |d| / m the bounds themselves reach 0.
        return float(optimize.brentq(distance, 0, 2 * abs(difference) / move))

    @staticmethod
    def pooled(imputed: Sequence[BoundedDifference]) -> BoundedDifference:
        """Rubin's rules over m imputations: the mean terms, with the covariance W + (1 + 1 / m) B."""
        m = len(imputed)
        terms = np.array([each.terms for each in imputed])
        between = (1 + 1 / m) * np.cov(terms - terms[0], rowvar=False)
        total = np.mean([each.covariance for each in imputed], axis=0) + between
        df = min(each.df for each in imputed)
        if between.any():
            fraction = np.nanmax(np.diag(between) / np.diag(total).clip(np.finfo(float).tiny), initial=0)
            df = float(barnard_rubin_df(fraction, m, df))
        return BoundedDifference(terms.mean(axis=0), total, df, max(each.n_failed for each in imputed))


def imbens_manski_critical(width: float, se: float, level: float, df: float) -> float:
    """The c with F(c + width / se) − F(−c) = level, where F is Student's t distribution.

    It falls from the two-sided critical value, for bounds that meet, to the one-sided one for bounds far apart.
    """
    if not se > 0:
        return 0.0 if se == 0 else np.nan

    def excess(critical: float) -> float:
        return special.stdtr(df, critical + width / se) - special.stdtr(df, -critical) - level

    one_sided, two_sided = special.stdtrit(df, [level, (1 + level) / 2])
    return max(optimize.brentq(excess, one_sided - 0.01, two_sided + 0.01), 0.0)


def bound_differences(
    units: SampledUnits, outcomes: list[BoundedOutcome], plan: Resampling
) -> list[list[list[BoundedDifference]]]:
    """For each outcome and each of its statistics, each later group's difference from the first."""
    total = check_resamples(plan.n_resamples, least=2, most=MAX_REPLICATES)
    batch = int(np.clip(_BATCH_BUDGET // units.n_rows, 1, _MAX_BATCH))
    task = partial(_replicate_terms, units, outcomes)
    batches = run_seeded(task, total, batch, plan.random_state, plan.n_jobs, "bounds" if plan.verbose else None)
    return [
        _differences(units, outcome, np.concatenate(parts, axis=-1))
        for outcome, parts in zip(outcomes, zip(*batches, strict=True), strict=True)
    ]


def _replicate_terms(
    units: SampledUnits, outcomes: list[BoundedOutcome], rng: np.random.Generator, size: int
) -> list[Array]:
    bases = np.array([units.replicate(rng) for _ in range(size)])
    return [_terms(each, bases) for each in outcomes]


def _differences(units: SampledUnits, outcome: BoundedOutcome, replicates: Array) -> list[list[BoundedDifference]]:
    """One outcome's differences, from their (statistics, later groups, terms, replicates) terms."""
    terms = _terms(outcome, units.base[None])[..., 0]
    found = []
    for at, statistic in enumerate(outcome.statistics):
        for_rarity = [_for_rarity(units, each, statistic, outcome.limits[at]) for each in outcome.groups]
        found.append(
            [
                _difference(units, later, terms[at, later - 1], replicates[at, later - 1], for_rarity)
                for later in range(1, len(outcome.groups))
            ]
        )
    return found


def _for_rarity(units: SampledUnits, answers: GroupAnswers, statistic: Statistic, limits: Array) -> float:
    """The variance to add to a group's share, since replicates understate that of a rare one. It is 0 for a mean."""
    amounts = statistic.amounts(answers.values)
    if not np.isin(amounts, (0, 1)).all() or (limits[0] == limits[1]):
        return 0.0
    base = units.base[answers.answered]
    size = base.sum() if units.design is None else base.sum() ** 2 / (base**2).sum()
    return float(rare_share_variance(np.average(amounts[answers.cell], weights=base), size))


def _difference(
    units: SampledUnits, later: int, terms: Array, replicates: Array, for_rarity: list[float]
) -> BoundedDifference:
    """One difference, from its (terms, replicates). If half of those failed, the rest say too little of its error."""
    usable = replicates[:, np.isfinite(replicates).all(axis=0)]
    n_usable = usable.shape[1]
    n_failed = replicates.shape[1] - n_usable
    covariance = np.full((_N_TERMS, _N_TERMS), np.nan)
    if n_usable > max(n_failed, 1):
        covariance = np.cov(usable) * (1.0 if units.design is None else units.design.inflation)
        covariance[:-1, :-1] += for_rarity[0] + for_rarity[later]
    df = min(units.degrees_of_freedom([0, later]) or n_usable, max(n_usable - 1, 1))
    return BoundedDifference(terms, covariance, max(df, 1), n_failed)
