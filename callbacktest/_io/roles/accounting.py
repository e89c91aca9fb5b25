"""What became of every row of a survey's files."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.records.row_account import DISPOSITIONS, Account
from callbacktest._io.roles.call_log import Reach
from callbacktest._io.roles.files import Files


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


def account_for(
    files: Files, groups: pd.Series, dispositions: pd.Categorical, reach: Reach, n_analysed: int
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
        "n_rows": n_analysed,
    }
