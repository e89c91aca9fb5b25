"""Fit an estimator to each imputation, and pool the results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd
from sklearn import config_context
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from callbacktest._data.columns import collected
from callbacktest._data.completed_tables import check_agreement, check_tables, stack, stacked_weights
from callbacktest._data.design import SurveyDesign
from callbacktest._data.outcomes import table_columns
from callbacktest._estimators.candidates import Candidate, rank_together
from callbacktest._estimators.conventions import SurveyConventions, findings_of, need_groups
from callbacktest._estimators.pipelines import MetadataRouting, final_step, has_steps, preprocess
from callbacktest._estimators.selector import BasisSelector
from callbacktest._estimators.trials import run_bounds
from callbacktest._estimators.view import model_in, model_view, weighter_in, weights_view
from callbacktest._findings.about_fit import WITH_FINAL_TEST, WITH_TEST, failed_candidates
from callbacktest._findings.about_imputations import across_imputations, all_findings, unpooled_estimates, unsound_stack
from callbacktest._findings.rules import apply
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.pooling import PooledTestResult
from callbacktest._inference.resampling import Resampling
from callbacktest._results.bound_tables import OneFit
from callbacktest._results.fitted import Adaptation, Selection
from callbacktest._results.imputed import FittedImputations, pooled_estimates, taking_in
from callbacktest._results.tables import diagnostics_table
from callbacktest._utils.messages import Finding, for_caller, held_warnings, warn_of
from callbacktest._utils.parallel import as_seed, run_tasks
from callbacktest._utils.typing import Columns, OutcomeLimits, Seed
from callbacktest._words.document import Summary
from callbacktest._words.imputation_sections import weighted_sections
from callbacktest._words.summary import summary_sections

_Result = TypeVar("_Result")


class MultipleImputation(MetadataRouting, SurveyConventions):
    """Fit an estimator to each completed table of a multiple imputation, and pool the results.

    An analysis of one imputation takes the imputed values as observed, so its p-value is too small and its intervals
    are too narrow. Impute only the items that respondents skipped. Nonrespondents stay missing in every table.

    Parameters
    ----------
    estimator : CallbackELRTest, CallbackDRM, CallbackWeighter, a Pipeline that ends in one, or BasisSelector
        A selector makes one choice for all the imputations, by its mean criterion. The results take that as given.
        A pipeline's steps must not learn from imputed values, as a scaler does.
    n_jobs : int, optional
        Workers, as in joblib, among which the imputations are shared out. The numbers do not depend on it.

    Attributes
    ----------
    estimators_ : list
        The fitted clone for each imputation.
    converged_ : bool
        Whether every fit converged. One that did not is named in a warning, and is never left out.
    groups_ : ndarray
    best_params_ : dict
        Around a selector, the choice that it made.
    results_ : dict
        Around a selector, as `BasisSelector.results_`, with the mean criteria and without the tests.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys.

    Chan, K. W. and Meng, X.-L. (2022). Multiple improvements of multiple imputation likelihood ratio tests.

    Examples
    --------
    >>> from callbacktest import CallbackELRTest, MultipleImputation, datasets
    >>> X, y = datasets.load_example()  # simulated
    >>> is_skipped = X["income"].notna() & (X.index % 4 == 0)
    >>> donors = X["income"].mask(is_skipped).dropna()
    >>> tables = [X.copy() for _ in range(5)]
    >>> for seed, table in enumerate(tables):  # a crude imputation, only for this example
    ...     table.loc[is_skipped, "income"] = donors.sample(is_skipped.sum(), random_state=seed).to_numpy()
    >>> result = MultipleImputation(CallbackELRTest("log", "log")).fit(tables, y).test()
    >>> result.n_imputations, result.pvalue > 0.05, result.fraction_missing > 0
    (5, True, True)
    """

    def __init__(self, estimator: Any, *, n_jobs: int | None = None) -> None:
        self.estimator = estimator
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, design: SurveyDesign | None = None, **params: Any
    ) -> MultipleImputation:
        """Fit a clone of the estimator to each imputation.

        Parameters
        ----------
        X : list of array-like
            The completed tables, at least two. They have the same rows, and the same variables in the same order.
            Names may be numbered, as in ``income1`` and ``income2``, and the estimator then sees ``income``.
        y, sample_weight, design
            As for the estimator. They are the same for every imputation.
        **params
            Passed to the estimator's ``fit``, as by `BasisSelector.fit`.

        Returns
        -------
        self
        """
        self._forget_fit()
        self._check_estimator()
        tables = check_tables(X)
        y = collected(y)
        results = None
        if isinstance(self.estimator, BasisSelector):
            estimators, found, results = self._select(tables, y, sample_weight, design, params)
        else:
            task = partial(_fit_clone, self.estimator, y, *self._fit_metadata(sample_weight, design, params))
            estimators, found = self._for_each(task, tables)
        surveys = [_view(each).survey for each in estimators]
        check_agreement(surveys, table_columns(tables[0])[0][0].values.index)
        _check_one_scale(estimators, tables)

        self._pooled = None if weighter_in(self.estimator) else _pooled_model(estimators, tables, y, results)
        self.estimators_ = estimators
        self.groups_ = surveys[0].groups
        self.n_features_in_ = len(table_columns(tables[0])[0])
        if results is not None:
            self.results_ = results
            self.best_params_ = estimators[0].best_params_
        warn_of(across_imputations(found))
        if self._pooled is None:
            self.converged_ = all(weights_view(each).diagnosis().is_sound for each in estimators)
        else:
            self.converged_ = self._pooled.headline.converged
            warn_of(unsound_stack(self._pooled) + failed_candidates(self._pooled))
        return self

    def _check_estimator(self) -> None:
        if not isinstance(self.estimator, BasisSelector):
            if not weighter_in(self.estimator):
                final_step(self.estimator)
        elif not self.estimator.refit:
            raise ValueError("MultipleImputation needs the selector's winner, which is kept only with refit=True.")

    def _for_each(
        self, task: Callable[[Any], _Result], subjects: Sequence[Any]
    ) -> tuple[list[_Result], list[list[Finding]]]:
        """The task's result for each imputation's subject, and the warnings that each held back."""
        arguments = [(task, each) for each in subjects]
        done = run_tasks(_holding_warnings, arguments, [1] * len(subjects), self.n_jobs, None)
        errors = [(number, each) for number, (each, _) in enumerate(done, 1) if isinstance(each, ValueError)]
        if errors:
            number, error = errors[0]
            is_common = len(errors) == len(done) and len({str(each) for _, each in errors}) == 1
            raise error if is_common else ValueError(f"In imputation {number}: {error}") from error.__cause__
        return [result for result, _ in done], [held for _, held in done]

    def _select(
        self, tables: list[Any], y: Any, sample_weight: Any, design: Any, params: dict[str, Any]
    ) -> tuple[list[BasisSelector], list[list[Finding]], dict[str, Any]]:
        """A selector for each table, all with the winner by the mean criterion; their warnings; and the mean scores."""

        def fit_grid(adaptation: Adaptation | None) -> list[list[Candidate]]:
            task = partial(_fit_grid, self.estimator, y, sample_weight, design, params, adaptation)
            return self._for_each(task, tables)[0]

        tried = fit_grid(None)
        if adaptation := self.estimator._needed_adaptation(tried):
            tried = fit_grid(adaptation)
        selectors = [clone(self.estimator) for _ in tables]
        for selector, candidates in zip(selectors, tried, strict=True):
            selector._score(candidates, adaptation)
        results = rank_together([each.results_ for each in selectors], self.estimator.criterion)
        found = []
        for selector, candidates in zip(selectors, tried, strict=True):
            selector.results_["rank"] = results["rank"]
            with held_warnings() as held:
                selector._keep_winner(candidates)
            found.append([each for each in held if each.code != "failed_candidates"])
        return selectors, found, results

    def _fitted(self) -> FittedImputations | None:
        """The paper's model over all imputations, or None around a weighter."""
        check_is_fitted(self, "estimators_")
        return self._pooled

    def test(self) -> PooledTestResult:
        """Test that all groups have the same outcome distribution, with one p-value for all the imputations.

        The likelihood ratio tests are pooled by Chan and Meng's rule. If nothing was imputed, that gives the
        estimator's own χ² or Rao–Scott test. A weighter has no such test.

        Returns
        -------
        PooledTestResult

        Examples
        --------
        >>> from callbacktest import CallbackELRTest, MultipleImputation, datasets
        >>> X, y = datasets.load_example()
        >>> round(MultipleImputation(CallbackELRTest("log", "log")).fit([X, X], y).test().pvalue, 3)
        0.897
        """
        fit = self._fitted()
        if fit is None:
            raise ValueError(
                "test() pools the paper's likelihood ratio test, which a CallbackWeighter does not have. For a "
                "weighter, read the differences between the groups in estimates()."
            )
        need_groups(fit, for_caller("test()", "A test"))
        found = [apply([*WITH_TEST, *WITH_FINAL_TEST], each) for each in fit.imputations]
        warn_of(across_imputations(found) + unsound_stack(fit))
        return fit.headline

    def estimates(self, confidence_level: float = 0.95, **keywords: Any) -> pd.DataFrame:
        """The estimator's ``estimates``, pooled by Rubin's rules with Barnard and Rubin's degrees of freedom.

        Parameters
        ----------
        confidence_level : float, default=0.95
        **keywords
            Those of the estimator's own ``estimates``, such as ``borrow=False`` or a weighter's ``by``.

        Returns
        -------
        DataFrame
            The estimator's rows and columns, and ``fraction_missing``: the share of each estimate's variance that is
            due to imputation. Limits that were lopsided, or widened for q or for bias, stay so.

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, MultipleImputation, datasets
        >>> X, y = datasets.load_example()
        >>> pooled = MultipleImputation(CallbackWeighter()).fit([X, X], y)
        >>> pooled.estimates(statistics="mean")["fraction_missing"].tolist()  # nothing was imputed
        [0.0, 0.0, 0.0, 0.0]
        """
        fit = self._fitted()
        if "random_state" in keywords:
            # A generator would be used up in turn by one worker, and copied for several.
            keywords["random_state"] = as_seed(keywords["random_state"])
        table, found = self._pool_estimates(confidence_level, keywords)
        warn_of(found)
        if fit is not None and keywords.get("borrow", True) and any(each.allows_for_q for each in fit.imputations):
            # A group's own estimate can vary far more between imputations than one that q dictates.
            table = taking_in(table, self._pool_estimates(confidence_level, keywords | {"borrow": False})[0])
        return table

    def _pool_estimates(self, level: float, keywords: dict[str, Any]) -> tuple[pd.DataFrame, list[Finding]]:
        """The pooled table, and what the imputations warned of."""
        tables, found = self._for_each(partial(_estimates, level, keywords), self.estimators_)
        pooled = pooled_estimates(tables, [_view(each) for each in self.estimators_], level)
        return pooled, across_imputations(found) + unpooled_estimates(pooled, tables)

    def attrition_bounds(
        self,
        outcomes: Columns = None,
        *,
        limits: OutcomeLimits = None,
        shift: float = 0.25,
        confidence_level: float = 0.95,
        n_resamples: int = 200,
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The estimator's ``attrition_bounds``, pooled by Rubin's rules. An imputed value counts as an answer.

        Parameters
        ----------
        outcomes, limits, shift, confidence_level, n_resamples, random_state, n_jobs
            As for `CallbackDRM.attrition_bounds`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> from callbacktest import CallbackWeighter, MultipleImputation, datasets
        >>> X, y = datasets.load_example()
        >>> MultipleImputation(CallbackWeighter()).fit([X, X], y).attrition_bounds().index.unique("method").tolist()
        ['worst', 'lee', 'attempts', 'shift']
        """
        check_is_fitted(self, "estimators_")
        plan = Resampling(n_resamples, random_state, n_jobs)
        return run_bounds([_view(each) for each in self.estimators_], outcomes, limits, shift, confidence_level, plan)

    def _findings(self) -> list[Finding]:
        fit = self._fitted()
        if fit is not None:
            return all_findings(fit)
        return across_imputations([findings_of(_view(each)) for each in self.estimators_])

    def diagnostics(self) -> pd.DataFrame:
        """What speaks against the fits. A finding that holds for only some imputations names them.

        Returns
        -------
        DataFrame
            As from `CallbackDRM.diagnostics`.

        Examples
        --------
        >>> from callbacktest import CallbackELRTest, MultipleImputation, datasets
        >>> X, y = datasets.load_example()
        >>> MultipleImputation(CallbackELRTest("log", "log")).fit([X, X], y).diagnostics()["code"].tolist()
        ['overcorrection']
        """
        return diagnostics_table(self._findings())

    def summary(self, *, details: bool = False) -> Summary:
        """The cautions, the verdict of the pooled test and the mean estimates; or a weighter's pooled estimates.

        Parameters
        ----------
        details : bool, default=False
            For the paper's model, add each imputation's own test, any choice of bases, and who responded.

        Returns
        -------
        str

        Examples
        --------
        >>> from callbacktest import CallbackELRTest, MultipleImputation, datasets
        >>> X, y = datasets.load_example()
        >>> print(MultipleImputation(CallbackELRTest("log", "log")).fit([X, X], y).summary().splitlines()[0])
        Does the distribution of income differ by region?
        """
        if fit := self._fitted():
            return Summary.of(summary_sections(fit, self._findings(), details))
        table = self._pool_estimates(0.95, {})[0]
        return Summary.of(weighted_sections(weights_view(self.estimators_[0]), table, self._findings()))


def imputations_view(pooled: MultipleImputation) -> FittedImputations:
    """What the command line may see of the paper's model over all imputations. Reading it raises no warning."""
    fit = pooled._fitted()
    assert fit is not None
    return fit


def _view(estimator: Any) -> OneFit:
    return weights_view(estimator) if weighter_in(estimator) else model_view(estimator)


def _holding_warnings(task: Callable[[Any], Any], subject: Any) -> tuple[Any, list[Finding]]:
    """The task's result and its warnings. Bad input is returned, so that the caller can say whose it is."""
    with held_warnings() as held:
        try:
            return task(subject), held
        except ValueError as error:
            return error, held


def _fit_clone(estimator: Any, y: Any, metadata: dict[str, Any], is_routed: bool, X: Any) -> Any:
    with config_context(enable_metadata_routing=is_routed):
        return clone(estimator).fit(X, y, **metadata)


def _fit_grid(
    selector: BasisSelector,
    y: Any,
    sample_weight: Any,
    design: Any,
    params: dict[str, Any],
    adaptation: Adaptation | None,
    X: Any,
) -> list[Candidate]:
    return selector._fit_grid(X, y, sample_weight, design, params, adaptation)


def _estimates(level: float, keywords: dict[str, Any], estimator: Any) -> pd.DataFrame:
    return (weighter_in(estimator) or model_in(estimator)).estimates(level, **keywords)


def _winner(estimator: Any) -> Any:
    return estimator.best_estimator_ if isinstance(estimator, BasisSelector) else estimator


def _check_one_scale(estimators: list[Any], tables: list[Any]) -> None:
    """Any steps before the final estimator must do the same to every imputation, or there is nothing to pool."""
    first = _winner(estimators[0])
    if not has_steps(first):
        return
    for number, (estimator, table) in enumerate(zip(estimators[1:], tables[1:], strict=True), 2):
        if not stack([preprocess(_winner(estimator), table)]).equals(stack([preprocess(first, table)])):
            raise ValueError(
                f"The pipeline's steps learn from the data, and have put imputations 1 and {number} on different "
                "scales, so the results cannot be pooled. Fit the steps once, and use them to transform every table."
            )


def _pooled_model(
    estimators: list[Any], tables: list[Any], y: Any, results: dict[str, Any] | None
) -> FittedImputations:
    """The fits of the paper's model as one result. `results` are a selector's mean scores."""
    fits = [model_view(each) for each in estimators]
    selection = None
    if results is not None:
        own = [fit.selection for fit in fits if fit.selection]
        design_effect = sum(each.design_effect for each in own) / len(own)
        selection = Selection(results, own[0].criterion, design_effect, own[0].adaptation)
    imputations = [replace(fit, selection=None) for fit in fits]
    stacked = _fit_stacked(estimators, tables, y) if fits[0].has_groups else None
    return FittedImputations(imputations[0].survey, fits[0].assumption, imputations, stacked, selection)


def _fit_stacked(estimators: list[Any], tables: list[Any], y: Any) -> Hypotheses:
    """The hypotheses of all the imputations' rows in one table, as the final step sees them.

    Only its log-likelihoods are read, so a design's weights can go in as frequencies.
    """
    winners = [_winner(each) for each in estimators]
    seen = [preprocess(winner, table) for winner, table in zip(winners, tables, strict=True)]
    first = model_view(estimators[0])
    fieldwork = stack([y] * len(tables))
    fieldwork.attrs.update(getattr(y, "attrs", {}))
    weights = stacked_weights(first.model.study.weights, len(tables))
    with held_warnings():
        stacked = clone(final_step(winners[0])[1]).fit(stack(seen), fieldwork, weights)
    hypotheses = model_view(stacked).hypotheses
    degrees = {hypotheses.test.df, *(model_view(each).hypotheses.test.df for each in estimators)}
    if len(degrees) > 1:
        raise ValueError(
            f"The imputations' tests cannot be pooled, since q has from {min(degrees)} to {max(degrees)} degrees of "
            "freedom among them. Merge any value that only some imputations have, or use a smaller q."
        )
    return hypotheses
