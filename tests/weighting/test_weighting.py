"""The weights themselves: reference values, and what must hold of any."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from callbacktest import CallbackDRM, CallbackWeighter, SurveyDesign
from callbacktest.datasets import make_callback_data

from helpers import DATA, framed_survey, weighter_of

ASSUMPTIONS = ["ignorable", "last", "trend"]
EXPECTED = json.loads((DATA / "expected_weighting.json").read_text())
seeds, assumptions, few = st.integers(0, 10_000), st.sampled_from(ASSUMPTIONS), settings(max_examples=8)


@pytest.mark.filterwarnings("ignore:The last stage is thin")
@pytest.mark.parametrize("assumption", ASSUMPTIONS)
@pytest.mark.parametrize("case", EXPECTED)
def test_reference_values(case, assumption):
    table, has_totals = pd.read_csv(DATA / "weighting.csv"), case.endswith("totals")
    totals = {"sex": {group: {"F": 0.5, "M": 0.5} for group in "AB"}} if has_totals else None
    weighter = CallbackWeighter(
        ["size", "area"], totals, nonrespondents=assumption, attempt_bins=None, r_basis="identity"
    )
    design = SurveyDesign(table["weight"], table["stratum"], table["cluster"]) if case.endswith("weighted") else None
    X = table[["outcome", "size", "area"] + ["sex"] * has_totals]
    means = weighter.fit(X, table[["group", "attempt", "reached"]], design=design).estimates().loc["outcome", "mean"]
    for group, expected in EXPECTED[case][assumption].items():
        assert means.loc[group, "estimate"] == pytest.approx(expected["mean"], abs=1e-5)
        assert weighter.weights_[table["group"] == group].max() == pytest.approx(expected["largest_weight"], abs=1e-4)


@pytest.mark.slow
@few
@given(seeds, assumptions)
def test_every_target_is_met(seed, assumption):
    X, y = framed_survey(seed=seed, n_groups=1 + seed % 3)
    X.loc[::7, "size"], X.loc[::9, "area"] = np.nan, None
    base = np.random.default_rng(seed).uniform(1, 4, len(X))
    weighter = weighter_of(X, y, design=SurveyDesign(base), nonrespondents=assumption)
    frame = pd.get_dummies(X[["area"]], dummy_na=True).assign(
        lift=X["lift"], size=X["size"].fillna(0), no_size=X["size"].isna(), one=1
    )
    for outcome in ("score", "vote"):
        weights = weighter.weights(outcome)
        assert ((weights > 0) == X[outcome].notna()).all()
        assert weights.min() == 0
        np.testing.assert_allclose(
            frame.mul(weights - base, axis=0).groupby(y["group"]).sum().astype(float), 0, atol=1e-5
        )
        assert weights[X["sex"] == "F"].sum() == pytest.approx(base.sum() / 2)
        balance = weighter.balance(outcome)
        np.testing.assert_allclose(balance["weighted"], balance["target"], atol=1e-8)
    own = X["score"].notna() & (y["group"] == "A")
    assert weighter.balance().loc[("lift", True, "A"), "respondents"] == pytest.approx(
        np.average(X["lift"][own], weights=base[own])
    )


@pytest.mark.slow
@pytest.mark.parametrize("assumption", ASSUMPTIONS)
def test_a_base_weight_equals_repeated_rows(assumption):
    X, y = framed_survey(900)
    times = np.random.default_rng(0).integers(0, 4, len(X))
    rows = np.repeat(X.index, times)
    weighted = weighter_of(X, y, times, nonrespondents=assumption)
    repeated = weighter_of(*(each.loc[rows].reset_index(drop=True) for each in (X, y)), nonrespondents=assumption)
    np.testing.assert_allclose(weighted.weights_, np.bincount(rows, repeated.weights_, len(X)), rtol=1e-6)
    for method in ("estimates", "tests", "balance"):
        pd.testing.assert_frame_equal(getattr(weighted, method)(), getattr(repeated, method)(), rtol=1e-4)


@pytest.mark.slow
@few
@given(seeds, assumptions)
def test_order_units_and_names_change_nothing(seed, assumption):
    X, y = framed_survey(seed=seed)
    order = np.random.default_rng(seed).permutation(len(X))
    renamed = X.assign(size=1e6 - 1e-3 * X["size"], area=X["area"].map({"city": "z", "town": "b", "rural": "a"}))
    renamed["lift"] = np.where(X["lift"], "a lift", "stairs")
    first = weighter_of(X, y, nonrespondents=assumption)
    second = weighter_of(renamed.iloc[order], y.iloc[order], nonrespondents=assumption)
    np.testing.assert_allclose(first.weights_[order], second.weights_, rtol=1e-5)
    pd.testing.assert_frame_equal(first.estimates(), second.estimates(), rtol=1e-4, atol=1e-6)
    pd.testing.assert_frame_equal(first.tests(), second.tests(), rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("assumption", ASSUMPTIONS)
def test_an_outcome_is_analysed_alone(assumption):
    X, y = framed_survey()
    together = weighter_of(X, y, nonrespondents=assumption)
    alone = weighter_of(X.drop(columns="score"), y, nonrespondents=assumption)
    np.testing.assert_allclose(together.weights("vote"), alone.weights_, rtol=1e-6)
    pd.testing.assert_frame_equal(
        together.estimates().loc["vote"],
        alone.estimates().loc["vote"],
        rtol=1e-3,
        check_index_type=False,
        check_categorical=False,
    )


def test_ignorable_without_auxiliaries_is_the_respondents_own_result():
    X, y = framed_survey()
    base = np.random.default_rng(0).uniform(1, 4, len(X))
    weighter = CallbackWeighter(nonrespondents="ignorable").fit(X[["score"]], y["group"], design=SurveyDesign(base))
    table = weighter.estimates().loc["score"]
    for group in "AB":
        rows = X["score"].notna() & (y["group"] == group)
        values, weights = X["score"][rows].to_numpy(), base[rows]
        assert table.loc[("mean", group), "estimate"] == pytest.approx(np.average(values, weights=weights))
        order = values.argsort()
        assert (
            table.loc[("median", group), "estimate"]
            == values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]
        )
    assert table[["wide_lower", "wide_upper"]].isna().all(axis=None)


def test_the_trend_without_auxiliaries_is_the_papers_model_of_each_group():
    X, y = make_callback_data(1000, r_basis="identity", beta=-0.2, random_state=0)
    weights = CallbackWeighter(nonrespondents="trend", r_basis="identity").fit(X, y).weights_
    rows = y["group"] == 1
    expected = CallbackDRM().fit(X[rows], y[rows]).nonresponse_weights(X[rows], y[rows])
    np.testing.assert_allclose(weights[rows], expected / expected.mean(), rtol=1e-5)


def test_handing_on_by_hand():
    # Stage 1: two answer, one refuses, one is given up. Stage 2: one answers, one is never reached. One is never
    # worked.
    y = pd.DataFrame({"group": "A", "attempt": [1, 1, 1, 1, 2, 2, 0], "reached": [1, 1, 1, 0, 1, 0, 0]})
    X = pd.DataFrame({"score": [1, 2, None, None, 3, None, None]})
    X, y = (pd.concat([each] * 20, ignore_index=True) for each in (X, y))
    weights = CallbackWeighter(attempt_bins=None).fit(X, y).weights_
    np.testing.assert_allclose(weights[:7], np.array([1.5, 1.5, 0, 0, 3, 0, 0]) * 7 / 6)


@pytest.mark.parametrize(
    ("totals", "sums"),
    [
        ({"sex": {"F": 6000, "M": 4000}}, [5000, 5000]),
        ({"sex": {"F": 60, "M": 40}}, [600, 600]),
        ({"sex": {"A": {"F": 1800, "M": 1200}, "B": {"F": 4200, "M": 2800}}}, [3000, 7000]),
        ({"sex": {"F": 0.6, "M": 0.4}, "group": {"A": 3000, "B": 7000}}, [3000, 7000]),
        (pd.DataFrame({"Variable": "sex", "value": [" f", "M"], "total": ["6000", "4000"]}), [5000, 5000]),
    ],
)
def test_weights_sum_to_counts_where_they_are_given(totals, sums):
    X, y = framed_survey()
    weights = weighter_of(X, y, totals=totals).weights_
    np.testing.assert_allclose([weights[y["group"] == group].sum() for group in "AB"], sums)
    assert weights[X["sex"] == "F"].sum() == pytest.approx(0.6 * sum(sums))


def test_a_mean_for_all_or_for_each_group():
    X, y = framed_survey()
    X["age"] = 45 + 10 * X["score"] + np.random.default_rng(0).normal(0, 8, len(X))
    table = pd.DataFrame({"variable": "age", "value": None, "group": ["A", "B"], "total": [46, 49]})
    X, ages = X.drop(columns="sex"), X["age"].fillna(0)
    assert np.average(ages, weights=weighter_of(X, y, totals={"age": 47.5}).weights_) == pytest.approx(47.5)
    for totals in (table, {"age": {"A": 46, "B": 49}}):
        weights = weighter_of(X, y, totals=totals).weights_
        assert [np.average(ages, weights=weights * (y["group"] == each)) for each in "AB"] == pytest.approx([46, 49])


@pytest.mark.slow
def test_bounded_weights_are_the_nearest_that_meet_the_targets():
    X, y = framed_survey(200, n_groups=1)
    weighter = CallbackWeighter(["size"], nonrespondents="ignorable", bounds=(0.85, 1.15)).fit(X[["size", "score"]], y)
    seen = X["score"].notna()
    size, found = X["size"][seen].to_numpy(), weighter.weights_[seen] * seen.mean()
    best = optimize.minimize(
        lambda w: (w @ np.log(w), np.log(w) + 1),
        np.ones(len(size)),
        jac=True,
        bounds=[(0.85, 1.15)] * len(size),
        constraints={"type": "eq", "fun": lambda w: [w.mean() - 1, w @ size / len(w) - X["size"].mean()]},
        tol=1e-12,
    )
    assert [found.min(), found.max()] == pytest.approx([0.85, 1.15])
    np.testing.assert_allclose(found, best.x, atol=1e-4)


def test_bounds_hold_in_every_replicate_and_outcome():
    X, y = framed_survey()
    weighter = weighter_of(X, y, bounds=(0.5, 1.6))
    for outcome in ("score", "vote"):
        weights = pd.Series(weighter.weights(outcome))[X[outcome].notna()]
        ratios = weights / weights.groupby(y["group"]).transform("mean")
        assert ratios.min() >= 0.5 - 1e-9
        assert ratios.max() == pytest.approx(1.6)
    replicates = weighter.replicate_weights(20, random_state=0)
    np.testing.assert_allclose(replicates[X["sex"] == "F"].sum(axis=0), len(X) / 2)


def test_the_groups_sizes_may_be_listed_in_any_order():
    X, y = framed_survey(n_groups=3)
    weighter = weighter_of(X.drop(columns="sex"), y, totals={"group": {"C": 5000, "A": 2000, "B": 3000}})
    assert pd.Series(weighter.weights_).groupby(y["group"]).sum().tolist() == pytest.approx([2000, 3000, 5000])


def test_replicates_keep_within_the_bounds():
    X, y = framed_survey(n_groups=1)
    replicates = weighter_of(X, y, design=SurveyDesign(np.ones(len(y))), bounds=(0.7, 1.6)).replicate_weights(
        5, None, 0
    )
    free = weighter_of(X, y, design=SurveyDesign(np.ones(len(y)))).replicate_weights(5, None, 0)
    plain = weighter_of(
        X[["score"]], y, design=SurveyDesign(np.ones(len(y))), auxiliary=None, totals=None, nonrespondents="ignorable"
    )
    # The same seed draws the same units, so these are the replicates' base weights times the average adjustment.
    base = plain.replicate_weights(5, None, 0)
    bounded, unbounded = (each[base > 0] / base[base > 0] for each in (replicates, free))
    assert [bounded.min(), bounded.max()] == pytest.approx([0.7, 1.6])
    assert unbounded.max() > 1.7


def test_outcomes_share_weights_only_if_the_same_people_skipped_them():
    X, y = framed_survey()
    rows = X.index[X["score"].notna()]
    X = X.assign(first=X["score"].drop(rows[:40]), second=X["score"].drop(rows[40:80]))
    weighter = weighter_of(X, y)
    for name in ("first", "second"):
        assert ((weighter.weights(name) > 0) == X[name].notna()).all()


def test_each_confidence_level_gets_its_own_limits():
    weighter = weighter_of(*framed_survey())
    for level, critical in (0.95, 1.959964), (0.5, 0.674490):
        row = weighter.estimates(level).loc["score", "mean", "all"]
        assert (row["upper"] - row["estimate"]) / row["se"] == pytest.approx(critical)


def test_targets_that_conflict_are_named():
    X, y = framed_survey()
    totals = {"sex": {"F": 0.5, "M": 0.5}, "twin": {"F": 0.3, "M": 0.7}}
    with pytest.raises(ValueError, match="meet the targets of both 'sex' and 'twin'"):
        weighter_of(X.assign(twin=X["sex"]), y, totals=totals)
