"""What a user learns on one estimator works on the others."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, CallbackWeighter
from callbacktest._inference.homogeneity import holm
from callbacktest.datasets import load_questionnaire

from helpers import FRAME, framed_survey, weighter_of


@pytest.fixture(scope="module")
def survey():
    return framed_survey(1500, n_groups=3)


@pytest.fixture(scope="module")
def weighter(survey):
    return weighter_of(survey[0].drop(columns="vote"), survey[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator", [CallbackDRM(), CallbackELRTest(), BasisSelector(CallbackDRM(), {"r_basis": ["identity", "rank"]})]
)
def test_the_tables_have_the_same_rows_and_columns(estimator, survey, weighter):
    X, y = survey
    model = estimator.fit(X[["score"]], y)
    ours, theirs = model.estimates(n_resamples=5), weighter.estimates()
    assert (list(ours), list(ours.index), ours.index.names) == (list(theirs), list(theirs.index), theirs.index.names)
    assert ours.attrs.keys() >= theirs.attrs.keys()
    assert list(model.pairwise_tests()) == list(weighter.pairwise_tests("score"))
    assert set(model.compare_assumptions(3, 0)) == set(weighter.compare_assumptions())
    check, own = model.check_known(X[["size"]], 3, 0), weighter.check_known()
    assert (list(check.table), list(check.verdicts)) == (list(own.table), list(own.verdicts))
    for table in (check.table, model.pairwise_tests()):
        assert table["adjusted_pvalue"].equals(table["pvalue_holm"])
    assert len(model.summary()) < len(model.summary(details=True))


@pytest.mark.slow
def test_estimates_are_the_bootstraps_with_all_groups_together(survey):
    X, y = survey[0][["score"]], survey[1].copy()
    y.loc[X["score"].isna() & (y["group"] == "A") & (y.index < 900), ["attempt", "reached"]] = 0
    model = CallbackDRM().fit(X, y)
    table, own = model.estimates(0.9, n_resamples=30).loc["score"], model.bootstrap(30, 0).estimates(0.9)
    pd.testing.assert_frame_equal(table.loc[own.index, list(own)], own, check_index_type=False, rtol=1e-10)
    assert table[["wide_lower", "wide_upper"]].isna().all(axis=None)
    # Units that were never worked count in their group's size.
    whole = table.loc["mean", "all"]
    assert whole["estimate"] == pytest.approx(np.average(model.mean(), weights=y["group"].value_counts().sort_index()))
    assert whole["lower"] < whole["estimate"] < whole["upper"]
    assert 0.4 < whole["se"] / table.loc["mean", "se"][:3].mean() < 0.9


def test_the_weighters_pairs_test_the_differences_of_its_means(survey):
    weighter = weighter_of(*survey, q_basis="identity")
    pairs, apart = weighter.pairwise_tests("score"), weighter.estimates().loc["score", "mean"].loc[["B - A", "C - A"]]
    assert pairs[["group_1", "group_2"]].sum(axis=1).tolist() == ["AB", "AC", "BC"]
    np.testing.assert_allclose(pairs["pvalue"][:2], 2 * stats.norm.sf(np.abs(apart["estimate"] / apart["se"])))
    np.testing.assert_allclose(pairs["adjusted_pvalue"], holm(pairs["pvalue"].to_numpy()))
    assert (pairs["wide_pvalue"] >= pairs["pvalue"]).all()
    with pytest.raises(ValueError, match="Choose one outcome"):
        weighter.pairwise_tests()
    with pytest.raises(ValueError, match="checks its own auxiliaries"):
        weighter.check_known(survey[0][["size"]])


@pytest.mark.slow
def test_a_dozen_outcomes_fit_on_a_screen():
    X, y, totals = load_questionnaire()
    weighter = CallbackWeighter(FRAME, totals).fit(X, y)
    lines, weights = weighter.summary().splitlines(), weighter.weights_[weighter.weights_ > 0]
    assert len(lines) <= 70
    assert all(sum(line.startswith(f"{name} ") and "  " in line for line in lines) == 1 for name in weighter.outcomes_)
    (kish,) = (line.split()[-1] for line in lines if line.startswith("Kish's design effect"))
    assert float(kish) == pytest.approx(len(weights) * (weights @ weights) / weights.sum() ** 2, abs=0.005)


def test_under_last_the_model_and_the_weighter_agree_where_the_model_borrows_nothing(survey):
    def gap(outcome, y, bins, basis):
        X = outcome.to_frame()
        model = CallbackDRM(basis, basis, attempt_bins=bins, nonrespondents="last").fit(X, y)
        own = CallbackWeighter(attempt_bins=bins).fit(X, y).estimates().loc["score", "mean"]["estimate"]
        return np.abs(model.mean() - own[model.groups_]).max()

    score, y = survey[0]["score"], survey[1]
    assert gap(score, y.assign(group="all"), [1], "identity") < 1e-7
    assert gap(score.round().clip(-1, 1), y, [1], "categories") < 1e-7
    assert gap(score, y.assign(group="all"), [1, 2], "identity") > 1e-5
    assert gap(score, y, [1], "identity") > 1e-5
