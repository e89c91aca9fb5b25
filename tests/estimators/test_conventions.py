"""The estimators inside scikit-learn's machinery."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from callbacktest import CallbackDRM, CallbackELRTest, CallbackWeighter, StratifiedCallbackKFold, SurveyDesign
from callbacktest.datasets import make_callback_data

from helpers import may_be_distorted

EXPECTED_FAILURES = {
    "check_estimators_pickle": "It blanks single cells of X, and a vector outcome may not be missing in part.",
}


# The checks' toy classes are often perfectly separated.
@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::callbacktest.exceptions.DataWarning"
)
@parametrize_with_checks(
    [CallbackDRM(), CallbackELRTest(), CallbackWeighter()],
    expected_failed_checks=lambda estimator: {} if isinstance(estimator, CallbackWeighter) else EXPECTED_FAILURES,
)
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


@pytest.mark.slow
@may_be_distorted
def test_grid_search_finds_the_true_response_basis():
    X, y = make_callback_data(3000, beta=-1, random_state=0)
    grid = {"r_basis": ["identity", "log"]}
    search = GridSearchCV(CallbackDRM(q_basis="log"), grid, cv=StratifiedCallbackKFold(3), n_jobs=2).fit(X, y)
    assert search.best_params_ == {"r_basis": "log"}
    scores = cross_val_score(CallbackDRM("log", "log"), X, y, cv=StratifiedCallbackKFold(3))
    assert search.best_score_ == pytest.approx(scores.mean())


@pytest.mark.parametrize("estimator", [CallbackELRTest("log", "log"), CallbackWeighter(nonrespondents="trend")])
def test_a_notebook_shows_no_answer_and_raises_no_warning(example, estimator):
    X, y = example
    estimator.fit(X.assign(again=X["income"] ** 2) if isinstance(estimator, CallbackWeighter) else X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        shown = estimator._repr_html_() + make_pipeline(estimator)._repr_html_() + str(dir(estimator))
    assert {"support_", "weights_"} & set(dir(estimator))
    assert [each for each in X["income"].dropna().agg(["min", "max"]) if f"{each:.0f}" in shown] == []


def test_a_pickle_from_0_4_gives_the_same_numbers_or_says_to_fit_again(example):
    """The objects are given the attributes that they had in that version."""
    model = CallbackELRTest("log", "log").fit(*example, design=SurveyDesign(clusters=np.arange(1800) % 60))
    expected = model.coef_table()
    design = vars(model._labels.design)
    design["is_uncentred"] = design.pop("is_adjusted")
    assert pickle.loads(pickle.dumps(model)).coef_table().equals(expected)

    unfitted = CallbackWeighter()
    del unfitted.standardize
    assert pickle.loads(pickle.dumps(unfitted)).get_params() == CallbackWeighter().get_params()
    weighter = CallbackWeighter().fit(*example)
    del vars(weighter._weights.survey.units)["mix"]
    for outdated in (pickle.dumps(weighter), b"ccallbacktest._weighting.sampled\nSource\n."):
        with pytest.raises(pickle.UnpicklingError, match="Fit it again"):
            pickle.loads(outdated)
