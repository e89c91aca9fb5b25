"""Bounds under attrition, against reference values and a linear programme."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from callbacktest import BasisSelector, CallbackDRM, CallbackWeighter, MultipleImputation, SurveyDesign
from callbacktest._weighting.attrition_bounds import imbens_manski_critical
from callbacktest.exceptions import DistortionWarning, InferenceWarning

from helpers import DATA, simulated_trial, trial_weighter

pytestmark = pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DataWarning")
EXPECTED = json.loads((DATA / "expected_trial.json").read_text())
TRIAL = pd.read_csv(DATA / "trial.csv")
ENDS = ["least", "greatest"]


def bounds(table, design=None, counts=None, outcome="score", **asked):
    weighter = trial_weighter(table, (), design, [outcome], counts, nonrespondents="ignorable")
    return weighter.attrition_bounds(**{"n_resamples": 20, **asked})


def extreme_means(values, weights, kept):
    """The least and the greatest mean of any part of the units that holds the weight `kept`."""
    each = list(zip(0 * weights, weights, strict=True))
    return [
        sign * optimize.linprog(sign * values / kept, A_eq=[np.ones(len(values))], b_eq=[kept], bounds=each).fun
        for sign in (1, -1)
    ]


def plain_bounds(table, values, base, arm):
    """(methods, 2): the bounds on one arm's difference from the control."""
    table = table.assign(value=values, share=base / base.groupby(table["arm"]).transform("sum")).dropna(subset="value")
    pair = [table[table["arm"] == each] for each in ("control", arm)]
    common = min(each["share"].sum() for each in pair)
    found = []
    for own in pair:
        rate = own["share"].sum()
        mean = own["value"] @ own["share"] / rate
        move = 0.25 * (1 - rate) * np.sqrt((own["value"] - mean) ** 2 @ own["share"] / rate)
        so_far = own.groupby("attempt")["share"].sum().cumsum()
        early = own[own["attempt"] <= so_far.index[so_far > common - 1e-12][0]]
        worst = [rate * mean + (1 - rate) * limit for limit in (values.min(), values.max())]
        trimmed = [extreme_means(each["value"], each["share"], common) for each in (own, early)]
        found.append(np.array([worst, *trimmed, [mean - move, mean + move]]))
    return found[1] - found[0][:, ::-1]


@pytest.mark.parametrize("kind", ["unweighted", "weighted"])
def test_the_reference_trial_gives_its_bounds(kind):
    found = bounds(TRIAL, SurveyDesign(TRIAL["weight"] if kind == "weighted" else None, clusters=TRIAL["cluster"]))
    expected = EXPECTED[kind]["bounds"]
    assert found.index.get_level_values("method").tolist() == list(expected)
    assert_allclose(found[ENDS], list(expected.values()), atol=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from(["score", "passed", "grade"]), st.booleans())
def test_any_trial_gives_the_plain_bounds(seed, n_arms, outcome, has_strata):
    table = simulated_trial(240, seed, (0.4, 0.7), n_arms=n_arms)
    base = table["weight"]
    if has_strata:
        in_site, in_both = (
            base.groupby([table[each] for each in by]).transform("sum") for by in (["site"], ["site", "arm"])
        )
        base = base * in_site / in_both
    design = SurveyDesign(table["weight"], table["site"] if has_strata else None)
    found = bounds(table, design, outcome=outcome, n_resamples=2).loc[outcome]
    is_middle = (table["grade"] == "middle").where(table["grade"].notna()).astype(float)
    statistic, values = ("share middle", is_middle) if outcome == "grade" else ("mean", table[outcome])
    for arm in ["treated", "twice"][: n_arms - 1]:
        expected = plain_bounds(table, values, base, arm)
        assert_allclose(found.loc[(statistic, f"{arm} - control"), ENDS], expected, atol=1e-7)


@pytest.mark.parametrize("width", [0, 0.5, 3, 100])
def test_the_critical_value_covers_a_truth_at_either_bound(width):
    critical = imbens_manski_critical(width, 1, 0.9, 20)
    assert stats.t.cdf(critical + width, 20) - stats.t.cdf(-critical, 20) == pytest.approx(0.9)


def test_with_no_shift_the_interval_is_that_of_the_respondents_difference():
    table = simulated_trial(cluster_size=15)
    design = SurveyDesign(table["weight"], table["site"], table["cluster"])
    found = bounds(table, design, shift=0, n_resamples=1000).iloc[-1]
    expected = trial_weighter(table, (), design, nonrespondents="ignorable").effects().iloc[0]
    assert found["upper"] - found["lower"] == pytest.approx(expected["upper"] - expected["lower"], rel=0.1)


def test_the_interval_reaches_zero_at_the_tipping_shift():
    table = simulated_trial(effect=0.4)
    tipping = bounds(table)["tipping_shift"]
    assert tipping.notna().tolist() == [False, False, False, True]
    assert bounds(table, shift=tipping.iloc[-1])["lower"].iloc[-1] == pytest.approx(0, abs=1e-8)
    assert bounds(simulated_trial())["tipping_shift"].iloc[-1] == 0


def test_every_estimator_gives_the_same_bounds_from_the_attempts_as_recorded():
    table = simulated_trial(500)
    X, y = table[["score"]], table[["arm", "attempt"]]
    expected = bounds(table)
    models = [
        CallbackDRM(attempt_bins=[2]).fit(X, y),
        CallbackWeighter(nonrespondents="trend", attempt_bins=[1]).fit(X, y),
        BasisSelector(CallbackDRM(), {"r_basis": ["identity"]}).fit(X, y),
    ]
    for model in models:
        pd.testing.assert_frame_equal(model.attrition_bounds(n_resamples=20), expected)
    pooled = MultipleImputation(CallbackDRM()).fit([X, X], y).attrition_bounds(n_resamples=20)
    assert_allclose(pooled, expected, atol=1e-12)


def test_imputations_that_disagree_widen_the_interval():
    table = simulated_trial(500)
    tables = [table[["score"]].add(move * (table["arm"] == "treated"), axis=0) for move in (-0.5, 0, 0.5)]
    found = MultipleImputation(CallbackWeighter()).fit(tables, table[["arm", "attempt"]]).attrition_bounds().iloc[-1]
    assert_allclose(found[ENDS], bounds(table).iloc[-1][ENDS])
    assert found["upper"] - found["greatest"] > 1


@pytest.mark.slow
def test_workers_change_no_number():
    table = simulated_trial(500)
    pd.testing.assert_frame_equal(
        bounds(table, n_resamples=80, n_jobs=2), bounds(table, n_resamples=80), rtol=0, atol=0
    )


def test_counts_give_the_same_as_rows():
    table = simulated_trial(400).assign(n=np.arange(400) % 4)
    found = bounds(table, counts=table["n"], n_resamples=500)
    expected = bounds(table.loc[table.index.repeat(table["n"])], n_resamples=500)
    assert_allclose(found[ENDS], expected[ENDS])
    assert_allclose(found["upper"] - found["greatest"], expected["upper"] - expected["greatest"], rtol=0.15)


def test_limits_move_only_the_worst_case():
    table = simulated_trial(500)
    lost = table["score"].isna().groupby(table["arm"]).mean().sum()
    for limits in (-10, 30), {"score": (-10, 30)}, [(-10, 30)]:
        found = bounds(table, limits=limits)
        assert found["greatest"].iloc[0] - found["least"].iloc[0] == pytest.approx(40 * lost)
        assert_allclose(found[1:], bounds(table)[1:])


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"limits": (0, 1)}, r"answers outside its limits of 0 to 1.*Widen"),
        ({"limits": (5, -5)}, "the least and then the greatest"),
        ({"limits": (0, np.inf)}, "two finite numbers"),
        ({"limits": [(0, 1), (0, 2)]}, "2 pairs for 1 outcome"),
        ({"limits": {"pay": (0, 1)}}, "the keys of limits"),
        ({"shift": -1}, "0 or more"),
        ({"n_resamples": 1}, "n_resamples"),
    ],
)
def test_bad_input_names_the_cause(asked, words):
    with pytest.raises(ValueError, match=words):
        bounds(simulated_trial(300), **asked)


def test_without_attempts_that_method_has_a_note_and_no_row():
    found = bounds(simulated_trial(300).drop(columns="attempt"))
    assert found.index.unique("method").tolist() == ["worst", "lee", "shift"]
    assert found.attrs["codes"] == ["method_left_out"]


def test_unequal_shares_draw_a_caution_unless_the_weights_are_scaled():
    table = simulated_trial(treated=(0.3, 0.7))
    model = CallbackDRM().fit(table[["score"]], table[["arm", "attempt"]], design=SurveyDesign(strata=table["site"]))
    with pytest.warns(DistortionWarning, match="the bounds do not allow.*CallbackWeighter with standardize=True"):
        model.attrition_bounds(n_resamples=5)


def test_failed_replicates_are_counted():
    table = simulated_trial(200)
    table["pay"] = table["score"].mask((table["arm"] == "control") & (table["score"].groupby(table["arm"]).rank() > 2))
    weighter = trial_weighter(table, (), outcomes=["score", "pay"], nonrespondents="ignorable")
    with pytest.warns(InferenceWarning, match="For 'pay', up to .* replicates left a group with no respondent"):
        assert 5 < weighter.attrition_bounds().attrs["n_failed"] < 60


def test_the_worst_case_of_a_filter_question_leaves_out_those_known_not_to_be_asked():
    table = simulated_trial(600)
    table["pay"] = table["score"].where(table["passed"] == 1)
    weighter = trial_weighter(table, (), outcomes=["passed", "pay"], universe={"pay": {"passed": 1}})
    found = weighter.attrition_bounds("pay", n_resamples=5)
    assert found.attrs["codes"] == ["bounded_filter_question"]
    assert_allclose(found[ENDS].iloc[0], bounds(table[table["passed"] != 0], outcome="pay")[ENDS].iloc[0])
    assert_allclose(found[ENDS].iloc[1], bounds(table, outcome="pay")[ENDS].iloc[1])


def test_every_imputation_takes_the_limits_that_are_reported():
    table = simulated_trial(400)
    first = table[["score"]]
    second = first.mask(first == first.max(), 50.0)
    pooled = MultipleImputation(CallbackWeighter()).fit([first, second], table[["arm", "attempt"]])
    found = pooled.attrition_bounds(n_resamples=20)
    assert_allclose(found, pooled.attrition_bounds(limits=(first.min().item(), 50), n_resamples=20))
