"""Rows that lack what ``fit`` needs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from callbacktest._utils.messages import Notes, counted, listed


def incomplete_rows(
    y: pd.DataFrame,
    covariates: pd.DataFrame,
    responded: np.ndarray,
    counts: np.ndarray | None,
    has_design: bool,
    notes: Notes,
) -> np.ndarray:
    """A mask of the rows that lack what `fit` needs, each kind counted in a note."""
    lacks = {
        "no group": y.iloc[:, 0].isna().to_numpy(),
        "a missing covariate": covariates.isna().any(axis=1).to_numpy(),
    }
    if y.shape[1] > 1:
        is_reached = responded if y.shape[1] == 2 else responded | y.iloc[:, 2].fillna(False).to_numpy(dtype=bool)
        lacks["no attempt, though they answered or were reached"] = is_reached & y.iloc[:, 1].isna().to_numpy()
    if y.shape[1] > 2:
        lacks["no record of whether they were reached"] = y.iloc[:, 2].isna().to_numpy()
    is_dropped = np.zeros(len(y), bool)
    for what, mask in lacks.items():
        if (rows := mask & ~is_dropped).any():
            units = "" if counts is None else f" ({counted(counts[rows].sum(), 'unit')})"
            notes.append(
                f"{'Gave weight 0 to' if has_design else 'Left out'} {counted(rows.sum(), 'row')}{units} with {what}, "
                f"{(rows & responded).sum():,} of them with an outcome: {listed(y.index[rows])}."
            )
        is_dropped |= mask
    return is_dropped
