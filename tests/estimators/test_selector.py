"""BasisSelector."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest
from callbacktest.exceptions import InferenceWarning

from helpers import discrete_survey

PAPERS = dict.fromkeys(["r_basis", "q_basis"], ("identity", "log", ("identity", "log")))
GRID = {"r_basis": ["identity", "log"], "q_basis": ["identity", ("identity", "log")]}


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "aic"])
def test_the_lowest_criterion_wins(example, criterion):
    selector = BasisSelector(CallbackDRM(), criterion=criterion).fit(*example)
    table = pd.DataFrame(selector.results_)
    scores = [getattr(CallbackDRM(**params).fit(*example), f"{criterion}_") for params in table["params"]]
    assert len(scores) == 9
    assert_allclose(table[criterion], scores)
    assert list(table["rank"]) == list(table[criterion].rank())
    assert (selector.best_index_, selector.best_score_) == (np.argmin(scores), min(scores))
    assert selector.best_estimator_.get_params().items() >= selector.best_params_.items()


def test_a_candidate_that_cannot_apply_ranks_last_with_its_reason(example):
    X, y = example
    X.loc[X.first_valid_index()] = 0
    with pytest.warns(InferenceWarning, match="8 of 9 candidates failed"):
        selector = BasisSelector(CallbackELRTest(), PAPERS, error_score=-np.inf).fit(X, y)
    assert selector.best_params_ == {"r_basis": "identity", "q_basis": "identity"}
    assert all("outside the domain" in reason for reason in selector.results_["error"][1:])
    assert "failed" in selector.summary()
    with pytest.raises(ValueError, match="outside the domain"):
        BasisSelector(CallbackELRTest(), PAPERS, error_score="raise").fit(X, y)


def test_an_error_in_the_data_is_raised_as_it_is(example):
    with pytest.raises(ValueError, match="single group"):
        BasisSelector(CallbackELRTest()).fit(example[0], example[1].assign(region=1))


def test_a_pipeline_that_loses_respondents_cannot_win(example):
    lossy = FunctionTransformer(lambda X: X.where(X < 90_000))
    pipeline = Pipeline([("prepare", "passthrough"), ("test", CallbackELRTest())])
    with pytest.warns(InferenceWarning, match="changes who responded"):
        selector = BasisSelector(pipeline, {"prepare": [lossy, "passthrough"]}).fit(*example)
    assert list(selector.results_["rank"]) == [2, 1]


def test_different_stages_cannot_be_compared():
    with pytest.raises(ValueError, match="different stages"):
        BasisSelector(CallbackDRM(), {"attempt_bins": [[1], [2]]}).fit(*discrete_survey(n_stages=3))


def test_methods_go_to_the_winner_through_a_pipeline(example):
    X, y = example
    selector = BasisSelector(make_pipeline(FunctionTransformer(lambda X: X / 1000), CallbackELRTest())).fit(X, y)
    direct = CallbackELRTest(**{name.split("__")[1]: basis for name, basis in selector.best_params_.items()}).fit(X, y)
    assert_allclose(selector.predict_proba(X=X), direct.predict_proba(X), atol=1e-7)
    assert_allclose(selector.nonresponse_weights(X, y), direct.nonresponse_weights(X, y), atol=1e-6)
    assert_allclose(selector.mean() * 1000, direct.mean())
    assert selector.score(X, y) == pytest.approx(direct.score(X, y))


def test_chi2_is_marked_as_ignoring_the_selection(example):
    selector = pickle.loads(pickle.dumps(BasisSelector(CallbackELRTest(), GRID).fit(*example)))
    assert selector.test().accounts_for_selection is False
    assert selector.best_estimator_.test().accounts_for_selection is None
    assert "does not account" in " ".join(selector.summary().split())
    aware = selector.test("bootstrap", 9, 0)
    assert aware.accounts_for_selection
    assert "does not account" not in " ".join(selector.summary(aware).split())


def test_without_refit_or_fit(example):
    selector = BasisSelector(CallbackDRM(), GRID, refit=False).fit(*example)
    assert selector.best_params_["r_basis"] == "log"
    assert not any(hasattr(selector, name) for name in ("best_estimator_", "predict", "test"))
    with pytest.raises(NotFittedError):
        BasisSelector(CallbackDRM()).mean()
