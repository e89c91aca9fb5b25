"""Arguments from a file, named as ``@survey.args``."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection, Sequence
from pathlib import Path

# Unlike in a shell, a backslash is itself, for the sake of paths on Windows; and so is a # inside a word.
_WORD = re.compile(r"""\s*(?:#.*|((?:"[^"]*"|'[^']*'|[^\s"'])+)(?=\s|$))""")
_QUOTED = re.compile(r""""([^"]*)"|'([^']*)'""")
_DEEPEST = 10


def with_files_read(words: Sequence[str], value_flags: Collection[str], read: list[str], depth: int = 0) -> list[str]:
    """A flag's value stays as it is, and so does a file whose name really begins with @. `read` gains the files."""
    found: list[str] = []
    for word in words:
        if not word.startswith("@") or (found and found[-1] in value_flags) or Path(word).exists():
            found.append(word)
            continue
        if depth == _DEEPEST:
            raise ValueError(f"the file of arguments {word[1:]!r} names itself")
        read.append(word[1:])
        found += with_files_read(_words_in(word[1:]), value_flags, read, depth + 1)
    return found


def _words_in(name: str) -> list[str]:
    try:
        data = Path(name).expanduser().read_bytes()
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except OSError as error:
        raise ValueError(f"cannot read the file of arguments {name!r}: {error.strerror}") from None
    except UnicodeError:
        raise ValueError(f"the file of arguments {name!r} is not UTF-8: save it so") from None
    words = []
    for number, line in enumerate(map(str.rstrip, text.splitlines()), 1):
        end = 0
        while end < len(line):
            if (match := _WORD.match(line, end)) is None:
                raise ValueError(f"a quotation mark is not closed in line {number} of {name!r}")
            end = match.end()
            # A command that was pasted in may end its lines with a backslash.
            if match[1] and not (match[1] == "\\" and end == len(line)):
                words.append(_QUOTED.sub(lambda quoted: quoted[1] or quoted[2] or "", match[1]))
    return words
