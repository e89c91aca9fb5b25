"""What became of every row of a survey's files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.records.row_account import DISPOSITIONS, ELIGIBLE, FINAL, Account
from callbacktest._io.roles.call_log import Reach
from callbacktest._io.roles.files import Files
from callbacktest._io.roles.final_dispositions import Finals


def find_dispositions(
    y: pd.DataFrame, is_asked: np.ndarray, chosen: np.ndarray, is_kept: np.ndarray, responded: np.ndarray
) -> pd.Categorical:
    """For every row. Those `chosen` are in a group that was asked for and eligible; the others describe only those."""
    is_reached, is_idle = np.zeros((2, len(y)), bool)
    if y.shape[1] > 2:
        is_reached, is_idle = y.iloc[:, 2].to_numpy(dtype=bool, na_value=False), y.iloc[:, 1].to_numpy() == 0
    place = {name: np.int8(at) for at, name in enumerate(DISPOSITIONS)}
    own = np.full(len(y), place["never_reached"])
    for name, mask in {
        "never_worked": is_idle,
        "reached_without_answer": is_reached,
        "answered": responded,
        "incomplete": ~is_kept,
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

    def counts(self, labels: list[Any], codes: np.ndarray) -> list[dict[str, Any]]:
        """For each of the groups that `codes` number."""

        def tally(place: np.ndarray, names: Iterable[str], weights: Any) -> list[dict[str, Any]]:
            size = len(keys := list(names))
            sums = np.bincount(codes * size + place.clip(0), weights, len(labels) * size).reshape(-1, size)
            return [dict(zip(keys, row, strict=True)) for row in sums.tolist()]

        people = weighted = tally(self.dispositions.codes, DISPOSITIONS, self.people)
        if self.weights is not None:
            weighted = tally(self.dispositions.codes, DISPOSITIONS, self.weights.fillna(0))
        finals: Any = [None] * len(labels)
        if self.finals is not None:
            place = np.where(self.dispositions == "ineligible", list(FINAL).index("ineligible"), self.finals.place)
            finals = tally(place, FINAL, (self.finals.place >= 0) * (1 if self.people is None else self.people))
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


def account_for(
    files: Files, groups: pd.Series, dispositions: pd.Categorical, reach: Reach, fieldwork: Fieldwork, n_analysed: int
) -> Account:
    labels, codes = [None, *groups.cat.categories.tolist()], groups.array.codes.astype(np.int32) + 1
    counts = np.bincount(
        codes * len(DISPOSITIONS) + dispositions.codes, minlength=len(labels) * len(DISPOSITIONS)
    ).reshape(len(labels), -1)
    columns = {"rows_read": counts.sum(axis=1), **dict(zip(DISPOSITIONS, counts.T, strict=True))}
    others: dict[str, Any] = {"calls": None, "answers": None}
    places = {"calls": reach.contacts.place if files.log and reach.contacts else None, "answers": files.answer_places}
    for name, place in places.items():
        if place is not None:
            columns[name] = np.bincount(codes[place[place >= 0]], minlength=len(labels))
            n_matched = int(columns[name].sum())
            others[name] = {"rows_read": len(place), "matched": n_matched, "unmatched": len(place) - n_matched}
    order = [at for at in (*range(1, len(labels)), 0) if counts[at].any()]
    return {
        "groups": [{"group": labels[at], **{name: int(each[at]) for name, each in columns.items()}} for at in order],
        "calls": others["calls"],
        "answers": others["answers"],
        "results": None if reach.results is None else reach.results.table(),
        "rate_counts": fieldwork.counts(labels, codes),
        "dispositions": fieldwork.finals.table if fieldwork.finals else None,
        "n_rows": n_analysed,
    }
