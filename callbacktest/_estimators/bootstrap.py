"""The labelled result of ``bootstrap``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from callbacktest._data.bases import RANK
from callbacktest._estimators.conventions import need_attempts, reported_assumptions
from callbacktest._findings.about_fit import WITH_MEANS, swayed
from callbacktest._findings.about_results import flattened_tails, unsound_bootstrap
from callbacktest._findings.rules import apply
from callbacktest._inference.functionals import check_probs
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._inference.resampled_estimates import Populations, Replicates, bootstrap
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.statistics import Statistic
from callbacktest._results.estimates import check_standardize
from callbacktest._results.fitted import FittedModel
from callbacktest._results.measures import Measure
from callbacktest._results.tables import estimates_table, phi_differences
from callbacktest._utils.messages import Finding, warn_of
from callbacktest._words import model_sections
from callbacktest._words.document import Sections


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """Bootstrap replicates of a fitted model, as returned by ``bootstrap``.

    Attributes
    ----------
    n_resamples, n_failed : int
        Resamples drawn, and those among them that could not be fitted.
    method : {"model", "rao-wu"}
        The paper's model-based bootstrap, or replicate weights under a survey design.
    converged : bool
        Whether the fit that was resampled had converged.
    nonrespondents : {"trend", "last", "ignorable"}
        What the estimates assume of those never reached.

    Examples
    --------
    >>> from callbacktest import CallbackDRM
    >>> from callbacktest.datasets import load_example
    >>> boot = CallbackDRM("log", "log").fit(*load_example()).bootstrap(50, random_state=0)
    >>> boot
    BootstrapResult(n_resamples=50, n_failed=0, method='model', converged=True)
    """

    n_resamples: int
    n_failed: int
    method: str
    converged: bool
    _replicates: Replicates = field(repr=False)
    _fit: FittedModel = field(repr=False)
    #: What speaks against the population estimates in particular.
    _findings: list[Finding] = field(repr=False)
    nonrespondents: str = field(repr=False)

    def phi_difference(self) -> pd.DataFrame:
        """Compare the groups' response mechanisms: the baseline's φ less each other group's.

        That is the paper's order, and the reverse of the differences in `estimates`. The table's ``columns.name``,
        which is printed with it, names the groups.

        Returns
        -------
        DataFrame
            ``estimate``, ``se`` and a two-sided ``pvalue`` for each component of φ; with more
            than two groups, for each group and component. An intercept that is infinite in
            the data or in a resample, where a stage is empty, has no standard error.

        Examples
        --------
        >>> from callbacktest import CallbackDRM
        >>> from callbacktest.datasets import load_example
        >>> boot = CallbackDRM("log", "log").fit(*load_example()).bootstrap(50, random_state=0)
        >>> boot.phi_difference()[["estimate"]].round(2)
        North - South      estimate
        parameter
        alpha[1]               9.31
        alpha[2]               9.34
        beta[log(income)]     -0.96
        """
        if not self._fit.survey.has_attempts:
            raise ValueError("phi_difference needs attempts: complete data have no response mechanism.")
        if not self._fit.has_groups:
            raise ValueError("phi_difference needs two groups, and there is one.")
        return self._reported(phi_differences(self._fit, self._replicates))

    def estimates(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Population means, quantiles and Gini coefficients, or the shares of categories, with group differences.

        Parameters
        ----------
        confidence_level : float, default=0.95

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by statistic and group (and
            first by outcome, if there are several). A group such as ``"b - a"`` is a difference
            from the baseline. The Gini coefficient is NaN for an outcome with negative values.
            A categorical outcome has a statistic such as ``"share Yes"`` for each label; if it came as
            numbers or booleans, their mean and quantiles follow.

        Examples
        --------
        >>> from callbacktest import CallbackDRM
        >>> from callbacktest.datasets import load_example
        >>> boot = CallbackDRM("log", "log").fit(*load_example()).bootstrap(50, random_state=0)
        >>> list(boot.estimates().loc["mean"].index)
        ['North', 'South', 'South - North']
        """
        return self._estimates(lambda _: True, confidence_level)

    def proportions(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The population share of each category, with intervals and group differences.

        Parameters
        ----------
        confidence_level : float, default=0.95

        Returns
        -------
        DataFrame
            As `estimates`, indexed by ``value`` and group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM
        >>> from callbacktest.datasets import load_example
        >>> X, y = load_example()
        >>> is_rich = (X > 50_000).astype("boolean").mask(X.isna())
        >>> CallbackDRM().fit(is_rich, y).bootstrap(50, random_state=0).proportions().shape
        (6, 4)
        """
        if not any(self._fit.survey.categories):
            raise ValueError(
                "proportions needs a categorical outcome. For numbers that are codes, use the basis 'categories'."
            )
        return self._estimates(lambda measure: measure.is_share, confidence_level, "value")

    def _estimates(self, is_chosen: Callable[[Measure], bool], level: float, name: str = "statistic") -> pd.DataFrame:
        warn_of(self._findings)
        fit, found = self._fit, self._fit.bootstrapped(self._replicates, level)
        table = estimates_table([each for each in found if is_chosen(each.measure)], fit.groups + fit.contrasts, name)
        table = table.drop(columns=["wide_lower", "wide_upper"])
        return self._reported(table if len(fit.survey.outcomes) > 1 else table.droplevel("outcome"))

    def _reported(self, table: pd.DataFrame) -> pd.DataFrame:
        warn_of(unsound_bootstrap(self._fit) + swayed(self._fit))
        table.attrs.update(n_resamples=self.n_resamples, n_failed=self.n_failed, converged=self.converged)
        table.attrs["nonrespondents"] = self.nonrespondents
        return table


def resample_fit(
    fit: FittedModel, quantiles: Sequence[float], plan: Resampling, populations: Populations
) -> Replicates:
    statistics = fit.statistics(np.unique(check_probs("quantiles", quantiles)).tolist())
    check_standardize(fit.model, populations.standardize)
    return _resampled(fit, statistics, plan, populations)


def _resampled(fit: FittedModel, statistics: list[Statistic], plan: Resampling, populations: Populations) -> Replicates:
    survey = fit.survey
    is_in_r, is_in_q = (
        survey.categories == [None] and each.specs == [RANK] for each in (survey.r_basis, survey.q_basis)
    )
    return bootstrap(fit.model, statistics, plan, (is_in_r, is_in_q), populations)


def estimate_findings(fit: FittedModel, replicates: Replicates) -> list[Finding]:
    return apply(WITH_MEANS, fit) or flattened_tails(fit, replicates)


def bootstrap_result(fit: FittedModel, replicates: Replicates) -> BootstrapResult:
    method, found = "model" if replicates.df is None else "rao-wu", estimate_findings(fit, replicates)
    sizes = replicates.n_resamples, replicates.n_failed
    return BootstrapResult(*sizes, method, fit.model.converged, replicates, fit, found, fit.assumption)


def bootstrap_sections(result: BootstrapResult) -> Sections:
    """The estimates and the response mechanisms, for text and pages."""
    fit, replicates = result._fit, result._replicates
    shown = result._estimates(fit.is_informative, 0.95)
    sections = {"estimates": model_sections.estimate_blocks(fit, replicates, shown)}
    if fit.survey.has_attempts and fit.has_groups:
        sections["mechanisms"] = model_sections.mechanism_blocks(fit, replicates, result.phi_difference())
    return sections


def compare_assumptions(fit: FittedModel, plan: Resampling | None, own: BootstrapResult | None = None) -> pd.DataFrame:
    """`own` is the bootstrap of the `fit` under this `plan`, if it has been run."""
    need_attempts(fit)
    answers = {}
    for assumption in ASSUMPTIONS:
        other = fit.under(assumption)
        replicates = own._replicates if own and other is fit else None
        if plan and not replicates:
            replicates = _resampled(other, [each.statistic for each in fit.measures], plan, Populations())
        answers[0, assumption] = fit.answer(0, assumption, replicates)
        warn_of(each if other is fit else each.after(f'Under "{assumption}": ') for each in swayed(other))
    return reported_assumptions(fit, answers)
