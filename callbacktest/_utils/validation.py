"""Checks of plain numeric arguments."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from callbacktest._utils.typing import Array


def check_count(name: str, value: object, least: int = 1) -> int:
    """A whole-number argument."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def check_probability(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)


def check_probs(name: str, probs: ArrayLike) -> Array:
    checked = np.atleast_1d(np.asarray(probs, dtype=float))
    if checked.ndim != 1 or not ((checked >= 0) & (checked <= 1)).all():
        raise ValueError(f"{name} must be numbers from 0 to 1; got {probs!r}.")
    return checked


def as_list(items: Any) -> list[Any]:
    """An argument that is one item or several."""
    return list(items) if np.iterable(items) and not isinstance(items, str) else [items]
