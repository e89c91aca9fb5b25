"""Cross-validation folds balanced on what fieldwork recorded."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from callbacktest._data.attempts import read_histories
from callbacktest._data.categories import is_unanswered
from callbacktest._data.columns import columns_of, split_columns
from callbacktest._data.groups import find_groups
from callbacktest._data.target import target_columns
from callbacktest._utils.messages import warn
from callbacktest._utils.parallel import generator
from callbacktest._utils.typing import (
    Array,
    AttemptBins,
    Columns,
    Seed,
)
from callbacktest._utils.validation import check_count


class StratifiedCallbackKFold(BaseCrossValidator):
    """Folds balanced on group and stage, with nonresponse as a stage of its own.

    If ``y`` says who was reached, nonrespondents are also balanced on that, and on the stage that
    reached them or ended their effort.

    Parameters
    ----------
    n_splits : int, default=5
    attempt_bins : sequence or "auto", optional
        The same as the estimator's.
    shuffle : bool, default=False
        Without it, the units of each group and stage are dealt to the folds in row order.
    random_state : int, Generator or RandomState, optional
    covariates : list of str or int, optional
        The same as the estimator's. Folds are then balanced on them too.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from callbacktest import CallbackDRM, StratifiedCallbackKFold
    >>> from callbacktest.datasets import load_example
    >>> X, y = load_example()
    >>> cross_val_score(CallbackDRM("log", "log"), X, y, cv=StratifiedCallbackKFold(3)).shape
    (3,)
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        attempt_bins: AttemptBins = None,
        shuffle: bool = False,
        random_state: Seed = None,
        covariates: Columns = None,
    ) -> None:
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect unless shuffle=True.")
        self.n_splits = check_count("n_splits", n_splits, least=2)
        self.attempt_bins = attempt_bins
        self.shuffle = shuffle
        self.random_state = random_state
        self.covariates = covariates

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds. The arguments are ignored."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and the test rows of each fold.

        Parameters
        ----------
        X, y : array-like
            As for `CallbackDRM.fit`.
        groups : object
            Ignored: the groups are in `y`.

        Yields
        ------
        train, test : ndarray
        """
        cell, n_alone = self._cells(X, y)
        if len(cell) < self.n_splits:
            raise ValueError(f"Cannot make {self.n_splits} folds of {len(cell)} rows.")
        if n_alone:
            warn(
                "sparse_folds",
                f"{n_alone} combinations of group and stage have a single unit, so one training set will lack "
                "each. Merge rare attempts with attempt_bins, in both the splitter and the estimator.",
            )
        rows = generator(self.random_state).permutation(len(cell)) if self.shuffle else np.arange(len(cell))
        fold = np.empty(len(cell), dtype=int)
        fold[rows[np.argsort(cell[rows], kind="stable")]] = np.arange(len(cell)) % self.n_splits
        for held_out in range(self.n_splits):
            yield np.flatnonzero(fold != held_out), np.flatnonzero(fold == held_out)

    def _cells(self, X: Any, y: Any) -> tuple[Array, int]:
        """A code for each row's group and disposition, and how many of the cells that `score` needs have one unit."""
        outcomes, covariates = split_columns(columns_of(X, "X")[0], self.covariates)
        is_missing = np.any([is_unanswered(column) for column in outcomes], axis=0)
        labels, *fieldwork = target_columns(y, len(is_missing))
        stage, unseen_cell = np.zeros((2, len(is_missing)), dtype=int)
        if fieldwork:
            histories = read_histories(fieldwork, np.flatnonzero(~is_missing), np.flatnonzero(is_missing))
            _, observed, unseen = histories.place(histories.bins(self.attempt_bins, None))
            stage[~is_missing] = 1 + observed
            unseen_cell[is_missing] = 1 + unseen
        group = find_groups(labels)[1].astype(int)
        needed = group * (stage.max() + 1) + stage
        keys = [
            group,
            is_missing,
            *(pd.factorize(column.values)[0] for column in covariates.values()),
            stage,
            unseen_cell,
        ]
        keys = keys if covariates else [needed, unseen_cell]
        return np.unique(np.array(keys), axis=1, return_inverse=True)[1].ravel(), int((np.bincount(needed) == 1).sum())
