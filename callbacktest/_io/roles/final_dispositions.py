"""What the sample's own columns say of who responded: a column of respondents, or AAPOR's final dispositions."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from callbacktest._data.records.results import classify
from callbacktest._data.records.row_account import FINAL
from callbacktest._data.spelling import fold, quote
from callbacktest._io.options import ReadOptions
from callbacktest._io.roles.table import FileTable
from callbacktest._utils.messages import first_few, in_rows, listed, option
from callbacktest._utils.validation import as_list, comma_list

RESPONDING = ("complete", "partial")
CONTACTED = ("complete", "partial", "refusal", "other")


@dataclass(frozen=True)
class Finals:
    #: For each row of the sample, its place in `FINAL`, or -1 if it was not read; and how each code was read.
    place: np.ndarray
    table: list[dict[str, Any]]

    def are(self, *names: str) -> np.ndarray:
        return np.isin(self.place, [list(FINAL).index(name) for name in names])


def _items(codes: Any) -> list[Any]:
    return list(filter(None, comma_list(codes))) if isinstance(codes, str) else as_list(codes)


def respondent_rule(respondent: Any) -> tuple[str, list[Any]]:
    """The column, and any codes."""
    if isinstance(respondent, Mapping) and len(respondent) == 1:
        return next((name, as_list(codes)) for name, codes in respondent.items())
    name, equals, codes = respondent.partition("=") if isinstance(respondent, str) else ("", "", "")
    if not name.strip() or (equals and not _items(codes)) or name[-1] in "<>!":
        raise ValueError(
            f"{option('respondent')} takes one column, perhaps with its codes, as in consent=Yes; got {respondent!r}."
        )
    return name.strip(), _items(codes)


def _meanings(given: Any) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {name: [] for name in FINAL}
    if isinstance(given, Mapping):
        pairs = [(name, as_list(codes)) for name, codes in given.items()]
    else:
        pairs = [(name, _items(codes)) for name, _, codes in (each.partition("=") for each in str(given).split(";"))]
    for name, codes in (pair for pair in pairs if any(map(fold, [pair[0], *pair[1]]))):
        if (key := re.sub(r"[\W_]|s$", "", fold(name))) not in found or not codes:
            raise ValueError(
                f"{option('disposition_codes')} gives the codes of {listed(FINAL, 7)}, as in 'complete=1;refusal=2,3'; "
                f"got {quote(name)}{'' if codes else ' with no code'}."
            )
        found[key] += codes
    return found


def read_finals(sample: FileTable, options: ReadOptions, chosen: np.ndarray) -> Finals | None:
    """Of the `chosen` rows."""
    if options.disposition is None:
        return None
    table = sample.take(chosen)
    column = table.results(options.disposition)
    place = np.full(len(chosen), -1)
    found = classify(column, _meanings(options.disposition_codes), table.notes)
    if unlisted := [each["code"] or each["result"] for each in found.table if each["read_as"] is None]:
        raise ValueError(
            f"Column {column.name!r} has {first_few(unlisted)}, which {option('disposition_codes')} does not list. "
            f"Give each code its meaning, among {listed(FINAL, 7)}."
        )
    if (found.place < 0).any():
        raise ValueError(
            f"The disposition is missing {in_rows(table.rows[found.place < 0])} of column {column.name!r}. Give every "
            "unit one. AAPOR counts a unit that was never worked as of unknown eligibility."
        )
    place[chosen] = found.place
    return Finals(place, found.table)


def read_responded(table: FileTable, options: ReadOptions, finals: np.ndarray | None) -> np.ndarray | None:
    """A mask of the table's rows, if the user has said who responded. `finals` is that of the dispositions."""
    if options.respondent is None:
        found = finals
        source = option("disposition_codes")
    else:
        name, codes = respondent_rule(options.respondent)
        source = option("respondent")
        found = _with_codes(table, name, codes) if codes else _said_to_respond(table, name)
    if found is not None and not found.any():
        raise ValueError(f"Nobody counts as a respondent. Check {source}.")
    return found


def _said_to_respond(table: FileTable, name: str) -> np.ndarray:
    remedy = f"list those of respondents, as in {option('respondent', f'{table[name].name}=A,B')}"
    return table.truths(name, "responded", remedy) == 1


def _with_codes(table: FileTable, name: str, codes: list[Any]) -> np.ndarray:
    found = classify(table.results(name), {"respondents": codes}, table.notes)
    if found.unused:
        sentence = (
            f"{option('respondent')} lists {first_few(found.unused)}, which column {table[name].name!r} never has. Its "
            f"values are {listed((quote(each['result']) for each in found.table), 12)}."
        )
        if len(found.unused) == len(codes):
            raise ValueError(sentence)
        table.notes.warn("result_codes", sentence)
    return found.place == 0
