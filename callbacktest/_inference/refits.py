"""Fit a model again to its resamples, by shortcuts where the model's own fit allows them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from callbacktest._core.binning import BinnedSample
from callbacktest._core.fitting import Fits, Near, Tolerances, fit_one, stands_alone
from callbacktest._core.probabilities import Masses, masses
from callbacktest._core.rates import share
from callbacktest._core.sample import Sample
from callbacktest._core.starts import EXHAUSTIVE_GROUPS
from callbacktest._inference.coarse import TEST_STEP, with_bins
from callbacktest._inference.model import Model, Study
from callbacktest._inference.resampling import DesignSampler, ModelSampler
from callbacktest._utils.typing import Array

# In standard deviations.
_LONG_TAIL = 6.0
# Masses on the whole support that are made at once, so that they stay in the processor's cache.
_MASS_BUDGET = 100_000


@dataclass(frozen=True)
class _Bins:
    """A survey on bins, and what the bins lose, which is given back to every resample."""

    study: Study
    edges: Array
    #: What the full data add to the coefficients.
    correction: Array
    #: (groups, support): the mass of a respondent, over that of a respondent in its bin.
    detail: Array


@dataclass(frozen=True)
class Refitter:
    """Fits a model to its resamples, and gives the fits and their masses on the whole support.

    If it has `bins`, the resamples must be on those bins.
    """

    tolerances: Tolerances
    homogeneous: bool
    near: Near | None = None
    bins: _Bins | None = None

    @staticmethod
    def of(model: Model) -> Refitter:
        sample = model.study.sample
        tolerances = model.study.tolerances
        plain = Refitter(tolerances, model.homogeneous or sample.n_groups == 1)
        if model.em is not None or not stands_alone(sample, model.fit):
            return plain
        plain = replace(plain, near=shortcut(model))
        binned, edges = with_bins(model, TEST_STEP)
        if edges is None:
            return plain
        coarse = binned.study.sample
        fit = binned.fit
        each = share(masses(coarse, fit), coarse.weights[:, None])
        detail = share(model.masses, _spread(each, edges, sample.weights)[0])
        correction = (model.fit.params - fit.params)[..., : fit.layout.size]
        return replace(plain, bins=_Bins(binned.study, edges, correction, detail))

    @property
    def coarse_support(self) -> tuple[Sample, Array] | None:
        """The survey on bins and the first point of each, if resamples are fitted on bins."""
        return None if self.bins is None else (self.bins.study.sample, self.bins.edges)

    def draw(self, sampler: ModelSampler | DesignSampler, rng: np.random.Generator, size: int) -> Sample:
        """Draw resamples, on bins if that is how they will be fitted."""
        if self.bins is None:
            return sampler.sample.with_counts(*sampler.draw(rng, size))
        return BinnedSample.like(self.bins.study.sample, *sampler.draw_on_bins(rng, size, self.bins.edges))

    def tabulate(self, study: Study, weights: Array) -> Sample:
        """The model's `study` as fieldwork recorded it, under each of the (sets, rows) weights."""
        units = study.recorded
        if self.bins is None:
            return study.sample.with_counts(*units.tabulate(weights))
        whole = np.array([np.bincount(units.point, each[units.respondents], units.shape[2]) for each in weights])
        return BinnedSample.like(self.bins.study.sample, *self.bins.study.recorded.tabulate(weights), whole)

    def __call__(self, drawn: Sample) -> tuple[Fits, Iterator[Masses]]:
        fits = fit_one(drawn, self.tolerances, self.homogeneous, self.near)
        mass = masses(drawn, fits)
        if self.bins is None:
            return fits, iter([Masses(mass, drawn.weights, drawn.n_units)])
        assert isinstance(drawn, BinnedSample)
        fits.params[..., : fits.layout.size] += self.bins.correction
        return fits, _detailed(self.bins, drawn, mass)


def _detailed(bins: _Bins, drawn: BinnedSample, coarse: Array) -> Iterator[Masses]:
    each = share(coarse, drawn.weights[:, None])
    step = max(_MASS_BUDGET // bins.detail.size, 1)
    for at in (slice(start, start + step) for start in range(0, len(each), step)):
        mass = _spread(each[at], bins.edges, drawn.whole_weights[at])
        mass *= bins.detail
        mass *= 1 / mass.sum(axis=2, keepdims=True)
        yield Masses(mass, drawn.whole_weights[at], drawn.n_units[at])


def shortcut(model: Model) -> Near | None:
    """Where the model's resamples start instead of making the whole search, if anywhere."""
    sample = model.study.sample
    has_few_signs = sample.n_groups <= EXHAUSTIVE_GROUPS and len(sample.response_basis) == 2
    may_try_signs = has_few_signs and model.study.design is None and stands_alone(sample, model.fit)
    return trusted(model, model.fit) or (Near(model.fit, with_signs=True) if may_try_signs else None)


def trusted(model: Model, fit: Fits) -> Near | None:
    """The fit, if resamples may climb from it with no search.

    The information overstates what a design knows. And where r has a long tail, a resample can gain a maximum that
    rests on its extremes, of which the data show no sign.
    """
    sample = model.study.sample
    is_plain = model.study.design is None and np.abs(sample.response_basis).max() < _LONG_TAIL
    return Near(fit) if (is_plain or sample.ignorable) and stands_alone(sample, fit) else None


def _spread(each: Array, edges: Array, weights: Array) -> Array:
    """The masses on the whole support, from that of `each` respondent in a bin."""
    spread = np.repeat(each, np.diff(edges, append=weights.shape[1]), axis=2)
    spread *= weights[:, None]
    return spread
