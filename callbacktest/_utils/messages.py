"""Wording shared by errors and warnings, and the one place that warnings are raised."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from callbacktest.exceptions import DataWarning

# The modules that may stand between a caller and a warning.
_ON_THE_WAY = ("callbacktest.", "functools", "contextlib", "sklearn.", "joblib.")
#: From the name of an option, and a value or None, to their spelling.
Speller = Callable[[str, Any], str]
_speller: ContextVar[Speller | None] = ContextVar("speller", default=None)
# `warnings.catch_warnings` is not safe across threads, and joblib may run candidates in threads.
_held: ContextVar[list[Finding] | None] = ContextVar("held", default=None)


@dataclass(frozen=True)
class Finding:
    """Something that the analyst should know: a row of ``diagnostics()``. The manual has an entry for each code."""

    code: str
    message: str
    #: Its class when it is raised as a warning.
    category: type[Warning] = DataWarning
    level: Literal["caution", "note"] = "caution"
    #: The one outcome and the one group that it is about, if it is about only one.
    outcome: str | None = field(default=None, compare=False)
    group: Any = field(default=None, compare=False)

    def after(self, words: str, **about: Any) -> Finding:
        """This finding, led by words that say which of several analyses it is about."""
        return replace(self, message=words + self.message, **about)

    def warn(self) -> None:
        """Raise it as a warning at the caller's line, or hold it inside `held_warnings`."""
        if (held := _held.get()) is not None:
            held.append(self)
            return
        level = 1
        frame = inspect.currentframe()
        while frame is not None and frame.f_globals.get("__name__", "").startswith(_ON_THE_WAY):
            level = level + 1
            frame = frame.f_back
        warning = self.category(self.message)
        vars(warning).update(code=self.code, finding=self)
        warnings.warn(warning, stacklevel=level)


def warn(code: str, message: str, category: type[Warning] = DataWarning, **about: Any) -> None:
    """For what is found in passing, while data are read or resamples fitted."""
    Finding(code, message, category, **about).warn()


def note(code: str, message: str) -> None:
    """For what was decided in passing, while data were checked. Only `held_warnings` sees it."""
    if (held := _held.get()) is not None:
        held.append(Finding(code, message, level="note"))


def warn_of(findings: Iterable[Finding]) -> None:
    """Notes are never warnings."""
    for finding in findings:
        if finding.level == "caution":
            finding.warn()


@contextmanager
def held_warnings() -> Iterator[list[Finding]]:
    """Collect this package's warnings in a list, for a caller that reports them its own way."""
    held: list[Finding] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def quoted(label: Any) -> str:
    """A label as a message shows it: text in quotes, numbers bare."""
    return repr(str(label)) if isinstance(label, str) else str(label)


def listed(items: Iterable[Any], limit: int = 5, spell: Callable[[Any], str] = str) -> str:
    """The first few items, and how many more there are."""
    every = list(items)
    shown = ", ".join(map(spell, every[:limit]))
    return shown if len(every) <= limit else f"{shown} and {len(every) - limit:,} more"


def clipped(text: str, width: int) -> str:
    """A name cut in the middle, since names often differ only at their ends."""
    return text if len(text) <= width else f"{text[: width // 2]}…{text[len(text) - (width - 1) // 2 :]}"


def first_few(labels: Iterable[Any]) -> str:
    """The first few labels, each quoted."""
    return listed(labels, spell=quoted)


def in_rows(labels: Sequence[Any] | Any) -> str:
    """For example "in row 3" or "in rows 3, 8, 9"."""
    return f"in row{'s' * (len(labels) != 1)} {first_few(labels)}"


class Notes(list[str]):
    """Sentences on what a reader of data decided or left out."""

    def warn(self, code: str, sentence: str, only_if: object = True) -> None:
        """Record a decision that could be wrong, and raise it as a warning too."""
        self.append(sentence)
        if only_if:
            warn(code, sentence)


def counted(number: Any, noun: str) -> str:
    """For example "1 call" or "2,500 calls"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def warnings_are_held() -> bool:
    return _held.get() is not None


@contextmanager
def spelling_options(speller: Speller | None) -> Iterator[None]:
    """Have messages spell their options another way, as the command line does with its flags."""
    token = _speller.set(speller)
    try:
        yield
    finally:
        _speller.reset(token)


def current_speller() -> Speller | None:
    return _speller.get()


def option(name: str, value: Any = None, *, python: str | None = None) -> str:
    """The option that a message is about, perhaps with a value, as its reader would type it.

    `python` is for an option of the command that Python spells another way, such as by a method.
    """
    if (speller := _speller.get()) is not None:
        return speller(name, value)
    return python or (name if value is None else f"{name}={value!r}")


def for_caller(python: str, command: str = "") -> str:
    """Words that help only in Python, or only on the command line."""
    return python if _speller.get() is None else command
