"""From a path, a stream or an archive to bytes of a known format."""

from __future__ import annotations

import bz2
import codecs
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from types import ModuleType
from typing import IO, Any

from callbacktest._io.options import Source
from callbacktest._utils.messages import listed, option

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
# A chunk stays in the processor's cache.
_CHUNK_BYTES = 400_000
# A file's size is judged from this much of it, packed or else unpacked. Decompressors read up to 128 KB ahead.
_PROBED_BYTES = 2_000_000
_MAX_UNPACKED_BYTES = 400_000_000
_PACKED = "a compressed file or workbook"
_ALIASES = {"tsv": "csv", "txt": "csv", "xlsm": "xlsx", "stata": "dta", "spss": "sav", "zsav": "sav"}
_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}


@dataclass(frozen=True)
class Content:
    """Bytes that can be read again and again, through any layers of compression, without holding them all."""

    open_raw: Callable[[], IO[bytes]]
    layers: tuple[Callable[[IO[bytes]], Any], ...]
    #: The first bytes, and the size of the whole as far as their compression tells.
    head: bytes
    size: int

    @staticmethod
    def of(open_raw: Callable[[], IO[bytes]], layers: tuple[Callable[[IO[bytes]], Any], ...] = ()) -> Content:
        with Content(open_raw, layers, b"", 0).open() as (raw, stream):
            head = stream.read(_CHUNK_BYTES)
            size = len(head)
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                if (used := raw.tell()) >= _PROBED_BYTES or size >= _MAX_UNPACKED_BYTES:
                    size = size * raw.seek(0, io.SEEK_END) // used
                    break
        return Content(open_raw, layers, head, size)

    @property
    def n_lines(self) -> int:
        """An estimate, for text."""
        return self.head.count(b"\n") * self.size // len(self.head)

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The file itself, and its unpacked bytes."""
        with self.open_raw() as raw:
            stream = raw
            for layer in self.layers:
                stream = layer(stream)
            yield raw, stream

    def chunks(self) -> Iterator[bytes]:
        if len(self.head) < _CHUNK_BYTES:
            yield self.head
            return
        with reading(_PACKED), self.open() as (_, stream):
            yield from iter(partial(stream.read, _CHUNK_BYTES), b"")

    def read(self) -> bytes:
        return b"".join(self.chunks())


def open_source(source: Source, file_format: str | None) -> tuple[Content, str]:
    """The uncompressed content and its format, which is "csv" for all delimited text."""
    name = ""
    open_raw: Callable[[], IO[bytes]]
    if isinstance(source, str | os.PathLike) and source != "-":
        path = Path(source).expanduser()
        name = os.fspath(source)
        if path.is_file() and not os.access(path, os.R_OK):
            raise PermissionError(f"The file {name!r} may not be read.")
        # A pipe can be read only once.
        open_raw = (lambda: path.open("rb")) if path.is_file() else partial(io.BytesIO, path.read_bytes())
    elif source == "-" or hasattr(source, "read"):
        stream: Any = getattr(sys.stdin, "buffer", sys.stdin) if source == "-" else source
        if isinstance(data := stream.read(), str):
            # The byte-order mark says that this text is already decoded.
            data = data and codecs.BOM_UTF8 + data.encode(errors="replace")
            file_format = "csv"
        open_raw = partial(io.BytesIO, data)
    else:
        raise TypeError(f"path must be a file's name or an open file, not {type(source).__name__}.")
    with reading(_PACKED):
        content = _unpack(Content.of(open_raw))
    if not content.head.removeprefix(codecs.BOM_UTF8).strip():
        raise ValueError("The file is empty. Export it again.")
    return content, _named_format(file_format) if file_format else _detect_format(content.head, name)


def require(library: str, purpose: str, action: str = "Reading") -> ModuleType:
    try:
        return importlib.import_module(library)
    except ImportError as error:
        package = library.partition(".")[0]
        raise ImportError(f"{action} {purpose} needs {package}. Install it with: pip install {package}") from error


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
            f"damaged or has a password, save it again; if it has another format, give "
            f"{option('file_format', 'csv')} or the like.{hint}"
        ) from error


def _unpack(content: Content) -> Content:
    layer: Callable[[IO[bytes]], Any] | None = next(
        (module.open for signature, module in _COMPRESSIONS.items() if re.match(signature, content.head)), None
    )
    if content.head.startswith(b"\x28\xb5\x2f\xfd"):
        raise ValueError("Zstandard is not supported: decompress it first")
    if content.head[257:262] == b"ustar" and b"\0" in content.head[:257]:
        with content.open() as (_, stream), tarfile.open(fileobj=stream, mode="r:") as tar:
            layer = partial(_tar_member, _only_file([entry.name for entry in tar if entry.isfile()]))
    if content.head.startswith(b"PK\x03\x04"):
        with content.open() as (_, stream), zipfile.ZipFile(stream) as archive:
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if "mimetype" in names or "xl/workbook.bin" in names:
            raise ValueError("OpenDocument and .xlsb workbooks are not supported: use .xlsx or .csv")
        if "[Content_Types].xml" not in names:
            layer = partial(_zip_member, _only_file(names))
    return content if layer is None else _unpack(Content.of(content.open_raw, (*content.layers, layer)))


def _tar_member(name: str, stream: IO[bytes]) -> Any:
    return tarfile.TarFile(fileobj=stream).extractfile(name)


def _zip_member(name: str, stream: IO[bytes]) -> Any:
    return zipfile.ZipFile(stream).open(name)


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
        raise ValueError(f"{option('file_format')} must be one of {', '.join(sorted(known))}; got {name!r}.")
    return _ALIASES.get(key, key)


def _detect_format(data: bytes, name: str) -> str:
    for file_format, signature in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return file_format
    suffix = PurePath(name).suffix.lower().lstrip(".")
    suffix = _ALIASES.get(suffix, suffix)
    # Many systems export delimited text under the name .xls.
    return suffix if suffix in _SIGNATURES and suffix != "xls" else "csv"
