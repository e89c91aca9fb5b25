"""Which results of a call count as reaching the unit."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import NUMBER, loose, quote, spelling_families, tidy
from callbacktest._utils.messages import Notes, listed
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list

_NEGATIONS = {"no", "non", "not", "un", "in", "never", "nicht", "kein", "keine", "pas", "sin", "geen", "ej"}
_ALIKE = 0.85


def count_results(cells: pd.Series, name: str, reached: Any, notes: Notes) -> tuple[Array, Array]:
    """Masks of the cells that hold a result, and of those whose result is among the `reached` codes."""
    codes, distinct = pd.factorize(cells)
    texts = [_plain(each) for each in distinct]
    sizes = np.bincount(codes[codes >= 0], minlength=len(texts))
    families = spelling_families(texts, sizes)
    chosen = _chosen(families, name, reached)
    totals: Counter[str] = Counter()
    for text, size in zip(texts, sizes, strict=True):
        totals[loose(text)] += int(size)

    for verdict, keys in (("reached", chosen), ("not reached", families.keys() - chosen)):
        ranked = sorted(keys, key=lambda key: (-totals[key], key))
        shown = (f"{' or '.join(map(quote, families[key]))} ({totals[key]:,})" for key in ranked)
        notes.append(f"Results counted as {verdict}: {listed(shown, 50) or 'none'}.")
    for key in sorted(families.keys() - chosen)[:1000]:
        if twin := next((other for other in sorted(chosen) if _resemble(key, other)), None):
            notes.warn(
                f"The result {quote(families[key][0])} was counted as not reached, but resembles "
                f"{quote(families[twin][0])}, which was counted as reached. If they mean the same, list both."
            )
    is_given = np.array([*map(bool, texts), False])
    return is_given[codes], np.array([*(loose(text) in chosen for text in texts), False])[codes]


def _plain(cell: object) -> str:
    """Codes such as 01 and 1.0 are both 1. Codes such as 1.1 and 1.10 differ."""
    text = tidy(cell)
    return str(int(Decimal(text))) if NUMBER.fullmatch(text) and Decimal(text) % 1 == 0 else text


def _chosen(families: dict[str, list[str]], name: str, reached: Any) -> set[str]:
    """The results that the codes name. A code that ends in * names all that start with it."""
    codes = as_list(reached)
    if not codes:
        raise ValueError("List at least one result that counts as reaching a unit, such as an interview or a refusal.")
    if not families:
        raise ValueError(f"No call has a result in {name}. Is it the right column?")
    chosen: set[str] = set()
    for code in codes:
        key = loose(_plain(code))
        is_prefix = key.endswith("*") and key not in families
        found = {each for each in families if each.startswith(key[:-1])} if is_prefix else {key} & families.keys()
        if not found:
            near = difflib.get_close_matches(key, families, 1)
            guess = f" Did you mean {quote(families[near[0]][0])}?" if near else ""
            raise ValueError(
                f"The result {quote(code)} is listed as reached, but never occurs in {name}.{guess} The results are "
                f"{listed((quote(family[0]) for family in families.values()), 30)}."
            )
        chosen |= found
    return chosen


def _resemble(first: str, second: str) -> bool:
    """Whether two results may be spellings of one: the same words but for endings, order or a slip, and no negation."""
    words, other_words = (re.findall(r"\w+", text) for text in (first, second))
    differing = set(words) ^ set(other_words)
    if "".join(words) == "".join(other_words):
        return not NUMBER.fullmatch(first)
    if differing & _NEGATIONS or any(word.isdigit() for word in differing):
        return False
    if any(negation + word in differing for negation in _NEGATIONS for word in differing):
        return False
    if sorted(word[:5] for word in words) == sorted(word[:5] for word in other_words):
        return True
    return difflib.SequenceMatcher(None, first, second).ratio() >= _ALIKE
