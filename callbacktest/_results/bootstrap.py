"""The labelled result of ``bootstrap``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.labels import Labels
from callbacktest._inference.bootstrap import Replicates, bootstrap
from callbacktest._inference.model import Model
from callbacktest._inference.resampling import Resampling
from callbacktest._results.tables import critical_value, wald_pvalue
from callbacktest._utils.arguments import check_probability, check_probs
from callbacktest._utils.messages import warn
from callbacktest._utils.typing import Array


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
    _probs: Array = field(repr=False)
    _design_df: int | None = field(repr=False)
    nonrespondents: str = field(repr=False)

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
        with np.errstate(invalid="ignore"):
            differences = self._replicates.phi[:, :1] - self._replicates.phi[:, 1:]
        estimate, se, _ = _spread(differences)
        index = pd.MultiIndex.from_product([others, names], names=["group", "parameter"])
        columns = {"estimate": estimate, "se": se, "pvalue": wald_pvalue(estimate, se, self._design_df)}
        return self._table(columns, index if len(others) > 1 else index.droplevel("group"))

    def estimates(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Population means, quantiles and Gini coefficients, with their group differences.

        Parameters
        ----------
        confidence_level : float, default=0.95

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by statistic and group (and
            first by outcome, if there are several). A group such as ``"b - a"`` is a difference
            from the baseline. Intervals are percentile intervals; under a survey design they
            are t intervals on its degrees of freedom. The Gini coefficient is NaN for an
            outcome with negative values.

        Examples
        --------
        >>> from callbacktest import CallbackDRM
        >>> from callbacktest.datasets import load_example
        >>> boot = CallbackDRM("log", "log").fit(*load_example()).bootstrap(50, random_state=0)
        >>> list(boot.estimates().loc["mean"].index)
        ['North', 'South', 'South - North']
        """
        values = self._replicates.estimates.transpose(0, 2, 3, 1)
        columns = self._intervals(np.concatenate([values, values[..., 1:] - values[..., :1]], axis=3), confidence_level)
        groups = self._labels.groups.tolist()
        levels = [
            self._labels.outcomes,
            ["mean", *("median" if prob == 0.5 else f"quantile {prob:g}" for prob in self._probs), "gini"],
            [*groups, *(f"{group} - {groups[0]}" for group in groups[1:])],
        ]
        # Codes in the order shown keep `.loc` quick and free of pandas' warning about unsorted indexes.
        codes = np.indices([len(level) for level in levels]).reshape(3, -1)
        index = pd.MultiIndex(levels, list(codes), names=["outcome", "statistic", "group"], verify_integrity=False)
        return self._table(columns, index if len(levels[0]) > 1 else index.droplevel("outcome"))

    def _mean_limits(self) -> tuple[Array, Array]:
        """The 95% limits of each group's mean of each outcome."""
        columns = self._intervals(self._replicates.estimates[..., 0], 0.95)
        return columns["lower"], columns["upper"]

    def _intervals(self, values: Array, confidence_level: float) -> dict[str, Array]:
        tail = (1 - check_probability("confidence_level", confidence_level)) / 2
        estimate, se, resampled = _spread(values)
        if self._design_df is None and len(resampled) > 1:
            # Ranks (B + 1)p give the nominal coverage at few resamples, where NumPy's default falls short.
            lower, upper = np.quantile(resampled, [tail, 1 - tail], axis=0, method="weibull")
        else:
            margin = critical_value(confidence_level, self._design_df) * se
            lower, upper = estimate - margin, estimate + margin
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def _table(self, columns: dict[str, Array], index: pd.Index) -> pd.DataFrame:
        if not self.converged:
            warn(ConvergenceWarning("These figures resample a fit that did not converge. Do not report them."))
        table = pd.DataFrame(columns, index)
        table.attrs.update(n_resamples=self.n_resamples, n_failed=self.n_failed, converged=self.converged)
        table.attrs["nonrespondents"] = self.nonrespondents
        return table


def run_bootstrap(model: Model, labels: Labels, quantiles: Sequence[float], plan: Resampling) -> BootstrapResult:
    probs, design = np.unique(check_probs("quantiles", quantiles)), model.study.design
    replicates = bootstrap(model, probs, plan)
    n_failed = replicates.n_resamples + 1 - len(replicates.phi)
    method, df = ("model", None) if design is None else ("rao-wu", design.df)
    return BootstrapResult(
        replicates.n_resamples, n_failed, method, model.converged, replicates, labels, probs, df, model.study.assumption
    )


def _spread(values: Array) -> tuple[Array, Array, Array]:
    """The flattened estimate, its standard error and the resamples, from entry 0 and the rest."""
    flat = values.reshape(len(values), -1)
    with np.errstate(invalid="ignore"):
        se = flat[1:].std(axis=0, ddof=1) if len(flat) > 2 else np.full(flat.shape[1], np.nan)
    return flat[0], se, flat[1:]
