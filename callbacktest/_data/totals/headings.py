"""The words that head the columns of a table of totals, and its limits."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from callbacktest._data.numerals import read_cell
from callbacktest._data.spelling import TOTAL, fold
from callbacktest._data.totals.count_units import POWER_HEADING, SCALE_HEADING, without_unit
from callbacktest._data.totals.hierarchy import LEVEL_MARK
from callbacktest._utils.messages import first_few

MAX_CELLS = 100_000
MAX_CROSSED = 4

Role = Literal["variable", "value", "group", "label", "count", "share", "unit", "remark"]

# Each role's words, the most certain first. A word for a figure counts only over a column of numbers.
_WORDS: dict[Role, str] = {
    "variable": "variable|var|variable name|varname|characteristic|dimension|margin|attribute|factor|merkmal|variabele|"
    "variabile|variável",
    "value": "value|category|level|levels|class|modality|wert|kategorie|ausprägung|valeur|catégorie|modalité|valor|"
    "categor[ií]a|waarde|categorie",
    "group": "group",
    "label": r"(.* )?(labels?|codes?|description)|name|text|libellé|bezeichnung",
    "count": rf"{TOTAL.pattern}|counts?|freq|frequency|n|number|(total )?(pop|population)( "
    "(total|count|size|estimate))?|"
    "people|persons|adults|households|estimate|obs value|observation|target|benchmark|control( total)?|anzahl|"
    "bevölkerung|effectifs?|nombre|población|aantal|antal",
    "share": r"(.* )?(%|percent|per cent|percentage|pct|shares?|proportion|prop)( of .*)?|fraction|p|anteil|prozent|"
    "pourcentage|porcentaje",
    "unit": f"units?|uom|measure|units? (of )?measure(ment)?|einheit|unité|unidad|{SCALE_HEADING.pattern}|"
    + POWER_HEADING.pattern,
    "remark": r"(data )?sources?|notes?|comments?|remarks?|footnotes?|url|link|references?|table( id)?|dataset|sheet|"
    r"(census |reference |ref )?(year|date|period)|time( period)?|(obs )?flags?|(obs )?status|moe|margin of error|se|"
    r"standard error|cv|last update|quelle|jahr|année|año|jaar",
}
_PATTERNS = {role: re.compile(words) for role, words in _WORDS.items()}
_ASIDE = re.compile(r" ?[(\[].*[)\]]|,.*| (19|20)\d\d$|^(19|20)\d\d |:$")
_PERCENT = re.compile(r"%|\bper ?cent|^pc$")


@lru_cache(1000)
def role_of(heading: object) -> Role | None:
    """What a heading says that its column holds. In one with levels, such as "Ohio!!Estimate", the last counts."""
    text = " ".join(fold(heading).rpartition(LEVEL_MARK)[2].replace("_", " ").split())
    plain = _ASIDE.sub("", without_unit(text)).strip().rstrip(".")
    role = next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), None)
    return "share" if role == "count" and says_percent(text) else role


def says_percent(text: object) -> bool:
    return bool(_PERCENT.search(fold(text)))


def is_figure(cell: object) -> bool:
    return not isinstance(cell, bool) and (number := read_cell(cell).number) == number


def limit_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(
            f"The totals have more than {MAX_CELLS:,} cells, which is the limit. Keep only the margins to weight on, "
            "and add up the rest."
        )


def limit_crossing(names: Sequence[str]) -> None:
    if len(names) > MAX_CROSSED:
        raise ValueError(
            f"A margin crosses {len(names)} variables ({first_few(names)}), and the limit is {MAX_CROSSED}. Use "
            "several smaller margins."
        )
