"""The adjustment for nonresponse that comes before raking, under each assumption about nonrespondents.

It gives each respondent a factor for its base weight. It also says how that factor follows the base weights of
all the group's rows: to first order for linearised errors, and in full for replicates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from callbacktest._core.fitting import Fits, Tolerances, fit_from, fit_one
from callbacktest._core.probabilities import answer_log_probabilities, stage_log_probabilities
from callbacktest._core.rates import REACHED, FieldworkRates, last_stages, share
from callbacktest._core.sample import Sample, accumulate
from callbacktest._core.units import Units, find_support
from callbacktest._core.whitening import whiten
from callbacktest._inference.covariance import influence
from callbacktest._inference.model import Model, Scales, Study
from callbacktest._inference.resampling import summarise_usable
from callbacktest._inference.response_noise import Moves
from callbacktest._utils.typing import Array
from callbacktest._weighting.sampled import ANSWERED, Group

_SPANNED = 1e-8


@dataclass(frozen=True)
class Dependence:
    """How something of each respondent, such as its log factor, depends on the rows through a few fitted quantities."""

    #: (quantities, respondents): its slope in each quantity.
    slopes: Array
    #: (quantities, rows): each row's influence on each quantity.
    influence: Array


@dataclass(frozen=True)
class Adjustment:
    """A factor for each respondent's base weight. In this class all are 1, as under "ignorable"."""

    group: Group

    @property
    def converged(self) -> bool:
        return True

    @property
    def n_parameters(self) -> int:
        """The number of parameters fitted to the respondents, beyond the sum of their weights."""
        return 0

    @cached_property
    def factors(self) -> Array:
        return np.ones(len(self.group.respondents))

    @cached_property
    def on_base_weights(self) -> Dependence:
        """How the factors follow each row's log base weight."""
        return Dependence(np.zeros((0, len(self.group.respondents))), np.zeros((0, len(self.group.rows))))

    def on_moves(self, noise: Array) -> tuple[Array, Dependence]:
        """Each respondent's own move, and how the factors follow each row's move, for the variance of response.

        A move is a transfer of base weight between the fates that a unit could have had, as in `response_noise`.
        `noise` is √(1 − ρ) for each respondent, where ρ is its chance of answering.
        """
        return noise, self.on_base_weights

    def replicate(self, base: Array, moves: Array | None, noise: Array) -> tuple[Array, Array]:
        """The respondents' base weights and their factors, from (replicates, rows) base weights and sizes of moves."""
        own = base.take(self.group.respondents, axis=1)
        if moves is not None:
            own = own + moves.take(self.group.respondents, axis=1) * noise
        return own, np.ones((len(base), 1))


def _slopes(function: Callable[[Array], Array], totals: Array) -> Array:
    """(stages, dispositions): the derivatives of a function of (kinds, stages) totals, by the complex-step method."""
    step = 1e-20 * totals.sum()
    steps = np.eye(totals.size + 1, totals.size).reshape(-1, *totals.shape) * (totals > 0)
    return function(totals + 1j * step * steps).imag.T / step


def stage_factors(totals: Array) -> Array:
    """From (..., kinds, stages) base weights: what a respondent of each stage stands for under "last", up to a scale.

    A stage holds the share of the group that it would reach under full effort, and the last holds all that is left.
    The refusers of a stage with no respondent are handed on, as those given up on are.
    """
    answered = totals[..., ANSWERED, :]
    had = totals.sum(axis=-2)[..., ::-1].cumsum(axis=-1)[..., ::-1]
    found = (answered + totals[..., REACHED, :]) * (answered.real > 0)
    hazards = np.where(np.arange(totals.shape[-1]) == last_stages(answered.real)[..., None], 1, share(found, had))
    left = np.cumprod(np.concatenate([np.ones_like(had[..., :1]), 1 - hazards[..., :-1]], axis=-1), axis=-1)
    return share(had[..., :1] * left * hazards, answered)


class LastStageLoad(NamedTuple):
    """What the respondents of a group's last stage stand for under "last"."""

    n_respondents: float
    #: Their factor over the group's average, and their share of its weight.
    load: float
    share: float

    @staticmethod
    def of(totals: Array, headcounts: Array) -> LastStageLoad:
        """The load, from (kinds, stages) base weights and the number of respondents in each stage."""
        answered = totals[ANSWERED]
        factors = stage_factors(totals)
        last = last_stages(totals[ANSWERED])
        load = factors[last] * answered.sum() / (answered @ factors)
        return LastStageLoad(float(headcounts[last]), load, load * answered[last] / answered.sum())


class LastStage(Adjustment):
    """Nonrespondents hand their weight to the respondents of their own stage, or of the later ones."""

    @property
    def n_parameters(self) -> int:
        return int(np.count_nonzero(self._totals[ANSWERED])) - 1

    @cached_property
    def _totals(self) -> Array:
        return self.group.tabulate(self.group.base)

    @cached_property
    def factors(self) -> Array:
        return stage_factors(self._totals)[self.group.stage]

    @cached_property
    def _in_stage(self) -> Array:
        return np.eye(self.group.n_stages).take(self.group.stage, axis=1).T

    @cached_property
    def on_base_weights(self) -> Dependence:
        slopes = share(_slopes(stage_factors, self._totals), stage_factors(self._totals)[:, None])
        return Dependence(self._in_stage.T, slopes.take(self.group.disposition, axis=1) * self.group.base)

    def on_moves(self, noise: Array) -> tuple[Array, Dependence]:
        # A move leaves the stage's whole weight as it is.
        group = self.group
        influence = np.zeros((self.group.n_stages, len(self.group.rows)))
        influence[group.stage, group.respondents] = (
            -group.base[group.respondents] * noise / self._totals[ANSWERED, group.stage]
        )
        return noise, Dependence(self._in_stage.T, influence)

    def replicate(self, base: Array, moves: Array | None, noise: Array) -> tuple[Array, Array]:
        own = super().replicate(base, moves, noise)[0]
        totals = self.group.tabulate(base)
        if moves is not None:
            moved = own @ self._in_stage
            totals[:, REACHED] += totals[:, ANSWERED] - moved
            totals[:, ANSWERED] = moved
        return own, stage_factors(totals).take(self.group.stage, axis=1)


@dataclass(frozen=True)
class Trend(Adjustment):
    """One over the chance of answering, from the paper's model fitted to this group alone."""

    model: Model

    @staticmethod
    def fit(group: Group, features: Array) -> Trend:
        """Fit the callback model of equation 1 to one group, with the (columns, respondents) `features` as r."""
        support, order, point = find_support(features)
        unseen = np.flatnonzero(group.disposition < ANSWERED * group.n_stages)
        shape = (1, group.n_stages, support.shape[1])
        units = Units(group.respondents[order], group.stage[order], point, unseen, group.disposition[unseen], shape)
        weights = group.base / group.base.mean()
        counts, missing = units.tabulate(weights)
        basis, whitening = whiten(support, counts[0, 0].sum(axis=0), _SPANNED)
        # With one group q plays no part, but the likelihood expects a column of it.
        sample = Sample(support, basis, basis[:2], accumulate(counts), missing)
        study = Study(sample, Scales(whitening, whitening), units, weights, None, Tolerances())
        return Trend(group, Model(study, fit_one(sample, study.tolerances, homogeneous=True)))

    @property
    def converged(self) -> bool:
        return self.model.converged

    @property
    def n_parameters(self) -> int:
        return int(self.model.fit.free.sum()) - 1

    @cached_property
    def _point(self) -> Array:
        """The support point of each respondent, in the group's own order."""
        units = self.model.study.units
        return units.point[np.argsort(units.respondents)]

    def _factors(self, sample: Sample, fits: Fits) -> Array:
        logs = answer_log_probabilities(sample, fits, sample.response_basis, sample.pattern)
        return share(np.ones(1), np.exp(logs[:, 0]).sum(axis=1)).take(self._point, axis=1)

    @cached_property
    def factors(self) -> Array:
        return self._factors(self.model.study.sample, self.model.fit)[0]

    @cached_property
    def _log_slopes(self) -> tuple[Array, Array]:
        """The log factors' slopes in the coefficients and the stages' yields; and the yields' in the base weights."""
        sample = self.model.study.sample
        layout = self.model.fit.layout
        basis = sample.response_basis[:, self._point]
        chances = np.exp(stage_log_probabilities(sample, self.model.fit, basis, sample.pattern)[0, 0])
        reaching = chances[:-1]
        hazards = share(chances, chances[::-1].cumsum(axis=0)[::-1])[:-1]
        answering = sample.rates.yields[0, 0, 0, :, None] * reaching
        in_logits = (hazards * answering[::-1].cumsum(axis=0)[::-1] - answering) * self.factors
        in_model = np.zeros((layout.size, len(self._point)))
        in_model[layout.intercepts] = in_logits
        in_model[layout.slopes] = in_logits.sum(axis=0) * basis[1:]
        totals = self.group.tabulate(self.group.base)
        in_yields = _slopes(lambda each: FieldworkRates(each[..., ANSWERED, :], each[..., :ANSWERED, :]).yields, totals)
        return np.vstack([in_model, -reaching * self.factors]), in_yields

    def _influence(self, moves: Moves | None) -> Array:
        return influence(self.model, self.group.base / self.group.base.mean(), np.arange(len(self.group.rows)), moves)

    @cached_property
    def _moves(self) -> Moves:
        return Moves.of(self.model)

    @cached_property
    def _noise(self) -> Array:
        return self._moves.stages.sum(axis=1)[np.argsort(self._moves.units.respondents)]

    @cached_property
    def on_base_weights(self) -> Dependence:
        slopes, in_yields = self._log_slopes
        on_yields = in_yields.take(self.group.disposition, axis=1) * self.group.base
        return Dependence(slopes, np.vstack([self._influence(None).T, on_yields]))

    @cached_property
    def _on_moves(self) -> Dependence:
        slopes, in_yields = self._log_slopes
        moves = self._moves
        rows = np.r_[moves.units.respondents, moves.units.nonrespondents]
        split = moves.cells.shape[1]
        moved = in_yields[:, :split] @ moves.cells.T
        on_yields = np.zeros((len(in_yields), len(self.group.rows)))
        moved[:, : len(moves.stages)] += in_yields[:, split:-1] @ moves.stages.T
        on_yields[:, rows] = moved * self.group.base[rows]
        return Dependence(slopes, np.vstack([self._influence(moves).T, on_yields]))

    def on_moves(self, noise: Array) -> tuple[Array, Dependence]:
        return self._noise, self._on_moves

    def replicate(self, base: Array, moves: Array | None, noise: Array) -> tuple[Array, Array]:
        study = self.model.study
        scale = self.group.base.mean()
        counts = [study.units.tabulate(each / scale) for each in base]
        if moves is not None:
            counts = [self._moves.added(*each, size / scale) for each, size in zip(counts, moves, strict=True)]
        drawn = study.sample.with_counts(*map(np.concatenate, zip(*counts, strict=True)))
        own = super().replicate(base, moves, noise if moves is None else self._noise)[0]
        return own, summarise_usable(drawn, self._refit)

    def _refit(self, drawn: Sample) -> Array:
        fits = fit_from(drawn, self.model.fit, self.model.study.tolerances)
        return np.where(fits.at_supremum[:, None], self._factors(drawn, fits), np.nan)
