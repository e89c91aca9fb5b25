"""The estimators inside scikit-learn's machinery."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from callbacktest import CallbackDRM, CallbackELRTest, StratifiedCallbackKFold
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning

EXPECTED_FAILURES = {
    "check_estimators_pickle": "It blanks single cells of X, and a vector outcome may not be missing in part.",
}


# The checks' toy classes are often perfectly separated.
@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::callbacktest.exceptions.DataWarning"
)
@parametrize_with_checks([CallbackDRM(), CallbackELRTest()], expected_failed_checks=lambda _: EXPECTED_FAILURES)
def test_common_checks(estimator, check):
    check(estimator)


def test_clone_and_pickle(fitted, example):
    assert not is_classifier(fitted)
    assert clone(fitted).fit(*example).statistic_ == fitted.statistic_
    restored = pickle.loads(pickle.dumps(fitted))
    assert restored.summary() == fitted.summary()
    assert restored.test("bootstrap", 9, 0) == fitted.test("bootstrap", 9, 0)


def test_pipeline(fitted, example):
    pipeline = make_pipeline(FunctionTransformer(np.log), StandardScaler(), CallbackELRTest()).fit(*example)
    assert pipeline[-1].statistic_ == pytest.approx(fitted.statistic_, abs=1e-8)
    assert pipeline.score(*example) == pytest.approx(fitted.score(*example))


def test_grid_search_finds_the_true_response_basis():
    X, y = make_callback_data(3000, beta=-1, random_state=0)
    grid = {"r_basis": ["identity", "log"]}
    search = GridSearchCV(CallbackDRM(q_basis="log"), grid, cv=StratifiedCallbackKFold(3), n_jobs=2).fit(X, y)
    assert search.best_params_ == {"r_basis": "log"}
    scores = cross_val_score(CallbackDRM("log", "log"), X, y, cv=StratifiedCallbackKFold(3))
    assert search.best_score_ == pytest.approx(scores.mean())


def test_default_folds_work_on_shuffled_rows(example, fitted):
    assert_allclose(cross_val_score(CallbackDRM("log", "log"), *example), fitted.score(*example), atol=0.1)


@pytest.mark.parametrize(("n_groups", "by"), [(2, "group"), (3, "group"), (2, "attempt")])
def test_a_fold_that_lacks_a_group_or_stage_points_to_the_splitter(n_groups, by):
    X, y = make_callback_data(300, alpha=np.zeros((n_groups, 3)), random_state=0)
    train = (y[by] != 1).to_numpy()
    with pytest.raises(ValueError, match="StratifiedCallbackKFold"):
        cross_val_score(CallbackDRM(), X, y, cv=[(train, ~train)], error_score="raise")


def test_an_unseen_cell_scores_minus_infinity_with_advice():
    X, y = make_callback_data(300, alpha=np.zeros((2, 3)), random_state=0)
    train = ~((y["group"] == 0) & (y["attempt"] == 3))
    with pytest.warns(DataWarning, match="StratifiedCallbackKFold"):
        assert CallbackDRM().fit(X[train], y[train]).score(X, y) == -np.inf


@pytest.mark.parametrize("shuffling", [{}, {"shuffle": True, "random_state": 0}])
def test_folds_are_balanced(example, shuffling):
    X, y = example
    # Nonrespondents are a stage of their own, whatever their attempt says.
    folds = [test for _, test in StratifiedCallbackKFold(7, **shuffling).split(X, y.fillna({"attempt": 1}))]
    assert sorted(np.concatenate(folds)) == list(range(len(X)))
    counts = np.array([y.iloc[test].groupby(["region", "attempt"], dropna=False).size() for test in folds])
    assert np.ptp(counts, axis=0).max() == 1
