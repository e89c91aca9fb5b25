"""Fit hypotheses to samples: the core's front door."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from callbacktest._core.binning import pyramid
from callbacktest._core.layout import Layout
from callbacktest._core.newton import Status
from callbacktest._core.parameters import free_parameters, ignorable_start
from callbacktest._core.problem import Problem
from callbacktest._core.sample import Sample
from callbacktest._core.search import Maxima, ascend, combine, explore, explore_beyond, explore_from, is_beside, polish
from callbacktest._core.starts import sign_starts, start_slopes
from callbacktest._utils.typing import Array

# A maximum stands alone with this many units, this lead in log-likelihood, and slopes known to within this many
# logits per SD. In a smaller survey the search does not follow a rival far enough down to vouch for the lead.
_MANY_UNITS = 5_000
_CLEAR_LEAD = 25.0
_SHARP_SLOPE = 0.15


@dataclass(frozen=True)
class Tolerances:
    """When Newton's method stops."""

    tol: float = 1e-4
    max_iter: int = 200
    #: Whether the search drops an ascent that is bound for a maximum already found. The resamples of a test do. The fit
    #: to the data follows every ascent to its end.
    prune: bool = False


@dataclass(frozen=True)
class Fits:
    """The best maximum for each of several surveys, departures or hypotheses."""

    layout: Layout
    params: Array
    free: Array
    loglik: Array
    information: Array
    status: Array
    n_iter: Array
    #: The next best maximum, and how far below it lies (infinite when none was found).
    rival_params: Array
    rival_gap: Array

    @property
    def tilted(self) -> Array:
        """(fits, groups): whose outcomes may differ from the rest, given any covariates."""
        return self.free[:, :, 1]

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED.value

    @property
    def at_supremum(self) -> Array:
        """Where the log-likelihood is right, even if separation left the parameters infinite."""
        return self.status <= Status.SEPARATED.value

    def __getitem__(self, fits: slice) -> Fits:
        return Fits(self.layout, *(value[fits] for name, value in vars(self).items() if name != "layout"))


class Near(NamedTuple):
    """A fit that `stands_alone`, to data like those at hand, which takes the place of the whole search."""

    fit: Fits
    #: Whether each pattern of signs is a start too. If not, the search is made only if an ascent ends far from it.
    with_signs: bool = False


def tilted_groups(n_groups: int, homogeneous: bool) -> Array:
    """The mask of the null model (equation 3), or of the full model with the first group as baseline."""
    return (np.arange(n_groups) > 0) & (not homogeneous)


def fit_both(
    sample: Sample,
    tolerances: Tolerances,
    drift: Array | None = None,
    near: Near | None = None,
) -> tuple[Fits, Fits]:
    """The null and the full model, for each survey in the sample or each drift.

    A drift with two rows for each stage also gives slopes to refusing, which then enters the likelihood.
    """
    layout = Layout.of(sample, refusals=drift is not None and drift.shape[2] > sample.n_stages)
    free = [free_parameters(sample, layout, tilted_groups(sample.n_groups, null)) for null in (True, False)]
    return fit_nested(sample, layout, free[0], free[1], tolerances, drift, near)


def fit_nested(
    sample: Sample,
    layout: Layout,
    inner: Array,
    outer: Array,
    tolerances: Tolerances,
    drift: Array | None = None,
    near: Near | None = None,
) -> tuple[Fits, Fits]:
    """Two models, the first a special case of the second, which therefore never falls below it."""
    n = max(len(inner), 1 if drift is None else len(drift))
    models = sample, layout, [inner, outer], n, drift
    problem, found = _from_fit(near, tolerances, *models) or _search(tolerances, *models, 0)
    return _nested(problem, found, tolerances)


def fit_extension(
    sample: Sample, layout: Layout, inner: Array, outer: Array, known: Fits, tolerances: Tolerances, near: Near | None
) -> tuple[Fits, Fits]:
    """Two nested models, when the first one's maxima are `known`, if on other bins and without late slopes."""
    n = len(inner)
    models = (sample, layout, [inner, outer], len(inner), None)
    if found := _from_fit(near, tolerances, *models):
        return _nested(*found, tolerances)
    resolutions, neutral = _prepare(pyramid(sample), *models[1:])
    rivalled = np.flatnonzero(np.isfinite(known.rival_gap))
    fit_of = np.r_[:n, rivalled]
    params = np.concatenate([known.params, known.rival_params[rivalled]])
    starts = np.insert(params, [layout.late.start] * (layout.size - known.layout.size), 0.0, axis=2)
    given = ascend(resolutions[-1], fit_of, starts, tolerances.tol, tolerances.max_iter, rough=False)
    wider = explore_beyond(resolutions[0].take(np.r_[n : 2 * n]), neutral[n:], starts[:n], start_slopes(sample))
    wider = _polished(resolutions, replace(wider, fit_of=wider.fit_of + n), tolerances)
    return _nested(resolutions[-1], combine([*given, wider]), tolerances)


def _nested(problem: Problem, found: Maxima, tolerances: Tolerances) -> tuple[Fits, Fits]:
    """The two halves of the fits. One in the second half climbs again if it lies below its special case."""
    best = found.best
    n = len(problem.free) // 2
    if len(below := np.flatnonzero(best.loglik[n:] < best.loglik[:n])):
        again = ascend(problem, n + below, best.params[below], tolerances.tol, tolerances.max_iter, rough=False)
        found = combine([found, *again])
    fits = _summarise(problem, found)
    return fits[:n], fits[n:]


def fit_one(sample: Sample, tolerances: Tolerances, homogeneous: bool, near: Near | None = None) -> Fits:
    """The null or the full model alone, with the same search as `fit_nested`."""
    layout = Layout.of(sample)
    n = len(sample.at_risk)

    def free(is_null: bool) -> Array:
        return free_parameters(sample, layout, tilted_groups(sample.n_groups, is_null))

    if found := _from_fit(near, tolerances, sample, layout, [own := free(homogeneous)], n, None):
        return _summarise(*found)
    models = [own] if homogeneous else [free(True), own]
    return _summarise(*_search(tolerances, sample, layout, models, n, None, first=n * (len(models) - 1)))


def _search(
    tolerances: Tolerances,
    sample: Sample,
    layout: Layout,
    models: list[Array],
    n: int,
    drift: Array | None,
    first: int,
) -> tuple[Problem, Maxima]:
    """Each model is also started from the one before it. The fits before the `first` serve only for that."""
    resolutions, neutral = _prepare(pyramid(sample), layout, models, n, drift)
    parent = np.maximum(np.arange(len(neutral)) - n, -1)
    found = explore(resolutions[0], neutral, parent, start_slopes(sample), tolerances.prune)
    return resolutions[-1], _polished(resolutions, found.where(found.fit_of >= first), tolerances)


def _from_fit(near: Near | None, tolerances: Tolerances, sample: Sample, *models: Any) -> tuple[Problem, Maxima] | None:
    """The maxima found from a fit, unless there is none or they lie so far from it that there may be others."""
    if near is None:
        return None
    resolutions, neutral = _prepare(pyramid(sample) if near.with_signs else [sample], *models)
    problem = resolutions[0]
    start = _carried_over(resolutions[0], neutral, near.fit)
    if near.with_signs:
        starts = sign_starts(problem, neutral, np.concatenate(start_slopes(sample)))
        starts[:, 0] = start
        return resolutions[-1], _polished(resolutions, explore_from(problem, starts, None), tolerances)
    found = combine(ascend(problem, np.arange(len(start)), start, tolerances.tol, tolerances.max_iter, rough=False))
    return (problem, found) if is_beside(problem.layout, found.ascent.params, start, found.ascent.status) else None


def stands_alone(sample: Sample, fit: Fits, design_effect: float = 1.0) -> bool:
    """Whether one fit is so sharp, and so far above any rival, that a resample's maximum will lie beside it."""
    if not fit.converged[0] or min(sample.n_units.sum() / _MANY_UNITS, fit.rival_gap[0] / _CLEAR_LEAD) < design_effect:
        return False
    free = fit.free[0]
    is_slope = np.zeros(fit.free.shape[1:], dtype=bool)
    is_slope[:, fit.layout.slopes.start : fit.layout.response.stop] = True
    information = fit.information[0][np.ix_(free.ravel(), free.ravel())] / design_effect
    return bool((np.diag(np.linalg.pinv(information, hermitian=True))[is_slope[free]] < _SHARP_SLOPE**2).all())


def fit_near(sample: Sample, tilted: Array, seeds: Array, groups: Array, tolerances: Tolerances) -> Fits:
    """Hypotheses on one survey, searched from `seeds` and by flipping the slopes of `groups`."""
    layout = Layout.of(sample)
    resolutions, _ = _prepare(
        pyramid(sample), layout, [free_parameters(sample, layout, row) for row in tilted], 1, None
    )
    found = explore_from(resolutions[0], seeds, groups)
    return _summarise(resolutions[-1], _polished(resolutions, found, tolerances))


def fit_from(sample: Sample, start: Fits, tolerances: Tolerances, *, rough: bool = False) -> Fits:
    """The hypothesis of one fit on other surveys, climbing from its coefficients with no further search."""
    layout = Layout.of(sample)
    problem = Problem.of(sample, layout, free_parameters(sample, layout, start.tilted))
    params = _carried_over(problem, ignorable_start(sample, layout), start)
    found = ascend(problem, np.arange(len(params)), params, tolerances.tol, tolerances.max_iter, rough=rough)
    return _summarise(problem, combine(found))


def _carried_over(problem: Problem, neutral: Array, start: Fits) -> Array:
    """The `neutral` starts, with the coefficients of another fit wherever both may move."""
    params = neutral.copy()
    size = problem.layout.size
    np.copyto(params[..., :size], start.params[..., :size], where=problem.free & start.free)
    return params


def _prepare(
    samples: list[Sample], layout: Layout, models: Sequence[Array], n: int, drift: Array | None
) -> tuple[list[Problem], Array]:
    """Stack `n` fits of each model, at each resolution, with their neutral starts."""
    sample = samples[-1]
    n_surveys = len(samples[-1].at_risk)
    survey = np.arange(len(models) * n) % n_surveys
    free = np.concatenate([np.repeat(model, n // n_surveys, axis=0) for model in models])
    resolutions = [replace(Problem.of(each, layout, models[0]).take(survey), free=free) for each in samples]
    if drift is not None:
        resolutions = [replace(each, drift=np.concatenate([drift] * len(models))) for each in resolutions]
    return resolutions, ignorable_start(sample, layout)[survey]


def _polished(resolutions: list[Problem], found: Maxima, tolerances: Tolerances) -> Maxima:
    """Carry maxima that were located on the first resolution to convergence on the last."""
    finer = resolutions[1:] or resolutions
    return polish(finer, found, tolerances.tol, tolerances.max_iter)


def _summarise(problem: Problem, found: Maxima) -> Fits:
    first = found.first
    ascent = found.ascent
    second = np.minimum(first + 1, len(found.fit_of) - 1)
    is_rival = (found.fit_of[second] == found.fit_of[first]) & (second > first)
    is_rival &= ascent.status[second] <= Status.SEPARATED.value
    gap = np.full(len(first), np.inf)
    gap[is_rival] = ascent.loglik[first[is_rival]] - ascent.loglik[second[is_rival]]
    return Fits(
        layout=problem.layout,
        params=ascent.params[first],
        free=problem.free[found.fit_of[first]],
        loglik=ascent.loglik[first],
        information=ascent.information[first],
        status=ascent.status[first],
        n_iter=ascent.n_iter[first],
        rival_params=ascent.params[second],
        rival_gap=gap,
    )
