"""What the weighter makes of its auxiliaries and totals, and what it says when they will not do."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from callbacktest import CallbackWeighter
from callbacktest.exceptions import DataWarning, InferenceWarning

from helpers import framed_survey, weighter_of

FRAME, HALVES = ["size", "area", "lift"], {"F": 0.5, "M": 0.5}


@pytest.fixture
def survey():
    return framed_survey()


@pytest.mark.parametrize(
    ("totals", "message"),
    [
        (
            {"sex": {"F": 0.5, "M": 0.4, "X": 0.1}},
            "totals of 'sex' name 'X', which no respondent has.*Correct the spelling",
        ),
        ({"sex": {"F": 1.0}}, "have sex = 'M', for which the totals have nobody. Give it a total"),
        ({"sex": {"F": 0.5, "M": 0.4}}, "totals of 'sex' look like shares, but add up to 0.9"),
        ({"sex": {"F": -5, "M": 4000}}, "totals of 'sex' are negative"),
        ({"sex": {"F": "half", "M": 0.5}}, "totals of 'sex' must be numbers; got 'half'"),
        ({"sex": {}}, "totals of 'sex' are empty"),
        ({"sex": 0.5}, "give 'sex' a mean, but it is not a number"),
        ({"gender": HALVES}, "totals.*'gender'"),
        ({"sex": {"A": HALVES}}, "totals of 'sex' lack group 'B'"),
        ({"sex": {"A": HALVES, "C": HALVES}}, "totals of 'sex' name the group 'C'"),
        (
            {"sex": {"F": 5000, "M": 5000}, "lift": {True: 4000, False: 7000}},
            "disagree.*'sex' add up to 10,000.*'lift' to 11,000",
        ),
        ({"sex": HALVES, "size": 50}, "'size'"),
        ({"sex": HALVES, "group": {"A": 10}}, "totals of 'group' lack group 'B'"),
        (pd.DataFrame({"variable": "sex", "value": ["F", "F", "M"], "total": 500}), "totals of 'sex' give 'F' twice"),
        (pd.DataFrame({"name": ["sex"], "count": [5]}), "do not say which variable"),
    ],
)
def test_bad_totals(survey, totals, message):
    with pytest.raises(ValueError, match=message):
        weighter_of(*survey, totals=totals)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda X: X.index + 1001, "'extra' looks like an ID"),
        (lambda X: "note " + X.index.astype(str), "'extra' has 1,200 different values.*ID or free text"),
        (lambda X: 2 * X["score"], "'extra' is missing for most nonrespondents.*If it is an outcome"),
        (lambda X: np.nan, "'extra' has no value for any unit"),
        (lambda X: X["size"].mask(X.index == 3, np.inf), "infinite.*'extra'"),
        (lambda X: X["score"].isna() + X["size"] / 100, "No weights can give 'extra' its target.*one side"),
    ],
)
def test_a_column_that_is_no_auxiliary(survey, column, message):
    X, y = survey
    with pytest.raises(ValueError, match=message):
        weighter_of(X.assign(extra=column), y, auxiliary=[*FRAME, "extra"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda X: 7, "'extra' is constant"),
        (lambda X: np.where(X.index % 2, "odd", "even"), "'extra' is constant within each group"),
        (lambda X: 3 * X["size"] - X["lift"], "'extra' follows from 'size', 'lift'"),
        (lambda X: X["area"] == "city", "'extra' follows from 'area'"),
    ],
)
def test_an_auxiliary_that_adds_nothing_is_left_out(survey, column, message):
    X, y = survey
    with pytest.warns(DataWarning, match=message):
        weighter = weighter_of(X.assign(extra=column), y, auxiliary=[*FRAME, "extra"])
    pd.testing.assert_frame_equal(weighter.estimates(), weighter_of(X, y).estimates())
    assert "'extra'" in weighter.summary().split("Tests")[0]


def test_totals_that_contradict_the_frame(survey):
    X, y = survey
    X["is_city"] = X["area"] == "city"
    with pytest.raises(ValueError, match=r"No weights can meet the targets of 'area', 'is_city'"):
        weighter_of(X, y, totals={"sex": HALVES, "is_city": {True: 0.6, False: 0.4}})


def test_a_value_with_no_respondents_is_pooled_with_a_warning(survey):
    X, y = survey
    X.loc[X.index[X["score"].isna() & (y["group"] == "A")][:12], "area"] = "island"
    with pytest.warns(DataWarning, match="In group 'A', no respondent has area = 'island', which was pooled.*merge it"):
        weighter = weighter_of(X, y)
    assert weighter.balance().loc["area", "island", "A"].tolist() == pytest.approx([0.02, 0, 0])


@pytest.mark.slow
def test_a_rare_value_is_pooled_once_so_that_no_replicate_fails(survey):
    X, y = survey
    rows = X.index[X["score"].notna() & (y["group"] == "A")]
    X.loc[rows[:2], "area"], X.loc[rows[2], "size"] = "island", np.nan
    weighter = weighter_of(X, y)
    assert np.isfinite(weighter.replicate_weights(100, random_state=0)).all()
    text = " ".join(weighter.summary().split())
    assert "fewer than 8 respondents have area = 'island', which was pooled with" in text
    assert "a missing size, so units with a missing one count as average" in text


def test_a_thin_last_stage(survey):
    X, y = survey
    late = y.index[(y["attempt"] == 3) & (y["group"] == "A") & (y["reached"] == 0)].union(
        X[y["group"] == "A"].dropna().index[:3]
    )
    y.loc[late, "attempt"] = 4
    with pytest.warns(DataWarning, match="The last stage is thin in group 'A'.*Merge late attempts with attempt_bins"):
        weighter_of(X, y, attempt_bins=None)
    assert weighter_of(X, y).weights_.max() < 8


def test_a_group_too_small_for_its_auxiliaries(survey):
    X, y = survey
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(X), 6))).add_prefix("z")
    X, names = X[["score"]].join(noise), list(noise)
    with pytest.raises(ValueError, match=r"Group 'C' has 1\d respondents, too few for the 6 columns.*merge it"):
        CallbackWeighter(names).fit(X, y.assign(group=y["group"].mask(y.index < 25, "C")))
    with pytest.warns(DataWarning, match="Group 'C' has only .* its errors may be too small"):
        CallbackWeighter(names).fit(X, y.assign(group=y["group"].mask(y.index < 90, "C")))


def test_bounds_that_cannot_be_met(survey):
    with pytest.raises(ValueError, match=r"The bounds and the targets cannot both be met.*Widen the bounds"):
        weighter_of(*survey, bounds=(0.98, 1.02))


@pytest.mark.parametrize("bounds", [3, (1, 3), (3, 0.3), (-1, 2), ("a", "b"), (0.3, np.nan)])
def test_bad_bounds(survey, bounds):
    with pytest.raises(ValueError, match="bounds must be the least and the greatest"):
        weighter_of(*survey, bounds=bounds)


def test_no_outcome_and_no_attempts(survey):
    X, y = survey
    with pytest.raises(ValueError, match="Every column of X is an auxiliary"):
        CallbackWeighter(FRAME).fit(X[FRAME], y)
    with pytest.raises(ValueError, match=r'"last" needs the attempt.*or assume "ignorable"'):
        weighter_of(X, y["group"])


@pytest.mark.filterwarnings("ignore:There are no nonrespondents")
def test_a_frame_variable_that_is_not_named_does_not_pass_for_an_outcome(survey):
    with pytest.raises(ValueError, match=r"'lift'.*auxiliary"):
        weighter_of(*survey, auxiliary=["size", "area"])
    with pytest.warns(DataWarning, match="units count as respondents only for having 'lift'"):
        weighter_of(survey[0], survey[1][["group", "attempt"]], auxiliary=["size", "area"])


def test_one_unusable_outcome_does_not_stop_the_rest(survey):
    X, y = survey
    weighter = weighter_of(X.assign(half=X["score"].where(y["group"] == "A")), y)
    with pytest.warns(InferenceWarning, match="'half' has no estimates. Nobody in group 'B' answered it"):
        table = weighter.estimates()
    assert list(table.attrs["skipped"]) == ["half"]
    assert table.index.unique("outcome").tolist() == ["score", "vote"]
    with pytest.raises(ValueError, match="For 'half': Nobody in group 'B'"):
        weighter.weights("half")


def test_a_trend_that_does_not_converge_says_so_everywhere(survey):
    X, y = survey
    X["score"] = 10 * y["attempt"] + X["score"] / 10
    with pytest.warns(ConvergenceWarning, match="'score'.*did not converge"):
        weighter = CallbackWeighter(nonrespondents="trend", r_basis="identity").fit(X[["score"]], y)
    assert not weighter.converged_
    with pytest.warns(ConvergenceWarning):
        assert np.isfinite(weighter.weights_).all()
    for method in (weighter.estimates, weighter.tests):
        with pytest.warns(ConvergenceWarning):
            assert method().attrs["not_converged"] == ["score"]
    assert "score (not converged)" in weighter.summary(details=True)
