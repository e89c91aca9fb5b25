"""From the arguments of ``fit`` to a study that the core can fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from callbacktest._core.fitting import Limits
from callbacktest._core.sample import Sample, Units, accumulate, find_support
from callbacktest._estimators.bases import FittedBasis, Support, describe, fit_basis, flatten, no_basis
from callbacktest._estimators.validation import Coding, Outcomes, Rows, check_frequencies, check_rows
from callbacktest._inference.design import Clusters, coded_design
from callbacktest._inference.model import Scales, Study
from callbacktest._messages import first_few, held_warnings, warn
from callbacktest._typing import Array
from callbacktest.exceptions import DataWarning

MAX_PARAMETERS = 3_000
MAX_CELLS = 500_000_000
_FEW_CLUSTERS = 10


@dataclass(frozen=True)
class Labels:
    """Everything about a study that the core does not need: its names and its fitted bases."""

    outcomes: list[str]
    coding: Coding
    r_basis: FittedBasis
    q_basis: FittedBasis
    #: What the fit warned about the data, for summaries to repeat.
    doubts: list[str]

    @property
    def phi(self) -> list[str]:
        """The names of one group's response parameters."""
        return [f"alpha[{stage}]" for stage in self.coding.stage_labels] + [
            f"beta[{name}]" for name in self.r_basis.names
        ]

    @property
    def theta(self) -> list[str]:
        return ["theta[intercept]"] + [f"theta[{name}]" for name in self.q_basis.names]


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


def prepare(
    estimator: Any, outcomes: Outcomes, y: Any, sample_weight: Any, design: object, limits: Limits
) -> tuple[Study, Labels]:
    """Validate the data, collapse them to their support, and fit the estimator's bases."""
    with held_warnings() as doubts:
        weights, clusters = row_weights(sample_weight, design, len(outcomes.is_missing))
        rows = check_rows(outcomes, y, weights, estimator.attempt_bins)
        if clusters is not None:
            _check_spread(rows, clusters)
    for doubt in doubts:
        warn(doubt)
    values, units = _locate(rows)
    counts, n_nonrespondents = units.tabulate(weights)
    at_risk = accumulate(counts)
    totals = at_risk[0, :, 0].sum(axis=0)
    people = totals if clusters is None else np.bincount(units.point)
    support = Support(values, totals, people, outcomes, units.respondents, units.point)

    frame_columns = outcomes.names if hasattr(estimator, "feature_names_in_") else None
    r_parts, q_parts = flatten(estimator.r_basis, "r_basis"), flatten(estimator.q_basis, "q_basis")
    q_basis, tilt_basis = fit_basis(estimator.q_basis, "q_basis", support, frame_columns)
    if rows.coding.stages is None:
        r_basis, response_basis = no_basis(support)
    elif r_parts == q_parts:
        r_basis, response_basis = q_basis, tilt_basis
    else:
        r_basis, response_basis = fit_basis(estimator.r_basis, "r_basis", support, frame_columns)

    n_groups, n_stages, _ = units.shape
    n_parameters = n_groups * (len(tilt_basis) + n_stages + len(response_basis))
    if n_parameters > MAX_PARAMETERS:
        raise ValueError(
            f"{n_groups} groups, {n_stages} stages and the bases {describe(estimator.r_basis)} and "
            f"{describe(estimator.q_basis)} make {n_parameters:,} parameters, and the limit is {MAX_PARAMETERS:,}. "
            "Merge attempts with attempt_bins, or use fewer groups or basis columns."
        )
    sample = Sample(values, response_basis, tilt_basis, at_risk, n_nonrespondents)
    study = Study(sample, Scales(r_basis.whitening, q_basis.whitening), units, weights, clusters, limits)
    return study, Labels(outcomes.names, rows.coding, r_basis, q_basis, list(map(str, doubts)))


def _check_spread(rows: Rows, design: Clusters) -> None:
    """A group's sampling error is read from how its own clusters differ."""
    groups = rows.coding.groups
    pairs = np.unique(design.cluster[rows.respondents] * len(groups) + rows.group)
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


def _locate(rows: Rows) -> tuple[Array, Units]:
    values, order, point = find_support(rows.outcomes.values.take(rows.respondents, axis=1))
    stages = rows.coding.stages
    shape = (len(rows.coding.groups), 1 if stages is None else len(stages.keys), values.shape[1])
    if shape[0] * shape[1] * shape[2] > MAX_CELLS:
        raise ValueError(
            f"{shape[0]} groups, {shape[1]} stages and {shape[2]:,} distinct outcomes make more than the limit of "
            f"{MAX_CELLS:,} cells. Merge attempts with attempt_bins, or round the outcome."
        )
    cell = (rows.group * shape[1] + rows.stage).take(order)
    return values, Units(
        rows.respondents.take(order), cell, point, rows.nonrespondents, rows.nonrespondent_group, shape
    )
