"""Finding the table among rows of cells: its header, its data and the footer below it."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, islice
from operator import itemgetter
from typing import Any

import numpy as np

from callbacktest._data.spelling import expand, fold, locate_all, quote, tidy
from callbacktest._io.formats.column import FileColumn
from callbacktest._utils.messages import Notes, listed

Row = list[Any]

HEADER_SEARCH_ROWS = 200
TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|合计|合計|итого)( ?\(.*\))? ?:?"
)
_STATISTIC = re.compile(rf"{TOTAL.pattern}|(mean|average|median|count):?")
_REMARK = re.compile(r"[`#*(©].*|.*:.*|\S+ \S+ .*")
# Below the garbage collector's first threshold, so that it does not keep scanning the rows.
_CHUNK_ROWS = 256


def find_header(top: Sequence[Row], names: Sequence[str]) -> tuple[int, int]:
    """The most names that one of the rows holds, and the position of the likeliest header."""
    best = (0, 0, 0)
    for position, row in enumerate(top):
        cells = set(map(fold, row)) - {""}
        found = sum(cells.issuperset(map(fold, expand(name, row))) for name in names)
        if found == len(names):
            return found, position
        best = max(best, (found, len(cells), -position))
    return best[0], -best[2]


def note_header(row: int, notes: Notes) -> None:
    if row > 1:
        notes.append(f"The header is in row {row}; the rows above it were left out.")


def read_grid(rows: Iterator[Row], header: Row, names: Sequence[str], start: int, notes: Notes) -> list[FileColumn]:
    """Collect the named columns, the group first, from the rows below a header in row `start`."""
    positions = locate_all(names, header)
    note_header(start, notes)
    distinct: list[dict[Any, int]] = [defaultdict(count().__next__) for _ in names]
    codes: list[list[int]] = [[] for _ in names]
    empty: list[int] = []
    uneven: dict[int, tuple[int, bool]] = {}
    tail: list[tuple[int, Row]] = []
    width, group_cell, end = len(header), itemgetter(positions[0]), start + 1
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        numbered: Any = enumerate(chunk, end)
        if set(map(len, chunk)) != {width} or not all(map(tidy, set(map(group_cell, chunk)))):
            for number, row in enumerate(chunk, end):
                if not any(tidy(cell) for cell in row if cell != ""):
                    empty.append(number)
                elif len(row) != width:
                    uneven[number] = len(row), any(map(tidy, row[width:]))
                row.extend([""] * (width - len(row)))
            skip = set(empty[-_CHUNK_ROWS:])
            numbered = [(number, row) for number, row in numbered if number not in skip]
        for position, places, column in zip(positions, distinct, codes, strict=True):
            column.extend(map(places.__getitem__, map(itemgetter(position), chunk)))
        tail = tail[-20:] + list(numbered)
        end += len(chunk)

    numbers = np.arange(start + 1, end)
    columns = [
        FileColumn(tidy(header[position]), np.fromiter(places, object), np.array(column, np.intp), numbers)
        for position, places, column in zip(positions, distinct, codes, strict=True)
    ]
    footer = _footer(tail, columns[0], positions[0], set(empty[-_CHUNK_ROWS:]))
    if footer:
        texts = (quote(" ".join(map(tidy, row))) for row in footer.values())
        notes.warn("footer_rows", f"Totals or remarks below the table were left out: {listed(texts)}.")
    keep = ~np.isin(numbers, [*empty, *footer])
    _check_widths({number: shape for number, shape in uneven.items() if number not in footer}, header, keep)
    return [column.take(keep) for column in columns]


class UnevenRows(ValueError):
    """Rows with more or fewer cells than the header. The caller knows which lines they are."""

    def __init__(self, widths: dict[int, int], expected: int) -> None:
        self.widths, self.expected = widths, expected


def _check_widths(uneven: dict[int, tuple[int, bool]], header: Row, keep: np.ndarray) -> None:
    named = max(position for position, cell in enumerate(header, 1) if tidy(cell))
    wrong = {number: width for number, (width, _) in uneven.items() if not named <= width <= len(header)}
    # A delimiter that ends every row is harmless. On some rows only, it may mean that cells have shifted.
    shapes = set(uneven.values())
    padded = len(wrong) == keep.sum() and len(shapes) == 1 and all(w > named and not x for w, x in shapes)
    if wrong and not padded:
        raise UnevenRows(wrong, len(header))


def may_be_footer(row: Row, follows_a_gap: bool = False) -> bool:
    """Whether a row reads like a total or a remark."""
    cells = [cell for cell in map(fold, row) if cell]
    is_remark = len(cells) == 1 and (follows_a_gap or bool(_REMARK.fullmatch(cells[0])))
    return is_remark or any(map(_STATISTIC.fullmatch, cells))


def _footer(tail: list[tuple[int, Row]], group: FileColumn, position: int, empty: set[int]) -> dict[int, Row]:
    """The last rows, as far as they are totals or remarks and belong to no group seen elsewhere."""
    sizes: Counter[str] = Counter()
    for value, size in zip(group.values, group.sizes, strict=True):
        sizes[fold(value)] += int(size)
    footer: dict[int, Row] = {}
    for number, row in reversed(tail):
        label = fold(row[position])
        if (label and sizes[label] > 1) or not may_be_footer(row, number - 1 in empty):
            break
        footer = {number: row, **footer}
    return footer
