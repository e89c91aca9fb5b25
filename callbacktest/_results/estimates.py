"""Each group's population mean, quantiles and distribution function, as labelled tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from callbacktest._core.probabilities import standardised
from callbacktest._data.categories import Categories
from callbacktest._data.columns import Column
from callbacktest._data.labels import TRANSFORMED, Labels
from callbacktest._inference import functionals
from callbacktest._inference.functionals import check_probs
from callbacktest._inference.model import Model
from callbacktest._utils.typing import Array


def outcome_values(model: Model, labels: Labels, outcome: str | int | None) -> tuple[str, Array]:
    """The name of the chosen outcome, and its values on the support."""
    position = labels.outcome_position(outcome)
    return labels.outcomes[position], model.study.sample.outcomes[position]


def check_standardize(model: Model, standardize: bool) -> None:
    if standardize and model.study.sample.patterns is None:
        raise ValueError("standardize needs covariates: it gives every group their pooled mix.")


def group_masses(model: Model, standardize: bool) -> Array:
    """(groups, support): each whole group, or each at the pooled mix of covariates."""
    check_standardize(model, standardize)
    return standardised(model.study.sample, model.masses[None])[0] if standardize else model.masses


def means(model: Model, labels: Labels, standardize: bool = False) -> pd.Series | pd.DataFrame:
    for position in range(len(labels.outcomes)):
        _scored(labels, position, "mean")
    table = pd.DataFrame(
        model.study.sample.outcomes @ group_masses(model, standardize).T, labels.outcomes, labels.group_index
    )
    return _assuming(model, table.iloc[0] if len(table) == 1 else table)


def quantiles(
    model: Model, labels: Labels, probs: ArrayLike, outcome: str | int | None, standardize: bool = False
) -> pd.DataFrame:
    (name, support), at = outcome_values(model, labels, outcome), check_probs("probs", probs)
    values = functionals.quantiles(support, group_masses(model, standardize), at)
    if (categories := _scored(labels, labels.outcome_position(outcome), "quantiles")) and not categories.is_numeric:
        values = np.array([categories.name(row) for row in values], dtype=object)
    index = pd.Index(at, name=f"probability, of {name}" if name.startswith(TRANSFORMED) else "probability")
    return _assuming(model, pd.DataFrame(values.T, index, labels.group_index))


def cdf(
    model: Model, labels: Labels, values: ArrayLike, outcome: str | int | None, standardize: bool = False
) -> pd.DataFrame:
    name, support = outcome_values(model, labels, outcome)
    categories = _scored(labels, labels.outcome_position(outcome), "distribution function")
    is_labelled = categories is not None and not categories.is_numeric
    given = pd.Index(np.asarray(values, dtype=object if is_labelled else float).ravel(), name=name)
    at = categories.code(Column(name, pd.Series(given))) if categories and is_labelled else given.to_numpy()
    shares = np.where(np.isnan(at), np.nan, functionals.cdf(support, group_masses(model, standardize), at))
    return _assuming(model, pd.DataFrame(shares.T, given, labels.group_index))


def proportions(model: Model, labels: Labels, outcome: str | int | None, standardize: bool = False) -> pd.DataFrame:
    name, support = outcome_values(model, labels, outcome)
    categories = labels.categories[labels.outcome_position(outcome)]
    values, place = np.unique(support, return_inverse=True)
    index = pd.Index(values if categories is None else categories.name(values), name=name)
    shares = np.column_stack([np.bincount(place, mass) for mass in group_masses(model, standardize)])
    return _assuming(model, pd.DataFrame(shares, index, labels.group_index))


def _scored(labels: Labels, position: int, what: str) -> Categories | None:
    """An outcome's categories, once it is known that they have an order."""
    categories = labels.categories[position]
    if categories is not None and not categories.has_scores:
        raise ValueError(
            f"{labels.outcomes[position]!r} is labels with no order, so it has no {what}. Use proportions()."
        )
    return categories


def _assuming(model: Model, table: Any) -> Any:
    table.attrs["nonrespondents"] = model.study.assumption
    return table
