"""The labelled result of ``bootstrap``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.bases import RANK
from callbacktest._data.categories import Categories
from callbacktest._data.labels import Labels
from callbacktest._inference.functionals import check_probs
from callbacktest._inference.intervals import intervals, spread, with_differences
from callbacktest._inference.model import Model
from callbacktest._inference.resampled_estimates import Replicates, bootstrap
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.statistics import Statistic
from callbacktest._results.document import number
from callbacktest._results.estimates import check_standardize
from callbacktest._results.measures import Measure
from callbacktest._results.tables import wald_pvalue
from callbacktest._utils.messages import quoted, warn
from callbacktest._utils.typing import Array
from callbacktest.exceptions import DistortionWarning

# In standard errors, which take this many resamples to judge.
_FAR_SHIFT, _LEAST_RESAMPLES = 3.0, 20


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
    _labels: Labels = field(repr=False)
    _distortion: str | None = field(repr=False)
    nonrespondents: str = field(repr=False)
    #: What speaks against the population estimates in particular.
    _doubt: str | None = field(default=None, repr=False)

    def phi_difference(self) -> pd.DataFrame:
        """Compare the groups' response mechanisms: the baseline's φ less each other group's.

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
        >>> list(boot.phi_difference().index)
        ['alpha[1]', 'alpha[2]', 'beta[log(income)]']
        """
        names, others = self._labels.phi, self._labels.groups[1:]
        if not names:
            raise ValueError("phi_difference needs attempts: complete data have no response mechanism.")
        if not len(others):
            raise ValueError("phi_difference needs two groups, and there is one.")
        with np.errstate(invalid="ignore"):
            differences = self._replicates.phi[:, :1] - self._replicates.phi[:, 1:]
        estimate, se = differences[0].ravel(), spread(differences).ravel()
        index = pd.MultiIndex.from_product([others, names], names=["group", "parameter"])
        columns = {"estimate": estimate, "se": se, "pvalue": wald_pvalue(estimate, se, self._replicates.df)}
        return self._table(columns, index if len(others) > 1 else index.droplevel("group"))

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
        return self._estimates(range(len(self._replicates.statistics)), confidence_level)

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
        chosen = [at for at, each in enumerate(self._replicates.statistics) if each.kind == "share"]
        if not chosen:
            raise ValueError(
                "proportions needs a categorical outcome. For numbers that are codes, use the basis 'categories'."
            )
        return self._estimates(chosen, confidence_level, by_value=True)

    def _limits(self, measures: list[Measure]) -> Array:
        """(2, measures, groups): the 95% limits of each measure that is shown."""
        limits = np.full((2, len(measures), len(self._labels.groups)), np.nan)
        for at, measure in enumerate(measures):
            if measure.is_shown:
                column = self._labels.outcomes.index(measure.outcome)
                value = self._replicates.outcomes[column, measure.values.argmax()] if measure.kind == "share" else 0.0
                position = self._replicates.statistics.index(Statistic(measure.kind, column, value))
                limits[:, at] = intervals(self._replicates, position, 0.95)[2:, : limits.shape[2]]
        return limits

    def _estimates(self, chosen: Sequence[int], level: float, by_value: bool = False) -> pd.DataFrame:
        labels, statistics = self._labels, [self._replicates.statistics[at] for at in chosen]
        if self._doubt:
            warn(DistortionWarning(self._doubt))
        keys = [
            (labels.outcomes[each.column], statistic_name(each, labels.categories[each.column], by_value), group)
            for each in statistics
            for group in with_contrasts(labels.groups.tolist())
        ]
        index = ordered_index(keys, ["outcome", "value" if by_value else "statistic", "group"])
        values = np.hstack([intervals(self._replicates, at, level) for at in chosen])
        columns = dict(zip(("estimate", "se", "lower", "upper"), values, strict=True))
        return self._table(columns, index if len(self._labels.outcomes) > 1 else index.droplevel("outcome"))

    def _table(self, columns: dict[str, Array], index: pd.Index) -> pd.DataFrame:
        if not self.converged:
            warn(ConvergenceWarning("These figures resample a fit that did not converge. Do not report them."))
        if self._distortion:
            warn(DistortionWarning(self._distortion))
        table = pd.DataFrame(columns, index)
        table.attrs.update(n_resamples=self.n_resamples, n_failed=self.n_failed, converged=self.converged)
        table.attrs["nonrespondents"] = self.nonrespondents
        return table


def choose_statistics(
    column: int, values: Array, categories: Categories | None, probs: Sequence[float]
) -> list[Statistic]:
    """What describes one outcome."""
    found = [] if categories is None else [Statistic("share", column, value) for value in np.unique(values).tolist()]
    if categories is None or categories.is_numeric:
        found += [Statistic("mean", column), *(Statistic("quantile", column, prob) for prob in probs)]
    return found + [Statistic("gini", column)] * (categories is None)


def statistic_name(statistic: Statistic, categories: Categories | None, by_value: bool = False) -> Any:
    if statistic.kind == "share" and categories is not None:
        (label,) = categories.name(np.array([statistic.at]))
        return label if by_value else f"share {label}"
    if statistic.kind == "quantile":
        return "median" if statistic.at == 0.5 else f"quantile {statistic.at:g}"
    return statistic.kind


def with_contrasts(groups: list[Any]) -> list[Any]:
    return groups + [f"{group} - {groups[0]}" for group in groups[1:]]


def ordered_index(keys: Sequence[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """Codes in the order shown keep `.loc` quick, and free of pandas' warning about unsorted indexes."""
    parts = [pd.factorize(np.array([key[at] for key in keys], dtype=object)) for at in range(len(names))]
    return pd.MultiIndex([levels for _, levels in parts], [codes for codes, _ in parts], names=names)


def run_bootstrap(
    model: Model,
    labels: Labels,
    quantiles: Sequence[float],
    plan: Resampling,
    distortion: str | None = None,
    standardize: bool = False,
) -> BootstrapResult:
    probs, statistics = np.unique(check_probs("quantiles", quantiles)).tolist(), []
    for column, (values, categories) in enumerate(zip(model.study.sample.outcomes, labels.categories, strict=True)):
        statistics += choose_statistics(column, values, categories, probs)
    check_standardize(model, standardize)
    is_in_r, is_in_q = (
        labels.categories == [None] and each.specs == [RANK] for each in (labels.r_basis, labels.q_basis)
    )
    replicates = bootstrap(model, statistics, plan, standardize, (is_in_r, is_in_q))
    n_failed, method = replicates.n_resamples + 1 - len(replicates.phi), "model" if replicates.df is None else "rao-wu"
    return BootstrapResult(
        replicates.n_resamples,
        n_failed,
        method,
        model.converged,
        replicates,
        labels,
        distortion,
        model.study.assumption,
    )


def with_doubts(result: BootstrapResult, departure: str | None) -> BootstrapResult:
    """`departure` is the warning, if any, that the estimates depart from the groups' own respondents."""
    return replace(result, _doubt=departure or _flattened_tails(result._replicates, result._labels))


def _flattened_tails(replicates: Replicates, labels: Labels) -> str | None:
    """The warning for a mean or a Gini coefficient that owes more to the ranks than to the data."""
    if replicates.open_estimates is None or len(replicates.phi) < _LEAST_RESAMPLES:
        return None
    chosen = [at for at, each in enumerate(replicates.statistics) if each.kind in ("mean", "gini")]
    values, moved = (
        with_differences(replicates.estimates[:, chosen, 0]),
        with_differences(replicates.open_estimates[chosen]),
    )
    with np.errstate(all="ignore"):
        shifts = np.nan_to_num(np.abs(moved - values[0]) / spread(values), posinf=0)
    if shifts.max() < _FAR_SHIFT:
        return None
    (which, at), groups = divmod(int(shifts.argmax()), shifts.shape[1]), labels.groups.tolist()
    whose = [f"group {quoted(group)}" for group in groups] + [f"{group} - {groups[0]}" for group in groups[1:]]
    return (
        f"The {('mean', 'Gini coefficient')[which]} of {labels.outcome_phrase} for {whose[at]} rests on how the basis "
        f"'rank' flattens the extremes: with open ends it moves from {number(values[0, which, at])} to "
        f"{number(moved[which, at])}, or by {shifts[which, at]:.1f} standard errors. Its interval allows for both. The "
        "test is unharmed. Report quantiles, or use a basis that suits the outcome, such as 'log'."
    )


def shown_estimates(result: BootstrapResult) -> pd.DataFrame:
    """The estimates for text and pages, in which categories have only shares."""
    statistics, categories = result._replicates.statistics, result._labels.categories
    shown = [at for at, each in enumerate(statistics) if each.kind == "share" or not categories[each.column]]
    return result._estimates(shown, 0.95)


def doubt_of(result: BootstrapResult) -> str | None:
    return result._doubt


def has_open_tails(result: BootstrapResult) -> bool:
    """Whether the intervals also allow for the fit in which normal scores take the place of ranks."""
    return result._replicates.open_masses is not None
