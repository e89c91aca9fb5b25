"""Sentences that sum up several tests say when the groups change places, and what a verdict depends on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from callbacktest import CallbackELRTest, SurveyDesign
from callbacktest.datasets import make_callback_data

from helpers import discrete_survey

LAWS = [stats.lognorm(1, scale=np.exp(0.15)), stats.lognorm(1)]


def words(summary):
    return " ".join(summary.split())


@pytest.fixture(scope="module")
def crossing():
    return make_callback_data(4000, outcomes=LAWS, beta=[-1, 0.1], random_state=0)


@pytest.mark.parametrize("kind", ["plain", "two columns", "design", "covariate", "three groups", "shares"])
def test_the_headline_says_when_the_groups_change_places(crossing, kind):
    (X, y), settings, design, what = crossing, {"r_basis": "log", "q_basis": "log"}, None, "the mean of outcome"
    if kind == "two columns":
        settings = dict.fromkeys(settings, ("rank", "log"))
    elif kind == "design":
        design = SurveyDesign(clusters=y.index % 100)
    elif kind == "covariate":
        X, settings["covariates"] = X.assign(kind=y.index % 2), "kind"
    elif kind == "three groups":
        y = y.assign(group=y["group"] * (1 + y.index % 2))
    elif kind == "shares":
        X, settings, what = pd.cut(X["outcome"], [0, 1, np.inf], labels=["low", "high"]), {}, "the mean of outcome"
    text = words(CallbackELRTest(**settings).fit(X, y, design=design).summary())
    assert "give this verdict" not in text
    assert f"direction of the difference depends on what is assumed of nonrespondents: {what} is higher" in text
    assert 'in group 0 than in 1 under "trend", and lower under "ignorable"' in text
    assert "verdict stands under" not in text


@pytest.mark.slow
def test_groups_that_change_places_by_chance_do_not_count():
    laws = [stats.lognorm(1, scale=2), *[stats.lognorm(1)] * 7]
    test = CallbackELRTest("log", "log").fit(
        *make_callback_data(1000, outcomes=laws, alpha=[[0, 1]], beta=-0.2, random_state=0)
    )
    places = test.compare_assumptions().filter(like="mean").rank(axis=1)
    assert len(places.drop_duplicates()) > 1
    assert "give this verdict, though all three may be wrong" in words(test.summary())


@pytest.mark.slow
def test_sensitivity_says_when_a_departure_reverses_the_difference(crossing):
    test = CallbackELRTest("log", "log").fit(*crossing)
    result = test.sensitivity([-0.1, 0.1], [0.9])
    row = result.reversals.iloc[0]
    assert (row["departure"], row["size"]) == ("never_respond", 0.9)
    assert row["pvalue"] < 0.05
    assert row["mean[0]"] < row["mean[1]"]
    assert "the test rejects too, but the mean of outcome is higher in group 1 than in 0" in result.conclusion
    mild = test.sensitivity([0.01], [0.01])
    assert mild.reversals.empty
    assert "direction" not in mild.conclusion


def test_another_binning_may_reverse_the_difference():
    X, y = make_callback_data(20_000, alpha=[[-1] * 3], beta=0, random_state=0)
    # In one group alone, the second attempt finds high outcomes and the others do not.
    X = X.mul(np.exp(0.3 * (y["group"] == 0) * ((y["attempt"] == 2) - 0.3)), axis=0)
    result = CallbackELRTest("log", "log", attempt_bins=[1]).fit(X, y).sensitivity([0.01], [], binnings=[[2]])
    assert result.binnings["pvalue"].item() < 0.05
    assert "the direction of the difference is reversed with bins [2]" in result.conclusion


def test_the_headline_names_the_calibration_when_that_decides():
    test = CallbackELRTest().fit(*discrete_survey(n_units=10_000))
    assert (test.compare_assumptions()["pvalue"] < 0.05).all()
    few = test.test("bootstrap", 9, 0)
    text = words(test.summary(replace(few, pvalue=0.08, n_resamples=999)))
    assert "The answer depends on the calibration of the p-value: " in text
    assert "the bootstrap is the more reliable" in text
    assert "depends on what is assumed" not in text
    assert "give this verdict" not in text
    assert "9 resamples are too few to reject" in words(test.summary(few))
    assert "calibration" not in test.summary(test.test("bootstrap", 39, 0))
