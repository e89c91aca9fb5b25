"""Where each parameter sits, which are held fixed, and where a fit starts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from callbacktest._core.sample import Sample
from callbacktest._utils.typing import Array

#: The intercept that stands for a stage whose hazard is exactly 0 or 1. Such a stage adds
#: nothing to the likelihood, and a finite value keeps NaN out of matrix products.
CLOSED = -1e9


@dataclass(frozen=True)
class Layout:
    """One group's parameters: tilt, stage intercepts, slopes, and last the multiplier λ.

    With `late_slopes`, each stage from the third on has a further set of slopes, added to
    the common ones.
    """

    n_tilt: int
    n_stages: int
    n_basis: int
    late_slopes: bool

    @staticmethod
    def of(sample: Sample, late_slopes: bool = False) -> Layout:
        return _shared(len(sample.tilt_basis), sample.n_stages, len(sample.response_basis) - 1, late_slopes)

    @cached_property
    def slope_sets(self) -> Array:
        """(sets, stages): the stages that each set of slopes acts on."""
        common = np.ones((1, self.n_stages))
        return np.vstack([common, np.eye(self.n_stages)[2:]]) if self.late_slopes else common

    @cached_property
    def size(self) -> int:
        return self.n_tilt + self.n_stages + len(self.slope_sets) * self.n_basis + 1

    @cached_property
    def tilt(self) -> slice:
        return slice(0, self.n_tilt)

    @cached_property
    def response(self) -> slice:
        return slice(self.n_tilt, self.size - 1)

    @cached_property
    def intercepts(self) -> slice:
        return slice(self.n_tilt, self.n_tilt + self.n_stages)

    @cached_property
    def slopes(self) -> slice:
        return slice(self.intercepts.stop, self.intercepts.stop + self.n_basis)

    @cached_property
    def late(self) -> slice:
        return slice(self.slopes.stop, self.size - 1)

    @cached_property
    def to_stages(self) -> Array:
        """(stages * (1 + r), response parameters): each stage's logistic coefficients."""
        stages = np.zeros((self.n_stages, 1 + self.n_basis, self.size - 1 - self.n_tilt))
        stages[:, 0, : self.n_stages] = np.eye(self.n_stages)
        for stage, sets in enumerate(self.slope_sets.T):
            stages[stage, 1:, self.n_stages :] = np.kron(sets, np.eye(self.n_basis))
        return stages.reshape(-1, stages.shape[2])

    def stage_coefficients(self, params: Array, drift: Array | None = None) -> Array:
        """(..., stages, 1 + r): the intercept and slopes in force at each stage."""
        flat = params[..., self.response] @ self.to_stages.T
        coefficients = flat.reshape(*params.shape[:-1], self.n_stages, 1 + self.n_basis)
        if drift is not None:
            coefficients[..., 1:] += drift
        return coefficients


_shared = lru_cache(maxsize=64)(Layout)


def observed_hazards(sample: Sample) -> Array:
    """(surveys, groups, stages): the share of those still unreached who answered at each stage."""
    counts = sample.n_by_stage
    remaining = counts[..., ::-1].cumsum(axis=2)[..., ::-1] + sample.n_nonrespondents[..., None]
    return np.divide(counts, remaining, out=np.zeros_like(counts), where=counts > 0)


def open_stages(sample: Sample) -> Array:
    """(surveys, groups, stages): where the hazard lies strictly between 0 and 1."""
    hazards = observed_hazards(sample)
    return (hazards > 0) & (hazards < 1)


def free_parameters(sample: Sample, layout: Layout, tilted: Array) -> Array:
    """(surveys, groups, size): what the optimiser may move.

    `tilted` marks the groups whose distribution may differ from the rest. Every hypothesis
    is such a mask: none for homogeneity, all but one for the full model, and all but two
    for the hypothesis that those two are alike.
    """
    is_open = open_stages(sample)
    free = np.zeros((*is_open.shape[:2], layout.size), dtype=bool)
    free[..., layout.tilt] = tilted[..., None]
    free[..., layout.intercepts] = is_open
    free[..., layout.slopes] = is_open.any(axis=2, keepdims=True)
    return free


def ignorable_start(sample: Sample, layout: Layout) -> Array:
    """(surveys, groups, size): the maximum when groups are alike and response ignores the outcome."""
    hazards = observed_hazards(sample)
    is_open = (hazards > 0) & (hazards < 1)
    hazards[~is_open] = 0.5
    params = np.zeros((*hazards.shape[:2], layout.size))
    params[..., layout.intercepts] = np.where(is_open, np.log(hazards / (1 - hazards)), CLOSED)
    params[..., -1] = sample.n_units * (sample.n_nonrespondents > 0)
    return params
