"""The rules for the attempt and for ``reached``, and each unit's history before attempts are sorted into stages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.groups import column_order, dropping_advice
from callbacktest._data.spelling import fold
from callbacktest._data.stages import Stages, check_bins, even_bins, find_stages, is_auto
from callbacktest._utils.typing import Array

# Spreadsheets write TRUE and FALSE in the user's language.
_YES = "1 1.0 true t yes y wahr ja vrai oui verdadero sí si vero waar"
_NO = "0 0.0 false f no n falsch nein faux non falso onwaar nee"
_TRUTHS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)


def named_attempts(attempts: Column, rows: Array | slice) -> pd.Index | None:
    """The categories of an ordered categorical whose order, and not its labels, numbers the attempts."""
    dtype = attempts.values.dtype
    if not (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered):
        return None
    codes = np.unique(attempts.values.cat.codes.to_numpy()[rows])
    numbers = pd.to_numeric(dtype.categories[codes[codes >= 0]].astype(object), errors="coerce")
    return None if not numbers.hasnans and numbers.is_monotonic_increasing else dtype.categories


def attempt_numbers(column: Column, rows: Array, categories: pd.Index | None) -> Array:
    """The attempts in these rows as numbers, or as ranks from 0 among `categories`; NaN where blank."""
    if categories is not None:
        ranks = categories.get_indexer(pd.Index(column.values.iloc[rows], dtype=object))
        return np.where(ranks < 0, np.nan, ranks)
    return column.floats()[rows] if column.values.dtype.kind in "fiub" else _read_text(column.take(rows))


def whole_attempts(column: Column, rows: Array, categories: pd.Index | None) -> Array:
    """The attempts that got each response, or first reached each unit, as whole numbers."""
    return _whole(column, rows, attempt_numbers(column, rows, categories))


def attempts_made(column: Column, rows: Array, categories: pd.Index | None) -> Array:
    """The attempts made at units that were never reached. A blank stands for full effort, and is infinite."""
    values = attempt_numbers(column, rows, categories)
    blank = np.isnan(values)
    if categories is not None and (unknown := blank & column.values.iloc[rows].notna().to_numpy()).any():
        raise ValueError(
            f"Attempt {column.examples(rows[unknown])} {column.place(rows[unknown])} is not among {list(categories)}."
        )
    return np.where(blank, np.inf, _whole(column, rows, np.where(blank, 0, values)))


def _whole(column: Column, rows: Array, values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    if (whole == values).all() and whole.min(initial=0) >= 0:
        return whole
    if np.isnan(values).any():
        raise ValueError(
            f"A unit that answered or was reached has no attempt {column.place(rows[np.isnan(values)])}. It needs "
            "the attempt that got the response or, if reached is given, the one that first reached it. "
            f"A nonrespondent's outcome must be missing.{dropping_advice()}"
        )
    fault, bad = ("negative", values < 0) if (values < 0).any() else ("fractional or infinite", whole != values)
    raise ValueError(
        f"The attempt is {fault} ({column.examples(rows[bad])}) {column.place(rows[bad])}. "
        "Attempts are whole numbers counted from 0 or 1."
    )


def _read_text(column: Column) -> Array:
    blank = column.values.astype(object).isin(["", " "])
    column = Column(column.name, column.values.mask(blank))
    try:
        return column.floats()
    except ValueError:
        bad = column.not_numbers()
        if not bad.any():
            raise
    remedy = "Give the number of each attempt."
    if np.array_equal(bad, column.values.notna()):
        remedy = (
            "As text, the attempts' order is unknown: recode them as 1, 2, 3 and so on, in the order they were made."
            + column_order("; for named attempts, use an ordered categorical")
        )
    raise ValueError(f"The attempt is not a number: {column.examples(bad)} {column.place(bad)}. {remedy}")


def truth_of(cell: object) -> float:
    """1 or 0 for a cell that says yes or no, and NaN for any other."""
    return _TRUTHS.get(fold(cell), np.nan)


def check_reached(column: Column, answered: Array, counted: Array) -> Array:
    """A mask of the counted units that were reached."""
    if column.values.dtype.kind in "fiub":
        truths = column.floats()
    else:
        codes, distinct = pd.factorize(column.values)
        truths = np.array([*map(truth_of, distinct), np.nan])[codes]
    is_reached = truths == 1
    if (unclear := counted & ~is_reached & (truths != 0)).any():
        blank = unclear & column.values.isna().to_numpy()
        if blank.any():
            raise ValueError(
                f"Whether the unit was reached is missing {column.place(blank)}. Every sampled unit needs true or "
                f"false. One that was never worked is false, with attempt 0.{dropping_advice()}"
            )
        raise ValueError(
            f"Whether a unit was reached must be true or false, or 1 or 0; got {column.examples(unclear)} "
            f"{column.place(unclear)}.{column_order(', then reached')}"
        )
    if (impossible := counted & answered & ~is_reached).any():
        raise ValueError(
            f"A unit has an outcome but was not reached {column.place(impossible)}. Whoever answered was reached: "
            "correct the contact record, or make the outcome missing if it was imputed."
        )
    return is_reached & counted


@dataclass(frozen=True)
class Histories:
    """Attempts as numbers, or as ranks among `categories`."""

    categories: pd.Index | None
    #: Row numbers of the respondents, and the attempt of each.
    respondents: Array
    attempts: Array
    nonrespondents: Array
    #: For each nonrespondent, whether it was reached; and the attempt that reached it, or else the number made,
    #: which is infinite for full effort. Both are None if ``y`` does not say who was reached.
    is_reached: Array | None
    unseen_attempts: Array | None

    def place(self, bins: Array | None) -> tuple[Stages, Array, Array]:
        """The stages, each respondent's stage, and each nonrespondent's unseen cell, or -1 if it had no stage."""
        is_reached = self.is_reached
        attempts = self.unseen_attempts
        n_respondents = len(self.respondents)
        if is_reached is None or attempts is None:
            # The paper's reading: nobody was found who did not answer, and effort was full.
            stages, stage = find_stages(self.attempts, self.categories, bins)
            return stages, stage, np.full(len(self.nonrespondents), 2 * len(stages.keys) - 1, dtype=np.int32)
        stages, stage = find_stages(self.contact_attempts, self.categories, bins)
        last = stages.last_had(attempts[~is_reached])
        cell = np.empty(len(is_reached), dtype=np.int32)
        cell[is_reached] = stage[n_respondents:]
        cell[~is_reached] = np.where(last < 0, -1, len(stages.keys) + last)
        return stages, stage[:n_respondents], cell

    def bins(self, attempt_bins: Any, weights: Array | None) -> Array | None:
        """The limits that an ``attempt_bins`` argument stands for. `weights` has an entry for every row."""
        if not is_auto(attempt_bins):
            return check_bins(attempt_bins, self.categories)
        rows = (
            self.respondents
            if self.is_reached is None
            else np.r_[self.respondents, self.nonrespondents[self.is_reached]]
        )
        return even_bins(self.contact_attempts, None if weights is None else weights[rows])

    @property
    def contact_attempts(self) -> Array:
        """The attempt that reached each respondent, and then each other unit that was reached."""
        if self.is_reached is None or self.unseen_attempts is None:
            return self.attempts
        return np.r_[self.attempts, self.unseen_attempts[self.is_reached].astype(np.int64)]


def read_histories(
    fieldwork: list[Column], respondents: Array, nonrespondents: Array, fitted: Stages | None = None
) -> Histories:
    """Check the attempt column, and ``reached`` if there is one. New rows take their categories from `fitted`."""
    column = fieldwork[0]
    is_reached = _reached(fieldwork[1], respondents, nonrespondents) if len(fieldwork) == 2 else None
    reached = respondents if is_reached is None else np.r_[respondents, nonrespondents[is_reached]]
    categories = named_attempts(column, reached) if fitted is None else fitted.categories
    attempts = whole_attempts(column, reached, categories)
    if is_reached is None:
        return Histories(categories, respondents, attempts, nonrespondents, None, None)
    unseen = np.empty(len(nonrespondents))
    unseen[is_reached] = attempts[len(respondents) :]
    unseen[~is_reached] = made = attempts_made(column, nonrespondents[~is_reached], categories)
    # Counting from 0 is harmless only while no unreached unit has a number, since there 0 means no attempt.
    if categories is None and (attempts == 0).any() and np.isfinite(made).any():
        raise ValueError(
            f"A unit was reached at attempt 0 {column.place(np.sort(reached[attempts == 0]))}. With reached, 0 means "
            "that a unit was never worked, so count attempts from 1."
        )
    return Histories(categories, respondents, attempts[: len(respondents)], nonrespondents, is_reached, unseen)


def _reached(column: Column, respondents: Array, nonrespondents: Array) -> Array:
    """Whether each nonrespondent was reached."""
    answered, counted = np.zeros((2, len(column.values)), dtype=bool)
    answered[respondents] = counted[respondents] = counted[nonrespondents] = True
    return check_reached(column, answered, counted)[nonrespondents]
