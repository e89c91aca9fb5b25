"""Stata, SPSS and SAS files."""

from __future__ import annotations

import codecs
import re
import struct
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from callbacktest._data.spelling import fold, locate_all, quote
from callbacktest._io.formats.column import FileColumn, Storage, Wanted, expanded
from callbacktest._io.formats.source import reading, require
from callbacktest._utils.messages import Notes, first_few, option

_READERS = {
    "dta": ("Stata", "read_dta"),
    "sav": ("SPSS", "read_sav"),
    "por": ("SPSS", "read_por"),
    "sas7bdat": ("SAS", "read_sas7bdat"),
    "xpt": ("SAS", "read_xport"),
}


def read_statistical(
    data: bytes, file_format: str, wanted: Wanted, encoding: str | None, notes: Notes
) -> dict[str, FileColumn]:
    """pyreadstat gives NaN for all that the file declares missing: Stata's .a to .z, SPSS's ranges."""
    program, function = _READERS[file_format]
    read = getattr(require("pyreadstat", f"{program} files"), function)
    options = {"encoding": _system_name(encoding)} if encoding and file_format != "por" else {}
    hint = f" If its text is in an old code page, give {option('encoding', 'cp1252')} or the like."
    if file_format == "xpt":
        _check_transport(data)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey")
        path.write_bytes(data)
        if options and _is_sound_utf8(read, path, file_format, data):
            options = {}
        with reading(f"{program} data", hint):
            try:
                meta = read(str(path), metadataonly=True, **options)[1]
                is_mixed = False
            except Exception as error:
                if (
                    options
                    or file_format == "por"
                    or not (isinstance(error, UnicodeError) or "byte sequence" in str(error))
                ):
                    raise
                # Some text is not in the encoding that the file states. Latin-1 lets every byte through.
                options = {"encoding": "latin1"}
                is_mixed = True
                meta = read(str(path), metadataonly=True, **options)[1]
        header = [_as_utf8(name) for name in meta.column_names] if is_mixed else meta.column_names
        names = wanted.among(header)
        codes = expanded(wanted.codes, header)
        chosen = [meta.column_names[at] for at in locate_all(names, header)]
        with reading(f"{program} data", hint):
            frame, used = read(str(path), usecols=list(set(chosen)), **options)
            columns = {
                name: replace(
                    FileColumn.from_series(own, frame[own], used.variable_value_labels.get(own)),
                    storage=_storage(file_format, used, own),
                )
                for name, own in zip(names, chosen, strict=True)
            }
            coded = {
                name: column.name for name, column in columns.items() if name in codes and frame[column.name].hasnans
            }
            if coded and file_format in ("sav", "dta"):
                whole, used = read(str(path), usecols=list(set(coded.values())), user_missing=True, **options)
                columns |= {
                    name: _with_user_missing(frame[own], whole[own], used.variable_value_labels.get(own, {}))
                    for name, own in coded.items()
                }
    if file_format == "sav" and (weight := _weight_by(data, meta)) not in (None, *chosen):
        notes.warn(
            "unapplied_weight",
            f"SPSS has this file weighted by column {weight!r}, which was not applied. If it counts identical units, "
            f"give it as {option('count')}; if it is a base weight, as {option('weights')}.",
        )
    return {name: _repaired(column, notes) for name, column in columns.items()} if is_mixed else columns


def _storage(file_format: str, meta: Any, name: str) -> Storage:
    kind = meta.readstat_variable_types.get(name)
    display = meta.original_variable_types.get(name) or ""
    if kind != "string":
        return Storage(file_format, {"float": "float32", "double": "float64"}.get(kind, kind), 0, display)
    # The reader's library counts a byte more for Stata's texts, and rounds SPSS's up.
    width = meta.variable_storage_width.get(name, 0) - (file_format == "dta")
    return Storage(file_format, None, int(display[1:]) if re.fullmatch(r"A\d+", display) else width, display)


def _system_name(encoding: str) -> str:
    """The reader's library does not know all of Python's names, such as latin-1."""
    with suppress(LookupError):
        name = codecs.lookup(encoding).name
        return (
            name.replace("iso8859", "iso-8859")
            .replace("euc_", "euc-")
            .replace("mac-roman", "macintosh")
            .removesuffix("-sig")
        )
    return encoding


def _is_sound_utf8(read: Any, path: Path, file_format: str, data: bytes) -> bool:
    """Whether the file says that it is UTF-8, and is. An encoding that was given is then meant for another file."""
    with suppress(Exception):
        stated = read(str(path), row_limit=10_000)[1].file_encoding
        return stated == "UTF-8" or (file_format == "dta" and bool(re.match(rb".{0,40}<release>1(1[89]|2)", data)))
    return False


def _with_user_missing(plain: Any, whole: Any, labels: dict[Any, str]) -> FileColumn:
    """From a column as read with and without the values that the file declares missing. Stata's are .a to .z."""

    def spelled(cell: Any) -> Any:
        return f".{cell}" if isinstance(cell, str) and re.fullmatch("[a-z]", cell) else cell

    column = FileColumn.from_series(plain.name, whole, {spelled(code): label for code, label in labels.items()})
    values = np.array([*map(spelled, column.values)], object)
    return replace(column, values=values, user_missing=[*map(spelled, whole[plain.isna()].dropna().unique().tolist())])


def _check_transport(data: bytes) -> None:
    # This format does not state its number of rows, but always fills its last 80-byte record.
    if len(data) % 80:
        raise ValueError("The file cannot be read as SAS data: it is cut short. Copy or export it again.")
    members = [match.start() for match in re.finditer(rb"HEADER RECORD\*{7}MEMB", data) if match.start() % 80 == 0]
    if len(members) > 1:
        titles = [data[start + 168 : start + 176].decode("latin1").strip() for start in members]
        raise ValueError(
            f"The file holds {len(members)} data sets ({first_few(titles)}). Export the one to analyse to a file of "
            "its own."
        )


def _weight_by(data: bytes, meta: Any) -> str | None:
    """The variable of SPSS's WEIGHT BY. The header gives its place among the 8-byte cells of a case."""
    order = "<" if struct.unpack_from("<i", data, 64)[0] in (2, 3) else ">"
    (index,) = struct.unpack_from(f"{order}i", data, 76)
    offset = 176
    if index <= 0:
        return None
    # Each cell has a record of 32 bytes, then its label and missing values.
    for _ in range(index):
        _, _, has_label, n_missing = struct.unpack_from(f"{order}4i", data, offset)
        short_name = data[offset + 24 : offset + 32].decode("latin1").strip()
        offset = offset + 32
        if has_label:
            offset += 4 + -(-struct.unpack_from(f"{order}i", data, offset)[0] // 4) * 4
        offset += 8 * abs(n_missing)
    long_name = re.search(
        rf"(?:\t|\x00){re.escape(short_name)}=([^\t\x00-\x1f]+)".encode("latin1"), data[offset : offset + 5_000_000]
    )
    wanted = fold(long_name[1].decode(errors="replace") if long_name else short_name)
    return next((name for name in meta.column_names if fold(name) == wanted), short_name)


def _as_utf8(cell: Any) -> Any:
    """Text that was read as Latin-1, read again as UTF-8 if it is that."""
    with suppress(AttributeError, UnicodeError):
        return cell.encode("latin1").decode()
    return cell


def _repaired(column: FileColumn, notes: Notes) -> FileColumn:
    texts = [cell for cell in (*column.values, *column.labels.values()) if isinstance(cell, str)]
    if doubtful := next((text for text in texts if not text.isascii() and _as_utf8(text) == text), None):
        notes.warn(
            "encoding",
            f"Some text in column {column.name!r} is not UTF-8, and was read as Latin-1. If {quote(doubtful)} looks "
            f"wrong, give its {option('encoding')}.",
        )
    values = np.array([*map(_as_utf8, column.values)], object) if column.values.dtype == object else column.values
    return replace(
        column,
        name=_as_utf8(column.name),
        values=values,
        labels={code: _as_utf8(label) for code, label in column.labels.items()},
    )
