"""What richer bases than the model's would say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from callbacktest._core.fitting import fit_from
from callbacktest._core.likelihood import evaluate
from callbacktest._core.probabilities import answer_log_probabilities
from callbacktest._core.problem import Problem
from callbacktest._core.rates import share
from callbacktest._core.sample import Sample
from callbacktest._core.whitening import whiten
from callbacktest._inference.covariance import covariance, influence
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model, kept
from callbacktest._inference.result import LEVEL, LikelihoodRatioResult, wald_test
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array

# Our rule of thumb: at this p-value the richer response model is needed beyond doubt.
_CLEAR_NEED = 0.001
_SPANNED = 1e-8


def extended(sample: Sample, basis: Array, features: Array) -> Array:
    """A whitened basis, followed by whatever the (features, support) values add to it."""
    return whiten(np.vstack([basis[1:], features]), sample.weights[0], tolerance=_SPANNED)[0]


def spanned_by_q(sample: Sample, features: Array) -> Array:
    """Which of the (features, support) values q can express."""
    weights = sample.weights[0] / sample.weights.sum()
    centred = features - (features @ weights)[:, None]
    centred = share(centred, np.abs(centred).max(axis=1, keepdims=True))
    return (((centred * weights) @ sample.tilt_basis.T) ** 2).sum(axis=1) >= (1 - _SPANNED / 10) * (
        centred**2 @ weights
    )


@kept
def richer_test(hypotheses: Hypotheses) -> LikelihoodRatioResult | None:
    """The test with q added to r, if that undermines a rejection and the data support the richer response model.

    A difference in response along a direction that r lacks can only be read as a difference in outcomes.
    """
    study = hypotheses.study
    sample = hypotheses.study.sample
    if sample.response_basis is sample.tilt_basis or len(sample.response_basis) == 1 or sample.ignorable:
        return None
    if not (hypotheses.test.converged and hypotheses.test.pvalue <= LEVEL):
        return None
    basis = extended(sample, sample.response_basis, sample.tilt_basis[1:])
    if len(basis) == len(sample.response_basis):
        return None
    richer = Hypotheses(replace(study, sample=replace(sample, response_basis=basis), em_tolerances=None))
    null, full = richer.models
    narrow = hypotheses.models[1]
    n_added = sample.n_groups * (len(basis) - len(sample.response_basis))
    need = special.chdtrc(n_added, 2 * max(full.loglik - narrow.loglik, 0))
    if richer.test.pvalue > LEVEL:
        # The rejection is gone. That matters if alike groups with the richer response fit about as well.
        matters = need <= LEVEL or null.loglik > narrow.loglik - 1
    else:
        matters = need <= _CLEAR_NEED and richer.test.log10_pvalue > hypotheses.test.log10_pvalue / 2
    return richer.test if matters else None


def own_masses(model: Model) -> Array:
    """(groups, support): each group's own respondents, weighted by their chance of answering. It needs no q."""
    sample = model.study.sample
    chances = np.exp(answer_log_probabilities(sample, model.fit, sample.response_basis, sample.pattern)[0]).sum(axis=1)
    weights = share(sample.at_risk[0, :, 0], chances)
    return weights / weights.sum(axis=1, keepdims=True)


@kept
@one_blas_thread()
@np.errstate(all="ignore")
def departure_pvalue(full: Model, features: Array, level: float) -> float:
    """The score test that the groups differ in the (features, support) values by no more than q says.

    The score is the gap between the features' means under `own_masses` and under the model. The model's variance can
    be far too small for a wild value, so a p-value below `level` must also hold with the rows' own variance.
    """
    study = full.study
    fit = full.fit
    n_old = full.fit.layout.n_tilt
    sample = replace(study.sample, tilt_basis=extended(study.sample, study.sample.tilt_basis, features))
    places = [n_old] * (len(sample.tilt_basis) - n_old)
    params = np.insert(fit.params, places, 0.0, axis=2)
    free = np.insert(fit.free, places, fit.tilted[..., None], axis=2)
    layout = replace(fit.layout, n_tilt=len(sample.tilt_basis))
    point = evaluate(Problem.of(sample, layout, free), params, np.array([np.inf]))
    fit = replace(fit, layout=layout, params=params, free=free, information=point.information)
    richer = Model(replace(study, sample=sample), fit)
    added = np.flatnonzero(free & np.insert(np.zeros_like(full.fit.free), places, True, axis=2))
    step = (richer.inverse_information @ point.gradient[0])[added]
    spread = covariance(richer)[np.ix_(added, added)]
    if not np.isfinite(spread).all():
        return np.nan
    pvalue = wald_test(step, spread, None if study.design is None else study.design.df)[2]
    if study.design is None and pvalue <= level:
        n_rows = 1 + max(study.units.respondents.max(), study.units.nonrespondents.max(initial=0))
        weights = np.ones(n_rows) if study.weights is None else np.sqrt(study.weights)
        each = influence(richer, weights, np.arange(n_rows))[:, added]
        pvalue = max(pvalue, wald_test(step, each.T @ each, None)[2])
    return pvalue


def with_open_tails(model: Model, is_in_r: bool, is_in_q: bool) -> Model | None:
    """The fit of one outcome with normal scores in place of its ranks; None if it has none that count, or fails.

    Ranks treat the extremes as merely high or low. Normal scores have the same order and no bound, and the data
    seldom say which is right.
    """
    sample = model.study.sample
    is_in_r = is_in_r and not sample.ignorable
    is_in_q = is_in_q and bool(model.fit.tilted.any())
    if not (model.converged and (is_in_r or is_in_q)):
        return None
    place = np.unique(sample.outcomes[0], return_inverse=True)[1]
    sizes = np.bincount(place, sample.weights[0])
    scores = extended(sample, sample.tilt_basis[:1], special.ndtri((sizes.cumsum() - sizes / 2) / sizes.sum())[place])
    sample = replace(
        sample,
        response_basis=scores if is_in_r else sample.response_basis,
        tilt_basis=scores if is_in_q else sample.tilt_basis,
    )
    with one_blas_thread():
        fit = fit_from(sample, model.fit, model.study.tolerances)
    return Model(replace(model.study, sample=sample), fit) if fit.converged[0] else None
