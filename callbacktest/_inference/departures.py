"""Refit the test under departures from the callback model, and find where its verdict turns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from callbacktest._core.fitting import fit_both
from callbacktest._core.rates import REACHED, UNREACHED
from callbacktest._core.sample import Sample
from callbacktest._inference.coarse import FINE_STEP, with_bins
from callbacktest._inference.covariance import tilt_contrast
from callbacktest._inference.hypotheses import Hypotheses, homogeneity_test
from callbacktest._inference.model import Model, Study
from callbacktest._inference.ordering import ordering
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._utils.parallel import run_tasks
from callbacktest._utils.typing import Array

_DECIMALS = 3
_RESOLUTION = 10.0**-_DECIMALS
_MANY_OUTCOMES = 20_000
_MAX_PASSES = 8
# A point between two others is worth a fit if it promises a statistic this much smaller.
_WORTHWHILE_DIP = 0.02
_BATCH_BUDGET = 4_000_000
_MAX_BATCH = 24


#: The kinds of departure: the slope changes from stage to stage; a share of the unreached would never
#: answer; or those who refuse differ from those who answer at the same stage.
DRIFT = "drift"
NEVER = "never_respond"
REFUSAL = "refusal"


@dataclass(frozen=True)
class Direction:
    """One way of departing from the model."""

    kind: str
    #: The one group that departs, or None for all.
    group: int | None = None
    #: The column of the response basis that the departure acts on, unless it is a share.
    column: int | None = None


@dataclass(frozen=True)
class Refit:
    """The test and the estimates under one departure."""

    result: LikelihoodRatioResult
    #: (groups, features)
    means: Array
    #: The tilt slopes, which pass near zero where the p-value peaks.
    tilts: Array
    #: Which group lies above which, as from `ordering`.
    order: Array


#: For each direction, the refit at each size of departure.
Curves = dict[Direction, dict[float, Refit]]


def trace(
    hypotheses: Hypotheses,
    grids: Mapping[str, Sequence[float]],
    features: Array,
    alpha: float,
    n_jobs: int | None,
    verbose: int,
) -> Curves:
    """Refit over the grids, then between grid points where a peak or a crossing of `alpha` lies.

    Each refit gives the means of the (features, support) values.
    """
    _, full = hypotheses.models
    sample = hypotheses.study.sample
    plain = _describe(hypotheses.test, full, features, alpha)
    wanted = [
        (direction, size) for kind, grid in grids.items() for direction in _directions(kind, sample) for size in grid
    ]
    curves: Curves = {direction: {0.0: plain} for direction, _ in wanted}
    contrast = tilt_contrast(full, 0, list(range(1, sample.n_groups)))
    spread = contrast @ full.inverse_information @ contrast.T
    metric = np.linalg.pinv(spread) if np.isfinite(spread).all() else np.eye(len(spread))
    study, features = _stand_in(full, features)
    batch = int(np.clip(_BATCH_BUDGET // study.sample.at_risk.size, 1, _MAX_BATCH))
    for _ in range(_MAX_PASSES):
        wanted = [(direction, size) for direction, size in dict.fromkeys(wanted) if size not in curves[direction]]
        if not wanted:
            break
        batches = [wanted[start : start + batch] for start in range(0, len(wanted), batch)]
        label = "sensitivity" if verbose else None
        done = run_tasks(
            _refit,
            [(study, features, alpha, each) for each in batches],
            [*map(len, batches)],
            n_jobs,
            label,
        )
        for direction, size, refit in (item for part in done for item in part):
            curves[direction][size] = refit
        wanted = [
            (direction, round(float(size), _DECIMALS) + 0.0)
            for direction, curve in curves.items()
            for size in (*_peaks(curve, metric), *_crossings(curve, alpha))
        ]
    return {direction: dict(sorted(curve.items())) for direction, curve in curves.items()}


def refit_studies(studies: Sequence[Study], features: Array, alpha: float, n_jobs: int | None) -> list[Refit]:
    """The test and the estimates under other models of the same respondents, such as with other stages."""
    return run_tasks(_refit_study, [(features, alpha, each) for each in studies], [1] * len(studies), n_jobs, None)


def _refit_study(features: Array, alpha: float, study: Study) -> Refit:
    return _summarise(features, alpha, *Hypotheses(study).models)


def _stand_in(full: Model, features: Array) -> tuple[Study, Array]:
    """The study to refit and its features: on fine bins, if it has very many distinct outcomes."""
    weights = full.study.sample.weights[0]
    binned, edges = with_bins(full, FINE_STEP) if len(weights) > _MANY_OUTCOMES else (full, None)
    if edges is None:
        return full.study, features
    return binned.study, np.add.reduceat(features * weights, edges, axis=1) / binned.study.sample.weights


def _directions(kind: str, sample: Sample) -> list[Direction]:
    """Every way in which this kind of departure could change the fit."""
    groups = [None, *range(sample.n_groups)]
    columns = range(len(sample.response_basis) - 1)
    if kind == REFUSAL:
        refusing = np.flatnonzero(sample.unseen[0, :, :, REACHED].any(axis=(1, 2))).tolist()
        groups = [None, *refusing] if refusing and sample.patterns is None else []
    if sample.n_groups == 1:
        groups = groups[:1]
    if kind == NEVER:
        return [Direction(kind, group) for group in groups]
    return [Direction(kind, group, column) for column in columns for group in groups]


def overturns(curve: dict[float, Refit], size: float, alpha: float) -> bool:
    """Whether a sound refit gives the opposite verdict to the plain test's."""
    result = curve[size].result
    return result.converged and (result.pvalue <= alpha) != (curve[0.0].result.pvalue <= alpha)


def _peaks(curve: dict[float, Refit], metric: Array) -> Iterator[float]:
    """Sizes at which the tilts come closest to zero.

    In a large survey the p-value can rise to 1 and fall again between two grid points.
    """
    for low, high in pairwise(sorted(curve)):
        start = curve[low].tilts
        change = curve[high].tilts - curve[low].tilts
        span = change @ metric @ change
        if span > 0:
            along = -(start @ metric @ change) / span
            if 0 < along < 1 and min(along, 1 - along) ** 2 * span > _WORTHWHILE_DIP:
                yield low + along * (high - low)


def _crossings(curve: dict[float, Refit], alpha: float) -> Iterator[float]:
    """Sizes that narrow down, on each side of zero, where the verdict first turns."""
    for side in (-1, 1):
        outward = sorted((size for size in curve if size * side >= 0), key=abs)
        turn = next((pair for pair in pairwise(outward) if overturns(curve, pair[1], alpha)), None)
        if turn is None or abs(turn[1] - turn[0]) < 1.5 * _RESOLUTION:
            continue
        # The root of -log p is nearly linear in the departure.
        near, far, target = np.sqrt(np.abs([*(curve[size].result.log10_pvalue for size in turn), np.log10(alpha)]))
        along = (target - near) / (far - near) if np.isfinite(near + far) and far != near else 0.5
        guess = (turn[0] + along * (turn[1] - turn[0])) / _RESOLUTION
        around = (np.floor(guess) * _RESOLUTION, (np.floor(guess) + 1) * _RESOLUTION)
        yield from (size for size in around if min(turn) < size < max(turn))


def _refit(
    study: Study,
    features: Array,
    alpha: float,
    departures: Sequence[tuple[Direction, float]],
) -> list[tuple[Direction, float, Refit]]:
    done = []
    for kind in (DRIFT, REFUSAL):
        if not (batch := [(direction, size) for direction, size in departures if direction.kind == kind]):
            continue
        offsets = np.stack([_offsets(study, direction, size) for direction, size in batch])
        fits = fit_both(study.sample, study.tolerances, offsets)
        for index, (direction, size) in enumerate(batch):
            at = slice(index, index + 1)
            models = (Model(study, fit[at], offsets[at]) for fit in fits)
            done.append((direction, size, _summarise(features, alpha, *models)))
    for direction, size in departures:
        if direction.kind == NEVER:
            reduced = _without_hard_core(study, direction.group, size)
            fits = fit_both(reduced.sample, study.tolerances)
            models = (Model(reduced, fit) for fit in fits)
            done.append((direction, size, _summarise(features, alpha, *models)))
    return done


def _offsets(study: Study, direction: Direction, size: float) -> Array:
    """(groups, trials, r): known slopes, in steps of `size` per SD of one column.

    A drift adds a step at each further stage. A refusal gives one step to each stage's refusal trial.
    """
    sample = study.sample
    moves = np.array([direction.group in (None, group) for group in range(sample.n_groups)])
    steps = np.arange(sample.n_stages) if direction.kind == DRIFT else np.repeat([0, 1], sample.n_stages)
    return moves[:, None, None] * steps[:, None] * size * study.scales.response.standardised[direction.column]


def _without_hard_core(study: Study, group: int | None, share: float) -> Study:
    """The unreached who would never answer, whatever their outcome, say nothing about it: set them aside."""
    sample = study.sample
    design = study.design
    kept = np.ones(sample.unseen.shape[1:])
    kept[slice(None) if group is None else group, :, UNREACHED] = 1 - share
    if design is not None:
        weights = design.weights.copy()
        weights[study.units.nonrespondents] *= kept.ravel()[study.units.unseen_cell]
        design = replace(design, weights=weights)
    return replace(study, sample=replace(sample, unseen=sample.unseen * kept), design=design)


def _summarise(features: Array, alpha: float, null: Model, full: Model) -> Refit:
    return _describe(homogeneity_test(null, full), full, features, alpha)


def _describe(result: LikelihoodRatioResult, full: Model, features: Array, alpha: float) -> Refit:
    tilts = full.fit.params[0, 1:, 1 : full.fit.layout.n_tilt].ravel()
    return Refit(result, full.masses @ features.T, tilts, ordering(full, result, features, alpha))
