"""``by``, ``where`` and ``statistics``, against R's survey, against replicates, and against each other."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

from callbacktest import CallbackWeighter, SurveyDesign
from callbacktest._weighting import weighted_survey
from callbacktest.exceptions import DataWarning, InferenceWarning

from helpers import DATA, framed_survey, weighter_of

EXPECTED = json.loads((DATA / "expected_domains.json").read_text())
SURVEY = pd.read_csv(DATA / "domains.csv")


def as_in_r(group="region", table=SURVEY):
    weighter = CallbackWeighter(
        totals=EXPECTED["totals"], nonrespondents="ignorable", universe={"rent": {"tenure": "rented"}}
    )
    X = table.drop(columns=["stratum", "psu", "weight", group])
    return weighter.fit(X, table[group], design=SurveyDesign(table["weight"], table["stratum"], table["psu"]))


@pytest.mark.parametrize("group", ["region", "tenure"])
@pytest.mark.parametrize(
    ("key", "asked", "outcome", "statistic", "names"),
    [
        ("commute_by_tenure", {"by": "tenure"}, "commute", "mean", None),
        ("commute_rented_minus_owned", {"by": "tenure"}, "commute", "mean", ["rented - owned"]),
        ("commute_by_sex", {"by": "sex"}, "commute", "mean", None),
        ("commute_by_region_where_young", {"by": "region", "where": {"age_band": "young"}}, "commute", "mean", None),
        ("commute_total_by_region", {"by": "region"}, "commute", "total", None),
        ("rent_among_renters", {}, "rent", "mean", ["all"]),
    ],
)
def test_estimates_are_those_of_r_whichever_column_is_the_group(group, key, asked, outcome, statistic, names):
    table = as_in_r(group).estimates(**asked, outcomes=outcome, statistics=statistic).loc[outcome, statistic]
    found = table.loc[names or list(EXPECTED[key]["estimate"])]
    assert found["estimate"].tolist() == pytest.approx(list(EXPECTED[key]["estimate"].values()), rel=1e-7)
    # R takes residuals under the base weights, and we under the raked ones, which gives the exact derivative.
    assert found["se"].tolist() == pytest.approx(list(EXPECTED[key]["se"].values()), rel=0.05)


def test_tests_of_tables_and_a_ratio_are_those_of_r():
    weighter = as_in_r()
    assert weighter.tests().loc["party", "pvalue"] == pytest.approx(EXPECTED["party_by_region"]["pvalue"], abs=0.015)
    assert weighter.tests(by="tenure", outcomes="victim")["pvalue"].item() == pytest.approx(
        EXPECTED["victim_by_tenure"]["pvalue"], abs=0.005
    )
    ratio = weighter.with_replicates(lambda w: w @ SURVEY["income"] / (w @ SURVEY["commute"]), 1000, random_state=0)
    assert ratio["estimate"].item() == pytest.approx(EXPECTED["income_over_commute"]["estimate"]["income/commute"])
    assert ratio["se"].item() == pytest.approx(EXPECTED["income_over_commute"]["se"]["income/commute"], rel=0.05)


def test_a_group_of_a_file_of_respondents_equals_that_column_in_by_though_some_skipped():
    table = SURVEY.assign(commute=SURVEY["commute"].mask(SURVEY.index % 11 == 0))
    as_group = as_in_r("tenure", table).estimates(outcomes="commute")
    pd.testing.assert_frame_equal(as_group, as_in_r("region", table).estimates(by="tenure", outcomes="commute"))
    alone = CallbackWeighter(totals=EXPECTED["totals"], nonrespondents="ignorable")
    alone.fit(table[["commute", "sex", "age_band"]], table["tenure"], design=SurveyDesign(table["weight"]))
    assert alone.estimates()["estimate"].tolist() == pytest.approx(as_group["estimate"].tolist())


def test_sizes_are_held_by_their_totals_and_else_with_a_caution():
    X, y = SURVEY[["commute", "sex", "age_band"]], SURVEY["tenure"]
    totals = EXPECTED["totals"] | {"tenure": {"owned": 0.5, "rented": 0.5}}
    weights = CallbackWeighter(totals=totals, nonrespondents="ignorable").fit(X, y).weights_
    assert weights[y == "owned"].sum() == pytest.approx(250_000)
    totals = EXPECTED["totals"] | {"sex": {each: {"F": 0.5, "M": 0.5} for each in ("owned", "rented")}}
    with pytest.warns(DataWarning, match="Add the totals of 'tenure'"):
        CallbackWeighter(totals=totals, nonrespondents="ignorable").fit(X, y)


def survey(n_units=2400, **settings):
    X, y = framed_survey(n_units, on_outcome=0.3)
    band = pd.cut(
        X["score"] + np.random.default_rng(1).normal(size=len(X)),
        [-np.inf, -0.5, 0.7, np.inf],
        labels=["lo", "mid", "hi"],
    )
    X = X.assign(band=band.where(X["score"].notna()), vote=X["vote"].where(X["score"].notna()))
    return X, y, weighter_of(X, y, **settings)


CLUSTER = np.arange(2400) // 12
SETTINGS = {
    "last": {},
    "trend": {"nonrespondents": "trend"},
    "bounds": {"nonrespondents": "ignorable", "bounds": (0.5, 1.8)},
    "clusters": {"design": SurveyDesign(1 + CLUSTER % 3, CLUSTER % 4, CLUSTER)},
    "strata": {"design": SurveyDesign(1 + CLUSTER % 3, CLUSTER % 4, fpc=np.full(2400, 0.4))},
    "counts": {"totals": {"sex": {"F": 5000, "M": 5000}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_subpopulations_agree_with_the_whole_with_each_other_and_with_replicates(name, monkeypatch):
    X, _, weighter = survey(**SETTINGS[name])
    asked, bands = {"outcomes": "score", "statistics": ["mean", "total", "quantile 0.9"]}, ["lo", "mid", "hi"]
    whole = weighter.estimates(**asked)
    monkeypatch.setattr(weighted_survey, "calibrate", lambda *_: pytest.fail("The weights were made again."))
    table = weighter.estimates(by="band", **asked)
    assert table.loc["score", "total"].loc[bands, "estimate"].sum() == pytest.approx(
        whole.loc[("score", "total", "all"), "estimate"]
    )
    pd.testing.assert_frame_equal(weighter.estimates(by="group", **asked), whole)
    for where in ({"band": "hi"}, X["band"] == "hi"):
        one = weighter.estimates(where=where, **asked).xs("all", level="group")
        pd.testing.assert_frame_equal(one, table.xs("hi", level="group"))

    members, score = np.array([X["band"] == each for each in bands]), X["score"].fillna(0).to_numpy()

    def by_hand(weights):
        totals = members @ (weights * score)
        means = totals / (members @ weights)
        return np.r_[means, means[1:] - means[0], totals, totals[1:] - totals[0]]

    expected = weighter.with_replicates(by_hand, 400, "score", 0)
    found = table.drop(index="all", level="group").drop(index="quantile 0.9", level="statistic")
    np.testing.assert_allclose(found["estimate"], expected["estimate"])
    np.testing.assert_allclose(found["se"], expected["se"], rtol=0.12)


def test_many_subpopulations_have_the_errors_that_each_has_alone():
    """So many are worked out by another route."""
    X, y, _ = survey()
    weighter = CallbackWeighter(["size", "area"]).fit(
        X[["size", "area", "score"]], y, subpopulations=pd.DataFrame({"part": X.index % 17})
    )
    table = weighter.estimates(by="part", statistics=["mean", "total"])
    pd.testing.assert_frame_equal(
        table.xs(7, level="group"),
        weighter.estimates(where={"part": 7}, statistics=["mean", "total"]).xs("all", level="group"),
    )


def test_crossed_columns_leave_an_empty_cell_missing_and_count_who_lacks_one():
    X, y, _ = survey()
    X["band"] = X["band"].mask((X["band"] == "hi") & (y["group"] == "B"))
    with pytest.warns(DataWarning, match="For lack of a value of 'group' or 'band'") as caught:
        table = weighter_of(X, y).estimates(by=["group", "band"], statistics=["total", "share"])
    assert table.loc["score", "total"].index[:6].tolist() == ["A, lo", "A, mid", "A, hi", "B, lo", "B, mid", "B, hi"]
    assert table.xs("B, hi", level="group").isna().all(axis=None)
    assert table.xs("B, mid", level="group")[["estimate", "se"]].notna().all(axis=None)
    assert table.attrs["n_unclassified"] == (X["score"].notna() & X["band"].isna()).sum()
    assert [each.message.code for each in caught] == ["many_unclassified"]
    assert "band" not in table.index.get_level_values("outcome")


@pytest.mark.slow
def test_polars_and_later_changes_to_the_table_give_the_same():
    X, y, weighter = survey()
    X = X.astype({"band": object})
    other = weighter_of(pl.from_arrow(pa.Table.from_pandas(X)), pl.from_arrow(pa.Table.from_pandas(y)))
    weighter, mask = weighter_of(X, y), X["size"] > X["size"].median()
    X.loc[:, ["band", "area"]] = "x"
    expected = other.estimates(by=["band", "lift"], where=pl.Series(mask), outcomes="score")
    pd.testing.assert_frame_equal(weighter.estimates(by=["band", "lift"], where=mask, outcomes="score"), expected)
    pd.testing.assert_frame_equal(weighter.tests(by="area"), other.tests(by="area"))


def test_quantiles_and_counts_are_the_weighted_ones():
    X, _, weighter = survey()
    weights, rows = weighter.weights("score"), X["band"] == "mid"
    table = weighter.estimates(by="band", statistics=["quantile 0.025", "total"])["estimate"].xs("mid", level="group")
    below = pd.Series(weights[rows]).groupby(X["score"][rows].to_numpy()).sum().cumsum() / weights[rows].sum()
    assert table["score", "quantile 0.025"] == (below >= 0.025).idxmax()
    first = X["vote"].dropna().iloc[0]
    assert table["vote", f"total {first}"] == pytest.approx(weighter.weights("vote")[rows & (X["vote"] == first)].sum())


def test_a_subpopulation_takes_the_allowance_of_its_groups_in_its_own_standard_deviations():
    X, y, _ = survey(4000)
    # With one stage, the callbacks add nothing of their own.
    weighter = weighter_of(X, y.assign(attempt=1))

    def allowance(where):
        found = weighter.estimates(where=where, outcomes="score", statistics="mean").xs("A", level="group").iloc[0]
        rows = X["band"].isin(where["band"]) & (y["group"] == "A")
        spread = np.sqrt(np.cov(X["score"][rows], aweights=weighter.weights_[rows], ddof=0))
        return (
            np.sqrt((found["wide_upper"] - found["estimate"]) ** 2 - (found["upper"] - found["estimate"]) ** 2) / spread
        )

    assert 0 < allowance({"band": ["hi"]}) == pytest.approx(allowance({"band": ["lo", "mid", "hi"]}))


def test_degrees_of_freedom_and_cautions_follow_the_clusters_that_a_subpopulation_is_in():
    X, _, weighter = survey(design=SurveyDesign(clusters=np.arange(2400) // 100))
    with pytest.warns(InferenceWarning, match="fewer than 8 clusters: 4 in 'A'"):
        found = weighter.estimates(where=X.index < 400, outcomes="score", statistics="mean").iloc[-1]
    assert (found["upper"] - found["estimate"]) / found["se"] == pytest.approx(3.182446)


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.InferenceWarning")
def test_a_difference_has_the_degrees_of_freedom_of_both_its_subpopulations():
    X, y = framed_survey(2400)
    part = pd.DataFrame({"part": pd.cut(X.index, [-1, 399, 999], labels=["near", "far"])})
    weighter = CallbackWeighter(["size"])
    weighter.fit(X[["size", "score"]], y, design=SurveyDesign(clusters=X.index // 100), subpopulations=part)
    with pytest.warns(DataWarning, match="For lack of a value"):
        found = weighter.estimates(by="part", statistics="mean")
    # They lie in 4 and in 6 clusters.
    np.testing.assert_allclose((found["upper"] - found["estimate"]) / found["se"], stats.t.ppf(0.975, [3, 5, 9, 9]))


def test_an_outcome_that_never_varies_shows_no_difference():
    X, y = framed_survey()
    X = X[["size", "area", "lift"]].assign(fee=0.1 + 0 * X["score"])
    found = CallbackWeighter(["size", "area", "lift"]).fit(X, y).estimates(statistics="mean").loc["fee", "mean"]
    assert found.loc["B - A"].tolist() == [0] * 6
    assert found.loc["all", "estimate"] == 0.1


@pytest.mark.slow
def test_a_small_subpopulation_is_a_caution_wherever_its_numbers_appear():
    X, _, weighter = survey()
    where = X.index % 41 < 1
    for call in (weighter.estimates, weighter.tests, weighter.compare_assumptions):
        with pytest.warns(InferenceWarning, match="fewer than 30 effective respondents"):
            call(where=where)
    assert "small_domain" in weighter.diagnostics(where=where)["code"].tolist()
    assert "fewer than 30 effective" in " ".join(weighter.summary(where=where, details=True).split())
    assert "small_domain" not in weighter.diagnostics(by="band")["code"].tolist()


def test_pairs_of_subpopulations_are_tested_as_each_pair_alone():
    _, _, weighter = survey()
    pairs = weighter.pairwise_tests("vote", by="band").set_index(["group_1", "group_2"])
    alone = weighter.tests(by="band", where={"band": ["lo", "hi"]}, outcomes="vote")
    assert pairs["pvalue"].to_dict()["lo", "hi"] == pytest.approx(alone["pvalue"].item())


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"by": "bnad"}, "'bnad', which the fit was not given. Choose from .*'band'.*subpopulations="),
        ({"by": "size"}, "subpopulations from 'size', and the limit is 500.*bands"),
        ({"by": ["band", "band"]}, "each once"),
        ({"by": np.arange(2400)}, "pass them to fit in subpopulations="),
        ({"where": {"band": "top"}}, "'top' in column 'band', which no respondent has. Choose from 'lo', 'mid', 'hi'"),
        ({"where": {"band": []}}, "no value in column 'band'"),
        ({"where": "band == 'hi'"}, "Nothing is evaluated"),
        ({"where": np.arange(2400) % 2}, "a boolean for each row"),
        ({"where": np.ones(5, bool)}, "5 rows, and X had 2,400"),
        ({"where": np.zeros(2400, bool)}, "leaves nobody"),
        ({"outcomes": "scroe"}, "Choose outcomes by name"),
        ({"outcomes": ["vote", "score"], "statistics": "median"}, "'median', which does not suit 'vote'"),
        ({"outcomes": "score", "statistics": ["mean", "share"]}, "'share', which does not suit 'score'"),
        ({"statistics": "share maybe"}, "those of 'vote' are"),
        ({"statistics": "quantile 90"}, "between 0 and 1"),
        ({"statistics": "variance"}, "must be among"),
    ],
)
def test_bad_requests_name_the_cause(asked, words):
    with pytest.raises(ValueError, match=words):
        survey()[2].estimates(**asked)


@pytest.mark.slow
def test_any_statistic_gets_the_replicates_own_errors_for_any_number_of_jobs():
    X, _, weighter = survey()

    def means(weights):
        return (X["score"] * weights).groupby(X["band"], observed=True).sum() / pd.Series(weights).groupby(
            X["band"], observed=True
        ).sum()

    table = weighter.with_replicates(means, 30, random_state=3)
    pd.testing.assert_frame_equal(
        table, weighter.with_replicates(means, 30, random_state=3, n_jobs=2), check_exact=True
    )
    expected = pd.DataFrame(map(means, weighter.replicate_weights(30, random_state=3).T)).std()
    assert table["se"].to_dict() == pytest.approx(expected.to_dict())
    assert (table["upper"] - table["estimate"]).tolist() == pytest.approx((2.04523 * expected).tolist(), rel=1e-5)
    assert weighter.with_replicates(lambda w: np.outer([1, 2], w[:3]), 5).index[-1] == (1, 2)


def test_replicates_in_which_a_statistic_fails_are_reported():
    _, _, weighter = survey()
    rows = np.flatnonzero(weighter.weights_)[:2]
    n_empty = (weighter.replicate_weights(50, random_state=0)[rows].sum(axis=0) == 0).sum()
    with pytest.warns(InferenceWarning, match=f"failed in {n_empty} of 50 .* raised ZeroDivisionError"):
        table = weighter.with_replicates(lambda w: np.average([1, 2], weights=w[rows]), 50, random_state=0)
    assert table.attrs["n_failed"] == n_empty > 0
    assert table["se"].item() > 0
    with pytest.raises(ValueError, match="not a finite number"):
        weighter.with_replicates(lambda w: np.nan)


@pytest.mark.parametrize(
    "cells",
    [
        {"first": ["Bus", "Bus", "Bus, Car", "Bus, Car"], "second": ["Car, Train", "Train"] * 2},
        {"first": ["a", "b", "b - a", "'b' - 'a'"]},
        {"first": ["all", "all groups", "some", "the rest"]},
    ],
)
def test_no_two_rows_share_a_label(cells):
    X = pd.DataFrame({name: np.repeat(labels, 50) for name, labels in cells.items()})
    X["fare"] = np.repeat([10, 20, 40, 90], 50) + np.tile([-1, 1], 100)
    weighter = CallbackWeighter(nonrespondents="ignorable").fit(X, np.zeros(200))
    found = weighter.estimates(by=list(cells), outcomes="fare", statistics="mean")["estimate"]
    means = X.groupby(list(cells))["fare"].mean().to_numpy()
    assert found.index.is_unique
    np.testing.assert_allclose(found, [*means, *(means[1:] - means[0]), 40])


@pytest.mark.parametrize("cluster_size", [1, 5])
def test_a_lone_cluster_under_adjust_is_measured_from_the_mean_of_all_clusters(cluster_size):
    rng = np.random.default_rng(0)
    cluster = np.arange(41).repeat(cluster_size)
    X = pd.DataFrame({"pay": rng.normal(1000, 100, len(cluster))})
    design = SurveyDesign(np.full(len(X), 20), cluster // 10, cluster, lonely_psu="adjust")
    weighter = CallbackWeighter(nonrespondents="ignorable").fit(X, np.zeros(len(X)), design=design)
    totals = 20 * X["pay"].groupby(cluster).sum().to_numpy()
    variance = 10 * totals[:40].reshape(4, 10).var(axis=1, ddof=1).sum() + (totals[40] - totals.mean()) ** 2
    assert weighter.estimates(statistics="total")["se"].iloc[-1] == pytest.approx(np.sqrt(variance))
    replicated = weighter.with_replicates(lambda weights: weights @ X["pay"], 300, random_state=0)
    assert replicated["se"].item() == pytest.approx(np.sqrt(variance), rel=0.15)
