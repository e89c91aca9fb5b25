"""Tell IDs from measurements, and match those of a call log to those of the sample."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.spelling import fold, is_blank, tidy
from callbacktest._utils.messages import Notes, counted, first_few, quoted
from callbacktest._utils.typing import Array

_WHOLE = re.compile(r"\+?0*([0-9]+)(\.0*)?")
_PADDING = re.compile(r"[\W_]+|(?<![0-9])0+(?=[0-9])")
_ID_NAME = re.compile(r"(^|[\W_])(case|unit|resp|hh|person|row)?(id|idno|serial|key)$", re.IGNORECASE)
_LEAST_IDS = 50


def is_identifier(column: Column) -> bool:
    """Whether numbers name their units: whole, all different, and closely packed, in order or called so."""
    values = column.values.dropna().to_numpy()
    if values.dtype.kind not in "fiu" or len(values) < _LEAST_IDS or (values != np.rint(values)).any():
        return False
    ordered = np.sort(values).astype(float)
    steps = np.diff(ordered)
    # Amounts that lie this close together would have ties.
    is_packed = np.median(steps) < len(values) / 20
    is_named = bool(_ID_NAME.search(column.name))
    return bool(steps.all() and (is_packed or is_named or np.array_equal(ordered, values)))


def code_identifiers(column: Column) -> tuple[Array, pd.Index]:
    """Each row's place among the distinct IDs, and those IDs."""
    codes, distinct = pd.factorize(column.values)
    blank = codes < 0
    if distinct.dtype.kind not in "iu":
        blank |= np.isin(codes, np.flatnonzero([is_blank(each) for each in distinct]))
    if blank.any():
        raise ValueError(f"The ID is missing {column.place(blank)}. Every row needs the ID of its unit.")
    return codes, pd.Index(np.asarray(distinct), name=column.name)


def _keys(identifiers: pd.Index) -> pd.Index:
    """What two spellings of one ID share: 007, 7 and 7.0 are alike, and so are a7 and A7."""
    if identifiers.dtype.kind in "iu":
        return pd.Index(identifiers.astype(str), dtype=object)
    return pd.Index(
        [whole[1] if (whole := _WHOLE.fullmatch(text)) else text for text in map(fold, identifiers)], dtype=object
    )


def _twins(identifiers: pd.Index, keys: pd.Index) -> str:
    """The spellings of the first key that repeats."""
    return " and ".join(map(quoted, identifiers[keys == keys[keys.duplicated()][0]]))


def check_spellings(identifiers: pd.Index, notes: Notes) -> None:
    """With no sample to say which IDs exist, two spellings may be one unit or two."""
    if (keys := _keys(identifiers)).has_duplicates:
        notes.warn(
            f"Column {identifiers.name!r} has IDs that differ only in how they are typed, such as "
            f"{_twins(identifiers, keys)}. They were kept as different units. If they are one, give the sample's IDs "
            "as units=, or type them one way."
        )


def sample_identifiers(column: Column) -> pd.Index:
    """The sample's IDs, each checked to occur once."""
    codes, identifiers = code_identifiers(column)
    if len(identifiers) < len(codes):
        repeated = np.bincount(codes)[codes] > 1
        raise ValueError(
            f"The sample repeats an ID ({column.examples(repeated)}) {column.place(repeated)}. It needs one row for "
            "each unit. If IDs start again in each cluster or household, combine the columns into one ID in both "
            "tables; if a spreadsheet has rounded long IDs, export them again as text."
        )
    return identifiers


def match_identifiers(logged: pd.Index, sample: pd.Index, notes: Notes) -> Array:
    """The place in the sample of each distinct ID of the log, or -1."""
    keys, sample_keys = _keys(logged), _keys(sample)
    texts, sample_texts = (pd.Index(list(map(tidy, each)), dtype=object) for each in (logged, sample))
    if sample_keys.has_duplicates:
        # The sample tells such IDs apart, so the log must too.
        doubtful = sample_keys.duplicated(keep=False)
        is_stray = keys.isin(sample_keys[doubtful]) & ~texts.isin(sample_texts)
        if sample_texts.has_duplicates or is_stray.any() or not sample_texts[doubtful].isin(texts).all():
            raise ValueError(
                f"The sample has IDs that differ only in how they are typed, such as {_twins(sample, sample_keys)}, "
                "and the call log does not tell them apart. If they are one unit, remove the repeat; if not, type "
                "each the same way in both tables."
            )
        keys, sample_keys = (
            keys.where(~keys.isin(sample_keys[doubtful]), texts),
            sample_keys.where(~doubtful, sample_texts),
        )
    place = sample_keys.get_indexer(keys)
    if (place < 0).all():
        raise ValueError(
            f"No ID of the call log ({first_few(logged)}) is in the sample ({first_few(sample)}). Check that both "
            "columns hold the same kind of ID."
        )
    if (retyped := np.flatnonzero((place >= 0) & (texts != sample_texts[place]))).size:
        notes.append(
            f"The call log types {counted(len(retyped), 'ID')} differently from the sample, such as "
            f"{texts[retyped[0]]!r} for {sample_texts[place[retyped[0]]]!r}. They were matched."
        )
    _check_near_misses(texts[place < 0], sample_texts.delete(np.unique(place[place >= 0])), notes)
    return place


def _check_near_misses(strays: pd.Index, unworked: pd.Index, notes: Notes) -> None:
    bare = {_PADDING.sub("", fold(text)): text for text in unworked}
    pairs = [(text, bare[key]) for text in strays if (key := _PADDING.sub("", fold(text))) in bare]
    if pairs:
        notes.warn(
            f"The call log has {counted(len(pairs), 'ID')} outside the sample that differ only in zeros or punctuation "
            f"from a unit with no call, such as {pairs[0][0]!r} and {pairs[0][1]!r}. They were not matched. If they "
            "are the same unit, type them one way."
        )
