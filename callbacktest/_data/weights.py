"""Each row's weight: a frequency, or a survey design's."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._core.rates import share
from callbacktest._data.columns import check_alignment, columns_of, row_labels
from callbacktest._data.design import SurveyDesign, coded_design
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.target import Target, target_columns
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.messages import first_few, option, warn
from callbacktest._utils.typing import Array

_FEW_CLUSTERS = 10
_FEW_ROWS = 10
_MANY_ROWS = 300
_LARGE_COUNT = 10


def row_weights(
    X: Any, y: Any, sample_weight: Any, design: object, n_rows: int
) -> tuple[Array | None, CodedDesign | None]:
    """The weight of each row, from frequencies or from a design."""
    indexes = {"X": row_labels(X), "y": row_labels(y), "sample_weight": row_labels(sample_weight)}
    check_alignment(indexes | (design._indexes if isinstance(design, SurveyDesign) else {}))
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
            "weights_as_frequencies",
            "sample_weight holds non-integer weights, but is read as frequencies: a weight of 2 is two "
            "units. For survey weights that gives a wrong p-value; pass design=SurveyDesign(weights=...).",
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


def worked_design(target: Target, design: CodedDesign) -> CodedDesign:
    """The design for the units that had a stage. The others are outside the domain, and their clusters still count.

    Units that were never worked are as good as not sampled, so they lower their stratum's sampling fraction.
    """
    if len(target.respondents) + len(target.nonrespondents) == np.count_nonzero(design.weights):
        return design
    rows = np.r_[target.respondents, target.nonrespondents]
    weights = np.zeros(len(design.weights))
    weights[rows] = design.weights[rows] / design.weights[rows].mean()
    stratum = design.stratum[design.cluster]
    idle = np.bincount(stratum[target.unworked], design.weights[target.unworked], len(design.factor))
    factor = design.factor + (1 - design.factor) * share(idle, np.bincount(stratum, design.weights))
    return replace(design, weights=weights, factor=factor)


def check_weights(
    outcomes: Outcomes, y: Any, target: Target, weights: Array | None, design: CodedDesign | None
) -> None:
    if weights is not None:
        _check_kind(outcomes, y, target, weights, design is not None)
    if design is not None:
        _check_spread(target, design)


def _check_spread(target: Target, design: CodedDesign) -> None:
    """A group's sampling error is read from how its own clusters differ."""
    groups = target.groups
    sampled = design.stratum[design.cluster[target.respondents]]
    if not (design.factor[sampled].any() or len(target.nonrespondents) or len(target.unworked)):
        raise ValueError(
            "The fpc says that every cluster was sampled, and every unit answered, which leaves no variance. To ask "
            "whether one process could have made all the groups, leave the fpc out."
        )
    pairs = pd.unique(design.cluster[target.respondents] * len(groups) + target.group[target.respondents])
    n_clusters = np.bincount(pairs % len(groups))
    if (n_clusters < 2).any():
        raise ValueError(
            f"The respondents of group {first_few(groups[n_clusters < 2])} lie in a single cluster, so a difference "
            "between groups cannot be told from one between clusters. Check the cluster column, or merge groups."
        )
    if (n_clusters < _FEW_CLUSTERS).any():
        warn(
            "few_clusters",
            f"The respondents of group {first_few(groups[n_clusters < _FEW_CLUSTERS])} lie in fewer than "
            f"{_FEW_CLUSTERS} clusters. Design-based errors and p-values from so few tend to be too small.",
        )


def _check_kind(outcomes: Outcomes, y: Any, target: Target, weights: Array, has_design: bool) -> None:
    """Refuse final weights, and warn of counts that look like survey weights."""
    lacks_nonrespondents = np.bincount(target.group[target.nonrespondents], minlength=len(target.groups)) == 0
    if target.stages is not None and lacks_nonrespondents.any():
        labels = target_columns(y, len(weights))[0].values
        is_zeroed = outcomes.is_missing & (weights == 0) & labels.isin(target.groups[lacks_nonrespondents]).to_numpy()
        # In an aggregated table, a few rows may rightly count nobody.
        if is_zeroed.sum() > (0 if has_design else _FEW_ROWS):
            raise ValueError(
                f"Every nonrespondent of group {first_few(pd.unique(labels[is_zeroed]).tolist())} has weight 0, as "
                "under final weights that are already adjusted for nonresponse. That switches the correction off. "
                "Give base weights (inverse chances of selection), which nonrespondents have too."
            )
    if has_design or (weights != np.rint(weights)).any() or np.quantile(weights[weights > 0], 0.02) < _LARGE_COUNT:
        return
    # An aggregated table has about one row for each cell of nonrespondents, and one for each distinct answer.
    cells = target.group[target.nonrespondents].astype(int) * (target.cell.max(initial=0) + 1) + target.cell
    repeats = (
        len(cells)
        / max(len(np.unique(cells)), 1)
        / np.prod([column.values.nunique() for column in outcomes.covariates.values()])
    )
    if repeats > _FEW_ROWS or (not len(cells) and len(target.respondents) > _MANY_ROWS):
        warn(
            "weights_as_frequencies",
            f"{option('count', python='sample_weight')} is read as frequencies, so these "
            f"{np.count_nonzero(weights):,} rows count as {weights.sum():,.0f} sampled units. They look like "
            "survey weights, for which that gives a wrong p-value; give them as "
            f"{option('weights', python='design=SurveyDesign(weights=...)')}.",
        )
