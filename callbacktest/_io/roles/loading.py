"""The steps from a survey's files to the tables that ``fit`` takes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.design import SurveyDesign
from callbacktest._data.margin_choice import GROUP_CODES
from callbacktest._data.spelling import expand, fold, quote
from callbacktest._data.target import RESPONDED
from callbacktest._data.value_labels import attach_labels
from callbacktest._io.formats.budget import Work
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.options import ReadOptions, Source
from callbacktest._io.roles.accounting import Fieldwork, account_for, find_dispositions
from callbacktest._io.roles.attempt_column import read_attempts
from callbacktest._io.roles.call_log import Reach, add_contacts, read_reach
from callbacktest._io.roles.files import Files, Screen, read_files
from callbacktest._io.roles.filter_questions import read_filters
from callbacktest._io.roles.final_dispositions import CONTACTED, RESPONDING, Finals, read_finals, read_responded
from callbacktest._io.roles.names import check_groups, group_codes, read_groups, read_identifiers
from callbacktest._io.roles.rows import check_rows_are_units, incomplete_rows
from callbacktest._io.roles.table import FileTable
from callbacktest._io.roles.values import (
    check_item,
    read_auxiliary,
    read_counts,
    read_covariate,
    read_outcome,
    read_variable,
    read_weights,
)
from callbacktest._utils.messages import Notes, counted, held_warnings, in_rows, listed, option
from callbacktest._utils.validation import LonelyPsu

# Bytes for each unit.
_A_FIT = 150
_A_DESIGN = 500
_RESAMPLING = 400


@dataclass(frozen=True)
class SurveyFile:
    """What a file holds, every part indexed by the file's own row numbers."""

    X: pd.DataFrame
    y: pd.DataFrame
    counts: pd.Series | None
    known: pd.DataFrame | None
    notes: tuple[str, ...]
    #: The first columns of `X`; the file's own name for each that the user named; and why any items were skipped.
    outcomes: list[str]
    columns: dict[str, str]
    skipped: dict[str, str]
    #: For every unit, those that were left out included: its IDs as the file has them, and what became of it.
    ids: list[FileColumn]
    dispositions: pd.Series
    #: A mask of the rows of `X`.
    responded: np.ndarray
    weights: pd.Series | None = None
    strata: pd.Series | None = None
    clusters: pd.Series | None = None
    fpc: pd.Series | None = None
    #: For the weighter: further columns that define subpopulations, and the universes that codes give.
    subpopulations: pd.DataFrame | None = None
    universe: dict[str, Any] = field(default_factory=dict)
    #: The auxiliaries that were named, as the file spells them.
    auxiliary: list[str] = field(default_factory=list)

    def design(self, lonely_psu: LonelyPsu = "fail") -> SurveyDesign | None:
        columns = (self.weights, self.strata, self.clusters)
        if self.fpc is not None or any(column is not None for column in columns):
            return SurveyDesign(*columns, fpc=self.fpc, lonely_psu=lonely_psu)
        if lonely_psu != "fail":
            raise ValueError(f"{option('lonely_psu')} needs a survey design with {option('strata')}.")
        return None


def load_survey(
    path: Source, options: ReadOptions, screen: Screen | None = None, work: Work | None = None
) -> SurveyFile:
    """Read a file as `read_survey` does, but leave counts and design columns as they are."""
    files = read_files(path, options, screen, work or work_of_test(options))
    whole = files.sample
    options = files.options
    notes = files.sample.notes
    groups, is_asked = _choose_groups(whole, options)
    finals = read_finals(whole, options, is_asked)
    reach = read_reach(files, is_asked)
    if finals is not None and not options.ineligible_codes:
        reach = replace(reach, is_eligible=~finals.are("ineligible"))
    chosen = _eligible(whole, options, is_asked, reach)
    table = whole.take(chosen)
    counts = None if options.count is None else read_counts(table, options.count)
    is_whole = table is whole and options.groups is None
    labels = groups.array if is_whole else groups.array[chosen].remove_unused_categories()
    X, value_labels, missing_words = _read_outcomes(table, options, counts, labels)
    outcomes = list(X)
    if options.groups is None and options.group is not None:
        check_groups(table[options.group], labels, missing_words, notes)
    y = pd.DataFrame({groups.name: labels}, X.index, copy=False)
    covariates = {table[name].name: read_covariate(table, name) for name in options.names("covariates")}
    X = _with_columns(X, covariates | _read_auxiliaries(table, options, value_labels))
    said = read_responded(table, options, None if finals is None else finals.are(*RESPONDING)[chosen])
    filters = read_filters(table, options, X, outcomes, groups.name, said)
    _add_fieldwork(y, files, table, reach, chosen, responded := filters.responded, finals)

    is_kept = np.ones(len(y), bool)
    if options.drop_incomplete:
        is_kept = ~incomplete_rows(y, X[list(covariates)], responded, counts, options.has_design, notes)
    dispositions = find_dispositions(y, is_asked, chosen, responded)
    design = _read_design(whole, chosen, options)
    # The rates count a unit that is left out as incomplete under what became of it in the field.
    fieldwork = Fieldwork(dispositions, finals, _people(whole, options, is_asked), None)
    if not is_kept.all():
        fieldwork = replace(fieldwork, weights=design.get("weights"))
        dispositions = dispositions.copy()
        dispositions[np.flatnonzero(chosen)[~is_kept]] = "incomplete"
        if options.has_design:
            weights = design.get("weights", pd.Series(1.0, groups.index))
            design["weights"] = weights.mask(dispositions == "incomplete", 0.0)
    statuses = dispositions if y.shape[1] > 2 else dispositions.rename_categories({"never_reached": "nonrespondent"})
    if said is not None:
        y.insert(y.shape[1], RESPONDED, pd.array(said, "boolean"), allow_duplicates=True)
    if options.has_design and not (chosen.all() and is_kept.all()):
        # Dropping rows could drop whole clusters, which would misstate the variance.
        X = X.reindex(groups.index)
        y = y.reindex(groups.index)
        y[groups.name] = groups
        responded = np.isin(np.arange(len(chosen)), np.flatnonzero(chosen)[responded])
    elif not is_kept.all():
        responded = responded[is_kept]
        X = X[is_kept]
        y = y[is_kept]
    attach_labels(X, value_labels)
    if said is not None:
        y.attrs[RESPONDED] = True
    if options.group is not None and (codes := group_codes(whole[options.group], groups.array)):
        X.attrs[GROUP_CODES] = codes
    known = {table[name].name: read_variable(table, name) for name in options.names("known")}
    repeats = (
        None if options.count is None else pd.Series(counts, _index(table), name=table[options.count].name)[is_kept]
    )
    frame = pd.DataFrame(known, table.rows).reindex(X.index) if known else None
    X.attrs.update(notes=tuple(notes), rows=account_for(files, groups, dispositions, reach, fieldwork, responded))
    skipped = {table[name].name: reason for name, reason in table.skipped.items()}
    columns = {name: table[name].name for name in table.columns}
    auxiliary = (":".join(columns.get(part, groups.name) for part in parts) for parts in options.crossings)
    ids = [whole[name] for name in options.names("id")]
    return SurveyFile(
        X,
        y,
        repeats,
        frame,
        tuple(notes),
        outcomes,
        columns,
        skipped,
        ids,
        pd.Series(statuses, groups.index),
        responded,
        **design,
        subpopulations=filters.table(_index(table), X.index),
        universe=filters.universe,
        auxiliary=[name for name in auxiliary if name != groups.name],
    )


def work_of_test(options: ReadOptions, resamples: bool = False) -> Work:
    remedy = (
        f"Aggregate to a row for each distinct group, attempt and outcome with {option('count')}, rounding the outcome "
        "if need be; or take a random sample"
    )
    return Work(_A_FIT + max(_A_DESIGN * options.has_design, _RESAMPLING * resamples), 0, remedy)


def _people(whole: FileTable, options: ReadOptions, is_asked: np.ndarray) -> np.ndarray | None:
    """The units that each row stands for, unless it is one."""
    if options.count is None:
        return None
    people = np.zeros(len(is_asked))
    table = replace(whole.take(is_asked), notes=Notes())
    with held_warnings():
        people[is_asked] = np.nan_to_num(table.numbers(options.count))[table[options.count].codes]
    return people


def _index(table: FileTable) -> pd.Index:
    return pd.Index(table.rows, name="row", copy=False)


def _choose_groups(table: FileTable, options: ReadOptions) -> tuple[pd.Series, np.ndarray]:
    """The group of every row, and a mask of the rows in those that were asked for."""
    if options.group is None:
        name = next(name for name in ("group", "whole sample") if name not in table.columns)
        column = FileColumn(name, np.array(["all"], object), np.zeros(len(table.rows), np.intp), table.rows)
    else:
        column = table[options.group]
    labels = read_groups(column, options.groups, table.declared.get(options.group or "", []), table.notes)
    groups = pd.Series(labels, _index(table), name=column.name, copy=False)
    if options.groups is None:
        return groups, np.ones(len(labels), bool)
    handling = "given weight 0, so that their strata and clusters still count" if options.has_design else "left out"
    unknown = labels.codes < 0
    others = labels.codes >= len(options.groups)
    if others.any():
        names = listed(map(quote, labels.categories[len(options.groups) :]))
        table.notes.append(f"Rows in other groups ({names}), {others.sum()} in all, were {handling}.")
    if unknown.any():
        table.notes.warn(
            "missing_group",
            f"Rows with no group in column {column.name!r} were {handling}: {listed(table.rows[unknown])}.",
        )
    return groups, ~(unknown | others)


def _read_outcomes(
    table: FileTable, options: ReadOptions, counts: np.ndarray | None, groups: pd.Categorical
) -> tuple[pd.DataFrame, Any, Any]:
    """The outcomes, the value labels of those that have them, and the words that marked a missing one."""
    found = {}
    filters = {fold(name) for each in options.universes for name in expand(each, options.names("outcome"))}
    for name in (name for name in options.names("outcome") if name not in table.skipped):
        with table.skipping(name, options.is_questionnaire):
            own = read_outcome(table, name, counts)
            if options.is_questionnaire:
                is_filter = table.unasked.get(name) or fold(name) in filters
                check_item(table[name].name, own[0], groups, bool(is_filter))
            found[table[name].name] = own
    if not found:
        raise ValueError(f"No item can be used. {next(iter(table.skipped.values()))}")
    X = pd.DataFrame({name: cells for name, (cells, _, _) in found.items()}, _index(table), copy=False)
    value_labels = {name: labels for name, (_, labels, _) in found.items() if labels}
    return X, value_labels, {word for _, _, words in found.values() for word in words}


def _read_auxiliaries(table: FileTable, options: ReadOptions, value_labels: dict[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    categorical = [table[name].name for name in options.names("categorical")]
    crossed = [part for parts in options.crossings if len(parts) > 1 for part in parts if part in table.columns]
    classifying = [table[name].name for name in (*options.names("categorical", "with_totals"), *crossed)]
    group = [table[name].name for name in options.names("group")]
    for name in options.auxiliaries:
        if (own := table[name].name) in group and name not in options.with_totals:
            raise ValueError(
                f"Column {own!r} is the group, in each of which the weights are made anyway. It is no auxiliary."
            )
        if own not in (*found, *group):
            found[own], labels = read_auxiliary(table, name, own in classifying, own in categorical)
            value_labels |= {own: labels} if labels else {}
    return found


def _with_columns(X: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    return pd.concat([X, pd.DataFrame(columns, X.index)], axis=1) if columns else X


def _eligible(whole: FileTable, options: ReadOptions, is_asked: np.ndarray, reach: Reach) -> np.ndarray:
    """A mask of the rows that were asked for, and are eligible."""
    if not (is_lost := is_asked & ~reach.is_eligible).any():
        return is_asked
    if not (is_asked & reach.is_eligible).any():
        raise ValueError(
            "Every unit is ineligible. Check the results listed in "
            f"{option('ineligible_codes') if options.ineligible_codes else option('disposition_codes')}."
        )
    handling = "given weight 0, so that their clusters still count" if options.has_design else "left out"
    whole.notes.append(f"Ineligible units, {is_lost.sum():,} in all, were {handling}.")
    lost = whole.take(is_lost)
    if (
        has_answer := ~np.all(
            [lost.is_blank(name) for name in options.names("outcome") if name not in whole.skipped], axis=0
        )
    ).any():
        whole.notes.warn(
            "answered_ineligible",
            f"The last result makes {counted(has_answer.sum(), 'unit')} ineligible despite an outcome, "
            f"{in_rows(lost.rows[has_answer])} of the sample. Their answers were not used.",
        )
    return is_asked & reach.is_eligible


def _add_fieldwork(
    y: pd.DataFrame,
    files: Files,
    table: FileTable,
    reach: Reach,
    chosen: np.ndarray,
    responded: np.ndarray,
    finals: Finals | None,
) -> None:
    """Give `y` the attempt, and ``reached`` if that is known. `table` holds the `chosen` rows."""
    options = files.options
    if options.result:
        add_contacts(y, files, reach, chosen, responded)
        return
    is_reached = reach.is_reached[chosen] if options.reached else _contacted(table, options, finals, chosen, responded)
    for name in options.names("attempt"):
        y[table[name].name] = read_attempts(table, name, responded if is_reached is None else None, options)
        if options.count is None:
            check_rows_are_units(y, responded, files.source, name, table.notes)
    if is_reached is not None:
        name = table[options.reached].name if options.reached else "reached"
        y.insert(2, name, is_reached, allow_duplicates=True)


def _contacted(
    table: FileTable, options: ReadOptions, finals: Finals | None, chosen: np.ndarray, responded: np.ndarray
) -> Any:
    """Who was reached by the dispositions, if the file also says at which attempt."""
    if finals is None or not options.attempt:
        return None
    is_reached = finals.are(*CONTACTED)[chosen] | responded
    (name,) = options.names("attempt")
    if (is_reached & ~responded).any() and table.is_blank(name)[is_reached & ~responded].mean() > 0.5:
        table.notes.append(
            f"Column {table[name].name!r} is blank for most who were reached and did not respond. So the dispositions "
            "give the rates, but the weights treat all nonrespondents alike."
        )
        return None
    return pd.array(is_reached, "boolean")


def _read_design(whole: FileTable, chosen: np.ndarray, options: ReadOptions) -> dict[str, Any]:
    """The design's columns, for every row. Those that were not `chosen` get weight 0."""
    found: dict[str, Any] = {}
    if options.weights is not None or (options.has_design and not chosen.all()):
        found["weights"] = np.zeros(len(chosen))
        found["weights"][chosen] = 1.0 if options.weights is None else read_weights(whole.take(chosen), options.weights)
    for role, name in (("strata", options.strata), ("clusters", options.clusters)):
        if name is not None:
            found[role] = read_identifiers(whole[name], whole.declared[name])
    if options.fpc is not None:
        found["fpc"] = whole.numbers(options.fpc)[whole[options.fpc].codes]
    names = {role: whole[name].name for role in found for name in options.names(role)}
    return {role: pd.Series(cells, _index(whole), name=names.get(role)) for role, cells in found.items()}
