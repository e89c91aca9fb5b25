"""From the arguments of ``fit`` to a study that the core can fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from callbacktest._core.fitting import Tolerances
from callbacktest._core.sample import Patterns, Sample, accumulate
from callbacktest._core.units import find_support
from callbacktest._core.whitening import whiten
from callbacktest._data.bases import CATEGORIES, FittedBasis, Support, describe, fit_basis, flatten, no_basis
from callbacktest._data.categories import Categories
from callbacktest._data.covariates import Covariates, find_covariates
from callbacktest._data.labels import Labels, kept_findings
from callbacktest._data.outcomes import Outcomes, check_labels_and_bases
from callbacktest._data.stages import neighbouring_bins
from callbacktest._data.target import Target, check_target
from callbacktest._data.weights import check_weights, row_weights, worked_design
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.model import Scales, Study, assuming
from callbacktest._utils.memory import require_memory
from callbacktest._utils.messages import first_few, option
from callbacktest._utils.typing import Array

MAX_PARAMETERS = 3_000
MAX_CELLS = 500_000_000
_BYTES_A_CELL = 24


def prepare(
    estimator: Any, X: Any, outcomes: Outcomes, y: Any, sample_weight: Any, design: object
) -> tuple[Study, Labels]:
    """Validate the data, collapse them to their support, and fit the estimator's bases."""
    with kept_findings(X) as findings:
        weights, clusters = row_weights(X, y, sample_weight, design, len(outcomes.is_missing))
        target = check_target(outcomes, y, weights, estimator.attempt_bins, estimator._least_groups)
        check_weights(outcomes, y, target, weights, clusters)
        specs = estimator.r_basis, estimator.q_basis
        r_parts = flatten(specs[0], "r_basis")
        q_parts = flatten(specs[1], "q_basis")
        check_labels_and_bases(outcomes, target.respondents, r_parts, q_parts)
        covariates = find_covariates(list(outcomes.covariates.values()), target, estimator.cross_covariates)
        if covariates is not None and estimator.solver == "em":
            raise ValueError(f"{option('solver', 'em')} does not support covariates. Use {option('solver', 'newton')}.")
    feature_names = getattr(estimator, "feature_names_in_", None)
    study, r_basis, q_basis = build_study(
        outcomes, target, covariates, weights, clusters, specs, feature_names is not None
    )
    categories = [
        each or (Categories.of_numbers(np.unique(values)) if CATEGORIES in q_parts else None)
        for each, values in zip(outcomes.categories, study.sample.outcomes, strict=True)
    ]
    whitening = study.scales.covariates
    labels = Labels(
        outcomes=outcomes.names,
        target=target,
        has_attempts=target.stages is not None,
        weights=weights,
        design=study.design,
        given=covariates.names if covariates else [],
        findings=findings,
        account=outcomes.account,
        categories=categories,
        rows=outcomes.columns[0].values.index,
        feature_names=feature_names,
        covariates=covariates,
        covariate_positions=list(outcomes.covariates),
        covariate_terms=[covariates.terms[at] for at in whitening.kept] if covariates and whitening else [],
        r_basis=r_basis,
        q_basis=q_basis,
    )
    return study.under(estimator.nonrespondents) if labels.has_attempts else study, labels


def build_study(
    outcomes: Outcomes,
    target: Target,
    covariates: Covariates | None,
    weights: Array | None,
    design: CodedDesign | None,
    specs: tuple[Any, Any],
    is_frame: bool,
) -> tuple[Study, FittedBasis, FittedBasis]:
    """The study of checked data, and its bases as fitted. `specs` are the bases r and q as the user gave them."""
    if design is not None:
        design = worked_design(target, design)
        weights = design.weights
    values = outcomes.values.take(target.respondents, axis=1)
    pattern = None if covariates is None else covariates.pattern
    values, order, point = find_support(values if pattern is None else np.vstack([pattern[target.respondents], values]))
    starts = None
    if pattern is not None:
        starts = np.flatnonzero(np.diff(values[0], prepend=-1))
        values = values[1:]
    units = target.units(order, point, values.shape[1], pattern, 1 if starts is None else len(starts))
    _check_cells(*units.shape)
    counts, unseen = units.tabulate(weights)
    at_risk = accumulate(counts)
    totals = at_risk[0, :, 0].sum(axis=0)
    people = totals if design is None else np.bincount(units.point)
    support = Support(values, totals, people, outcomes, units.respondents, units.point)

    r_spec, q_spec = specs
    frame_columns = outcomes.names if is_frame else None
    is_shared = flatten(r_spec, "r_basis") == flatten(q_spec, "q_basis")
    q_basis, tilt_basis = fit_basis(q_spec, "q_basis", support, frame_columns)
    if target.stages is None:
        r_basis, response_basis = no_basis(support)
    elif is_shared:
        r_basis = q_basis
        response_basis = tilt_basis
    else:
        r_basis, response_basis = fit_basis(r_spec, "r_basis", support, frame_columns)

    sample = Sample(values, response_basis, tilt_basis, at_risk, unseen)
    scales = Scales(r_basis.whitening, q_basis.whitening)
    n_groups, n_stages, _ = units.shape
    n_parameters = n_groups * (len(tilt_basis) + n_stages + len(response_basis))
    if covariates is not None and starts is not None:
        indicators, whitening = whiten(covariates.indicators, np.add.reduceat(totals, starts))
        sample = replace(sample, patterns=Patterns(indicators[1:].T, starts))
        scales = replace(scales, covariates=whitening)
        n_parameters += 2 * n_groups * len(whitening.kept)
        _check_variation(sample, outcomes.names, covariates.names)
    if n_parameters > MAX_PARAMETERS:
        raise ValueError(
            f"{n_groups} groups, {n_stages} stages and the bases {describe(r_spec)} and "
            f"{describe(q_spec)} make {n_parameters:,} parameters, and the limit is {MAX_PARAMETERS:,}. "
            f"Merge attempts with {option('attempt_bins')}, or use fewer groups, covariates or basis columns."
        )
    return Study(sample, scales, units, weights, design, Tolerances()), r_basis, q_basis


def rebinned_studies(study: Study, labels: Labels, binnings: Any) -> tuple[list[Any], list[Study]]:
    """Other bins as the user would give them, and the study with each. By default, the model's neighbours."""
    stages = labels.target.stages
    histories = labels.target.histories
    assert stages is not None
    assert histories is not None
    if binnings is None:
        chosen = neighbouring_bins(histories.contact_attempts, stages.bins)
    else:
        chosen = [bins for bins in (histories.bins(each, labels.weights) for each in binnings) if bins is not None]
    given = []
    studies = []
    for bins in chosen:
        if (other := _restage(study, labels, bins)) is not None:
            given.append(stages.as_given(bins))
            studies.append(other)
        elif binnings is not None:
            raise ValueError(f"The binning {stages.as_given(bins)} puts all respondents in a single stage.")
    return given, studies


def _restage(study: Study, labels: Labels, bins: Array) -> Study | None:
    """The study with other bins, or None if they leave its respondents in one stage."""
    target = labels.target
    pattern = None if labels.covariates is None else labels.covariates.pattern
    assert target.histories is not None
    other = Target.of(target.group_name, target.groups, target.group, target.histories, bins)
    units = study.recorded
    if other.stage.min() == other.stage.max():
        return None
    units = other.units(
        np.searchsorted(other.respondents, units.respondents), units.point, units.shape[2], pattern, units.n_patterns
    )
    sample = assuming(study.sample.with_counts(*units.tabulate(study.weights)), study.assumption)
    return replace(study, sample=sample, recorded=units, em_tolerances=None)


def _check_variation(sample: Sample, outcomes: list[str], covariates: list[str]) -> None:
    if sample.n_support == len(sample.runs):
        raise ValueError(
            f"The covariates ({first_few(covariates)}) determine {first_few(outcomes)}, so nothing is left of it once "
            "they are given. Leave out the covariate, or the variable, that repeats the other."
        )


def _check_cells(n_groups: int, n_stages: int, n_support: int) -> None:
    size = f"{n_groups} groups, {n_stages} stages and {n_support:,} distinct outcomes"
    remedy = f"Merge attempts with {option('attempt_bins')}, or round the outcome"
    if (n_cells := n_groups * n_stages * n_support) > MAX_CELLS:
        raise ValueError(f"{size} make more than the limit of {MAX_CELLS:,} cells. {remedy}.")
    require_memory(_BYTES_A_CELL * n_cells, f"{size} need", remedy)
