"""A statistic of the user's own, with its error from the replicate weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._inference.intervals import critical_value, wald_pvalue
from callbacktest._inference.resampling import Resampling
from callbacktest._results.fitted import FittedWeights
from callbacktest._utils.typing import Array
from callbacktest._weighting.replicates import replicated


@dataclass(frozen=True)
class Replicated:
    table: pd.DataFrame
    #: The replicates whose weights were drawn again, and those that could not be had at all.
    n_redrawn: int
    n_lost: int
    #: Why the statistic failed, for each replicate in which some part of it did.
    failures: list[str]


def replicate_statistic(
    fit: FittedWeights,
    item: int | None,
    is_named: bool,
    statistic: Callable[[Array], Any],
    plan: Resampling,
    level: float,
) -> Replicated:
    """Under the trend the survey's weights are those of an `item`, though the user has not named it."""
    if not callable(statistic):
        raise TypeError(f"statistic must be a function of the weights, not {type(statistic).__name__}.")
    calibration = fit.calibration(item)
    own = fit.for_outcome(item if is_named else None)
    units = fit.survey.units
    estimate = _as_series(statistic(own(calibration.for_all_rows())))
    if not np.isfinite(estimate).any():
        raise ValueError(
            "The statistic is not a finite number under the survey's own weights. They have an entry for every sampled "
            "unit, so it must leave out the rows whose outcome is missing."
        )
    found, n_redrawn = replicated(calibration, plan, partial(_attempt, statistic, own, estimate.index))
    values = np.array([each if isinstance(each, np.ndarray) else np.full(len(estimate), np.nan) for each in found])
    is_lacking = ~np.isfinite(values) & np.isfinite(estimate.to_numpy())
    failures = [
        each if isinstance(each, str) else "its value was not finite"
        for each, own in zip(found, is_lacking, strict=True)
        if each is not None and own.any()
    ]
    factor = 1.0 if units.design is None else units.design.inflation
    se = pd.DataFrame(values).mask(is_lacking).std().to_numpy() * np.sqrt(factor)
    # Where most replicates fail, the rest say little of the spread.
    se = np.where(np.isfinite(estimate) & (is_lacking.mean(axis=0) < 0.5), se, np.nan)
    df = min(units.degrees_of_freedom(range(len(units.groups))) or len(found), max(len(found) - 1, 1))
    margin = critical_value(level, df) * se
    point = estimate.to_numpy()
    columns = {"estimate": point, "se": se, "lower": point - margin, "upper": point + margin}
    table = pd.DataFrame({**columns, "pvalue": wald_pvalue(point, se, df)}, estimate.index)
    return Replicated(table, n_redrawn, sum(each is None for each in found), failures)


def _as_series(value: Any) -> pd.Series:
    """A table or an array of more dimensions is taken row by row."""
    try:
        array = (
            value.to_numpy(dtype=float, na_value=np.nan)
            if isinstance(value, pd.Series)
            else np.array(value, dtype=float)
        )
    except (TypeError, ValueError):
        raise TypeError(
            f"The statistic must give a number, an array or a Series of numbers, not {type(value).__name__}."
        ) from None
    if isinstance(value, pd.Series):
        return pd.Series(array, value.index)
    axes = value.axes if isinstance(value, pd.DataFrame) else list(map(range, array.shape))
    return pd.Series(array.ravel(), pd.MultiIndex.from_product(axes) if array.ndim > 1 else None)


def _attempt(
    statistic: Callable[[Array], Any], own: Callable[[Array], Array], index: pd.Index, weights: Array
) -> Array | str:
    """Its values in the order of `index`, or why there are none."""
    try:
        with np.errstate(all="ignore"):
            found = _as_series(value := statistic(own(weights)))
        if isinstance(value, pd.Series | pd.DataFrame) and not found.index.equals(index):
            found = found.reindex(index)
    except Exception as error:
        return f"it raised {type(error).__name__}: {error}".rstrip(".")
    return found.to_numpy() if len(found) == len(index) else f"it gave {len(found)} numbers, not {len(index)}"
