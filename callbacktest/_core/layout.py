"""Where each parameter sits, and the path through fieldwork that each unseen cell stands for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from callbacktest._core.rates import REACHED
from callbacktest._core.sample import Sample
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Layout:
    """One group's coefficients (tilt, intercepts, slopes), followed by a multiplier λ for each unseen cell.

    A unit passes through *trials*, each a logistic regression on the response basis: one for each
    stage, which it wins by being reached. With `refusals`, each stage has a second trial, which a
    unit reached at it wins by giving no answer. These have an intercept, and slopes only as offsets.

    With `late_slopes`, each stage from the third on has a further set of slopes, added to the common ones.

    Covariates add their slopes in the tilt and then in the stages after these coefficients, and give each pattern
    its own cells. Within one pattern they only shift intercepts, which leaves the `local` layout.
    """

    n_tilt: int
    n_stages: int
    n_basis: int
    #: The cells that hold somebody, each as kind * stages + stage.
    cells: tuple[int, ...]
    late_slopes: bool
    refusals: bool
    n_covariates: int = 0
    n_patterns: int = 1

    @staticmethod
    def of(sample: Sample, late_slopes: bool = False, refusals: bool = False) -> Layout:
        cells = tuple(np.flatnonzero(sample.unseen.any(axis=(0, 1, 2))).tolist()) or (2 * sample.n_stages - 1,)
        n_basis = len(sample.response_basis) - 1
        n_patterns, n_covariates = (1, 0) if sample.patterns is None else sample.patterns.design.shape
        return _shared(
            len(sample.tilt_basis), sample.n_stages, n_basis, cells, late_slopes, refusals, n_covariates, n_patterns
        )

    @cached_property
    def local(self) -> Layout:
        return replace(self, n_covariates=0, n_patterns=1) if self.n_covariates else self

    @cached_property
    def n_trials(self) -> int:
        return self.n_stages * (1 + self.refusals)

    @cached_property
    def slope_sets(self) -> Array:
        """(sets, trials): the trials that each set of slopes acts on."""
        each = np.eye(self.n_stages, self.n_trials)
        common = each.sum(axis=0, keepdims=True)
        return np.vstack([common, each[2:]]) if self.late_slopes else common

    @cached_property
    def size(self) -> int:
        """The number of coefficients. Derivatives and masks run over these alone."""
        return self.response.stop + 2 * self.n_covariates

    @cached_property
    def n_multipliers(self) -> int:
        return self.n_patterns * len(self.cells)

    @cached_property
    def tilt(self) -> slice:
        return slice(0, self.n_tilt)

    @cached_property
    def response(self) -> slice:
        return slice(self.n_tilt, self.n_tilt + self.n_trials + len(self.slope_sets) * self.n_basis)

    @cached_property
    def trial_intercepts(self) -> slice:
        return slice(self.n_tilt, self.n_tilt + self.n_trials)

    @cached_property
    def intercepts(self) -> slice:
        """The places of the stages' intercepts."""
        return slice(self.n_tilt, self.n_tilt + self.n_stages)

    @cached_property
    def slopes(self) -> slice:
        return slice(self.trial_intercepts.stop, self.trial_intercepts.stop + self.n_basis)

    @cached_property
    def late(self) -> slice:
        return slice(self.slopes.stop, self.response.stop)

    @cached_property
    def covariate_tilts(self) -> slice:
        return slice(self.response.stop, self.response.stop + self.n_covariates)

    @cached_property
    def covariate_slopes(self) -> slice:
        return slice(self.covariate_tilts.stop, self.size)

    @cached_property
    def theta(self) -> Array:
        """The positions of all coefficients of the density ratio."""
        return np.r_[self.tilt, self.covariate_tilts]

    @cached_property
    def phi(self) -> Array:
        """The positions of all coefficients of the response model."""
        return np.r_[self.response, self.covariate_slopes]

    @cached_property
    def shifts(self) -> Array:
        """(2, local size): what a pattern's covariates shift: the tilt's intercept, and those of the stages."""
        shifts = np.zeros((2, self.local.size))
        shifts[0, 0] = shifts[1, self.intercepts] = 1
        return shifts

    @cached_property
    def multipliers(self) -> slice:
        return slice(self.size, None)

    def in_cells(self, values: Array) -> Array:
        """(..., patterns * cells) from (..., patterns, kinds, stages)."""
        return values.reshape(*values.shape[:-2], -1).take(self.cells, axis=-1).reshape(*values.shape[:-3], -1)

    @cached_property
    def is_papers(self) -> bool:
        """Whether the one cell is the paper's: every trial was lost."""
        return self.cells == (2 * self.n_stages - 1,) and not self.refusals

    @cached_property
    def cells_by_stage(self) -> list[list[tuple[int, bool]]]:
        """The cells whose paths end at each stage: the position of each, and whether its units were reached."""
        ends = [divmod(cell, self.n_stages) for cell in self.cells]
        return [
            [(at, kind == REACHED) for at, (kind, last) in enumerate(ends) if last == stage]
            for stage in range(self.n_stages)
        ]

    @cached_property
    def won(self) -> Array:
        """(cells, trials): 1 for each trial that a cell's units won."""
        kind, stage = np.divmod(self.cells, self.n_stages)
        return np.tile(np.eye(self.n_stages)[stage] * (kind == REACHED)[:, None], 1 + self.refusals)

    @cached_property
    def faced(self) -> Array:
        """(cells, trials): 1 for each trial that a cell's units faced."""
        faced = self.won.copy()
        faced[:, : self.n_stages] = np.tri(self.n_stages)[np.mod(self.cells, self.n_stages)]
        return faced

    @cached_property
    def leads_to(self) -> Array:
        """(trials, trials): 1 where whoever faces the second trial has faced the first."""
        leads = np.eye(self.n_trials)
        leads[: self.n_stages] = np.tile(np.tri(self.n_stages).T, 1 + self.refusals)
        return leads

    @cached_property
    def to_trials(self) -> Array:
        """(trials * (1 + r), response coefficients): each trial's logistic coefficients."""
        trials = np.zeros((self.n_trials, 1 + self.n_basis, self.response.stop - self.n_tilt))
        trials[:, 0, : self.n_trials] = np.eye(self.n_trials)
        for trial, sets in enumerate(self.slope_sets.T):
            trials[trial, 1:, self.n_trials :] = np.kron(sets, np.eye(self.n_basis))
        return trials.reshape(-1, trials.shape[2])

    def trial_coefficients(self, params: Array, drift: Array | None = None) -> Array:
        """(..., trials, 1 + r): the intercept and slopes in force at each trial."""
        flat = params[..., self.response] @ self.to_trials.T
        coefficients = flat.reshape(*params.shape[:-1], self.n_trials, 1 + self.n_basis)
        if drift is not None:
            coefficients[..., 1:] += drift
        return coefficients


_shared = lru_cache(maxsize=64)(Layout)
