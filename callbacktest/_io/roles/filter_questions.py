"""Who in a file responded, and who was asked each item, when some items were put only to some."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import MISSING
from callbacktest._data.questionnaire import AS_WRITTEN, unused_answers
from callbacktest._data.respondents import find_respondents
from callbacktest._data.spelling import expand, locate_all, quote, tidy
from callbacktest._data.value_labels import attach_labels
from callbacktest._io.options import ReadOptions
from callbacktest._io.roles.missing import has_code
from callbacktest._io.roles.table import FileTable
from callbacktest._io.roles.values import loses_by_numbers, read_auxiliary, read_classes
from callbacktest._utils.messages import listed, option

# Our rule of thumb: a code shows that a unit was interviewed only if this share of those with no answer lack it. If
# not, the nonrespondents have it too.
_LEAST_UNCODED = 0.15


@dataclass(frozen=True)
class Filters:
    responded: np.ndarray
    #: The columns for ``fit``'s ``subpopulations``, and the universes that codes give, in terms of those.
    columns: dict[str, Any]
    value_labels: dict[str, Any]
    universe: dict[str, Any]

    def table(self, rows: pd.Index, kept: pd.Index) -> pd.DataFrame | None:
        if not self.columns:
            return None
        found = pd.DataFrame(self.columns, rows).reindex(kept)
        attach_labels(found, self.value_labels)
        found.attrs[AS_WRITTEN] = True
        return found


def named_items(pattern: str, outcomes: list[str]) -> list[str]:
    return [outcomes[at] for at in locate_all(expand(pattern, outcomes), outcomes, "usable item")]


def read_filters(
    table: FileTable, options: ReadOptions, X: pd.DataFrame, outcomes: list[str], group: str, said: np.ndarray | None
) -> Filters:
    """`X` has outcomes and auxiliaries. If the user has `said` who responded, the others' answers are blanked."""
    has_answer = np.any([pd.notna(X[name].array) for name in outcomes], axis=0)
    if said is not None and (n_strays := np.count_nonzero(has_answer & ~said)):
        X.loc[~said, outcomes] = np.nan
        has_answer &= said
        table.notes.append(unused_answers(n_strays))
    others = {table[name].name: name for name in options.subpopulations if table[name].name not in (*X, group)}
    read = {own: read_auxiliary(table, name, True, False) for own, name in others.items()}
    columns = {own: cells for own, (cells, _) in read.items()}
    labels = {own: each for own, (_, each) in read.items() if each}
    # An outcome or an auxiliary that is a number may classify by codes that its numbers do not tell apart.
    written = replace(table, columns=table.as_written)
    columns |= {
        own: read_classes(written, name)
        for name in options.subpopulations
        if (own := table[name].name) in X
        and X[own].dtype.kind == "f"
        and loses_by_numbers(written[name], table.declared[name])
    }

    declared = {item: names for pattern, names in options.universes.items() for item in named_items(pattern, outcomes)}
    coded = {table[name].name: has_code(table[name], codes) for name, codes in table.unasked.items() if codes}
    coded = {name: mask for name, mask in coded.items() if name in outcomes and mask.any()}
    with_totals = [table[name].name for name in options.with_totals if table[name].name in X]
    is_whole_sample = bool(options.names("attempt", "result")) or len(X.columns) > len(outcomes) + len(set(with_totals))
    is_sign = {
        name: said is not None
        or not is_whole_sample
        or (~mask[~has_answer]).sum() > _LEAST_UNCODED * (~has_answer).sum()
        for name, mask in coded.items()
    }
    # An item's code that only nonrespondents have makes no filter question of it.
    coded = {
        name: mask for name, mask in coded.items() if is_sign[name] or (mask & has_answer).any() or len(outcomes) == 1
    }

    deciding = {table[name].name for names in declared.values() for name in names}
    responded = (
        said
        if said is not None
        else find_respondents(
            has_answer,
            [
                *(
                    pd.notna(columns[name] if name in columns else X[name].array)
                    for name in deciding & {*columns, *with_totals}
                ),
                *(mask | has_answer for name, mask in coded.items() if is_sign[name]),
            ],
            (X[name].notna().to_numpy() for name in with_totals),
            outcomes if {*declared, *coded} == set(outcomes) else [],
            is_whole_sample,
        )
    )
    if said is None and coded.keys() == set(outcomes) and is_whole_sample and not (with_totals or deciding):
        table.notes.append(
            "Every item is a filter question, so those who were asked and skipped them all count as nonrespondents. "
            "That makes totals too low. To avoid it, add an item that was put to everyone."
        )
    universe: dict[str, Any] = {}
    asked = {name: ~mask for name, mask in coded.items() if name not in declared and (mask & responded).any()}
    for name in options.names("outcome"):
        if declared.get(own := table[name].name) == [] and name not in table.skipped:
            is_skip = _skips(table, name, responded)
            asked |= {own: is_skip | X[own].notna().to_numpy()} if is_skip.any() else {}
    for name, is_asked in asked.items():
        columns[f"{name} asked"] = pd.Categorical.from_codes(np.where(responded, is_asked, -1), ["no", "yes"])
        universe[name] = {f"{name} asked": "yes"}
    return Filters(responded, columns, labels, universe)


def _skips(table: FileTable, name: str, responded: np.ndarray) -> np.ndarray:
    """A mask of those who skipped an item whose blanks mean "not asked".

    If one code for no answer stands beside the blanks, it marks the skips. With several, or with one that the file
    itself declares, some may mean "not asked" too, so none is taken for a skip. Either way there is a warning.
    """
    column = table[name]
    unasked = has_code(column, table.unasked.get(name, ()))
    codes = [code for code in table.declared[name] if code in column.user_missing or tidy(code).lower() not in MISSING]
    is_coded = has_code(column, codes) & responded & ~unasked
    if not is_coded.any():
        return is_coded
    found = column.values[np.unique(column.codes[is_coded])].tolist()
    has_blanks = (table.is_blank(name) & responded & ~is_coded).any()
    is_skip = len(found) == 1 and has_blanks and found[0] not in column.user_missing
    reading = "asked, and as skipping it" if is_skip else "not asked, as a blank is"
    remedy = (
        f"list the code in {option('not_applicable')}" if is_skip else f"name who was asked in {option('universe')}"
    )
    table.notes.warn(
        "skip_or_unasked",
        f"In {column.name!r}, the {is_coded.sum():,} with {listed(map(quote, found))} were counted as {reading}. If "
        f"that is wrong, so are its totals: {remedy}.",
    )
    return is_coded & is_skip
