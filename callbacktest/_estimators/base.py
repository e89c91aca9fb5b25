"""The one base class of the two estimators: the steps of ``fit``, then every public method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from callbacktest._core.em import PAPER_TOLERANCES
from callbacktest._core.fitting import Tolerances
from callbacktest._core.probabilities import nonresponse_rates
from callbacktest._data.columns import collected
from callbacktest._data.labels import Labels
from callbacktest._data.outcomes import Outcomes, check_outcomes
from callbacktest._data.preparation import prepare
from callbacktest._estimators import checks
from callbacktest._estimators.bootstrap import (
    BootstrapResult,
    bootstrap_result,
    compare_assumptions,
    estimate_findings,
    resample_assumptions,
    resample_fit,
)
from callbacktest._estimators.checks import FitCheckResult, KnownCheckResult, SensitivityResult
from callbacktest._estimators.conventions import SurveyEstimator, need_groups, reported_pairs
from callbacktest._findings.about_fit import WITH_MEANS, WITH_NUMBERS, findings_with_test
from callbacktest._findings.rules import Rule, apply
from callbacktest._inference.departures import DRIFT, NEVER, REFUSAL
from callbacktest._inference.homogeneity import bootstrap_test, pairwise_tests
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model, Study, information_criterion
from callbacktest._inference.resampled_estimates import Populations
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._inference.statistics import QUARTILES
from callbacktest._results import estimates, prediction
from callbacktest._results.fitted import FittedModel
from callbacktest._results.measures import Answer
from callbacktest._results.tables import all_estimates, coefficient_table
from callbacktest._utils.messages import for_caller, option, warn_of
from callbacktest._utils.typing import Array, Assumption, AttemptBins, Basis, Columns, Reference, Seed, Solver
from callbacktest._utils.validation import check_choice, check_count, check_flag, check_probability


class CallbackEstimator(SurveyEstimator):
    """Base class of `CallbackDRM` and `CallbackELRTest`."""

    _least_groups: int

    def __init__(
        self,
        r_basis: Basis = "identity",
        q_basis: Basis = "identity",
        *,
        attempt_bins: AttemptBins = None,
        solver: Solver = "newton",
        tol: float | None = None,
        max_iter: int | None = None,
        nonrespondents: Assumption = "trend",
        covariates: Columns = None,
        cross_covariates: bool = False,
    ) -> None:
        self.r_basis = r_basis
        self.q_basis = q_basis
        self.attempt_bins = attempt_bins
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.nonrespondents = nonrespondents
        self.covariates = covariates
        self.cross_covariates = cross_covariates

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _tolerances(self) -> Tolerances:
        check_choice("solver", self.solver, Solver)
        tolerances = Tolerances() if self.solver == "newton" else PAPER_TOLERANCES
        if self.tol is not None:
            if not (isinstance(self.tol, Real) and 0 < float(self.tol) < np.inf):
                raise ValueError(f"tol must be a positive number or None; got {self.tol!r}.")
            tolerances = replace(tolerances, tol=float(self.tol))
        if self.max_iter is not None:
            tolerances = replace(tolerances, max_iter=check_count("max_iter", self.max_iter))
        return tolerances

    def _prepare(self, X: Any, y: Any, sample_weight: Any, design: object) -> tuple[Study, Labels]:
        """The first step of ``fit``: check the settings and the data."""
        self._forget_fit()
        tolerances = self._tolerances()
        check_choice("nonrespondents", self.nonrespondents, Assumption)
        X, y = map(collected, (X, y))
        outcomes = check_outcomes(X, self.covariates)
        validate_data(self, X, skip_check_array=True)
        newton, em = (tolerances, None) if self.solver == "newton" else (Tolerances(), tolerances)
        study, labels = prepare(self, X, outcomes, y, sample_weight, design)
        return replace(study, tolerances=newton, em_tolerances=em), labels

    def _adopt(self, model: Model, hypotheses: Hypotheses, labels: Labels) -> None:
        """The last step of ``fit``: set the attributes that describe `model`, one of the `hypotheses`."""
        self._model = model
        self._hypotheses = hypotheses
        self._labels = labels
        self.n_features_in_ = len(labels.outcomes) + len(labels.covariate_positions)
        if labels.feature_names is not None:
            self.feature_names_in_ = labels.feature_names
        sample = model.study.sample
        fit = model.fit
        layout = model.fit.layout
        n_stages = len(labels.stage_labels)
        self.groups_ = labels.groups
        self.stages_ = labels.stage_labels
        self.theta_ = model.coefficients[1:, layout.theta]
        self.phi_ = model.coefficients[:, layout.phi[: len(labels.phi)]]
        self.alpha_, self.beta_ = self.phi_[:, :n_stages], self.phi_[:, n_stages:]
        self.eta_ = 1 - nonresponse_rates(sample, fit)[0].sum(axis=1)
        self.loglik_ = model.loglik
        self.loglik_path_ = None if model.em is None else model.em.path
        # A pseudo-likelihood has no BIC or AIC.
        self.bic_, self.aic_ = (
            float(information_criterion(sample, fit, name)[0]) if model.study.design is None else np.nan
            for name in ("bic", "aic")
        )
        self.n_iter_ = int(fit.n_iter[0])
        self.converged_ = model.converged

    def _fitted(self, *warned: list[Rule], borrow: bool = True) -> FittedModel:
        """The fit, after warning of what these rules find. An unsound model so warns whenever it gives numbers."""
        check_is_fitted(self)
        assumption = self._model.study.assumption
        fit = FittedModel(self._labels, assumption, self._hypotheses, self._model, borrow=check_flag("borrow", borrow))
        warn_of(apply((rule for rules in warned for rule in rules), fit))
        return fit

    def _reported(self) -> tuple[Model, Labels]:
        return self._fitted(WITH_NUMBERS).model, self._labels

    def _tested(self, method: str | None = None) -> FittedModel:
        """The fit, after warning of what speaks against its test. If a `method` is named, it needs two groups."""
        fit = self._fitted()
        if method:
            need_groups(fit, method)
        warn_of(findings_with_test(fit))
        return fit

    def _new_outcomes(self, X: Any) -> Outcomes:
        check_is_fitted(self)
        X = collected(X)
        covariates = self._labels.covariate_positions
        if covariates:
            validate_data(self, X, reset=False, skip_check_array=True)
        outcomes = check_outcomes(
            X, covariates or None, allow_flat=self.n_features_in_ == 1, fitted=self._labels.categories
        )
        if not (covariates or (outcomes.is_flat and self.n_features_in_ == 1)):
            validate_data(self, X, reset=False, skip_check_array=True)
        return outcomes

    @property
    def classes_(self) -> Array:
        """The groups, in the order of the columns of `predict_proba`."""
        check_is_fitted(self)
        return self.groups_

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

    def test(
        self,
        calibration: Reference = "chi2",
        n_resamples: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> LikelihoodRatioResult:
        """Test that all groups have the same outcome distribution.

        Parameters
        ----------
        calibration : {"chi2", "bootstrap"}, default="chi2"
            ``"chi2"`` is the paper's test, with the Rao–Scott correction under a survey design.
            ``"bootstrap"`` resamples from the null fit; or under a design, its clusters with the null imposed.
        n_resamples : int, default=999
        random_state : int, Generator or RandomState, optional
            The same seed gives the same numbers for any `n_jobs` and joblib backend.
        n_jobs : int, optional
            Workers, as in joblib.
        verbose : int, default=0
            Whether to show a progress bar.

        Returns
        -------
        LikelihoodRatioResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> round(model.test().pvalue, 3)
        0.897
        """
        check_choice("calibration", calibration, Reference)
        hypotheses = self._tested(for_caller("test()", "A test")).hypotheses
        plan = Resampling(n_resamples, random_state, n_jobs, verbose)
        return hypotheses.test if calibration == "chi2" else bootstrap_test(hypotheses, plan)

    def estimates(
        self,
        confidence_level: float = 0.95,
        *,
        n_resamples: int = 200,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
        borrow: bool = True,
    ) -> pd.DataFrame:
        """Each outcome's mean, quartiles and Gini coefficient, or its shares, with intervals from the `bootstrap`.

        Parameters
        ----------
        confidence_level : float, default=0.95
        n_resamples : int, default=200
        random_state, n_jobs, verbose
            As for `test`, but the seed is 0 by default.
        borrow : bool, default=True
            Give False for the estimates to publish: each group is then fitted to its own units alone, with the same
            r, stages, assumption and design, so that nothing rests on q. A group that cannot be fitted alone gets
            NaN, with a warning. By default ``estimate`` and ``se`` are those of the paper's model, in which the
            groups differ only through q, and the limits are widened to take in those of ``borrow=False``.

        Returns
        -------
        DataFrame
            As from `CallbackWeighter.estimates`. The wide limits are NaN: see `sensitivity` instead.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.estimates(n_resamples=50).loc["income", "mean"]["estimate"].round().to_dict()
        {'North': 40674.0, 'South': 40884.0, 'South - North': 209.0, 'all': 40779.0}
        >>> model.estimates(borrow=False).loc["income", "gini"][["estimate", "se"]].round(3)
                       estimate     se
        group
        North             0.313  0.010
        South             0.318  0.008
        South - North     0.005  0.013
        all               0.316  0.007
        """
        fit = self._fitted(WITH_NUMBERS, borrow=borrow)
        level = check_probability("confidence_level", confidence_level)
        inflation = fit.survey.group_sizes / fit.model.study.sample.n_units[0] if fit.has_groups else None
        plan = Resampling(n_resamples, random_state, n_jobs, verbose)
        replicates = resample_fit(fit, QUARTILES, plan, Populations(inflation=inflation))
        warn_of(estimate_findings(fit, replicates))
        table = all_estimates(fit, [Answer(fit.analyses[0], fit.bootstrapped(replicates, level), fit.converged)])
        table.attrs.update(n_resamples=replicates.n_resamples, n_failed=replicates.n_failed, borrow=fit.borrow)
        return table

    def compare_assumptions(
        self,
        n_resamples: int | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        borrow: bool = True,
    ) -> pd.DataFrame:
        """The test and each group's mean under each assumption about those never reached.

        Parameters
        ----------
        n_resamples : int, optional
            If given, each mean gets a 95% interval from this many resamples, as in `bootstrap`.
        random_state, n_jobs, verbose
            As for `test`.
        borrow : bool, default=True
            As for `estimates`. The tests are the same either way.

        Returns
        -------
        DataFrame
            Indexed by ``"trend"``, ``"last"`` and ``"ignorable"``, with ``statistic``, the χ² or Rao–Scott
            ``pvalue``, ``mean[group]``, perhaps ``lower[group]`` and ``upper[group]``, and ``converged``.
            Last come ``nonrespondent_mean[g]`` and ``nonrespondent_share[g, category]``: what those with no answer must
            average, given the estimate and the respondents' own value.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> (model.compare_assumptions()["pvalue"] < 0.05).to_dict()
        {'trend': False, 'last': True, 'ignorable': True}
        """
        fit = self._fitted(borrow=borrow)
        if n_resamples is None:
            return compare_assumptions(fit)
        plan = Resampling(n_resamples, random_state, n_jobs, verbose)
        return compare_assumptions(fit, resample_assumptions(fit, plan))

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The parameters with standard errors, from the profile information or the survey design.

        Parameters
        ----------
        confidence_level : float, default=0.95

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper``, ``pvalue`` and ``converged``, indexed by group
            and parameter. An intercept that is infinite, because its stage is empty, has no error.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.coef_table().loc["North", ["estimate", "se"]].round(2)
                           estimate    se
        parameter
        alpha[1]               9.92  2.08
        alpha[2]              10.75  2.14
        beta[log(income)]     -1.03  0.20
        """
        return coefficient_table(self._fitted(WITH_NUMBERS), confidence_level)

    def bootstrap(
        self,
        n_resamples: int = 200,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        quantiles: Sequence[float] = (0.25, 0.5, 0.75),
        standardize: bool = False,
        borrow: bool = True,
    ) -> BootstrapResult:
        """Resample from the fitted model, or by Rao and Wu's method under a survey design.

        Parameters
        ----------
        n_resamples : int, default=200
        random_state, n_jobs, verbose
            As for `test`.
        quantiles : sequence of float, default=(0.25, 0.5, 0.75)
            The quantiles to estimate in each resample.
        standardize : bool, default=False
            With covariates, describe each group as if it had the mix of them in all groups pooled.
        borrow : bool, default=True
            As for `estimates`. The result's ``phi_difference`` is that of the paper's model either way.

        Returns
        -------
        BootstrapResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.bootstrap(50, random_state=0).estimates().shape
        (15, 4)
        """
        fit = self._fitted(WITH_NUMBERS, borrow=borrow)
        plan = Resampling(n_resamples, random_state, n_jobs, verbose)
        replicates = resample_fit(fit, quantiles, plan, Populations(standardize), with_phi=True)
        return bootstrap_result(fit, replicates, standardize)

    def pairwise_tests(self) -> pd.DataFrame:
        """A likelihood ratio test for each pair of groups, inside the model of all groups.

        Returns
        -------
        DataFrame
            ``group_1``, ``group_2``, ``statistic``, ``df``, ``pvalue`` and ``converged``; ``adjusted_pvalue``, or
            ``pvalue_holm``, which allows for the number of pairs; and ``wide_pvalue``, which only the weighter
            fills. Under a design each test is Rao–Scott corrected.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.pairwise_tests()[["group_1", "group_2", "adjusted_pvalue"]].round(3)
          group_1 group_2  adjusted_pvalue
        0   North   South            0.897
        """
        fit = self._tested(option("pairwise", python="pairwise_tests()"))
        return reported_pairs(fit, pairwise_tests(fit.hypotheses))

    def sensitivity(
        self,
        drifts: Sequence[float] = (-0.5, -0.25, -0.1, 0.1, 0.25, 0.5),
        shares: Sequence[float] = (0.1, 0.25, 0.5, 0.75),
        *,
        refusals: Sequence[float] = (-0.5, -0.25, -0.1, 0.1, 0.25, 0.5),
        binnings: Sequence[ArrayLike] | None = None,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> SensitivityResult:
        """Repeat the test under departures from the callback model, one at a time.

        Parameters
        ----------
        drifts : sequence of float, default=(-0.5, -0.25, -0.1, 0.1, 0.25, 0.5)
            Changes in the response slope from each stage to the next, in log-odds per standard
            deviation of r among respondents. Each is tried in all groups together and in each
            group alone. A basis of several columns drifts one column at a time.
        shares : sequence of float, default=(0.1, 0.25, 0.5, 0.75)
            Shares of each group's unreached units who would never answer, whatever their outcome.
            Each is tried in all groups together and in each group alone.
        refusals : sequence of float, default=(-0.5, -0.25, -0.1, 0.1, 0.25, 0.5)
            Slopes of the log-odds of giving no answer once reached, per standard deviation of r. At 0.5,
            those who refuse lie about half a standard deviation above those who answer at the same stage.
            They are tried as drifts are, wherever ``y`` has units that were reached and gave no answer.
        binnings : sequence of attempt_bins, optional
            Other ways of merging attempts into stages. By default, those that move one limit by an
            attempt, merge two stages or split one.
        alpha : float, default=0.05
            The level at which a conclusion counts as overturned.
        n_jobs, verbose
            As for `test`.

        Returns
        -------
        SensitivityResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.sensitivity().tipping_drift
        0.356
        """
        grids = {REFUSAL: refusals, DRIFT: drifts, NEVER: shares}
        return checks.run_sensitivity(self._tested(), grids, binnings, alpha, n_jobs, verbose)

    def check_fit(
        self, n_resamples: int = 199, random_state: Seed = None, n_jobs: int | None = None, verbose: int = 0
    ) -> FitCheckResult:
        """Compare the respondents' outcomes with the model's, by group and stage.

        Parameters
        ----------
        n_resamples : int, default=199
        random_state, n_jobs, verbose
            As for `test`.

        Returns
        -------
        FitCheckResult

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.check_fit(49, random_state=0).pvalue > 0.05
        True
        """
        return checks.run_fit_check(self._fitted(WITH_NUMBERS), Resampling(n_resamples, random_state, n_jobs, verbose))

    def check_known(
        self, Z: Any, n_resamples: int = 199, random_state: Seed = None, n_jobs: int | None = None, verbose: int = 0
    ) -> KnownCheckResult:
        """See whether each assumption recovers variables that are known for every unit.

        Each variable is hidden where the outcome is missing, estimated as if it were the outcome, and
        compared with the truth. It is the only check that sees nonrespondents.

        Parameters
        ----------
        Z : array-like of shape (n_units, n_variables)
            For the rows that were fitted: frame variables or interviewers' observations, the closer to
            the outcome the better. A column of text gives a variable for each label.
        n_resamples : int, default=199
        random_state, n_jobs, verbose
            As for `test`.

        Returns
        -------
        KnownCheckResult

        Examples
        --------
        >>> import numpy as np
        >>> from callbacktest import CallbackDRM, datasets
        >>> X, y = datasets.load_example()
        >>> noise = np.random.default_rng(0).normal(size=len(X))
        >>> CallbackDRM("log", "log").fit(X, y).check_known(noise, 19, random_state=0).table.shape
        (6, 11)
        """
        return checks.run_known_check(self._fitted(), Z, Resampling(n_resamples, random_state, n_jobs, verbose))

    def mean(self, *, standardize: bool = False) -> pd.Series | pd.DataFrame:
        """Each group's population mean, under the model's assumption about nonrespondents.

        Parameters
        ----------
        standardize : bool, default=False
            With covariates, describe each group as if it had the mix of them in all groups pooled.

        Returns
        -------
        Series or DataFrame
            An entry for each group; for a vector outcome, a row for each outcome and a column
            for each group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.mean().round().to_dict()
        {'North': 40674.0, 'South': 40884.0}
        """
        return estimates.means(self._fitted(WITH_NUMBERS, WITH_MEANS), standardize)

    def proportions(self, outcome: str | int | None = None, *, standardize: bool = False) -> pd.DataFrame:
        """Each group's population share of each value. For intervals, see `BootstrapResult.proportions`.

        Parameters
        ----------
        outcome : str or int, optional
            Which column of a vector outcome.
        standardize : bool, default=False
            With covariates, describe each group as if it had the mix of them in all groups pooled.

        Returns
        -------
        DataFrame
            A row for each value that some respondent gave, and a column for each group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> X, y = datasets.load_example()
        >>> band = X["income"].map(lambda income: "high" if income > 50_000 else "low", na_action="ignore")
        >>> list(CallbackDRM().fit(band, y).proportions().index)
        ['high', 'low']
        """
        return estimates.proportions(self._fitted(WITH_NUMBERS, WITH_MEANS), outcome, standardize)

    def quantile(
        self, probs: ArrayLike, outcome: str | int | None = None, *, standardize: bool = False
    ) -> pd.DataFrame:
        """Each group's population quantiles: the least outcome at which `cdf` reaches `probs`.

        Parameters
        ----------
        probs : float or array-like
        outcome : str or int, optional
            Which column of a vector outcome.
        standardize : bool, default=False
            With covariates, describe each group as if it had the mix of them in all groups pooled.

        Returns
        -------
        DataFrame
            A row for each probability and a column for each group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.quantile(0.5)
        region         North    South
        probability
        0.5          34920.0  35080.0
        """
        return estimates.quantiles(self._fitted(WITH_NUMBERS), probs, outcome, standardize)

    def cdf(self, values: ArrayLike, outcome: str | int | None = None, *, standardize: bool = False) -> pd.DataFrame:
        """Each group's population distribution function.

        Parameters
        ----------
        values : float or array-like
        outcome : str or int, optional
            Which column of a vector outcome.
        standardize : bool, default=False
            With covariates, describe each group as if it had the mix of them in all groups pooled.

        Returns
        -------
        DataFrame
            A row for each value and a column for each group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.cdf(30_000).round(2)
        region   North  South
        income
        30000.0   0.41    0.4
        """
        return estimates.cdf(self._fitted(WITH_NUMBERS), values, outcome, standardize)

    def response_proba(self, X: Any) -> Array:
        """Each group's chance of being reached and answering, at these outcomes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_outcomes)

        Returns
        -------
        ndarray of shape (n_rows, n_groups)
            NaN where the outcome is missing.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.response_proba([80_000]).round(2)
        array([[0.41, 0.82]])
        """
        outcomes = self._new_outcomes(X)
        return prediction.response_probabilities(*self._reported(), outcomes)

    def nonresponse_weights(self, X: Any, y: Any) -> Array:
        """One over the chance of responding for respondents, and 0 for the rest.

        Parameters
        ----------
        X, y : array-like
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_rows,)
            Adjustment factors: multiply any base weights by them.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> X, y = datasets.load_example()
        >>> model = CallbackDRM("log", "log").fit(X, y)
        >>> model.nonresponse_weights(X, y)[:3].round(2)
        array([0.  , 1.6 , 1.19])
        """
        outcomes = self._new_outcomes(X)
        return prediction.nonresponse_weights(*self._reported(), outcomes, y)

    def predict_proba(self, X: Any) -> Array:
        """The chance of each group given the outcome, in the whole population.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_outcomes)
            For a missing outcome, the chance is given nonresponse.

        Returns
        -------
        ndarray of shape (n_rows, n_groups)

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.predict_proba([30_000]).round(2)
        array([[0.5, 0.5]])
        """
        outcomes = self._new_outcomes(X)
        return prediction.group_probabilities(*self._reported(), outcomes)

    def predict(self, X: Any) -> Array:
        """The likeliest group given the outcome.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_outcomes)

        Returns
        -------
        ndarray of shape (n_rows,)

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.predict([30_000]).tolist()
        ['North']
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self._labels.groups[likeliest]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Mean log-probability of (group, stage) given the outcome, or of group given nonresponse.

        It is valid on held-out rows, where the empirical likelihood is not. Higher is better.
        Units that were never worked do not count.

        Parameters
        ----------
        X, y : array-like
            As for `fit`.
        sample_weight : array-like of shape (n_rows,), optional
            Required if the model was fitted with a survey design: give these rows' weights.

        Returns
        -------
        float

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> X, y = datasets.load_example()
        >>> model = CallbackDRM("log", "log").fit(X, y)
        >>> round(model.score(X, y), 3)
        -1.168
        """
        outcomes = self._new_outcomes(X)
        return prediction.score(*self._reported(), outcomes, y, sample_weight)
