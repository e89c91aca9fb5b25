"""The observed shares of fieldwork: who was reached, who then answered, and where effort ended."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from callbacktest._utils.typing import Array

#: The two kinds of cell whose outcomes are unseen: first reached at a stage but with no answer,
#: and still unreached when effort ended after a stage.
REACHED = 0
UNREACHED = 1


def share(part: Array, whole: Array) -> Array:
    """`part` over `whole`, with 0 for nothing out of nothing."""
    return part / (whole + (whole == 0))


def last_stages(answered: Array) -> Array:
    """From (..., stages) respondents: the last stage at which any answered."""
    return answered.shape[-1] - 1 - (answered[..., ::-1] > 0).argmax(axis=-1)


def cells_under_last(answered: Array) -> Array:
    """(..., kinds * stages): where each cell's units count, if the unreached are like the group's own last stage.

    That stage then reaches all who have it, so of those it left unreached it is enough to say that the one before
    missed them. Nobody answered after it, so units of any later stage count in it too.
    """
    n_stages = answered.shape[-1]
    last = last_stages(answered)[..., None]
    stages = np.arange(n_stages)
    unreached = np.where(last > 0, n_stages + np.minimum(stages, last - 1), 0)
    return np.concatenate([np.minimum(stages, last), unreached], axis=-1)


class FieldworkRates:
    """From (..., stages) respondents and (..., kinds, stages) unseen units. Each share is shaped as the first."""

    def __init__(self, answered: Array, unseen: Array) -> None:
        self._refused = unseen[..., REACHED, :]
        self._ended = unseen[..., UNREACHED, :]
        self._found = answered + self._refused
        self._had = (self._found + self._ended)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        #: The share of those who had a stage that it reached.
        self.hazards = share(self._found, self._had)

    @cached_property
    def _effort(self) -> Array:
        """(..., stages + 1): the chance that a unit still unreached has each stage, and then 0."""
        ended = self._ended[..., :-1]
        effort = np.zeros((*self._had.shape[:-1], self._had.shape[-1] + 1), self.hazards.dtype)
        effort[..., 0] = 1
        np.cumprod(1 - share(ended, ended + self._had[..., 1:]), axis=-1, out=effort[..., 1:-1])
        return effort

    @cached_property
    def refusal_rates(self) -> Array:
        """The share of those reached who gave no answer."""
        return share(self._refused, self._found)

    @cached_property
    def yields(self) -> Array:
        """The chance that a unit which a stage would reach has that stage, and answers."""
        return self._effort[..., :-1] * (1 - self.refusal_rates)

    @cached_property
    def cell_rates(self) -> Array:
        """(..., kinds, stages): the factor of a cell's chance that is free of the outcome."""
        effort = self._effort
        return np.stack([effort[..., :-1] * self.refusal_rates, effort[..., :-1] - effort[..., 1:]], axis=-2)
