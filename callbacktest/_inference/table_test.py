"""Rao and Scott's second-order test that some groups have the same shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from callbacktest._core.rates import share
from callbacktest._utils.typing import Array


class TableTest(NamedTuple):
    #: Pearson's, over the mean `design_effect`.
    statistic: float
    df: int
    pvalue: float
    design_effect: float
    #: (groups, categories): each share less the pooled one, over the root of that.
    residuals: Array


def table_test(shares: Array, sizes: Array, covariance: Array, factors: Array, design_df: int | None) -> TableTest:
    """Rao and Scott's second-order test that the groups have the same (groups, categories) shares.

    `sizes` are the groups' effective sizes, and the shares' `covariance` has those two axes twice.

    Each group's variances are multiplied by its factor. Over many cells, even a small bias in them would tell.
    """
    pooled = sizes @ shares / sizes.sum()
    df = (shares.shape[0] - 1) * (shares.shape[1] - 1)
    residuals = (shares - pooled) / np.sqrt(pooled)
    mean, spread = _design_effects(shares, sizes, covariance * np.sqrt(np.outer(factors, factors))[:, None, :, None])
    statistic = float(sizes @ (residuals**2).sum(axis=1) / mean)
    # Small expected counts add to the variance of Pearson's statistic (Haldane, 1940), and so lengthen its tail.
    sparseness = _excess(sizes / sizes.sum()) * _excess(pooled) * mean / sizes.sum() / (2 * df)
    pvalue = max(_satterthwaite(statistic, df, spread + more, design_df) for more in (0.0, sparseness))
    return TableTest(statistic, df, pvalue, mean, residuals)


def _excess(shares: Array) -> float:
    """How far some shares are from equal, as it enters the variance of Pearson's statistic."""
    return float((1 / shares).sum() - len(shares) ** 2)


def _satterthwaite(statistic: float, df: int, spread: float, design_df: int | None) -> float:
    """The tail of a statistic whose mean is `df`, and whose variance is `spread` times that of chi-square."""
    own = df / spread
    return float(
        special.chdtrc(own, statistic / spread)
        if design_df is None
        else special.fdtrc(own, own * design_df, statistic / df)
    )


def _design_effects(shares: Array, sizes: Array, covariance: Array) -> tuple[float, float]:
    """The mean of a table's generalised design effects, and their mean square over its square.

    They are those of the interactions of the log shares, against simple samples of these `sizes`. An empty cell has
    no log, and says nothing of them.
    """
    n_domains, n_categories = shares.shape
    domain, category = np.indices(shares.shape).reshape(2, -1)
    effects = np.hstack([np.eye(n_domains)[domain], np.eye(n_categories)[category]])
    is_used = shares.ravel() > 0
    if len(empty := effects[~is_used]):
        effects = np.hstack([effects[:, :n_domains], effects @ linalg.null_space(empty.T @ empty)])
    margins = linalg.orth((effects * np.sqrt(sizes[:, None] * shares).reshape(-1, 1))[is_used])
    if not (rank := len(margins) - margins.shape[1]):
        return 1.0, 1.0
    scale = np.sqrt(share(sizes[:, None], shares)).ravel()[is_used]
    scaled = covariance.reshape(shares.size, -1)[np.ix_(is_used, is_used)] * np.outer(scale, scale)
    scaled -= margins @ (margins.T @ scaled)
    scaled -= (scaled @ margins) @ margins.T
    trace = np.trace(scaled)
    return (trace / rank, rank * (scaled**2).sum() / trace**2) if trace > 0 else (1.0, 1.0)
