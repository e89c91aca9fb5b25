"""Match the labels of a table of totals to a survey's values. Only what one of them says links the two."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from callbacktest._data.spelling import NUMBER, fold, label_key, match_labels, quote, tidy
from callbacktest._data.totals.bands import read_band
from callbacktest._utils.typing import Array

_CODED = re.compile(r"[(\[]?(-?\d+|[A-Z]{1,3}\d*(?= ?[=:]| - ))[)\].]? ?(?:[=:]|- |– | ) ?(.+)")
_CODE_LAST = re.compile(r"(.+?) ?[(\[](\w+)[)\]]")
_TRUTHS = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "waar"], 1) | dict.fromkeys(
    ["false", "falsch", "faux", "falso", "onwaar"], 0
)


def match_values(
    name: str, given: Sequence[Any], aliases: Sequence[Sequence[Any]], values: Sequence[Any], labels: Sequence[Any]
) -> Array:
    """The place among the `given` labels of each of the survey's `values`, which has these `labels`; or -1.

    `aliases` are other names of the given labels. A way of matching counts only if it leaves out nothing on either
    side.
    """
    plain = match_labels(given, labels)
    plain = np.where(plain < 0, match_labels(given, values), plain)
    if _is_whole(plain, given) and not aliases:
        return plain
    theirs = list(_spellings([given, *aliases]))
    ours = list(_spellings([labels, values]))
    ways = [plain, *(match_labels(one, other) for one in theirs for other in ours)]
    whole = [each for each in ways if _is_whole(each, given)]
    for other in (each for each in whole if (each != whole[0]).any() and (aliases or not _is_whole(plain, given))):
        at = (other != whole[0]).argmax()
        raise ValueError(
            f"The totals' codes for {name!r} contradict their labels: the survey's {tidy(values[at])} = "
            f"{quote(labels[at])} could be {quote(given[whole[0][at]])} or {quote(given[other[at]])}. Give the totals "
            "by label alone."
        )
    if whole:
        return whole[0]
    return max([*ways, *(_in_bands(one, other) for one in theirs for other in ours[:1])], key=_matched)


def _is_whole(place: Array, given: Sequence[Any]) -> bool:
    return bool((place >= 0).all()) and len(set(place.tolist())) == len(given)


def _matched(place: Array) -> int:
    return int(np.count_nonzero(place >= 0))


def _spellings(lists: Sequence[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """Each list; and if all its labels have a code, as "1 Male" does, the codes and the rest."""
    for own in lists:
        yield own
        if all(fold(each) in _TRUTHS for each in own):
            yield [_TRUTHS[fold(each)] for each in own]
        for pattern in (_CODED, _CODE_LAST):
            found = [None if read_band(each) else pattern.fullmatch(tidy(each)) for each in own]
            parts = zip(*(each.groups() for each in found if each), strict=True) if all(found) else ()
            yield from (each for each in parts if len(set(map(label_key, each))) == len(each))


def _in_bands(given: Sequence[Any], labels: Sequence[Any]) -> Array:
    """Where the survey has bands too, each belongs to the one that holds it."""
    bands = list(map(read_band, given))
    found = np.full(len(labels), -1)
    for at, own in enumerate(map(read_band, labels)):
        holders = [place for place, band in enumerate(bands) if own and band and band.covers(own)]
        holders = [place for place in holders if not _are_twin_codes(given[place], labels[at])]
        found[at] = holders[0] if len(holders) == 1 else -1
    return found


def _are_twin_codes(given: Any, label: Any) -> bool:
    """Whether a code of the survey's is spelled otherwise than a given one, though both may be the same number."""
    texts = {tidy(given), tidy(label)}
    return isinstance(label, str) and len(texts) > 1 and all(map(NUMBER.fullmatch, texts))
