"""The rules for auxiliaries: from columns of ``X`` and the population's totals to the columns that weights match."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.categories import is_unanswered
from callbacktest._data.columns import Column
from callbacktest._data.known_variables import is_from_interview
from callbacktest._data.records.identifiers import is_identifier
from callbacktest._data.spelling import sort_key
from callbacktest._data.target import Target
from callbacktest._data.totals import Totals, match_labels
from callbacktest._utils.memory import require_memory
from callbacktest._utils.messages import first_few, quoted, warn
from callbacktest._utils.typing import Array
from callbacktest._weighting.sampled import Auxiliary, Source

MAX_VALUES, MAX_COLUMNS = 200, 500
MEAN, MISSING = "mean", "(missing)"
# Labels are free text or IDs if they number more than this, and more than this share of the units.
_FEW_LABELS, _MANY_LABELS = 20, 0.2
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_SPANNED = 1e-9
_BYTES_A_CELL = 24


@dataclass(frozen=True)
class Variable:
    """An auxiliary as the user gave it."""

    name: str
    #: A number for each row, NaN where missing; or the place of its value among `labels`, and -1 where it has none.
    cells: Array
    is_categorical: bool
    #: Those of its columns: its values; or `MEAN`, and perhaps `MISSING`.
    labels: list[Any]
    source: Source
    #: (groups, columns), or None if they are the frame's own.
    targets: Array | None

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


@dataclass(frozen=True)
class Scaled:
    """How the known columns lead back to the user's variables."""

    names: list[str]
    #: For each auxiliary, a mask of the rows that count in none of its means or shares.
    is_missing: list[Array]
    #: For each known column: its label, what it was divided by, and (columns, groups) what was taken from it.
    labels: list[Any]
    units: Array
    targets: Array


def read_variable(
    column: Column, value_labels: Mapping[Any, Any] | None, totals: Totals | None, target: Target
) -> Variable:
    """One that has `totals` is read for respondents only."""
    rows = target.respondents if totals else np.r_[target.respondents, target.nonrespondents, target.unworked]
    is_used = np.zeros(len(column.values), dtype=bool)
    is_used[rows] = True
    is_missing = is_unanswered(column)
    if is_missing[rows].all():
        raise ValueError(
            f"The auxiliary {column.name!r} has no value for any {'respondent' if totals else 'unit'}. Leave it out."
        )
    if totals is None and is_from_interview(is_missing, target):
        raise ValueError(
            f"The auxiliary {column.name!r} is missing for most nonrespondents, so it comes from the interview. If it "
            "is an outcome, take it out of the auxiliaries. To weight by it, give its population totals."
        )
    kind = column.values.dtype.kind
    is_number = kind in "fiucmM" or (
        column.values.dtype == object and pd.api.types.infer_dtype(column.values) in _NUMBERS
    )
    if totals is not None and totals.values is None:
        if not is_number and column.not_numbers()[is_used & ~is_missing].any():
            raise ValueError(
                f"The totals give {column.name!r} a mean, but it is not a number. Give each value's share or count."
            )
        return _number(Column(column.name, column.values.mask(is_missing)), is_used, totals, target)
    if totals is None and is_number and not _is_labelled(column, value_labels):
        return _number(column, is_used, None, target)
    return _categories(column, value_labels or {}, is_used & ~is_missing, is_used, totals, target)


def _is_labelled(column: Column, value_labels: Mapping[Any, Any] | None) -> bool:
    return value_labels is not None and set(column.values.dropna().unique().tolist()) <= set(value_labels)


def _source(totals: Totals | None) -> Source:
    return Source.FRAME if totals is None else Source.GROUP_TOTALS if totals.is_by_group else Source.TOTALS


def _number(column: Column, is_used: Array, totals: Totals | None, target: Target) -> Variable:
    cells = np.where(is_used, column.floats(), np.nan)
    if np.isinf(cells).any():
        raise ValueError(f"The auxiliary is infinite {column.place(np.isinf(cells))}. Correct it, or make it missing.")
    if is_identifier(column):
        raise ValueError(
            f"The auxiliary {column.name!r} looks like an ID: it gives every unit a whole number of its own. Leave it "
            "out of X."
        )
    labels = [MEAN, MISSING][: 1 + (totals is None and np.isnan(cells[is_used]).any())]
    targets = None if totals is None else np.broadcast_to(totals.targets, (len(target.groups), 1))
    return Variable(column.name, cells, False, labels, _source(totals), targets)


def _categories(
    column: Column,
    value_labels: Mapping[Any, Any],
    is_given: Array,
    is_used: Array,
    totals: Totals | None,
    target: Target,
) -> Variable:
    codes, distinct = pd.factorize(column.values[is_given])
    if len(distinct) > min(MAX_VALUES, max(_FEW_LABELS, _MANY_LABELS * len(codes))):
        raise ValueError(
            f"The auxiliary {column.name!r} has {len(distinct):,} different values ({first_few(distinct)}). Is it an "
            f"ID or free text? Leave it out, make it numeric, or merge its values into at most {MAX_VALUES} common "
            "ones."
        )
    values, cells = distinct.tolist(), np.full(len(is_given), -1, dtype=np.int16)
    labels = [value_labels.get(value, value) for value in values]
    if totals is None:
        is_declared = isinstance(column.values.dtype, pd.CategoricalDtype)
        order = (
            np.argsort(distinct.codes)
            if is_declared
            else sorted(range(len(values)), key=lambda at: sort_key(values[at]))
        )
        cells[is_used], cells[is_given] = len(values), np.argsort(order)[codes]
        labels = [labels[at] for at in order] + [MISSING] * bool((is_used & ~is_given).any())
        return Variable(column.name, cells, True, labels, Source.FRAME, None)

    given = [each for at, each in enumerate(totals.values or []) if totals.targets[:, at].any()]
    place = match_labels(given, labels)
    place = np.where(place < 0, match_labels(given, values), place)
    absent = [each for at, each in enumerate(given) if at not in place]
    if absent:
        raise ValueError(
            f"The totals of {column.name!r} name {first_few(absent)}, which no respondent has; their values are "
            f"{first_few(labels)}. Correct the spelling, or merge that value with a similar one in the data and the "
            "totals."
        )
    if (place < 0).any():
        raise ValueError(
            f"Some respondents have {column.name} = {first_few(labels[at] for at in np.flatnonzero(place < 0))}, for "
            "which the totals have nobody. Give it a total, merge it with a similar value, or make it missing."
        )
    cells[is_given] = place[codes]
    targets = np.broadcast_to(totals.targets[:, totals.targets.any(axis=0)], (len(target.groups), len(given)))
    if totals.is_by_group:
        _check_groups(column.name, given, cells, targets, target)
    return Variable(column.name, cells, True, given, _source(totals), targets)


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


def known_columns(
    variables: list[Variable], rows: list[Array], bases: list[Array], responded: Array
) -> tuple[list[tuple[Array, Array, Array]], list[Auxiliary], Scaled]:
    """For each group's rows and base weights, the `known`, `spread` and `coverage` of a `Group`; and what they are.

    An auxiliary that adds nothing to the others is left out, with a warning.
    """
    labels = [label for variable in variables for label in variable.labels]
    if len(labels) > MAX_COLUMNS:
        raise ValueError(
            f"The auxiliaries make {len(labels):,} columns, and the limit is {MAX_COLUMNS}. Use fewer, or merge values."
        )
    n_units = sum(map(len, rows))
    size = f"{len(labels):,} columns of auxiliaries for {n_units:,} units need"
    require_memory(_BYTES_A_CELL * len(labels) * n_units, size, "Use fewer, or merge values")
    known = [np.empty((len(labels), len(each))) for each in rows]
    targets, spread, coverage = np.zeros((3, len(labels), len(rows)))
    auxiliaries, start = [], 0
    for variable in variables:
        for group, (own, base) in enumerate(zip(rows, bases, strict=True)):
            asked = base.sum() if variable.source is Source.FRAME else base @ responded[own]
            for at, (values, is_given) in enumerate(variable.columns(own), start):
                given = None if variable.targets is None else variable.targets[group, at - start]
                found = _centre(values, is_given, base, given, known[group][at])
                targets[at, group], spread[at, group], coverage[at, group] = found[0], found[1], found[2] / asked
        columns, start = range(start, start + len(variable.labels)), start + len(variable.labels)
        is_binary = not variable.is_categorical and _has_two_values(variable.cells)
        auxiliaries.append(Auxiliary(variable.source, columns, variable.is_categorical, is_binary))
    units = np.where(spread.any(axis=1), spread.max(axis=1), 1.0)
    for each in known:
        each /= units[:, None]
    spread /= units[:, None]
    kept = _needed(variables, auxiliaries, known, bases, spread)
    scaled = Scaled(
        [variables[at].name for at in kept], [variables[at].is_missing for at in kept], labels, units, targets
    )
    return list(zip(known, spread.T, coverage.T, strict=True)), [auxiliaries[at] for at in kept], scaled


def _centre(
    values: Array, is_given: Array | None, base: Array, target: float | None, out: Array
) -> tuple[float, float, float]:
    """Write the values less their target, which by default is their mean. Returns it, their spread and weight."""
    weights = base if is_given is None else base * is_given
    given = values if is_given is None else values[is_given]
    if not len(given):
        out[:] = 0
        return np.nan if target is None else target, 0.0, 0.0
    is_constant, total = given.min() == given.max(), weights.sum()
    mean = float(given[0] if is_constant else weights @ values / total)
    np.subtract(values, mean, out=out)
    # Dividing first keeps the squares of very large or small numbers within range.
    size = float(np.abs(out).max()) or 1.0
    spread = 0.0 if is_constant else size * np.sqrt(weights @ (out / size) ** 2 / total)
    if target is not None:
        out += mean - target
    if is_given is not None:
        out *= is_given
    return mean if target is None else target, spread, total


def _has_two_values(cells: Array) -> bool:
    return not ((cells > np.nanmin(cells)) & (cells < np.nanmax(cells))).any()


def _needed(
    variables: list[Variable], auxiliaries: list[Auxiliary], known: list[Array], bases: list[Array], spread: Array
) -> list[int]:
    """Of two that repeat each other, the first is kept; and of two that are nested, the finer."""
    products = np.zeros((len(spread), len(spread)))
    for columns, base in zip(known, bases, strict=True):
        for run in (slice(start, start + 50_000) for start in range(0, len(base), 50_000)):
            products += (columns[:, run] * (base[run] / base.sum())) @ columns[:, run].T
    kept = list(range(len(variables)))
    for at in reversed(range(len(variables))):
        name, own = variables[at].name, list(auxiliaries[at].columns)
        if auxiliaries[at].source is not Source.FRAME:
            is_varied = spread[own].any(axis=0)
            is_fixed = not is_varied.any() or (auxiliaries[at].source is Source.GROUP_TOTALS and not is_varied.all())
            if is_fixed and not np.allclose(products[own, own], 0):
                raise ValueError(
                    f"The auxiliary {name!r} does not vary among a group's respondents, so no weights can meet its "
                    "totals. Leave it out. To give the groups' own sizes, name their column of y in the totals."
                )
            continue
        frame = [each for each in kept if each != at and auxiliaries[each].source is Source.FRAME]
        others = [column for each in frame for column in auxiliaries[each].columns]
        slopes = np.linalg.lstsq(products[np.ix_(others, others)], products[np.ix_(others, own)], rcond=1e-12)[0]
        whole = products[own, own].sum()
        if whole - np.vdot(slopes, products[np.ix_(others, own)]) > _SPANNED * whole:
            continue
        kept.remove(at)
        is_cause = dict(zip(others, np.abs(slopes).max(axis=1, initial=0) > 1e-6, strict=True))
        causes = [
            variables[each].name for each in frame if any(is_cause[column] for column in auxiliaries[each].columns)
        ]
        fault = (
            f"follows from {first_few(causes)}" if causes else "is constant" + " within each group" * (len(known) > 1)
        )
        warn(
            "redundant_auxiliary", f"The auxiliary {name!r} {fault}, so it adds nothing and was not used. Leave it out."
        )
    return kept
