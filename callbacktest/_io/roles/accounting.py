"""What became of every row of a survey's files."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.records.coding import narrow_type
from callbacktest._data.records.row_account import DISPOSITIONS, ELIGIBLE, FINAL, Account
from callbacktest._io.roles.call_log import Reach
from callbacktest._io.roles.files import Files
from callbacktest._io.roles.final_dispositions import Finals


def find_dispositions(
    y: pd.DataFrame, is_asked: np.ndarray, chosen: np.ndarray, responded: np.ndarray
) -> pd.Categorical:
    """For every row. Those `chosen` are in a group that was asked for and eligible; the others describe only those."""
    is_reached, is_idle = np.zeros((2, len(y)), bool)
    if y.shape[1] > 2:
        is_reached = y.iloc[:, 2].to_numpy(dtype=bool, na_value=False)
        is_idle = y.iloc[:, 1].to_numpy() == 0
    place = {name: np.int8(at) for at, name in enumerate(DISPOSITIONS)}
    own = np.full(len(y), place["never_reached"])
    for name, mask in {
        "never_worked": is_idle,
        "reached_without_answer": is_reached,
        "answered": responded,
    }.items():
        if mask.any():
            own += mask * (place[name] - own)
    if len(y) < len(chosen):
        own, those = np.where(is_asked, place["ineligible"], place["other_group"]), own
        own[chosen] = those
    return pd.Categorical.from_codes(own, list(DISPOSITIONS), validate=False)


@dataclass(frozen=True)
class Fieldwork:
    """What the rates count of each row, whether or not it could be used."""

    dispositions: pd.Categorical
    finals: Finals | None
    #: None if each is 1.
    people: np.ndarray | None
    weights: pd.Series | None

    def counts(self, labels: list[Any], codes: np.ndarray, rows: np.ndarray | None) -> list[dict[str, Any]]:
        """For each of the groups that `codes` number. `rows` crosses them with the dispositions, if that is at hand."""

        def crossed(place: np.ndarray, names: Collection[str], weights: Any) -> list[dict[str, Any]]:
            return _named(_cross(codes, len(labels), place, len(names), weights), names)

        if rows is None or self.people is not None:
            people = weighted = crossed(self.dispositions.codes, DISPOSITIONS, self.people)
        else:
            people = weighted = _named(rows, DISPOSITIONS)
        if self.weights is not None:
            weighted = crossed(self.dispositions.codes, DISPOSITIONS, self.weights.fillna(0))
        finals: Any = [None] * len(labels)
        if self.finals is not None:
            place = np.where(self.dispositions == "ineligible", list(FINAL).index("ineligible"), self.finals.place)
            finals = crossed(
                place.clip(0), FINAL, (self.finals.place >= 0) * (1 if self.people is None else self.people)
            )
        return [
            {
                "group": label,
                **{name: round(own[name]) for name in ("ineligible", *ELIGIBLE)},
                "weight": float(sum(weight[name] for name in ELIGIBLE)),
                "weight_answered": float(weight["answered"]),
                "final": final and {name: round(count) for name, count in final.items()},
            }
            for label, own, weight, final in zip(labels, people, weighted, finals, strict=True)
            if any(own[name] for name in ("ineligible", *ELIGIBLE))
        ]


def _cross(group: np.ndarray, n_groups: int, place: np.ndarray, n_places: int, weights: Any = None) -> np.ndarray:
    size = n_groups * n_places
    cells = group.astype(narrow_type(size), copy=False) * n_places + place
    return np.bincount(cells, weights, size).reshape(n_groups, -1)


def _named(sums: np.ndarray, names: Collection[str]) -> list[dict[str, Any]]:
    return [dict(zip(names, row, strict=True)) for row in sums.tolist()]


def account_for(
    files: Files,
    groups: pd.Series,
    dispositions: pd.Categorical,
    reach: Reach,
    fieldwork: Fieldwork,
    responded: np.ndarray,
) -> Account:
    """`responded` is a mask of the rows of the table that the reader returns."""
    labels = [None, *groups.cat.categories.tolist()]
    codes = groups.array.codes + 1
    counts = _cross(codes, len(labels), dispositions.codes, len(DISPOSITIONS))
    columns = {"rows_read": counts.sum(axis=1), **dict(zip(DISPOSITIONS, counts.T, strict=True))}
    others: dict[str, Any] = {"calls": None, "answers": None}
    places = {"calls": reach.contacts.place if files.log and reach.contacts else None, "answers": files.answer_places}
    for name, place in places.items():
        if place is not None:
            columns[name] = np.bincount(codes.take(place[place >= 0]), minlength=len(labels))
            n_matched = int(columns[name].sum())
            others[name] = {"rows_read": len(place), "matched": n_matched, "unmatched": len(place) - n_matched}
    order = [at for at in (*range(1, len(labels)), 0) if counts[at].any()]
    return {
        "groups": [{"group": labels[at], **{name: int(each[at]) for name, each in columns.items()}} for at in order],
        "calls": others["calls"],
        "answers": others["answers"],
        "results": None if reach.results is None else reach.results.table(),
        "rate_counts": fieldwork.counts(labels, codes, counts if fieldwork.dispositions is dispositions else None),
        "dispositions": fieldwork.finals.table if fieldwork.finals else None,
        "n_rows": len(responded),
        "n_respondents": int(np.count_nonzero(responded)),
    }
