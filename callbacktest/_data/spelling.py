"""When two labels are the same, when one is no label at all, and how labels sort."""

from __future__ import annotations

import difflib
import fnmatch
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._utils.messages import listed
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import comma_list

_INVISIBLE = re.compile("[\x00\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
#: Folded labels that stand for no answer, in the languages of the large cross-national surveys.
NO_ANSWER = re.compile(
    r"refus(ed|al|é)|^refus$|don.?t know|do not know|no answer|"
    r"not (answered|applicable|available|asked|stated|ascertained)|"
    r"^missing|^unknown|non.?(response|contact)|no (response|contact)|(prefer|rather) not|inapplicable|^declined|"
    r"^skipped|does not apply|can.?t (say|choose)|^(dk|iap|niu)\b|"
    r"keine (angabe|antwort)|weiss nicht|verweiger|trifft nicht zu|ne sai[st] pas|sans (réponse|objet)|pas de réponse|"
    r"préfère ne pas|^nsp$|no (sabe|contesta|responde|aplica)|prefiero no|^ns/nc$|não (sabe|respond)|prefiro não|"
    r"non (so|sa|risponde)\b|preferisco non|weet (ik |het )?niet|geen antwoord|weigering|wil (ik )?niet zeggen|"
    r"vet (ej|inte|ikke)|ved ikke|en osaa sanoa|nie wiem|odmowa|brak odpowiedzi|nevím|nem tudja|bilmiyor|cevap yok|"
    r"не знаю|отказ|нет ответа|затрудняюсь|不知道|拒绝回答|不适用|わからない|無回答|모름|무응답|لا أعرف"
)
#: Folded texts that programs write for a missing value, and that are nobody's name or code.
NEVER_A_NAME = {"", ".", "#n/a", "##n/a##", "<na>", "#null!", "\\n"}
#: Folded labels of a row that adds up others.
TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|合计|合計|итого)( ?\(.*\))? ?:?"
)
RANGE = re.compile(r"(-?\d+(?:\.\d+)?) ?(?:-|–|:|\.\.|to|thru) ?(-?\d+(?:\.\d+)?)")
#: The boxes that were ticked in one question, as in 1,3.
ANSWER_LIST = re.compile(r"(\d|[1-9]\d)(( ?[,;|] ?| )(\d|[1-9]\d))*")
_MOST_EXACT_DIGITS = 16
NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")


def tidy(cell: object) -> str:
    """The text of a cell without stray spaces; empty for a cell that holds nothing."""
    if not isinstance(cell, str):
        if pd.isna(cell):
            return ""
        cell = int(cell) if isinstance(cell, float) and cell.is_integer() else cell
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", str(cell))).split())


def as_written(number: Any) -> Any:
    """The shortest decimal that gives a number, if that is one of single precision: 0.7 for 0.699999988079071.

    Stata stores numbers so by default. Any other value comes back as it is.
    """
    if not isinstance(number, float | np.floating) or not abs(float(number)) < 2**23 or number % 1 == 0:
        return number
    single = np.float32(number)
    return float(str(single)) if float(single) == float(number) else number


def tidy_all(cells: np.ndarray) -> list[str]:
    """`tidy` for many cells, with no Python call for each if they are all text or all whole numbers."""
    if cells.dtype.kind == "f" and (np.abs(cells) < 2**62).all() and (cells == np.floor(cells)).all():
        cells = cells.astype(np.int64)
    texts = cells.tolist()
    if cells.dtype.kind in "iu":
        return list(map(str, texts))
    try:
        joined = " ".join(texts)
    except TypeError:
        return list(map(tidy, texts))
    if _is_tidy(f" {joined} "):
        return texts
    return [text if text.isascii() and text.isalnum() else tidy(text) for text in texts]


def _is_tidy(text: str) -> bool:
    if text.isascii():
        codes = np.frombuffer(text.encode(), np.uint8)
        is_space = codes == ord(" ")
        return bool(codes.min() >= ord(" ") and not (is_space[1:] & is_space[:-1]).any())
    # No character but the plain space is both printable and a space, or invisible.
    return text.isprintable() and "  " not in text and unicodedata.is_normalized("NFC", text)


def fold_all(texts: Sequence[str]) -> str:
    """Tidy texts, folded, one to a line."""
    return unicodedata.normalize("NFKC", "\n".join(texts)).casefold()


def fold(cell: object) -> str:
    """The text of a cell without differences of letter case or character width."""
    return unicodedata.normalize("NFKC", tidy(cell)).casefold()


def quote(cell: object) -> str:
    text = tidy(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def loose(cell: object) -> str:
    """What all spellings of one label share: they may differ in case, width and a final full stop."""
    return fold(cell).rstrip(".")


def label_key(label: object) -> str:
    """What a value in the data and the same in a table of totals share: 1, 1.0 and "01" are alike."""
    text = loose(label)
    if not NUMBER.fullmatch(text):
        return text
    # As floats, long codes would be rounded into one another.
    return repr(as_written(float(text))) if "." in text or len(text) < _MOST_EXACT_DIGITS else str(int(text))


def match_labels(given: Sequence[Any], labels: Sequence[Any]) -> Array:
    """The place of each label among the `given` ones, or -1.

    An exact spelling wins. A code that one label spells exactly is not also another's, so 1.1 does not take in 1.10.
    """
    exact, alike = ({key(each): at for at, each in enumerate(given)} for key in (tidy, label_key))
    for text in exact.keys() & {tidy(each) for each in labels if isinstance(each, str)}:
        if NUMBER.fullmatch(text):
            alike.pop(label_key(text), None)
    return np.array([exact.get(tidy(each), alike.get(label_key(each), -1)) for each in labels], dtype=int)


def is_blank(label: Any) -> bool:
    """Whether a label that pandas does not count as missing is nonetheless no label."""
    # Arrow and nullable floats hold NaN as a value, apart from their own missing marker.
    return not np.isfinite(label) if isinstance(label, float) else not str(label).strip()


def zero_twins(texts: Iterable[str]) -> list[str]:
    """Two of these texts that differ only by leading zeros, as 01 and 1 do; or an empty list."""
    seen: dict[str, str] = {}
    for text in filter(str.isdigit, texts):
        if seen.setdefault(text.lstrip("0"), text) != text:
            return [seen[text.lstrip("0")], text]
    return []


def as_numbers(texts: list[str], is_padding: bool = False) -> list[Any]:
    """Numbers if all the texts are numbers, with None for the empty ones.

    The codes 01 and 1 are different, and so stay text, unless a leading zero `is_padding`.
    """
    if all(NUMBER.fullmatch(text) for text in texts if text) and (is_padding or not zero_twins(texts)):
        exact = {text: Decimal(text) for text in texts if text}
        fractions = [float(number) for number in exact.values() if number != int(number)]
        # Codes such as 1.1 and 1.10 are different, so they stay text.
        if len(set(fractions)) == len(fractions):
            kind = float if fractions else int
            return [kind(exact[text]) if text else None for text in texts]
    return [text or None for text in texts]


def sort_key(label: Any) -> tuple[float, str]:
    return (0, fold(label)) if label is None or isinstance(label, str) else (label, "")


def spelling_families(texts: Sequence[str], sizes: Iterable[int]) -> dict[str, list[str]]:
    """The spellings of each label, the commonest first, under what they share."""
    totals: Counter[str] = Counter()
    for text, size in zip(texts, sizes, strict=True):
        totals[text] += int(size)
    del totals[""]
    families: dict[str, list[str]] = {}
    for text, _ in totals.most_common():
        families.setdefault(loose(text), []).append(text)
    return families


def wildcard(text: str) -> re.Pattern[str]:
    """What matches a text in which * stands for anything."""
    return re.compile(fnmatch.translate(re.sub(r"([?[])", r"[\1]", text)))


def expand(name: Any, choices: Sequence[object]) -> list[Any]:
    """The names that one stands for: itself if it is among the choices, or else its parts between commas, each of which
    may be a pattern with *. What matches nothing is kept, for `locate` to refuse."""
    if not isinstance(name, str) or not ("," in name or "*" in name):
        return [name]
    texts = tidy_all(np.fromiter(choices, object))
    if fold(name) in (keys := fold_all(texts).split("\n")[: len(texts)]):
        return [name]
    if (parts := comma_list(tidy(name))) != [name]:
        return [found for part in parts if part for found in expand(part, choices)] or [name]
    pattern = wildcard(fold(name))
    return [text for text, key in zip(texts, keys, strict=True) if text and pattern.fullmatch(key)] or [name]


class UnknownName(ValueError):
    """A `name` that is not among the choices. A caller that knows where it came from can say more."""

    def __init__(self, message: str, name: object = None) -> None:
        super().__init__(message)
        self.name = name


def locate_all(names: Iterable[object], choices: Sequence[object], kind: str = "column", hint: str = "") -> list[int]:
    """`locate` for many names, with one pass over the choices."""
    texts = list(map(tidy, choices))
    counts = Counter(texts)
    plain = {text: at for at, text in enumerate(texts) if counts[text] == 1}
    return [plain[text] if (text := tidy(name)) in plain else locate(name, choices, kind, hint) for name in names]


def locate(name: object, choices: Sequence[object], kind: str = "column", hint: str = "") -> int:
    """The position of a name among the choices; an exact spelling wins over another letter case."""
    for spell in (tidy, fold):
        found = [i for i, choice in enumerate(choices) if spell(choice) == spell(name)]
        if len(found) > 1:
            raise ValueError(
                f"More than one {kind} is called {quote(name)} (positions "
                f"{listed(i + 1 for i in found)}). Rename all but one in the file."
            )
        if found:
            return found[0]
    known = {fold(choice): quote(choice) for choice in choices if tidy(choice)}
    near = [known[match] for match in difflib.get_close_matches(fold(name), known)]
    guess = f" Did you mean {' or '.join(near)}?" if near else ""
    message = f"There is no {kind} {quote(name)}.{guess} The {kind}s are {listed(known.values(), 15)}.{hint}"
    raise UnknownName(message, name)
