"""Each group's population mean, quantiles and distribution function, as labelled tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from callbacktest._data.labels import Labels
from callbacktest._inference import functionals
from callbacktest._inference.model import Model
from callbacktest._utils.arguments import check_probs
from callbacktest._utils.typing import Array


def outcome_values(model: Model, labels: Labels, outcome: str | int | None) -> tuple[str, Array]:
    """The name of the chosen outcome, and its values on the support."""
    position = labels.outcome_position(outcome)
    return labels.outcomes[position], model.study.sample.outcomes[position]


def means(model: Model, labels: Labels) -> pd.Series | pd.DataFrame:
    table = pd.DataFrame(model.study.sample.outcomes @ model.masses.T, labels.outcomes, labels.group_index)
    return _assuming(model, table.iloc[0] if len(table) == 1 else table)


def quantiles(model: Model, labels: Labels, probs: ArrayLike, outcome: str | int | None) -> pd.DataFrame:
    (_, support), at = outcome_values(model, labels, outcome), check_probs("probs", probs)
    values = functionals.quantiles(support, model.masses, at)
    return _assuming(model, pd.DataFrame(values.T, pd.Index(at, name="probability"), labels.group_index))


def cdf(model: Model, labels: Labels, values: ArrayLike, outcome: str | int | None) -> pd.DataFrame:
    (name, support), at = outcome_values(model, labels, outcome), np.asarray(values, dtype=float).ravel()
    shares = np.where(np.isnan(at), np.nan, functionals.cdf(support, model.masses, at))
    return _assuming(model, pd.DataFrame(shares.T, pd.Index(at, name=name), labels.group_index))


def _assuming(model: Model, table: Any) -> Any:
    table.attrs["nonrespondents"] = model.study.assumption
    return table
