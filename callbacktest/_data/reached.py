"""The rules for the third column of ``y``, which says whether fieldwork ever reached a unit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from callbacktest._data.columns import Column
from callbacktest._data.spelling import fold
from callbacktest._utils.typing import Array

# Spreadsheets write TRUE and FALSE in the user's language.
_YES = "1 1.0 true t yes y wahr ja vrai oui verdadero sí si vero waar"
_NO = "0 0.0 false f no n falsch nein faux non falso onwaar nee"
_TRUTHS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)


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
                "false. One that was never worked is false, with attempt 0."
            )
        raise ValueError(
            f"Whether a unit was reached must be true or false, or 1 or 0; got {column.examples(unclear)} "
            f"{column.place(unclear)}. The columns of y are the group, then the attempt, then reached."
        )
    if (impossible := counted & answered & ~is_reached).any():
        raise ValueError(
            f"A unit has an outcome but was not reached {column.place(impossible)}. Whoever answered was reached: "
            "correct the contact record, or make the outcome missing if it was imputed."
        )
    return is_reached & counted
