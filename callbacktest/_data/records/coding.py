"""Number and sort the values of long columns, in narrow types and within the processor's cache."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._utils.messages import first_few
from callbacktest._utils.typing import Array

# NumPy widens codes to 8 bytes before it uses them, and this many then stay in the cache.
_BLOCK = 1 << 15
# Odd, with its bits well mixed.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class PlainColumn(Column):
    """Texts that need no tidying, none of them blank. `values` are their places among the `distinct` ones."""

    distinct: Array

    def take(self, rows: Array) -> PlainColumn:
        return replace(self, values=self.values.iloc[rows])

    def examples(self, rows: Array) -> str:
        return first_few(self.distinct[pd.unique(self.values.iloc[rows])].tolist())


def narrow_type(largest: int | np.integer) -> np.dtype:
    """The smallest signed type that holds one more than this."""
    return np.min_scalar_type(-int(largest) - 2)


def stable_order(keys: Array) -> Array | slice:
    """What sorts 64-bit keys from 0 up, and keeps the order of ties."""
    if (keys[1:] >= keys[:-1]).all():
        return slice(None)
    shift = len(keys).bit_length()
    if int(keys.max()).bit_length() + shift > 63:
        return np.argsort(keys, kind="stable")
    # It is several times quicker to sort keys that carry their positions.
    return np.sort((keys << shift) | np.arange(len(keys))) & ((1 << shift) - 1)


def _n_in_order(codes: Array) -> int | None:
    """The number of different codes, if they first occur in the order 0, 1, 2. A missing value may have -1."""
    seen = -1
    for at in range(0, len(codes), _BLOCK):
        if (block := codes[at : at + _BLOCK]).max() > seen:
            highest = np.maximum.accumulate(np.r_[seen, block])
            if np.diff(highest).max() > 1:
                return None
            seen = int(highest[-1])
    return seen + 1


def factorize(column: Column) -> tuple[Array, Any]:
    """As pandas does it, but a column that is already numbered so keeps its own narrow codes."""
    cells = column.values
    if isinstance(column, PlainColumn):
        if (size := _n_in_order(cells.to_numpy())) is not None:
            return cells.to_numpy(), column.distinct[:size]
        codes, places = pd.factorize(cells.to_numpy())
        return codes, column.distinct[places]
    if isinstance(cells.dtype, pd.CategoricalDtype) and (size := _n_in_order(cells.array.codes)) is not None:
        return cells.array.codes, pd.CategoricalIndex(pd.Categorical.from_codes(np.arange(size), dtype=cells.dtype))
    return pd.factorize(cells)


def as_words(cells: Array) -> Array:
    """Bytes whose width is a multiple of 8, as a row of whole numbers for each cell."""
    return cells.view(np.uint64).reshape(len(cells), -1)


def code_bytes(cells: Array, n_expected: int) -> tuple[Array, Array]:
    """For such bytes: each cell's place among the distinct ones, and those, in the order in which they occur."""
    words = as_words(cells)
    digest = words[:, 0] if words.shape[1] == 1 else _digests(words)
    # IDs are often all different, which sorting shows far sooner than a hash table that outgrows the cache.
    if n_expected > _BLOCK and _all_differ(digest[:_BLOCK]) and _all_differ(digest):
        return np.arange(len(cells), dtype=narrow_type(len(cells))), cells
    codes, digests = pd.factorize(digest, size_hint=n_expected)
    if words.shape[1] == 1:
        distinct = digests.view(cells.dtype).reshape(-1, *cells.shape[1:])
    elif not _are_rebuilt(cells, codes, distinct := _examples(cells, codes)):
        # Two different cells have one digest.
        codes = pd.factorize(np.unique(words, axis=0, return_inverse=True)[1].ravel())[0]
        distinct = _examples(cells, codes)
    return codes.astype(narrow_type(len(distinct))), distinct


def _digests(words: Array) -> Array:
    digests = np.zeros(len(words), np.uint64)
    for at in range(0, len(words), _BLOCK):
        own = digests[at : at + _BLOCK]
        for word in words[at : at + _BLOCK].T:
            own *= _MIXER
            own ^= own >> np.uint64(32)
            own += word
    return digests


def _all_differ(numbers: Array) -> bool:
    ordered = np.sort(numbers)
    return bool((ordered[1:] != ordered[:-1]).all())


def _examples(cells: Array, codes: Array) -> Array:
    rows = np.empty(codes.max() + 1, np.intp)
    rows[codes] = np.arange(len(codes))
    return cells.take(rows, axis=0)


def _are_rebuilt(cells: Array, codes: Array, distinct: Array) -> bool:
    return all(
        np.array_equal(as_words(distinct).take(codes[at : at + _BLOCK], axis=0), as_words(cells[at : at + _BLOCK]))
        for at in range(0, len(cells), _BLOCK)
    )
