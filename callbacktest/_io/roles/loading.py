"""The steps from a survey's files to the tables that ``fit`` takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.design import SurveyDesign
from callbacktest._data.spelling import quote
from callbacktest._data.value_labels import attach_labels
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.dispatch import check_table, read_columns
from callbacktest._io.options import ReadOptions, Source
from callbacktest._io.roles.attempt_column import read_attempts
from callbacktest._io.roles.call_log import add_contacts, read_contacts, read_reached
from callbacktest._io.roles.missing import declared_codes
from callbacktest._io.roles.names import check_groups, read_groups, read_identifiers
from callbacktest._io.roles.rows import check_rows_are_units, incomplete_rows, without_extra_headers
from callbacktest._io.roles.scales import with_plain_numbers
from callbacktest._io.roles.table import FileTable
from callbacktest._io.roles.values import (
    read_counts,
    read_covariate,
    read_outcome,
    read_variable,
    read_weights,
    refuse_free_text,
)
from callbacktest._utils.messages import Notes, listed, option

#: Looks at the columns before their cells are read, and may refuse them.
Screen = Callable[[Mapping[str, FileColumn]], None]


@dataclass(frozen=True)
class SurveyFile:
    """What a file holds, every part indexed by the file's own row numbers."""

    X: pd.DataFrame
    y: pd.DataFrame
    counts: pd.Series | None
    known: pd.DataFrame | None
    notes: tuple[str, ...]
    weights: pd.Series | None = None
    strata: pd.Series | None = None
    clusters: pd.Series | None = None
    fpc: pd.Series | None = None

    def design(self, lonely_psu: str = "fail") -> SurveyDesign | None:
        columns = (self.weights, self.strata, self.clusters)
        if self.fpc is not None or any(column is not None for column in columns):
            return SurveyDesign(*columns, fpc=self.fpc, lonely_psu=lonely_psu)
        if lonely_psu != "fail":
            raise ValueError(f"{option('lonely_psu')} needs a survey design with {option('strata')}.")
        return None


def load_survey(path: Source, options: ReadOptions, screen: Screen | None = None) -> SurveyFile:
    """Read a file as `read_survey` does, but leave counts and design columns as they are."""
    whole = _read_table(path, options, screen)
    groups, chosen = _choose_groups(whole, options)
    table, notes = whole.take(chosen), whole.notes
    counts = None if options.count is None else read_counts(table, options.count)
    X, value_labels, missing_words = _read_outcomes(table, options, counts)
    responded, n_outcomes = X.notna().any(axis=1).to_numpy(), X.shape[1]
    if options.groups is None and options.group is not None:
        check_groups(table[options.group], groups.array, missing_words, notes)
    y = (groups if options.groups is None else groups[chosen].cat.remove_unused_categories()).to_frame()
    for name in options.names("covariates"):
        X[table[name].name] = read_covariate(table, name)
    _add_fieldwork(y, whole, chosen, responded, options)

    is_kept = np.ones(len(y), bool)
    if options.drop_incomplete:
        is_kept = ~incomplete_rows(y, X.iloc[:, n_outcomes:], responded, counts, options.has_design, notes)
    design = _read_design(whole, chosen, is_kept, options)
    if options.has_design and not (chosen.all() and is_kept.all()):
        # Dropping rows could drop whole clusters, which would misstate the variance.
        X, y = X.reindex(groups.index), y.reindex(groups.index)
        y[groups.name] = groups
    elif not is_kept.all():
        X, y = X[is_kept], y[is_kept]
    attach_labels(X, value_labels)
    known = {table[name].name: read_variable(table, name) for name in options.names("known")}
    repeats = (
        None if options.count is None else pd.Series(counts, _index(table), name=table[options.count].name)[is_kept]
    )
    frame = pd.DataFrame(known, table.rows).reindex(X.index) if known else None
    X.attrs["notes"] = tuple(notes)
    return SurveyFile(X, y, repeats, frame, tuple(notes), **design)


def _index(table: FileTable) -> pd.Index:
    return pd.Index(table.rows, name="row", copy=False)


def _read_table(path: Source, options: ReadOptions, screen: Screen | None) -> FileTable:
    """The columns that the options name in the sample's file, and the codes that are missing in each."""
    notes, outcomes = Notes(), options.names("outcome")
    fieldwork = ("id",) if options.calls is not None else ("id", "attempt", "reached", "result")
    roles = options.names("group", "outcome", "covariates", *fieldwork, "count", "weights")
    names = list(dict.fromkeys([*roles, *options.names("strata", "clusters", "fpc", "known")]))
    measured = options.names("outcome", "count", "weights", "fpc", "known")
    as_labels = options.names("group", "covariates", *fieldwork, "strata", "clusters")
    parsed = set() if options.decimal == "," else set(measured) - set(as_labels)
    found, delimiter = read_columns(
        path, names, options.file_format, options.sheet, options.encoding, options.delimiter, notes, parsed
    )
    check_table([found[names.index(name)] for name in roles])
    columns = dict(zip(names, without_extra_headers(found, notes), strict=True))
    if screen is not None:
        screen(columns)
    for name in measured:
        refuse_free_text(columns[name])
    for name in outcomes + ([] if options.result else options.names("attempt")):
        columns[name] = with_plain_numbers(columns[name], notes)
    declared = declared_codes(options.na_values, outcomes, columns, notes)
    return FileTable(columns, declared, options.decimal, delimiter, notes)


def _choose_groups(table: FileTable, options: ReadOptions) -> tuple[pd.Series, np.ndarray]:
    """The group of every row, and a mask of the rows in those that were asked for."""
    if options.group is None:
        name = next(name for name in ("group", "whole sample") if name not in table.columns)
        column = FileColumn(name, np.array(["all"], object), np.zeros(len(table.rows), np.intp), table.rows)
    else:
        column = table[options.group]
    labels = read_groups(column, options.groups, table.declared.get(options.group or "", []), table.notes)
    groups = pd.Series(labels, _index(table), name=column.name)
    if options.groups is None:
        return groups, np.ones(len(labels), bool)
    fate = "given weight 0, so that their strata and clusters still count" if options.has_design else "left out"
    unknown, others = labels.codes < 0, labels.codes >= len(options.groups)
    if others.any():
        names = listed(map(quote, labels.categories[len(options.groups) :]))
        table.notes.append(f"Rows in other groups ({names}), {others.sum()} in all, were {fate}.")
    if unknown.any():
        table.notes.warn(f"Rows with no group in column {column.name!r} were {fate}: {listed(table.rows[unknown])}.")
    return groups, ~(unknown | others)


def _read_outcomes(table: FileTable, options: ReadOptions, counts: np.ndarray | None) -> tuple[pd.DataFrame, Any, Any]:
    """The outcomes, the value labels of those that have them, and the words that marked a missing one."""
    found = {table[name].name: read_outcome(table, name, counts) for name in options.names("outcome")}
    X = pd.DataFrame({name: cells for name, (cells, _, _) in found.items()}, _index(table), copy=False)
    value_labels = {name: labels for name, (_, labels, _) in found.items() if labels}
    return X, value_labels, {word for _, _, words in found.values() for word in words}


def _add_fieldwork(
    y: pd.DataFrame, whole: FileTable, chosen: np.ndarray, responded: np.ndarray, options: ReadOptions
) -> None:
    """Give `y` the attempt, and ``reached`` if that is known."""
    if options.result:
        contacts, explain = read_contacts(whole, options)
        add_contacts(y, contacts, chosen, responded, None if options.drop_incomplete else explain)
    elif options.attempt is not None:
        table, attempt, reached, notes = whole.take(chosen), options.attempt, options.reached, whole.notes
        y[table[attempt].name] = read_attempts(
            table[attempt], None if reached else responded, table.declared[attempt], notes
        )
        if options.count is None:
            check_rows_are_units(y, responded, notes)
        if reached is not None:
            y[table[reached].name] = read_reached(table[reached], options.reached_codes, table.declared[reached], notes)


def _read_design(whole: FileTable, chosen: np.ndarray, is_kept: np.ndarray, options: ReadOptions) -> dict[str, Any]:
    """The design's columns, for every row. Those that were not `chosen`, or then not kept, get weight 0."""
    found: dict[str, Any] = {}
    if options.weights is not None or (options.has_design and not (chosen.all() and is_kept.all())):
        found["weights"] = np.zeros(len(chosen))
        given = 1.0 if options.weights is None else read_weights(whole.take(chosen), options.weights)
        found["weights"][chosen] = np.where(is_kept, given, 0.0)
    for role, name in (("strata", options.strata), ("clusters", options.clusters)):
        if name is not None:
            found[role] = read_identifiers(whole[name], whole.declared[name])
    if options.fpc is not None:
        found["fpc"] = whole.numbers(options.fpc)[whole[options.fpc].codes]
    names = {role: whole[name].name for role in found for name in options.names(role)}
    return {role: pd.Series(cells, _index(whole), name=names.get(role)) for role, cells in found.items()}
