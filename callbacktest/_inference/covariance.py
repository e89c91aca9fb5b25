"""Covariance of the parameters: from the profile information, or by linearisation under a design."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from callbacktest._core.likelihood import evaluate
from callbacktest._core.probabilities import score_parts
from callbacktest._core.problem import Problem
from callbacktest._inference.clusters import Clusters
from callbacktest._inference.model import Model
from callbacktest._utils.typing import Array


def covariance(model: Model) -> Array:
    """The covariance of the whitened parameters, design-based if the study has a design."""
    if model.study.design is not None:
        return model.study.design.covariance(_cluster_influence(model, model.study.design))
    # The profile likelihood treats group sizes as random, as logistic regression does in a
    # case-control study. That adds a known amount to the variance of the tilt intercepts alone.
    shift = _size_effects(model)
    return model.inverse_information - (shift.T * model.study.sample.n_units[0]) @ shift


def group_covariances(model: Model) -> Array:
    """(groups, size, size): the covariance of each group's own parameters."""
    n_groups, size = model.fit.free.shape[1:]
    return np.einsum("gigj->gij", covariance(model).reshape(n_groups, size, n_groups, size))


def standard_errors(model: Model) -> Array:
    """(groups, θ α β) on the user's scale; NaN for a parameter that is fixed."""
    own = group_covariances(model)
    factor = model.study.scales.matrix(model.fit.layout)
    variance = np.einsum("ia,gij,ja->ga", factor, own, factor)
    return np.where(model.fit.free[0], np.sqrt(variance.clip(0)), np.nan)


def tilt_contrast(model: Model, first: int, others: list[int]) -> Array:
    """Rows that take the parameters to the differences in tilt slopes between groups."""
    n_groups, size = model.fit.free.shape[1:]
    between = np.eye(n_groups)[others] - np.eye(n_groups)[first]
    return np.kron(between, np.eye(size)[1 : model.fit.layout.n_tilt])


def design_effects(contrast: Array, naive: Array, design_based: Array) -> Array:
    """Rao and Scott's generalised design effects for the hypothesis that `contrast` is zero."""
    try:
        return eigh(contrast @ design_based @ contrast.T, contrast @ naive @ contrast.T, eigvals_only=True)
    except (ValueError, np.linalg.LinAlgError):
        return np.full(len(contrast), np.nan)


def _size_effects(model: Model) -> Array:
    """(groups, parameters): how one more unit in a group moves log(N_g / N_baseline)."""
    n_groups, size = model.fit.free.shape[1:]
    tilted = model.fit.free[0, :, 0]
    effects = np.zeros((n_groups, n_groups, size))
    relative = np.eye(n_groups) - np.eye(n_groups)[:, :1]
    effects[:, :, 0] = relative / model.study.sample.n_units[0, :, None] * tilted
    return effects.reshape(n_groups, -1)


@np.errstate(all="ignore")
def _cluster_influence(model: Model, design: Clusters) -> Array:
    """(clusters, parameters): the derivative of the estimate in each cluster's weights."""
    sample, units, layout = model.study.sample, model.study.units, model.fit.layout
    params, n_groups, n_clusters = model.fit.params, sample.n_groups, len(design.stratum)
    problem = Problem.of(sample, layout, model.fit.free, model.drift)
    log_denominator, hazards = score_parts(problem, params)

    def totals(rows: Array, slot: Array | int, n_slots: int, source: Array, values: Array) -> Array:
        """Weighted sums of ``values[source]`` by cluster and slot."""
        where = design.cluster[rows] * n_slots + slot
        adder = sparse.csr_array((design.weights[rows], (where, source)), (n_clusters * n_slots, len(values)))
        return (adder @ values).reshape(n_clusters, -1)

    group, stage = np.divmod(units.cell, sample.n_stages)
    won, faced = np.eye(sample.n_stages)[stage], np.tri(sample.n_stages)[stage]
    if layout.refusals:
        won, faced = np.hstack([won, np.zeros_like(won)]), np.hstack([faced, won])
    residual = (won - hazards[group, :, units.point] * faced) * model.fit.free[0, group, layout.trial_intercepts]
    own = np.zeros((len(group), layout.size))
    own[:, layout.tilt] = sample.tilt_basis.T[units.point]
    own[:, layout.trial_intercepts] = residual
    slope_residual = (residual @ layout.slope_sets.T)[..., None]
    own[:, layout.slopes.start :] = (slope_residual * sample.response_basis[1:].T[units.point, None]).reshape(
        len(own), -1
    )

    seen = totals(units.respondents, group, n_groups, np.zeros_like(group), np.ones((1, 1)))
    cell, n_cells = units.unseen_cell, n_groups * 2 * sample.n_stages
    unseen = totals(units.nonrespondents, cell, n_cells, np.zeros_like(cell), np.ones((1, 1)))
    unseen = layout.in_cells(unseen.reshape(n_clusters, n_groups, 2, -1))
    own_scores = totals(units.respondents, group, n_groups, np.arange(len(group)), own)
    scores = np.hstack([own_scores, unseen.reshape(n_clusters, -1)]) - totals(
        units.respondents, 0, 1, units.point, log_denominator
    )

    follow = evaluate(problem, params, np.array([np.inf])).follow[0, :, 1:]
    profile_scores = scores[:, : follow.shape[1]] - scores[:, follow.shape[1] :] @ follow
    return profile_scores @ model.inverse_information - (seen + unseen.sum(axis=2)) @ _size_effects(model)
