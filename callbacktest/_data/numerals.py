"""A number as people write it, and the ways they write "missing"."""

from __future__ import annotations

import re
import string
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from callbacktest._data.spelling import NEVER_A_NAME, fold

# "None" and "-" are not here: people also write them for zero.
MISSING = NEVER_A_NAME | {"na", "n/a", "n.a.", "nan", "null"}
MISSING |= {f".{letter}" for letter in string.ascii_lowercase}

_UNIT = r"[a-z]{0,2}\$|[£¥¢\u20a0-\u20bf%]|usd|eur|gbp|chf|cad|aud|jpy|cny|inr|sek|nok|dkk|kr\.?|zł|kč|元|円"
_DRESSED = re.compile(rf"([-+]?) ?({_UNIT})? ?([-+]?)([0-9.,][0-9.,' ]*?(?:e[-+]?[0-9]+)?) ?({_UNIT})?")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last three are the Indian style, 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}([{thousands}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}"
    return re.compile(rf"(?:{grouped}|\d+|(?=[{decimal}]\d))(?:[{decimal}]\d*)?(?:e[-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Reading(NamedTuple):
    """What a cell means if the decimal mark is a point, and if it is a comma; NaN where it means nothing."""

    point: float = np.nan
    comma: float = np.nan
    unit: str = ""

    @property
    def number(self) -> float:
        """With a decimal point, where the cell could have one."""
        return self.comma if np.isnan(self.point) else self.point


def read_cell(cell: object) -> Reading:
    if isinstance(cell, Real | Decimal):
        return Reading(float(cell), float(cell))
    # Folding would make 10² into 102.
    if not isinstance(cell, str) or any(unicodedata.category(c) == "No" for c in cell if c > "\x7f"):
        return Reading()
    text = fold(cell).replace("−", "-").replace("–", "-").replace("’", "'")
    text = re.sub(rf"^((?:{_UNIT})? ?)\((.*)\)$", r"-\1\2", text) if text.endswith(")") else text
    match = _DRESSED.fullmatch(text)
    if not match or (match[1] and match[3]) or (match[2] and match[5]):
        return Reading()
    sign = match[1] or match[3]
    digits = match[4]
    point, comma = (
        float(sign + re.sub(f"[{other}' ]", "", digits).replace(mark, "."))
        if _GRAMMARS[mark].fullmatch(digits)
        else np.nan
        for mark, other in (".,", ",.")
    )
    return Reading(point, comma, match[2] or match[5] or "")
