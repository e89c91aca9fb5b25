"""From bytes to text, a block of whole lines at a time."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain

from callbacktest._data.spelling import quote
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.source import Content
from callbacktest._utils.messages import Notes, option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|^[^\x00-\x7f]{2}$|\ufffd")
_UNDECODED = re.compile("[\udc80-\udcff]")


def give_encoding() -> str:
    return f"give the encoding, such as {option('encoding', 'cp1251')}, or save it as UTF-8"


class Text:
    """A file's text, which can be gone through many times."""

    def __init__(self, content: Content, encoding: str | None) -> None:
        self.content = content
        self.encoding = _marked_encoding(content.head, encoding)
        #: Whether some text so far was not UTF-8, and had its code page guessed.
        self.is_guessed = False

    def blocks(self) -> Iterator[str]:
        try:
            decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")(
                "strict" if self.encoding else "surrogateescape"
            )
        except LookupError:
            raise ValueError(f"There is no encoding {self.encoding!r}: {give_encoding()}.") from None
        rest = ""
        n_lines = 0
        for at, chunk in enumerate(chain(self.content.chunks(), [b""])):
            try:
                text = rest + decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                line = n_lines + error.object.count(b"\n", 0, error.start) + 1
                raise ValueError(f"Line {line} of the file is not valid {self.encoding}: {give_encoding()}.") from None
            if not text.isascii() and _UNDECODED.search(text):
                # Byte by byte, since a UTF-8 file edited on Windows holds both kinds of text.
                text = text.translate(_WESTERN)
                self.is_guessed = True
            text = text if at else text.lstrip("\ufeff")
            text = text.replace("\0", "") if "\0" in text else text
            end = text.rfind("\n") + 1 or text.rfind("\r", 0, -1) + 1 if chunk else len(text)
            block = text[:end] if chunk else text.rstrip("\x1a")
            rest = text[end:]
            n_lines += block.count("\n") if self.encoding else 0
            if block:
                yield block

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(io.StringIO(block, newline="") for block in self.blocks())


def _marked_encoding(head: bytes, encoding: str | None) -> str | None:
    """What the file's first bytes show, or else what the user said; None for UTF-8 with a fallback."""
    if head.startswith(codecs.BOM_UTF8):
        encoding = None
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), encoding)
    if encoding is None:
        for name, high_bytes in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[:200:2])):
            if high_bytes.count(0) > len(high_bytes) / 2 and head[:200].count(0) < 120:
                encoding = name
    return encoding


def check_guess(columns: Sequence[FileColumn], notes: Notes) -> None:
    """The code page matters only where the columns in use hold more than ASCII."""
    columns = [column for column in columns if column.values.dtype == object]
    for column in columns:
        garbled = [bool(_NOT_WESTERN.search(value.strip())) for value in column.values]
        if any(garbled):
            raise ValueError(
                f"The file is not UTF-8, and column {column.name!r} makes no sense as Western European "
                f"text ({column.cite(garbled)}): {give_encoding()}."
            )
    sample = next((value for column in columns for value in column.values if not value.isascii()), None)
    if sample:
        notes.warn(
            "encoding",
            f"The file is not UTF-8 and was read as Western European text (cp1252). If {quote(sample)} "
            f"looks wrong, {give_encoding()}.",
        )
