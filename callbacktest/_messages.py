"""Wording shared by errors and warnings, and the one place that warnings are raised."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_SHOWN = 5
# `warnings.catch_warnings` is not safe across threads, and joblib may run candidates in threads.
_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


def warn(warning: Warning) -> None:
    """Raise a warning at the caller's line, or hold it inside `held_warnings`."""
    held = _held.get()
    if held is not None:
        held.append(warning)
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("callbacktest."):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect this package's warnings in a list, for a caller that reports them its own way."""
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def quoted(label: Any) -> str:
    """A label as a message shows it: text in quotes, numbers bare."""
    return repr(str(label)) if isinstance(label, str) else str(label)


def first_few(labels: Sequence[Any] | Any) -> str:
    """The first few labels, and how many more there are."""
    shown = ", ".join(quoted(label) for label in labels[:_SHOWN])
    return shown if len(labels) <= _SHOWN else f"{shown} and {len(labels) - _SHOWN:,} more"


def in_rows(labels: Sequence[Any] | Any) -> str:
    """For example "in row 3" or "in rows 3, 8, 9"."""
    return f"in row{'s' * (len(labels) != 1)} {first_few(labels)}"
