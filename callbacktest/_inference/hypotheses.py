"""Fit the null and the full model of a study, once each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from callbacktest._core.em import run_em
from callbacktest._core.fitting import Fits, fit_both, fit_one
from callbacktest._core.newton import Status
from callbacktest._core.sample import groups_overlap
from callbacktest._inference.covariance import tilt_effects
from callbacktest._inference.model import Model, Study, degrees_of_freedom
from callbacktest._inference.result import LikelihoodRatioResult, chi2_result, rao_scott
from callbacktest._utils.parallel import one_blas_thread


def fit_model(study: Study, homogeneous: bool) -> Model:
    """The null or the full model alone."""
    return _under_solver(study, fit_one(study.sample, study.tolerances, homogeneous))


def _under_solver(study: Study, newton: Fits) -> Model:
    """The model under the study's solver. EM is judged against Newton's maximum."""
    if newton.tilted.any() and not groups_overlap(study.sample):
        # Nonrespondents can bridge the gap and give a finite maximum, but nothing observed supports it.
        newton = replace(newton, status=np.maximum(newton.status, Status.SEPARATED.value))
    if study.em_tolerances is None:
        return Model(study, newton)
    run = run_em(study.sample, newton, study.em_tolerances)
    return Model(study, run.fit, em=run)


class Hypotheses:
    """The null and the full model, and the test between them, each kept after its first use.

    `known` is one of the two models, if it has been fitted already.
    """

    def __init__(self, study: Study, known: Model | None = None) -> None:
        self.study = study
        self._known = known
        # Before Python 3.12, `cached_property` would make threads take turns at fitting.
        self._models: tuple[Model, Model] | None = None
        self._test: LikelihoodRatioResult | None = None
        self._others: dict[str, Hypotheses] = {}

    def fit(self) -> tuple[Model, Model]:
        """Fit the null model and the full one, keep them, and return them in that order."""
        with one_blas_thread():
            self._models = self._maximise()
        return self._models

    @property
    def models(self) -> tuple[Model, Model]:
        """The null model, then the full one. They are fitted now if `fit` has not been called."""
        return self._models or self.fit()

    @property
    def test(self) -> LikelihoodRatioResult:
        """The χ² test, or the Rao–Scott test under a design."""
        if self._test is None:
            self._test = homogeneity_test(*self.models)
        return self._test

    def under(self, assumption: str) -> Hypotheses:
        """These hypotheses under another assumption about those never reached, fitted by Newton's method."""
        if assumption == self.study.assumption:
            return self
        if assumption not in self._others:
            self._others[assumption] = Hypotheses(replace(self.study.under(assumption), em_tolerances=None))
        return self._others[assumption]

    def _maximise(self) -> tuple[Model, Model]:
        study = self.study
        known = self._known
        if study.sample.n_groups == 1:
            return (known or fit_model(study, True),) * 2
        if known is not None:
            other = fit_model(study, not known.homogeneous)
            null, full = (known, other) if known.homogeneous else (other, known)
            if full.loglik >= null.loglik:
                return null, full
        # Fitted together, Newton's full model cannot end below the null.
        null, full = (_under_solver(study, fit) for fit in fit_both(study.sample, study.tolerances))
        return null, full


def homogeneity_test(null: Model, full: Model) -> LikelihoodRatioResult:
    """The likelihood ratio R_N of equation 10, referred to χ² by Theorem 1, or to Rao and Scott's law under a design.

    A single group has no statistic.
    """
    sample = full.study.sample
    design = full.study.design
    if sample.n_groups == 1:
        return LikelihoodRatioResult(np.nan, np.nan, 0, np.nan, "chi2", full.converged)
    plain = chi2_result(2 * (full.loglik - null.loglik), degrees_of_freedom(sample), null.converged and full.converged)
    if design is None:
        return plain
    return rao_scott(plain, tilt_effects(full), design.df)
