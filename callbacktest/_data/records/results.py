"""Which results of a call count as reaching the unit, and which show that it is not eligible."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from callbacktest._data.columns import Column
from callbacktest._data.records.coding import factorize
from callbacktest._data.spelling import NUMBER, RANGE, fold, loose, quote, tidy, wildcard
from callbacktest._utils.messages import Notes, first_few, listed
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list

MAX_RESULTS = 5000
REACHED = "reached"
INELIGIBLE = "ineligible"
UNREACHED = "not reached"
_NEGATIONS = {"no", "non", "not", "un", "in", "never", "nicht", "kein", "keine", "pas", "sin", "geen", "ej"}
_ALIKE = 0.85
# The commonest so many results of each kind are searched for misspellings of one another.
_MOST_COMPARED = 100
_DECIMAL = re.compile(r"([-+]?)0*([0-9]+)(?:[.,]([0-9]*))?")


@dataclass(frozen=True)
class LabelledColumn(Column):
    labels: Mapping[Any, str] = field(default_factory=dict)
    #: Values that the file declares missing. They are results only if they are listed.
    user_missing: Collection[Any] = ()


@dataclass
class _Result:
    """One code, with its label if it has one, however it is spelled."""

    code: str
    label: str
    is_user_missing: bool
    spellings: Counter[str] = field(default_factory=Counter)

    @cached_property
    def name(self) -> str:
        return self.label or self.spellings.most_common(1)[0][0]

    @cached_property
    def shown(self) -> str:
        if self.label:
            return f"{self.code} = {quote(self.label)}"
        return " or ".join(quote(text) for text, _ in self.spellings.most_common())

    @cached_property
    def number(self) -> str | None:
        return _number(self.code)


@dataclass(frozen=True)
class Results:
    #: (columns, rows): each cell's place among the distinct results. The last of those stands for none.
    cells: Array
    distinct: list[_Result]
    is_reached: Array
    is_ineligible: Array

    @property
    def is_given(self) -> Array:
        return self.cells < len(self.distinct)

    def table(self) -> list[dict[str, Any]]:
        """How each result was read, and how often it occurs; the commonest first."""
        verdicts = np.where(self.is_ineligible, INELIGIBLE, np.where(self.is_reached, REACHED, UNREACHED)).tolist()
        return _table(self.cells, self.distinct, verdicts)


def _table(cells: Array, distinct: list[_Result], verdicts: list[Any]) -> list[dict[str, Any]]:
    sizes = np.bincount(cells.ravel(), minlength=len(distinct) + 1)[:-1]
    return [
        {
            "result": each.name,
            "code": each.code if each.label else None,
            "read_as": verdicts[at],
            "count": int(sizes[at]),
        }
        for at, each in sorted(enumerate(distinct), key=lambda pair: (-sizes[pair[0]], pair[1].code))
        if sizes[at]
    ]


class Classed(NamedTuple):
    #: For each row, the place of the list that has its result, or -1.
    place: Array
    #: As `Results.table`, with None for a result that no list has; and the codes that never occur.
    table: list[dict[str, Any]]
    unused: list[Any]


def classify(column: Column, lists: Mapping[str, Sequence[Any]], notes: Notes) -> Classed:
    """Sort one result a unit by these lists of codes, which are written as for `read_results`."""
    cells, distinct = _distinct([column], f"column {column.name!r}", notes)
    names = list(lists)
    place = np.full(len(distinct) + 1, -1)
    unused = []
    for at, codes in enumerate(lists.values()):
        found = [_matches(code, distinct) for code in codes]
        _check_decimals(list(codes), found, distinct, notes)
        unused += [code for code, own in zip(codes, found, strict=True) if not own]
        for own in set().union(*found):
            if place[own] >= 0:
                raise ValueError(
                    f"The code {distinct[own].shown} of column {column.name!r} is listed as both {names[place[own]]} "
                    f"and {names[at]}. List it once."
                )
            place[own] = at
    verdicts = [None if at < 0 else names[at] for at in place]
    return Classed(place[cells[0]], _table(cells % len(place), distinct, verdicts), unused)


def read_results(columns: list[Column], reached: Any, ineligible: Any, notes: Notes) -> Results:
    """`reached` and `ineligible` list results by code or label, by a pattern with *, or by a range of codes."""
    where = f"column{'s' * (len(columns) > 1)} {first_few(column.name for column in columns)}"
    cells, distinct = _distinct(columns, where, notes)
    if not as_list(reached):
        raise ValueError("List at least one result that counts as reaching a unit, such as an interview or a refusal.")
    if not distinct:
        raise ValueError(f"No call has a result in {where}. Is it the right column?")
    lists = {REACHED: as_list(reached), INELIGIBLE: [] if ineligible is None else as_list(ineligible)}
    found = {verdict: [_matches(code, distinct) for code in codes] for verdict, codes in lists.items()}
    chosen = {verdict: set().union(*each) for verdict, each in found.items()}
    is_listed = chosen[REACHED] | chosen[INELIGIBLE]
    chosen[UNREACHED] = {at for at, each in enumerate(distinct) if at not in is_listed and not each.is_user_missing}
    ranked = {
        verdict: sorted((distinct[at] for at in places), key=lambda each: (-each.spellings.total(), each.code))
        for verdict, places in chosen.items()
    }
    for verdict, codes in lists.items():
        unused = [code for code, places in zip(codes, found[verdict], strict=True) if not places]
        if unused:
            _check_unused(unused, verdict, ranked, where, notes)
        _check_decimals(codes, found[verdict], distinct, notes)
    for verdict, own in ranked.items():
        if own or verdict != INELIGIBLE:
            shown = listed((f"{each.shown} ({each.spellings.total():,})" for each in own), 50)
            notes.append(f"Results counted as {verdict}: {shown or 'none'}.")
    _check_resemblances(ranked, notes)
    places = np.arange(len(distinct) + 1)
    kept = np.where(np.isin(places, [*is_listed, *chosen[UNREACHED]]), places, len(distinct)).astype(np.int16)
    cells = kept.take(cells.ravel()).reshape(cells.shape)
    return Results(cells, distinct, *(np.isin(places, list(chosen[each])) for each in (REACHED, INELIGIBLE)))


def _distinct(columns: list[Column], where: str, notes: Notes) -> tuple[Array, list[_Result]]:
    """(columns, rows) places among the results, with -1 for none."""
    results: list[_Result] = []
    places: dict[tuple[str, str, bool], int] = {}
    cells = np.empty((len(columns), len(columns[0].values)), np.int16)
    for row, column in zip(cells, columns, strict=True):
        codes, values = factorize(column)
        labels, user_missing = (column.labels, column.user_missing) if isinstance(column, LabelledColumn) else ({}, ())
        own = np.full(len(values) + 1, -1, np.int16)
        sizes = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
        # Stata's `encode` numbers the texts "1", "10", "2" as 1, 2, 3: the labels are then the codes.
        are_codes = bool(labels) and all(NUMBER.fullmatch(tidy(label)) for label in labels.values())
        if are_codes and column is columns[0] and any(_plain(code) != _plain(label) for code, label in labels.items()):
            notes.warn(
                "result_codes",
                f"The labels of {where} are numbers, so the results were matched by those and not by their codes.",
            )
        for at, value in enumerate(values[: 2 * MAX_RESULTS].tolist()):
            text = _plain(value)
            label = tidy(labels.get(value))
            text, label = (_plain(label), "") if label and are_codes else (text, label)
            if text:
                key = loose(text), loose(label), value in user_missing
                if (place := places.setdefault(key, len(places))) == len(results):
                    results.append(_Result(text if label else key[0], label, key[2]))
                own[at] = place
                results[place].spellings[text] += int(sizes[at])
        if len(results) > MAX_RESULTS or len(values) > 2 * MAX_RESULTS:
            raise ValueError(
                f"There are {max(len(values), len(results)):,} different results in {where}, and the limit is "
                f"{MAX_RESULTS:,}. Is it free text, a time or an ID? Name the column of result codes."
            )
        row[:] = own.take(codes)
    return cells, results


def _plain(cell: object) -> str:
    """Codes such as 01 and 1.0 are both 1, and one held in single precision loses its stray digits."""
    text = tidy(cell)
    number = _number(text)
    return number if number and ("." not in number or len(text) > 8) and "," not in text else text


def _number(text: str) -> str | None:
    """What all spellings of a number share, such as 2.1 and 2.10; None for other text."""
    if not (parts := _DECIMAL.fullmatch(text)):
        return None
    whole = parts[1].strip("+") + parts[2]
    fraction = (parts[3] or "").rstrip("0")
    if len(fraction) > 4 and len(whole) < 5:
        return f"{float(f'{whole}.{fraction}'):.7g}"
    return f"{whole}.{fraction}" if fraction else whole


def _matches(code: object, results: list[_Result]) -> set[int]:
    key = loose(_plain(code))
    number = _number(key)
    pattern = wildcard(key)
    limits = RANGE.fullmatch(key)
    low, high = sorted(map(float, limits.groups())) if limits else (np.inf, np.inf)

    def texts(each: _Result) -> list[str]:
        # 2.* takes in 2.0, which is held as 2.
        return [loose(each.code), loose(each.label), *([each.number, f"{each.number}."] if each.number else [])]

    ways = (
        lambda each: loose(each.code) == key or (number is not None and each.number == number),
        lambda each: loose(each.label) == key,
        lambda each: key == f"={loose(each.code)}",
        lambda each: "*" in key and any(pattern.fullmatch(text) for text in texts(each) if text),
        lambda each: each.number is not None and low <= float(each.number) <= high,
    )
    return (
        next(filter(None, ({at for at, each in enumerate(results) if way(each)} for way in ways)), set())
        if key
        else set()
    )


def _check_unused(codes: list[Any], verdict: str, ranked: dict[str, list[_Result]], where: str, notes: Notes) -> None:
    """A codebook lists results that one survey never has, but a misspelt one changes the answer."""
    unlisted = ranked[UNREACHED][:_MOST_COMPARED]
    slips = [(code, each) for code in codes for each in unlisted if _is_slip(fold(code), loose(each.name))]
    if not slips and ranked[verdict]:
        notes.warn(
            "result_codes",
            f"These results are listed as {verdict}, but never occur in {where}: {listed(map(quote, codes), 12)}.",
        )
        return
    code, guess = (slips[0][0], f" Did you mean {quote(slips[0][1].name)}?") if slips else (codes[0], "")
    every = listed((each.shown for own in ranked.values() for each in own), 30)
    raise ValueError(
        f"The result {quote(code)} is listed as {verdict}, but never occurs in {where}.{guess} The results are {every}."
    )


def _is_slip(code: str, name: str) -> bool:
    return _resemble(code.rstrip("*"), name[: len(code) - 1] if code.endswith("*") else name)


def _check_decimals(codes: list[Any], found: list[set[int]], results: list[_Result], notes: Notes) -> None:
    keys = {loose(_plain(code)) for code in codes}
    for code, places in zip(codes, found, strict=True):
        spellings = {results[at].code for at in places}
        if _number(key := loose(_plain(code))) and len(spellings) > 1 and spellings - keys:
            notes.warn(
                "result_codes",
                f"The results {' and '.join(map(quote, sorted(spellings)))} were taken as one code. If they are two, "
                f"list the one that is meant as '={key}'.",
            )


def _check_resemblances(ranked: dict[str, list[_Result]], notes: Notes) -> None:
    for each in ranked[UNREACHED][:_MOST_COMPARED]:
        for verdict in (REACHED, INELIGIBLE):
            # Two labelled codes are two results, however alike their labels.
            others = (other for other in ranked[verdict][:_MOST_COMPARED] if not (each.label and other.label))
            if twin := next(
                (
                    other
                    for other in others
                    if _resemble(loose(each.name), loose(other.name)) or _is_wrapped(each, other)
                ),
                None,
            ):
                notes.warn(
                    "result_codes",
                    f"The result {quote(each.name)} was counted as not reached, but resembles {quote(twin.name)}, "
                    f"which was counted as {verdict}. If they mean the same, list both.",
                )


def _is_wrapped(rare: _Result, other: _Result) -> bool:
    """Whether a rare result is another with something left around it, such as markup."""
    words = re.findall(r"[^\W\d]+", fold(rare.name))
    inner = re.sub(r"[\W\d]+", "", fold(other.name))
    extra = len("".join(words)) - len(inner)
    is_inside = len(inner) > 4 and extra < len(inner) and inner in "".join(words)
    return (
        is_inside
        and rare.spellings.total() <= 2
        and not any(word.startswith(("no", "un", "in")) and word not in inner for word in words)
    )


def _resemble(first: str, second: str) -> bool:
    """Whether two results may be spellings of one: the same words but for endings, order or a slip, and no negation."""
    words, other_words = (re.findall(r"\w+", text[:100]) for text in (first, second))
    differing = set(words) ^ set(other_words)
    if _number(first) or _number(second):
        return False
    if "".join(words) == "".join(other_words):
        return True
    if differing & _NEGATIONS or any(word.isdigit() for word in differing):
        return False
    if any(negation + word in differing for negation in _NEGATIONS for word in differing):
        return False
    if sorted(word[:5] for word in words) == sorted(word[:5] for word in other_words):
        return True
    matcher = difflib.SequenceMatcher(None, first[:100], second[:100])
    return matcher.quick_ratio() >= _ALIKE and matcher.ratio() >= _ALIKE
