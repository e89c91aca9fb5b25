"""Groups raked to one mix, against reference values, a regression and replicates."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackWeighter, SurveyDesign
from callbacktest.exceptions import DataWarning

from helpers import DATA, simulated_trial, trial_weighter

EXPECTED = json.loads((DATA / "expected_trial.json").read_text())
TRIAL = pd.read_csv(DATA / "trial.csv")
EFFECT = "score", "mean", "treated - control"


@pytest.mark.parametrize("kind", ["unweighted", "weighted"])
def test_the_reference_trial_gives_its_effect_with_about_a_regressions_error(kind):
    design = SurveyDesign(TRIAL["weight"] if kind == "weighted" else None, clusters=TRIAL["cluster"])
    found = trial_weighter(TRIAL, ["site", "age", "before"], design, nonrespondents="ignorable").estimates()
    expected = EXPECTED[kind]
    assert found.loc[("score", "mean", "control"), "estimate"] == pytest.approx(expected["control"], abs=1e-6)
    assert found.loc[EFFECT, "estimate"] == pytest.approx(expected["effect"], abs=1e-6)
    # The regression's error does not allow for the 5 of each group's 29 degrees of freedom that the sites use up.
    assert found.loc[EFFECT, "se"] == pytest.approx(expected["regression"]["se"] * np.sqrt(29 / 24), rel=0.1)


def test_unequal_shares_give_a_false_effect_unless_the_groups_are_standardised():
    table = simulated_trial(4000, treated=(0.3, 0.7))
    design = SurveyDesign(strata=table["site"])
    plain = trial_weighter(table, design=design, standardize=False)
    assert plain.estimates().loc[EFFECT, "lower"] > 0.2
    assert "given" not in plain.summary()
    assert "Each group keeps its own mix" in " ".join(plain.summary(details=True).split())
    standardised = trial_weighter(table, design=design)
    assert abs(standardised.estimates().loc[EFFECT, "estimate"]) < 0.06
    assert_allclose(pd.Series(standardised.weights_).groupby(table["arm"]).sum(), table.groupby("arm").size())


@pytest.mark.slow
@pytest.mark.parametrize("assumption", ["last", "ignorable", "trend"])
@pytest.mark.parametrize("layout", ["units", "clusters", "pairs"])
def test_errors_agree_with_replicates(layout, assumption):
    table = simulated_trial(2400, treated=(0.3, 0.7), cluster_size=1 if layout == "units" else 10)
    strata = table["site"]
    if layout == "pairs":
        table["arm"] = np.where(table["cluster"] % 2, "treated", "control")
        strata = table["cluster"] // 2
    design = SurveyDesign(table["weight"], strata, table["cluster"])
    weighter = trial_weighter(table, design=design, nonrespondents=assumption)
    score = table["score"].fillna(0).to_numpy()
    is_treated = (table["arm"] == "treated").to_numpy()

    def effect(weights):
        return np.average(score, weights=weights * is_treated) - np.average(score, weights=weights * ~is_treated)

    expected = weighter.with_replicates(effect, 400, random_state=0).iloc[0]
    found = weighter.estimates().loc[EFFECT]
    assert found["estimate"] == pytest.approx(expected["estimate"])
    assert found["se"] == pytest.approx(expected["se"], rel=0.12)


def test_imbalance_from_the_assignment_does_not_widen_the_allowance():
    table = simulated_trial(4000, treated=(0.2, 0.8)).assign(age=np.random.default_rng(0).normal(size=4000))
    found = trial_weighter(table, ["site", "before", "sex", "age"], nonrespondents="ignorable").estimates().loc[EFFECT]
    assert found["wide_upper"] - found["wide_lower"] < 1.6 * (found["upper"] - found["lower"])


def test_counts_and_polars_give_the_same_as_rows():
    table = simulated_trial(600).assign(n=np.arange(600) % 3 + 1)
    expected = trial_weighter(table.loc[table.index.repeat(table["n"])]).estimates()
    X, y = (pl.from_pandas(table[names]) for names in (["before", "sex", "score"], ["arm", "attempt"]))
    found = CallbackWeighter(["before", "sex"], standardize=True).fit(X, y, table["n"]).estimates()
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)


def test_a_baseline_with_gaps_is_matched_where_it_is_given_and_on_the_gaps():
    table = simulated_trial(treated=(0.3, 0.7))
    table["before"] = table["before"].mask((table.index % 5 == 0) & (table["site"] < "C"))
    balance = trial_weighter(table).balance().loc["before", "weighted"]
    assert_allclose(balance["mean"], table["before"].mean(), atol=1e-8)
    assert_allclose(balance["(missing)"], table["before"].isna().mean())


def test_a_stratum_that_lacks_a_group_is_noted():
    table = simulated_trial()
    strata = table["site"].mask((table["site"] == "A") & (table["arm"] == "control"), "G")
    assert (
        "strata_not_scaled" in trial_weighter(table, design=SurveyDesign(strata=strata)).diagnostics()["code"].tolist()
    )


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda t: t.assign(arm="control"), {}, "has a single group. Leave it out"),
        (lambda t: t.assign(sex=t["sex"].mask(t["arm"] == "treated", "F")), {}, "'treated' has no unit with sex = 'M'"),
        (lambda t: t.assign(before=t["before"] + 20 * (t["arm"] == "treated")), {}, "no before on one side"),
        (lambda t: t, {"totals": {"sex": {arm: {"F": 0.5, "M": 0.5} for arm in ("control", "treated")}}}, "are by arm"),
        (lambda t: t, {"standardize": "yes"}, "True or False"),
    ],
)
def test_bad_input_names_the_cause(change, settings, words):
    with pytest.raises(ValueError, match=words):
        trial_weighter(change(simulated_trial()), **settings)


def test_the_degrees_of_freedom_are_welchs_when_one_arm_has_few_clusters():
    # Two sites, each with 2 control and 8 treated clusters of one size.
    table = simulated_trial(400).assign(cluster=np.arange(400) // 20, site=np.arange(400) // 200)
    table["arm"] = np.where(table["cluster"] % 10 < 2, "control", "treated")
    design = SurveyDesign(strata=table["site"], clusters=table["cluster"])
    with pytest.warns(DataWarning, match="fewer than 10 clusters"):
        effect = trial_weighter(table, (), design, nonrespondents="ignorable").effects().iloc[0]
    welch = (2 * (1 / 2 + 1 / 8)) ** 2 / (2 * (1 / 2**2 / 1 + 1 / 8**2 / 7))
    assert (effect["upper"] - effect["estimate"]) / effect["se"] == pytest.approx(stats.t.ppf(0.975, round(welch)))
