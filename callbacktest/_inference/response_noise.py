"""The part of the variance that a finite population correction must leave: who responds is random even in a census.

With a sampling fraction f, the variance is (1 - f) times that of sampling with replacement, plus f times that of
response given the outcomes. The second is estimated by giving each row a *move*: a transfer of weight between the
dispositions that a unit like it could have had, which leaves the sample's outcomes as they are. Moves with random signs
have the variance of response. Linearisation squares their influence, and replicates add them to the counts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from callbacktest._core.probabilities import score_parts
from callbacktest._core.rates import REACHED, UNREACHED, share
from callbacktest._core.units import Units
from callbacktest._inference.model import Model
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Moves:
    """The transfer of weight between a unit's possible fates, for each row of `units` at a weight of 1."""

    units: Units
    #: (respondents, stages): the weight that each respondent adds to every stage, at its own outcome.
    stages: Array
    #: (respondents, then nonrespondents; kinds * stages): the weight added to each cell of the row's group and pattern.
    cells: Array
    #: The group * patterns + pattern of each of those rows.
    place: Array

    @staticmethod
    def of(model: Model) -> Moves:
        sample = model.study.sample
        units = model.study.units
        n_cells = 2 * sample.n_stages
        group, stage = np.divmod(units.cell.astype(np.intp), sample.n_stages)
        answering, failing = _fates(model, group)
        # A respondent stands for 1 / ρ units, whose variance ρ (1 - ρ) in answering or not so gives it 1 - ρ.
        missed = np.sqrt(share(failing.sum(axis=1), failing.sum(axis=1) + answering.sum(axis=1)))[:, None]
        stages = np.eye(sample.n_stages)[stage] - (1 - missed) * _shares(answering)
        # A nonrespondent could have fallen in another cell.
        place, cell = np.divmod(units.unseen_cell.astype(np.intp), n_cells)
        others = np.eye(n_cells)[cell] - _shares(sample.unseen.reshape(-1, n_cells))[place]
        pattern = 0 if sample.patterns is None else sample.pattern[units.point]
        cells = np.vstack([-missed * _shares(failing), others])
        return Moves(units, stages, cells, np.r_[group * units.n_patterns + pattern, place])

    def added(self, counts: Array, unseen: Array, sizes: Array) -> tuple[Array, Array]:
        """One survey's counts, as from `Units.tabulate`, after each row has made a move of the given size."""
        units = self.units
        n_groups, n_stages, n_support = self.units.shape
        own = sizes[np.r_[units.respondents, units.nonrespondents]]
        at = units.cell.astype(np.intp) // n_stages * n_support + units.point
        observed = [np.bincount(at, own[: len(at)] * move, n_groups * n_support) for move in self.stages.T]
        counts = counts[0] + np.reshape(observed, (n_stages, n_groups, n_support)).swapaxes(0, 1)
        # Moves may overdraw a stage or a cell of very few units, which then counts as empty.
        totals = counts.sum(axis=2)
        for group, stage in np.argwhere((totals <= 0) & (totals.max(axis=1, keepdims=True) > 0)):
            counts[group, totals[group].argmax()] += counts[group, stage]
            counts[group, stage] = 0
        cells = [np.bincount(self.place, own * move, n_groups * units.n_patterns) for move in self.cells.T]
        return counts[None], (unseen + np.transpose(cells).reshape(unseen.shape)).clip(0)


def moves_of(model: Model) -> Moves | None:
    """The model's moves. None unless the population is finite and somebody did not answer."""
    design = model.study.design
    return Moves.of(model) if design is not None and design.is_finite and model.study.sample.unseen.any() else None


def _shares(parts: Array) -> Array:
    return share(parts, parts.sum(axis=-1, keepdims=True))


@np.errstate(all="ignore")
def _fates(model: Model, group: Array) -> tuple[Array, Array]:
    """The chances that a unit like each respondent answers at each stage, and that it ends in each unseen cell."""
    sample = model.study.sample
    point = model.study.units.point
    n_stages = model.study.sample.n_stages
    answering = np.empty((len(group), n_stages))
    failing = np.empty((len(group), 2, n_stages))
    for pattern, (run, _, hazards) in enumerate(score_parts(sample, model.fit, model.drift)):
        rows = np.flatnonzero((point >= run.start) & (point < run.stop))
        own = group[rows]
        hazard = hazards[group[rows], :, point[rows] - run.start]
        rates = sample.rates.cell_rates[0, own, pattern]
        yields = sample.rates.yields[0, own, pattern]
        left = np.cumprod(1 - hazard[:, :n_stages], axis=1)
        reached = -np.diff(left, prepend=1) * (yields + rates[:, REACHED])
        refusing = hazard[:, n_stages:] if model.fit.layout.refusals else sample.rates.refusal_rates[0, own, pattern]
        answering[rows] = reached * (1 - refusing) * (sample.n_by_stage[0, own] > 0)
        failing[rows] = np.stack([reached * refusing, left * rates[:, UNREACHED]], axis=1)
        failing[rows] *= sample.unseen[0, own, pattern] > 0
    return answering, failing.reshape(len(group), -1)
