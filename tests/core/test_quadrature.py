"""Nodes stand in for a large support, and give way to it when they cannot."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from callbacktest import CallbackDRM
from callbacktest._core import quadrature
from callbacktest._core.fitting import fit_both
from callbacktest._core.likelihood import evaluate
from callbacktest._core.problem import Problem
from callbacktest._core.quadrature import quadrature_of
from callbacktest.datasets import make_callback_data


def model_of(r_basis, q_basis, n_units=3000):
    return (
        CallbackDRM(r_basis, q_basis)
        .fit(*make_callback_data(n_units, outcomes=stats.gamma(2.5), random_state=0))
        ._model
    )


@pytest.mark.parametrize("basis", ["rank", "log", "identity"])
def test_the_likelihood_and_its_derivatives_are_the_same_on_nodes(basis):
    model = model_of(basis, basis)
    problem = Problem.of(model.study.sample, model.fit.layout, model.fit.free)
    params, slack = model.fit.params + 0.01, np.array([1e-12])
    whole = evaluate(problem, params, slack)
    for rule in quadrature_of(model.study.sample):
        short = rule.applied(problem)
        assert (short.weights > 0).all()
        point = evaluate(short, params, slack)
        assert_allclose(point.loglik, whole.loglik, rtol=0, atol=1e-7)
        assert_allclose(point.gradient, whole.gradient, atol=1e-5)
        assert_allclose(point.information, whole.information, atol=1e-4)


def test_there_are_no_nodes_for_few_outcomes_unlike_bases_or_gaps():
    assert quadrature_of(model_of("log", "log", 100).study.sample) is None
    assert quadrature_of(model_of("log", "rank").study.sample) is None
    sample = model_of("log", "log").study.sample
    assert quadrature_of(replace(sample, at_risk=sample.at_risk * (np.arange(sample.n_support) > 0))) is None


def test_rules_that_disagree_give_way_to_the_whole_support(monkeypatch):
    study = model_of("log", "log").study
    monkeypatch.setattr(quadrature, "_WORKING_NODES", 2)
    crude = fit_both(study.sample, study.tolerances, quadrature=quadrature_of(study.sample))
    for ours, whole in zip(crude, fit_both(study.sample, study.tolerances), strict=True):
        assert_array_equal(ours.params, whole.params)
