"""Choose the bases by an information criterion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import ParameterGrid
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from callbacktest._data.columns import collected
from callbacktest._data.design import SurveyDesign
from callbacktest._estimators.base import CallbackEstimator
from callbacktest._estimators.candidates import Candidate, fit_candidates, on_same_units, rank
from callbacktest._estimators.conventions import SurveyEstimator
from callbacktest._estimators.default_grid import DefaultGrid, needed_adaptation
from callbacktest._estimators.pipelines import (
    MetadataRouting,
    final_step,
    has_steps,
    labelled_final_step,
    preprocess,
    transformed_cdf,
)
from callbacktest._findings.about_fit import WITH_FINAL_TEST, failed_candidates
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult, bootstrap_result
from callbacktest._inference.selection import design_discount, resample_selection
from callbacktest._results.fitted import Adaptation, FittedModel, Selection
from callbacktest._utils.messages import for_caller, warn_of, warnings_are_held
from callbacktest._utils.parallel import run_tasks
from callbacktest._utils.typing import Array, Reference, Seed
from callbacktest._utils.validation import check_choice

Criterion = Literal["bic", "aic"]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _keeps_winner(selector: BasisSelector) -> bool:
    if not selector.refit:
        raise AttributeError("This method needs the winner, which is kept only with refit=True.")
    return True


def _with_winner(method: _Method) -> _Method:
    return available_if(_keeps_winner)(method)


def _forward(
    original: Callable[Concatenate[CallbackEstimator, _Arguments], _Result], *, takes_outcomes: bool = False
) -> Callable[Concatenate[BasisSelector, _Arguments], _Result]:
    """A method that goes to the winner's final step, passing ``X`` through any pipeline first."""

    @wraps(original)
    def method(self: BasisSelector, /, *args: Any, **kwargs: Any) -> _Result:
        target = getattr(self._winner(), original.__name__)
        if takes_outcomes:
            args = (preprocess(self.best_estimator_, args[0] if args else kwargs.pop("X")), *args[1:])
        return target(*args, **kwargs)

    method.__doc__ = f"Call the winner's `{original.__name__}`. It takes the bases as given."
    return _with_winner(method)


class BasisSelector(MetadataRouting, SurveyEstimator):
    """Fit an estimator for each choice of bases, and keep the one with the lowest BIC or AIC.

    The estimators' methods go to the winner. Only ``test(calibration="bootstrap")`` allows for
    the selection: every χ² p-value and interval takes the winning bases as given. After a pipeline's
    steps, means and quantiles are on the transformed scale, and are labelled so.

    Parameters
    ----------
    estimator : CallbackDRM, CallbackELRTest, or a Pipeline that ends in one
    param_grid : dict or list of dicts, optional
        The values to try for each parameter. By default the paper's nine pairs: each of `r_basis` and `q_basis`
        is the outcome, its logarithm, or both. If some outcome is zero or negative, ``"rank"`` takes the logarithm's
        place. An outcome with two values, or with labels that have no order, gets one candidate.
    criterion : {"bic", "aic"}, default="bic"
    refit : bool, default=True
        Keep the winner as `best_estimator_`, and offer its methods.
    n_jobs : int, optional
        Workers, as in joblib.
    error_score : float or "raise", default=nan
        The criterion recorded for a candidate that fails, which ranks last whatever the value.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    results_ : dict
        Ready for ``pandas.DataFrame``: ``params``, a ``param_...`` column for each parameter, ``bic``,
        ``aic``, ``loglik``, the χ² test's ``statistic``, ``df`` and ``pvalue``, ``converged``, ``rank``, and
        in ``error`` the reason why a candidate failed or did not converge.
    best_index_ : int
    best_params_ : dict
    best_score_ : float
        The winner's criterion. Lower is better.
    best_estimator_ : estimator
    design_effect_ : float
        What the likelihood and the sample size are discounted by: the median over the candidates of their slopes' mean
        design effect. It is 1 with equal weights and no clusters.
    groups_, classes_ : ndarray

    Examples
    --------
    >>> from callbacktest import BasisSelector, CallbackELRTest
    >>> from callbacktest.datasets import load_example
    >>> selector = BasisSelector(CallbackELRTest()).fit(*load_example())
    >>> selector.best_params_["r_basis"]
    'log'
    >>> selector.test(calibration="bootstrap", n_resamples=19, random_state=0).accounts_for_selection
    True
    """

    _adaptation: Adaptation | None = None

    def __init__(
        self,
        estimator: Any,
        param_grid: Any = None,
        *,
        criterion: Criterion = "bic",
        refit: bool = True,
        n_jobs: int | None = None,
        error_score: float | Literal["raise"] = np.nan,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.criterion = criterion
        self.refit = refit
        self.n_jobs = n_jobs
        self.error_score = error_score
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, design: SurveyDesign | None = None, **params: Any
    ) -> BasisSelector:
        """Fit and rank every candidate.

        Parameters
        ----------
        X, y, sample_weight, design
            As for `CallbackDRM.fit`. Under a design, the criteria divide every weight by `design_effect_`.
        **params
            Passed to the estimator's ``fit``. With metadata routing on, these, `sample_weight` and `design` go where
            they are
            requested, as in ``GridSearchCV``; if nothing has made a request, the weights go to the final step.

        Returns
        -------
        self
        """
        self._forget_fit()
        X, y = map(collected, (X, y))
        fit_grid = partial(self._fit_grid, X, y, sample_weight, design, params)
        candidates = fit_grid(None)
        if adaptation := self._needed_adaptation([candidates]):
            candidates = fit_grid(adaptation)
        self._score(candidates, adaptation)
        self._keep_winner(candidates)
        return self

    def _fit_grid(
        self, X: Any, y: Any, sample_weight: Any, design: Any, params: dict[str, Any], adaptation: Adaptation | None
    ) -> list[Candidate]:
        """Fit every candidate. It is an error if all of them fail."""
        grid = self._grid(adaptation)
        metadata = self._fit_metadata(sample_weight, design, params)
        run = partial(
            run_tasks, sizes=[1] * len(grid), n_jobs=self.n_jobs, label="candidates" if self.verbose else None
        )
        candidates = on_same_units(fit_candidates(self.estimator, list(grid), X, y, *metadata, run), X)
        errors = [candidate.error for candidate in candidates if candidate.error is not None]
        if len(errors) == len(candidates):
            raise errors[0]
        return candidates

    def _needed_adaptation(self, tried: Sequence[list[Candidate]]) -> Adaptation | None:
        """How the default grid must change, judged by its fits to each of some tables. A user's grid never changes."""
        if not (self.param_grid is None or isinstance(self.param_grid, DefaultGrid)):
            return None
        fitted = [next(each for each in candidates if each.error is None) for candidates in tried]
        return needed_adaptation([final_step(each.estimator)[1]._fitted() for each in fitted])

    def _score(self, candidates: list[Candidate], adaptation: Adaptation | None) -> None:
        """Set `results_`, which ranks the candidates."""
        errors = [candidate.error for candidate in candidates if candidate.error is not None]
        if errors and self.error_score == "raise":
            raise errors[0]
        self._adaptation = adaptation
        self.design_effect_ = design_discount([each.model for each in candidates if each.error is None])
        self.results_ = rank(candidates, self.criterion, self.error_score, self.design_effect_)

    def _keep_winner(self, candidates: list[Candidate]) -> None:
        """Adopt the candidate that `results_` ranks first, and raise its warnings."""
        self.best_index_ = int(self.results_["rank"].argmin())
        winner = candidates[self.best_index_]
        if winner.error is not None:
            # Only among imputations, if each candidate fails in some of them.
            raise winner.error
        final = final_step(winner.estimator)[1]
        self.best_params_ = winner.params
        self.best_score_ = float(self.results_[self.criterion][self.best_index_])
        if self.refit:
            fitted = [candidate for candidate in candidates if candidate.error is None]
            self.best_estimator_ = winner.estimator
            self.groups_ = final.groups_
            self._candidates = [each.hypotheses for each in fitted], [each.model.homogeneous for each in fitted]
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(winner.estimator, name):
                setattr(self, name, getattr(winner.estimator, name))
        warn_of(winner.warnings)
        fit = final._fitted([] if warnings_are_held() else WITH_FINAL_TEST)
        warn_of(failed_candidates(replace(fit, selection=self._selection())))

    @property
    def classes_(self) -> Array:
        """The groups, in the order of the columns of `predict_proba`."""
        return self._winner().classes_

    def _grid(self, adaptation: Adaptation | None) -> ParameterGrid:
        check_choice("criterion", self.criterion, Criterion)
        if isinstance(self.error_score, str) and self.error_score != "raise":
            raise ValueError(f"error_score must be a number or 'raise'; got {self.error_score!r}.")
        prefix, _ = final_step(self.estimator)
        given = DefaultGrid() if self.param_grid is None else self.param_grid
        grid = ParameterGrid(given.choices(prefix, adaptation) if isinstance(given, DefaultGrid) else given)
        if not len(grid):
            raise ValueError("param_grid holds no candidate.")
        return grid

    def _winner(self) -> CallbackEstimator:
        check_is_fitted(self, "best_estimator_")
        return labelled_final_step(self.best_estimator_)

    def _fitted(self) -> FittedModel:
        return replace(self._winner()._fitted(), selection=self._selection())

    def _selection(self) -> Selection:
        return Selection(self.results_, self.criterion, self.design_effect_, self._adaptation)

    @_with_winner
    def test(
        self,
        calibration: Reference = "chi2",
        n_resamples: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> LikelihoodRatioResult:
        """Test homogeneity with the winning bases.

        Parameters
        ----------
        calibration : {"chi2", "bootstrap"}, default="chi2"
            ``"bootstrap"`` draws from the winner's null fit, or under a design resamples its clusters with the null
            imposed, and repeats the selection in every
            resample. ``"chi2"`` ignores the selection, rejects too often, and is marked so.
        n_resamples, random_state, n_jobs, verbose
            As for `CallbackDRM.test`. `n_jobs` defaults to the selector's own.

        Returns
        -------
        LikelihoodRatioResult
        """
        check_choice("calibration", calibration, Reference)
        hypotheses = self._winner()._tested(for_caller("test()", "A test")).hypotheses
        plain = replace(hypotheses.test, accounts_for_selection=False)
        if calibration == "chi2":
            return plain
        plan = Resampling(n_resamples, random_state, self.n_jobs if n_jobs is None else n_jobs, verbose)
        resampled = resample_selection(
            hypotheses.models[0], *self._candidates, self.criterion, plan, self.design_effect_
        )
        return replace(bootstrap_result(plain, resampled), accounts_for_selection=True)

    @_with_winner
    def cdf(self, values: ArrayLike, outcome: str | int | None = None, *, standardize: bool = False) -> pd.DataFrame:
        """Call the winner's `cdf`, passing the values through any pipeline first."""
        winner = self._winner()
        if has_steps(self.best_estimator_):
            return transformed_cdf(self.best_estimator_, values, outcome, standardize)
        return winner.cdf(values, outcome, standardize=standardize)

    @_with_winner
    def score(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> float:
        """Call the winner's `score`. Metadata are routed as for `fit`."""
        winner = self._winner()
        routed = self._routed("score", sample_weight, params)
        if routed is None:
            return winner.score(preprocess(self.best_estimator_, X), y, sample_weight, **params)
        return self.best_estimator_.score(X, y, **routed)

    summary = _with_winner(SurveyEstimator.summary)
    diagnostics = _with_winner(SurveyEstimator.diagnostics)
    estimates = _forward(CallbackEstimator.estimates)
    predict = _forward(CallbackEstimator.predict, takes_outcomes=True)
    predict_proba = _forward(CallbackEstimator.predict_proba, takes_outcomes=True)
    response_proba = _forward(CallbackEstimator.response_proba, takes_outcomes=True)
    nonresponse_weights = _forward(CallbackEstimator.nonresponse_weights, takes_outcomes=True)
    quantile = _forward(CallbackEstimator.quantile)
    mean = _forward(CallbackEstimator.mean)
    proportions = _forward(CallbackEstimator.proportions)
    coef_table = _forward(CallbackEstimator.coef_table)
    bootstrap = _forward(CallbackEstimator.bootstrap)
    pairwise_tests = _forward(CallbackEstimator.pairwise_tests)
    sensitivity = _forward(CallbackEstimator.sensitivity)
    check_fit = _forward(CallbackEstimator.check_fit)
    check_known = _forward(CallbackEstimator.check_known)
    compare_assumptions = _forward(CallbackEstimator.compare_assumptions)
