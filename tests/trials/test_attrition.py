"""The rates, the balance and the three tests of attrition, against the textbook's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import SurveyDesign
from callbacktest.exceptions import DistortionWarning

from helpers import simulated_trial, trial_weighter


def at_random(n_units, seed=0, **trial):
    """A trial that loses a quarter of its units by chance alone."""
    table = simulated_trial(n_units, seed, **trial).drop(columns="attempt")
    rng = np.random.default_rng([seed, 1])
    return table.assign(score=np.where(rng.random(n_units) < 0.75, rng.normal(size=n_units), np.nan))


def attrition(table, auxiliary=("before",), **given):
    return trial_weighter(table, auxiliary, nonrespondents="ignorable", **given).attrition()


def test_a_simple_trial_has_the_textbooks_rates_and_tests():
    table = at_random(6000, seed=3, n_arms=3)
    found = attrition(table)
    has_answer = table["score"].notna()
    by_arm = has_answer.groupby(table["arm"])
    assert_allclose(found.rates[["units", "respondents", "rate"]], by_arm.agg(["size", "sum", "mean"]))
    assert_allclose(found.rates["se"][1:], np.hypot(by_arm.sem().iloc[0], by_arm.sem()[1:]), rtol=1e-3)
    classes = table.groupby([has_answer, "arm"])["before"]
    assert_allclose(found.balance, classes.mean().unstack(0).iloc[:, ::-1])

    within = classes.transform("mean") - table.groupby(has_answer)["before"].transform("mean")
    expected = {
        "rate": stats.chi2_contingency(pd.crosstab(has_answer, table["arm"])).pvalue,
        "respondents": stats.chi2.sf((within**2).sum() / table["before"].var(), 4),
        "population": stats.f_oneway(*(own for _, own in classes)).pvalue,
    }
    assert found.tests["df"].tolist() == [2, 4, 5]
    assert found.tests["pvalue"].to_dict() == pytest.approx(expected, abs=0.02)


def test_each_test_sees_its_own_kind_of_attrition():
    table = at_random(3000)
    is_treated = table["arm"] == "treated"
    rank = table.groupby("arm")["before"].rank(pct=True)
    losses = {
        (True, False, False): is_treated & (table.index % 5 == 0),
        (False, False, True): table["before"] > 1,
        (False, True, True): (rank - 0.5) * np.where(is_treated, 1, -1) > 0.35,
    }
    for expected, is_lost in losses.items():
        found = attrition(table.assign(score=table["score"].mask(is_lost)))
        assert tuple(found.tests["pvalue"] < 0.01) == expected
        assert ("responded at different rates" in found.summary()) == expected[0]


def test_strata_with_unequal_shares_make_no_false_difference_in_rates():
    table = at_random(4000, treated=(0.2, 0.8))
    table["score"] = table["score"].mask((table["site"] < "D") & (np.random.default_rng(1).random(4000) < 0.4))
    design = SurveyDesign(strata=table["site"])
    with pytest.warns(DistortionWarning, match="tests of attrition do not allow"):
        assert attrition(table, design=design, standardize=False).tests.loc["rate", "pvalue"] < 1e-6
    assert attrition(table, design=design).tests.loc["rate", "pvalue"] > 0.05


def test_copies_of_a_unit_add_nothing_as_a_cluster_and_count_as_counts():
    table = at_random(600)
    copies = table.loc[table.index.repeat(4)]
    clustered = attrition(copies, design=SurveyDesign(clusters=copies.index.to_numpy()))
    assert_allclose(clustered.tests["pvalue"], attrition(table).tests["pvalue"], atol=0.01)
    assert_allclose(attrition(table, counts=np.full(600, 4)).tests, attrition(copies).tests)


def test_an_outcomes_skippers_count_as_lost_when_it_is_named():
    table = at_random(600)
    table["pay"] = table["score"].mask(table.index % 3 == 0)
    weighter = trial_weighter(table, outcomes=["score", "pay"], nonrespondents="ignorable")
    for outcome, column in (None, "score"), ("pay", "pay"):
        assert (
            weighter.attrition(outcome).rates["respondents"].tolist() == table.groupby("arm")[column].count().tolist()
        )


def test_without_a_baseline_only_the_rates_are_tested():
    found = attrition(at_random(600), auxiliary=())
    assert found.tests["pvalue"].notna().tolist() == [True, False, False]
    assert "auxiliaries are known for every unit" in " ".join(found.summary().split())


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DataWarning")
@pytest.mark.parametrize("method", ["attrition", "attrition_bounds"])
def test_nobody_missing_is_refused(method):
    weighter = trial_weighter(at_random(600).dropna(subset="score"), nonrespondents="ignorable")
    with pytest.raises(ValueError, match=r"nobody is missing here\. Give every assigned unit a row"):
        getattr(weighter, method)()
