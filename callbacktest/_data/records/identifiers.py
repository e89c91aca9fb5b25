"""Tell IDs from measurements, and match those of a call log or a file of answers to those of the sample."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.records.coding import PlainColumn, code_bytes, factorize, narrow_type
from callbacktest._data.spelling import fold_all, tidy_all
from callbacktest._utils.messages import Notes, counted, first_few, for_caller, option, quoted
from callbacktest._utils.typing import Array

CALL_LOG = "call log"
# These work on many IDs at once, one to a line.
_POWER = re.compile(r"^[1-9](\.[0-9]+)?e\+[0-2]?[0-9]$", re.MULTILINE)
_ANY_POWER = re.compile(r"^[0-9]+([.,][0-9]*)?e\+?[0-2]?[0-9]$", re.MULTILINE)
_SEPARATORS = re.compile(r"(?<=[0-9])(,0{1,2}$|[,.' ](?=[0-9]{3}\b))", re.MULTILINE)
_POINT_ZERO = re.compile(r"^(\+?[0-9]+)\.0*$", re.MULTILINE)
_LEADING_ZEROS = re.compile(r"\n(?:\+0*|0+)(?=[0-9]+$)", re.MULTILINE)
_PADDING = re.compile(r"[^\w\n]+|_+|(?<![0-9])0+(?=[0-9])")
_ID_NAME = re.compile(r"(^|[\W_])(case|unit|resp|hh|person|row)?(id|idno|serial|key)$", re.IGNORECASE)
_LEAST_IDS = 50
_NO_IDS = ["nan", "NaN", "NAN", "null", "Null", "NULL"]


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


@dataclass(frozen=True)
class Identifiers:
    """The ID of each row of a table, from one column or several."""

    columns: list[Column]
    #: Each row's place among the distinct IDs; and for each column, its distinct values and each ID's place among them.
    codes: Array
    parts: list[tuple[Array, Array]]

    @staticmethod
    def of(columns: list[Column]) -> Identifiers:
        coded = [_coded(column) for column in columns]
        codes, values = coded[0]
        if len(coded) == 1:
            return Identifiers(columns, codes, [(values, np.arange(len(values), dtype=narrow_type(len(values))))])
        for own, values in coded[1:]:
            codes = pd.factorize(codes.astype(np.int64) * len(values) + own)[0]
        example = np.empty(codes.max(initial=-1) + 1, np.intp)
        example[codes] = np.arange(len(codes))
        return Identifiers(columns, codes, [(values, own[example]) for own, values in coded])

    def __len__(self) -> int:
        return len(self.parts[0][1])

    @property
    def first_rows(self) -> Array:
        """The position at which each ID first occurs. They are numbered in that order."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=-1))

    @property
    def index(self) -> pd.Index:
        arrays = [values[place] for values, place in self.parts]
        names = [column.name for column in self.columns]
        return pd.MultiIndex.from_arrays(arrays, names=names) if len(names) > 1 else pd.Index(arrays[0], name=names[0])

    def name(self, chosen: Array) -> str:
        """The first few of the distinct IDs that a mask marks, for a message."""
        values, place = self.parts[0]
        return first_few(values[place[chosen]].tolist() if len(self.parts) == 1 else self.among(chosen).texts)

    def among(self, chosen: Array) -> Identifiers:
        """Only the distinct IDs that a mask marks, and no rows."""
        parts = [(values[place[chosen]], np.arange(np.count_nonzero(chosen))) for values, place in self.parts]
        return Identifiers(self.columns, self.codes[:0], parts)

    def repeats(self) -> str | None:
        """The IDs that occur twice, and where, for a message."""
        if len(self) == len(self.codes):
            return None
        is_repeated = np.bincount(self.codes) > 1
        return f"({self.name(is_repeated)}) {self.columns[0].place(is_repeated[self.codes])}"

    @cached_property
    def _texts(self) -> list[list[str]]:
        return [tidy_all(values) for values, _ in self.parts]

    @cached_property
    def texts(self) -> pd.Index:
        return self._joined(self._texts)

    @cached_property
    def keys(self) -> pd.Index:
        """What two spellings of one ID share: 007, 7 and 7.0 are alike, as are 1e+05 and 100000, and a7 and A7."""
        keys = [_keys(texts) for texts in self._texts]
        return self.texts if keys == self._texts else self._joined(keys)

    def _joined(self, texts: list[list[str]]) -> pd.Index:
        first, *others = (np.array(own, object)[place] for own, (_, place) in zip(texts, self.parts, strict=True))
        for other in others:
            first = first + " | " + other
        return pd.Index(first, dtype=object)

    def twins(self) -> str:
        """The spellings of the first key that repeats."""
        return " and ".join(map(quoted, self.texts[self.keys == self.keys[self.keys.duplicated()][0]]))


def _characters(texts: Array) -> Array:
    return np.ascontiguousarray(texts).view(np.uint32).reshape(len(texts), -1)


def are_plain(texts: Array) -> bool:
    """Whether these are NumPy strings of visible ASCII that begin with a letter or a digit, and are surely IDs."""
    if texts.dtype.kind != "U" or not len(texts):
        return False
    characters = _characters(texts)
    if characters.max() > ord("z"):
        return False
    small = characters.astype(np.uint8)
    first = small[:, 0].copy()
    letter = first | 32
    is_start = ((first >= ord("0")) & (first <= ord("9"))) | ((letter >= ord("a")) & (letter <= ord("z")))
    # The 0 that pads a text wraps round to 255.
    small -= 1
    return bool(is_start.all() and small.min() >= ord(" ") and not np.isin(texts[letter == ord("n")], _NO_IDS).any())


def _joint_codes(first: Array, second: Array) -> Array | None:
    """Codes for the values of both arrays, one after the other; None if IDs could be spelt in two ways between them."""
    if first.dtype.kind == second.dtype.kind == "i":
        return pd.factorize(np.r_[first, second])[0]
    # Only a `PlainColumn` gives NumPy strings.
    if not first.dtype.kind == second.dtype.kind == "U":
        return None
    characters = _characters(both := np.concatenate([first, second])).astype(np.uint8)
    has_both_cases = (characters >= ord("a")).any() and ((characters >= ord("A")) & (characters <= ord("Z"))).any()
    is_padded = (characters[:, 0] == ord("0")).any() and np.ptp(np.count_nonzero(characters, axis=1)) > 0
    if has_both_cases or is_padded or ((characters == ord(".")) | (characters == ord("+"))).any():
        return None
    words = np.zeros((len(both), -(-characters.shape[1] // 8) * 8), np.uint8)
    words[:, : characters.shape[1]] = characters
    return code_bytes(words, len(first))[0]


def _coded(column: Column) -> tuple[Array, Array]:
    codes, distinct = factorize(column)
    if isinstance(column, PlainColumn):
        return codes, distinct
    values = np.asarray(distinct)
    blank = codes < 0
    if values.dtype.kind == "f":
        blank |= np.isin(codes, np.flatnonzero(~np.isfinite(values)))
    elif values.dtype.kind == "O" and "" in (texts := tidy_all(values)):
        blank |= np.isin(codes, np.flatnonzero(np.array(texts, object) == ""))
    if blank.any():
        raise ValueError(f"The ID is missing {column.place(blank)}. Every row needs the ID of its unit.")
    return codes, values


def _keys(texts: list[str]) -> list[str]:
    lines = fold_all(texts)
    if "e+" in lines:
        lines = _POWER.sub(lambda number: format(Decimal(number[0]), "f"), lines)
    if "." in lines:
        lines = _POINT_ZERO.sub(r"\1", lines)
    return _LEADING_ZEROS.sub("\n", "\n" + lines)[1:].split("\n") if texts else []


def check_spellings(identifiers: Identifiers, notes: Notes) -> None:
    """With no sample to say which IDs exist, two spellings may be one unit or two."""
    if identifiers.keys.has_duplicates:
        notes.warn(
            "id_spelling",
            f"Column {identifiers.columns[0].name!r} has IDs that differ only in how they are typed, such as "
            f"{identifiers.twins()}. They were kept as different units. If they are one, "
            + for_caller("give the sample's IDs as units=, or ")
            + "type them one way.",
        )


def sample_identifiers(columns: list[Column]) -> Identifiers:
    """The sample's IDs, each checked to occur once."""
    identifiers = Identifiers.of(columns)
    if repeats := identifiers.repeats():
        raise ValueError(
            f"The sample repeats an ID {repeats}. It needs one row for each unit, unless {option('calls')} names this "
            "same file. If IDs start again in each cluster or household, name all the columns that make one; if a "
            "spreadsheet has rounded long IDs, export them again as text."
        )
    return identifiers


def match_identifiers(other: Identifiers, sample: Identifiers, what: str, notes: Notes) -> Array:
    """The place in the sample of each distinct ID of another table, or -1. `what` is that table's name."""
    if len(other.columns) != len(sample.columns):
        raise ValueError(
            f"An ID takes {counted(len(sample.columns), 'column')} in the sample, and {len(other.columns)} in the "
            f"{what}."
        )
    place = _match_exactly(other, sample)
    place = _match_spellings(other, sample, what, notes) if place is None else place
    if (place < 0).all():
        raise ValueError(
            f"No ID of the {what} ({other.name(place < 0)}) is in the sample ({sample.name(np.ones(len(sample), bool))}"
            "). Check that both columns hold the same kind of ID."
        )
    if (place < 0).any():
        is_lacking = np.bincount(place[place >= 0], minlength=len(sample)) == 0
        _check_near_misses(other.among(place < 0).texts, sample.among(is_lacking).texts, what, notes)
    return place


def _match_exactly(other: Identifiers, sample: Identifiers) -> Array | None:
    if len(sample.parts) == 1 and _are_same(sample.parts[0][0], other.parts[0][0]):
        return np.arange(len(sample), dtype=narrow_type(len(sample)))
    codes = np.zeros(len(sample) + len(other), np.intp)
    for (ours, our_place), (theirs, their_place) in zip(sample.parts, other.parts, strict=True):
        if (joint := _joint_codes(ours, theirs)) is None:
            return None
        own = np.r_[joint[our_place], joint[len(ours) :][their_place]]
        codes = pd.factorize(codes * len(joint) + own)[0] if len(sample.parts) > 1 else own
    # The sample's IDs come first and are all different, so their codes are their places.
    return np.where(codes[len(sample) :] < len(sample), codes[len(sample) :], -1)


def _are_same(first: Array, second: Array) -> bool:
    is_alike = first.dtype == second.dtype and first.dtype.kind == "U" and len(first) == len(second)
    return is_alike and np.array_equal(_characters(first), _characters(second))


def _match_spellings(other: Identifiers, sample: Identifiers, what: str, notes: Notes) -> Array:
    keys = other.keys
    sample_keys = sample.keys
    texts = other.texts
    sample_texts = sample.texts
    if sample_keys.has_duplicates:
        # The sample tells such IDs apart, so the other table must too.
        doubtful = sample_keys.duplicated(keep=False)
        is_stray = keys.isin(sample_keys[doubtful]) & ~texts.isin(sample_texts)
        is_lacking = what == CALL_LOG and not sample_texts[doubtful].isin(texts).all()
        if sample_texts.has_duplicates or is_stray.any() or is_lacking:
            raise ValueError(
                f"The sample has IDs that differ only in how they are typed, such as {sample.twins()}, and the {what} "
                "does not tell them apart. If they are one unit, remove the repeat; if not, type each the same way in "
                "both tables."
            )
        keys = keys.where(~keys.isin(sample_keys[doubtful]), texts)
        sample_keys = sample_keys.where(~doubtful, sample_texts)
    place = sample_keys.get_indexer(keys)
    if (retyped := np.flatnonzero((place >= 0) & (texts != sample_texts[place]))).size:
        notes.append(
            f"The {what} types {counted(len(retyped), 'ID')} differently from the sample, such as "
            f"{texts[retyped[0]]!r} for {sample_texts[place[retyped[0]]]!r}. They were matched."
        )
    return place


def _in_digits(power: re.Match[str]) -> str:
    return format(Decimal(power[0].replace(",", ".")).normalize(), "f")


def _check_near_misses(strays: pd.Index, unmatched: pd.Index, what: str, notes: Notes) -> None:
    def bare(texts: pd.Index) -> dict[str, str]:
        lines = _ANY_POWER.sub(_in_digits, fold_all(own := texts.tolist()))
        return dict(zip(_PADDING.sub("", _SEPARATORS.sub("", lines)).split("\n"), own, strict=False))

    theirs = bare(strays)
    ours = bare(unmatched)
    if shared := sorted(theirs.keys() & ours.keys()):
        notes.warn(
            "id_spelling",
            f"The {what} has {counted(len(shared), 'ID')} outside the sample that differ only in zeros, punctuation "
            f"or notation from a unit that it lacks, such as {theirs[shared[0]]!r} and {ours[shared[0]]!r}. They were "
            "not matched. If they are the same unit, type them one way.",
        )
