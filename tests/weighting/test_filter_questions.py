"""Questions that only some were asked, declared or not."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from callbacktest import CallbackWeighter
from callbacktest.exceptions import DataWarning

# These surveys have one weak auxiliary and several outcomes, which is not what is tested here.
ON_FILTERS = "code not in ('weak_auxiliaries', 'first_outcomes_weights')"
OWNERS = {"income": {"tenure": "owned"}}


def survey(size=6000, skipping=0.0):
    """Owners differ on the auxiliary, which response follows. Also each unit's income, seen or not."""
    rng = np.random.default_rng(0)
    area, calls = rng.normal(size=size), rng.geometric(0.5, size)
    owns, income = rng.random(size) < expit(1.5 * area), 50_000 + 10_000 * area + 5000 * rng.normal(size=size)
    answers = (calls <= 3) & (rng.random(size) < 0.6 * np.exp(-0.15 * area))
    X = pd.DataFrame(
        {
            "tenure": np.where(owns, "owned", "rented"),
            "income": np.where(owns, income, np.nan),
            "age": rng.normal(size=size),
        }
    )
    X["income"] = X["income"].mask(rng.random(size) < skipping)
    y = pd.DataFrame({"group": np.arange(size) % 2, "attempt": calls.clip(max=3), "reached": calls <= 3})
    return X.where(pd.Series(answers), axis=0).assign(area=area), y, income[owns]


def of_all(weighter, statistic="mean"):
    return weighter.estimates(outcomes="income", statistics=statistic).iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize("assumption", ["last", "trend", "ignorable"])
def test_a_filter_question_describes_those_who_were_asked(assumption):
    X, y, truth = survey(skipping=0.15)
    weighter = CallbackWeighter(["area"], nonrespondents=assumption, universe=OWNERS).fit(X, y)
    assert of_all(weighter)["estimate"] == pytest.approx(truth.mean(), rel=0.01)
    assert of_all(weighter, "total")["estimate"] == pytest.approx(truth.sum(), rel=0.04)
    assert weighter.diagnostics().query(ON_FILTERS).empty
    income = X["income"].fillna(0).to_numpy()
    expected = weighter.with_replicates(lambda w: [w @ income / w.sum(), w @ income], 300, "income", 0)
    found = pd.DataFrame([of_all(weighter), of_all(weighter, "total")])
    # These weights make up for each group's own skips, so in the mean of all groups the mix differs a little.
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-4)
    assert found["estimate"].iloc[1] == pytest.approx(expected["estimate"].iloc[1], rel=1e-10)
    np.testing.assert_allclose(found["se"], expected["se"], rtol=0.12)


def test_undeclared_it_is_wrong_and_the_caution_gives_the_universe_to_write():
    X, y, truth = survey()
    weighter = CallbackWeighter(["area"]).fit(X, y)
    with pytest.warns(DataWarning, match="give universe={'income': {'tenure': 'owned'}}"):
        assert of_all(weighter)["estimate"] < 0.95 * truth.mean()
    assert weighter.diagnostics().query(ON_FILTERS)[["code", "outcome"]].to_numpy().tolist() == [
        ["filter_question", "income"]
    ]
    unexplained = CallbackWeighter(["area"]).fit(X.drop(columns="tenure"), y).diagnostics().query(ON_FILTERS)
    assert "universe={'income': 'answered'}" in unexplained["message"].item()


@pytest.mark.parametrize("share", [0.05, 0.1, 0.2])
def test_ordinary_skipping_gets_no_caution_and_a_small_filter_does(share):
    X, y, _ = survey()
    rng = np.random.default_rng(1)
    X = X.assign(
        income=X["age"].mask(rng.random(len(X)) < share),
        kind=pd.Series(rng.geometric(0.4, len(X))).where(X["age"].notna()),
    )
    assert CallbackWeighter(["area"]).fit(X, y).diagnostics().query(ON_FILTERS).empty
    X["income"] = X["income"].mask(X["kind"] == 4)
    assert (
        "Everyone who answered it has kind = 1, 2, 3, 5"
        in CallbackWeighter(["area"]).fit(X, y).diagnostics().query(ON_FILTERS)["message"].item()
    )


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DataWarning")
def test_a_totals_allowance_counts_those_who_skipped():
    X, y, _ = survey(skipping=0.4)
    # With one stage, the allowance is only that of the auxiliaries. They are missed since response follows `area`.
    noise = np.random.default_rng(1).normal(size=(2, len(X)))
    X = X.assign(near=X["area"] + 2 * noise[0], far=X["area"] + 3 * noise[1])
    weighter = CallbackWeighter(["area", "near", "far"], universe=OWNERS).fit(X, y.assign(attempt=1))
    mean, total = of_all(weighter), of_all(weighter, "total")
    of_mean, of_total = (
        np.sqrt((each["wide_upper"] - each["estimate"]) ** 2 - (each["upper"] - each["estimate"]) ** 2)
        for each in (mean, total)
    )
    assert of_mean > 0
    assert of_total / of_mean == pytest.approx(weighter.weights("income").sum())


def test_every_way_of_saying_who_was_asked_agrees():
    X, y, _ = survey()
    expected = of_all(CallbackWeighter(["area"], universe=OWNERS).fit(X, y), "total")
    for universe in ("answered", X["tenure"] == "owned", {"tenure": ["OWNED"]}):
        pd.testing.assert_series_equal(
            of_all(CallbackWeighter(["area"], universe={"income": universe}).fit(X, y), "total"), expected
        )
    # Renters have no outcome here, and are still respondents.
    alone = CallbackWeighter(["area"], universe=OWNERS).fit(X[["area", "income"]], y, subpopulations=X[["tenure"]])
    pd.testing.assert_series_equal(of_all(alone, "total"), expected)


def test_totals_by_subpopulation_add_up_though_some_skipped():
    X, y, _ = survey(skipping=0.2)
    weighter = CallbackWeighter(["area"], universe=OWNERS).fit(X, y)
    totals = weighter.estimates(outcomes="income", statistics="total")["estimate"].tolist()
    assert totals[0] + totals[1] == pytest.approx(totals[-1])
    assert weighter.weights("income").sum() == pytest.approx(weighter.weights_[X["tenure"] == "owned"].sum())
    by_tenure = weighter.estimates(by="tenure", outcomes="income", statistics="total")["estimate"].tolist()
    of_owners = weighter.weights_[X["tenure"] == "owned"].sum() * of_all(weighter)["estimate"]
    assert by_tenure == pytest.approx([of_owners, np.nan, np.nan, of_owners], nan_ok=True)


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DataWarning")
@pytest.mark.parametrize("is_group", [True, False])
def test_those_who_answered_stand_for_the_skips_of_their_own_domain(is_group):
    """In each half 60 are asked, and their mean is 1.2. In the first, 40% of them skip."""
    half, place = np.divmod(np.arange(200), 100)
    amount = pd.Series(np.where(place % 2, 1.0, 1.4)).where(place < np.where(half, 60, 36))
    X = pd.DataFrame({"asked": np.where(place < 60, "yes", "no"), "amount": amount})
    weighter = CallbackWeighter(nonrespondents="ignorable", universe={"amount": {"asked": "yes"}})
    weighter.fit(X, half * is_group, subpopulations=pd.DataFrame({"half": half}))
    found = weighter.estimates(by=None if is_group else "half", outcomes="amount", statistics="total")
    np.testing.assert_allclose(found["estimate"], [72, 72, 0, 144], atol=1e-9)
    if is_group:
        np.testing.assert_allclose(np.bincount(half, weighter.weights("amount") * amount.fillna(0)), 72)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.InferenceWarning")
def test_a_total_in_many_subpopulations_needs_no_more_memory_for_having_a_universe():
    X, y, _ = survey(30_000, skipping=0.2)
    districts = pd.DataFrame({"district": np.arange(len(X)) % 499})
    weighter = CallbackWeighter(["area"], universe=OWNERS).fit(X, y, subpopulations=districts)
    peaks = {}
    for outcome in ("age", "income"):
        tracemalloc.start()
        weighter.estimates(by="district", outcomes=outcome, statistics="total")
        peaks[outcome] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peaks["income"] < 1.5 * peaks["age"]


def test_answers_from_outside_and_those_who_cannot_be_placed_are_counted():
    X, y, _ = survey()
    expected = of_all(CallbackWeighter(["area"], universe=OWNERS).fit(X, y))
    renters = X.index[X["tenure"] == "rented"]
    X.loc[renters[:3], "income"], X.loc[renters[3:10], "tenure"] = 1e9, None
    weighter = CallbackWeighter(["area"], universe=OWNERS).fit(X, y)
    with pytest.warns(
        DataWarning, match=f"3 respondents answered 'income' from outside its universe, in rows {renters[0]},"
    ):
        pd.testing.assert_series_equal(of_all(weighter), expected)
    assert (
        "leaves out 7 respondents"
        in weighter.diagnostics().query(ON_FILTERS).set_index("code").loc["unclassified", "message"]
    )
    assert X.loc[renters[0], "income"] == 1e9


@pytest.mark.parametrize(
    ("universe", "change", "words"),
    [
        ({"income": {"tenure": "rented"}}, {}, "Nobody in the universe of 'income' answered it"),
        (OWNERS, {"tenure": np.nan}, "names column 'tenure', which no respondent answered"),
        ({"income": {"tenure": "own"}}, {}, "The universe of 'income' asks for 'own' in column 'tenure'"),
        ({"income": {"home": "owned"}}, {}, "The universe of 'income' names the column 'home'"),
        ({"wage": "answered"}, {}, "The keys of universe must be names"),
        ({"area": "answered"}, {}, "'area', which is an auxiliary"),
        ({"income": {"income": 1}}, {}, "depends on that question itself"),
        ({"income": "tenure == 'owned'"}, {}, "Nothing is evaluated"),
        (["income"], {}, "universe must be a mapping"),
        (dict.fromkeys(["income", "tenure", "age"], "answered"), {}, "Add an outcome that was put to everyone"),
    ],
)
def test_bad_universes_name_the_cause(universe, change, words):
    X, y, _ = survey(600)
    with pytest.raises(ValueError, match=words):
        CallbackWeighter(["area"], universe=universe).fit(X.assign(**change), y)


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DataWarning")
@pytest.mark.parametrize("order", [1, -1])
def test_an_answer_from_outside_one_universe_leads_into_no_other(order):
    """Owners should not have been asked about the benefit, nor then about its amount."""
    tenure = np.repeat(["rented", "owned"], [200, 50])
    amount = np.where(tenure == "rented", 100, 300) + np.tile([-1, 1], 125)
    X = pd.DataFrame({"tenure": tenure, "benefit": "yes", "amount": amount * 1.0})
    X.loc[:99, ["benefit", "amount"]] = "no", np.nan
    universe = {"benefit": {"tenure": "rented"}, "amount": {"benefit": "yes"}}
    weighter = CallbackWeighter(nonrespondents="ignorable", universe=dict(list(universe.items())[::order]))
    found = weighter.fit(X, np.zeros(250)).estimates(outcomes="amount", statistics=["mean", "total"])
    np.testing.assert_allclose(found.xs("all", level="group")["estimate"], [100, 100 * 100])


@pytest.mark.parametrize("order", [1, -1])
def test_those_who_skipped_a_filter_question_cannot_be_placed_in_the_next_and_the_unasked_can(order):
    tenure = np.repeat(["rented", "owned", None], [200, 50, 20])
    X = pd.DataFrame({"age": np.arange(270.0), "tenure": tenure, "benefit": None, "amount": np.nan})
    X.loc[:99, "benefit"] = "no"
    X.loc[100:159, "benefit"] = "yes"
    X.loc[100:159, "amount"] = np.arange(60.0)
    universe = {"benefit": {"tenure": "rented"}, "amount": {"benefit": "yes"}}
    weighter = CallbackWeighter(nonrespondents="ignorable", universe=dict(list(universe.items())[::order]))
    found = weighter.fit(X, np.zeros(270)).diagnostics().query("code == 'many_unclassified' and outcome == 'amount'")
    # 40 renters skipped the benefit, and 20 people skipped the tenure. The 50 owners are known to be outside.
    assert "out 60 respondents" in found["message"].item()


def test_a_group_that_all_skipped_is_a_caution_and_its_weight_goes_to_no_other():
    half, place = np.divmod(np.arange(200), 100)
    amount = pd.Series(1.0 * place).where((place < 60) & (half == 0))
    X = pd.DataFrame({"asked": np.where(place < 60, "yes", "no"), "amount": amount})
    weighter = CallbackWeighter(nonrespondents="ignorable", universe={"amount": {"asked": "yes"}}).fit(X, half)
    with pytest.warns(DataWarning, match="All who were asked 'amount' in 1 skipped it"):
        np.testing.assert_allclose(np.bincount(half, weighter.weights("amount")), [60, 0])
    with pytest.warns(DataWarning, match="All who were asked 'amount' in 1 skipped it"):
        found = weighter.estimates(outcomes="amount", statistics="total")
    np.testing.assert_allclose(found["estimate"], [1770, np.nan, np.nan, 3540])
    with pytest.raises(ValueError, match="Nobody in these subpopulations answered it"):
        weighter.tests(where={"asked": "no"}, outcomes="amount")
