"""Weights from callbacks and auxiliary variables together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from callbacktest._data.columns import collected
from callbacktest._data.design import SurveyDesign
from callbacktest._data.labels import kept_findings
from callbacktest._data.outcomes import table_columns
from callbacktest._data.questionnaire import prepare_questionnaire
from callbacktest._estimators.checks import Check, KnownCheckResult, known_result
from callbacktest._estimators.conventions import (
    SurveyEstimator,
    diagnostics_of,
    need_attempts,
    need_groups,
    reported_assumptions,
    reported_pairs,
    summary_of,
)
from callbacktest._estimators.proxy_analysis import ProxySensitivityResult, run_proxy_analysis
from callbacktest._estimators.trials import AttritionResult, run_attrition, with_findings
from callbacktest._findings.about_results import REPLICATES_FAIL, failed_replicates, failed_statistic
from callbacktest._findings.about_subpopulations import subpopulation_findings, unanswered_domain
from callbacktest._findings.about_trials import effect_findings
from callbacktest._findings.about_weights import (
    explain,
    first_outcomes_weights,
    no_test,
    outcome_findings,
    weight_findings,
)
from callbacktest._inference.model import ASSUMPTIONS, TREND
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.check_tables import left_out_errors
from callbacktest._results.counts import rates_table
from callbacktest._results.effect_tables import EffectRequest, effects_table
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.own_statistic import replicate_statistic
from callbacktest._results.tables import all_estimates, with_status
from callbacktest._results.weight_tables import balance_table, tests_table, with_breakdown
from callbacktest._utils.messages import option, warn_of
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import (
    Array,
    Assumption,
    AttemptBins,
    Basis,
    Columns,
    PopulationTotals,
    Scale,
    Seed,
    Universes,
    Where,
)
from callbacktest._utils.validation import check_choice, check_probability
from callbacktest._weighting.calibration import Obstacle
from callbacktest._weighting.replicates import replicate_weights
from callbacktest._words.document import Summary


class CallbackWeighter(SurveyEstimator):
    """Weight a survey's respondents by its contact attempts, then rake them to what is known of everyone.

    Each group's distribution is that of its own weighted respondents. Errors allow for both steps and for
    the design, and a second, wider interval allows for the bias that is likely to be left.

    Parameters
    ----------
    auxiliary : list of str or int, optional
        Columns of ``X``, by name or position, that are known for every sampled unit. Each is matched to its
        base-weighted mean, or shares, in each group. Text, booleans, categoricals and labelled codes are
        categories. A missing value is a category of its own; a number is matched on its mean where it is
        given, and on the share that lacks it. ``"age:sex"`` crosses columns. Every other column of ``X`` is an outcome.
    totals : mapping, table or list of these, optional
        The population's shares, counts or mean, for auxiliaries that need be known for respondents only:
        ``{"sex": {"F": 0.51, "M": 0.49}, "age": 47.2}``, or ``{"sex": {"North": {"F": 0.5, ...}, ...}}`` for each
        group. A crossed margin is ``{"age:sex": {("18-34", "F"): 0.14, ...}}``, and a number is put in any bands
        that its totals have. A table has the columns ``variable``, ``value`` and ``total``; or a column for each
        variable and one of totals; or one variable down and one across. See `read_totals` for files. The group's own
        column may be a variable, and then gives the groups' sizes.
    nonrespondents : {"last", "trend", "ignorable"}, default="last"
        Where raking starts. Under ``"last"``, those reached without answering hand their weight to the
        respondents of their stage, and those never reached to the later stages. Under ``"trend"``, each
        base weight is divided by its chance of answering, from the paper's model with the outcome and the
        auxiliaries in r. ``"ignorable"`` starts from the base weights, which is ordinary raking.
    attempt_bins : sequence, "auto" or None, default="auto"
        As for `CallbackDRM`.
    r_basis, q_basis : str, callable, transformer or tuple of these, default="rank"
        As for `CallbackDRM`, applied to each outcome alone. Only ``"trend"`` uses r, and only `tests` uses q.
    bounds : pair of float, optional
        The least and the greatest adjustment of a base weight, as multiples of its group's average
        adjustment, such as ``(0.3, 3)``. The targets are still met, or else it is an error.
    universe : mapping, optional
        For each filter question, who was asked it: ``{"rent": {"tenure": "rented"}}``, or any other ``where`` of
        `estimates`; or ``{"rent": "answered"}`` if a blank means not asked. It is estimated among them, with the
        survey's weights. Those of them who skipped it are left out of means. In totals, those who answered
        stand for the skips of their own group or subpopulation.
    standardize : bool, default=False
        Rake every group to the auxiliaries of all sampled units together, and not to its own, so that the groups are
        compared at one mix. This is covariate adjustment for a trial. If every stratum of the design holds every
        group, the base weights are first scaled to give each group the pooled mix of strata. Each group keeps its
        size, and any `totals` hold in each group.

    Attributes
    ----------
    weights_ : ndarray of shape (n_units,)
        0 for nonrespondents. They sum to each group's base weights, or to the population's counts if those
        are given. Under ``"trend"`` each outcome has its own, and with several, these are the first's, with a warning.
    groups_ : ndarray of shape (n_groups,)
    stages_, outcomes_, auxiliaries_ : list of str
    converged_ : bool
        False if the trend behind `weights_` did not converge. Raking that fails is an error.
    variance_factor_ : float
        What the variance over `replicate_weights` is multiplied by. It is 1 unless ``lonely_psu="average"``.
    degrees_of_freedom_ : int or None
        Those of the design, which other software needs beside `replicate_weights`. None if there is no design.

    See Also
    --------
    CallbackELRTest : The paper's test, from callbacks alone.

    Examples
    --------
    >>> from callbacktest import CallbackWeighter
    >>> from callbacktest.datasets import load_questionnaire
    >>> X, y, totals = load_questionnaire()  # simulated
    >>> frame = ["floor_area", "dwelling", "area", "deprivation", "intercom"]
    >>> weighter = CallbackWeighter(frame, totals).fit(X, y)
    >>> round(float(weighter.weights_.sum()))
    820000
    >>> weighter.estimates().loc["income", "mean"].round(-2)
                   estimate      se    lower    upper  wide_lower  wide_upper
    group
    North           44600.0   800.0  43100.0  46200.0     41900.0     47400.0
    South           46700.0   800.0  45100.0  48200.0     44200.0     49200.0
    South - North    2000.0  1100.0   -200.0   4300.0     -2400.0      6500.0
    all             45700.0   600.0  44600.0  46800.0     43800.0     47600.0
    """

    def __init__(
        self,
        auxiliary: Columns = None,
        totals: PopulationTotals = None,
        *,
        nonrespondents: Assumption = "last",
        attempt_bins: AttemptBins = "auto",
        r_basis: Basis = "rank",
        q_basis: Basis = "rank",
        bounds: tuple[float | None, float | None] | None = None,
        universe: Universes = None,
        standardize: bool = False,
    ) -> None:
        self.auxiliary = auxiliary
        self.totals = totals
        self.nonrespondents = nonrespondents
        self.attempt_bins = attempt_bins
        self.r_basis = r_basis
        self.q_basis = q_basis
        self.bounds = bounds
        self.universe = universe
        self.standardize = standardize

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A weighter that 0.4 pickled before fitting it lacks only this setting."""
        super().__setstate__({"standardize": False, **state})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_weights")

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        design: SurveyDesign | None = None,
        subpopulations: Any = None,
    ) -> CallbackWeighter:
        """Make the survey's weights.

        Parameters
        ----------
        X : array-like of shape (n_units, n_columns)
            The auxiliaries and the outcomes of every sampled unit. A unit with any outcome is a respondent. For
            one outcome, those who skipped it were reached without answering.
        y, sample_weight, design
            As for `CallbackDRM.fit`. Under ``"ignorable"``, ``y`` may be the group alone. A further column of ``y``
            called ``responded`` says who the respondents are, whatever the outcomes hold.
        subpopulations : array-like of shape (n_units, n_columns), optional
            Further columns for ``by``, ``where`` and ``universe``, which are neither weighted on nor estimated.

        Returns
        -------
        self
        """
        self._forget_fit()
        check_choice("nonrespondents", self.nonrespondents, Assumption)
        X, y, subpopulations = map(collected, (X, y, subpopulations))
        columns = table_columns(X)[0]
        validate_data(self, X, skip_check_array=True)
        with one_blas_thread(), kept_findings(X) as findings:
            survey = prepare_questionnaire(self, X, columns, y, sample_weight, design, subpopulations, findings)
        fit = FittedWeights.of(survey, self.nonrespondents)
        diagnosis = fit.weighted.rake(None, fit.assumption).diagnosis
        if diagnosis.obstacle:
            raise _refusal(fit, _survey_item(fit), diagnosis.obstacle)
        self._weights = fit
        self.converged_ = diagnosis.is_sound
        self.stages_ = survey.stage_labels
        self.groups_ = survey.groups
        self.outcomes_ = survey.outcomes
        self.auxiliaries_ = survey.auxiliaries.names
        self.degrees_of_freedom_ = survey.units.degrees_of_freedom(range(len(survey.units.groups)))
        self.variance_factor_ = 1.0 if survey.design is None else float(survey.design.inflation)
        if fit.assumption == TREND:
            warn_of(weight_findings(fit, _survey_item(fit)))
        warn_of(weight_findings(fit, None))
        return self

    def _fitted(self) -> FittedWeights:
        check_is_fitted(self)
        return self._weights

    @cached_property
    def weights_(self) -> Array:
        """The survey's weights, as from `weights` with no outcome."""
        return self.weights()

    def weights(self, outcome: str | int | None = None, *, scale: Scale | None = None) -> Array:
        """The weights for one outcome, under which those who skipped it are nonrespondents too.

        Those of a filter question sum, in each group, to the size of its universe.

        Parameters
        ----------
        outcome : str or int, optional
            By name, or by position among the outcomes. By default, the survey's `weights_`.
        scale : {"mean1", "sample", "population"}, optional
            What they sum to: the number of respondents, of eligible sampled units, or of the population, which the
            totals or the design's weights must count. By default the population if they do, and else the sample.

        Returns
        -------
        ndarray of shape (n_units,)

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> weights = CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income", "health"]], y).weights("income")
        >>> bool(((weights > 0) == X["income"].notna()).all())
        True
        """
        fit = self._fitted()
        item = _handed_out(fit, outcome)
        for_outcome = fit.for_outcome(None if outcome is None else item)
        return for_outcome(fit.calibration(item).for_all_rows()) * _factor(fit, item, outcome, scale)

    def replicate_weights(
        self,
        n_resamples: int = 200,
        outcome: str | int | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        scale: Scale | None = None,
    ) -> Array:
        """Bootstrap weights, with both steps redone in each, for the errors of any other analysis.

        The variance of an estimate is its variance over the replicates, times `variance_factor_`. A replicate
        that fails is drawn again, with a warning.

        Parameters
        ----------
        n_resamples : int, default=200
        outcome : str or int, optional
            As for `weights`.
        random_state, n_jobs, verbose
            As for `CallbackDRM.test`.
        scale : {"mean1", "sample", "population"}, optional
            That of `weights`. Every replicate is multiplied by the same number.

        Returns
        -------
        ndarray of shape (n_units, n_resamples)

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income"]], y).replicate_weights(20).shape
        (4000, 20)
        """
        fit = self._fitted()
        plan = Resampling(n_resamples, random_state, n_jobs, verbose)
        factor = _factor(fit, item := _handed_out(fit, outcome), outcome, scale)
        weights, n_failed = replicate_weights(fit.calibration(item), plan)
        if np.isnan(weights.sum()):
            raise ValueError(f"Most replicates fail: {REPLICATES_FAIL}")
        warn_of(failed_replicates(n_failed, n_resamples))
        if factor != 1:
            weights *= factor
        return fit.for_outcome(None if outcome is None else item)(weights)

    def with_replicates(
        self,
        statistic: Callable[[Array], Any],
        n_resamples: int = 200,
        outcome: str | int | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        confidence_level: float = 0.95,
    ) -> pd.DataFrame:
        """Any function of the weights, such as a ratio or a regression, with an error that allows for the weighting.

        Parameters
        ----------
        statistic : callable
            From an array with a weight for every sampled unit to a number, an array or a Series.
        n_resamples, outcome, random_state, n_jobs, verbose
            As for `replicate_weights`, whose weights it is given.
        confidence_level : float, default=0.95

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and the ``pvalue`` for a true value of 0, with a row for each
            number. None allows for bias. Replicates in which the statistic raises an error, or is not finite, are left
            out with a warning, and ``attrs["n_failed"]`` counts them.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> weighter = CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income"]], y)
        >>> def income_per_square_metre(w):
        ...     return (w * X["income"]).sum() / (w * X["floor_area"]).sum()
        >>> weighter.with_replicates(income_per_square_metre, outcome="income", random_state=0).round()
           estimate   se  lower  upper  pvalue
        0     540.0  6.0  528.0  551.0     0.0
        """
        fit = self._fitted()
        plan = Resampling(n_resamples, random_state, n_jobs, verbose)
        level = check_probability("confidence_level", confidence_level)
        item = _handed_out(fit, outcome)
        found = replicate_statistic(fit, item, outcome is not None, statistic, plan, level)
        if found.n_lost:
            raise ValueError(f"Most replicates fail: {REPLICATES_FAIL}")
        warn_of(failed_replicates(found.n_redrawn, n_resamples) + failed_statistic(found.failures, n_resamples))
        table = with_status(found.table, fit, [] if fit.diagnosis(item).is_sound else [fit.analyses[item or 0]], None)
        table.attrs.update(n_resamples=n_resamples, n_failed=len(found.failures), n_redrawn=found.n_redrawn)
        return table

    def estimates(
        self,
        confidence_level: float = 0.95,
        *,
        by: Columns = None,
        where: Where | None = None,
        outcomes: Columns = None,
        statistics: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Each outcome's mean, quartiles and Gini coefficient, or its shares, with linearised errors.

        A subpopulation takes the weights of the whole survey, and its error allows for its random size.

        Parameters
        ----------
        confidence_level : float, default=0.95
        by : str, int or list of these, optional
            Columns whose values, crossed, take the place of the groups: those of ``X`` or of ``subpopulations``, or
            the group's own. Respondents who lack one are left out, and ``attrs["n_unclassified"]`` counts them.
        where : mapping or array-like of bool, optional
            Whom to describe: a value or a list of values for each of some such columns, as in
            ``{"tenure": ["rented", "social"]}``; or a boolean for each row of ``X``. A number takes a band such as
            ``"25-34"`` or ``"65+"``, which is spelled as in totals.
        outcomes : list of str or int, optional
            By default, all that vary within the subpopulations and have any of the `statistics`.
        statistics : list of str, optional
            For numbers, ``"mean"``, ``"total"``, ``"median"``, any ``"quantile 0.9"`` and ``"gini"``. For categories,
            ``"share"`` and ``"total"``; or for just one, ``"share rented"`` and ``"total rented"``.

        Returns
        -------
        DataFrame
            Indexed by outcome, statistic and group, as `BootstrapResult.estimates` is, with the further group
            ``"all"``. After ``estimate``, ``se``, ``lower`` and ``upper`` come ``wide_lower`` and ``wide_upper``,
            which allow for bias. They are NaN for quantiles and Gini coefficients, and with fewer than three
            auxiliaries. An outcome that cannot be weighted is left out with a warning, and ``attrs["skipped"]``
            says why. A subpopulation in which nobody answered has NaN.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> table = CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income"]], y).estimates()
        >>> list(table.loc["income", "median"].index)
        ['North', 'South', 'South - North', 'all']
        >>> weighter = CallbackWeighter(["floor_area"]).fit(X[["floor_area", "commute", "sex", "tenure"]], y)
        >>> table = weighter.estimates(by="sex", where={"tenure": "Owner"}, statistics="quantile 0.9")
        >>> table.round(1)[["estimate", "lower", "upper"]]
                                    estimate  lower  upper
        outcome statistic    group
        commute quantile 0.9 F          36.0   33.0   39.0
                             M          35.0   31.0   38.0
                             M - F      -1.0   -6.0    3.2
                             all        35.0   33.0   37.0
        """
        fit = self._fitted().within(by, where, outcomes, statistics)
        level = check_probability("confidence_level", confidence_level)
        answers = fit.all_asked(level)
        skipped = _skipped(fit, [fit.diagnosis(item).obstacle for item in fit.items])
        warn_of(outcome_findings(fit))
        return with_breakdown(all_estimates(fit, answers, skipped), fit)

    def effects(
        self, by: Columns = None, where: Where | None = None, outcomes: Columns = None, confidence_level: float = 0.95
    ) -> pd.DataFrame:
        """A trial's main table: each group's difference from the first, which is the control, in means and shares.

        Fit with ``standardize=True`` to adjust for the baseline and the strata.

        Parameters
        ----------
        by : str, int or list of these, optional
            Columns whose values, crossed, are the subgroups. They should date from before the assignment.
        where, outcomes
            As for `estimates`.
        confidence_level : float, default=0.95

        Returns
        -------
        DataFrame
            Indexed by outcome, statistic, subgroup and group. The subgroup ``"all"`` comes first. ``control`` is the
            first group's own value. ``estimate``, ``se``, ``lower``, ``upper``, ``wide_lower`` and ``wide_upper`` are
            those of the difference, as in `estimates`, and ``pvalue`` agrees with its interval. ``n`` counts the two
            groups' respondents. Only the rows ``"all"`` have ``adjusted_pvalue``, which is Holm's over those rows, and
            ``interaction_pvalue``, which tests that the effect is the same in every subgroup. The rows of an outcome
            with two values are one test, and count once.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, SurveyDesign, datasets
        >>> sample, _ = datasets.load_trial()  # simulated
        >>> trial = CallbackWeighter(["earnings_before", "sex"], nonrespondents="ignorable", standardize=True)
        >>> X = sample[["earnings_before", "sex", "earnings"]]
        >>> table = trial.fit(X, sample["arm"], design=SurveyDesign(strata=sample["site"])).effects(by="sex")
        >>> table.loc[("earnings", "mean"), ["control", "estimate", "se"]].round(-1)
                                     control  estimate     se
        subgroup group
        all      training - control  21800.0    1580.0  170.0
        F        training - control  22000.0    1430.0  330.0
        M        training - control  21610.0    1730.0  320.0
        """
        request = EffectRequest.of(self._fitted(), by, where, outcomes)
        fit = request.overall
        level = check_probability("confidence_level", confidence_level)
        table = effects_table(request, level)
        skipped = _skipped(fit, [fit.diagnosis(item).obstacle for item in fit.items])
        failed = [fit.analyses[item] for item in fit.items if fit.diagnosis(item).not_converged]
        return with_findings(with_status(table, fit, failed, skipped), effect_findings(request))

    def attrition(self, outcome: str | int | None = None) -> AttritionResult:
        """Each group's response rate, the baseline of those who were lost, and three tests of attrition.

        Parameters
        ----------
        outcome : str or int, optional
            Count those who skipped this outcome as lost too. By default, only the survey's nonrespondents are.

        Returns
        -------
        AttritionResult

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> sample, _ = datasets.load_trial()  # simulated
        >>> trial = CallbackWeighter(["age"], nonrespondents="ignorable")
        >>> list(trial.fit(sample[["age", "earnings"]], sample["arm"]).attrition().tests.index)
        ['rate', 'respondents', 'population']
        """
        fit = self._fitted()
        return run_attrition(fit, None if outcome is None else fit.survey.outcome_position(outcome))

    def tests(self, *, by: Columns = None, where: Where | None = None, outcomes: Columns = None) -> pd.DataFrame:
        """For each outcome, a test that the groups are alike.

        Categories, and numbers with at most seven values, get Rao and Scott's test of their table. Other numbers get
        Wald's test of their mean ranks, which is blind to a difference in spread alone. A `q_basis` other than
        ``"rank"`` gives Wald's test of its means instead, to any outcome that has an order and over two values.

        Parameters
        ----------
        by, where, outcomes
            As for `estimates`.

        Returns
        -------
        DataFrame
            Indexed by outcome: ``statistic``, ``df``, ``pvalue``; ``wide_pvalue``, which allows for bias;
            ``adjusted_pvalue``, which is `pvalue` after Holm's adjustment for the number of outcomes; and
            ``omnibus_pvalue``, from the table of values, or of five classes of equal weight if there are over seven.
            ``attrs["compares"]`` says what each `pvalue` tests: the ``"table"``, ``"mean ranks"`` or ``"means"``.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income", "tenure"]], y).tests()["df"].to_dict()
        {'income': 1, 'tenure': 2}
        """
        need_groups(fit := self._fitted().within(by, where, outcomes), "tests()")
        skipped = _skipped(fit, [fit.tests(item) for item in fit.items])
        warn_of(each for item in fit.items for each in no_test(fit, item) or weight_findings(fit, item))
        warn_of(subpopulation_findings(fit))
        failed = [fit.analyses[item] for item in fit.items if (test := fit.test(item)) and not test.converged]
        return with_breakdown(with_status(tests_table(fit), fit, failed, skipped), fit)

    def pairwise_tests(
        self, outcome: str | int | None = None, *, by: Columns = None, where: Where | None = None
    ) -> pd.DataFrame:
        """The test of `tests` for each pair of groups, for one outcome.

        Parameters
        ----------
        outcome : str or int, optional
            By name, or by position among the outcomes. It is needed unless there is only one.
        by, where
            As for `estimates`.

        Returns
        -------
        DataFrame
            As from `CallbackDRM.pairwise_tests`.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> pairs = CallbackWeighter(["floor_area"]).fit(X[["floor_area", "commute"]], y).pairwise_tests("commute")
        >>> pairs[["group_1", "group_2", "adjusted_pvalue"]].round(2)
          group_1 group_2  adjusted_pvalue
        0   North   South              0.0
        """
        need_groups(fit := self._fitted().within(by, where), "pairwise_tests()")
        item = fit.only_item(outcome)
        pairs = list(combinations(range(len(fit.groups)), 2))
        if isinstance(tests := fit.tests(item, among=pairs), Obstacle):
            raise _refusal(fit, item, tests)
        warn_of(weight_findings(fit, item) + subpopulation_findings(fit.within(outcomes=[item])))
        return reported_pairs(fit, dict(zip(pairs, tests, strict=True)))

    def compare_assumptions(
        self, outcome: str | int | None = None, *, by: Columns = None, where: Where | None = None
    ) -> pd.DataFrame:
        """The test and each group's mean or shares, with 95% intervals, under each assumption.

        Parameters
        ----------
        outcome : str or int, optional
            By default, all of them.
        by, where
            As for `estimates`.

        Returns
        -------
        DataFrame
            As from `CallbackDRM.compare_assumptions`; with several outcomes, indexed first by outcome.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> list(CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income"]], y).compare_assumptions().index)
        ['trend', 'last', 'ignorable']
        """
        need_attempts(fit := self._fitted())
        fit = fit.within(by, where, None if outcome is None else [fit.survey.outcome_position(outcome)])
        warn_of(subpopulation_findings(fit))
        return reported_assumptions(fit, {each: fit.answer(*each) for each in product(fit.items, ASSUMPTIONS)})

    def diagnostics(
        self,
        test: LikelihoodRatioResult | None = None,
        *,
        checks: Sequence[Check] = (),
        by: Columns = None,
        where: Where | None = None,
        outcomes: Columns = None,
    ) -> pd.DataFrame:
        """What speaks against the weights and the estimates, and what else to know of them. It raises no warning.

        Parameters
        ----------
        test, checks, by, where, outcomes
            As for `summary`, which shows the same findings.

        Returns
        -------
        DataFrame
            A row for each finding: its ``code``, ``level``, ``outcome``, ``group`` and ``message``.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire(rent=True)
        >>> CallbackWeighter().fit(X[["tenure", "rent"]], y).diagnostics()[["code", "outcome"]]
                      code outcome
        0  filter_question    rent
        """
        return diagnostics_of(self._fitted().within(by, where, outcomes), test, checks)

    def summary(
        self,
        test: LikelihoodRatioResult | None = None,
        *,
        checks: Sequence[Check] = (),
        details: bool = False,
        by: Columns = None,
        where: Where | None = None,
        outcomes: Columns = None,
    ) -> Summary:
        """The verdict, its table and the cautions, as text or notebook HTML.

        Parameters
        ----------
        test : None
            A weighter has no other test to show.
        checks : sequence of results of `check_known`, optional
            Those that speak against the weights lead the cautions.
        details : bool, default=False
            Add all that the answer rests on: every estimate under each assumption, the counts and the weights.
        by, where, outcomes
            As for `estimates`.

        Returns
        -------
        str

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> print(CallbackWeighter().fit(X[["sex", "commute"]], y).summary(by="sex").splitlines()[0])
        Weighted estimates of commute by sex
        """
        return summary_of(self._fitted().within(by, where, outcomes), test, checks, details)

    def check_known(self, outcome: str | int | None = None) -> KnownCheckResult:
        """Leave each auxiliary out of the raking in turn, and see how well each assumption recovers it.

        Parameters
        ----------
        outcome : str or int, optional
            Whose weights to check, as for `weights`.

        Returns
        -------
        KnownCheckResult
            Its errors are linearised, so it has no resamples.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> frame = ["floor_area", "deprivation"]
        >>> CallbackWeighter(frame).fit(X[[*frame, "income"]], y).check_known().table["variable"].unique().tolist()
        ['floor_area', 'deprivation']
        """
        if getattr(outcome, "shape", ()):
            raise ValueError("A weighter checks its own auxiliaries. Put these variables in X, and name them as such.")
        if not (fit := self._fitted()).survey.auxiliaries.names:
            raise ValueError("check_known leaves each auxiliary out in turn, and there is none.")
        item = _chosen(fit, outcome)
        if (errors := left_out_errors(fit, None if outcome is None else item)) is None:
            raise ValueError("check_known has nothing to check: no auxiliary has enough respondents to be matched.")
        return known_result(fit, errors, fit.fingerprints[0])

    def sensitivity(self, outcome: Columns = None, phis: Sequence[float] = (0, 0.2, 0.5, 1)) -> ProxySensitivityResult:
        """The means and shares if response depends on the outcome itself, after Andridge and Little (2011).

        The proxy is the outcome's regression on the auxiliaries, among each group's respondents. The errors allow for
        the design, the weighting and that regression.

        Parameters
        ----------
        outcome : str, int or list of these, optional
            By default, all of them.
        phis : sequence of float, default=(0, 0.2, 0.5, 1)
            At 0 response depends on the proxy alone, which gives `estimates`; at 1, on the outcome alone.

        Returns
        -------
        ProxySensitivityResult

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> frame = ["floor_area", "deprivation"]
        >>> result = CallbackWeighter(frame).fit(X[[*frame, "income"]], y).sensitivity()
        >>> result.table.loc[("income", "mean", "North"), "estimate":"upper"].round(-2)
             estimate      se    lower    upper
        phi
        0.0   44500.0   800.0  42900.0  46200.0
        0.2   45000.0   800.0  43300.0  46600.0
        0.5   45800.0   900.0  44000.0  47500.0
        1.0   47700.0  1100.0  45500.0  49800.0
        """
        return run_proxy_analysis(self._fitted().within(outcomes=outcome), phis)

    def balance(self, outcome: str | int | None = None) -> pd.DataFrame:
        """Each auxiliary's target, beside its value among respondents before and after weighting.

        Parameters
        ----------
        outcome : str or int, optional
            Whose weights to use, as for `weights`.

        Returns
        -------
        DataFrame
            ``target``, ``respondents`` and ``weighted``, indexed by variable, value and group. A number's value is
            ``"mean"``. Those that were pooled for having few respondents miss their targets.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income"]], y).balance().round(1)
                                target  respondents  weighted
        variable   value group
        floor_area mean  North    83.9         81.3      83.9
                         South    84.2         85.8      84.2
        """
        fit = self._fitted()
        return balance_table(fit, _chosen(fit, outcome)).drop(columns="spread")

    def rates(self) -> pd.DataFrame:
        """Each group's counts, and its rates under AAPOR's names. They are NaN for a file of respondents only.

        Returns
        -------
        DataFrame
            ``RR2`` is those who answered over all units, and ``weighted_RR2`` the same under the base weights.
            ``CON1`` is those reached over all units, and ``COOP2`` those who answered over those reached; both
            need ``reached``. ``RR4`` takes those never reached to be eligible only as often as the others were,
            which it knows if `read_survey` counted the ineligible. If that was given final dispositions, the rates
            are theirs, with ``e`` applied to those of unknown eligibility alone; and their counts, ``RR1``, ``RR3``,
            ``COOP1``, ``REF1`` and ``e`` are added.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, datasets
        >>> X, y, _ = datasets.load_questionnaire()
        >>> CallbackWeighter().fit(X[["health"]], y).rates()[["RR2", "CON1", "COOP2"]].round(2)
                RR2  CON1  COOP2
        group
        North  0.54  0.78   0.69
        South  0.64  0.90   0.71
        all    0.59  0.84   0.70
        """
        return rates_table(self._fitted().survey)


def _refusal(fit: FittedWeights, item: int | None, obstacle: Obstacle) -> ValueError:
    return ValueError(("" if item is None else f"For {fit.analyses[item]!r}: ") + explain(fit, obstacle))


def _survey_item(fit: FittedWeights) -> int | None:
    """The item whose weights are the survey's own: the first under the trend, and otherwise none."""
    return 0 if fit.assumption == TREND else None


def _chosen(fit: FittedWeights, outcome: str | int | None) -> int | None:
    """The item whose weights the user asks for, once they are known to exist, and with their warnings."""
    item = fit.survey.outcome_position(outcome) if outcome is not None else _survey_item(fit)
    if obstacle := fit.diagnosis(item).obstacle:
        raise _refusal(fit, item, obstacle)
    if item is not None:
        warn_of(weight_findings(fit, item))
    return item


def _handed_out(fit: FittedWeights, outcome: str | int | None) -> int | None:
    """The item whose weights will leave the weighter. Under the trend, it warns if no outcome was named."""
    for each in first_outcomes_weights(fit) if outcome is None else ():
        each.warn()
    item = _chosen(fit, outcome)
    if outcome is not None:
        warn_of(unanswered_domain(fit.within(outcomes=[item])))
    return item


def _factor(fit: FittedWeights, item: int | None, outcome: str | int | None, scale: Scale | None) -> float:
    """The number that the weights are multiplied by, to put them on a scale."""
    if scale is not None:
        check_choice("scale", scale, Scale)
    if scale == "population" and not fit.survey.has_population:
        raise ValueError(
            f"{option('scale', scale)} needs the population's size. Give some totals as counts, or base weights in "
            f"{option('weights', python='a SurveyDesign')}."
        )
    if scale in (None, "population"):
        return 1.0
    weights = fit.calibration(item).for_all_rows()
    if scale == "sample":
        return fit.survey.count(np.flatnonzero(fit.survey.units.base)) / weights.sum()
    weights = fit.for_outcome(None if outcome is None else item)(weights)
    return fit.survey.count(np.flatnonzero(weights)) / weights.sum()


def _skipped(fit: FittedWeights, results: list[Any]) -> dict[str, str]:
    """Why each outcome that met an obstacle has no result. One does not stop the rest, unless there is no other."""
    if all(isinstance(each, Obstacle) for each in results):
        raise _refusal(fit, fit.items[0], results[0])
    return {
        fit.analyses[item]: explain(fit, each)
        for item, each in zip(fit.items, results, strict=True)
        if isinstance(each, Obstacle)
    }
