"""Outcomes that are categories: which columns are, and the numbers that stand for their labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.spelling import ANSWER_LIST, NO_ANSWER, fold, is_blank, spelling_families
from callbacktest._inference.statistics import Statistic
from callbacktest._utils.messages import Finding, first_few, option
from callbacktest._utils.typing import Array

MAX_CATEGORIES = 50


@dataclass(frozen=True)
class Categories:
    """The labels of one outcome column, and the number that stands for each, in increasing order."""

    labels: list[Any]
    values: Array
    #: Whether the numbers mean something: the labels are ordered, or there are only two.
    has_scores: bool
    #: Whether the column came as those numbers, or as booleans.
    is_numeric: bool

    @staticmethod
    def of_numbers(values: Array) -> Categories:
        return Categories(
            [int(value) if value == int(value) else value for value in values.tolist()], values, True, True
        )

    def name(self, values: Array) -> list[Any]:
        return [self.labels[at] for at in np.searchsorted(self.values, values)]

    def code(self, column: Column) -> Array:
        """The number for each label, and NaN where it is missing."""
        codes, distinct = pd.factorize(column.values)
        place = pd.Index(self.labels, dtype=object).get_indexer(pd.Index(distinct, dtype=object))
        is_unknown = np.array(
            [*(at < 0 and not is_blank(label) for at, label in zip(place, distinct, strict=True)), False]
        )[codes]
        if is_unknown.any():
            raise ValueError(
                f"The outcome {column.examples(is_unknown)} {column.place(is_unknown)} is not among the categories "
                f"that the model was fitted to: {first_few(self.labels)}."
            )
        return np.r_[np.where(place < 0, np.nan, self.values[place]), np.nan][codes]


def describing(column: int, values: Array, categories: Categories | None, probs: Sequence[float]) -> list[Statistic]:
    """The statistics that describe an outcome with these values."""
    found = [] if categories is None else [Statistic("share", column, value) for value in np.unique(values).tolist()]
    if categories is None or categories.is_numeric:
        found += [Statistic("mean", column), *(Statistic("quantile", column, prob) for prob in probs)]
    return [*found, Statistic("gini", column)] if categories is None else found


def is_unanswered(column: Column) -> Array:
    """A mask of the cells that are missing, or are blank text."""
    if column.values.dtype.kind in "fiub":
        return column.values.isna().to_numpy()
    codes, distinct = column.coded
    return np.array([*(isinstance(label, str) and is_blank(label) for label in distinct), True])[codes]


def find_categories(column: Column, value_labels: Mapping[Any, str] | None) -> Categories | None:
    """None for a column of numbers, even one with stray words. `value_labels` names the codes of a numeric one."""
    values = column.values
    dtype = column.values.dtype
    if dtype.kind == "b" or (dtype.kind == "O" and pd.api.types.infer_dtype(values, skipna=True) == "boolean"):
        return Categories([False, True], np.array([0.0, 1.0]), True, True)
    if dtype.kind in "fiu":
        return None if value_labels is None else _labelled(column, value_labels)
    if dtype.kind in "cmM" or pd.api.types.infer_dtype(values, skipna=True) == "mixed-integer-float":
        return None
    if any(isinstance(cell, dict | list | set) for cell in values[:100]):
        return None
    sizes = values.value_counts(sort=False)
    sizes = sizes[[size > 0 and not is_blank(label) for label, size in sizes.items()]]
    is_word = pd.to_numeric(sizes.index.astype(object), errors="coerce").isna() & (
        sizes.index.astype(str).str.lower() != "nan"
    )
    is_declared = isinstance(dtype, pd.CategoricalDtype)
    if not is_word.any():
        return None
    if is_declared and dtype.ordered:
        return _checked(
            column, Categories(list(dtype.categories), np.arange(1.0, len(dtype.categories) + 1), True, False)
        )
    # Beside single answers such as 2, the answers that tick several boxes may be few.
    are_lists = is_declared and all(ANSWER_LIST.fullmatch(str(label)) for label in sizes.index)
    if not (are_lists or are_labels(np.asarray(is_word), sizes.to_numpy())):
        return None
    labels = list(sizes.index) if is_declared else sorted(sizes.index, key=lambda label: (fold(label), str(label)))
    return _checked(column, Categories(labels, np.arange(float(len(labels))), len(labels) <= 2, False))


def are_labels(is_word: Array, sizes: Array) -> bool:
    """Whether distinct values are mostly words. Numbers with a common word for no answer are not."""
    return bool(2 * is_word.sum() > len(is_word) and 2 * sizes[is_word].sum() > sizes.sum())


def _labelled(column: Column, value_labels: Mapping[Any, str]) -> Categories | None:
    codes = np.sort(column.values.dropna().unique().astype(float))
    if not set(codes.tolist()) <= set(value_labels):
        return None
    return Categories([value_labels[code] for code in codes.tolist()], codes, True, True)


def _checked(column: Column, categories: Categories) -> Categories:
    if len(categories.labels) > MAX_CATEGORIES and not categories.has_scores:
        raise ValueError(
            f"The outcome is not a number: column {column.name!r} has {len(categories.labels):,} different texts "
            f"({first_few(categories.labels)}), and the limit is {MAX_CATEGORIES} categories. If they are numbers, "
            "convert them; if not, merge the rare ones."
        )
    return categories


def label_findings(name: str, labels: Sequence[Any], notes: Sequence[str] = ()) -> Iterator[Finding]:
    """What to warn of, among the labels that an outcome takes. The reader's `notes` may have said it already."""
    refusals = [label for label in labels if NO_ANSWER.search(fold(label)) or fold(label) in ("na", "n/a", "nan", ".")]
    if refusals:
        said = (note for note in notes if note.startswith(f"Column {name!r} has") and "missing-value codes" in note)
        message = next(said, None) or (
            f"Column {name!r} has answers that look like missing-value codes: {first_few(refusals)}. They were kept as "
            f"categories. If they mean no answer, make them missing; for a file, list them in {option('na_values')}."
        )
        yield Finding("missing_code", message, outcome=name)
    families = spelling_families([str(label) for label in labels], [1] * len(labels))
    if twins := next((family for family in families.values() if len(family) > 1), None):
        message = (
            f"Column {name!r} has {first_few(twins)}, which were kept as different categories. If they are one, spell "
            "them alike."
        )
        yield Finding("category_spelling", message, outcome=name)
