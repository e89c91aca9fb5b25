"""The default grid adapts to the outcome, and a grid that the user gives does not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from callbacktest import BasisSelector, CallbackELRTest, SurveyDesign
from callbacktest.exceptions import InferenceWarning

from helpers import may_be_distorted

pytestmark = may_be_distorted
WITH_RANKS = ["identity", "rank", ("identity", "rank")]


def codes(selector):
    return selector.diagnostics().set_index("code")["level"].to_dict()


def with_zeros(X):
    return X.mask(X < 12_000, 0)


@pytest.mark.parametrize("change", [with_zeros, lambda X: X - 30_000], ids=["zeros", "negative"])
def test_ranks_stand_in_where_there_is_no_logarithm(example, change):
    X, y = change(example[0]), example[1]
    selector = BasisSelector(CallbackELRTest(), error_score="raise").fit(X, y)
    spelled_out = BasisSelector(CallbackELRTest(), {"r_basis": WITH_RANKS, "q_basis": WITH_RANKS}).fit(X, y)
    assert selector.results_["params"] == spelled_out.results_["params"]
    assert_allclose(selector.results_["bic"], spelled_out.results_["bic"])
    assert codes(selector)["grid_adapted"] == "note"
    assert "grid_adapted" not in codes(spelled_out)


@pytest.mark.slow
@pytest.mark.parametrize("has_design", [False, True])
def test_the_bootstrap_test_of_an_adapted_grid_ignores_the_units(example, has_design):
    X, y = with_zeros(example[0]), example[1]
    design = SurveyDesign(1 + y.index % 3, y["region"], y.index % 60) if has_design else None
    dollars, thousands = (
        BasisSelector(CallbackELRTest()).fit(each, y, design=design).test("bootstrap", 19, 0) for each in (X, X / 1000)
    )
    assert (dollars.n_failed, dollars.accounts_for_selection) == (0, True)
    assert_allclose([dollars.statistic, dollars.pvalue], [thousands.statistic, thousands.pvalue], rtol=1e-5)


@pytest.mark.parametrize("values", [(0, 1), (1, 2), ("no", "yes")])
def test_two_values_leave_one_candidate(example, values):
    X, y = example
    answer = X["income"].map(lambda income: values[int(income > 40_000)], na_action="ignore")
    selector, plain = BasisSelector(CallbackELRTest()).fit(answer, y), CallbackELRTest().fit(answer, y)
    assert len(selector.results_["params"]) == 1
    assert selector.test("bootstrap", 9, 0).statistic == plain.statistic_
    assert "grid_adapted" in codes(selector)
    assert "selection_ignored" not in codes(selector)


def test_labels_with_no_order_leave_one_candidate(example):
    X, y = example
    band = pd.cut(X["income"], [0, 25_000, 45_000, np.inf], labels=["low", "middle", "high"])
    assert len(BasisSelector(CallbackELRTest()).fit(band.cat.as_unordered(), y).results_["params"]) == 1


@pytest.mark.slow
def test_only_the_outcomes_that_the_bases_see_count(example):
    X, y = example
    scaled = BasisSelector(make_pipeline(StandardScaler(), CallbackELRTest())).fit(X, y)
    assert "rank" in scaled.results_["param_callbackelrtest__q_basis"]
    given = BasisSelector(CallbackELRTest(covariates=["odd"])).fit(X.assign(odd=y.index % 2), y)
    assert "log" in given.results_["param_q_basis"]
    zeros = with_zeros(X)
    weighted = BasisSelector(CallbackELRTest()).fit(zeros, y, 1 * (zeros["income"] != 0))
    assert "log" in weighted.results_["param_q_basis"]


def test_a_grid_that_the_user_gives_is_left_alone(example):
    with pytest.warns(InferenceWarning, match="1 of 2 candidates failed"):
        selector = BasisSelector(CallbackELRTest(), {"q_basis": ["identity", "log"]}).fit(
            with_zeros(example[0]), example[1]
        )
    assert selector.results_["param_q_basis"] == ["identity", "log"]
