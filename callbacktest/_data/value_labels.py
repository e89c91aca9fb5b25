"""The labels that the file reader leaves in ``X.attrs``, and whether they still describe the column.

pandas carries ``attrs`` through any change to the values, so after ``X["a"] = 4 - X["a"]`` the labels would name the
wrong answers. The reader therefore also leaves a stamp: each row's code as it was read. It is text, because ``attrs``
are copied and compared at every step, and saved as JSON.
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._utils.messages import warn
from callbacktest._utils.typing import Array

_LABELS = "value_labels"
_STAMPS = "value_stamps"


def attach_labels(X: pd.DataFrame, labels: Mapping[str, Mapping[float, str]]) -> None:
    """`X` is indexed by row numbers."""
    if labels:
        steps = _packed(np.diff(X.index.to_numpy(dtype=np.int64), prepend=0))
        X.attrs[_LABELS] = dict(labels)
        X.attrs[_STAMPS] = {
            name: (_digest(each), steps, _packed(X[name].to_numpy(dtype=float))) for name, each in labels.items()
        }


def current_labels(X: Any, column: Column) -> Mapping[Any, Any] | None:
    """The column's labels, or None if it has none. If its values have changed, each code is its own label."""
    attrs = X.attrs if isinstance(X, pd.DataFrame | pd.Series) else {}
    labels, stamp = (attrs.get(key, {}).get(column.name) for key in (_LABELS, _STAMPS))
    if labels is None or stamp is None or column.values.dtype.kind not in "fiu":
        return labels
    digest, steps, values = stamp
    # Labels that the user has replaced, as after recoding, are the user's to vouch for.
    if digest != _digest(labels) or _is_as_read(column, _unpacked(steps, np.int64).cumsum(), _unpacked(values, float)):
        return labels
    warn(
        "stale_labels",
        f"The labels that the file gave column {column.name!r} were not used, because its values or its index "
        "have changed since it was read. To name its codes, make it an ordered categorical.",
    )
    return {code: int(code) if float(code).is_integer() else code for code in labels}


def _is_as_read(column: Column, rows: Array, values: Array) -> bool:
    """Rows may have been dropped, repeated, sorted or blanked; or, if all are still in place, given a new index."""
    now = column.floats()
    index = column.values.index
    is_given = ~np.isnan(now)
    if index.dtype.kind in "iu":
        place = np.searchsorted(rows, index).clip(max=len(rows) - 1)
        if ((rows[place] == index) & (values[place] == now))[is_given].all():
            return True
    return len(now) == len(values) and bool((now == values)[is_given].all())


def _digest(labels: Mapping[Any, str]) -> int:
    return zlib.crc32(repr(sorted((str(code), str(label)) for code, label in labels.items())).encode())


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()


def _unpacked(text: str, dtype: type) -> Array:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)


def renamed_labels(attrs: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """A table's ``attrs``, with the labels and stamps of its columns under the columns' new `names`."""
    renamed = dict(attrs)
    for key in attrs.keys() & {_LABELS, _STAMPS}:
        renamed[key] = {names[old]: each for old, each in attrs[key].items() if old in names}
    return renamed
