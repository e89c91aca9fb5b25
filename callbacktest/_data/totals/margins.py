"""The margins that some totals give: which of the survey's variables each is of, and its shares or its mean."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, compress, permutations
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import NO_ANSWER, fold, label_key, match_labels, tidy
from callbacktest._data.totals.bands import read_band
from callbacktest._data.totals.given import long_rows
from callbacktest._data.totals.headings import limit_crossing, role_of
from callbacktest._data.totals.layouts import (
    MEANS,
    OWN_COLUMNS,
    PERCENT,
    SHEET,
    UNNAMED,
    CellsByHeading,
    TotalsRow,
    as_read,
)
from callbacktest._data.totals.matching import match_values
from callbacktest._data.totals.sums import EVERYONE, TOTAL_CODE, are_shares, check_sums, rounding_step, unnamed_sums
from callbacktest._utils.messages import first_few, for_caller, listed, note, option, quoted, warn
from callbacktest._utils.typing import Array

#: Published counts are rounded too.
COUNT_SLACK = 0.001
_WORD = re.compile(r"[^\W\d_]{3}")
_UNSTATED = re.compile(rf".*({NO_ANSWER.pattern}|not (reported|specified|known)|unspecified|unbekannt|inconnu).*|n/?a")


@dataclass(frozen=True)
class Sampled:
    """What the totals must be matched to."""

    #: The columns of ``X``; and the parts of each auxiliary that was named, which are several if it is crossed.
    names: Collection[str]
    crossings: Sequence[Sequence[str]]
    group_name: str
    groups: list[Any]
    #: What stands for each group in its file.
    group_codes: list[Any]
    #: From a column's name to its values and their labels, spelled as `label_key` does.
    spellings: Callable[[str], Collection[str]]

    def own(self, name: str) -> str | None:
        """The survey's spelling of a variable."""
        every = [*self.names, self.group_name]
        alike = (
            [name]
            if name in every
            else [each for each in every if fold(each).replace("_", " ") == fold(name).replace("_", " ")]
        )
        return alike[0] if len(alike) == 1 else None

    def has(self, name: str, label: Any) -> bool:
        return label_key(label) in (map(label_key, self.groups) if name == self.group_name else self.spellings(name))

    def places(self, labels: Sequence[Any], aliases: Sequence[Sequence[Any]] = ()) -> Array:
        """Each group's among these labels, or -1."""
        return match_values(self.group_name, labels, aliases, self.group_codes, self.groups)


@dataclass(frozen=True)
class Margin:
    """The leading axis runs over the groups, or has one entry for all of them together."""

    #: The variables that it crosses, apart from the group. With none, it gives the groups' sizes.
    names: tuple[str, ...]
    #: A label of each variable for each cell. None for a mean.
    cells: list[tuple[Any, ...]] | None
    #: (groups or 1, cells or 1): the shares, or the mean.
    targets: Array
    is_by_group: bool
    #: What the counts add up to, if they were counts; and the groups' shares of the population, if it gives them.
    sizes: Array | None = None
    group_shares: Array | None = None
    #: For a mean: whether it was given as a percentage or a share.
    unit: str | None = None
    #: How far rounding may have moved a share.
    rounding: float = 0.0
    #: From each label of its one variable to what further columns call it.
    aliases: list[dict[Any, Any]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return ":".join(self.names)


@dataclass(frozen=True)
class _Rows:
    """One margin's, as they were given. The group may be among its variables, and the value of a mean is None."""

    names: list[str]
    cells: list[tuple[Any, ...]]
    figures: Array
    unit: str | None
    others: CellsByHeading

    def kept(self, mask: Any) -> _Rows:
        others = {name: list(compress(own, mask)) for name, own in self.others.items()}
        return replace(self, cells=list(compress(self.cells, mask)), figures=self.figures[mask], others=others)


def parts_of(name: Any, columns: Collection[str] = ()) -> list[str]:
    """The variables of a crossed margin; or just this one, if a column has its very name."""
    parts = [str(name)] if name in columns else [part.strip() for part in str(name).split(":")]
    limit_crossing(parts)
    return parts


def survey_columns(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The variables that a survey must have for a long table of totals, and those that it may have.

    Where a further column names the rows in another way, the survey may have that in the variable's place.
    """
    further = [name for name in table if role_of(name) is None]
    needed = []
    possible = list(further)
    for variable, rows in table.groupby(table["variable"].map(tidy), sort=False):
        parts = [part for part in str(variable).split(":") if part != UNNAMED]
        if any(rows[name].nunique() > 1 for name in further):
            possible += [":".join(parts), *parts]
        elif parts:
            needed.append(":".join(parts))
    return needed, list(filter(None, possible))


def read_margins(totals: Any, sampled: Sampled) -> list[Margin]:
    if totals is None:
        return []
    by_margin: dict[tuple[Any, bool], list[TotalsRow]] = {}
    # Totals for each group may come beside those for all of them.
    for row in long_rows(totals, sampled.group_name, sampled.groups):
        name = sampled.own(row["variable"]) or row["variable"]
        by_margin.setdefault((name, row.get("group") is None), []).append(row)
    margins = []
    for (name, _), own in by_margin.items():
        rows = _without_unstated(_without_wholes(_rows(name, own, sampled), sampled), sampled)
        margins.append(_margin(rows, sampled))
    _check_sizes(margins, sampled.group_name)
    return margins


def _what(names: Iterable[str]) -> str:
    return f"The totals of {':'.join(names)!r}"


def _rows(variable: Any, table: list[TotalsRow], sampled: Sampled) -> _Rows:
    names = parts_of(variable, [*sampled.names, sampled.group_name])
    values = [row["value"] for row in table]
    cells = [_cell(value, names) for value in values]
    if all(fold(cell[0]) in MEANS and not sampled.has(sampled.own(names[0]) or "", cell[0]) for cell in cells):
        cells = [(None, *cell[1:]) for cell in cells]
    filled = dict.fromkeys(name for row in table for name, cell in row.items() if cell is not None)
    others = {name: [row.get(name) for row in table] for name in filled if name not in OWN_COLUMNS}
    if UNNAMED in names:
        names = _with_unnamed_found(names, cells, [name for name in others if sampled.own(name)], sampled)
    columns = [list(each) for each in zip(*cells, strict=True)]
    for at, name in enumerate(names):
        if sampled.own(name) is None and (twin := _twin_in_survey(columns[at], others, sampled)):
            others[name] = columns[at]
            columns[at] = others.pop(twin)
            names[at] = twin
    cells = list(zip(*columns, strict=True))
    if lacking := [name for name in names if sampled.own(name) is None]:
        raise ValueError(
            f"The variables of totals must be columns of X ({first_few(sampled.names)}), or the group's; got "
            f"{lacking[0]!r}. {long_rows_as_read(table)}"
        )
    names = [sampled.own(name) or name for name in names]
    for heading in list(others):
        own = sampled.group_name if heading == "group" else sampled.own(heading)
        if own is not None and own not in names and (own == sampled.group_name or role_of(heading) is None):
            names = [*names, own]
            cells = [(*cell, each) for cell, each in zip(cells, others.pop(heading), strict=True)]
    if len(set(names)) < len(names):
        raise ValueError(f"{_what(names)} cross a variable with itself. Name each once.")
    limit_crossing([name for name in names if name != sampled.group_name])
    units = {row.get("unit") for row in table}
    if len(units) > 1:
        raise ValueError(f"{_what(names)} mix percentages with other figures. Give them all one way.")
    return _Rows(names, cells, np.array([row["total"] for row in table]), units.pop(), others)


def _cell(value: Any, names: list[str]) -> tuple[Any, ...]:
    cell = tuple(value) if isinstance(value, tuple | list) else (value,)
    if len(cell) < len(names) and isinstance(cell[0], str):
        cell = (*(part.strip() for part in cell[0].split(":")), *cell[1:])
    if len(cell) == 1 and EVERYONE.fullmatch(fold(cell[0])):
        return cell * len(names)
    if len(cell) != len(names):
        example = for_caller(str(tuple(names)) + " or ") + ":".join(names)
        raise ValueError(f"{_what(names)} need a value of each variable in every cell, as {example}; got {value!r}.")
    return cell


def long_rows_as_read(rows: list[TotalsRow]) -> str:
    """For the end of a message on a variable that the survey lacks, which may mean that the layout was misread."""
    keys = ("variable", "value", "total")
    return as_read([keys, *([row[key] for key in keys] for row in rows[:3])])


def _twin_in_survey(labels: list[Any], others: CellsByHeading, sampled: Sampled) -> str | None:
    """A further column that names the same values in another way, and is a variable of the survey."""
    for name in filter(sampled.own, others):
        if len(set(zip(labels, others[name], strict=True))) == len(set(labels)) == len(set(others[name])):
            return name
    return None


def _with_unnamed_found(
    names: list[str], cells: list[tuple[Any, ...]], further: list[str], sampled: Sampled
) -> list[str]:
    """The variables, with those that the table does not name taken from an auxiliary that has their values.

    `further` are the table's other columns that the survey has, with which the auxiliary may be crossed too.
    """
    places = [at for at, name in enumerate(names) if name == UNNAMED]
    labels = [
        [each for each in dict.fromkeys(cell[at] for cell in cells) if not EVERYONE.fullmatch(fold(each))]
        for at in places
    ]
    named = {fold(sampled.own(name) or name) for name in names if name != UNNAMED}
    choices = {
        choice
        for parts in sampled.crossings
        for known in (named, named | {fold(sampled.own(name)) for name in further})
        if known <= set(map(fold, parts))
        for choice in permutations([part for part in parts if fold(part) not in known])
        if len(choice) == len(places)
    }
    fits = {choice: sum(map(partial(_share_known, sampled), choice, labels)) for choice in choices}
    best = [choice for choice, fit in fits.items() if fit == max(fits.values())]
    are_groups = len(places) == 1 and len(labels[0]) == len(sampled.groups)
    are_groups = are_groups and bool((match_labels(labels[0], sampled.groups) >= 0).all())
    if are_groups and not (len(best) == 1 and (named or fits[best[0]])):
        best = [(sampled.group_name,)]
    if len(best) == 1:
        found = dict(zip(places, best[0], strict=True))
        return [found.get(at, name) for at, name in enumerate(names)]
    example = ":".join("NAME" if name == UNNAMED else name for name in names)
    if named:
        raise ValueError(
            f"{_what(name for name in names if name != UNNAMED)} have a column for each of {first_few(labels[-1])}. If "
            f"those are a variable's values, name both in {option('auxiliary')}, as in {example}. If not, keep the one "
            "column to use."
        )
    raise ValueError(
        f"The totals do not say which variable has the values {'; or '.join(map(first_few, labels))}. Name it in "
        f"{option('auxiliary')}{f', as in {example}' * (len(names) > 1)}, and spell its values as the survey does."
    )


def _share_known(sampled: Sampled, name: str, labels: list[Any]) -> float:
    """The share of these labels that are the variable's values. A band that holds one of them counts half."""
    own = sampled.own(name) or name
    values = [] if own == sampled.group_name else [band for each in sampled.spellings(own) if (band := read_band(each))]

    def credit(label: Any) -> float:
        band = read_band(label)
        return 1 if sampled.has(own, label) else 0.5 * bool(band and any(map(band.covers, values)))

    return sum(map(credit, labels)) / max(len(labels), 1)


def _marked(rows: _Rows, words: re.Pattern[str], sampled: Sampled) -> Array:
    """(rows, variables): which labels are such words, and no value that the survey has."""
    found = []
    for name, labels in zip(rows.names, zip(*rows.cells, strict=True), strict=True):
        own = {each for each in set(labels) if words.fullmatch(fold(each)) and not sampled.has(name, each)}
        found.append([each in own for each in labels])
    return np.transpose(found)


def _without_wholes(rows: _Rows, sampled: Sampled) -> _Rows:
    """Leave out the rows that add up others, once they are seen to."""
    is_whole = _marked(rows, EVERYONE, sampled)
    is_code = _marked(rows, TOTAL_CODE, sampled)
    is_whole |= is_code & is_code.all(axis=0)
    is_blank = np.array([[not tidy(each) for each in cell] for cell in rows.cells])
    # A further variable that only ever says "all" does not divide these totals.
    used = [at for at, own in enumerate((is_whole | is_blank).T) if not (at and own.all())]
    rows = replace(rows, names=[rows.names[at] for at in used], cells=[tuple(c[at] for at in used) for c in rows.cells])
    is_whole = is_whole[:, used]
    is_blank = is_blank[:, used]
    is_mean = is_blank[:, 0].all()
    # Beside a total, a blank only pads the row.
    is_whole |= is_blank & is_whole.any(axis=1, keepdims=True) & (not is_mean)
    for at in (at for at, own in enumerate((is_blank & ~is_whole).T) if own.any() and (at or not is_mean)):
        kind = "group" if rows.names[at] == sampled.group_name else f"value of {rows.names[at]!r}" if at else "value"
        raise ValueError(f"{_what(rows.names[:1])} have a {kind} in some rows and none in others. Give it in all.")
    cells = np.array(rows.cells, object)
    is_unnamed = np.zeros_like(is_whole)
    for at, name in enumerate(() if is_mean else rows.names):
        own = unnamed_sums(cells, rows.figures, at, partial(sampled.has, name))
        is_unnamed[:, at] = [each in own for each in cells[:, at]]
    if (is_part := ~(is_whole | is_unnamed).any(axis=1)).all():
        return rows
    if not is_part.any():
        raise ValueError(f"{_what(rows.names)} are only a sum. Give each value's share or count, or the mean.")
    if not is_mean:
        is_stated = ~_marked(rows, _UNSTATED, sampled).any(axis=1)
        is_left = ~is_unnamed.any(axis=1)
        parts = (np.asarray(each)[is_left] for each in (cells, rows.figures, is_whole, is_stated))
        check_sums(_what(rows.names), *parts, has_unit=bool(rows.unit))
    wholes = dict.fromkeys(cells[(is_whole | is_unnamed) & ~is_blank].tolist())
    note("totals_understood", f"{_what(rows.names)} have {first_few(wholes)}, which was left out as a sum of the rest.")
    return rows.kept(is_part)


def _without_unstated(rows: _Rows, sampled: Sampled) -> _Rows:
    """Share the units whose value is not stated among the cells that they could be in."""
    is_unstated = _marked(rows, _UNSTATED, sampled)
    if (is_kept := ~is_unstated.any(axis=1)).all() or not is_kept.any():
        return rows
    kept = rows.kept(is_kept)
    cells = np.array(rows.cells, object)
    figures = kept.figures.copy()
    for cell, is_open, figure in zip(cells[~is_kept], is_unstated[~is_kept], rows.figures[~is_kept], strict=True):
        takers = kept.figures * ((cells[is_kept] == cell) | is_open).all(axis=1)
        figures += figure * takers / (takers.sum() or 1) * (cell[0] is not None)
    labels = first_few(dict.fromkeys(cells[is_unstated].tolist()))
    note("totals_understood", f"{_what(rows.names)} have {labels}, which was shared among the rest in proportion.")
    return replace(kept, figures=figures)


def _margin(rows: _Rows, sampled: Sampled) -> Margin:
    names = rows.names
    at_group = rows.names.index(sampled.group_name) if sampled.group_name in rows.names else None
    own = tuple(name for name in names if name != sampled.group_name)
    cells = [tuple(each for at, each in enumerate(cell) if at != at_group) for cell in rows.cells]
    what = _what(own or names)
    places = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
    _refuse_repeats(rows, what)
    aliases = _aliases(rows, what)
    group = np.zeros(len(cells), int)
    if at_group is not None:
        group = _groups_of([cell[at_group] for cell in rows.cells], aliases * (not own), what, sampled)
    table = np.zeros((1 if at_group is None else len(sampled.groups), len(places)))
    table[group, [places[cell] for cell in cells]] = rows.figures
    if own and cells[0][0] is None:
        if len(own) > 1:
            raise ValueError(f"{what} give a mean for each {own[1]!r}. That can be done only for the groups.")
        return Margin(own, None, table, at_group is not None, unit=rows.unit)
    sums = table.sum(axis=1)
    if (table < 0).any() or not sums.all():
        raise ValueError(
            f"{what} are negative, or add up to 0. Give each value's share of the population, or its count."
        )
    are_within = bool(own) and are_shares(sums, rows.unit == PERCENT)
    are_overall = are_shares(sums.sum(), rows.unit == PERCENT)
    are_counts = not (are_within or are_overall)
    if are_counts and (rows.unit or (table <= 1).all()):
        shown = sums if own else [sums.sum()]
        whole = "100%" if rows.unit == PERCENT else "1, or to 100"
        raise ValueError(
            f"{what} look like shares, but add up to "
            f"{listed(f'{each:g}' + '%' * (rows.unit == PERCENT) for each in shown)}"
            f". Make them add up to {whole}."
        )
    return Margin(
        own,
        list(places),
        table / sums[:, None],
        at_group is not None,
        sums if are_counts else None,
        None if at_group is None or are_within else sums / sums.sum(),
        rounding=min(rounding_step(table) / sums.min(), COUNT_SLACK if are_counts else 0.01) / 2,
        aliases=aliases * (len(own) == 1),
    )


def _refuse_repeats(rows: _Rows, what: str) -> None:
    cell, times = Counter(rows.cells).most_common(1)[0]
    if times == 1:
        return
    twins = rows.kept(np.array([each == cell for each in rows.cells])).others
    twice = "the mean" if cell[0] is None else quoted(cell[0] if len(cell) == 1 else ":".join(map(tidy, cell)))
    for name in (name for name in twins if len(set(twins[name])) > 1):
        remedy = f"Choose one with {option('totals_sheet', python='sheet')}" if name == SHEET else "Keep one"
        raise ValueError(f"{what} give {twice} twice or more, for each {name} ({first_few(twins[name])}). {remedy}.")
    raise ValueError(f"{what} give {twice} twice. Keep one, or name each one's group.")


def _aliases(rows: _Rows, what: str) -> list[dict[Any, Any]]:
    """Further columns may give the first variable's values other names. One that could narrow the totals is doubted."""
    found = []
    narrowing = []
    labels = [cell[0] for cell in rows.cells]
    for name, column in rows.others.items():
        role = role_of(name)
        pairs = dict(zip(labels, column, strict=True))
        distinct = [each for each in dict.fromkeys(column) if each is not None]
        is_alias = len(distinct) == len(pairs) == len(set(pairs.values())) and (len(pairs) > 1 or role == "label")
        if is_alias and role in ("label", "value", None):
            found.append(pairs)
        elif role is None and len(distinct) == 1 and _may_narrow(distinct[0]):
            narrowing.append(f"{name} = {quoted(distinct[0])}")
    if narrowing:
        warn(
            "unused_totals",
            f"{what} have {listed(narrowing, 8)}, and the survey has no such variable, so that was not used. If it "
            "means that they count only part of the population, correct them.",
        )
    return found


def _may_narrow(cell: Any) -> bool:
    """Whether a constant may name a part of the population. A long number or a series' ID does not."""
    text = fold(cell)
    if EVERYONE.fullmatch(text) or TOTAL_CODE.fullmatch(text):
        return False
    band = read_band(cell)
    return bool(not re.search(r"\d", text) or _WORD.search(text) or (band and not band.is_point) or text in ("1", "2"))


def _groups_of(labels: list[Any], aliases: list[dict[Any, Any]], what: str, sampled: Sampled) -> Array:
    """The group of each row."""
    distinct = list(dict.fromkeys(labels))
    place = sampled.places(distinct, [[each[label] for label in distinct] for each in aliases])
    if strangers := [label for at, label in enumerate(distinct) if at not in place]:
        raise ValueError(
            f"{what} name the group {first_few(strangers)}, and the groups are {first_few(sampled.groups)}. They must "
            "give each of the groups once."
        )
    if lacking := [group for group, at in zip(sampled.groups, place, strict=True) if at < 0 or (place == at).sum() > 1]:
        raise ValueError(
            f"{what} lack group {first_few(lacking)}. They must give each of the groups once, or all together."
        )
    own = {distinct[at]: group for group, at in enumerate(place)}
    return np.array([own[label] for label in labels])


def _check_sizes(margins: list[Margin], group_name: str) -> None:
    counted = [(each, each.sizes) for each in margins if each.sizes is not None]
    for (one, sizes), (other, other_sizes) in combinations(counted, 2):
        is_alike = one.is_by_group and other.is_by_group and bool(one.names and other.names)
        first, second = (each if is_alike else each.sum(keepdims=True) for each in (sizes, other_sizes))
        if not np.allclose(first, second, rtol=COUNT_SLACK, atol=0):
            worst = np.abs(first / second - 1).argmax()
            raise ValueError(
                f"The totals disagree on the size of {f'a {group_name}' if is_alike else 'the population'}: those "
                f"of {one.name or group_name!r} add up to {first[worst]:,.10g}, and those of "
                f"{other.name or group_name!r} to {second[worst]:,.10g}. Correct one, or give it as shares."
            )
