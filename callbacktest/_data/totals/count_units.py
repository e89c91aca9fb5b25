"""The unit of a table's counts, such as thousands, wherever the table states it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import fold, quote, tidy
from callbacktest._utils.messages import Notes, for_caller, option

_GROUP = "[ .,']?000"
_SCALE_WORDS = {
    1e9: "billions?|milliarden|milliards?|mrd|bn",
    1e7: "crores?",
    1e6: rf"millions?|millionen|millones|milioni|milhões|miljoen|miljoner|mio|mln|"
    rf"(?:1|['’]){_GROUP}{_GROUP}|10\^6|百万",
    1e5: f"lakhs?|100{_GROUP}",
    1e4: f"(?:tens of|ten) thousands?|10{_GROUP}|万人",
    1e3: "thousands?|thous|ths|thsd|tsd|tausend|milliers|miles|millares|mil(?= pessoas)|migliaia|milhares|tys|тыс|tis|"
    rf"ezer|bin(?= kişi)|duizend(?:en|tallen)?|tusen(?:tal)?|['’]?000(?:['’]?s)?|1{_GROUP}(?:s|-tal)?|10\^3|"
    r"(?<=\()k(?=\))|千人",
    1e2: "hundreds|['’]00|(?<=x )100",
    1e1: "tens",
}
_WORD = re.compile("|".join(rf"(?<![a-z\d])(?<!\d[ .,'])({words})(?![a-z\d])" for words in _SCALE_WORDS.values()))
_COUNTED = (
    "per|nr|persons?|people|adults|households|dwellings|inhabitants|residents|individuals|units|population|personen|"
    "einwohner|personnes|habitants|personas|habitantes|persone|pessoas|personer|inwoners|henkeä|человек|osob|osób|"
    "fő|kişi"
)
# What stands before and after a word that states the unit of the counts.
_BEFORE = re.compile(rf"(^|[(\[,:;/.–-]|(\b(in|en|em|i|w|v|x|unit|{_COUNTED})|×)) ?$")
_END = r"([)\],;.:]|$|except|unless|aged?\b)"
_AFTER = re.compile(rf"\.? ?((of |de |d'|di )?({_COUNTED}) ?)?{_END}")
# What stands before and after one that is about rounding, a rate or money; and a subject that it may be about instead.
_NO_UNIT = re.compile(r"(\b(nearest|per|rounded to( the)?|pro|je|pour|por)|[$£€¥]) ?$")
_MONEY = re.compile(r" (of |de |d')?([$£€¥]|(us )?dollars|euros?|pounds)")
_AMOUNTS = re.compile(r"\b(income|earning|wage|salar|price|spending|expenditure|revenue|einkommen|revenu|ingreso)")
# Only in Spanish are miles thousands.
_SPANISH = re.compile(r"\b(en miles|miles de|población|personas|habitantes|sexo|edad)\b")
#: Headings of columns that hold nothing but a scale: as a word, or as a power of ten.
SCALE_HEADING = re.compile(r"scal(ar|e|ing) factor|scale|magnitude|(unit )?multiplier")
POWER_HEADING = re.compile(r"unit mult(iplier)?|scalar id|power ?code( code)?|magntude")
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
    """Each word for a scale, unless it is about something else. In the code PER_THS, the first part is persons."""
    for match in _WORD.finditer(plain):
        is_other = match[0] not in ("ths", "mio") and _NO_UNIT.search(plain[: match.start()])
        is_distance = match[0] == "miles" and plain != "miles" and not _SPANISH.search(plain)
        if not (is_other or is_distance or _MONEY.match(plain, match.end())):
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
            found.append(Statement(scale if is_clear and not _AMOUNTS.search(before) else None, tidy(text)))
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
    if fold(cell) == "k":
        return [Statement(None, text)]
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
    """What counts are multiplied by. The scale that the user has `given` serves unless the table is clear.

    A given scale of 1 always holds, so that a table which is misread as clear can still be used.
    """
    found = list(statements)
    stated = {each.scale: each.text for each in reversed(found) if each.scale}
    flag = for_caller("scale in read_totals", option("totals_scale"))
    if given == 1 and stated.keys() - {1}:
        text = next(iter(stated.values()))
        notes.warn("totals_scale", f"The counts were taken as written, as {flag} says, despite {quote(text)}.")
        return 1.0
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
