"""Read the sample, the call log and the answers, and give the sample one row for each unit, with its answers."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.questionnaire import limit_outcomes
from callbacktest._data.records.contacts import result_columns
from callbacktest._data.records.identifiers import Identifiers, sample_identifiers
from callbacktest._data.spelling import UnknownName, fold
from callbacktest._data.totals.margins import parts_of
from callbacktest._io.formats.budget import Budget, Work
from callbacktest._io.formats.column import FileColumn, Wanted, expanded
from callbacktest._io.formats.dispatch import DataFile
from callbacktest._io.options import ReadOptions, Source
from callbacktest._io.roles.final_dispositions import respondent_rule
from callbacktest._io.roles.joining import ANSWERS, are_one_table, identifier_cells, inside, match_answers, one_row_each
from callbacktest._io.roles.missing import declared_codes, has_code
from callbacktest._io.roles.rows import without_extra_headers
from callbacktest._io.roles.scales import with_plain_numbers
from callbacktest._io.roles.table import FileTable
from callbacktest._io.roles.values import refuse_free_text
from callbacktest._utils.messages import Notes, option

#: Looks at the columns before their cells are read, and may refuse them.
Screen = Callable[[Mapping[str, FileColumn]], None]
_MEASURED = ("count", "weights", "fpc", "known", "auxiliary", "with_totals")
_CROSSED = ("auxiliary", "categorical", "with_totals")
_NEVER_CROSSED = ("group", "covariates", "strata", "clusters")
_LABELS = (*_NEVER_CROSSED, "categorical")


@dataclass(frozen=True)
class Files:
    #: With each pattern and list replaced by the names of its columns.
    options: ReadOptions
    source: DataFile
    sample: FileTable
    log: FileTable | None
    #: The sample's IDs, if they were named.
    units: Identifiers | None
    #: For each row of the file of answers, its unit's place in the sample, or -1.
    answer_places: np.ndarray | None


def read_files(path: Source, options: ReadOptions, screen: Screen | None, work: Work) -> Files:
    notes = Notes()
    details = {"sheet": options.sheet, "encoding": options.encoding, "delimiter": options.delimiter}
    source = DataFile.open(path, options.file_format, **details)
    sample, answers, log = _read_columns(path, source, options, Budget(work), notes)
    options = _with_columns_named(_uncrossed(options, [*sample, *answers]), list(sample), list(answers), list(log))
    answer_ids = [answers[name] for name in options.names(_id_option(options, "answers")) if answers]
    joined = [name for name in answers if name in options.names("outcome") or name not in sample]
    columns = sample | {name: answers[name] for name in joined}
    table = _prepared(columns, next(iter(sample.values())).rows, log, options, screen, notes)
    calls = None
    units = None
    places = None
    if log:
        declared = {name: [] if name in columns else table.declared[name] for name in log}
        calls = replace(table, columns=log, declared=declared, rows=next(iter(log.values())).rows)
    if options.id is not None:
        ids = [identifier_cells(table[name]) for name in options.names("id")]
        if calls is not None and _is_same(path, options.calls) and are_one_table(calls, table, ids):
            # A further header may show in the columns of only one of the two.
            calls = calls.take(np.isin(calls.rows, table.rows))
            table = one_row_each(
                table, [name for name in sample if name not in [*joined, *table.skipped]], Identifiers.of(ids), options
            )
            ids = [identifier_cells(table[name]) for name in options.names("id")]
        units = sample_identifiers(ids)
        if answers:
            is_log = calls is not None and _is_same(options.answers, options.calls)
            has_answer = _rows_with_answers(table, options) if is_log else None
            places, positions = match_answers(answer_ids, units, has_answer, notes)
            table = table.with_rows_of(joined, positions)
    return Files(options, source, table, calls, units, places)


def _rows_with_answers(table: FileTable, options: ReadOptions) -> np.ndarray:
    """Of a call log that holds the answers too: 2 for a row with any, 1 for one with only codes for none, or else 0."""
    outcomes = options.names("outcome")
    undeclared = replace(table, declared={name: [] for name in outcomes})
    is_filled = np.array([~undeclared.is_blank(name) for name in outcomes])
    is_coded = np.array([has_code(table[name], table.declared[name]) for name in outcomes])
    return np.where((is_filled & ~is_coded).any(axis=0), 2, is_filled.any(axis=0))


def _read_columns(
    path: Source, source: DataFile, options: ReadOptions, budget: Budget, notes: Notes
) -> list[dict[str, FileColumn]]:
    """The columns of the sample, of the answers and of the log."""
    fieldwork = () if options.calls is not None else ("attempt", "reached", "result")
    response = options.names("disposition") + [respondent_rule(each)[0] for each in [options.respondent] if each]
    outcomes = options.names("outcome")
    as_labels = options.names(*_LABELS, "id", "subpopulations", *fieldwork) + response
    others, perhaps = _sure_and_possible(
        [*options.names(*_LABELS, *fieldwork, *_MEASURED, "subpopulations"), *response], options
    )
    measured = [
        name for name in options.names("outcome", *_MEASURED) if name not in as_labels and options.decimal != ","
    ]
    codes = options.names("reached", "result") if options.reached_codes else []
    codes += options.names("disposition")
    if options.keeps_codes:
        # Such a code may be a word for "missing", or one that the file declares missing, and must not be lost.
        measured = [name for name in measured if name not in outcomes]
        codes = [*codes, *outcomes]
    wanted = Wanted([], [*others, *perhaps], measured, codes, options.names("id", "answers_id"), budget)

    answers: dict[str, FileColumn] = {}
    if options.answers is not None:
        own = replace(wanted, names=options.names("outcome", _id_option(options, "answers")), file="answers")
        answers = _read_other("answers", own, path, source, options, notes)
        outcomes = []
    required = [name for name in others if not answers.keys() >= set(expanded([name], list(answers)))]
    # The first column is the one that tells a footer from a row.
    names = [*required[: options.group in required], *outcomes, *required, *options.names("id")]
    try:
        sample = _read(source, replace(wanted, names=list(dict.fromkeys(names))), notes)
    except UnknownName as error:
        if options.calls is None or error.name not in outcomes:
            raise
        raise ValueError(f"{error} If the answers are in the call log, name that in {option('answers')} too.") from None
    if options.calls is None:
        return [sample, answers, {}]
    ids = options.names(_id_option(options, "calls"))
    own = Wanted(
        [*options.names("result"), *ids, *options.names("attempt")], codes=codes, ids=ids, budget=budget, file="calls"
    )
    return [sample, answers, _read_other("calls", own, path, source, options, notes)]


def _sure_and_possible(names: list[str], options: ReadOptions) -> tuple[list[str], list[str]]:
    """The names that must be columns, and those to read if they are."""
    # A name with a colon is a column's own, or else crosses several; and totals may write a space for an underscore.
    listing = [name for name in options.names(*_CROSSED) if ":" in name]
    items = expanded(listing, ())
    unsure = [name for name in items if ":" in name] + [
        name for name in options.with_totals if len(_spellings(name)) > 1
    ]
    parts = [each for name in unsure for part in parts_of(name) for each in _spellings(part)]
    optional = [each for name in (*options.may_have_totals, *options.looked_for) for each in _spellings(name)]
    doubted = {*listing, *unsure} - set(options.names(*_NEVER_CROSSED))
    return [name for name in (*names, *items) if name not in doubted], [*optional, *unsure, *parts]


def _id_option(options: ReadOptions, file: str) -> str:
    return f"{file}_id" if options.names(f"{file}_id") else "id"


def _is_same(path: Source | None, other: Source | None) -> bool:
    with suppress(OSError, TypeError):
        return path == other or os.path.samefile(*(Path(each).expanduser() for each in (path, other)))  # type: ignore[arg-type]
    return False


def _read(source: DataFile, wanted: Wanted, notes: Notes) -> dict[str, FileColumn]:
    found = source.read(wanted, notes)
    if not len(next(iter(found.values())).rows):
        raise ValueError("The file has column names but no rows of data. Export it again.")
    return dict(zip(found, without_extra_headers(list(found.values()), notes), strict=True))


def _read_other(
    name: str, wanted: Wanted, path: Source, source: DataFile, options: ReadOptions, notes: Notes
) -> dict[str, FileColumn]:
    """The file that the option `name` gives. If it is the sample's own, it may be a stream that was read already."""
    other = getattr(options, name)
    sheet = getattr(options, f"{name}_sheet")
    with inside("call log" if name == "calls" else ANSWERS, notes) as own:
        if not _is_same(path, other):
            return _read(
                DataFile.open(other, sheet=sheet, encoding=options.encoding, sheet_option=f"{name}_sheet"), wanted, own
            )
        if sheet is None and source.sheet is not None:
            with suppress(ValueError):
                return _read(source, wanted, own)
            own.clear()
        return _read(replace(source, sheet=sheet, sheet_option=f"{name}_sheet"), wanted, own)


def _spellings(name: str) -> list[str]:
    return list(dict.fromkeys([name, name.replace("_", " "), name.replace(" ", "_")]))


def _found(name: str, columns: list[str]) -> str:
    """The spelling under which a column to weight on was read."""
    for each in (each for each in _spellings(name) if fold(each) in map(fold, columns)):
        return each
    raise UnknownName(f"There is no column {name!r} in the survey, which the totals or a crossed margin name.", name)


def _uncrossed(options: ReadOptions, found: list[str]) -> ReadOptions:
    """With the columns of each crossing in its place, but for the group. Those that were `found` may have totals."""
    groups = list(map(fold, options.names("group")))
    named = dict[str, Any]()
    crossings = list[list[str]]()
    known = [*found, *options.names("group")]
    for role in filter(options.names, _CROSSED):
        each = [
            [_found(part, known) for part in parts_of(name, found)] for name in expanded(options.names(role), found)
        ]
        named[role] = [part for parts in each for part in parts if len(parts) == 1 or fold(part) not in groups]
        crossings += each if role != "with_totals" else []
    outcomes = list(map(fold, options.names("outcome")))
    spelled = [each for name in options.may_have_totals for each in _spellings(name)]
    more = [name for name in spelled if name in found and fold(name) not in outcomes]
    named["with_totals"] = [*named.get("with_totals", ()), *more]
    return replace(options, **named, crossings=crossings)


def _with_columns_named(options: ReadOptions, sample: list[str], answers: list[str], log: list[str]) -> ReadOptions:
    """A pattern of outcomes passes over the columns that have another role."""
    own = [*sample, *answers]
    records = log or [*sample, *answers]
    headers = {"id": sample, "calls_id": log, "answers_id": answers, "attempt": records}
    headers |= dict.fromkeys(("covariates", "known", "auxiliary", "categorical", "subpopulations"), own)
    named = {name: expanded(options.names(name), header) for name, header in headers.items() if options.names(name)}
    options = replace(options, **named, result=options.result and result_columns(options.names("result"), records))  # type: ignore[arg-type]
    for name in ("group", "count", "weights", "strata", "clusters", "fpc", "reached", *["attempt"] * (not log)):
        if len(found := expanded(options.names(name), own)) > 1:
            unless = f", unless {option('calls')} is given" * (name == "attempt")
            raise ValueError(f"{option(name)} takes one column{unless}; got {found}.")
        options = replace(options, **{name: found[0]}) if found else options  # type: ignore[arg-type]
    roles = ("id", "answers_id", *_MEASURED, *_LABELS, *["attempt", "reached", "result"] * (not log))
    taken = set(map(fold, options.names(*roles, "disposition")))
    outcomes = list[str]()
    taken |= {fold(respondent_rule(each)[0]) for each in [options.respondent] if each}
    for name in options.names("outcome"):
        found = expanded([name], answers or sample)
        others = {*taken, *map(fold, outcomes)} if "*" in name and found != [name] else ()
        outcomes += [each for each in found if fold(each) not in others]
    if not outcomes:
        raise ValueError(f"Every column that {option('outcome')} matches has another role.")
    limit_outcomes(len(outcomes))
    return replace(options, outcome=outcomes)


def _prepared(
    columns: dict[str, FileColumn],
    rows: np.ndarray,
    log: dict[str, FileColumn],
    options: ReadOptions,
    screen: Screen | None,
    notes: Notes,
) -> FileTable:
    """Check the columns' roles, and find the values that are missing in each, the log's included."""
    outcomes = options.names("outcome")
    ids = options.names("id")
    fieldwork = [] if log else options.names("attempt", "reached", "result")
    # One part of an ID may well be the group.
    roles = options.names("group", "outcome", "covariates", "count", "weights") + fieldwork + ids * (len(ids) == 1)
    _refuse_two_purposes([columns[name] for name in roles])
    _refuse_two_purposes(
        [log[name] for name in options.names("result", _id_option(options, "calls"), "attempt") if log]
    )
    _refuse_two_purposes(
        [columns[name] for name in outcomes]
        + list({columns[name].name: columns[name] for name in options.auxiliaries}.values())
    )
    if screen is not None:
        screen(columns)
    table = FileTable(columns, {}, rows, options.decimal, notes, {})
    for name in options.names(*_MEASURED, "subpopulations"):
        refuse_free_text(columns[name])
    for name in outcomes:
        with table.skipping(name, options.is_questionnaire):
            refuse_free_text(columns[name])
    outcomes = [name for name in outcomes if name not in table.skipped]
    table.as_written.update({name: columns[name] for name in options.subpopulations})
    for name in outcomes + ([] if options.result or options.mailings else options.names("attempt")):
        columns[name] = with_plain_numbers(columns[name], notes)
    declared = declared_codes(options.na_values, outcomes, options.names("result"), log | columns, notes)
    if not options.keeps_codes:
        return replace(table, declared=declared)
    unasked = declared_codes(options.not_applicable, outcomes, [], columns, notes, "not_applicable")
    for name, codes in unasked.items():
        declared[name] += [*codes, *(columns[name].user_missing if name in outcomes else ())]
    return replace(table, declared=declared, unasked=unasked)


def _refuse_two_purposes(columns: list[FileColumn]) -> None:
    names = pd.Index([column.name for column in columns])
    for name in names[names.duplicated()]:
        raise ValueError(f"Column {name!r} was given for two purposes. Name a different column for each.")
