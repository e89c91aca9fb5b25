"""Pipelines, metadata routing and scikit-learn's configuration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from callbacktest import BasisSelector, CallbackELRTest, StratifiedCallbackKFold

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


@pytest.mark.slow
def test_the_selector_honours_its_estimators_requests_as_a_grid_search_does(example):
    X, y = example
    weights, folds = 1 + np.arange(len(X)) % 3, StratifiedCallbackKFold(2)
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight="scaling")
        test = CallbackELRTest().set_fit_request(sample_weight="n").set_score_request(sample_weight=True)
        pipeline = make_pipeline(FunctionTransformer(np.log), scaler, test)
        selector, search = BasisSelector(pipeline, GRID), GridSearchCV(pipeline, GRID, cv=folds)
        for model in (selector, search):
            model.fit(X, y, n=weights, scaling=weights**2)
        assert selector.best_estimator_[1].mean_ == search.best_estimator_[1].mean_
        assert selector.best_estimator_[-1].loglik_ == search.best_estimator_[-1].loglik_
        alone = CallbackELRTest("log", "log").set_fit_request(sample_weight="n").set_score_request(sample_weight="n")
        scores = [
            cross_val_score(each, X, y, params={"n": weights}, cv=folds, error_score="raise")
            for each in (
                BasisSelector(alone, {"q_basis": ["log"]}),
                GridSearchCV(alone, {"q_basis": ["log"]}, cv=folds),
            )
        ]
        assert_allclose(*scores)
        assert BasisSelector(alone, {"q_basis": ["log"]}).fit(X, y, n=weights).score(X, y, n=weights) == (
            alone.fit(X, y, weights).score(X, y, weights)
        )
        test.set_fit_request(sample_weight=False)
        with pytest.raises(TypeError, match=r"sample_weight.*not routed"):
            selector.fit(X, y, sample_weight=weights)


@pytest.mark.slow
def test_a_selector_may_still_ask_for_the_weights_itself(example):
    X, y = example
    options = {"params": {"sample_weight": 1 + np.arange(len(X)) % 3}, "cv": StratifiedCallbackKFold(2)}
    with config_context(enable_metadata_routing=True):
        scores = [
            cross_val_score(
                each.set_fit_request(sample_weight=True).set_score_request(sample_weight=True), X, y, **options
            )
            for each in (logged(), CallbackELRTest("log", "log"))
        ]
    assert_allclose(*scores)


@pytest.mark.slow
def test_workers_get_the_configuration(example):
    def summary(n_jobs):
        step = make_pipeline(FunctionTransformer(np.log), StandardScaler())
        grid = {"callbackelrtest__q_basis": ["identity", "square"]}
        with config_context(transform_output="pandas"):
            return logged(step, grid, n_jobs=n_jobs).fit(*example).summary()

    assert summary(2) == summary(1)
    assert "income" in summary(1)


@pytest.mark.parametrize(("grid", "n_calls"), [(None, 1), ({"functiontransformer__validate": [False, False]}, 2)])
def test_a_selector_transforms_no_more_often_than_it_must(example, grid, n_calls):
    calls = []
    pipeline = make_pipeline(FunctionTransformer(lambda X: calls.append(1) or X / 1000), CallbackELRTest("log", "log"))
    weights = 1 + example[1].index % 2
    selector = BasisSelector(pipeline, grid).fit(*example, weights)
    assert len(calls) == n_calls
    alone = pipeline.set_params(**selector.best_params_).fit(*example, callbackelrtest__sample_weight=weights)
    assert selector.test().statistic == pytest.approx(alone[-1].statistic_)
    assert selector.score(*example) == pytest.approx(alone.score(*example))
