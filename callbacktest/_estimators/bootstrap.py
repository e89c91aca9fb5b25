"""The labelled result of ``bootstrap``."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from callbacktest._data.bases import RANK
from callbacktest._estimators.conventions import need_attempts, reported_assumptions
from callbacktest._findings.about_fit import WITH_MEANS, not_fitted_alone, swayed
from callbacktest._findings.about_results import departs_from_own, flattened_tails, unsound_bootstrap
from callbacktest._findings.rules import apply
from callbacktest._inference.functionals import check_probs
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._inference.resampled_estimates import Populations, Replicates, bootstrap, bootstrap_alone
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.statistics import Statistic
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
    borrow : bool
        Whether the estimates are those of the paper's model, or else of each group fitted alone.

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
    borrow: bool = field(default=True, repr=False)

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
        fit = replace(self._fit, borrow=True)
        return _reported(fit, self._replicates, phi_differences(fit, self._replicates))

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
        fit = self._fit
        found = self._fit.bootstrapped(self._replicates, level)
        table = estimates_table([each for each in found if is_chosen(each.measure)], fit.groups + fit.contrasts, name)
        table = table.drop(columns=["wide_lower", "wide_upper"])
        table = table if len(fit.survey.outcomes) > 1 else table.droplevel("outcome")
        return _reported(fit, fit.own(self._replicates), table)


def _reported(fit: FittedModel, replicates: Replicates, table: pd.DataFrame) -> pd.DataFrame:
    """A bootstrap's table, given the attributes of the fit that it comes from. It also raises that fit's warnings."""
    warn_of(unsound_bootstrap(fit) + swayed(fit))
    table.attrs.update(n_resamples=replicates.n_resamples, n_failed=replicates.n_failed, converged=fit.converged)
    table.attrs["nonrespondents"] = fit.assumption
    return table


def resample_fit(
    fit: FittedModel, quantiles: Sequence[float], plan: Resampling, populations: Populations, with_phi: bool = False
) -> Replicates:
    """The replicates of every statistic that describes the outcome. `with_phi` asks for those of φ too."""
    statistics = fit.statistics(np.unique(check_probs("quantiles", quantiles)).tolist())
    fit.check_standardize(populations.standardize)
    return _resampled(fit, statistics, plan, populations, with_phi)


def _resampled(
    fit: FittedModel, statistics: list[Statistic], plan: Resampling, populations: Populations, with_phi: bool = False
) -> Replicates:
    """Resample the paper's model, each group alone, or both: whichever the estimates and their limits need."""
    survey = fit.survey
    is_in_r, is_in_q = (
        survey.categories == [None] and each.specs == [RANK] for each in (survey.r_basis, survey.q_basis)
    )

    def of_each_group() -> Replicates:
        return bootstrap_alone(fit.alone(populations.standardize), statistics, plan, is_in_r, populations)

    if fit.is_alone and not with_phi:
        return of_each_group()
    replicates = bootstrap(fit.model, statistics, plan, (is_in_r, is_in_q), populations)
    return replace(replicates, alone=of_each_group()) if fit.is_alone or fit.allows_for_q else replicates


def estimate_findings(fit: FittedModel, replicates: Replicates, standardize: bool = False) -> list[Finding]:
    """What speaks against the population estimates, beyond what speaks against all numbers of the fit."""
    own = fit.own(replicates)
    distortions = apply(WITH_MEANS, fit) or flattened_tails(fit, own) + departs_from_own(fit, own)
    return distortions + _limit_findings(fit, standardize)


def _limit_findings(fit: FittedModel, standardize: bool = False) -> list[Finding]:
    """What speaks against the fits of each group alone, if the estimates or their limits come from those."""
    if not fit.allows_for_q:
        return not_fitted_alone(fit, standardize) if fit.is_alone else []
    extremes = [] if fit.pile_up else swayed(replace(fit, borrow=False))
    widened = "The limits allow for each group fitted alone, and there a fault widens them. "
    return not_fitted_alone(fit, standardize) + [each.after(widened) for each in extremes]


def bootstrap_result(fit: FittedModel, replicates: Replicates, standardize: bool = False) -> BootstrapResult:
    own = fit.own(replicates)
    return BootstrapResult(
        n_resamples=replicates.n_resamples,
        n_failed=own.n_failed,
        method="model" if replicates.df is None else "rao-wu",
        converged=fit.converged,
        _replicates=replicates,
        _fit=fit,
        _findings=estimate_findings(fit, replicates, standardize),
        nonrespondents=fit.assumption,
        borrow=fit.borrow,
    )


def bootstrap_sections(result: BootstrapResult) -> Sections:
    """The estimates and the response mechanisms, for text and pages."""
    fit = result._fit
    replicates = result._replicates
    shown = result._estimates(fit.is_informative, 0.95)
    sections = {"estimates": model_sections.estimate_blocks(fit, fit.own(replicates), shown)}
    if fit.survey.has_attempts and fit.has_groups:
        sections["mechanisms"] = model_sections.mechanism_blocks(fit, replicates, result.phi_difference())
    return sections


def resample_assumptions(fit: FittedModel, plan: Resampling, own: Replicates | None = None) -> dict[str, Replicates]:
    """The replicates of the means and shares under each assumption. `own` has those under the fit's, if any."""
    need_attempts(fit)
    statistics = [each.statistic for each in fit.measures]
    return {
        assumption: own
        if own and assumption == fit.assumption
        else _resampled(fit.under(assumption), statistics, plan, Populations())
        for assumption in ASSUMPTIONS
    }


def compare_assumptions(fit: FittedModel, replicates: Mapping[str, Replicates] | None = None) -> pd.DataFrame:
    """The test and the means under each assumption, with limits if there are `replicates`."""
    need_attempts(fit)
    answers = {}
    for assumption in ASSUMPTIONS:
        other = fit.under(assumption)
        answers[0, assumption] = fit.answer(0, assumption, replicates[assumption] if replicates else None)
        found = swayed(other) + (_limit_findings(other) if replicates or other.is_alone else [])
        warn_of(each if other is fit else each.after(f'Under "{assumption}": ') for each in found)
    return reported_assumptions(fit, answers)
