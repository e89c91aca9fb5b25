"""What fieldwork recorded of each unit, before attempts are sorted into stages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.attempts import attempts_made, named_attempts, whole_attempts
from callbacktest._data.columns import Column
from callbacktest._data.reached import check_reached
from callbacktest._data.stages import Stages, check_bins, even_bins, find_stages, is_auto
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Record:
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
        is_reached, attempts, n_respondents = self.is_reached, self.unseen_attempts, len(self.respondents)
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


def read_record(
    fieldwork: list[Column], respondents: Array, nonrespondents: Array, fitted: Stages | None = None
) -> Record:
    """Check the attempt column, and ``reached`` if there is one. New rows take their categories from `fitted`."""
    column = fieldwork[0]
    is_reached = _reached(fieldwork[1], respondents, nonrespondents) if len(fieldwork) == 2 else None
    reached = respondents if is_reached is None else np.r_[respondents, nonrespondents[is_reached]]
    categories = named_attempts(column, reached) if fitted is None else fitted.categories
    attempts = whole_attempts(column, reached, categories)
    if is_reached is None:
        return Record(categories, respondents, attempts, nonrespondents, None, None)
    unseen = np.empty(len(nonrespondents))
    unseen[is_reached] = attempts[len(respondents) :]
    unseen[~is_reached] = made = attempts_made(column, nonrespondents[~is_reached], categories)
    # Counting from 0 is harmless only while no unreached unit has a number, since there 0 means no attempt.
    if categories is None and (attempts == 0).any() and np.isfinite(made).any():
        raise ValueError(
            f"A unit was reached at attempt 0 {column.place(np.sort(reached[attempts == 0]))}. With reached, 0 means "
            "that a unit was never worked, so count attempts from 1."
        )
    return Record(categories, respondents, attempts[: len(respondents)], nonrespondents, is_reached, unseen)


def _reached(column: Column, respondents: Array, nonrespondents: Array) -> Array:
    """Whether each nonrespondent was reached."""
    answered, counted = np.zeros((2, len(column.values)), dtype=bool)
    answered[respondents] = counted[respondents] = counted[nonrespondents] = True
    return check_reached(column, answered, counted)[nonrespondents]
