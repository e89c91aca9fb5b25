"""The unit of a table's counts, such as thousands, wherever the table states it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import fold, quote, tidy
from callbacktest._utils.messages import Notes, for_caller, option

_THOUSAND = r"1[ .,']?000"
_SCALE_WORDS = {
    1e9: "billions?|milliarden|milliards?|mrd|bn",
    1e7: "crores?",
    1e6: rf"millions?|millionen|millones|milioni|milhões|miljoen|miljoner|mio|mln|{_THOUSAND}[ .,']?000|百万",
    1e5: "lakhs?",
    1e4: "(?:tens of|ten) thousands?|万人",
    1e3: "thousands?|ths|thsd|tsd|tausend|milliers|miles|millares|migliaia|milhares|duizend(?:en|tallen)?|"
    rf"tusen(?:tal)?|tys|['’]000s?|000['’]?s|(?<=[(\[])000|{_THOUSAND}s?|千人",
    1e2: "hundreds",
    1e1: "tens",
}
_WORD = re.compile("|".join(rf"(?<![a-z\d])(?<!\d[ .,])({words})(?![a-z\d])" for words in _SCALE_WORDS.values()))
_COUNTED = (
    "per|nr|persons?|people|adults|households|dwellings|inhabitants|residents|individuals|units|population|personen|"
    "einwohner|personnes|habitants|personas|habitantes|persone|pessoas|personer|inwoners"
)
# What stands before and after a word that states a unit, and what stands before one that plainly does not.
_BEFORE = re.compile(rf"(^|[(\[,:;/.–-]|(\b(in|en|em|i|x|unit|{_COUNTED})|×)) ?$")
_AFTER = re.compile(rf"\.? ?((of |de |d'|di )?({_COUNTED})\b|[)\],;.:]|$|except|unless)")
_NO_UNIT = re.compile(r"\b(nearest|per|rounded to( the)?|pro|je|pour|por|square|sq\.?) ?$")
#: Headings of columns that hold nothing but a scale: as a word, or as a power of ten.
SCALE_HEADING = re.compile(r"scal(ar|e|ing) factor|scale|magnitude|(unit )?multiplier")
POWER_HEADING = re.compile(r"unit mult(iplier)?|scalar id|power ?code( code)?")
#: How the note on a scale begins.
MULTIPLIED = "The counts were multiplied by"
_ONES = re.compile(r"units?|ones?|none|actual|absolute")


class Statement(NamedTuple):
    """What some text says of the unit."""

    #: What a count is to be multiplied by. None if the text may or may not mean that.
    scale: float | None
    text: str


def _plain(text: object) -> str:
    return " ".join(fold(text).replace("_", " ").split())


def _scale_words(plain: str) -> Iterator[tuple[float, re.Match[str]]]:
    """Each word for a scale, unless it is about rounding or a rate. In the code PER_THS, the first part is persons."""
    for match in _WORD.finditer(plain):
        if match[0] in ("ths", "mio") or not _NO_UNIT.search(plain[: match.start()]):
            yield next(scale for scale, word in zip(_SCALE_WORDS, match.groups(), strict=True) if word), match


def statements_in(text: object) -> list[Statement]:
    """For a title, a heading or a remark. "Rounded to the nearest thousand" says nothing of the unit."""
    plain = _plain(text)
    found = []
    for scale, match in _scale_words(plain):
        before = plain[: match.start()]
        is_clear = (_BEFORE.search(before) or match[0][0] in "'’0") and _AFTER.match(plain, match.end())
        # A bare number or a short word is too common in other senses to raise a doubt.
        if is_clear or (match[0].isalpha() and len(match[0]) > 5):
            found.append(Statement(scale if is_clear else None, tidy(text)))
    return found


def statements_under(heading: str, cell: Any) -> list[Statement]:
    """For a cell in a column of units."""
    text = f"{heading} = {tidy(cell)}"
    number = read_cell(cell).number
    is_power = bool(POWER_HEADING.fullmatch(_plain(heading)))
    if not tidy(cell):
        return []
    if is_power and number in range(13):
        return [Statement(10.0**number, text)]
    # Among units, a word for a scale can mean nothing else, as in THS_PER.
    if found := [Statement(scale, text) for scale, _ in _scale_words(_plain(cell))]:
        return found
    if is_power or SCALE_HEADING.fullmatch(_plain(heading)):
        return [Statement(1.0 if number == 1 or _ONES.fullmatch(fold(cell)) else None, text)]
    return []


def without_unit(heading: str) -> str:
    """A heading less the words, in brackets or at its end, that state a unit."""
    bare = re.sub(r" ?[(\[][^()\[\]]*[)\]]", lambda aside: "" if statements_in(aside[0]) else aside[0], heading)
    plain = _plain(bare)
    if (match := _WORD.search(plain)) and any(each.scale for each in statements_in(bare)):
        return re.sub(r"[ ,]*\b(in|x)?[ ,]*$", "", plain[: match.start()]) or plain[match.end() :].strip()
    return bare


def settled_scale(statements: Iterable[Statement], given: float | None, notes: Notes) -> float:
    """What counts are multiplied by. The scale that the user has `given` serves unless the table is clear."""
    found = list(statements)
    stated = {each.scale: each.text for each in reversed(found) if each.scale}
    flag = for_caller("scale in read_totals", option("totals_scale"))
    if len(stated) == 1:
        ((scale, text),) = stated.items()
        if given not in (None, scale):
            notes.warn("totals_scale", f"The table states its own unit ({quote(text)}), so {flag} was not applied.")
        sentence = f"{MULTIPLIED} {scale:,.0f}, as the table says: {quote(text)}."
    elif given is not None:
        scale = given
        sentence = f"{MULTIPLIED} {scale:,.10g}, as {flag} says."
    elif found:
        texts = " and ".join(map(quote, stated.values() or [found[0].text]))
        raise ValueError(
            f"The unit of the counts is unclear from {texts}. Give {flag}: 1000 if they are in thousands, or 1 if "
            "they count single units."
        )
    else:
        return 1.0
    if scale != 1 and sentence not in notes:
        notes.append(sentence)
    return scale
