"""From a survey file to the outcome, the group and the attempt."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from callbacktest._data.design import SurveyDesign
from callbacktest._data.spelling import fold, locate, quote, tidy
from callbacktest._io.attempts import read_attempts
from callbacktest._io.codes import suspect_codes
from callbacktest._io.column import FileColumn
from callbacktest._io.fieldwork import Fieldwork, add_contacts, read_contacts, read_reached
from callbacktest._io.formats import check_table, read_columns
from callbacktest._io.grid import TOTAL
from callbacktest._io.incomplete import incomplete_rows
from callbacktest._io.labels import check_groups, read_groups, read_identifiers
from callbacktest._io.numbers import read_cell, read_numbers
from callbacktest._io.source import Source
from callbacktest._io.variables import is_text, outcome_labels, read_text_outcome, read_variable
from callbacktest._utils.messages import Notes, listed

Codes: TypeAlias = str | float | Sequence[str | float]


@dataclass(frozen=True)
class SurveyFile:
    """What a file holds, every part indexed by the file's own row numbers."""

    X: pd.DataFrame
    y: pd.DataFrame
    counts: pd.Series | None
    weights: pd.Series | None
    strata: pd.Series | None
    clusters: pd.Series | None
    known: pd.DataFrame | None
    notes: tuple[str, ...]

    def design(self) -> SurveyDesign | None:
        columns = (self.weights, self.strata, self.clusters)
        return None if all(column is None for column in columns) else SurveyDesign(*columns)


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
    known: Sequence[str] | None = None,
) -> SurveyFile:
    """Read a file as `read_survey` does, but leave counts and design columns as they are, and read `known` too."""
    outcomes = _as_list(outcome)
    has_design = any(name is not None for name in (weights, strata, clusters))
    groups = None if groups is None else _as_list(groups)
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
        [] if result is None else _as_list(result),
        None if reached_codes is None else _as_list(reached_codes),
    )
    fieldwork = Fieldwork(attempt, reached, calls, id, results, codes, calls_id, calls_sheet)
    if count is not None and calls is not None:
        raise ValueError("count (--count) cannot be combined with calls (--calls), which needs one row for each unit.")

    notes, given = Notes(), [] if covariates is None else _as_list(covariates)
    roles = [name for name in (group, *outcomes, *given, *fieldwork.survey_columns, count, weights) if name is not None]
    names = list(dict.fromkeys(name for name in (*roles, strata, clusters, *(known or ())) if name is not None))
    found, delimiter = read_columns(path, names, file_format, sheet, encoding, delimiter, notes)
    columns = dict(zip(names, found, strict=True))
    check_table([columns[name] for name in roles])
    declared = _declared_codes(na_values, outcomes, columns)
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
    X = pd.DataFrame(index=pd.Index(used[group].rows, name="row"))
    missing_words: set[str] = set()
    value_labels = {}
    for name in outcomes:
        if is_text(used[name], declared[name]):
            X[used[name].name] = read_text_outcome(used[name], declared[name], notes)
            continue
        values = numbers(name)
        if labels_of := outcome_labels(used[name], values, notes):
            value_labels[used[name].name] = labels_of
        missing_words.update(map(fold, used[name].values[np.isnan(values)]))
        _check_outcome(used[name], values, counts, notes)
        X[used[name].name] = values[used[name].codes]
    if groups is None:
        check_groups(used[group], labels, missing_words, notes)
    y = pd.DataFrame({used[group].name: labels[chosen].remove_unused_categories()}, index=X.index)
    responded = X.notna().any(axis=1).to_numpy()
    for name in given:
        X[used[name].name] = read_groups(used[name], None, declared[name], notes)
    if results:
        contacts, explain = read_contacts(fieldwork, columns, declared, encoding, notes)
        add_contacts(y, contacts, chosen, responded, None if drop_incomplete else explain)
    elif attempt is not None:
        _refuse_subtotals(used[attempt])
        y[used[attempt].name] = read_attempts(used[attempt], None if reached else responded, declared[attempt], notes)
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

    weight = None if weights is None else series(weights, numbers(weights)[used[weights].codes])
    repeats = None if count is None else series(count, counts)[~is_dropped]
    if not has_design and is_dropped.any():
        X, y = X[~is_dropped], y[~is_dropped]
    elif has_design and (is_dropped.any() or not chosen.all()):
        # Dropping rows could drop whole clusters, which would misstate the variance.
        index = pd.Index(columns[group].rows, name="row")
        weight = (pd.Series(1.0, index=X.index) if weight is None else weight).mask(is_dropped, 0.0)
        X, y, weight = X.reindex(index), y.reindex(index), weight.reindex(index, fill_value=0.0)
        y[columns[group].name] = labels
    if value_labels:
        X.attrs["value_labels"] = value_labels
    frame = None
    if known:
        variables = {
            used[name].name: read_variable(used[name], decimal, delimiter, declared[name], notes) for name in known
        }
        frame = pd.DataFrame(variables, used[group].rows).reindex(X.index)
    return SurveyFile(X, y, repeats, weight, identifiers(strata), identifiers(clusters), frame, tuple(notes))


def _as_list(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _declared_codes(
    na_values: Codes | Mapping[str, Codes] | None, outcomes: list[str], columns: dict[str, FileColumn]
) -> dict[str, list[Any]]:
    """A plain list is for outcomes only, since 9 may be both a missing income and a real region."""
    declared: dict[str, list[Any]] = {name: [] for name in columns}
    if isinstance(na_values, Mapping):
        names, headers = list(columns), [column.name for column in columns.values()]
        for name, codes in na_values.items():
            declared[names[locate(name, headers, "selected column")]] = _as_list(codes)
    elif na_values is not None:
        declared |= dict.fromkeys(outcomes, _as_list(na_values))
    return declared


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


def _check_outcome(column: FileColumn, numbers: np.ndarray, counts: np.ndarray | None, notes: Notes) -> None:
    suspects = suspect_codes(column, numbers, counts)
    if suspects.any():
        codes = [tidy(round(float(code), 3)) for code in np.unique(numbers[suspects])]
        notes.warn(
            f"Column {column.name!r} has values that look like missing-value codes: {column.cite(suspects)}. "
            f"They were read as answers. If they are not, give na_values=[{', '.join(codes)}] "
            f"(--na-values={','.join(codes)})."
        )
    relabelled = [code for code, label in column.labels.items() if abs(read_cell(label).point) >= 0]
    relabelled = [code for code in relabelled if read_cell(column.labels[code]).point != code]
    if len(relabelled) > 1:
        notes.warn(
            f"Column {column.name!r} holds codes whose labels are other numbers ({tidy(relabelled[0])} is "
            f"labelled {quote(column.labels[relabelled[0]])}). The codes were used; if the labels are the "
            "outcome, decode the column first."
        )


def _refuse_subtotals(attempt: FileColumn) -> None:
    # With no outcome beside it, such a row would otherwise count as nonrespondents.
    if any(totals := [bool(TOTAL.fullmatch(fold(value))) for value in attempt.values]):
        raise ValueError(f"Column {attempt.name!r} has totals of other rows: {attempt.cite(totals)}. Remove them.")
