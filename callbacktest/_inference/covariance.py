"""Covariance of the parameters: from the profile information, or by linearisation under a design."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from callbacktest._core.likelihood import evaluate
from callbacktest._core.patterns import gather_gradient
from callbacktest._core.probabilities import score_parts
from callbacktest._core.problem import Problem
from callbacktest._core.rates import share
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.model import Model
from callbacktest._inference.response_noise import Moves, moves_of
from callbacktest._utils.typing import Array


def covariance(model: Model) -> Array:
    """The covariance of the whitened parameters, design-based if the study has a design."""
    if (design := model.study.design) is not None:
        found = design.covariance(influence(model, design.weights, design.cluster))
        if (moves := moves_of(model)) is not None:
            each = influence(model, design.weights * np.sqrt(design.fractions), np.arange(len(design.cluster)), moves)
            found += each.T @ each
        return found
    # The profile likelihood treats group sizes as random, as logistic regression does in a
    # case-control study. That adds a known amount to the variance of the tilt intercepts alone.
    effects = _size_effects(model)
    return model.inverse_information - (effects.T * model.study.sample.n_units[0]) @ effects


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


def tilt_effects(full: Model, design: CodedDesign | None = None) -> Array:
    """Rao and Scott's generalised design effects for the test of homogeneity.

    They are under the model's own design, or under another `design` with the same weights and no finite population.
    """
    found = covariance(full) if design is None else design.covariance(influence(full, design.weights, design.cluster))
    return design_effects(
        tilt_contrast(full, 0, list(range(1, full.study.sample.n_groups))), full.inverse_information, found
    )


def slope_effect(model: Model) -> float:
    """The mean design effect of the slopes in r and q, which a choice of bases is about. NaN if there is none.

    It is against the spread of the units' own influences, and not the model's information, so that a wrong basis
    does not pass for a design effect.
    """
    assert model.study.design is not None
    design = model.study.design.with_replacement()
    layout = model.fit.layout
    is_slope = np.zeros(model.fit.free.shape[1:], dtype=bool)
    is_slope[:, 1 : layout.n_tilt] = is_slope[:, layout.slopes] = True
    each = influence(model, design.weights, np.arange(len(design.weights)))[:, (is_slope & model.fit.free[0]).ravel()]
    if not each.size:
        return np.nan
    simple = (each.T * share(np.array(1.0), design.weights)) @ each * (len(design.stratum) / (len(design.stratum) - 1))
    totals = np.transpose([np.bincount(design.cluster, column, len(design.stratum)) for column in each.T])
    return float(design_effects(np.eye(len(simple)), simple, design.covariance(totals)).mean())


def _size_effects(model: Model) -> Array:
    """(groups, parameters): how one more unit in a group moves log(N_g / N_baseline)."""
    n_groups, size = model.fit.free.shape[1:]
    tilted = model.fit.free[0, :, 0]
    effects = np.zeros((n_groups, n_groups, size))
    relative = np.eye(n_groups) - np.eye(n_groups)[:, :1]
    effects[:, :, 0] = relative / model.study.sample.n_units[0, :, None] * tilted
    return effects.reshape(n_groups, -1)


@np.errstate(all="ignore")
def influence(model: Model, weights: Array, cluster: Array, moves: Moves | None = None) -> Array:
    """(clusters, coefficients): the change in the estimate if each cluster's rows gain these weights, or move them."""
    sample = model.study.sample
    units = model.study.units
    layout = model.fit.layout
    n_groups = sample.n_groups
    n_clusters = cluster.max() + 1
    n_seen = len(units.respondents)
    point = evaluate(Problem.of(sample, layout, model.fit.free, model.drift), model.fit.params, np.array([np.inf]))
    follow = point.follow.reshape(layout.n_patterns, *point.follow.shape[-2:])[..., 1:]
    unseen_group, unseen_pattern, cell = np.unravel_index(
        units.unseen_cell, (n_groups, layout.n_patterns, 2 * sample.n_stages)
    )
    rows = np.r_[units.respondents, units.nonrespondents]
    group, stage = np.divmod(units.cell, sample.n_stages)
    group = np.r_[group, unseen_group].astype(np.intp)
    scores = np.zeros((n_clusters, n_groups * layout.size))
    for pattern, (run, log_denominator, hazards) in enumerate(score_parts(sample, model.fit, model.drift)):
        observed = np.flatnonzero((units.point >= run.start) & (units.point < run.stop))
        unseen = np.flatnonzero((unseen_pattern == pattern) & np.isin(cell, layout.cells))
        here = np.r_[observed, n_seen + unseen]
        at = units.point[observed] - run.start
        present, cluster_of = np.unique(cluster[rows[here]], return_inverse=True)
        totals = partial(_totals, len(present), weights[rows[here]], cluster_of)
        first = slice(len(observed))
        multiplier = group[here] * len(layout.cells)

        # A respondent adds its own terms less ∇ log D, and a nonrespondent adds 1 to its multiplier's score.
        # What falls on the multipliers is passed on to the coefficients through `follow`.
        split = follow.shape[2]
        profiled = log_denominator[:, :split] - log_denominator[:, split:] @ follow[pattern]
        won = np.eye(sample.n_stages)[stage[observed]] if moves is None else moves.stages[observed]
        own = _own_scores(model, observed, won, hazards[:, :, at])
        local = totals(first, np.arange(len(observed)), own, group[observed], n_groups)
        local -= totals(first, at, profiled, times=won.sum(axis=1))
        if moves is None:
            multiplier = multiplier[len(observed) :] + np.searchsorted(layout.cells, cell[unseen])
            local -= totals(slice(len(observed), None), multiplier, follow[pattern])
        else:
            for place, each in enumerate(layout.cells):
                local -= totals(slice(None), multiplier + place, follow[pattern], times=moves.cells[here, each])
        scores[present] += (
            local
            if sample.patterns is None
            else gather_gradient(layout, sample.patterns.design[[pattern]], local[:, None])
        )

    changes = scores @ model.inverse_information
    if moves is None:  # A move keeps its group's size.
        changes -= _totals(n_clusters, weights[rows], cluster[rows], slice(None), group, _size_effects(model))
    return changes


def _totals(
    n_clusters: int,
    weights: Array,
    cluster: Array,
    rows: slice,
    source: Array,
    values: Array,
    slot: Array | int = 0,
    n_slots: int = 1,
    times: Array | float = 1.0,
) -> Array:
    """The weighted sums of ``times * values[source]`` over some rows, by cluster and slot."""
    adder = sparse.csr_array(
        (weights[rows] * times, (cluster[rows] * n_slots + slot, source)), (n_clusters * n_slots, len(values))
    )
    return (adder @ values).reshape(n_clusters, -1)


def _own_scores(model: Model, observed: Array, won: Array, hazards: Array) -> Array:
    """(respondents, local size): the gradient of log ρ + log e, for a weight of `won` at each stage.

    `hazards` is (groups, trials, these respondents).
    """
    sample = model.study.sample
    units = model.study.units
    layout = model.fit.layout.local
    group = units.cell[observed] // sample.n_stages
    point = units.point[observed]
    faced = won @ np.tri(sample.n_stages)
    if layout.refusals:
        won, faced = np.hstack([won, np.zeros_like(won)]), np.hstack([faced, won])
    is_free = model.fit.free[0, group, layout.trial_intercepts]
    residual = (won - hazards[group, :, np.arange(len(observed))] * faced) * is_free
    slopes = (residual @ layout.slope_sets.T)[..., None] * sample.response_basis[1:].T[point, None]
    slopes = slopes.reshape(len(observed), len(layout.slope_sets) * layout.n_basis)
    return np.hstack([sample.tilt_basis.T[point] * faced[:, :1], residual, slopes])
