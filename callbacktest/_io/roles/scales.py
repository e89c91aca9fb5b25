"""Numbers that are not plain: open-ended top codes, labelled scale points, lists of answers, and arbitrary codes."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from callbacktest._data.numerals import MISSING
from callbacktest._data.spelling import ANSWER_LIST, fold, quote, tidy
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import cell_numbers
from callbacktest._io.roles.table import FileTable
from callbacktest._utils.messages import Notes, listed, option

_OPEN_END = re.compile(
    r"(?:(?P<high>[>≥]=?)|(?P<low>[<≤]=?)) ?(?P<after>[^<>=]*\d)|"
    r"(?P<before>[^<>=]*\d) ?(?:(?P<up>\+|plus|(?:or|and) (?:more|over|older|above|higher)"
    r"|oder mehr|und älter|ou plus|o más)|(?P<down>(?:or|and) (?:less|fewer|under|younger|below|lower)))"
)
_SCALE_POINT = re.compile(
    r"[\[(]?(-?\d+)(?:[\])]|[.:]| ?[-–=]| (?=\())? ?[ (]?([^\W\d][^\d]*?)\)?|([^\W\d][^\d]*?) \((-?\d+)\)"
)
_SEPARATED = re.compile(r"[\[(]?-?\d+(?:[\]).:=–]| ?-| ?[=–(])|.*\(-?\d+\)$")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_MOST_WORDS = 60
_LEAST_LISTS = 3
_MOST_LISTS = 2000


def with_plain_numbers(column: FileColumn, notes: Notes) -> FileColumn:
    """Read "80+" as 80 if it is the top value, and "5 - Very good" as 5 with a label."""
    if column.values.dtype.kind in "iuf" or column.order == "ranked":
        return column
    # Only words end in something other than a digit, but for those that start with a sign such as >.
    odd = [
        at
        for at, cell in enumerate(column.values)
        if type(cell) is str and cell and not (cell[-1].isdigit() and cell[0] not in "<>≤≥")
    ]
    if len(odd) > _MOST_WORDS or not any(re.search(r"\d", column.values[at]) for at in odd):
        return column
    values = column.values.copy()
    labels = dict(column.labels)
    changed = []
    numbers = cell_numbers(column.values)
    known = numbers[np.isfinite(numbers)]
    for at in (at for at in odd if np.isnan(numbers[at])):
        text = tidy(values[at])
        if end := _OPEN_END.fullmatch(fold(text)):
            number = cell_numbers(np.array([end["after"] or end["before"]], object))[0]
            is_top = bool(end["high"] or end["up"])
            if not len(known) or not (np.mean(known <= number if is_top else known >= number) > 0.9):
                continue
            values[at] = (end["after"] or end["before"]).strip()
        elif _SEPARATED.match(text) and (point := _SCALE_POINT.fullmatch(text)):
            values[at] = point[1] or point[4]
            labels[int(values[at])] = point[2] or point[3]
        else:
            continue
        changed.append(f"{quote(text)} as {values[at]}")
    if not changed:
        return column
    notes.append(f"In column {column.name!r}, these were read as numbers: {listed(changed, 12)}.")
    return replace(column, values=values, labels=labels)


def lists_answers(table: FileTable, name: str, classifies: bool = False) -> bool:
    """Whether the cells list the boxes that were ticked, as 1,3 does. If they may be decimals instead, it warns."""
    column = table[name]
    decimal = table.decimal
    notes = table.notes
    if column.values.dtype.kind in "iuf" or len(column.values) > _MOST_LISTS:
        return False
    absent = MISSING | set(map(fold, table.declared[name]))
    texts = [text for text in map(fold, column.values) if text not in absent]
    if not all(map(ANSWER_LIST.fullmatch, texts)):
        return False
    lists = {text: boxes for text in texts if len(boxes := list(map(int, re.findall(r"\d+", text)))) > 1}
    if not lists or any(len(set(boxes)) < len(boxes) for boxes in lists.values()):
        return False
    cited = f"Column {column.name!r} has {listed(map(quote, lists), 3)}"
    if not all(re.fullmatch(r"\d+,\d+", text) for text in lists):
        # One or two such cells among numbers are more likely slips.
        if column.sizes[[fold(value) in lists for value in column.values]].sum() < _LEAST_LISTS:
            return False
        notes.append(f"{cited}, which list several answers. Each combination was read as a category.")
        return True
    are_rising = all(first < second for first, second in lists.values())
    are_halves = all(second == 5 for _, second in lists.values())
    # Where commas do not separate the cells, they are usually decimal marks.
    is_comma_odd = column.delimiter in (",", None)
    if decimal == "," or not (is_comma_odd or (are_rising and not are_halves)):
        return False
    is_list = decimal == "." or ((is_comma_odd or classifies) and are_rising and not are_halves)
    reading, other = ("categories", ",") if is_list else ("numbers with a decimal comma", ".")
    notes.warn(
        "several_answers",
        f"{cited}, which may list several answers, or be decimals. They were read as {reading}. If that is wrong, give "
        f"{option('decimal', other)} to settle it.",
        only_if=decimal is None,
    )
    return is_list


def check_order(column: FileColumn, role: str, notes: Notes) -> None:
    """Stata's `encode`, SPSS's AUTORECODE and R's `factor` number labels in alphabetical order, whatever they mean."""
    if not column.labels and column.order in ("none", "listed"):
        return
    names = column.names
    numbers = cell_numbers(np.array(names, object))
    is_word = np.isnan(numbers) & np.array([fold(name) not in MISSING for name in names], bool)
    if column.order == "lost" and is_word.any():
        raise ValueError(
            f"Column {column.name!r} is marked as ordered, but the file does not store the order of its categories, "
            f"or its parts do not settle it ({listed(map(quote, filter(None, names)))}). Number them in the right "
            "order, or write the file again in one part, with dictionary encoding."
        )
    if column.order == "ranked":
        labels = [name for name, word in zip(names, is_word, strict=True) if word]
    else:
        used = set(cell_numbers(column.values).tolist())
        labels = [tidy(column.labels[code]) for code in sorted(used & column.labels.keys())]
        labels = labels if len(labels) == is_word.sum() == sum(map(bool, names)) else []
    is_alphabetical = labels in (sorted(labels), sorted(labels, key=fold))
    if len(labels) >= (2 if role == "attempts" else 3) and is_alphabetical and not _count_upwards(labels):
        notes.warn(
            "alphabetical_order",
            f"The {role} in column {column.name!r} are numbered in alphabetical order: "
            f"{listed(map(quote, labels), 12)}. That was taken as their real order. If it is not, recode them"
            + (", or use the basis 'categories'." if role == "answers" else "."),
        )


def _count_upwards(labels: list[str]) -> bool:
    """Whether the labels state their own order, as "wave 1" and "second call" do."""
    ranks = []
    for label in map(fold, labels):
        found = [*map(int, re.findall(r"\d+", label)), *(at + 1 for at, word in enumerate(_ORDINALS) if word in label)]
        ranks.append(found[0] if found else np.nan)
    return bool((np.diff(ranks) > 0).all())
