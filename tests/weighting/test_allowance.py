"""The allowance for bias and the leave-one-out check, rebuilt from fits that really lack each auxiliary."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from callbacktest import CallbackWeighter, SurveyDesign
from callbacktest._estimators.view import weights_view

from helpers import framed_survey, weighter_of

FRAME = ["size", "area", "lift"]


@pytest.fixture(scope="module")
def survey():
    """Only in group A does refusal follow the frame."""
    X, y = framed_survey(6000)
    refuses = (y["group"] == "A") & (np.random.default_rng(1).random(len(X)) < 0.6 * (X["size"] + X["lift"] > 0.5))
    X.loc[refuses, "score"] = np.nan
    return X[[*FRAME, "score"]], y


@pytest.fixture(scope="module")
def weighter(survey):
    return CallbackWeighter(FRAME, q_basis="identity").fit(*survey)


def misses(X, y, name):
    """With `name` left out: the (columns, groups, fit and replicates) errors, and the (columns, groups) SDs."""
    others = [each for each in FRAME if each != name]
    hidden = pd.get_dummies(X[[name]].astype({name: float if name == "size" else str})).astype(float).to_numpy()
    rng, errors = np.random.default_rng(0), []
    for base in [np.ones(len(X)), *rng.multinomial(len(X), np.full(len(X), 1 / len(X)), 40)]:
        gap = CallbackWeighter(others, attempt_bins=None).fit(X[[*others, "score"]], y, base).weights_ - base
        errors.append([(gap * rows) @ hidden / (base * rows).sum() for rows in (y["group"] == "A", y["group"] == "B")])
    return np.transpose(errors), np.transpose([hidden[y["group"] == group].std(axis=0) for group in "AB"])


@pytest.mark.slow
def test_the_wide_interval_follows_its_formula(survey):
    X, y = survey
    weighter, excess = CallbackWeighter(FRAME, attempt_bins=None).fit(X, y), []
    for errors, spread in (misses(X, y, name) for name in FRAME):
        own, apart = (
            errors[:, 0] / spread[:, :1],
            (errors[:, 1] - errors[:, 0]) / np.sqrt((spread**2).mean(axis=1))[:, None],
        )
        excess.append([np.mean(each[:, 0] ** 2 - each[:, 1:].var(axis=1)) for each in (own, apart)])
    variances = [
        np.cov(X["score"].fillna(0), aweights=weighter.weights_ * (y["group"] == each), ddof=0) for each in "AB"
    ]
    table = weighter.estimates().loc["score", "mean"].loc[["A", "B - A"]]
    bias = stats.t.ppf(0.975, 3) * np.sqrt(np.mean(excess, axis=0) * [variances[0], np.mean(variances)])
    assert (bias > 5 * table["se"]).all()
    np.testing.assert_allclose(table["wide_upper"] - table["estimate"], np.hypot(1.96 * table["se"], bias), rtol=0.01)
    np.testing.assert_allclose(table["wide_upper"] + table["wide_lower"], 2 * table["estimate"])


def test_the_check_reports_fits_that_lack_each_auxiliary(survey, weighter):
    X, y = survey
    check = weighter.check_known()
    table = check.table.set_index(["variable", "assumption", "group"])
    for assumption in ("last", "ignorable"):
        weights = CallbackWeighter(FRAME[1:], nonrespondents=assumption).fit(X.drop(columns="size"), y).weights_
        row, size = table.loc["size", assumption, "A"], X["size"][y["group"] == "A"]
        assert row["truth"] == pytest.approx(size.mean())
        assert row["estimate"] == pytest.approx(np.average(size, weights=weights[size.index]))
        assert row["error"] == pytest.approx((row["estimate"] - row["truth"]) / size.std(ddof=0))
    assert check.verdicts.loc["last", "verdict"] == "fails"


def test_a_total_that_is_left_out_is_estimated_among_the_respondents():
    X, y = framed_survey()
    row = weighter_of(X, y).check_known().table.query("variable == 'sex = M' and assumption == 'last'").iloc[0]
    without = weighter_of(X, y, totals=None).estimates().loc["sex", "share M", "all"]
    assert [row["estimate"], row["se"] / 2] == pytest.approx(without[["estimate", "se"]].tolist(), rel=0.005)


def test_the_wide_pvalue_is_the_level_at_which_the_wide_interval_reaches_zero(survey):
    X, y = survey
    weighter = CallbackWeighter(FRAME, q_basis="identity").fit(
        X.assign(score=X["score"] + 0.6 * (y["group"] == "B")), y
    )
    test = weighter.tests().loc["score"]
    assert test["pvalue"] < 1e-10 < 0.01 < test["wide_pvalue"] < 0.5
    apart = weighter.estimates(1 - test["wide_pvalue"]).loc["score", "mean", "B - A"]
    assert apart["wide_lower"] == pytest.approx(0, abs=1e-6)


def test_a_bias_that_groups_share_cancels():
    X, y = framed_survey(20_000, on_frame=1.5)
    table = (
        CallbackWeighter(FRAME, nonrespondents="ignorable")
        .fit(X[[*FRAME, "score"]], y)
        .estimates()
        .loc["score", "mean"]
    )
    widening = (table["wide_upper"] - table["estimate"]) / (table["upper"] - table["estimate"])
    assert widening["B - A"] < 1.5 < 5 < widening["A"]


def test_two_auxiliaries_give_no_allowance(survey):
    X, y = survey
    weighter = CallbackWeighter(FRAME[1:]).fit(X.drop(columns="size"), y)
    assert weighter.estimates()[["wide_lower", "wide_upper"]].isna().all(axis=None)
    assert weighter.tests()["wide_pvalue"].isna().all()
    assert "No allowance for bias was made, since that takes 3" in weighter.summary(details=True)


def test_only_means_and_shares_have_wide_intervals(weighter):
    assert weighter.estimates().dropna().index.unique("statistic").tolist() == ["mean"]


def test_with_totals_alone_no_bias_is_taken_to_cancel_between_groups(survey):
    X, y = survey
    totals = {"size": X["size"].mean(), **{name: X[name].value_counts().to_dict() for name in FRAME[1:]}}
    # With one stage, the callbacks add nothing of their own.
    weighter = CallbackWeighter(totals=totals).fit(X, y.assign(attempt=1))
    table = weighter.estimates().loc["score", "mean"]
    margins = (table["wide_upper"] - table["estimate"]) ** 2 - (table["upper"] - table["estimate"]) ** 2
    assert margins["A"] > 0
    assert margins["B - A"] == pytest.approx(margins["A"] + margins["B"])


def test_no_bias_is_taken_to_cancel_between_subpopulations_that_cut_across_the_groups(survey):
    X, y = survey
    half = pd.DataFrame({"half": np.where(X.index // 2 % 2, "odd", "even")})
    weighter = CallbackWeighter(FRAME).fit(X, y.assign(attempt=1), subpopulations=half)
    table = weighter.estimates(by="half").loc["score", "mean"]
    margins = (table["wide_upper"] - table["estimate"]) ** 2 - (table["upper"] - table["estimate"]) ** 2
    assert margins["odd"] > 0
    assert margins["odd - even"] == pytest.approx(margins["odd"] + margins["even"])


def margin(weighter, group="all"):
    found = weighter.estimates(statistics="mean").loc["score", "mean", group]
    return np.sqrt((found["wide_upper"] - found["estimate"]) ** 2 - (found["upper"] - found["estimate"]) ** 2)


def test_near_copies_are_left_out_together_and_share_a_vote(survey, weighter):
    X, y = survey
    rng = np.random.default_rng(0)
    copies = {
        name: X[name].mask(rng.random(len(X)) < 0.05, X[name].sample(frac=1, random_state=0).to_numpy())
        for name in FRAME
    }
    doubled = X.join(pd.DataFrame(copies).add_suffix(" again"))
    assert margin(CallbackWeighter(list(doubled.drop(columns="score"))).fit(doubled, y), "A") == pytest.approx(
        margin(weighter, "A"), rel=0.06
    )


@pytest.mark.slow
def test_what_the_callbacks_show_is_allowed_for_when_the_auxiliaries_show_nothing():
    X, y = framed_survey(8000, n_groups=1, on_outcome=0.8, on_frame=0)
    X = pd.DataFrame(np.random.default_rng(3).normal(size=(len(X), 3)), columns=FRAME).join(X["score"])

    def move(base):
        last, plain = (
            CallbackWeighter(FRAME, nonrespondents=each, attempt_bins=None).fit(X, y, base).weights_
            for each in ("last", "ignorable")
        )
        return (last - plain) @ X["score"].fillna(0) / last.sum()

    noise = np.var(
        [move(base) for base in np.random.default_rng(0).multinomial(len(X), np.full(len(X), 1 / len(X)), 30)]
    )
    fit = weights_view(weighter := CallbackWeighter(FRAME, attempt_bins=None).fit(X, y))
    own = stats.t.ppf(0.975, 3) * fit.weighted.left_out(None, "last").overall.size * X["score"].std()
    assert margin(weighter) == pytest.approx(np.hypot(own, 2 * np.sqrt(move(None) ** 2 - noise)), rel=0.01)
    # Two automatic stages would show less, so the allowance takes three.
    merged = CallbackWeighter(FRAME).fit(X, y)
    assert len(merged.stages_) == 2
    far_ends = [each.estimates()["wide_lower"].iloc[0] for each in (merged, weighter)]
    assert far_ends[0] == pytest.approx(far_ends[1], abs=0.03 * margin(weighter))


@pytest.mark.parametrize("outcome", ["score", "vote"])
def test_a_wide_pvalue_allows_for_the_groups_differing_callbacks(outcome):
    (X, y), (other, fieldwork) = framed_survey(8000, 0, 1, 1.0, 0), framed_survey(8000, 1, 1, 0, 0)
    X, y = pd.concat([X, other], ignore_index=True), pd.concat([y, fieldwork.assign(group="B")], ignore_index=True)
    X = pd.DataFrame(np.random.default_rng(3).normal(size=(len(X), 3)), columns=FRAME).join(X[outcome])
    weighter = CallbackWeighter(FRAME, q_basis="identity").fit(X, y)
    test = weighter.tests().iloc[0]
    assert test["pvalue"] < 1e-4 < 0.01 < test["wide_pvalue"]
    apart = weighter.estimates(1 - test["wide_pvalue"]).xs("B - A", level="group").iloc[0]
    assert min(abs(apart["wide_lower"]), abs(apart["wide_upper"])) < 0.03 * abs(apart["estimate"])


def test_the_shift_in_a_difference_allows_for_the_covariance_of_the_two_shifts():
    """A group that is an exact copy of the other, in the same clusters, has the same shift in every sample."""
    X, y = framed_survey(1500, n_groups=1, on_outcome=1.0, on_frame=0)
    X = pd.DataFrame(np.random.default_rng(3).normal(size=(len(X), 3)), columns=FRAME).join(X["score"])
    doubled = pd.concat([X, X.assign(score=2 * X["score"])], ignore_index=True)
    fieldwork = pd.concat([y, y.assign(group="B")], ignore_index=True)
    design = SurveyDesign(clusters=np.tile(X.index // 10, 2))
    weighter = CallbackWeighter(FRAME, attempt_bins=None).fit(doubled, fieldwork, design=design)
    # Twice the outcome less the outcome is the outcome, and the auxiliaries' errors cancel.
    left_out = weights_view(weighter).weighted.left_out(None, "last").in_groups[0]
    spread = np.sqrt(np.cov(X["score"].fillna(0), aweights=weighter.weights_[: len(X)], ddof=0))
    for_bias = stats.t.ppf(0.975, left_out.df) * left_out.size * spread
    assert margin(weighter, "B - A") == pytest.approx(np.sqrt(margin(weighter, "A") ** 2 - for_bias**2), rel=1e-4)
