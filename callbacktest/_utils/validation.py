"""Checks of plain arguments. ``--help`` imports this, so it does without NumPy."""

from __future__ import annotations

from numbers import Integral
from typing import Any


def check_count(name: str, value: object, least: int = 1) -> int:
    """A whole-number argument."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def check_probability(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)


def as_list(items: Any) -> list[Any]:
    """An argument that is one item or several."""
    try:
        return [items] if isinstance(items, str) else list(items)
    except TypeError:
        return [items]
