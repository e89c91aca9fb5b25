"""From the attempt that got each response to the model's stages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._estimators.columns import Column
from callbacktest._typing import Array

# Attempts below this are counted in a table; larger ones, which are rare, are sorted.
_SMALL_ATTEMPT = 10_000


@dataclass(frozen=True)
class Stages:
    """The stages seen in a fit, and the rule that assigns an attempt to one."""

    #: For an ordered categorical that is not simply numbers, its categories; attempts are then their ranks.
    categories: pd.Index | None
    #: The upper limit of each bin but the last.
    bins: Array | None
    #: The attempt, or the bin number, of each stage.
    keys: Array

    @property
    def labels(self) -> list[str]:
        def name(attempt: float) -> str:
            return f"{attempt:.0f}" if self.categories is None else str(self.categories[int(attempt)])

        if self.bins is None:
            return [name(key) for key in self.keys]
        labels = [f"up to {name(self.bins[0])}"]
        for low, high in zip(self.bins + 1, self.bins[1:], strict=False):
            labels.append(name(high) if low == high else f"{name(low)} to {name(high)}")
        labels.append(f"after {name(self.bins[-1])}")
        return [labels[int(key)] for key in self.keys]

    def assign(self, attempts: Column, responded: Array) -> Array:
        """The stage of each respondent, or -1 if the fit did not see it."""
        keys = _binned(_attempts(attempts, responded, self.categories), self.bins)
        stage = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[stage] == keys, stage, -1)


def find_stages(attempts: Column, responded: Array, attempt_bins: Any) -> tuple[Stages, Array]:
    """The distinct attempts (or bins) among respondents, and the stage of each respondent."""
    categories = _ordered_categories(attempts, responded)
    bins = _checked_bins(attempt_bins, categories)
    keys = _binned(_attempts(attempts, responded, categories), bins)
    if keys.max(initial=0) >= _SMALL_ATTEMPT:
        distinct, stage = np.unique(keys, return_inverse=True)
        return Stages(categories, bins, distinct), stage
    is_seen = np.bincount(keys) > 0
    return Stages(categories, bins, np.flatnonzero(is_seen)), (np.cumsum(is_seen) - 1).astype(np.int16)[keys]


def _ordered_categories(attempts: Column, responded: Array) -> pd.Index | None:
    dtype = attempts.values.dtype
    if not (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered):
        return None
    codes = np.unique(attempts.values.cat.codes.to_numpy()[responded])
    numbers = pd.to_numeric(dtype.categories[codes[codes >= 0]].astype(object), errors="coerce")
    return None if not numbers.hasnans and numbers.is_monotonic_increasing else dtype.categories


def _checked_bins(attempt_bins: Any, categories: pd.Index | None) -> Array | None:
    if attempt_bins is None:
        return None
    given = np.atleast_1d(np.asarray(attempt_bins, dtype=object))
    if categories is not None:
        bins = categories.get_indexer(pd.Index(given))
        if (bins < 0).any():
            raise ValueError(f"attempt_bins must name attempts among {list(categories)}; got {attempt_bins!r}.")
    else:
        try:
            bins = np.floor(given.astype(float))
        except (TypeError, ValueError):
            bins = np.array([np.nan])
    if bins.ndim != 1 or not len(bins) or not np.isfinite(bins).all() or (bins[1:] <= bins[:-1]).any():
        raise ValueError(
            "attempt_bins must list, in increasing order, the last attempt of each stage but the final one, "
            f"such as [3] or [2, 4]; got {attempt_bins!r}."
        )
    return bins


def _binned(attempts: Array, bins: Array | None) -> Array:
    return attempts if bins is None else np.searchsorted(bins, attempts)


def _attempts(column: Column, responded: Array, categories: pd.Index | None) -> Array:
    """The respondents' attempts as whole numbers. What nonrespondents have there is never read."""
    if categories is not None:
        ranks = categories.get_indexer(pd.Index(column.values.iloc[responded], dtype=object))
        values = np.where(ranks < 0, np.nan, ranks)
    elif column.values.dtype.kind in "fiub":
        values = column.floats()[responded]
    else:
        values = _read_text(column.take(responded))
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    if (whole == values).all() and whole.min(initial=0) >= 0:
        return whole
    if np.isnan(values).any():
        raise ValueError(
            f"A respondent has no attempt {column.place(responded[np.isnan(values)])}. Every unit with an "
            "outcome needs the attempt that got the response; a nonrespondent's outcome must be missing."
        )
    fault, bad = ("negative", values < 0) if (values < 0).any() else ("fractional or infinite", whole != values)
    raise ValueError(
        f"The attempt is {fault} ({column.examples(responded[bad])}) {column.place(responded[bad])}. "
        "Attempts are whole numbers counted from 0 or 1."
    )


def _read_text(column: Column) -> Array:
    blank = column.values.astype(object).isin(["", " "])
    column = Column(column.name, column.values.mask(blank))
    try:
        return column.floats()
    except ValueError:
        bad = column.not_numbers()
        if not bad.any():
            raise
    raise ValueError(
        f"The attempt is not a number ({column.examples(bad)}) {column.place(bad)}. The columns of y are the "
        "group, then the attempt; for named attempts, use an ordered categorical."
    )
