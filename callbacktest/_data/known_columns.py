"""From the auxiliaries to the columns that weights match: centred on their targets, scaled, and none needless."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.auxiliaries import MAX_COLUMNS, Variable, has_two_values
from callbacktest._utils.memory import require_memory
from callbacktest._utils.messages import first_few, warn
from callbacktest._utils.typing import Array
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.sampled import Auxiliary, TargetSource

_SPANNED = 1e-9
_BYTES_A_CELL = 24
# Cells pay if they are at most this share of the rows. A number with more values among a few rows makes too many.
_MOST_CELLS = 0.5
_FEW_NUMBERS = 30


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
    #: The targets before any standardising.
    own_targets: Array


def known_columns(
    variables: list[Variable], rows: list[Array], bases: list[Array], responded: Array, kept: list[str] | None = None
) -> tuple[list[tuple[CellColumns, Array, Array]], list[Auxiliary], Scaled]:
    """For each group's rows and base weights, the `known`, `spread` and `coverage` of a `Group`; and what they are.

    Unless those to be `kept` are named, an auxiliary that adds nothing to the others is left out, with a warning.
    """
    labels = [label for variable in variables for label in variable.labels]
    if len(labels) > MAX_COLUMNS:
        raise ValueError(
            f"The auxiliaries make {len(labels):,} columns, and the limit is {MAX_COLUMNS}. Use fewer, or merge values."
        )
    n_units = sum(map(len, rows))
    size = f"{len(labels):,} columns of auxiliaries for {n_units:,} units need"
    require_memory(_BYTES_A_CELL * len(labels) * n_units, size, "Use fewer, or merge values")
    # One row of each cell stands for all, with their weights.
    cells, examples = zip(*(_cells(variables, each) for each in rows), strict=True)
    answering = [base @ responded[own] for own, base in zip(rows, bases, strict=True)]
    bases = [base if cell is None else np.bincount(cell, base) for cell, base in zip(cells, bases, strict=True)]
    known = [np.empty((len(labels), len(each))) for each in examples]
    targets, spread, coverage = np.zeros((3, len(labels), len(rows)))
    auxiliaries = []
    start = 0
    for variable in variables:
        for group, (own, base) in enumerate(zip(examples, bases, strict=True)):
            asked = base.sum() if variable.source is TargetSource.FRAME else answering[group]
            for at, (values, is_given) in enumerate(variable.columns(own), start):
                given = None if variable.targets is None else variable.targets[group, at - start]
                found = _centre(values, is_given, base, given, known[group][at])
                targets[at, group] = found[0]
                spread[at, group] = found[1]
                coverage[at, group] = found[2] / asked
        columns = range(start, start + len(variable.labels))
        start = start + len(variable.labels)
        is_binary = not variable.is_categorical and has_two_values(variable.cells)
        auxiliaries.append(Auxiliary(variable.source, columns, variable.is_categorical, is_binary))
    units = np.where(spread.any(axis=1), spread.max(axis=1), 1.0)
    for each in known:
        each /= units[:, None]
    spread /= units[:, None]
    if kept is None:
        used = _needed(variables, auxiliaries, known, bases, spread)
    else:
        used = [at for at, each in enumerate(variables) if each.name in kept]
    names = [variables[at].name for at in used]
    scaled = Scaled(names, [variables[at].is_missing for at in used], labels, units, targets, own_targets=targets)
    return (
        list(zip(map(CellColumns, known, cells), spread.T, coverage.T, strict=True)),
        [auxiliaries[at] for at in used],
        scaled,
    )


def _cells(variables: list[Variable], rows: Array) -> tuple[Array | None, Array]:
    """The cell of each of these rows, and a row of each cell; or None and all the rows, if too few are alike."""
    most = _MOST_CELLS * len(rows)
    cell = np.zeros(len(rows), np.intp)
    size = 1
    if any(not each.is_categorical and len(pd.unique(each.cells[rows[:200]])) > _FEW_NUMBERS for each in variables):
        return None, rows
    for variable in variables:
        own = variable.cells.take(rows)
        code = own + 1 if variable.is_categorical else pd.factorize(own)[0] + 1
        width = int(code.max()) + 1
        cell = cell * width + code
        size = size * width
        if size > len(rows):
            cell, distinct = pd.factorize(cell)
            if (size := len(distinct)) > most:
                return None, rows
    example = np.full(size, -1)
    example[cell] = rows
    is_used = example >= 0
    return (None, rows) if is_used.sum() > most else ((is_used.cumsum() - 1).take(cell), example[is_used])


def _centre(
    values: Array, is_given: Array | None, base: Array, target: float | None, out: Array
) -> tuple[float, float, float]:
    """Write the values less their target, which by default is their mean. Returns it, their spread and weight."""
    weights = base if is_given is None else base * is_given
    given = values if is_given is None else values[is_given]
    if not len(given):
        out[:] = 0
        return np.nan if target is None else target, 0.0, 0.0
    is_constant = given.min() == given.max()
    total = weights.sum()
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
        name = variables[at].name
        own = list(auxiliaries[at].columns)
        if auxiliaries[at].source is not TargetSource.FRAME:
            is_varied = spread[own].any(axis=0)
            is_fixed = not is_varied.any() or (
                auxiliaries[at].source is TargetSource.GROUP_TOTALS and not is_varied.all()
            )
            if is_fixed and not np.allclose(products[own, own], 0):
                raise ValueError(
                    f"The auxiliary {name!r} does not vary among a group's respondents, so no weights can meet its "
                    "totals. Leave it out. To give the groups' own sizes, name their column of y in the totals."
                )
            continue
        frame = [each for each in kept if each != at and auxiliaries[each].source is TargetSource.FRAME]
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
