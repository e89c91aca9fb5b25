"""Fit a model again to its resamples, by shortcuts where the model's own fit allows them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from callbacktest._core.fitting import Fits, Near, Tolerances, fit_one, stands_alone
from callbacktest._core.probabilities import masses
from callbacktest._core.rates import share
from callbacktest._core.sample import Sample
from callbacktest._core.starts import EXHAUSTIVE_GROUPS
from callbacktest._inference.coarse import TEST_STEP, with_bins
from callbacktest._inference.model import Model
from callbacktest._utils.typing import Array

# In standard deviations.
_LONG_TAIL = 6.0


@dataclass(frozen=True)
class _Bins:
    """A survey on bins, and what the bins lose, which is given back to every resample."""

    sample: Sample
    edges: Array
    #: What the full data add to the coefficients.
    shift: Array
    #: (groups, support): the mass of a respondent, over that of a respondent in its bin.
    detail: Array


@dataclass(frozen=True)
class Refitter:
    """Called on resamples, it gives the sample that was fitted, the fits, and their masses on the whole support."""

    tolerances: Tolerances
    homogeneous: bool
    near: Near | None = None
    bins: _Bins | None = None

    @staticmethod
    def of(model: Model) -> Refitter:
        sample, tolerances = model.study.sample, model.study.tolerances
        plain = Refitter(tolerances, model.homogeneous or sample.n_groups == 1)
        if model.em is not None or not stands_alone(sample, model.fit):
            return plain
        has_few_signs = sample.n_groups <= EXHAUSTIVE_GROUPS and len(sample.response_basis) == 2
        among = Near(model.fit, with_signs=True) if has_few_signs and model.study.design is None else None
        plain = replace(plain, near=trusted(model, model.fit) or among)
        binned, edges = with_bins(model, TEST_STEP)
        if edges is None:
            return plain
        coarse, fit = binned.study.sample, binned.fit
        detail = share(model.masses, _spread(masses(coarse, fit), coarse, edges, sample)[0])
        return replace(
            plain, bins=_Bins(coarse, edges, (model.fit.params - fit.params)[..., : fit.layout.size], detail)
        )

    def __call__(self, drawn: Sample) -> tuple[Sample, Fits, Array]:
        if (bins := self.bins) is None:
            fits = fit_one(drawn, self.tolerances, self.homogeneous, self.near)
            return drawn, fits, masses(drawn, fits)
        coarse = replace(bins.sample, at_risk=np.add.reduceat(drawn.at_risk, bins.edges, axis=3), unseen=drawn.unseen)
        fits = fit_one(coarse, self.tolerances, self.homogeneous, self.near)
        mass = _spread(masses(coarse, fits), coarse, bins.edges, drawn)
        mass *= bins.detail
        mass /= mass.sum(axis=2, keepdims=True)
        fits.params[..., : fits.layout.size] += bins.shift
        return coarse, fits, mass


def trusted(model: Model, fit: Fits) -> Near | None:
    """The fit, if resamples may climb from it with no search.

    The information overstates what a design knows. And where r has a long tail, a resample can gain a maximum that
    rests on its extremes, of which the data show no sign.
    """
    sample = model.study.sample
    is_plain = model.study.design is None and np.abs(sample.response_basis).max() < _LONG_TAIL
    return Near(fit) if (is_plain or sample.ignorable) and stands_alone(sample, fit) else None


def _spread(mass: Array, coarse: Sample, edges: Array, fine: Sample) -> Array:
    """Share each bin's mass equally among its respondents."""
    spread = np.repeat(share(mass, coarse.weights[:, None]), np.diff(edges, append=fine.n_support), axis=2)
    spread *= fine.weights[:, None]
    return spread
