"""Finding the table among rows of cells: its header, its data and the footer below it."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, count, dropwhile, islice, takewhile
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from callbacktest._data.spelling import TOTAL, expand, fold, locate_all, quote, tidy
from callbacktest._data.totals.headings import is_figure, role_of
from callbacktest._data.totals.hierarchy import LEVEL_MARK
from callbacktest._io.formats.column import FileColumn
from callbacktest._utils.messages import Notes, listed

Row = list[Any]

HEADER_SEARCH_ROWS = 200
_STATISTIC = re.compile(rf"{TOTAL.pattern}|(mean|average|median|count):?")
_REMARK = re.compile(r"[`#*(©].*|.*:.*|\S+ \S+ .*|[-_=]{3,}")
_CREDIT = re.compile(
    r"[#*©]|(sources?|notes?|quelle|fuente|bron|copyright|(last )?updated|generated|exported) ?(:| on)"
)
_YEAR = re.compile(r"(19|20)\d\d")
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


def find_figures(top: Sequence[Row]) -> tuple[tuple[int, ...], int]:
    """For a table of figures whose columns have unknown names: how like one the rows are, and its header's position."""
    sizes = [sum(bool(tidy(cell)) for cell in row) for row in top]
    filled = [at for at, size in enumerate(sizes) if size]
    has_figure = {at: sizes[at] > 1 and _has_figure(top[at]) for at in filled}
    widths = Counter(_width(top[at]) for at in filled if has_figure[at])
    if not widths:
        return (0, 0, 0), max(filled, key=sizes.__getitem__, default=0)
    width, n_rows = max(widths.items(), key=itemgetter(1, 0))
    wide = [at for at in filled if _width(top[at]) >= width and sizes[at] >= width - 1 and len(top[at]) > 1]

    def merit(at: int) -> tuple[bool, int, int, int]:
        below = [own for own in filled if own > at and sizes[own] > 1]
        run = list(takewhile(has_figure.get, dropwhile(lambda own: not has_figure[own], below)))
        is_above = bool(run) and 2 * len(run) >= n_rows
        return is_above, sum(role_of(cell) is not None for cell in top[at]), sizes[at], at

    # Figures may head the columns, as years or codes do.
    worded = [at for at in wide if not has_figure[at] and merit(at)[0]]
    worded = [at for at in worded if not _is_no_header(top[at])] or worded
    position = max(worded, key=merit) if worded else next(iter(wide), filled[0])
    # A name that stands alone over the figures, and apart from the rows above, heads their labels.
    alone = [at for at in filled if sizes[at] == 1 and tidy(top[at][0]) and has_figure.get(at + 1)]
    if len(alone) == 1 and width == 2 and alone[0] - 1 not in filled and position != alone[0]:
        is_first = not any(has_figure[at] and _width(top[at]) == width for at in filled if at < alone[0])
        if is_first and len(top[alone[0]]) > 1 and (position < alone[0] or not worded):
            return (merit(position)[1], True, n_rows), alone[0]
    return (merit(position)[1], bool(worded), n_rows), position


def _is_no_header(row: Row) -> bool:
    """A row such as "Unit:, persons" describes the table, and one that begins "Total" is part of it."""
    first = fold(row[0])
    is_unit = role_of(first) == "unit" and sum(bool(tidy(cell)) for cell in row) == 2
    return is_unit or first.endswith(":") or bool(TOTAL.fullmatch(first))


def _has_figure(row: Row) -> bool:
    """A title such as "Date:, 2021" has none."""
    cells = list(filter(None, map(tidy, row)))
    is_dated = len(cells) == 2 and cells[0].endswith(":") and _YEAR.fullmatch(cells[1])
    return not is_dated and any(map(is_figure, row[1:]))


class FigureColumns(NamedTuple):
    """A table of figures as its file holds it."""

    columns: list[FileColumn]
    #: The texts above and below it.
    captions: list[str]


def read_figures(rows: list[Row], position: int, notes: Notes) -> FigureColumns:
    """All the columns under the header at this position. Its blank cells are filled from a header right above."""
    header = list(rows[position])
    above = rows[position - 1] if position else []
    if sum(bool(tidy(cell)) for cell in above) > 1 and not _has_figure(above):
        header = _joined(above, header)
    body = [_trimmed(row, len(header)) for row in rows[position + 1 :]]
    columns = read_grid(iter(body), header, None, position + 1, notes)
    last = columns[0].rows.max(initial=position + 1)
    earlier = [at for at in range(1, position) if _has_figure(rows[at - 1]) and _has_figure(rows[at])]
    if earlier:
        notes.warn(
            "unused_totals",
            f"Another table seems to end in row {earlier[-1] + 1}, and was not used. Give each its own file or sheet.",
        )
    around = rows[max(earlier, default=0) : position] + rows[last:]
    return FigureColumns(columns, [text for row in around if (text := _caption(row))])


def _caption(row: Row) -> str:
    """Commas may have split a title into cells, even within a number."""
    return re.sub(r"(?<=\d), (?=000)", ",", ", ".join(filter(None, map(tidy, row))))


def _joined(upper: Row, lower: Row) -> Row:
    """One header from two. Where the lower one repeats, each upper cell spans the columns up to the next."""
    upper = list(map(tidy, upper)) + [""] * (len(lower) - len(upper))
    named = list(filter(None, map(tidy, lower)))
    if len(set(named)) == len(named):
        return [own if tidy(own) else over for over, own in zip(upper, lower, strict=False)]
    spanning: Iterator[str] = accumulate(upper, lambda left, own: own or left)
    return [
        f"{over}{LEVEL_MARK}{tidy(own)}" if at and tidy(own) else tidy(own) or upper[at]
        for at, (over, own) in enumerate(zip(spanning, lower, strict=False))
    ]


def _trimmed(row: Row, width: int) -> Row:
    """A row less any empty cells beyond the header's. A subheading is given the cells that it lacks."""
    if not any(map(tidy, row[1:])):
        return [*row[:1], *[""] * (width - len(row[:1]))]
    return row[: max(width, _width(row))]


def _width(row: Row) -> int:
    return max(position for position, cell in enumerate(row, 1) if tidy(cell))


def read_grid(
    rows: Iterator[Row], header: Row, names: Sequence[str] | None, start: int, notes: Notes
) -> list[FileColumn]:
    """Collect the named columns, the group first, from the rows below a header in row `start`.

    With no `names` it is a table of figures: all its columns are read, and its totals are no footer.
    """
    positions = list(range(len(header))) if names is None else locate_all(names, header)
    note_header(start, notes)
    distinct: list[dict[Any, int]] = [defaultdict(count().__next__) for _ in positions]
    codes: list[list[int]] = [[] for _ in positions]
    empty: list[int] = []
    uneven: dict[int, tuple[int, bool]] = {}
    tail: list[tuple[int, Row]] = []
    width = len(header)
    group_cell = itemgetter(positions[0])
    end = start + 1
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
    footer = (
        _remarks(tail, empty) if names is None else _footer(tail, columns[0], positions[0], set(empty[-_CHUNK_ROWS:]))
    )
    if footer:
        texts = (quote(" ".join(map(tidy, row))) for row in footer.values())
        notes.warn(
            "footer_rows", f"Totals or remarks below the table were left out: {listed(texts)}.", names is not None
        )
    keep = ~np.isin(numbers, [*empty, *footer])
    _check_widths({number: shape for number, shape in uneven.items() if number not in footer}, header, keep)
    return [column.take(keep) for column in columns]


class UnevenRows(ValueError):
    """Rows with more or fewer cells than the header. The caller knows which lines they are."""

    def __init__(self, widths: dict[int, int], expected: int) -> None:
        self.widths = widths
        self.expected = expected
        #: Any further words for the message.
        self.more = ""


def _check_widths(uneven: dict[int, tuple[int, bool]], header: Row, keep: np.ndarray) -> None:
    named = _width(header)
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


def _remarks(tail: list[tuple[int, Row]], empty: list[int]) -> dict[int, Row]:
    """The last rows of a table of figures, as far as they have none, and read like remarks or follow an empty row."""

    def is_bare(row: Row) -> bool:
        cells = list(filter(tidy, row))
        return bool(_CREDIT.match(fold(row[0]))) or not any(map(is_figure, row[1:] if len(cells) < 2 else row))

    bare = list(takewhile(lambda each: is_bare(each[1]), reversed(tail)))[::-1]
    return dict(dropwhile(lambda each: not (each[0] - 1 in empty or _REMARK.fullmatch(fold(each[1][0]))), bare))
