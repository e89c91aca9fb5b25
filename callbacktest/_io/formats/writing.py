"""Write a file in one step or not at all, and a table in the format that its name ends in."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import pandas as pd

from callbacktest._data.spelling import NUMBER
from callbacktest._io.formats.source import require
from callbacktest._utils.messages import Notes, counted, listed

_LIBRARIES = {".csv": None, ".tsv": None, ".parquet": "pyarrow", ".dta": None, ".sav": "pyreadstat"}
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
# Words that Stata or SPSS keep for themselves, among those that may name an ID.
_RESERVED = {
    "all",
    "and",
    "by",
    "byte",
    "double",
    "eq",
    "float",
    "ge",
    "gt",
    "if",
    "in",
    "int",
    "le",
    "long",
    "lt",
    "ne",
    "not",
    "or",
    "to",
    "using",
    "with",
}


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


def write_table(table: pd.DataFrame, texts: list[str], path: Path, ending: str, notes: Notes) -> None:
    """The columns named in `texts` hold what users wrote, under names that they chose."""
    if ending in (".csv", ".tsv"):
        _as_text(table, texts, notes).to_csv(
            path, sep="," if ending == ".csv" else "\t", index=False, lineterminator="\n"
        )
    elif ending == ".parquet":
        table.to_parquet(path, index=False)
    elif ending == ".dta":
        _for_statistics(table, texts, notes).to_stata(path, write_index=False, version=118)
    else:
        require("pyreadstat", "SPSS files", "Writing").write_sav(_for_statistics(table, texts, notes), str(path))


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


def _for_statistics(table: pd.DataFrame, texts: list[str], notes: Notes) -> pd.DataFrame:
    """Stata and SPSS restrict names, and hold no whole number beyond 2**53."""
    is_long = {name: table[name].dtype.kind in "iu" and table[name].abs().max() > 2**53 for name in texts}
    table = table.astype({name: str if is_long[name] else float for name in texts if table[name].dtype.kind in "iu"})
    for name in texts:
        plain = re.sub(r"\W", "_", name)[:28]
        plain = plain if plain[:1].isalpha() and plain.lower() not in _RESERVED else f"id_{plain}"
        while plain.lower() in (each.lower() for each in table if each != name):
            plain += "_"
        if plain != name:
            notes.append(f"Column {name!r} was written as {plain!r}, since the format does not allow its name.")
            table = table.rename(columns={name: plain})
    return table
