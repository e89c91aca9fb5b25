"""Checks of plain arguments. ``--help`` imports this, so it does without NumPy."""

from __future__ import annotations

import csv
from numbers import Integral
from typing import Any, Literal, get_args

LonelyPsu = Literal["fail", "certainty", "remove", "adjust", "average"]
MAX_RESAMPLES = 1_000_000
MAX_REPLICATES = 10_000


def check_count(name: str, value: object, least: int = 1) -> int:
    """A whole-number argument."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def check_resamples(value: object, least: int = 1, most: int = MAX_RESAMPLES) -> int:
    if (count := check_count("n_resamples", value, least)) > most:
        raise ValueError(f"n_resamples {too_many_resamples(count, most)}.")
    return count


def too_many_resamples(count: int, most: int) -> str:
    return f"is {count:,}, and the limit is {most:,}. More would take long and change nothing: thousands are plenty"


def check_choice(name: str, value: object, choices: Any) -> None:
    """`choices` is a ``Literal`` type."""
    *others, last = allowed = get_args(choices)
    if not (isinstance(value, str) and value in allowed):
        raise ValueError(f"{name} must be {', '.join(map(repr, others))} or {last!r}; got {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """Text such as "no" would otherwise count as true."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_probability(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)


def comma_list(text: str) -> list[str]:
    """The items between commas, empty ones too. One in quotation marks may hold a comma."""
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True), [])]


def as_list(items: Any) -> list[Any]:
    """An argument that is one item or several."""
    try:
        return [items] if isinstance(items, str) else list(items)
    except TypeError:
        return [items]
