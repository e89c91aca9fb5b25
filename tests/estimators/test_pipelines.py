"""Pipelines, metadata routing and scikit-learn's configuration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from callbacktest import BasisSelector, CallbackELRTest

GRID = {"callbackelrtest__q_basis": ["identity"]}


def logged(step=None, grid=GRID, **settings):
    return BasisSelector(make_pipeline(step or FunctionTransformer(np.log), CallbackELRTest()), grid, **settings)


def test_values_pass_through_the_steps(example, fitted):
    selector = logged().fit(*example)
    assert_allclose(selector.cdf([30_000]), fitted.cdf([30_000]), atol=1e-6)
    assert selector.cdf([30_000]).index.tolist() == [30_000]


def test_estimates_on_another_scale_say_so(example):
    selector = logged().fit(*example)
    assert "transformed income" in " ".join(selector.summary().split())
    assert selector.mean().name == "transformed income"
    assert "transformed" not in selector.best_estimator_[-1].summary()


def test_cdf_refuses_steps_that_reverse_the_order(example):
    with pytest.raises(ValueError, match="keep the outcome's order"):
        logged(FunctionTransformer(lambda x: -np.log(x))).fit(*example).cdf([30_000])


def test_a_step_may_not_turn_answers_into_nonresponse(example):
    X, y = example
    X.loc[X["income"].first_valid_index()] = -5
    with pytest.raises(ValueError, match="changes who responded"):
        logged().fit(X, y)


def test_weights_reach_the_final_step_with_routing_on(example):
    X, y = example
    weights = 1 + np.arange(len(X)) % 3
    expected = CallbackELRTest("log", "log").fit(X, y, weights).statistic_
    with config_context(enable_metadata_routing=True):
        selector = logged().fit(X, y, sample_weight=weights)
    assert selector.best_estimator_[-1].statistic_ == pytest.approx(expected, abs=1e-6)


def test_workers_get_the_configuration(example):
    def summary(n_jobs):
        step = make_pipeline(FunctionTransformer(np.log), StandardScaler())
        grid = {"callbackelrtest__q_basis": ["identity", "square"]}
        with config_context(transform_output="pandas"):
            return logged(step, grid, n_jobs=n_jobs).fit(*example).summary()

    assert summary(2) == summary(1)
    assert "income" in summary(1)
