"""Columns of labels: groups, strata and clusters."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.numerals import MISSING
from callbacktest._data.spelling import (
    NEVER_A_NAME,
    NO_ANSWER,
    NUMBER,
    TOTAL,
    as_numbers,
    as_written,
    fold,
    fold_all,
    locate,
    loose,
    quote,
    sort_key,
    spelling_families,
    tidy,
    tidy_all,
    zero_twins,
)
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.numbers import cell_numbers
from callbacktest._io.roles.missing import suspect_names
from callbacktest._utils.messages import Notes, listed, option

_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|NAME\?|NUM!|REF!|VALUE!|SPILL!|CALC!)")


def read_identifiers(column: FileColumn, na_values: Sequence[object]) -> pd.Categorical:
    """Strata or clusters. Codes that differ in letter case are different, and value labels play no part."""
    labels = as_numbers(_texts(column, na_values), is_padding=True)
    return pd.Categorical(labels).take(column.codes)


def read_groups(
    column: FileColumn, groups: Sequence[object] | None, na_values: Sequence[object], notes: Notes
) -> pd.Categorical:
    """The group of each row. The categories start with `groups`, or else follow the file's own order."""
    texts = _texts(column, na_values)
    labels = codes = as_numbers(texts)
    if twins := zero_twins(texts):
        notes.warn(
            "category_spelling",
            f"Column {column.name!r} has both {' and '.join(map(quote, twins))}, which were kept as different codes. "
            "If they are one, spell them alike.",
        )
    if column.order in ("listed", "ranked"):
        ranks = list(range(len(labels)))
    else:
        ranks = sorted(range(len(labels)), key=lambda i: sort_key(codes[i]))
    if column.labels.keys() & set(column.values):
        labels = _value_labels(column, texts)
    elif any(isinstance(label, str) for label in labels):
        labels = _merge_spellings(column, texts, groups or (), notes)
    categories = list(dict.fromkeys(labels[i] for i in ranks if labels[i] is not None))

    if groups is not None:
        # A group may also be asked for by its code, or by a spelling that was merged.
        aliases = {loose(text): label for text, label in zip(texts, labels, strict=True) if text}
        aliases |= {loose(tidy(label)): label for label in categories}
        chosen = []
        for name in map(tidy, groups):
            alias = aliases.get(loose(tidy(as_numbers([name])[0])))
            exact = name in map(tidy, categories) or alias is None
            chosen.append(categories[locate(name, categories, "group")] if exact else alias)
        if len(set(chosen)) < len(chosen):
            raise ValueError(f"{option('groups')} names a group twice: {listed(map(quote, groups))}.")
        categories = list(dict.fromkeys(chosen + categories))
    return pd.Categorical(labels, categories=categories).take(column.codes)


def group_codes(column: FileColumn, groups: pd.Categorical) -> dict[Any, str]:
    """The code of each group, if they are named by value labels."""
    if not column.labels:
        return {}
    first = np.unique(groups.codes, return_index=True)[1]
    return {
        groups.categories[groups.codes[at]]: tidy(column.values[column.codes[at]])
        for at in first
        if groups.codes[at] >= 0
    }


def check_groups(column: FileColumn, group: pd.Categorical, missing_words: set[str], notes: Notes) -> None:
    """Look for labels that are not groups. `missing_words` are those that mark a missing outcome here."""
    choose = f"list the groups to compare with {option('groups')}"
    counts = np.bincount(group.codes + 1, minlength=len(group.categories) + 1)[1:]
    sizes = dict(zip(map(tidy, group.categories), counts, strict=True))
    for code, (label, size) in enumerate(sizes.items()):
        key = fold(label)
        common = [other for other in sizes if sizes[other] >= 20 * size] if len(sizes) <= 100 else []
        twins = difflib.get_close_matches(label, common, 1, 0.8) or [o for o in common if o in label]
        subtotal = key.endswith(" total") and label[:-6] in sizes
        if TOTAL.fullmatch(key) or subtotal:
            raise ValueError(
                f"Column {column.name!r} has {quote(label)} in row {column.rows[group.codes == code][0]}, "
                f"which looks like a total of other rows. Remove such rows, or {choose}."
            )
        kept = f"Column {column.name!r} has {quote(label)} in {size} of its rows, which was kept as a group"
        if len(sizes) > 2 and (key in missing_words or NO_ANSWER.fullmatch(key)):
            notes.warn("suspect_group", f"{kept}. If it means that the group is unknown, {choose}.")
        elif key in MISSING:
            notes.append(f"{kept}.")
        elif twins and size <= 5 and not NUMBER.fullmatch(label):
            notes.warn(
                "suspect_group", f"{kept}. If it is a misspelling of {quote(twins[0])}, correct it; if not, {choose}."
            )
    check_label_codes(column, group, "groups", f"If the group is unknown there, {choose}.", notes)


def _texts(column: FileColumn, na_values: Sequence[object]) -> list[str]:
    """The text of each distinct value; empty where it is missing."""
    declared = NEVER_A_NAME | set(map(fold, na_values))
    is_fractional = column.values.dtype.kind == "f" and (column.values % 1 > 0).any()
    texts = tidy_all(np.array(list(map(as_written, column.values.tolist()))) if is_fractional else column.values)
    folded = fold_all(texts).split("\n")[: len(texts)]
    texts = ["" if key in declared else text for text, key in zip(texts, folded, strict=True)]
    if any(errors := [text[:1] == "#" and bool(_SPREADSHEET_ERROR.fullmatch(text)) for text in texts]):
        raise ValueError(f"Column {column.name!r} has spreadsheet errors: {column.cite(errors)}. Correct them.")
    # Among numbers, "NA" is no name.
    named = [text for text, key in zip(texts, folded, strict=True) if text and key not in MISSING]
    if named and all(map(NUMBER.fullmatch, named)):
        return [text if NUMBER.fullmatch(text) else "" for text in texts]
    return texts


def _value_labels(column: FileColumn, texts: list[str]) -> list[Any]:
    names = [text and (tidy(column.labels.get(v)) or text) for v, text in zip(column.values, texts, strict=True)]
    uses = Counter(names)
    # Two codes are two groups, even if they carry the same label.
    return [
        None if not name else name if uses[name] == 1 else f"{name} ({text})"
        for name, text in zip(names, texts, strict=True)
    ]


def _merge_spellings(column: FileColumn, texts: list[str], groups: Sequence[object], notes: Notes) -> list[Any]:
    """Give labels that differ only in case, width or a final full stop their commonest spelling."""
    spelling: dict[str, str] = {}
    asked = set(map(tidy, groups))
    for key, family in spelling_families(texts, column.sizes).items():
        apart = len(asked.intersection(family)) > 1
        spelling |= {text: text if apart else family[0] for text in family}
        if len(family) > 1 and not apart:
            # In short codes, such as the genotypes AA and Aa, case often carries meaning.
            notes.warn(
                "category_spelling",
                f"In column {column.name!r}, {listed(map(quote, family[1:]))} was read as "
                f"{quote(family[0])}. To keep them apart, list each in {option('groups')}.",
                only_if=len(key) <= 2,
            )
    return [spelling.get(text) for text in texts]


def check_label_codes(column: FileColumn, labels: pd.Categorical, role: str, remedy: str, notes: Notes) -> None:
    """Warn of groups, or of values of a covariate, whose number or label marks them as missing."""
    if len(column.values) > 1000:
        return
    numbers = cell_numbers(column.values)
    is_kept = column.sizes > np.bincount(column.codes[labels.codes < 0], minlength=len(numbers))
    has_words = np.array([bool(column.labels.get(value)) for value in column.values])
    suspects = np.isin(numbers, suspect_names(np.unique(numbers[is_kept & np.isfinite(numbers)]))) & (
        ~has_words | (numbers < 0) | (numbers > 90)
    )
    suspects |= np.array([bool(NO_ANSWER.search(fold(name))) for name in column.names]) & (
        has_words | (role != "groups")
    )
    if (suspects := suspects & is_kept).any():
        shown = listed((quote(name) for name, suspect in zip(column.names, suspects, strict=True) if suspect), 12)
        notes.warn(
            "missing_code",
            f"Column {column.name!r} has values that look like missing-value codes: {shown}. They were kept as "
            f"{role}. {remedy}",
        )
