"""Find the highest maximum: many starts on binned data, then polish the leaders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from callbacktest._core.layout import Layout
from callbacktest._core.newton import Ascent, Status, climb, select
from callbacktest._core.problem import Problem
from callbacktest._core.starts import EXHAUSTIVE_GROUPS, flipped_starts, sign_starts
from callbacktest._utils.typing import Array

_ROUGH_TOL = 1e-3
_ROUGH_MAX_ITER = 50
# Two ends are one maximum when they are this close, in squared standard errors or in logits.
_SAME_IN_ERRORS = 0.02
_SAME_IN_LOGITS = 0.05
_MAX_LEADERS = 4
_MANY_SLOPES = 10
# In logits per SD of the basis.
_BESIDE = 0.6
# Binning moves the gap between two maxima, by more in a larger sample.
_LEAD_MARGIN = 4.0
_LEAD_MARGIN_PER_UNIT = 0.002
# Numbers in the information matrices of one batch of starts.
_BATCH_BUDGET = 1_000_000


@dataclass(frozen=True)
class Maxima:
    """Distinct maxima, sorted by the fit that owns them and then from the highest down."""

    fit_of: Array
    ascent: Ascent

    @property
    def first(self) -> Array:
        """The position of each fit's best maximum."""
        return np.flatnonzero(np.concatenate([[True], self.fit_of[1:] != self.fit_of[:-1]]))

    @property
    def counts(self) -> Array:
        return np.bincount(self.fit_of)

    @property
    def best(self) -> Ascent:
        return select(self.ascent, self.first)

    def where(self, keep: Array) -> Maxima:
        return Maxima(self.fit_of[keep], select(self.ascent, keep))


def ascend(
    problem: Problem,
    fit_of: Array,
    starts: Array,
    tol: float,
    max_iter: int,
    *,
    rough: bool,
    known: Ascent | None = None,
) -> list[Maxima]:
    """Climb from each start on the fit that owns it, in batches of bounded size.

    `known` has the best end so far of every fit. If that is a proper maximum, an ascent bound for it is dropped.
    """
    width = max(1, _BATCH_BUDGET // starts[0].size ** 2)
    tops = None
    if known is not None:
        tops = np.where((known.status == Status.CONVERGED.value)[:, None, None], known.coefficients, np.nan)
    found = []
    for at in (slice(first, first + width) for first in range(0, len(fit_of), width)):
        owners = fit_of[at]
        own_tops = None if tops is None else tops[owners]
        ends = climb(problem.take(owners), starts[at], tol, max_iter, rough=rough, known=own_tops)
        is_new = ends.status != Status.REDUNDANT.value
        if is_new.any():
            found.append(_distinct(Maxima(owners, ends).where(is_new)))
    return found


def combine(parts: Sequence[Maxima]) -> Maxima:
    """Pool what several sets of starts found."""
    if len(parts) == 1:
        return parts[0]
    ascent = Ascent(*(np.concatenate(field) for field in zip(*(part.ascent for part in parts), strict=True)))
    return _distinct(Maxima(np.concatenate([part.fit_of for part in parts]), ascent))


def _distinct(found: Maxima) -> Maxima:
    """Sort, and drop each end that repeats the one above it."""
    if len(found.fit_of) == 1:
        return found
    # Of two equal ends, one that converged speaks for both.
    height = found.ascent.loglik + 1e-9 * (found.ascent.status == Status.CONVERGED.value)
    order = np.lexsort((-height, found.fit_of))
    fit_of = found.fit_of[order]
    params = found.ascent.coefficients[order]
    apart = (params[1:] - params[:-1]).reshape(len(params) - 1, 1, -1)
    distance = np.abs(apart @ found.ascent.information[order[:-1]] @ apart.swapaxes(1, 2))[:, 0, 0]
    is_apart = (distance > _SAME_IN_ERRORS) & (np.abs(apart).max(axis=(1, 2)) > _SAME_IN_LOGITS)
    is_new = (fit_of[1:] != fit_of[:-1]) | is_apart
    return found.where(order[np.concatenate([[True], is_new])])


def _survey(problem: Problem, fits: Array, starts: Array, found: Maxima | None = None, prune: bool = False) -> Maxima:
    """The maxima of rough ascents from (fits, starts, groups, size) starts, with any that were `found` before.

    To `prune` is to drop each ascent as soon as it is bound for the best maximum known. With none known yet, every
    fit's first start goes ahead of its others, to find one.
    """
    if prune and found is None and starts.shape[1] > 1:
        return _survey(problem, fits, starts[:, 1:], _survey(problem, fits, starts[:, :1]), prune)
    flat = starts.reshape(-1, *starts.shape[2:])
    fit_of = np.repeat(fits, starts.shape[1])
    # Over many slopes, a step that is short in each can still be long: one maximum would pass for several.
    rough = problem.layout.n_basis < _MANY_SLOPES
    known = found.best if found is not None and prune else None
    ends = ascend(problem, fit_of, flat, _ROUGH_TOL, _ROUGH_MAX_ITER, rough=rough, known=known)
    return combine(ends if found is None else [found, *ends])


def explore(problem: Problem, neutral: Array, parent: Array, rounds: Sequence[Array], prune: bool) -> Maxima:
    """Locate each fit's maxima on a coarse sample.

    `parent` names for each fit a more constrained one, whose solution becomes a further
    start unless both have one clear maximum; or it is -1. `prune` is as for `_survey`.
    """
    fits = np.arange(len(neutral))
    found, unsure = _from_signs(problem, neutral, rounds, prune)
    before = found.best
    is_below = before.loglik < before.loglik[parent]
    children = fits[(parent >= 0) & (unsure | unsure[parent] | is_below | (before.status != Status.CONVERGED.value))]
    return _from_parents(problem, found, children, before.params[parent[children]], prune) if len(children) else found


def explore_beyond(problem: Problem, neutral: Array, parents: Array, rounds: Sequence[Array]) -> Maxima:
    """Locate each fit's maxima on a coarse sample, given the solutions of the more constrained fits."""
    return _from_parents(problem, _from_signs(problem, neutral, rounds)[0], np.arange(len(neutral)), parents)


def _from_signs(problem: Problem, neutral: Array, rounds: Sequence[Array], prune: bool = False) -> tuple[Maxima, Array]:
    """The maxima that patterns of signs lead to, and which fits may have others."""
    fits = np.arange(len(neutral))
    found = _survey(problem, fits, sign_starts(problem, neutral, rounds[0]), prune=prune)
    # Further rounds are for fits with several maxima, for as long as they lead higher.
    rugged = fits[found.counts > 1]
    for further in rounds[1:]:
        if len(rugged):
            before = found.best
            starts = sign_starts(problem.take(rugged), neutral[rugged], further)
            found = _survey(problem, rugged, starts, found, prune)
            rugged = _improved(before, found.best)
    n_groups = neutral.shape[1]
    n_basis = problem.n_slopes
    # When every sign pattern has been tried and all led to one place, there is nothing to flip.
    unsure = (found.counts > 1) | (n_basis > 1 and len(rounds) == 1) | (n_basis > 0 and n_groups > EXHAUSTIVE_GROUPS)
    return flip(problem, found, fits[unsure], _every_group(problem), prune), unsure


def _from_parents(problem: Problem, found: Maxima, children: Array, starts: Array, prune: bool = False) -> Maxima:
    more = _survey(problem, children, starts[:, None], found, prune)
    return flip(problem, more, _improved(found.best, more.best), _every_group(problem), prune)


def _every_group(problem: Problem) -> Array:
    return np.broadcast_to(np.arange(problem.free.shape[1]), problem.free.shape[:2])


def is_beside(layout: Layout, ends: Array, starts: Array, status: Array) -> bool:
    """Whether every ascent converged, with its slopes near where they began."""
    moved = np.abs(ends[..., layout.slopes] - starts[..., layout.slopes]).max(initial=0.0)
    return bool(moved < _BESIDE and (status == Status.CONVERGED.value).all())


def explore_from(problem: Problem, seeds: Array, groups: Array | None) -> Maxima:
    """Locate maxima from the solutions of neighbouring models, flipping only the given groups."""
    fits = np.arange(len(seeds))
    found = _survey(problem, fits, seeds)
    return found if groups is None else flip(problem, found, fits, groups)


def flip(problem: Problem, found: Maxima, fits: Array, groups: Array, prune: bool = False) -> Maxima:
    """Reverse one group's slope at a time for as long as that leads higher."""
    while len(fits) and problem.n_slopes:
        before = found.best
        starts = flipped_starts(problem.take(fits), before.params[fits], groups[fits])
        found = leaders(problem, _survey(problem, fits, starts, found, prune))
        fits = _improved(before, found.best)
    return found


def _improved(before: Ascent, after: Ascent) -> Array:
    """The fits whose best maximum is now another, higher one."""
    has_moved = np.abs(after.coefficients - before.coefficients).max(axis=(1, 2)) > _SAME_IN_LOGITS
    return np.flatnonzero(has_moved & (after.loglik > before.loglik + _ROUGH_TOL))


def leaders(problem: Problem, found: Maxima) -> Maxima:
    """The maxima that could be the highest on the full data, or a rival to it."""
    first = found.first[np.searchsorted(found.fit_of[found.first], found.fit_of)]
    rank = np.arange(len(first)) - first
    margin = _LEAD_MARGIN + _LEAD_MARGIN_PER_UNIT * problem.n_units.sum(axis=1).max()
    close = found.ascent.loglik > found.ascent.loglik[first] - margin
    return found.where((rank == 0) | (close & (rank < _MAX_LEADERS)))


def polish(resolutions: Sequence[Problem], found: Maxima, tol: float, max_iter: int) -> Maxima:
    """Carry the leading maxima up through finer samples, to convergence on the last."""
    for problem in resolutions:
        rough = problem is not resolutions[-1]
        found = leaders(problem, found)
        tolerances = (_ROUGH_TOL, _ROUGH_MAX_ITER) if rough else (tol, max_iter)
        found = combine(ascend(problem, found.fit_of, found.ascent.params, *tolerances, rough=rough))
    return found
