"""From a survey file to the outcome, the group and the attempt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.design import SurveyDesign
from callbacktest._data.spelling import fold, quote
from callbacktest._data.value_labels import attach_labels
from callbacktest._io.attempts import read_attempts
from callbacktest._io.column import FileColumn
from callbacktest._io.declared import Codes, declared_codes
from callbacktest._io.fieldwork import Fieldwork, add_contacts, read_contacts, read_reached
from callbacktest._io.formats import check_table, read_columns
from callbacktest._io.grid import TOTAL
from callbacktest._io.incomplete import incomplete_rows
from callbacktest._io.labels import check_groups, check_label_codes, read_groups, read_identifiers
from callbacktest._io.numbers import read_numbers
from callbacktest._io.outcomes import read_outcome
from callbacktest._io.scales import with_plain_numbers
from callbacktest._io.source import Source
from callbacktest._io.structure import check_rows_are_units, without_extra_headers
from callbacktest._io.variables import check_weights, read_variable, refuse_free_text
from callbacktest._utils.messages import Notes, listed
from callbacktest._utils.validation import as_list


@dataclass(frozen=True)
class SurveyFile:
    """What a file holds, every part indexed by the file's own row numbers."""

    X: pd.DataFrame
    y: pd.DataFrame
    counts: pd.Series | None
    weights: pd.Series | None
    strata: pd.Series | None
    clusters: pd.Series | None
    fpc: pd.Series | None
    known: pd.DataFrame | None
    notes: tuple[str, ...]

    def design(self, lonely_psu: str = "fail") -> SurveyDesign | None:
        columns = (self.weights, self.strata, self.clusters)
        if self.fpc is not None or any(column is not None for column in columns):
            return SurveyDesign(*columns, fpc=self.fpc, lonely_psu=lonely_psu)
        if lonely_psu != "fail":
            raise ValueError("lonely_psu (--lonely-psu) needs a survey design with strata (--strata).")
        return None


def load_survey(
    path: Source,
    *,
    outcome: str | Sequence[str],
    group: str | None = None,
    attempt: str | None = None,
    count: str | None = None,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    groups: Sequence[object] | None = None,
    na_values: Codes | Mapping[str, Codes] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    file_format: str | None = None,
    reached: str | None = None,
    calls: Source | None = None,
    id: str | None = None,
    result: str | Sequence[str] | None = None,
    reached_codes: Sequence[object] | None = None,
    calls_id: str | None = None,
    calls_sheet: str | int | None = None,
    drop_incomplete: bool = False,
    covariates: str | Sequence[str] | None = None,
    fpc: str | None = None,
    known: Sequence[str] | None = None,
    limits: Mapping[str, tuple[int, str]] | None = None,
) -> SurveyFile:
    """Read a file as `read_survey` does, but leave counts and design columns as they are, and read `known` too.

    `limits` gives, for a column, the most distinct values that the caller could use and what to say if there are more.
    """
    outcomes = as_list(outcome)
    has_design = any(name is not None for name in (weights, strata, clusters, fpc))
    groups = None if groups is None else as_list(groups)
    if not outcomes or groups == []:
        raise ValueError("outcome (--outcome) and groups (--groups) cannot be empty lists.")
    if count is not None and has_design:
        raise ValueError(
            "count (--count) cannot be combined with weights, strata or clusters: "
            "a survey design needs one row for each unit."
        )
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal (--decimal) must be "." or ","; got {decimal!r}.')

    results, codes = (
        [] if result is None else as_list(result),
        None if reached_codes is None else as_list(reached_codes),
    )
    fieldwork = Fieldwork(attempt, reached, calls, id, results, codes, calls_id, calls_sheet)
    if count is not None and calls is not None:
        raise ValueError("count (--count) cannot be combined with calls (--calls), which needs one row for each unit.")

    notes, given = Notes(), [] if covariates is None else as_list(covariates)
    roles = [name for name in (group, *outcomes, *given, *fieldwork.survey_columns, count, weights) if name is not None]
    names = list(dict.fromkeys(name for name in (*roles, strata, clusters, fpc, *(known or ())) if name is not None))
    measured = [name for name in (*outcomes, count, weights, fpc, *(known or ())) if name]
    as_labels = {group, *given, *fieldwork.survey_columns, strata, clusters}
    parsed = set() if decimal == "," else set(measured) - as_labels
    found, delimiter = read_columns(path, names, file_format, sheet, encoding, delimiter, notes, parsed)
    check_table([found[names.index(name)] for name in roles])
    found = without_extra_headers(found, notes)
    columns = dict(zip(names, found, strict=True))
    for name, (most, advice) in (limits or {}).items():
        if name in columns and len(columns[name].values) > most:
            raise ValueError(
                f"Column {columns[name].name!r} has {len(columns[name].values):,} distinct values. {advice}"
            )
    for name in measured:
        refuse_free_text(columns[name])
    for name in outcomes if attempt is None or attempt not in columns or results else (*outcomes, attempt):
        columns[name] = with_plain_numbers(columns[name], notes)
    declared = declared_codes(na_values, outcomes, columns, notes)
    if group is None:
        rows, group = found[0].rows, next(name for name in ("group", "whole sample") if name not in columns)
        columns[group], declared[group] = (
            FileColumn(group, np.array(["all"], object), np.zeros(len(rows), np.intp), rows),
            [],
        )

    labels = read_groups(columns[group], groups, declared[group], notes)
    chosen = _chosen_rows(columns[group], labels, groups, has_design, notes)
    used = {name: column if groups is None else column.take(chosen) for name, column in columns.items()}

    def numbers(name: str) -> np.ndarray:
        return read_numbers(used[name], decimal, delimiter, notes, declared[name])

    counts = None if count is None else _whole_counts(used[count], numbers(count))
    X = pd.DataFrame(index=pd.Index(used[group].rows, name="row", copy=False))
    missing_words: set[str] = set()
    value_labels = {}
    for name in outcomes:
        X[used[name].name], labels_of, words = read_outcome(
            used[name], decimal, delimiter, declared[name], counts, notes
        )
        missing_words |= words
        if labels_of:
            value_labels[used[name].name] = labels_of
    if groups is None:
        check_groups(used[group], labels, missing_words, notes)
        check_label_codes(
            used[group],
            labels,
            "groups",
            "If the group is unknown there, list the groups to compare with groups (--groups).",
            notes,
        )
    y = pd.DataFrame(
        {used[group].name: labels if groups is None else labels[chosen].remove_unused_categories()}, index=X.index
    )
    responded = X.notna().any(axis=1).to_numpy()
    for name in given:
        X[used[name].name] = cells = read_groups(used[name], None, declared[name], notes)
        check_label_codes(
            used[name],
            cells,
            "categories of their own",
            "That is sound if many units have them; if few do, merge them.",
            notes,
        )
    if results:
        contacts, explain = read_contacts(fieldwork, columns, declared, encoding, notes)
        add_contacts(y, contacts, chosen, responded, None if drop_incomplete else explain)
    elif attempt is not None:
        _refuse_subtotals(used[attempt])
        y[used[attempt].name] = read_attempts(used[attempt], None if reached else responded, declared[attempt], notes)
        if count is None:
            check_rows_are_units(y, responded, notes)
        if reached is not None:
            y[used[reached].name] = read_reached(used[reached], codes, declared[reached], notes)
    is_dropped = (
        incomplete_rows(y, X.iloc[:, len(outcomes) :], responded, counts, has_design, notes)
        if drop_incomplete
        else np.zeros(len(y), bool)
    )

    def series(name: str, cells: Any) -> pd.Series:
        return pd.Series(cells, index=X.index, name=columns[name].name)

    def identifiers(name: str | None) -> pd.Series | None:
        return None if name is None else series(name, read_identifiers(columns[name], declared[name]))

    weight = None
    if weights is not None:
        check_weights(used[weights], values := numbers(weights), notes)
        weight = series(weights, values[used[weights].codes])
    repeats = None if count is None else series(count, counts)[~is_dropped]
    if not has_design and is_dropped.any():
        X, y = X[~is_dropped], y[~is_dropped]
    elif has_design and (is_dropped.any() or not chosen.all()):
        # Dropping rows could drop whole clusters, which would misstate the variance.
        index = pd.Index(columns[group].rows, name="row")
        weight = (pd.Series(1.0, index=X.index) if weight is None else weight).mask(is_dropped, 0.0)
        X, y, weight = X.reindex(index), y.reindex(index), weight.reindex(index, fill_value=0.0)
        y[columns[group].name] = labels
    attach_labels(X, value_labels)
    frame, sizes = None, None
    if fpc is not None:
        sizes = series(fpc, read_numbers(columns[fpc], decimal, delimiter, notes, declared[fpc])[columns[fpc].codes])
    if known:
        variables = {
            used[name].name: read_variable(used[name], decimal, delimiter, declared[name], notes) for name in known
        }
        frame = pd.DataFrame(variables, used[group].rows).reindex(X.index)
    return SurveyFile(X, y, repeats, weight, identifiers(strata), identifiers(clusters), sizes, frame, tuple(notes))


def _chosen_rows(
    column: FileColumn, labels: pd.Categorical, groups: Sequence[object] | None, has_design: bool, notes: Notes
) -> np.ndarray:
    if groups is None:
        return np.ones(len(labels), bool)
    fate = "given weight 0, so that their strata and clusters still count" if has_design else "left out"
    unknown, others = labels.codes < 0, labels.codes >= len(groups)
    if others.any():
        names = listed(map(quote, labels.categories[len(groups) :]))
        notes.append(f"Rows in other groups ({names}), {others.sum()} in all, were {fate}.")
    if unknown.any():
        notes.warn(f"Rows with no group in column {column.name!r} were {fate}: {listed(column.rows[unknown])}.")
    return ~(unknown | others)


def _whole_counts(column: FileColumn, numbers: np.ndarray) -> np.ndarray:
    wrong = ~((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers)))
    if wrong.any():
        raise ValueError(
            f"Column {column.name!r} must count units in whole numbers from 0, but has {column.cite(wrong)}. "
            'Correct them; give decimal="," (--decimal ,) if points separate thousands, or use weights '
            "(--weights) for survey weights."
        )
    return numbers.astype(np.int64)[column.codes]


def _refuse_subtotals(attempt: FileColumn) -> None:
    # With no outcome beside it, such a row would otherwise count as nonrespondents.
    if any(totals := [bool(TOTAL.fullmatch(fold(value))) for value in attempt.values]):
        raise ValueError(f"Column {attempt.name!r} has totals of other rows: {attempt.cite(totals)}. Remove them.")
