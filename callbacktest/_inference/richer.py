"""Refit a test with a response basis that can express all that the groups' basis can."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from callbacktest._core.whitening import whiten
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.result import LikelihoodRatioResult

_LEVEL, _CLEAR_NEED = 0.05, 0.001


def richer_test(hypotheses: Hypotheses) -> LikelihoodRatioResult | None:
    """The test with q added to r, if that undermines a rejection and the data support the richer response model.

    A difference in response along a direction that r lacks can only be read as a difference in outcomes.
    """
    study, sample = hypotheses.study, hypotheses.study.sample
    if sample.response_basis is sample.tilt_basis or len(sample.response_basis) == 1 or sample.ignorable:
        return None
    if not (hypotheses.test.converged and hypotheses.test.pvalue <= _LEVEL):
        return None
    basis, _ = whiten(np.vstack([sample.response_basis[1:], sample.tilt_basis[1:]]), sample.weights[0], tolerance=1e-8)
    if len(basis) == len(sample.response_basis):
        return None
    richer = Hypotheses(replace(study, sample=replace(sample, response_basis=basis), em_limits=None))
    (null, full), narrow = richer.models, hypotheses.models[1]
    n_added = sample.n_groups * (len(basis) - len(sample.response_basis))
    need = special.chdtrc(n_added, 2 * max(full.loglik - narrow.loglik, 0))
    if richer.test.pvalue > _LEVEL:
        # The rejection is gone. That matters if alike groups with the richer response fit about as well.
        matters = need <= _LEVEL or null.loglik > narrow.loglik - 1
    else:
        matters = need <= _CLEAR_NEED and richer.test.log10_pvalue > hypotheses.test.log10_pvalue / 2
    return richer.test if matters else None
