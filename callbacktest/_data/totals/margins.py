"""The margins that some totals give: which of the survey's variables each is of, and its shares or its mean."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, compress
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import NO_ANSWER, TOTAL, fold, label_key, match_labels, tidy
from callbacktest._data.totals.amounts import SHARE_SLACK
from callbacktest._data.totals.given import long_rows
from callbacktest._data.totals.headings import limit_crossing, role_of
from callbacktest._data.totals.layouts import ACROSS, PERCENT, SHEET, CellsByHeading, TotalsRow
from callbacktest._data.totals.matching import match_values
from callbacktest._utils.messages import first_few, for_caller, listed, note, option, quoted, warn
from callbacktest._utils.typing import Array

#: Published counts are rounded too.
COUNT_SLACK = 0.001
# What figures may have been rounded to.
_STEPS = 10.0 ** np.arange(-6, 7)
_OWN_COLUMNS = ("variable", "value", "total", "unit")
_MEANS = ("mean", "average", "avg", "mittelwert", "moyenne", "media", "gemiddelde")
_EVERYONE = re.compile(
    rf"{TOTAL.pattern}|(all|both|total)( [^\W\d]+)*|total[ :,-].*|overall|persons|people|alle|ensemble|tous|zusammen"
)
_UNSTATED = re.compile(rf".*({NO_ANSWER.pattern}|not (reported|specified|known)|unspecified|unbekannt|inconnu).*|n/?a")


@dataclass(frozen=True)
class Sampled:
    """What the totals must be matched to."""

    #: The columns of ``X``; and the parts of each crossed margin that was named as an auxiliary.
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


def further_columns(table: pd.DataFrame) -> list[str]:
    """The columns of a long table that may be variables of the survey."""
    return [name for name in table if role_of(name) is None]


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
    if all(fold(cell[0]) in _MEANS and not sampled.has(sampled.own(names[0]) or "", cell[0]) for cell in cells):
        cells = [(None, *cell[1:]) for cell in cells]
    if names[-1] == ACROSS:
        names[-1] = _across(names[:-1], list(dict.fromkeys(cell[-1] for cell in cells)), sampled)
    if lacking := [name for name in names if sampled.own(name) is None]:
        raise ValueError(
            f"The variables of totals must be columns of X ({first_few(sampled.names)}), or the group's; got "
            f"{lacking[0]!r}."
        )
    names = [sampled.own(name) or name for name in names]
    filled = dict.fromkeys(name for row in table for name, cell in row.items() if cell is not None)
    others = {name: [row.get(name) for row in table] for name in filled if name not in _OWN_COLUMNS}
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
    if len(cell) == 1 and _EVERYONE.fullmatch(fold(cell[0])):
        return cell * len(names)
    if len(cell) != len(names):
        example = for_caller(str(tuple(names)) + " or ") + ":".join(names)
        raise ValueError(f"{_what(names)} need a value of each variable in every cell, as {example}; got {value!r}.")
    return cell


def _across(names: list[str], headings: list[Any], sampled: Sampled) -> str:
    """The variable whose values head the columns of a cross table."""
    down = {fold(sampled.own(name) or name) for name in names}
    crossed = {
        part
        for parts in sampled.crossings
        for part in parts
        if down == {fold(each) for each in parts if each != part} and fold(part) not in down
    }
    named = [each for each in headings if not _EVERYONE.fullmatch(fold(each))]
    if len(crossed) == 1:
        return crossed.pop()
    if len(named) == len(sampled.groups) and (match_labels(named, sampled.groups) >= 0).all():
        return sampled.group_name
    raise ValueError(
        f"{_what(names)} have a column for each of {first_few(headings)}. If those are a variable's values, name both "
        f"in {option('auxiliary')}, as in {':'.join(names)}:NAME. If not, keep the one column to use."
    )


def _marked(rows: _Rows, words: re.Pattern[str], sampled: Sampled) -> Array:
    """(rows, variables): which labels are such words, and no value that the survey has."""
    found = []
    for name, labels in zip(rows.names, zip(*rows.cells, strict=True), strict=True):
        own = {each for each in set(labels) if words.fullmatch(fold(each)) and not sampled.has(name, each)}
        found.append([each in own for each in labels])
    return np.transpose(found)


def _without_wholes(rows: _Rows, sampled: Sampled) -> _Rows:
    """Leave out the rows that add up others, once they are seen to."""
    is_whole = _marked(rows, _EVERYONE, sampled)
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
    if (is_part := ~is_whole.any(axis=1)).all():
        return rows
    if not is_part.any():
        raise ValueError(f"{_what(rows.names)} are only a sum. Give each value's share or count, or the mean.")
    parts = rows.kept(is_part)
    is_stated = ~_marked(rows, _UNSTATED, sampled).any(axis=1)
    for at in np.flatnonzero(is_whole.all(axis=1) & (not is_mean)).tolist():
        sums = np.array([parts.figures.sum(), rows.figures[is_part & is_stated].sum()])
        if is_whole.all(axis=1).sum() == 1 and (np.abs(sums - rows.figures[at]) > SHARE_SLACK * sums).all():
            raise ValueError(
                f"{_what(rows.names)} add up to {sums[0]:,.10g}, but their row {quoted(rows.cells[at][0])} says "
                f"{rows.figures[at]:,.10g}. Is a value missing, or counted twice?"
            )
    wholes = dict.fromkeys(np.array(rows.cells, object)[is_whole & ~is_blank].tolist())
    note("totals_understood", f"{_what(rows.names)} have {first_few(wholes)}, which was left out as a sum of the rest.")
    return parts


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
    are_within = bool(own) and _are_shares(sums, rows.unit)
    are_overall = _are_shares(sums.sum(), rows.unit)
    are_counts = not (are_within or are_overall)
    if are_counts and (rows.unit or (table <= 1).all()):
        shown = sums if own else [sums.sum()]
        whole = "100%" if rows.unit == PERCENT else "1, or to 100"
        raise ValueError(
            f"{what} look like shares, but add up to "
            f"{listed(f'{each:g}' + '%' * (rows.unit == PERCENT) for each in shown)}"
            f". Make them add up to {whole}."
        )
    multiples = table.ravel() / _STEPS[:, None]
    step = _STEPS[(np.abs(multiples - multiples.round()) < 1e-5).all(axis=1)].max(initial=0)
    return Margin(
        own,
        list(places),
        table / sums[:, None],
        at_group is not None,
        sums if are_counts else None,
        None if at_group is None or are_within else sums / sums.sum(),
        rounding=min(step / sums.min(), COUNT_SLACK if are_counts else 0.01) / 2,
        aliases=aliases * (len(own) == 1),
    )


def _are_shares(sums: Any, unit: str | None) -> bool:
    return any((np.abs(sums / whole - 1) <= SHARE_SLACK).all() for whole in (100, 1)[: 2 - (unit == PERCENT)])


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
    """Further columns may give the first variable's values other names. Any that could narrow the totals is doubted."""
    found = []
    labels = [cell[0] for cell in rows.cells]
    for name, column in rows.others.items():
        role = role_of(name)
        pairs = dict(zip(labels, column, strict=True))
        distinct = [each for each in dict.fromkeys(column) if each is not None]
        is_alias = len(distinct) == len(pairs) == len(set(pairs.values())) and (len(pairs) > 1 or role == "label")
        if is_alias and role in ("label", "value", None):
            found.append(pairs)
        elif role is None:
            warn(
                "unused_totals",
                f"{what} have {name} = {first_few(distinct)}, and the survey has no such "
                "variable, so it was not used. If it means that they count only part of the population, correct them.",
            )
    return found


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
