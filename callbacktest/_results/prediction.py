"""Probabilities for new rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp

from callbacktest._core.probabilities import answer_log_probabilities, response_rates
from callbacktest._data.groups import FOLD_ADVICE
from callbacktest._data.labels import Labels
from callbacktest._data.outcomes import Outcomes
from callbacktest._data.target import code_rows
from callbacktest._data.weights import check_frequencies
from callbacktest._inference.model import Model
from callbacktest._utils.messages import warn
from callbacktest._utils.typing import Array
from callbacktest.exceptions import DataWarning


def _log_group_given_outcome(model: Model, labels: Labels, outcomes: Outcomes, rows: Array) -> Array:
    """(groups, rows)"""
    tilt = model.fit.params[0, :, model.fit.layout.tilt] @ labels.q_basis.transform(outcomes, rows)
    return log_softmax(tilt + np.log(model.study.sample.n_units[0])[:, None], axis=0)


def _log_stage_given_outcome(model: Model, labels: Labels, outcomes: Outcomes, rows: Array) -> Array:
    """(groups, stages, rows): the log chance of answering at each stage."""
    return answer_log_probabilities(model.study.sample, model.fit, labels.r_basis.transform(outcomes, rows))[0]


def _group_given_nonresponse(model: Model) -> Array:
    sample = model.study.sample
    expected = sample.n_units[0] * (1 - response_rates(sample, model.fit)[0])
    shares = expected if expected.any() else sample.n_units[0]
    return shares / shares.sum()


def group_probabilities(model: Model, labels: Labels, outcomes: Outcomes) -> Array:
    seen = np.flatnonzero(~outcomes.is_missing)
    probabilities = np.tile(_group_given_nonresponse(model), (len(outcomes.is_missing), 1))
    probabilities[seen] = np.exp(_log_group_given_outcome(model, labels, outcomes, seen)).T
    return probabilities


def response_probabilities(model: Model, labels: Labels, outcomes: Outcomes) -> Array:
    seen = np.flatnonzero(~outcomes.is_missing)
    probabilities = np.full((len(outcomes.is_missing), len(labels.groups)), np.nan)
    probabilities[seen] = np.exp(_log_stage_given_outcome(model, labels, outcomes, seen)).sum(axis=1).clip(max=1).T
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
    seen = np.flatnonzero(~outcomes.is_missing)
    joint = _log_stage_given_outcome(model, labels, outcomes, seen)
    joint += _log_group_given_outcome(model, labels, outcomes, seen)[:, None]
    with np.errstate(divide="ignore"):
        scores = np.log(_group_given_nonresponse(model))[group]
    if len(seen):
        scores[seen] = joint[group[seen], stage, np.arange(len(seen))] - logsumexp(joint, axis=(0, 1))
    if np.isinf(scores).any():
        warn(
            DataWarning(
                f"The score is -inf: the units {outcomes.columns[0].place(np.isinf(scores))} fall in a group and "
                f"stage that had none when the model was fitted. Merge rare attempts with attempt_bins. {FOLD_ADVICE}"
            )
        )
    return scores
