"""From the arguments of ``fit`` to a study that the core can fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from callbacktest._core.fitting import Limits
from callbacktest._core.sample import Sample, accumulate
from callbacktest._core.units import Units, find_support
from callbacktest._data.bases import Support, describe, fit_basis, flatten, no_basis
from callbacktest._data.labels import Labels
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.target import Target, check_target
from callbacktest._data.weights import count_unworked, row_weights, worked_design
from callbacktest._inference.model import Scales, Study
from callbacktest._utils.messages import held_warnings, warn
from callbacktest._utils.typing import Array

MAX_PARAMETERS = 3_000
MAX_CELLS = 500_000_000


def prepare(
    estimator: Any,
    outcomes: Outcomes,
    y: Any,
    sample_weight: Any,
    design: object,
    limits: Limits,
    em_limits: Limits | None,
) -> tuple[Study, Labels]:
    """Validate the data, collapse them to their support, and fit the estimator's bases."""
    with held_warnings() as doubts:
        weights, clusters = row_weights(sample_weight, design, len(outcomes.is_missing))
        target = check_target(outcomes, y, weights, estimator.attempt_bins)
        n_unworked = count_unworked(target, weights if clusters is None else None)
        if clusters is not None:
            clusters = worked_design(target, clusters)
            weights = clusters.weights
    for doubt in doubts:
        warn(doubt)
    values, units = _locate(outcomes, target)
    counts, unseen = units.tabulate(weights)
    at_risk = accumulate(counts)
    totals = at_risk[0, :, 0].sum(axis=0)
    people = totals if clusters is None else np.bincount(units.point)
    support = Support(values, totals, people, outcomes, units.respondents, units.point)

    feature_names = getattr(estimator, "feature_names_in_", None)
    frame_columns = None if feature_names is None else outcomes.names
    r_parts, q_parts = flatten(estimator.r_basis, "r_basis"), flatten(estimator.q_basis, "q_basis")
    q_basis, tilt_basis = fit_basis(estimator.q_basis, "q_basis", support, frame_columns)
    if target.stages is None:
        r_basis, response_basis = no_basis(support)
    elif r_parts == q_parts:
        r_basis, response_basis = q_basis, tilt_basis
    else:
        r_basis, response_basis = fit_basis(estimator.r_basis, "r_basis", support, frame_columns)

    n_groups, n_stages, _ = units.shape
    n_parameters = n_groups * (len(tilt_basis) + n_stages + len(response_basis))
    if n_parameters > MAX_PARAMETERS:
        raise ValueError(
            f"{n_groups} groups, {n_stages} stages and the bases {describe(estimator.r_basis)} and "
            f"{describe(estimator.q_basis)} make {n_parameters:,} parameters, and the limit is {MAX_PARAMETERS:,}. "
            "Merge attempts with attempt_bins, or use fewer groups or basis columns."
        )
    sample = Sample(values, response_basis, tilt_basis, at_risk, unseen)
    study = Study(sample, Scales(r_basis.whitening, q_basis.whitening), units, weights, clusters, limits, em_limits)
    labels = Labels(
        outcomes=outcomes.names,
        feature_names=feature_names,
        group_name=target.group_name,
        groups=target.groups,
        stages=target.stages,
        has_reached=target.has_reached,
        n_unworked=n_unworked,
        r_basis=r_basis,
        q_basis=q_basis,
        doubts=list(map(str, doubts)),
    )
    return study, labels


def _locate(outcomes: Outcomes, target: Target) -> tuple[Array, Units]:
    values, order, point = find_support(outcomes.values.take(target.respondents, axis=1))
    stages = target.stages
    shape = (len(target.groups), 1 if stages is None else len(stages.keys), values.shape[1])
    if shape[0] * shape[1] * shape[2] > MAX_CELLS:
        raise ValueError(
            f"{shape[0]} groups, {shape[1]} stages and {shape[2]:,} distinct outcomes make more than the limit of "
            f"{MAX_CELLS:,} cells. Merge attempts with attempt_bins, or round the outcome."
        )
    rows = target.respondents.take(order)
    cell = (target.group.take(target.respondents) * shape[1] + target.stage).take(order)
    unseen_cell = target.group.take(target.nonrespondents) * (2 * shape[1]) + target.cell
    return values, Units(rows, cell, point, target.nonrespondents, unseen_cell, shape)
