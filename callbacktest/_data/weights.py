"""Each row's weight: a frequency, or a survey design's."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from callbacktest._data.columns import columns_of
from callbacktest._data.design import coded_design
from callbacktest._data.target import Target
from callbacktest._inference.clusters import Clusters
from callbacktest._utils.messages import first_few, warn
from callbacktest._utils.typing import Array
from callbacktest.exceptions import DataWarning

_FEW_CLUSTERS = 10


def row_weights(sample_weight: Any, design: object, n_rows: int) -> tuple[Array | None, Clusters | None]:
    """The weight of each row, from frequencies or from a design."""
    if design is not None:
        if sample_weight is not None:
            raise ValueError("Give sample_weight (frequencies) or design (survey weights), not both.")
        clusters = coded_design(design, n_rows)
        return clusters.weights, clusters
    if sample_weight is None:
        return None, None
    weights = check_frequencies(sample_weight, n_rows).copy()
    if (weights != np.rint(weights)).any():
        warn(
            DataWarning(
                "sample_weight holds non-integer weights, but is read as frequencies: a weight of 2 is two "
                "units. For survey weights that gives a wrong p-value; pass design=SurveyDesign(weights=...)."
            )
        )
    return weights, None


def check_frequencies(sample_weight: Any, n_rows: int) -> Array:
    """Frequency weights, one a row."""
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    columns, _ = columns_of(sample_weight, "sample_weight")
    if len(columns) != 1 or len(columns[0].values) != n_rows:
        raise ValueError(f"sample_weight must be one column with a weight for each of the {n_rows:,} rows.")
    weights = columns[0].floats()
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(f"The weight is missing, infinite or negative {columns[0].place(bad)}.")
    if not weights.any():
        raise ValueError("Every weight is zero: sample_weight must contain at least one non-zero number.")
    return weights


def worked_design(target: Target, design: Clusters) -> Clusters:
    """The design for the units that had a stage. The others are outside the domain, and their clusters still count."""
    if len(target.respondents) + len(target.nonrespondents) == np.count_nonzero(design.weights):
        return design
    rows, weights = np.r_[target.respondents, target.nonrespondents], np.zeros(len(design.weights))
    weights[rows] = design.weights[rows] / design.weights[rows].mean()
    return replace(design, weights=weights)


def check_spread(target: Target, design: Clusters) -> None:
    """A group's sampling error is read from how its own clusters differ."""
    groups = target.groups
    pairs = np.unique(design.cluster[target.respondents] * len(groups) + target.group[target.respondents])
    n_clusters = np.bincount(pairs % len(groups))
    if (n_clusters < 2).any():
        raise ValueError(
            f"The respondents of group {first_few(groups[n_clusters < 2])} lie in a single cluster, so a difference "
            "between groups cannot be told from one between clusters. Check the cluster column, or merge groups."
        )
    if (n_clusters < _FEW_CLUSTERS).any():
        warn(
            DataWarning(
                f"The respondents of group {first_few(groups[n_clusters < _FEW_CLUSTERS])} lie in fewer than "
                f"{_FEW_CLUSTERS} clusters. Design-based errors and p-values from so few tend to be too small."
            )
        )
