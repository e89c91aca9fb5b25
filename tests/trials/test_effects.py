"""A trial's main table, against `estimates`, a regression and the textbook's formulas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackWeighter, SurveyDesign
from callbacktest.exceptions import DataWarning, DistortionWarning

from helpers import simulated_trial, trial_weighter

OUTCOMES = "score", "passed", "grade"
LIMITS = ["estimate", "se", "lower", "upper", "wide_lower", "wide_upper"]


@pytest.fixture(scope="module")
def three_arms():
    table = simulated_trial(1800, effect=0.1, n_arms=3)
    return table, trial_weighter(table, ["before", "sex", "site"], outcomes=OUTCOMES)


def test_each_effect_is_the_difference_that_estimates_gives(three_arms):
    table, weighter = three_arms
    found = weighter.effects(by="sex")
    assert found.index.names == ["outcome", "statistic", "subgroup", "group"]
    assert found.index.unique("subgroup").tolist() == ["all", "F", "M"]
    assert found.index.unique("group").tolist() == ["treated - control", "twice - control"]
    for subgroup, where in {"all": None, "F": {"sex": "F"}}.items():
        own = found.xs(subgroup, level="subgroup")
        expected = weighter.estimates(where=where)
        assert_allclose(own[LIMITS], expected.loc[own.index, LIMITS])
        assert_allclose(own["control"], [expected.loc[(*key[:2], "control"), "estimate"] for key in own.index])
    women = table[(table["sex"] == "F") & (table["arm"] != "twice")]
    assert found.loc[("score", "mean", "F", "treated - control"), "n"] == women["score"].count()


def test_each_pvalue_is_the_level_at_which_its_interval_reaches_zero(three_arms):
    _, weighter = three_arms
    for key, pvalue in weighter.effects()["pvalue"].iloc[::3].items():
        at_level = weighter.effects(outcomes=key[0], confidence_level=1 - pvalue).loc[key]
        assert at_level[["lower", "upper"]].abs().min() < 1e-6 * at_level["se"]


def test_holms_adjustment_is_over_the_overall_rows(three_arms):
    found = three_arms[1].effects(by="sex")
    overall = found.xs("all", level="subgroup").sort_values("pvalue")
    expected = (overall["pvalue"] * np.arange(len(overall), 0, -1)).cummax().clip(upper=1)
    assert_allclose(overall["adjusted_pvalue"], expected)
    assert found.drop("all", level="subgroup")[["adjusted_pvalue", "interaction_pvalue"]].isna().all(axis=None)


def test_with_no_auxiliary_the_tests_are_the_textbooks():
    table = simulated_trial(3000)
    table["score"] += 0.15 * (table["arm"] == "treated") * (table["sex"] == "F")
    weighter = CallbackWeighter(nonrespondents="ignorable")
    weighter.fit(table[["score"]], table["arm"], subpopulations=table[["sex"]])
    found = weighter.effects(by="sex").iloc[0]
    seen = table.dropna(subset="score")
    welch = stats.ttest_ind(*(own for _, own in seen.groupby("arm")["score"]), equal_var=False)
    assert found["pvalue"] == pytest.approx(welch.pvalue, rel=0.02)
    cells = seen.groupby(["sex", "arm"])["score"]
    z = cells.mean() @ [1, -1, -1, 1] / np.linalg.norm(cells.sem())
    assert found["interaction_pvalue"] == pytest.approx(2 * stats.norm.sf(abs(z)), rel=0.02)


def test_counts_and_polars_give_the_same_as_rows():
    table = simulated_trial(600).assign(n=np.arange(600) % 3 + 1)
    expected = trial_weighter(table.loc[table.index.repeat(table["n"])]).effects(by="sex")
    X, y = (pl.from_pandas(table[names]) for names in (["before", "sex", "score"], ["arm", "attempt"]))
    found = CallbackWeighter(["before", "sex"], standardize=True).fit(X, y, table["n"]).effects(by="sex")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


def test_with_replicates_gives_the_pvalue_of_its_interval():
    table = simulated_trial(800)
    weighter = trial_weighter(table)
    signed = table["score"].fillna(0) * np.where(table["arm"] == "treated", 1, -1)
    pvalue = weighter.with_replicates(lambda weights: weights @ signed, 30, random_state=0).loc[0, "pvalue"]
    found = weighter.with_replicates(lambda weights: weights @ signed, 30, random_state=0, confidence_level=1 - pvalue)
    assert found.loc[0, ["lower", "upper"]].abs().min() < 1e-6


@pytest.mark.parametrize("through", ["strata", "auxiliary"])
def test_unequal_shares_draw_a_caution_until_the_groups_are_standardised(through):
    table = simulated_trial(treated=(0.3, 0.7))
    given = {"design": SurveyDesign(strata=table["site"])} if through == "strata" else {"auxiliary": ["site"]}
    with pytest.warns(DistortionWarning, match="differ beyond chance on (the strata|'site')"):
        assert trial_weighter(table, **given, standardize=False).effects().attrs["codes"] == ["unadjusted_effect"]
    assert not trial_weighter(table, **given).effects().attrs["cautions"]


def test_a_control_that_is_not_first_draws_a_caution():
    table = simulated_trial(600).replace({"arm": {"treated": "cash"}})
    with pytest.warns(DataWarning, match="'cash', is taken as the control"):
        trial_weighter(table).effects()
    table["arm"] = pd.Categorical(table["arm"], ["control", "cash"], ordered=True)
    assert trial_weighter(table).effects().index.unique("group").tolist() == ["cash - control"]


def test_those_in_no_subgroup_stay_in_the_overall_effect():
    table = simulated_trial(800)
    table["kind"] = table["sex"].mask((table.index % 4 == 0) | table["score"].isna())
    weighter = trial_weighter(table, outcomes=["score", "kind"])
    with pytest.warns(DataWarning, match="overall effects still count them"):
        found = weighter.effects(by="kind", outcomes="score")
    assert_allclose(found.iloc[0][["estimate", "se", "n"]], weighter.effects().iloc[0][["estimate", "se", "n"]])


@pytest.mark.parametrize(
    ("asked", "words"),
    [({"by": "arm"}, "whose groups the effects compare"), ({"where": {"arm": "control"}}, "an effect needs two")],
)
def test_a_request_with_nothing_to_compare_is_refused(three_arms, asked, words):
    with pytest.raises(ValueError, match=words):
        three_arms[1].effects(**asked)


@pytest.mark.parametrize("method", ["effects", "attrition", "attrition_bounds"])
def test_one_group_is_refused(method):
    weighter = trial_weighter(simulated_trial(300).assign(arm="control"), standardize=False)
    with pytest.raises(ValueError, match=rf"{method}\(\) compares groups, and column 'arm' has a single group"):
        getattr(weighter, method)()


@pytest.mark.parametrize("coded", [lambda x: x.map({0: "no", 1: "yes"}), lambda x: x.astype("boolean")])
def test_holm_counts_an_outcome_with_two_values_once(coded):
    table = simulated_trial(600, effect=0.2)
    expected = trial_weighter(table, outcomes=("score", "passed")).effects()["adjusted_pvalue"]
    found = trial_weighter(table.assign(passed=coded(table["passed"])), outcomes=("score", "passed")).effects()
    score, *passed = found["adjusted_pvalue"]
    assert score == pytest.approx(expected.iloc[0])
    assert np.array(passed) == pytest.approx(expected.iloc[1], rel=0.02)


def test_attrition_that_undoes_the_mix_of_strata_is_a_caution_until_they_are_raked():
    table = simulated_trial(3000)
    is_lost = (table["arm"] == "control") & (table["site"] > "C") & (table.index % 5 < 2)
    design = SurveyDesign(strata=table["site"])
    assert trial_weighter(table, design=design).effects().attrs["codes"] == []
    table.loc[is_lost, ["score", "attempt"]] = np.nan
    with pytest.warns(DistortionWarning, match="Add the strata to the auxiliaries"):
        assert trial_weighter(table, design=design).effects()["pvalue"].item() < 0.05
    assert trial_weighter(table, ("before", "site"), design).effects()["pvalue"].item() > 0.05


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.CallbackWarning")
def test_a_finite_population_and_a_filter_on_an_outcome_are_cautions():
    table = simulated_trial(600)
    assert "finite_trial" in trial_weighter(table, design=SurveyDesign(fpc=[0.9] * 600)).effects().attrs["codes"]
    table["pay"] = table["score"].where(table["passed"] == 1)
    trial = trial_weighter(table, outcomes=("passed", "pay"), universe={"pay": {"passed": 1}})
    assert "filtered_effect" in trial.effects().attrs["codes"]
