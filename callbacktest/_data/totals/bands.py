"""Bands of a number, as tables spell them: 18-34, 35 to 54, Under 18, 55+, 65 and over."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import as_written, fold, quote, tidy
from callbacktest._utils.messages import warn
from callbacktest._utils.typing import Array

_FILLERS = re.compile(
    r"\b(aged?|ages|years?|yrs?|y\.?o|old|of|persons?|people|from|between|jahren?|von|ans|años|anos|anni|jaar|år|de)\b|"
    r"^y_?(?=\d|[gl][et])|(?<=\d)y\b|[$£€¥]"
)
_AGE = re.compile(r"\b(age|alter|âge|edad|idade|età|leeftijd|ålder|alder|wiek)|years?\b|jahre|\bans\b|años")
# Our rule of thumb: years with no respondent are telling if the next few suggest that they should have had so many.
_YEARS = 5
_LEAST_EXPECTED = 4
_N = r"(-?\d+(?:[ ,.']\d{3}(?!\d))*(?:[.,]\d+)?)"
_TO = "(?:-|to|and|thru|through|bis|à|a|tot|\\.\\.|_)"
_BELOW = "(?:under|below|less than|<|unter|moins|menos)"
_MORE = "over|above|older|more|up|upwards|higher|greater|plus|älter|mehr|más|mais|oltre|più|ouder|meer"
_LESS = "under|below|younger|less|fewer|lower|jünger|weniger|moins|menos"
_AND = "(?:and|or|&|und|oder|et|ou|y|o|e|en)? ?"
# Each spelling, and whether its lower and its upper end belong to it. None is for an open end.
_SPELLINGS = [
    (re.compile(spelling), has_low, has_high)
    for spelling, has_low, has_high in (
        (f"{_N} ?{_TO} ?{_BELOW} ?{_N}", True, False),
        (f"{_N} ?{_TO} ?{_N}", True, True),
        (rf"\[{_N}(?:, ?|; ?){_N}[)[]", True, False),
        (rf"[(\]]{_N}(?:, ?|; ?){_N}\]", False, True),
        (rf"\[{_N}(?:, ?|; ?){_N}\]", True, True),
        (rf"{_N} ?(?:\+|{_AND}(?:{_MORE}))", True, None),
        (rf"(?:>=|≥|at least|ge|ab) ?{_N}", True, None),
        (rf"\[{_N}, ?\+?inf[)\]]", True, None),
        (rf"(?:over|above|(?:older|more|greater) than|>|gt|über|plus|más) ?{_N}", False, None),
        (rf"\({_N}, ?\+?inf[)\]]", False, None),
        (rf"(?:{_BELOW}|(?:younger|fewer) than|lt) ?{_N}", None, False),
        (rf"[(\[]-inf, ?{_N}\)", None, False),
        (rf"{_N} ?{_AND}(?:{_LESS})", None, True),
        (rf"(?:<=|≤|up to|at most|le|bis) ?{_N}", None, True),
        (rf"[(\[]-inf, ?{_N}\]", None, True),
        (_N, True, True),
    )
]


@dataclass(frozen=True)
class Band:
    low: float
    high: float
    has_low: bool = True
    has_high: bool = True

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    def holds(self, numbers: Array) -> Array:
        above = numbers >= self.low if self.has_low else numbers > self.low
        return above & (numbers <= self.high if self.has_high else numbers < self.high)

    def covers(self, other: Band) -> bool:
        starts = self.low < other.low or (self.low == other.low and self.has_low >= other.has_low)
        return starts and (other.high < self.high or (self.high == other.high and self.has_high >= other.has_high))

    def meets(self, other: Band) -> bool:
        """Whether some number lies in both."""
        return all(
            one.low < two.high or (one.low == two.high and one.has_low and two.has_high)
            for one, two in ((self, other), (other, self))
        )

    def __str__(self) -> str:
        low, high = (f"{each:,.10g}" for each in (self.low, self.high))
        if np.isinf(self.high):
            return f"{low} or more" if self.has_low else f"over {low}"
        if np.isinf(self.low):
            return f"{high} or less" if self.has_high else f"under {high}"
        return f"{'' if self.has_low else 'over '}{low} to {'' if self.has_high else 'under '}{high}"


def read_band(label: Any) -> Band | None:
    """A bare number is a band of one value."""
    if isinstance(label, Real) and not isinstance(label, bool):
        return Band(*[as_written(float(label))] * 2)
    text = " ".join(_FILLERS.sub(" ", re.sub("[‐-―−]", "-", fold(label))).split()).rstrip(".")
    for spelling, has_low, has_high in _SPELLINGS:
        if found := spelling.fullmatch(text):
            ends = [_number(each) for each in found.groups()]
            low = -np.inf if has_low is None else ends[0]
            high = np.inf if has_high is None else ends[-1]
            return Band(low, high, has_low is not False, has_high is not False) if low <= high else None
    return None


def as_bands(labels: Sequence[Any]) -> list[Band] | None:
    """None unless all are bands, and some are more than a bare number."""
    bands = [band for band in map(read_band, labels) if band]
    return bands if len(bands) == len(labels) and not all(band.is_point for band in bands) else None


def _number(text: str) -> float:
    """Nobody ends a band at three decimals, so 10.000 and 10,000 are both ten thousand."""
    return float(np.fmax(*read_cell(text)[:2]))


def joined(name: str, labels: Sequence[Any], bands: Sequence[Band]) -> list[Band]:
    """With each running up to the next, so that 34.5 is in 18-34. A gap or an overlap is an error."""
    ends = [abs(end) for band in bands for end in (band.low, band.high) if np.isfinite(end)]
    step = 10.0 ** -max(len(tidy(end).partition(".")[2]) for end in ends)
    order = sorted(range(len(bands)), key=lambda at: (bands[at].low, bands[at].high))
    found = list(bands)
    for below, above in pairwise(order):
        lower = bands[below]
        upper = bands[above]
        distance = (upper.low - lower.high) / step - (lower.has_high + upper.has_low - 1)
        if abs(distance) > 1e-6:
            fault = "leave a gap" if distance > 0 else "overlap"
            raise ValueError(
                f"The bands of {name!r} in the totals {fault}: {quote(labels[below])} and {quote(labels[above])}. Put "
                "each number in just one, as in 18-34, 35-54; or in 0 to under 10, 10 to under 20."
            )
        found[below] = replace(found[below], high=upper.low, has_high=not upper.has_low)
    if (last := found[order[-1]]).has_high and np.isfinite(last.high):
        found[order[-1]] = replace(last, high=last.high + step, has_high=False) if last.has_low else last
    return found


def check_lowest_band(name: str, given: Sequence[Any], values: Sequence[Any], place: Array, sizes: Array) -> None:
    """Warn if the totals' youngest band starts below the survey's lowest age, so that it counts people not covered.

    The survey has `sizes` respondents with each of its `values`, each of which is in the `given` band at its `place`.
    """
    bands = as_bands(given)
    if not bands or not _AGE.search(fold(" ".join(map(str, [name.replace("_", " "), *given])))):
        return
    first = min(range(len(bands)), key=lambda at: bands[at].low)
    own = [(band, size) for value, size in zip(values, sizes, strict=True) if (band := read_band(value))]
    if not own or np.isinf(start := bands[first].low) or first not in place:
        return
    youngest = min((band for band, _ in own), key=lambda band: band.low)
    # The respondents that the missing years would have had, at the rate of the next few.
    expected = (youngest.low - start) * sum(size for band, size in own if band.low < youngest.low + _YEARS) / _YEARS
    if youngest.low - start >= 1 and (expected >= _LEAST_EXPECTED or not youngest.is_point):
        warn(
            "band_beyond_survey",
            f"The totals of {name!r} have the band {quote(given[first])}, but the lowest among respondents is "
            f"{youngest.low:g}. If the survey does not cover those below that, its youngest respondents now stand for "
            f"them too, and the estimates are wrong. Use totals that start at {youngest.low:g}.",
        )
