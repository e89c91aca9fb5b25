"""The rules for auxiliaries: from columns of ``X`` and the population's totals to each unit's cell or number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from callbacktest._data.categories import is_unanswered
from callbacktest._data.columns import Column
from callbacktest._data.known_variables import is_from_interview
from callbacktest._data.records.identifiers import is_identifier
from callbacktest._data.spelling import NUMBER, as_written, label_key, sort_key, tidy
from callbacktest._data.target import Target
from callbacktest._data.totals.bands import as_bands, check_lowest_band, joined
from callbacktest._data.totals.layouts import PERCENT
from callbacktest._data.totals.margins import Margin
from callbacktest._data.totals.matching import match_values
from callbacktest._utils.messages import first_few, listed, note, quoted
from callbacktest._utils.typing import Array
from callbacktest._weighting.constraints import LEAST_RESPONDENTS
from callbacktest._weighting.sampled import TargetSource

MAX_VALUES = 200
MAX_COLUMNS = 500
MEAN = "mean"
MISSING = "(missing)"
# Labels are free text or IDs if they number more than this, and more than this share of the units.
_FEW_LABELS = 20
_MANY_LABELS = 0.2
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")


@dataclass(frozen=True)
class Variable:
    """An auxiliary as the user gave it."""

    name: str
    #: A number for each row, NaN where missing; or the place of its value among `labels`, and -1 where it has none.
    cells: Array
    is_categorical: bool
    #: Those of its columns: its values; or `MEAN`, and perhaps `MISSING`.
    labels: list[Any]
    source: TargetSource
    #: (groups, columns), or None if they are the frame's own.
    targets: Array | None = None

    @property
    def is_missing(self) -> Array:
        return self.cells < 0 if self.is_categorical else np.isnan(self.cells)

    def columns(self, rows: Array) -> Iterator[tuple[Array, Array | None]]:
        """Each column at these rows, and a mask of those that have it unless all do."""
        cells = self.cells[rows]
        is_given = cells >= 0 if self.is_categorical else ~np.isnan(cells)
        mask = None if is_given.all() else is_given
        if self.is_categorical:
            yield from ((cells == at, mask) for at in range(len(self.labels)))
        else:
            yield np.where(is_given, cells, 0), mask
            yield from [(~is_given, None)] * (len(self.labels) - 1)


class Labelled(NamedTuple):
    """A column of ``X``, with any labels of its codes."""

    column: Column
    value_labels: Mapping[Any, Any] | None


def frame_variable(parts: list[Labelled], target: Target) -> Variable:
    """One that is known for every unit; or several, crossed."""
    is_used = _mask(np.r_[target.respondents, target.nonrespondents, target.unworked], target)
    found = []
    for column, value_labels in parts:
        is_missing = _missing(column, is_used, "unit")
        if is_from_interview(is_missing, target):
            raise ValueError(
                f"The auxiliary {column.name!r} is missing for most nonrespondents, so it comes from the interview. If "
                "it is an outcome, take it out of the auxiliaries. To weight by it, give its population totals."
            )
        if len(parts) == 1 and _is_number(column) and not _is_labelled(column, value_labels):
            cells = _numbers(column, is_used)
            return Variable(
                column.name, cells, False, [MEAN, MISSING][: 1 + is_missing[is_used].any()], TargetSource.FRAME
            )
        found.append(_categories(column, value_labels or {}, is_used & ~is_missing, is_used))
    name, (cells, labels), *others = ":".join(column.name for column, _ in parts), *found
    for own, own_labels in others:
        used, cells[is_used] = np.unique(
            cells[is_used].astype(int) * len(own_labels) + own[is_used], return_inverse=True
        )
        _limit_cells(name, len(used))
        labels = [f"{tidy(labels[at // len(own_labels)])}:{tidy(own_labels[at % len(own_labels)])}" for at in used]
    return Variable(name, cells, True, labels, TargetSource.FRAME)


def margin_variable(parts: list[Labelled], margin: Margin, target: Target, n_classes: int) -> Variable:
    """One that has totals, and is read for respondents only. Its targets are for so many groups."""
    is_used = _mask(target.respondents, target)
    is_given = [is_used & ~_missing(column, is_used, "respondent") for column, _ in parts]
    for (column, _), own in zip(parts, is_given, strict=True):
        _check_asked(column.name, own, margin, target)
    source = TargetSource.GROUP_TOTALS if margin.is_by_group else TargetSource.TOTALS
    if margin.cells is None:
        cells, mean = _with_mean(parts[0].column, is_given[0], margin)
        return Variable(margin.name, cells, False, [MEAN], source, np.broadcast_to(mean, (n_classes, 1)))
    is_filled: Any = margin.targets.any(axis=0)
    given = list(compress(margin.cells, is_filled))
    _limit_cells(margin.name, len(given))
    cells = _cells(parts, is_given, given, margin)
    targets = margin.targets[:, is_filled]
    labels = [cell[0] if len(cell) == 1 else ":".join(map(tidy, cell)) for cell in given]
    if margin.is_by_group:
        _check_groups(margin.name, labels, cells, targets, target)
    return Variable(margin.name, cells, True, labels, source, np.broadcast_to(targets, (n_classes, len(given))))


def _mask(rows: Array, target: Target) -> Array:
    mask = np.zeros(len(target.group), dtype=bool)
    mask[rows] = True
    return mask


def _missing(column: Column, is_used: Array, whom: str) -> Array:
    if not (is_used & ~(is_missing := is_unanswered(column))).any():
        raise ValueError(f"The auxiliary {column.name!r} has no value for any {whom}. Leave it out.")
    return is_missing


def _is_number(column: Column) -> bool:
    dtype = column.values.dtype
    return dtype.kind in "fiucmM" or (
        dtype.kind == "O"
        and not isinstance(dtype, pd.CategoricalDtype)
        and pd.api.types.infer_dtype(column.values) in _NUMBERS
    )


def _is_labelled(column: Column, value_labels: Mapping[Any, Any] | None) -> bool:
    return value_labels is not None and set(column.values.dropna().unique().tolist()) <= set(value_labels)


def _limit_cells(name: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(f"{name!r} has {count:,} cells, and the limit is {MAX_COLUMNS}. Merge some values.")


def _numbers(column: Column, is_used: Array) -> Array:
    cells = np.where(is_used, column.floats(), np.nan)
    if np.isinf(cells).any():
        raise ValueError(f"The auxiliary is infinite {column.place(np.isinf(cells))}. Correct it, or make it missing.")
    if is_identifier(column):
        raise ValueError(
            f"The auxiliary {column.name!r} looks like an ID: it gives every unit a whole number of its own. Leave it "
            "out of X."
        )
    return cells


def _distinct(column: Column, is_given: Array) -> tuple[Array, pd.Index]:
    """The distinct values in these rows, and the place of each row's among them."""
    codes, distinct = column.coded
    is_present = np.bincount(codes := codes[is_given], minlength=len(distinct)) > 0
    return (codes, distinct) if is_present.all() else ((is_present.cumsum() - 1)[codes], distinct[is_present])


def _limit_values(name: str, distinct: pd.Index, n_rows: int) -> None:
    if len(distinct) > min(MAX_VALUES, max(_FEW_LABELS, _MANY_LABELS * n_rows)):
        raise ValueError(
            f"The auxiliary {name!r} has {len(distinct):,} different values ({first_few(distinct)}). Is it an "
            f"ID or free text? Leave it out, make it numeric, or merge its values into at most {MAX_VALUES} common "
            "ones."
        )


def _categories(column: Column, labels: Mapping[Any, Any], is_given: Array, is_used: Array) -> tuple[Array, list[Any]]:
    """The cells of a frame's variable, and their labels."""
    codes, distinct = _distinct(column, is_given)
    _limit_values(column.name, distinct, len(codes))
    values = list(map(as_written, distinct.tolist()))
    cells = np.full(len(is_given), -1, dtype=np.int16)
    keys = distinct.codes if isinstance(distinct, pd.CategoricalIndex) else list(map(sort_key, values))
    order = sorted(range(len(values)), key=keys.__getitem__)
    cells[is_used] = len(values)
    cells[is_given] = np.argsort(order)[codes]
    return cells, [labels.get(values[at], values[at]) for at in order] + [MISSING] * bool((is_used & ~is_given).any())


def _check_asked(name: str, is_given: Array, margin: Margin, target: Target) -> None:
    """The other groups would be raked to totals that count this one too."""
    if np.count_nonzero(is_given) == len(target.respondents):
        return
    sizes, having = (
        np.bincount(target.group[each], minlength=len(target.groups)) for each in (target.respondents, is_given)
    )
    if (is_silent := (having == 0) & (margin.is_by_group | (sizes >= LEAST_RESPONDENTS))).any():
        raise ValueError(
            f"{name!r} is missing for all respondents of group {first_few(target.groups[is_silent])}, so weights "
            "cannot match its totals there. Leave it out of the totals, or weight that group apart."
        )


def _with_mean(column: Column, is_given: Array, margin: Margin) -> tuple[Array, Array]:
    """The cells and their target. The mean of numbers from 0 to 1 may be a percentage."""
    if not _is_number(column) and column.not_numbers()[is_given].any():
        raise ValueError(
            f"The totals give {column.name!r} a mean, but it is not a number. Give each value's share or count."
        )
    cells = _numbers(Column(column.name, column.values.mask(is_unanswered(column))), is_given)
    mean = margin.targets
    least = np.nanmin(cells)
    most = np.nanmax(cells)
    if least >= 0 and most <= 1 and (margin.unit == PERCENT or (margin.unit and mean.max() > 1)):
        mean = mean / 100
    if has_two_values(cells) and least < most and (is_outside := (mean < least) | (mean > most)).any():
        raise ValueError(
            f"The totals give {column.name!r} a mean of {mean[is_outside][0]:,.10g}, but it is always {least:g} or "
            f"{most:g}. Write a percentage with %, and give counts for each of the two values."
        )
    return cells, mean


def _cells(parts: list[Labelled], is_given: list[Array], given: list[tuple[Any, ...]], margin: Margin) -> Array:
    """Each row's place among the `given` cells, or -1 if it lacks a value."""
    theirs: Array = np.zeros(len(given), np.intp)
    ours = np.zeros(len(is_given[0]), np.intp)
    spelled = []
    for part, mask, labels in zip(parts, is_given, zip(*given, strict=True), strict=True):
        spelled.append(distinct := list(dict.fromkeys(labels)))
        theirs = theirs * len(distinct) + [distinct.index(each) for each in labels]
        ours *= len(distinct)
        ours[mask] += _places(part, mask, distinct, [[each[label] for label in distinct] for each in margin.aliases])
    if len(parts) == 1:
        return np.where(is_given[0], ours, -1).astype(np.int16)
    cells = np.full(len(ours), -1, np.int16)
    has_all = np.all(is_given, axis=0)
    cells[has_all] = pd.Index(theirs).get_indexer(ours[has_all])

    def named(keys: Array) -> list[str]:
        places = zip(*np.unravel_index(keys, list(map(len, spelled))), strict=True)
        return [":".join(tidy(own[at]) for own, at in zip(spelled, each, strict=True)) for each in places]

    strays = np.unique(ours[has_all & (cells < 0)])
    absent = np.setdiff1d(theirs, ours[has_all])
    _refuse_unmatched(margin.name, named(absent), named(strays), named(np.unique(ours[has_all])))
    return cells


def _places(part: Labelled, is_given: Array, given: list[Any], aliases: list[list[Any]]) -> Array:
    """For these rows, the place of each one's value among the totals' labels."""
    column, value_labels = part
    codes, distinct = _distinct(part.column, is_given)
    values = list(map(as_written, distinct.tolist()))
    labels = [(value_labels or {}).get(each, each) for each in values[: MAX_VALUES + 1]]
    place = None
    if len(values) <= MAX_VALUES:
        place = match_values(column.name, given, aliases, values, labels)
    are_numbers = pd.api.types.infer_dtype(values) in _NUMBERS or all(NUMBER.fullmatch(str(each)) for each in values)
    is_amount = are_numbers and not _is_labelled(column, value_labels)
    bands = next(filter(None, (as_bands(each) for each in (given, *aliases) if is_amount)), None)
    if bands and (place is None or (place < 0).any() or len(values) > len(given)):
        bands = joined(column.name, given, bands)
        numbers = np.array(values, float)
        place = np.select([band.holds(numbers) for band in bands], list(range(len(bands))), -1)
        labels = values
        shown = listed((f"{quoted(label)} is {band}" for label, band in zip(given, bands, strict=True)), 30)
        note("totals_understood", f"{column.name!r} was put in the bands of its totals: {shown}.")
    else:
        _limit_values(column.name, distinct, len(codes))
        assert place is not None
        pairs = [(own, given[at]) for own, at in zip(labels, place, strict=True) if at >= 0]
        if any(label_key(own) != label_key(other) for own, other in pairs):
            shown = listed((f"{quoted(tidy(own))} as {quoted(other)}" for own, other in pairs), 30)
            note("totals_understood", f"The values of {column.name!r} were matched to its totals: {shown}.")
    absent = [each for at, each in enumerate(given) if at not in place]
    _refuse_unmatched(column.name, absent, list(compress(labels, place < 0)), labels)
    check_lowest_band(column.name, given, labels, place, np.bincount(codes, minlength=len(labels)))
    return place[codes]


def _refuse_unmatched(name: str, absent: list[Any], strays: list[Any], labels: list[Any]) -> None:
    """`absent` are the totals' labels that no respondent has, and `strays` the respondents' that the totals lack."""
    if absent:
        raise ValueError(
            f"The totals of {name!r} name {first_few(absent)}, which no respondent has; their values are "
            f"{first_few(labels)}. Correct the spelling, or merge that value with a similar one in the data and the "
            "totals. If the survey does not cover such people, take them out of all the totals."
        )
    if strays:
        raise ValueError(
            f"Some respondents have {name} = {first_few(strays)}, for which the totals have nobody. Give it a total, "
            "merge it with a similar value, or make it missing."
        )


def _check_groups(name: str, labels: list[Any], cells: Array, targets: Array, target: Target) -> None:
    rows = np.flatnonzero(cells >= 0)
    has = np.zeros(targets.shape, dtype=bool)
    has[target.group[rows], cells[rows]] = True
    for group, at in np.argwhere(has != (targets > 0))[:1]:
        fault = "has respondents with {}, and its totals have nobody" if has[group, at] else "has no respondent with {}"
        raise ValueError(
            f"Group {first_few(target.groups[[group]])} {fault.format(f'{name} = {quoted(labels[at])}')}, so its "
            "totals cannot be met. Merge that value with a similar one, in the data and the totals."
        )


def has_two_values(cells: Array) -> bool:
    return not ((cells > np.nanmin(cells)) & (cells < np.nanmax(cells))).any()
