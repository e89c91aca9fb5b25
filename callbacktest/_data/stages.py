"""From attempts to the model's stages."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.groups import fold_advice
from callbacktest._utils.messages import option, warn
from callbacktest._utils.typing import Array

MAX_STAGES = 100
# Neighbouring binnings change only the first limits: later stages hold few units.
_MOST_LIMITS = 8
# Attempts below this are counted in a table; larger ones, which are rare, are sorted.
_SMALL_ATTEMPT = 10_000
# Automatic bins make two stages in place of three if one would hold less than this. A thin last stage takes all
# the weight of the unreached.
_LEAST_SHARE = 0.15


@dataclass(frozen=True)
class Stages:
    """The stages seen in a fit, and the rule that assigns an attempt to one."""

    #: For an ordered categorical that is not simply numbers, its categories; attempts are then their ranks.
    categories: pd.Index | None
    #: The upper limit of each bin but the last.
    bins: Array | None
    #: The attempt, or the bin number, of each stage.
    keys: Array

    @cached_property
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

    def assign(self, attempts: Array) -> Array:
        """The stage of each attempt, or -1 if the fit did not see it."""
        keys = _binned(attempts, self.bins)
        stage = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[stage] == keys, stage, -1)

    def last_had(self, made: Array) -> Array:
        """For units never reached, the last stage in which they had any attempt, or -1 if there is none."""
        stage = np.searchsorted(self.keys, _binned(made, self.bins), side="right") - 1
        return stage if self.categories is not None else np.where(made == 0, -1, stage)

    def as_given(self, bins: Array) -> list[Any]:
        """Bins as the user would write them in ``attempt_bins``."""
        return bins.astype(int).tolist() if self.categories is None else self.categories[bins.astype(int)].tolist()


def find_stages(attempts: Array, categories: pd.Index | None, bins: Array | None) -> tuple[Stages, Array]:
    """The distinct attempts (or bins), and the stage of each attempt."""
    keys = _binned(attempts, bins)
    if keys.max(initial=0) >= _SMALL_ATTEMPT:
        distinct, stage = np.unique(keys, return_inverse=True)
        return Stages(categories, bins, distinct), stage
    is_seen = np.bincount(keys) > 0
    return Stages(categories, bins, np.flatnonzero(is_seen)), (np.cumsum(is_seen) - 1).astype(np.int16)[keys]


def check_bins(attempt_bins: Any, categories: pd.Index | None) -> Array | None:
    if attempt_bins is None:
        return None
    given = np.atleast_1d(np.asarray(attempt_bins, dtype=object))
    if categories is not None:
        bins = categories.get_indexer(pd.Index(given))
        if (bins < 0).any():
            raise ValueError(
                f"{option('attempt_bins')} must name attempts among {list(categories)}; got {attempt_bins!r}."
            )
    else:
        try:
            bins = np.floor(given.astype(float))
        except (TypeError, ValueError):
            bins = np.array([np.nan])
    if bins.ndim != 1 or not len(bins) or not np.isfinite(bins).all() or (bins[1:] <= bins[:-1]).any():
        raise ValueError(
            f"{option('attempt_bins')} must list, in increasing order, the last attempt of each stage but the final "
            f"one, such as [3] or [2, 4], or be 'auto'; got {attempt_bins!r}."
        )
    return bins


def is_auto(attempt_bins: Any) -> bool:
    return isinstance(attempt_bins, str) and attempt_bins == "auto"


def even_bins(attempts: Array, weights: Array | None) -> Array | None:
    """Up to three stages of about equal weight, from the attempt that reached each unit; None if there is but one."""
    distinct, place = np.unique(attempts, return_inverse=True)
    if len(distinct) < 2:
        return None
    sizes = np.bincount(place, weights)
    # Rounding keeps a tie from being settled by the order in which the weights were added.
    below = (sizes.cumsum() / sizes.sum())[:-1].round(9)
    near = np.searchsorted(below, [1 / 3, 2 / 3])[:, None] + np.arange(-2, 2)
    pairs = np.array([*combinations(np.unique(near.clip(0, len(below) - 1)), 2)], dtype=int).reshape(-1, 2)
    shares = np.diff(below[pairs], prepend=0, append=1)
    is_fair = shares.min(axis=1, initial=1) >= _LEAST_SHARE
    if is_fair.any():
        return distinct[pairs[is_fair][(shares[is_fair] ** 2).sum(axis=1).argmin()]].astype(float)
    return distinct[[np.abs(below - 0.5).argmin()]].astype(float)


def check_bare_number(attempt_bins: Any, categories: pd.Index | None) -> None:
    """Other libraries take a bare number for how many bins to make."""
    if isinstance(attempt_bins, Real) and categories is None and attempt_bins != 1:
        warn(
            "bare_attempt_bins",
            f"attempt_bins={attempt_bins} makes two stages, up to attempt {attempt_bins} and after it, and not "
            f"{attempt_bins} stages. Write [{attempt_bins}] if that is meant, or list the last attempt of each "
            "stage but the final one.",
        )


def _binned(attempts: Array, bins: Array | None) -> Array:
    return attempts if bins is None else np.searchsorted(bins, attempts)


def limit_stages(name: str, attempts: Array) -> None:
    if len(attempts) > MAX_STAGES:
        raise ValueError(
            f"Column {name!r} has {len(attempts):,} distinct attempts, and the limit is {MAX_STAGES} "
            "stages. Is it an ID, a date or a duration? If they are attempts, merge them with "
            f"{option('attempt_bins')}."
        )


def check_stage_count(column: Column, stages: Stages | None, respondent_stage: Array, needs_two: bool) -> None:
    if stages is None:
        return
    limit_stages(column.name, stages.keys)
    if needs_two and respondent_stage.min() == respondent_stage.max():
        where = "" if stages.bins is None else f", on both sides of a limit in {option('attempt_bins')}"
        raise ValueError(
            f"All respondents are in a single stage (attempt {stages.labels[respondent_stage[0]]}) of column "
            f"{column.name!r}, so the model is not identified: it needs responses from at least two attempts"
            f"{where}.{fold_advice()}"
        )


def neighbouring_bins(attempts: Array, bins: Array | None) -> list[Array]:
    """The binnings that move one limit by one attempt, merge two stages, or split one near its middle."""
    distinct, sizes = np.unique(attempts, return_counts=True)
    # A limit is named by the position in `distinct` of the last attempt below it.
    limits = set(range(len(distinct)) if bins is None else (np.searchsorted(distinct, bins, side="right") - 1).tolist())
    possible = set(range(len(distinct) - 1))
    limits &= possible
    found = []
    for limit in sorted(limits)[:_MOST_LIMITS]:
        found += [limits - {limit} | {moved} for moved in (limit - 1, limit + 1) if moved in possible]
        found.append(limits - {limit})
    for low, high in pairwise([-1, *sorted(limits), len(distinct) - 1]):
        if high - low > 1:
            below = sizes[low + 1 : high + 1].cumsum()
            found.append(limits | {low + 1 + int(np.abs(below[:-1] - below[-1] / 2).argmin())})
    return [distinct[list(each)] for each in sorted({tuple(sorted(each)) for each in found if each})]
