"""From a path, a stream or an archive to bytes of a known format."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from types import ModuleType
from typing import IO, TypeAlias

from callbacktest._utils.messages import listed

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]

_SIGNATURES = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}ASCII SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
}
_ALIASES = {"tsv": "csv", "txt": "csv", "xlsm": "xlsx", "stata": "dta", "spss": "sav", "zsav": "sav"}
_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}


def open_source(source: Source, file_format: str | None) -> tuple[bytes | str, str]:
    """Return the uncompressed content and its format, which is "csv" for all delimited text."""
    data: bytes | str
    if source == "-":
        data, name = getattr(sys.stdin, "buffer", sys.stdin).read(), ""
    elif isinstance(source, str | os.PathLike):
        data, name = Path(source).expanduser().read_bytes(), os.fspath(source)
    elif hasattr(source, "read"):
        data, name = source.read(), ""
    else:
        raise TypeError(f"path must be a file's name or an open file, not {type(source).__name__}.")
    if isinstance(data, bytes):
        with reading("a compressed file or workbook"):
            data = _unpack(data)
    if not data or data.isspace():
        raise ValueError("The file is empty. Export it again.")
    if isinstance(data, str):
        return data, "csv"
    return data, _named_format(file_format) if file_format else _detect_format(data, name)


def require(library: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(library)
    except ImportError as error:
        package = library.partition(".")[0]
        raise ImportError(f"Reading {purpose} needs {package}. Install it with: pip install {package}") from error


@contextmanager
def reading(kind: str, hint: str = "") -> Iterator[None]:
    """Turn a library's failure into one message; damaged input raises nearly any type of exception."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"The file cannot be read as {kind} ({str(error).strip() or type(error).__name__}). If it is "
            f'damaged or has a password, save it again; if it has another format, give file_format="csv" '
            f"(--format csv) or the like.{hint}"
        ) from error


def _unpack(data: bytes) -> bytes:
    for signature, module in _COMPRESSIONS.items():
        if re.match(signature, data):
            return _unpack(module.decompress(data))
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        raise ValueError("Zstandard is not supported: decompress it first")
    if data[257:262] == b"ustar" and b"\0" in data[:257]:
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            member = tar.getmember(_only_file([entry.name for entry in tar if entry.isfile()]))
            return _unpack(data[member.offset_data : member.offset_data + member.size])
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
            if "mimetype" in names or "xl/workbook.bin" in names:
                raise ValueError("OpenDocument and .xlsb workbooks are not supported: use .xlsx or .csv")
            if "[Content_Types].xml" not in names:
                return _unpack(archive.read(_only_file(names)))
    return data


def _only_file(names: list[str]) -> str:
    # macOS adds hidden companions to the archives it makes.
    names = [name for name in names if not PurePath(name).name.startswith(".")]
    if len(names) != 1:
        raise ValueError(f"it holds {len(names)} files, {listed(names)}: extract the one to analyse")
    return names[0]


def _named_format(name: str) -> str:
    key = name.lower().lstrip(".")
    known = ["csv", *_SIGNATURES, *_ALIASES]
    if key not in known:
        raise ValueError(f"file_format (--format) must be one of {', '.join(sorted(known))}; got {name!r}.")
    return _ALIASES.get(key, key)


def _detect_format(data: bytes, name: str) -> str:
    for file_format, signature in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return file_format
    suffix = PurePath(name).suffix.lower().lstrip(".")
    suffix = _ALIASES.get(suffix, suffix)
    # Many systems export delimited text under the name .xls.
    return suffix if suffix in _SIGNATURES and suffix != "xls" else "csv"
