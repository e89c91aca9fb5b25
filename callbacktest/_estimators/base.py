"""What the two estimators share: checking settings, fitting, and the fitted attributes."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from callbacktest._core.em import PAPER_LIMITS, run_em
from callbacktest._core.fitting import Fits, Limits
from callbacktest._core.probabilities import response_rates
from callbacktest._estimators.cautions import single_stage
from callbacktest._estimators.estimates import warn_unless_converged
from callbacktest._estimators.inference import InferenceMixin
from callbacktest._estimators.preparation import Labels, prepare
from callbacktest._estimators.validation import check_outcomes
from callbacktest._inference.model import Model, Study, information_criterion
from callbacktest._inference.parallel import check_count
from callbacktest._messages import warn
from callbacktest._typing import Array
from callbacktest.exceptions import DataWarning


class CallbackEstimator(InferenceMixin, BaseEstimator):
    """Base class of `CallbackDRM` and `CallbackELRTest`."""

    solver: str
    tol: float | None
    max_iter: int | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _limits(self) -> Limits:
        if self.solver not in ("newton", "em"):
            raise ValueError(f"solver must be 'newton' or 'em'; got {self.solver!r}.")
        limits = Limits() if self.solver == "newton" else PAPER_LIMITS
        if self.tol is not None:
            if not (isinstance(self.tol, Real) and 0 < float(self.tol) < np.inf):
                raise ValueError(f"tol must be a positive number or None; got {self.tol!r}.")
            limits = replace(limits, tol=float(self.tol))
        return limits if self.max_iter is None else replace(limits, max_iter=check_count("max_iter", self.max_iter))

    def _prepare(self, X: Any, y: Any, sample_weight: Any, design: object) -> tuple[Study, Labels]:
        # If this fit fails, the last one's numbers must not pass for its results.
        for name in [name for name in vars(self) if name.endswith("_") or name in ("_model", "_labels")]:
            delattr(self, name)
        limits = self._limits()
        self._em_limits = limits if self.solver == "em" else None
        outcomes = check_outcomes(X)
        validate_data(self, X, skip_check_array=True)
        self.n_features_in_ = len(outcomes.columns)
        return prepare(self, outcomes, y, sample_weight, design, Limits() if self._em_limits else limits)

    def _solve(self, study: Study, newton: Fits) -> Model:
        """The model under the chosen solver. EM is judged against Newton's maximum."""
        if self._em_limits is None:
            return Model(study, newton)
        run = run_em(study.sample, newton, self._em_limits)
        return Model(study, run.fit, em=run)

    def _adopt(self, model: Model, labels: Labels) -> None:
        """Set the fitted attributes."""
        self._model, self._labels = model, labels
        sample, fit, layout = model.study.sample, model.fit, model.fit.layout
        n_stages = len(labels.coding.stage_labels)
        self.groups_ = labels.coding.groups
        self.stages_ = labels.coding.stage_labels
        self.theta_ = model.coefficients[1:, layout.tilt].copy()
        self.phi_ = model.coefficients[:, layout.response][:, : len(labels.phi)].copy()
        self.alpha_, self.beta_ = self.phi_[:, :n_stages], self.phi_[:, n_stages:]
        self.eta_ = response_rates(sample, fit)[0]
        self.loglik_ = model.loglik
        self.loglik_path_ = None if model.em is None else model.em.path
        # A pseudo-likelihood has no BIC or AIC.
        self.bic_, self.aic_ = (
            float(information_criterion(sample, fit, name)[0]) if model.study.design is None else np.nan
            for name in ("bic", "aic")
        )
        self.n_iter_ = int(fit.n_iter[0])
        self.converged_ = model.converged

    def _warn_about(self, *models: Model) -> None:
        warn_unless_converged(*models)
        if message := single_stage(self._model, self._labels):
            warn(DataWarning(message))

    @property
    def support_(self) -> Array:
        """The respondents' distinct outcomes, of shape (n_support, n_outcomes)."""
        check_is_fitted(self)
        return self._model.study.sample.outcomes.T.copy()

    @property
    def masses_(self) -> Array:
        """Each group's population distribution on `support_`, of shape (n_support, n_groups)."""
        check_is_fitted(self)
        return self._model.masses.T.copy()
