"""Labelled tables of coefficients and of pairwise tests."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.labels import Labels
from callbacktest._inference.covariance import standard_errors
from callbacktest._inference.homogeneity import holm, pairwise_tests
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.intervals import critical_value
from callbacktest._inference.model import Model
from callbacktest._utils.messages import warn
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array


def wald_pvalue(estimate: Array, se: Array | float, df: float | Array | None) -> Array:
    with np.errstate(all="ignore"):
        score = -np.abs(estimate / se)
    return 2 * (special.ndtr(score) if df is None else special.stdtr(df, score))


def coefficient_table(model: Model, labels: Labels, confidence_level: float) -> pd.DataFrame:
    layout, design = model.fit.layout, model.study.design
    places = np.r_[layout.theta, layout.phi[: len(labels.phi)]]
    shown = model.fit.free[0][:, places] | (np.arange(len(places)) >= len(layout.theta))
    group, position = np.nonzero(shown)
    names = np.array(labels.theta + labels.phi)[position]
    estimate, se = model.coefficients[:, places][shown], standard_errors(model)[:, places][shown]
    df = None if design is None else design.df
    margin = critical_value(confidence_level, df) * se
    index = pd.MultiIndex.from_arrays([labels.groups[group], names], names=["group", "parameter"])
    columns = {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({**columns, "pvalue": wald_pvalue(estimate, se, df), "converged": model.converged}, index)


def pairwise_table(hypotheses: Hypotheses, labels: Labels) -> pd.DataFrame:
    with one_blas_thread():
        results = pairwise_tests(hypotheses)
    pairs = labels.groups[np.array(list(results))]
    table = pd.DataFrame({"group_1": pairs[:, 0], "group_2": pairs[:, 1]})
    for column in ("statistic", "df", "pvalue"):
        table[column] = [getattr(result, column) for result in results.values()]
    table["pvalue_holm"] = holm(table["pvalue"].to_numpy())
    table["converged"] = [result.converged for result in results.values()]
    if n_failed := int((~table["converged"]).sum()):
        warn(ConvergenceWarning(f"{n_failed} of {len(table)} pairwise tests did not converge; see the table."))
    return table
