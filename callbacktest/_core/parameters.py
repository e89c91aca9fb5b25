"""Which parameters are held fixed, and where a fit starts."""

from __future__ import annotations

import numpy as np

from callbacktest._core.layout import Layout
from callbacktest._core.sample import Sample
from callbacktest._utils.typing import Array

#: The size of an intercept that stands for infinity, in a trial that nobody or everybody won.
#: A finite value keeps NaN out of matrix products.
_CLOSED = 1e9


def win_rates(sample: Sample, layout: Layout) -> Array:
    """(surveys, groups, trials): the observed share who won each trial."""
    return (
        np.concatenate([sample.hazards, sample.rates.refusal_rates[:, :, 0]], axis=2)
        if layout.refusals
        else sample.hazards
    )


def free_parameters(sample: Sample, layout: Layout, tilted: Array) -> Array:
    """(surveys, groups, size): the coefficients that the optimiser may move.

    `tilted` marks the groups whose distribution may differ from the rest. Every hypothesis
    is such a mask: none for homogeneity, all but one for the full model, and all but two
    for the hypothesis that those two are alike.
    """
    rates = win_rates(sample, layout)
    free = np.zeros((*rates.shape[:2], layout.size), dtype=bool)
    free[..., layout.tilt] = tilted[..., None]
    free[..., layout.trial_intercepts] = (rates > 0) & (rates < 1)
    free[..., layout.slopes] = sample.is_open.any(axis=2, keepdims=True) & (not sample.ignorable)
    if layout.n_covariates:
        # Groups may always differ in their covariates, from the first whose outcome is not tilted.
        is_other = np.arange(sample.n_groups) != tilted.argmin(axis=-1, keepdims=True)
        free[..., 0] = is_other
        free[..., layout.covariate_tilts] = is_other[..., None]
        free[..., layout.covariate_slopes] = sample.is_open.any(axis=2, keepdims=True)
    return free


def ignorable_start(sample: Sample, layout: Layout) -> Array:
    """(surveys, groups, size + multipliers): the maximum when groups are alike and response ignores the outcome."""
    rates = win_rates(sample, layout)
    params = np.zeros((*rates.shape[:2], layout.size + layout.n_multipliers))
    with np.errstate(divide="ignore"):
        params[..., layout.trial_intercepts] = np.log(rates / (1 - rates)).clip(-_CLOSED, _CLOSED)
    # λ = M / Σ p e a, where the chances a are now the observed shares.
    multipliers = sample.n_units[..., None] * layout.in_cells(sample.rates.cell_rates * (sample.unseen > 0))
    if layout.refusals:
        refusing = rates[..., layout.n_stages :] + (rates[..., layout.n_stages :] == 0)
        multipliers /= np.exp(np.log(refusing) @ layout.won[:, : layout.n_stages].T)
    params[..., layout.multipliers] = multipliers
    return params
