"""Write a file in one step or not at all, and a table in the format that its name ends in."""

from __future__ import annotations

import csv
import os
import re
import shutil
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import pandas as pd
from pandas.io.stata import StataWriterUTF8

from callbacktest._data.spelling import NUMBER
from callbacktest._io.formats.column import Storage
from callbacktest._io.formats.source import require
from callbacktest._utils.messages import Notes, counted, listed

_LIBRARIES = {".csv": None, ".tsv": None, ".parquet": "pyarrow", ".dta": None, ".sav": "pyreadstat"}
_CELLS_AT_ONCE = 200_000
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
# Words that each program keeps for itself. Stata tells capitals apart, and SPSS does not.
_RESERVED = {
    ".dta": re.compile(
        r"_(all|b|coef|cons|n|N|pi|pred|r_\w+|rc|se|skip)|byte|double|float|if|in|int|long|str(\d+|L)|using|with"
    ),
    ".sav": re.compile("all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with", re.IGNORECASE),
}
# For names: the signs that may follow the first letter, and the longest, in Stata's characters and SPSS's bytes.
_SIGNS, _LONGEST_NAME = {".dta": "_", ".sav": "_.$#@"}, {".dta": 32, ".sav": 64}
# For texts, in bytes. Stata cannot merge on a longer one.
_LONGEST_TEXT = {".dta": 2045, ".sav": 32767}
# The whole numbers that Stata's types hold, below its missing values.
_STATA_RANGES = {"int8": (-127, 100), "int16": (-32767, 32740), "int32": (-2147483647, 2147483620)}


class _StataWriter(StataWriterUTF8):
    """pandas would also rename the words of Stata's matrix language, such as ``case``, which a variable may be
    called."""

    RESERVED_WORDS = property(lambda self: frozenset(), lambda self, words: None)


def check_destination(path: str | os.PathLike[str], what: str, example: str) -> Path:
    """Find out before the long work whether the file can be saved."""
    destination = Path(path).expanduser().resolve()
    if not destination.parent.is_dir():
        raise FileNotFoundError(f"Cannot write the {what}: there is no folder {str(destination.parent)!r}.")
    if destination.exists() and not destination.is_file():
        raise OSError(f"Cannot write the {what}: {str(path)!r} is not a file. Give a name such as {example}.")
    try:
        with _draft(destination) as draft:
            draft.touch()
    except OSError as error:
        raise OSError(f"Cannot write the {what} in {str(destination.parent)!r}: {error.strerror}.") from error
    return destination


def is_among(destination: Path, sources: Iterable[str | None]) -> bool:
    """Whether writing there would replace one of these files, or change one of these folders."""
    paths = [path for name in sources if name is not None and (path := Path(name).expanduser().resolve()).exists()]
    return any(path in destination.parents or (destination.exists() and destination.samefile(path)) for path in paths)


@contextmanager
def _draft(destination: Path) -> Iterator[Path]:
    draft = destination.with_name(f".{uuid4().hex}{destination.suffix}")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing(destination: Path) -> Iterator[Path]:
    """A path to write to. It takes the destination's place once the writing has succeeded."""
    with _draft(destination) as draft:
        yield draft
        if destination.exists():
            shutil.copymode(destination, draft)
        draft.replace(destination)


def table_format(path: str) -> str:
    """The name's ending, once it is known that such a file can be written."""
    if (ending := Path(path).suffix.lower()) not in _LIBRARIES:
        raise ValueError(f"Cannot tell which format {path!r} should have. End its name in one of {listed(_LIBRARIES)}.")
    if library := _LIBRARIES[ending]:
        require(library, f"{ending} files", "Writing")
    return ending


def write_table(table: pd.DataFrame, ids: Mapping[str, Storage | None], path: Path, ending: str, notes: Notes) -> None:
    """The columns named in `ids` hold what users wrote, under names that they chose; and are stored as they were."""
    if ending in (".csv", ".tsv"):
        _write_text(_as_text(table, list(ids), notes), path, "," if ending == ".csv" else "\t")
        return
    table = table.copy(deep=False)
    own = {name: each for name, each in ids.items() if each and each.file_format == ending[1:]}
    for name, storage in ids.items():
        table[name] = _stored(table[name], storage, ending)
    if ending == ".parquet":
        table.to_parquet(path, index=False)
        return
    names = _allowed_names(table, list(ids), ending, notes)
    table = table.rename(columns=names)
    if ending == ".dta":
        _StataWriter(path, table, write_index=False, version=118).write_file()
    else:
        formats = {names[name]: each.display for name, each in own.items() if re.fullmatch(r"[FN][\d.]+", each.display)}
        pyreadstat = require("pyreadstat", "SPSS files", "Writing")
        try:
            pyreadstat.write_sav(table, str(path), variable_format=formats)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise OSError(f"Cannot write the SPSS file: {error}.") from error


def _write_text(table: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Python spells a float faster than pandas does, and alike. The weights, which come last, need no quoting."""
    n_texts = 1 + np.flatnonzero(table.dtypes != np.float64)[-1]
    step = 1 + _CELLS_AT_ONCE // table.shape[1]
    # The writer quotes a cell that holds any character of its line ending, so that has both.
    as_line = csv.writer(SimpleNamespace(write=str), delimiter=delimiter, lineterminator="\r\n").writerow
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(as_line(table.columns)[:-2] + "\n")
        for rows in (table.iloc[start : start + step] for start in range(0, len(table), step)):
            texts = rows.iloc[:, :n_texts].to_numpy(dtype=object)
            weights = rows.iloc[:, n_texts:].to_numpy()
            for own, numbers in zip(texts.tolist(), weights.tolist(), strict=True):
                file.write(delimiter.join([as_line(own)[:-2], *map(repr, numbers)]) + "\n")


def _stored(cells: pd.Series, storage: Storage | None, ending: str) -> pd.Series:
    """Stata and SPSS hold no whole number beyond 2**53, and SPSS merges only on texts of one width."""
    is_own = storage is not None and storage.file_format == ending[1:]
    if cells.dtype.kind in "iuf":
        if storage and storage.dtype and (is_own or storage.dtype in _STATA_RANGES) and ending != ".sav":
            low, high = _STATA_RANGES.get(storage.dtype, (-np.inf, np.inf))
            if ending == ".parquet" or cells.between(low, high).all():
                return cells.astype(storage.dtype)
        if ending == ".parquet":
            return cells
        return cells.astype(str if cells.dtype.kind in "iu" and cells.abs().max() > 2**53 else float)
    if ending == ".parquet":
        return cells
    sizes = cells.str.encode("utf-8").str.len()
    if sizes.max() > _LONGEST_TEXT[ending]:
        raise ValueError(
            f"Column {cells.name!r} has an ID of {sizes.max():,} bytes, and {ending} files can be merged on at most "
            f"{_LONGEST_TEXT[ending]:,}. Write a .csv or .parquet file."
        )
    if storage and is_own and sizes.max() < storage.width <= _LONGEST_TEXT[ending]:
        # Each writer takes the width from the longest text, and fills the rest with what this one is filled with.
        cells = cells.astype(object)
        cells.iloc[0] += ("\0" if ending == ".dta" else " ") * (storage.width - sizes.iloc[0])
    return cells


def _allowed_names(table: pd.DataFrame, ids: list[str], ending: str, notes: Notes) -> dict[str, str]:
    def size(name: str) -> int:
        return len(name.encode() if ending == ".sav" else name)

    def is_letter(sign: str) -> bool:
        # Stata has no use for the few letters among Latin-1's signs.
        return unicodedata.category(sign)[0] in "LM" and (ending == ".sav" or not 127 < ord(sign) < 192)

    found: dict[str, str] = {}
    for name in ids:
        plain = "".join(each if is_letter(each) or each in "0123456789" + _SIGNS[ending] else "_" for each in name)
        is_start = plain[:1].isalpha() or (ending == ".dta" and name[:1] == "_")
        plain = (plain if is_start and not _RESERVED[ending].fullmatch(plain) else f"id_{plain}").rstrip(".")
        taken = {found.get(each, each).lower() for each in table if each != name}
        ending_number = ""
        while size(plain + ending_number) > _LONGEST_NAME[ending] or (plain + ending_number).lower() in taken:
            if size(plain + ending_number) > _LONGEST_NAME[ending]:
                plain = plain[:-1].rstrip(".")
            else:
                ending_number = str(int(ending_number or 1) + 1)
        found[name] = plain + ending_number
        if found[name] != name:
            notes.append(f"Column {name!r} was written as {found[name]!r}, since the format does not allow its name.")
    return found


def _as_text(table: pd.DataFrame, texts: list[str], notes: Notes) -> pd.DataFrame:
    """A spreadsheet runs a cell that begins as a formula does, unless an apostrophe comes first."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not NUMBER.fullmatch(cell) else cell

    changed = {name: table[name].map(guarded) for name in texts if table[name].dtype.kind == "O"}
    if n_cells := sum((own != table[name]).sum() for name, own in changed.items()):
        notes.warn(
            "formula_id",
            f"A spreadsheet would run {counted(n_cells, 'ID')} as formulas, so each was written after an apostrophe. "
            "Remove that before you join the file, or write another format, which keeps them as they are.",
        )
    table = table.copy(deep=False)
    for name, own in changed.items():
        table[name] = own
    return table.rename(columns={name: guarded(name) for name in texts})
