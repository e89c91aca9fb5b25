"""A fitted model with the data it came from: what all inference starts from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from callbacktest._core.em import EMRun
from callbacktest._core.fitting import Fits, Tolerances
from callbacktest._core.layout import Layout
from callbacktest._core.probabilities import masses
from callbacktest._core.rates import cells_under_last
from callbacktest._core.sample import Sample
from callbacktest._core.units import Units
from callbacktest._core.whitening import Whitening
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.typing import Array

#: What may be assumed of those never reached: they continue the trend from early to late contacts,
#: are like those reached at the last stage, or are like respondents.
TREND, LAST, IGNORABLE = ASSUMPTIONS = ("trend", "last", "ignorable")
_Found = TypeVar("_Found", bound=Callable[..., Any])


def kept(function: _Found) -> _Found:
    """Keep a function's result with its first argument, which must determine any others."""

    @wraps(function)
    def recalled(source: Any, *arguments: Any) -> Any:
        if function.__name__ not in vars(source):
            vars(source)[function.__name__] = function(source, *arguments)
        return vars(source)[function.__name__]

    return cast(_Found, recalled)


def assuming(recorded: Sample, assumption: str) -> Sample:
    """Counts as fieldwork recorded them, under an assumption. `Units.like_last_stage` does the same for rows."""
    unseen = recorded.unseen
    if assumption == LAST:
        moves = np.eye(2 * recorded.n_stages)[cells_under_last(recorded.n_by_stage)]
        unseen = (unseen.reshape(*unseen.shape[:3], -1) @ moves).reshape(unseen.shape)
    return replace(recorded, unseen=unseen, ignorable=assumption == IGNORABLE)


@dataclass(frozen=True)
class Scales:
    """The way back from whitened parameters to the user's bases."""

    response: Whitening
    tilt: Whitening
    covariates: Whitening | None = None

    def matrix(self, layout: Layout) -> Array:
        """Right factor that takes one group's coefficients to (θ, α, β) on the user's scale."""
        factor = np.eye(layout.size)
        response = self.response.to_user
        factor[layout.tilt, layout.tilt] = self.tilt.to_user
        factor[layout.slopes, layout.slopes] = response[1:, 1:]
        factor[layout.slopes, layout.intercepts] = response[1:, :1]
        if self.covariates is not None:
            shared = self.covariates.to_user
            for slopes, intercepts in (
                (layout.covariate_tilts, slice(0, 1)),
                (layout.covariate_slopes, layout.intercepts),
            ):
                factor[slopes, slopes] = shared[1:, 1:]
                factor[slopes, intercepts] = shared[1:, :1]
        return factor

    def coefficients(self, sample: Sample, fits: Fits) -> Array:
        """(fits, groups, θ α β), with infinite intercepts and unidentified slopes shown as such."""
        layout = fits.layout
        hazards = sample.hazards
        values = fits.params[..., : layout.size] @ self.matrix(layout)
        values[..., layout.intercepts][hazards == 0] = -np.inf
        values[..., layout.intercepts][hazards == 1] = np.inf
        values[..., layout.slopes][~fits.free[..., layout.slopes]] = 0.0 if sample.ignorable else np.nan
        values[..., layout.covariate_slopes][~fits.free[..., layout.covariate_slopes]] = np.nan
        return values


@dataclass(frozen=True)
class Study:
    """One survey, ready to fit."""

    sample: Sample
    scales: Scales
    #: Where each row fell in fieldwork.
    recorded: Units
    #: The weight of each row: frequencies, the design's weights, or None for all ones.
    weights: Array | None
    design: CodedDesign | None
    #: For Newton's method, which does all refitting whatever solver did the first fit.
    tolerances: Tolerances
    #: For EM, if that is the solver.
    em_tolerances: Tolerances | None = None
    assumption: str = TREND

    @cached_property
    def units(self) -> Units:
        """Where each row falls in `sample`."""
        return self.recorded.like_last_stage() if self.assumption == LAST else self.recorded

    def under(self, assumption: str) -> Study:
        """This survey under another assumption about those never reached."""
        if assumption == self.assumption:
            return self
        recorded = replace(self.sample, unseen=self.recorded.tabulate_unseen(self.weights))
        return replace(self, sample=assuming(recorded, assumption), assumption=assumption)

    @property
    def people(self) -> tuple[Array, Array]:
        """Respondents by group, stage and outcome, and nonrespondents by group, kind and stage.

        Frequencies count as people, and a design's weights do not.
        """
        counts, missing = self.recorded.tabulate(self.weights if self.design is None else None)
        return counts[0], missing[0].sum(axis=1)


@dataclass(frozen=True)
class Model:
    """One hypothesis fitted to one study."""

    study: Study
    fit: Fits
    drift: Array | None = None
    em: EMRun | None = None

    @property
    def homogeneous(self) -> bool:
        """Whether this is the null model of several groups."""
        return self.study.sample.n_groups > 1 and not self.fit.tilted.any()

    @property
    def converged(self) -> bool:
        return bool(self.fit.converged[0])

    @property
    def loglik(self) -> float:
        return float(self.fit.loglik[0])

    @cached_property
    def masses(self) -> Array:
        """(groups, support): each group's fitted distribution, as in equation 6."""
        return self.em.masses if self.em else masses(self.study.sample, self.fit, self.drift)[0]

    @cached_property
    def coefficients(self) -> Array:
        """(groups, θ α β) on the user's scale."""
        return self.study.scales.coefficients(self.study.sample, self.fit)[0]

    @cached_property
    def inverse_information(self) -> Array:
        """The inverse information of all flattened coefficients. It is 0 for fixed ones, and NaN off a maximum."""
        free = np.ix_(*[self.fit.free[0].ravel()] * 2)
        inverse = np.zeros(self.fit.information.shape[1:])
        curvature, axes = np.linalg.eigh(self.fit.information[0][free])
        inverse[free] = (axes / curvature) @ axes.T if (curvature > 0).all() else np.nan
        return inverse


def degrees_of_freedom(sample: Sample) -> int:
    """The number of tilt slopes that homogeneity sets to zero."""
    return (sample.n_groups - 1) * (len(sample.tilt_basis) - 1)


def information_criterion(sample: Sample, fits: Fits, criterion: str, discount: float = 1.0) -> Array:
    """BIC or AIC, as if every count were divided by `discount`.

    Tilt intercepts are not free, since each distribution must sum to one.
    """
    layout = fits.layout
    n_free = fits.tilted.sum(axis=1) * (layout.n_tilt - 1) + (sample.n_groups - 1) * layout.n_covariates
    if layout.n_basis:
        n_free = n_free + sample.n_groups * (
            layout.n_stages + layout.n_covariates + layout.n_basis * (not sample.ignorable)
        )
    # Fewer respondents each have more of the mass.
    loglik = (fits.loglik + sample.weights.sum(axis=1) * np.log(discount)) / discount
    return -2 * loglik + n_free * (np.log(sample.n_units.sum(axis=1) / discount) if criterion == "bic" else 2)
