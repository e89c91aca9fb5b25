"""Replicate weights: both steps done again on each of Rao and Wu's resamples."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from callbacktest._inference.resampling import Resampling
from callbacktest._utils.memory import require_memory
from callbacktest._utils.parallel import run_seeded
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import MAX_REPLICATES, check_resamples
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.raking import Margins, rake

T = TypeVar("T")

_MAX_BATCH = 25
_BYTES_A_WEIGHT = 14
# Row weights held by one batch.
_BATCH_BUDGET = 2_000_000
# A batch gives up once this many replicates have failed for each that it needs, and this many more.
_FAILURES_EACH = 2
_SPARE_FAILURES = 10


def replicate_weights(calibration: Calibration, plan: Resampling) -> tuple[Array, int]:
    """The (rows, replicates) weights, and how many failed and were drawn again. Those that could not be had are NaN."""
    total = check_resamples(plan.n_resamples, most=MAX_REPLICATES)
    n_rows = calibration.units.n_rows
    require_memory(_BYTES_A_WEIGHT * total * n_rows, f"{total:,} replicates of {n_rows:,} units need", "Ask for fewer")
    parts = _in_batches(partial(_batch, calibration), calibration, plan)
    found = np.zeros((total, n_rows))
    n_failed = 0
    start = 0
    while parts:
        weights, failures = parts.pop(0)
        for row, each in zip(found[start:], weights, strict=False):
            row[calibration.rows] = each
        n_failed = n_failed + failures
        start = start + len(weights)
    return found.T, n_failed


def replicated(
    calibration: Calibration, plan: Resampling, statistic: Callable[[Array], T]
) -> tuple[list[T | None], int]:
    """The `statistic` under each replicate, or None where it could not be had; and how many were drawn again.

    Each replicate's weights are used where they are drawn, and not kept.
    """
    parts = _in_batches(partial(_applied, calibration, statistic), calibration, plan)
    return [each for values, _ in parts for each in values], sum(failures for _, failures in parts)


def _in_batches(task: Callable[[np.random.Generator, int], T], calibration: Calibration, plan: Resampling) -> list[T]:
    total = check_resamples(plan.n_resamples, most=MAX_REPLICATES)
    batch = int(np.clip(_BATCH_BUDGET // calibration.units.n_rows, 1, _MAX_BATCH))
    return run_seeded(task, total, batch, plan.random_state, plan.n_jobs, "replicates" if plan.verbose else None)


def _applied(
    calibration: Calibration, statistic: Callable[[Array], T], rng: np.random.Generator, size: int
) -> tuple[list[T | None], int]:
    weights, n_failed = _batch(calibration, rng, size)
    return [None if np.isnan(each[0]) else statistic(calibration.for_all_rows(each)) for each in weights], n_failed


def _batch(calibration: Calibration, rng: np.random.Generator, size: int) -> tuple[Array, int]:
    weights = _draw(calibration, rng, size)
    n_failed = 0
    while len(failed := np.flatnonzero(np.isnan(weights[:, 0]))):
        n_failed += len(failed)
        if n_failed > _FAILURES_EACH * size + _SPARE_FAILURES:
            break
        weights[failed] = _draw(calibration, rng, len(failed))
    return weights, n_failed


@np.errstate(all="ignore")
def _draw(calibration: Calibration, rng: np.random.Generator, size: int) -> Array:
    """(size, respondents): Rao and Wu's resamples, each adjusted and raked, with NaN for one that failed."""
    units = calibration.units
    design = calibration.units.design
    bases = np.array([units.replicate(rng) for _ in range(size)])
    moves = None
    if design is not None and design.is_finite:
        moves = bases * [design.response_signs(rng) for _ in range(size)]
    by_group = [bases.take(group.rows, axis=1) for group in calibration.groups]
    sizes = np.array([each.sum(axis=1) for each in by_group])
    totals = sizes * units.sizes.sum() / sizes.sum(axis=0) if units.counted == "all" else sizes
    if units.counted == "groups":
        totals = np.repeat(units.sizes[:, None], size, axis=1)
    frame_means = _frame_means(calibration, by_group, sizes)

    margins = []
    for at, (adjustment, columns, base) in enumerate(
        zip(calibration.adjustments, calibration.constraints, by_group, strict=True)
    ):
        moved = None if moves is None else moves.take(adjustment.group.rows, axis=1)
        own, factors = adjustment.replicate(base, moved, calibration.response_noise[at])
        weights = own * factors
        weights /= weights.sum(axis=1, keepdims=True)
        targets = frame_means[at] @ (columns.coding.T * columns.is_frame)[units.frame_columns]
        targets[:, 0] = 1
        guess = np.tile(calibration.multipliers[at], (size, 1))
        is_active = np.ones(targets.shape, dtype=bool)
        if units.bounds is not None:
            own /= own.sum(axis=1, keepdims=True)
        margins.append(Margins(weights, targets, is_active, totals[at] / totals.sum(axis=0), guess, own))
    raked = rake(calibration.constraints, margins, units.bounds)
    scales = np.where(raked.converged, totals, np.nan)
    for weights, scale in zip(raked.weights, scales, strict=True):
        weights *= scale[:, None]
    return np.hstack(raked.weights) if len(margins) > 1 else raked.weights[0]


def _frame_means(calibration: Calibration, bases: list[Array], sizes: Array) -> Array:
    """(groups, replicates, known columns): the frame's targets, under each group's (replicates, rows) base weights."""
    units = calibration.units
    if units.frame_columns == slice(0):
        return np.zeros((*sizes.shape, 0))
    sums = np.array([group.known.sums(base) for group, base in zip(calibration.groups, bases, strict=True)])
    if units.is_standardised:
        return np.broadcast_to(sums.sum(axis=0) / sizes.sum(axis=0)[:, None], sums.shape)
    return sums / sizes[..., None]
