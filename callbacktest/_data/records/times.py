"""Every way in which a column can be read as dates or times. The choice rests on all its values, and pandas parses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.records.coding import code_bytes, factorize
from callbacktest._data.spelling import fold_all, tidy_all
from callbacktest._utils.messages import option
from callbacktest._utils.typing import Array

#: The `time_format` for numbers that are to be sorted as they are.
AS_NUMBERS = "number"
DAY = 86_400_000_000
# What pandas makes of a missing time.
_NONE = np.iinfo(np.int64).min

_CLOCK = r"(?:\d\d?[:h]\d\d?(?::\d\d?(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\b\.?)?|\d\d?(?:\.\d\d)? ?[ap]\.? ?m\b\.?)"
_PARTS = re.compile(rf"^(?:(\S+ |.*?)(?<![\da-su-z])({_CLOCK})(?![:\d]))?(.*)$", re.MULTILINE)
_ZEROS = str.maketrans("123456789", "0" * 9)
_COMPACT = re.compile(r"\b(\d{8})[t _](\d\d)(\d\d)(\d\d)?(?![\d:])")
_ZONE = re.compile(
    r"^ ?(?:(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?\b(?: \(.*\)| [a-z]{3,4}\b)?|(z|utc|(?!oct|sat)[a-z]{2,3}t)\b)"
)
_IDLE_WORDS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|at|of|t|uhr|年|月|日")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?")
# For each order of a date's parts: its formats, once the parts are set apart by spaces.
_ORDERS = {
    "the year first": ["%Y %m %d", "%y %m %d", "%Y %b %d", "%y %b %d"],
    "the day first": ["%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y"],
    "the month first": ["%m %d %Y", "%m %d %y", "%b %d %Y", "%b %d %y"],
}
_YEARLESS = {"the day first": ["%d %m %Y", "%d %b %Y"], "the month first": ["%m %d %Y", "%b %d %Y"]}
_CLOCKS = ["%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S%p", "%I:%M%p", "%I%p", "%I.%M%p", "%I:%M:%S.%f%p"]
# Where digits that are run together break, by the order of the date's parts and the digits in it.
_BREAKS = {("the year first", 8): (4, 6)}
# A reading that spreads fieldwork over this many days is no rival to one that spreads it over far fewer.
_LONG_FIELDWORK = 1500


@dataclass(frozen=True)
class TimeReading:
    """Microseconds on the local clock, for each distinct value; and how far that clock is ahead of UTC."""

    how: str
    local: Array
    offset: Any = 0
    has_date: bool = True
    has_year: bool = True
    #: Whether the hours look like those of a 12-hour clock that lacks am and pm.
    may_lack_pm: bool = False

    @property
    def instants(self) -> Array:
        return self.local - self.offset


def _micros(times: Any) -> Array:
    index = pd.DatetimeIndex(times)
    return (index if index.tz is None else index.tz_localize(None)).as_unit("us").asi8


def _parsed(texts: Sequence[str], formats: Sequence[str]) -> Array:
    """By the first format that suits each."""
    cells = np.array(texts, object)
    found = np.full(len(texts), _NONE)
    for each in formats:
        if (left := found == _NONE).any():
            times = pd.to_datetime(cells[left], format=each, errors="coerce", utc=True, cache=False)
            # Before 3.0, pandas has no room for other years; and with it, %Y takes a year of two digits.
            found[left] = np.where((times.year >= 1900) & (times.year < 2100), _micros(times), _NONE)
    return found


def _distinct(texts: Sequence[Any]) -> tuple[Array, list[Any]]:
    codes, values = pd.factorize(np.array(texts, object))
    return codes, values.tolist()


def read_times(distinct: Any, time_format: str | None) -> tuple[list[TimeReading], Array]:
    """The readings that suit all the distinct values; and a mask of those that the best attempt could not read."""
    if distinct.dtype.kind == "M":
        local = _micros(distinct)
        instants = _micros(pd.to_datetime(distinct, utc=True))
        return [TimeReading("as stored", local, local - instants)], np.zeros(len(local), bool)
    texts = tidy_all(np.asarray(distinct))
    tried = _inferred(texts) if time_format is None else [_as_told(texts, np.asarray(distinct), time_format)]
    found = [each for each in tried if (each.local != _NONE).all()]
    spans = [np.ptp(each.local) / DAY for each in found]
    found = [each for each, span in zip(found, spans, strict=True) if span < max(_LONG_FIELDWORK, 3 * min(spans))]
    return found, min((each.local == _NONE for each in tried), key=np.count_nonzero)


def refuse_times(column: Column, is_unread: Array, time_format: str | None, lead: str) -> NoReturn:
    where = f"{column.examples(is_unread)} {column.place(is_unread)}"
    if time_format is not None:
        raise ValueError(f"These do not have the format {option('time_format', time_format)}: {where}.")
    raise ValueError(
        f"{lead}: {where}. Write them all one way, such as 2024-03-01 14:30, or give their format, such as "
        f"{option('time_format', '%d.%m.%Y %H.%M')}."
    )


def _as_told(texts: list[str], values: Array, time_format: str) -> TimeReading:
    if values.dtype.kind == "f" and (values % 1).any():
        texts = [f"{value:.2f}" for value in values]
    elif "".join(texts).isdigit():
        # A number has lost its leading zero.
        width = -(-max(map(len, texts)) // 2) * 2
        texts = [text.zfill(width) for text in texts]
    has_date = bool(re.search("%[djcx]|ISO8601", time_format))
    has_year = not has_date or bool(re.search("%[YyGcx]|ISO8601", time_format))
    if not has_year:
        texts = [f"{text} 2000" for text in texts]
        time_format = f"{time_format} %Y"
    try:
        local = _parsed(texts, [time_format])
    except (ValueError, re.error) as error:
        raise ValueError(f"{option('time_format')} must be made of codes such as %d.%m.%Y: {error}") from None
    # Whoever gives a format with no date vouches that it orders the calls.
    return TimeReading("as given", local if has_year else _across_new_year(local), has_year=has_year)


def _inferred(texts: list[str]) -> list[TimeReading]:
    lines = fold_all(texts)
    if re.match(r"\d{4}-\d\d-\d\d", lines) and not re.search(r"[+a-su-z]|:\d\d(\.\d+)? ?-", lines):
        local = _parsed(texts, ["ISO8601"])
        if (local != _NONE).all() and min(map(len, texts)) >= len("2024-03-01"):
            return [TimeReading("the year first", local, may_lack_pm=_may_lack_pm(local % DAY))]
    if re.fullmatch(r"[\d\n]+", lines):
        return _run_together(lines.split("\n"))
    # A date, a time of day and a zone each take few values, so each is parsed once.
    (lead, own_leads), (clock, own_clocks), (rest, own_rests) = _around_clocks(
        _COMPACT.sub(_with_colons, lines) if _COMPACT.match(lines) else lines
    )
    plain = [
        re.sub(r"\.? ?m\.?$", "m", text).replace(" ", "").replace(",", ".").replace("h", ":") for text in own_clocks
    ]
    times = _parsed([text or "0:00" for text in plain], _CLOCKS)[clock]
    is_unread = times == _NONE
    times = times % DAY
    offsets, rests = _zones(own_rests, has_clock=any(own_clocks))
    pair, own_pairs = pd.factorize(lead * len(rests) + rest)
    day, days = _distinct(
        [f"{own_leads[each // len(rests)]} {rests[each % len(rests)]}" for each in own_pairs.tolist()]
    )
    day = day[pair]
    is_unread |= np.isnan(offsets)[rest]
    details: dict[str, Any] = {
        "offset": np.nan_to_num(offsets).astype(np.int64)[rest],
        "may_lack_pm": "m" not in "".join(plain) and _may_lack_pm(times),
    }
    if not "".join(days).strip():
        return [TimeReading("times of day", np.where(is_unread, _NONE, times), has_date=False, **details)]
    return [
        TimeReading(
            each.how,
            np.where(is_unread | (each.local == _NONE)[day], _NONE, each.local[day] + times),
            has_year=each.has_year,
            **details,
        )
        for each in _dates(days)
    ]


def _around_clocks(lines: str) -> list[tuple[Array, list[Any]]]:
    """The text before each line's time of day, that time, and the rest; each as from `_distinct`."""
    shapes = f"{lines}\n".translate(_ZEROS)
    width = shapes.index("\n") + 1
    if not (lines.isascii() and shapes == shapes[:width] * (len(shapes) // width)):
        return [_distinct(part) for part in zip(*_PARTS.findall(lines), strict=True)]
    # Lines that differ only in their digits all break where the first does.
    characters = np.frombuffer(f"{lines}\n".encode(), np.uint8).reshape(-1, width)
    parts = []
    for start, stop in pairwise(np.cumsum([0, *map(len, _PARTS.findall(lines[: width - 1])[0])])):
        cells = np.zeros((len(characters), (stop - start) // 8 * 8 + 8), np.uint8)
        cells[:, : stop - start] = characters[:, start:stop]
        codes, distinct = code_bytes(cells, 256)
        parts.append((codes.astype(np.intp), [each.tobytes().decode() for each in distinct[:, : stop - start]]))
    return parts


def _with_colons(match: re.Match[str]) -> str:
    return f"{match[1]} {match[2]}:{match[3]}:{match[4] or '00'}"


def _may_lack_pm(times: Array) -> bool:
    hours = times[times > 0] // (DAY // 24)
    return bool(len(hours) >= 30 and 1 <= hours.min() <= 5 and 11 <= hours.max() <= 12)


def _zones(rests: list[str], has_clock: bool) -> tuple[Array, list[str]]:
    """For what follows the clock: its offset from UTC, NaN if that matters and is unknown; and the other text."""
    offsets = np.zeros(len(rests))
    left = list(rests)
    names = [""] * len(rests)
    for at, text in enumerate(rests):
        if has_clock and (zone := _ZONE.match(text)):
            left[at] = text[zone.end() :]
            # Summer time begins and ends at night, when nobody calls.
            names[at] = "utc" if zone[1] or zone[4] in ("z", "utc", "gmt", "bst") else re.sub("[sd]t$", "t", zone[4])
            offsets[at] = int(f"{zone[1]}1") * (60 * int(zone[2]) + int(zone[3] or 0)) * 60e6 if zone[1] else 0
    if len(set(names) - {""}) > 1:
        offsets[[name not in ("", "utc") for name in names]] = np.nan
    return offsets, left


def _dates(texts: list[str]) -> list[TimeReading]:
    words = [[word for word in re.findall(r"\d+|[^\W\d_]+", text) if not _IDLE_WORDS.fullmatch(word)] for text in texts]
    if all(len(each) == 1 and each[0].isdigit() for each in words):
        return _run_together([each[0] for each in words])
    spaced = [" ".join(word[:3] if _MONTH.fullmatch(word) else word for word in each) for each in words]
    if all(len(each) == 2 for each in words):
        dated = [f"{text} 2000" for text in spaced]
        return [
            TimeReading(how, _across_new_year(_parsed(dated, own)), has_year=False) for how, own in _YEARLESS.items()
        ]
    return [TimeReading(how, _parsed(spaced, formats)) for how, formats in _ORDERS.items()]


def _run_together(texts: list[str]) -> list[TimeReading]:
    """Dates such as 08032024 and 240308, or with a time, 202403081430."""
    width = -(-max(map(len, texts)) // 2) * 2
    if width not in (6, 8, 12, 14) or min(map(len, texts)) < width - 1:
        return [TimeReading("no date", np.full(len(texts), _NONE))]
    digits = [text.zfill(width) for text in texts]
    size = min(width, 8)
    day, days = _distinct([text[:size] for text in digits])
    times = np.zeros(len(texts), np.int64)
    if width > size:
        times = _parsed([f"{text[8:10]}:{text[10:12]}:{text[12:] or '00'}" for text in digits], _CLOCKS[:1])
    found = []
    for how, formats in _ORDERS.items():
        first, second = _BREAKS.get((how, size), (2, 4))
        local = _parsed([f"{text[:first]} {text[first:second]} {text[second:]}" for text in days], formats[:2])[day]
        found.append(TimeReading(how, np.where((local == _NONE) | (times == _NONE), _NONE, local + times % DAY)))
    return found


def _across_new_year(local: Array) -> Array:
    """Dates with no year are taken to begin after the longest stretch without any."""
    if (local == _NONE).any():
        return local
    days = np.unique(local // DAY)
    last = days[np.diff(days, append=days[0] + 366).argmax()]
    return local + 366 * DAY * (local // DAY <= last)


def count_mailings(column: Column, mailings: Sequence[Any] | None, time_format: str | None) -> Array:
    """For each date of response, the mailings on or before it. With none, the day, counted from 1 for the earliest."""
    codes, distinct = factorize(column)
    readings, is_unread = read_times(distinct, time_format)
    if not (readings := [each for each in readings if each.has_date and (each.has_year or mailings is None)]):
        is_unread = is_unread[codes] if is_unread.any() else codes >= 0
        refuse_times(column, is_unread, time_format, "The date of response is not a whole date in one format")
    days = [each.local // DAY for each in readings]
    if mailings is None:
        first, *others = (each - each.min() + 1 for each in days)
    else:
        sent = _mailing_days(mailings, time_format)
        counts = [np.searchsorted(sent, each, side="right") for each in days]
        # No answer comes before the first mailing, which may settle the order of day and month.
        first, *others = [each for each in counts if each.all()] or [max(counts, key=np.count_nonzero)]
    if not first.all():
        early = (first == 0)[codes]
        raise ValueError(
            f"A response is dated before the first of {option('mailings')}: {column.examples(early)} "
            f"{column.place(early)}. List every mailing, the invitation included, or correct the date."
        )
    for differs in (differs for other in others if (differs := (other != first)[codes]).any()):
        refuse_ambiguous(column, differs, readings, "their attempts")
    return first[codes]


def _mailing_days(mailings: Sequence[Any], time_format: str | None) -> Array:
    given = np.array(mailings, object)
    readings = read_times(given, None)[0] if len(given) else []
    if len(readings) != 1 and time_format is not None:
        readings = read_times(given, time_format)[0]
    days = {tuple(each.local // DAY) for each in readings if each.has_date and each.has_year}
    if len(days) != 1 or (np.diff(sent := np.array(days.pop())) <= 0).any():
        raise ValueError(
            f"{option('mailings')} must be different dates in order, each written as 2024-03-04; got "
            f"{', '.join(map(str, mailings))}."
        )
    return sent


def refuse_ambiguous(column: Column, differs: Array, readings: list[TimeReading], what: str) -> NoReturn:
    ways = " or ".join(dict.fromkeys(each.how for each in readings)).replace(
        "day first or the month", "day or the month"
    )
    as_numbers = any(each.how == "plain numbers" for each in readings)
    formats = (
        f"{option('time_format', '%d.%m')} or {option('time_format', AS_NUMBERS)}"
        if as_numbers
        else option("time_format", "%d/%m/%Y")
    )
    raise ValueError(
        f"The values {column.examples(differs)} {column.place(differs)} may have {ways}, and that changes {what}. Give "
        f"their format, such as {formats}."
    )
