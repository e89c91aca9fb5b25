"""Labelled tables of coefficients and of pairwise tests."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from callbacktest._estimators.preparation import Labels
from callbacktest._inference.covariance import standard_errors
from callbacktest._inference.homogeneity import holm, pairwise_tests
from callbacktest._inference.model import Model
from callbacktest._typing import Array


def check_probability(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)


def critical_value(confidence_level: float, df: int | None) -> float:
    """From the normal distribution, or from Student's t on a design's degrees of freedom."""
    upper = (1 + check_probability("confidence_level", confidence_level)) / 2
    return float(special.ndtri(upper) if df is None else special.stdtrit(df, upper))


def wald_pvalue(estimate: Array, se: Array, df: int | None) -> Array:
    with np.errstate(all="ignore"):
        score = -np.abs(estimate / se)
    return 2 * (special.ndtr(score) if df is None else special.stdtr(df, score))


def coefficient_table(model: Model, labels: Labels, confidence_level: float) -> pd.DataFrame:
    layout, design = model.fit.layout, model.study.design
    shown = np.ones(model.coefficients.shape, dtype=bool)
    shown[:, layout.tilt] = model.fit.free[0, :, layout.tilt]
    shown[:, layout.response] = bool(labels.phi)
    group, position = np.nonzero(shown)
    names = np.array(labels.theta + labels.phi)[position]
    estimate, se = model.coefficients[shown], standard_errors(model)[shown]
    df = None if design is None else design.df
    margin = critical_value(confidence_level, df) * se
    index = pd.MultiIndex.from_arrays([labels.coding.groups[group], names], names=["group", "parameter"])
    columns = {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({**columns, "pvalue": wald_pvalue(estimate, se, df), "converged": model.converged}, index)


def pairwise_table(null: Model, full: Model, labels: Labels) -> pd.DataFrame:
    results = pairwise_tests(null, full)
    pairs = labels.coding.groups[np.array(list(results))]
    table = pd.DataFrame({"group_1": pairs[:, 0], "group_2": pairs[:, 1]})
    for column in ("statistic", "df", "pvalue"):
        table[column] = [getattr(result, column) for result in results.values()]
    table["pvalue_holm"] = holm(table["pvalue"].to_numpy())
    table["converged"] = [result.converged for result in results.values()]
    return table
