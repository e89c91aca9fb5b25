"""Probabilities for new rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp

from callbacktest._core.patterns import covariate_shifts
from callbacktest._core.probabilities import answer_log_probabilities, nonresponse_rates
from callbacktest._data.groups import fold_advice
from callbacktest._data.labels import Labels
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.target import code_rows
from callbacktest._data.weights import check_frequencies
from callbacktest._inference.model import Model
from callbacktest._utils.messages import option, warn
from callbacktest._utils.typing import Array


def _patterns(labels: Labels, outcomes: Outcomes) -> Array:
    return (
        np.zeros(len(outcomes.is_missing), dtype=int)
        if labels.covariates is None
        else labels.covariates.assign(list(outcomes.covariates.values()))
    )


def _log_group_given_outcome(model: Model, labels: Labels, outcomes: Outcomes, rows: Array) -> Array:
    """(groups, rows)"""
    sample = model.study.sample
    fit = model.fit
    tilt = fit.params[0, :, fit.layout.tilt] @ labels.q_basis.transform(outcomes, rows)
    if sample.patterns is not None:
        tilt += covariate_shifts(fit.layout, sample.patterns.design, fit.params)[0, :, 0][
            :, _patterns(labels, outcomes)[rows]
        ]
    return log_softmax(tilt + np.log(sample.n_units[0])[:, None], axis=0)


def _log_stage_given_outcome(model: Model, labels: Labels, outcomes: Outcomes, rows: Array) -> Array:
    """(groups, stages, rows): the log chance of answering at each stage."""
    basis = labels.r_basis.transform(outcomes, rows)
    pattern = _patterns(labels, outcomes)[rows]
    return answer_log_probabilities(model.study.sample, model.fit, basis, pattern)[0]


def _group_given_nonresponse(model: Model, labels: Labels, outcomes: Outcomes) -> Array:
    """(rows, groups), given each row's covariates too."""
    n_units = model.study.sample.n_units[0, :, None]
    expected = n_units * nonresponse_rates(model.study.sample, model.fit)[0]
    shares = np.where(expected.any(axis=0), expected, n_units)
    return (shares / shares.sum(axis=0)).T[_patterns(labels, outcomes)]


def group_probabilities(model: Model, labels: Labels, outcomes: Outcomes) -> Array:
    observed = np.flatnonzero(~outcomes.is_missing)
    probabilities = _group_given_nonresponse(model, labels, outcomes)
    probabilities[observed] = np.exp(_log_group_given_outcome(model, labels, outcomes, observed)).T
    return probabilities


def response_probabilities(model: Model, labels: Labels, outcomes: Outcomes) -> Array:
    observed = np.flatnonzero(~outcomes.is_missing)
    probabilities = np.full((len(outcomes.is_missing), len(labels.groups)), np.nan)
    probabilities[observed] = (
        np.exp(_log_stage_given_outcome(model, labels, outcomes, observed)).sum(axis=1).clip(max=1).T
    )
    return probabilities


def nonresponse_weights(model: Model, labels: Labels, outcomes: Outcomes, y: Any) -> Array:
    chances = response_probabilities(model, labels, outcomes)
    group = code_rows(labels.target, outcomes, y)[0]
    return np.where(outcomes.is_missing, 0.0, 1 / chances[np.arange(len(group)), group])


def score(model: Model, labels: Labels, outcomes: Outcomes, y: Any, sample_weight: Any) -> float:
    group, stage, is_worked = code_rows(labels.target, outcomes, y)
    scores = _log_scores(model, labels, outcomes, group, stage)
    if sample_weight is None:
        if model.study.design is not None:
            raise ValueError("score needs these rows' weights as sample_weight: the fit used a survey design.")
        sample_weight = 1.0
    weights = check_frequencies(sample_weight, len(scores)) * is_worked
    if not weights.any():
        raise ValueError("score has no unit to judge: none of these rows had an attempt.")
    return float(np.average(scores[weights > 0], weights=weights[weights > 0]))


def _log_scores(model: Model, labels: Labels, outcomes: Outcomes, group: Array, stage: Array) -> Array:
    """Each row's log-probability of its group and stage, given its outcome or its nonresponse."""
    observed = np.flatnonzero(~outcomes.is_missing)
    joint = _log_stage_given_outcome(model, labels, outcomes, observed)
    joint += _log_group_given_outcome(model, labels, outcomes, observed)[:, None]
    with np.errstate(divide="ignore"):
        scores = np.log(_group_given_nonresponse(model, labels, outcomes)[np.arange(len(group)), group])
    if len(observed):
        scores[observed] = joint[group[observed], stage, np.arange(len(observed))] - logsumexp(joint, axis=(0, 1))
    if np.isinf(scores).any():
        warn(
            "impossible_rows",
            f"The score is -inf: the units {outcomes.columns[0].place(np.isinf(scores))} fall in a group and "
            "stage that had none when the model was fitted. Merge rare attempts with "
            f"{option('attempt_bins')}.{fold_advice()}",
        )
    return scores
