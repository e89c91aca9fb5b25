"""Find a respondent on whom a fit has piled the nonrespondents, or who alone decides a mean.

With an unbounded r, the likelihood can gain by giving an extreme respondent almost no chance of
answering, and a large mass. That is a true maximum, so the solver cannot tell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from callbacktest._core.probabilities import masses_at
from callbacktest._inference.model import Model, kept

# Only so many values at each end of an outcome are looked at, which keeps the check cheap.
_ENDS = 5
# A pile: a respondent stands for this many times as many units as is usual in the group, and that moves the
# mean by this share of a typical outcome. Both scale with the response rate and the weights.
_LOAD = 10.0
_SHIFT = 0.12
# A wild value: it is rare, lies this many typical outcomes from the mean, and moves the mean by this share of one.
_FEW = 0.02
_WILD_DISTANCE = 25.0
_WILD_SHIFT = 0.25


@dataclass(frozen=True)
class PileUp:
    column: int
    point: int
    group: int
    #: The units of the group that each respondent at this point stands for, and the share of the group they make up.
    n_units: float
    share: float
    #: Whether nonrespondents are piled on the point. If not, its value alone sways the mean.
    is_piled: bool


@kept
@np.errstate(all="ignore")
def find_pile_up(model: Model, columns: Sequence[int]) -> PileUp | None:
    """The extreme respondent who most sways the fit, among these outcome columns, or None if there is none."""
    sample = model.study.sample
    found = []
    weights = sample.weights[0]
    n_seen = sample.n_by_stage[0].sum(axis=1, keepdims=True)
    total = n_seen.sum()
    for column in columns:
        values = sample.outcomes[column]
        ends = np.arange(min(len(values), 2 * _ENDS))
        ends[_ENDS:] += len(values) - len(ends)
        ends = ends if sample.is_sorted else np.argsort(values)[ends]
        mass = masses_at(sample, model.fit, ends)
        own = weights[ends]
        extreme = values[ends]
        mean = weights @ values / total
        size = mean * total if values[ends[0]] >= 0 else weights @ np.abs(values)
        typical = (size - own * np.abs(extreme)) / (total - own)
        if values[ends[0]] > 0 and mean - values[ends[0]] < mean / 2:
            # Far from 0, as years or heights are, the mean's size says nothing of the outcome's scale.
            typical = np.minimum(typical, 2 * np.sqrt(weights @ (values - mean) ** 2 / total))
        load = mass / own * n_seen
        distance = np.abs(extreme - mean) / typical
        piled = (load > _LOAD) * mass * (1 - 1 / load) * distance / _SHIFT
        wild = (own < _FEW * total) * (distance > _WILD_DISTANCE) * mass * distance / _WILD_SHIFT
        scores = np.array([piled, wild])
        scores[~np.isfinite(scores)] = 0.0
        if scores.max() > 1:
            kind = int(not scores[0].max() > 1)
            group, at = np.unravel_index(scores[kind].argmax(), mass.shape)
            n_units = mass[group, at] * sample.n_units[0, group] / own[at]
            found.append(
                (
                    scores.max(),
                    PileUp(column, int(ends[at]), int(group), float(n_units), float(mass[group, at]), kind == 0),
                )
            )
    return max(found, key=lambda pair: pair[0])[1] if found else None
