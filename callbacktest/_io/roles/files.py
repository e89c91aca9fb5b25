"""Read the sample, the call log and the answers, and give the sample one row for each unit, with its answers."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.records.contacts import result_columns
from callbacktest._data.records.identifiers import (
    Identifiers,
    PlainColumn,
    are_plain,
    check_spellings,
    match_identifiers,
    sample_identifiers,
)
from callbacktest._data.spelling import NEVER_A_NAME, fold, fold_all, quote, tidy_all
from callbacktest._io.formats.column import FileColumn, Wanted, expanded
from callbacktest._io.formats.dispatch import DataFile
from callbacktest._io.options import ReadOptions, Source
from callbacktest._io.roles.missing import declared_codes
from callbacktest._io.roles.rows import MOST_EXTRA_HEADERS, without_extra_headers
from callbacktest._io.roles.scales import with_plain_numbers
from callbacktest._io.roles.table import FileTable
from callbacktest._io.roles.values import refuse_free_text
from callbacktest._utils.messages import Notes, counted, held_warnings, option

#: Looks at the columns before their cells are read, and may refuse them.
Screen = Callable[[Mapping[str, FileColumn]], None]
#: Folded texts that stand for no ID, result or time. "NA" is not among them: in a call log it often means "no answer".
BLANKS = NEVER_A_NAME | {"nan", "null"}
_MEASURED = ("outcome", "count", "weights", "fpc", "known")
_LABELS = ("group", "covariates", "strata", "clusters")
_ANSWERS = "file of answers"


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


def read_files(path: Source, options: ReadOptions, screen: Screen | None) -> Files:
    notes, source = (
        Notes(),
        DataFile.open(
            path, options.file_format, sheet=options.sheet, encoding=options.encoding, delimiter=options.delimiter
        ),
    )
    fieldwork = () if options.calls is not None else ("attempt", "reached", "result")
    others = options.names("group", "covariates", *fieldwork, "count", "weights", "strata", "clusters", "fpc", "known")
    as_labels = options.names(*_LABELS, "id", *fieldwork)
    measured = [] if options.decimal == "," else [name for name in options.names(*_MEASURED) if name not in as_labels]
    wanted = Wanted(
        [],
        [],
        measured,
        options.names("reached", "result") if options.reached_codes else [],
        options.names("id", "answers_id"),
    )

    answers: dict[str, FileColumn] = {}
    if options.answers is not None:
        own = replace(wanted, names=options.names("outcome", _id_option(options, "answers")), optional=others)
        answers = _read_other(options.answers, "answers", own, path, source, options, notes)
    required = [name for name in others if not answers.keys() >= set(expanded([name], list(answers)))]
    names = [
        *required[: options.group in required],
        *options.names("outcome") * (not answers),
        *required,
        *options.names("id"),
    ]
    sample = _read(source, replace(wanted, names=list(dict.fromkeys(names)), optional=others), notes)
    log: dict[str, FileColumn] = {}
    if options.calls is not None:
        own = Wanted(
            options.names("result", _id_option(options, "calls"), "attempt"),
            codes=options.names("result"),
            ids=options.names(_id_option(options, "calls")),
        )
        log = _read_other(options.calls, "calls", own, path, source, options, notes)

    options = _with_columns_named(options, list(sample), list(answers), list(log))
    answer_ids = [answers[name] for name in options.names(_id_option(options, "answers")) if answers]
    answers = {
        name: answers[name]
        for name in answers
        if name in options.names("outcome")
        or (name not in sample and name in options.names(*_MEASURED, *_LABELS, *fieldwork))
    }
    table = _prepared(sample | answers, next(iter(sample.values())).rows, log, options, screen, notes)
    calls = (
        replace(
            table,
            columns=log,
            declared={name: [] if name in table.columns else table.declared[name] for name in log},
            rows=next(iter(log.values())).rows,
        )
        if log
        else None
    )

    units, places = None, None
    if options.id is not None:
        ids = [identifier_cells(table[name]) for name in options.names("id")]
        if calls is not None and _is_same(path, options.calls) and _are_one_table(calls, table, ids):
            # A further header may show in the columns of only one of the two.
            calls = calls.take(np.isin(calls.rows, table.rows))
            table = _one_row_each(table, [name for name in sample if name not in answers], Identifiers.of(ids), options)
            ids = [identifier_cells(table[name]) for name in options.names("id")]
        units = sample_identifiers(ids)
        if answers:
            places, positions = _match_answers(answer_ids, units, notes)
            table = replace(table, columns=table.columns | {name: table[name].at(positions) for name in answers})
    return Files(options, source, table, calls, units, places)


def identifier_cells(column: FileColumn) -> Column:
    if are_plain(values := column.values) and not np.isin(values, ["nan", "NaN", "NAN", "null", "Null", "NULL"]).any():
        codes, highest = column.codes, np.maximum.accumulate(column.codes)
        if highest[0] or (np.diff(highest) > 1).any():
            codes, places = pd.factorize(codes)
            values = values[places]
        return PlainColumn(column.name, pd.Series(codes, column.rows, copy=False), values)
    return Column(column.name, text_cells(column, tidy_all(column.values)))


def text_cells(column: FileColumn, texts: list[str]) -> pd.Series:
    """The column under these texts for its distinct values, and missing where they say so."""
    values, lines = np.array(texts, object), fold_all(texts)
    if any(f"\n{word}\n" in f"\n{lines}\n" for word in BLANKS):
        values[[text in BLANKS for text in lines.split("\n")]] = None
    return column.as_categories(values)


def _id_option(options: ReadOptions, file: str) -> str:
    return f"{file}_id" if options.names(f"{file}_id") else "id"


def _is_same(path: Source, other: Source | None) -> bool:
    with suppress(OSError, TypeError):
        return path == other or os.path.samefile(*(Path(each).expanduser() for each in (path, other)))  # type: ignore[arg-type]
    return False


def _are_one_table(calls: FileTable, sample: FileTable, ids: list[Column]) -> bool:
    """Two sheets of a workbook are not."""
    is_alike = calls.rows[-1] == sample.rows[-1] and abs(len(calls.rows) - len(sample.rows)) <= MOST_EXTRA_HEADERS
    return bool(is_alike and Identifiers.of(ids).repeats())


def _read(source: DataFile, wanted: Wanted, notes: Notes) -> dict[str, FileColumn]:
    found = source.read(wanted, notes)
    if not len(next(iter(found.values())).rows):
        raise ValueError("The file has column names but no rows of data. Export it again.")
    return dict(zip(found, without_extra_headers(list(found.values()), notes), strict=True))


@contextmanager
def _inside(what: str, notes: Notes) -> Iterator[Notes]:
    """Say which file every error, warning and note is about."""
    own = Notes()
    try:
        with held_warnings() as held:
            yield own
    except ValueError as error:
        raise ValueError(f"In the {what}: {error}") from error
    for note in own:
        (notes.warn if note in map(str, held) else notes.append)(f"In the {what}: {note}")


def _read_other(
    other: Source, name: str, wanted: Wanted, path: Source, source: DataFile, options: ReadOptions, notes: Notes
) -> dict[str, FileColumn]:
    """The file that the option `name` gives. If it is the sample's own, it may be a stream that was read already."""
    sheet = getattr(options, f"{name}_sheet")
    with _inside("call log" if name == "calls" else _ANSWERS, notes) as own:
        if not _is_same(path, other):
            return _read(
                DataFile.open(other, sheet=sheet, encoding=options.encoding, sheet_option=f"{name}_sheet"), wanted, own
            )
        if sheet is None and source.sheet is not None:
            with suppress(ValueError):
                return _read(source, wanted, own)
            own.clear()
        return _read(replace(source, sheet=sheet, sheet_option=f"{name}_sheet"), wanted, own)


def _with_columns_named(options: ReadOptions, sample: list[str], answers: list[str], log: list[str]) -> ReadOptions:
    """A pattern of outcomes passes over the columns that have another role."""
    own, records = [*sample, *answers], log or [*sample, *answers]
    headers = {
        "id": sample,
        "calls_id": log,
        "answers_id": answers,
        "attempt": records,
        "covariates": own,
        "known": own,
    }
    named = {name: expanded(options.names(name), header) for name, header in headers.items() if options.names(name)}
    options = replace(options, **named, result=options.result and result_columns(options.names("result"), records))  # type: ignore[arg-type]
    for name in ("group", "count", "weights", "strata", "clusters", "fpc", "reached", *["attempt"] * (not log)):
        if len(found := expanded(options.names(name), own)) > 1:
            unless = f", unless {option('calls')} is given" * (name == "attempt")
            raise ValueError(f"{option(name)} takes one column{unless}; got {found}.")
        options = replace(options, **{name: found[0]}) if found else options  # type: ignore[arg-type]
    roles = ("id", "answers_id", *_MEASURED[1:], *_LABELS, *["attempt", "reached", "result"] * (not log))
    taken, outcomes = set(map(fold, options.names(*roles))), list[str]()
    for name in options.names("outcome"):
        found = expanded([name], answers or sample)
        outcomes += (
            found
            if "*" not in name or found == [name]
            else [each for each in found if fold(each) not in {*taken, *map(fold, outcomes)}]
        )
    if not outcomes:
        raise ValueError(f"Every column that {option('outcome')} matches has another role.")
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
    outcomes, ids = options.names("outcome"), options.names("id")
    fieldwork = [] if log else options.names("attempt", "reached", "result")
    # One part of an ID may well be the group.
    _refuse_two_purposes(
        [
            columns[name]
            for name in options.names("group", "outcome", "covariates", "count", "weights")
            + fieldwork
            + ids * (len(ids) == 1)
        ]
    )
    _refuse_two_purposes(
        [log[name] for name in options.names("result", _id_option(options, "calls"), "attempt") if log]
    )
    if screen is not None:
        screen(columns)
    for name in options.names(*_MEASURED):
        refuse_free_text(columns[name])
    for name in outcomes + ([] if options.result or options.mailings else options.names("attempt")):
        columns[name] = with_plain_numbers(columns[name], notes)
    declared = declared_codes(options.na_values, outcomes, options.names("result"), log | columns, notes)
    return FileTable(columns, declared, rows, options.decimal, notes)


def _refuse_two_purposes(columns: list[FileColumn]) -> None:
    names = pd.Index([column.name for column in columns])
    for name in names[names.duplicated()]:
        raise ValueError(f"Column {name!r} was given for two purposes. Name a different column for each.")


def _one_row_each(table: FileTable, names: list[str], units: Identifiers, options: ReadOptions) -> FileTable:
    """From a row for each call. A unit's own columns may be repeated, or given in any one of its rows."""
    first, columns = units.first_rows, dict(table.columns)
    check_spellings(units, table.notes)
    for name in names:
        column, positions = table[name], first.copy()
        if name not in options.names("id"):
            keys = (
                column.values
                if column.values.dtype.kind in "iuf"
                else np.array([text.rstrip(".") for text in fold_all(tidy_all(column.values)).split("\n")], object)
            )
            # A word such as NA gives way to a value, but may be a group's name.
            for rows in (
                np.flatnonzero((keys != "")[column.codes]) if keys.dtype == object else first,
                np.flatnonzero(~table.is_blank(name)),
            ):
                positions[units.codes[rows]] = rows
            value = pd.factorize(keys)[0][column.codes]
            for row in rows[value[rows] != value[positions[units.codes[rows]]]][:1]:
                cells = (
                    f"{quote(column.values[column.codes[at]])} in row {column.rows[at]}"
                    for at in (row, positions[units.codes[row]])
                )
                raise ValueError(
                    f"Unit {units.name(np.arange(len(units)) == units.codes[row])} has two values in column "
                    f"{column.name!r}: {' and '.join(cells)}. With a row for each call, a unit's own columns must "
                    f"agree or be blank. If one stands for no answer, list it in {option('na_values')}."
                )
        columns[name] = column.at(positions)
    table.notes.append(f"The file's {counted(len(table.rows), 'row')} are the calls to {counted(len(first), 'unit')}.")
    return replace(table, columns=columns, rows=table.rows[first])


def _match_answers(ids: list[FileColumn], units: Identifiers, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The place in the sample of each row of answers, and the row of answers of each unit; -1 for none."""
    with _inside(_ANSWERS, notes):
        answered = Identifiers.of([identifier_cells(column) for column in ids])
    matches = match_identifiers(answered, units, _ANSWERS, notes)
    places = matches[answered.codes]
    rows = np.flatnonzero(places >= 0)
    if (repeated := rows[np.bincount(places[rows])[places[rows]] > 1]).size:
        raise ValueError(
            f"The {_ANSWERS} repeats an ID ({answered.columns[0].examples(repeated)}) "
            f"{answered.columns[0].place(repeated)}. Keep one interview for each unit."
        )
    if len(rows) < len(places):
        notes.warn(
            f"Left out {counted(len(places) - len(rows), 'row')} of answers whose ID is not in the sample: "
            f"{answered.name(matches < 0)}. If they belong to it, their units now count as nonrespondents."
        )
    positions = np.full(len(units), -1)
    positions[places[rows]] = rows
    return places, positions
