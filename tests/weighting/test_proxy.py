"""The proxy pattern-mixture analysis, against its formula and against replicates; and the cautions on bias."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from callbacktest import CallbackDRM, CallbackWeighter, SurveyDesign, plots
from callbacktest.exceptions import DataWarning, InferenceWarning

from helpers import framed_survey, weighter_of

FRAME = ["size", "area", "lift"]


def survey(n_units=3000):
    X, y = framed_survey(n_units, on_outcome=0.5, on_frame=0.3)
    return X[[*FRAME, "score"]], y


def added(X, base, phi):
    """Andridge and Little's term for one group, with the slope shrunk by the regression's F."""
    Z, seen = pd.get_dummies(X[FRAME], drop_first=True).to_numpy(float), X["score"].notna().to_numpy()
    shares, values = base[seen] / base[seen].sum(), X["score"][seen].to_numpy()
    Z, values = Z - shares @ Z[seen], values - shares @ values
    proxy = Z @ np.linalg.solve((Z[seen].T * shares) @ Z[seen], (Z[seen].T * shares) @ values)
    rho = np.sqrt(shares @ proxy[seen] ** 2 / (shares @ values**2))
    f = rho**2 / (1 - rho**2) * (1 / (shares @ shares) - Z.shape[1] - 1) / Z.shape[1]
    return np.average(proxy, weights=base) * ((phi + (1 - phi) * rho) / (phi * rho + 1 - phi) / rho - 1) * (1 - 1 / f)


@pytest.mark.slow
def test_phi_zero_is_the_estimates_and_the_rest_follow_the_formula_and_its_derivatives():
    X, y = survey()
    cluster, base = X.index // 250, np.random.default_rng(0).uniform(1, 3, len(X))

    def fitted(weights):
        return CallbackWeighter(FRAME, attempt_bins=None).fit(X, y, design=SurveyDesign(weights, None, cluster))

    def by_hand(weights):
        final, found = fitted(weights).weights_, []
        for rows in ((y["group"] == each).to_numpy() for each in "AB"):
            found.append(
                np.average(X["score"][rows].fillna(0), weights=final[rows]) + added(X[rows], weights[rows], 0.8)
            )
        return np.r_[found, found[1] - found[0], np.average(found, weights=np.bincount(y["group"] == "B", weights))]

    table, expected = fitted(base).sensitivity(phis=[0, 0.8]).table, by_hand(base)
    plain = table.xs(0, level="phi").drop(columns="correlation")
    np.testing.assert_allclose(plain, fitted(base).estimates(statistics="mean")[list(plain)])
    np.testing.assert_allclose(table.xs(0.8, level="phi")["estimate"], expected)
    slopes = np.array([by_hand(base * (1 + 1e-5 * (cluster == each))) - expected for each in range(12)]) / 1e-5
    np.testing.assert_allclose(table.xs(0.8, level="phi")["se"], np.sqrt(12 * slopes.var(axis=0, ddof=1)), rtol=0.015)


def test_totals_alone_serve_as_the_frame_does():
    X, y = survey()
    seen, y = X["score"].notna(), y.assign(group="A")
    totals = {"size": X["size"].mean(), **{name: X[name].value_counts().to_dict() for name in FRAME[1:]}}
    alone = CallbackWeighter(totals=totals, nonrespondents="ignorable").fit(X[seen], y["group"][seen]).sensitivity()
    framed = CallbackWeighter(FRAME, nonrespondents="ignorable").fit(X, y).sensitivity()
    np.testing.assert_allclose(alone.table["estimate"], framed.table["estimate"], atol=1e-8)
    assert alone.tipping_points.empty
    with pytest.raises(ValueError, match="no auxiliary to make one from"):
        CallbackWeighter().fit(X[["score"]], y).sensitivity()


def test_the_tipping_point_is_where_the_interval_first_reaches_zero_and_is_drawn():
    X, y = survey(8000)
    X.loc[(y["group"] == "A") & (np.random.default_rng(0).random(len(X)) < 0.4 * (X["score"] < 0)), "score"] = np.nan
    weighter = CallbackWeighter(FRAME).fit(X, y)
    result = weighter.sensitivity()
    differs, phi, _ = result.tipping_points.iloc[0]
    around = weighter.sensitivity(phis=[phi - 0.01, phi]).table.loc["score", "mean", "B - A"]["upper"]
    assert differs
    assert around.iloc[0] < 0 <= around.iloc[1]
    assert f"no longer shown for score at phi = {phi:g}" in " ".join(result.summary().split())
    ax = plots.plot_sensitivity(result, ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result.table.loc["score", "mean", "B - A"]["estimate"])
    assert ax.lines[1].get_xdata()[0] == phi


def test_a_weak_proxy_is_a_caution_and_gives_no_figure():
    X, y = survey()
    X["noise"] = X["score"] * 0 + np.random.default_rng(5).normal(size=len(X))
    weighter = CallbackWeighter(FRAME).fit(X, y)
    assert weighter.diagnostics()[["code", "outcome"]].to_numpy().tolist() == [["weak_auxiliaries", "noise"]]
    with pytest.warns(InferenceWarning, match="say little of 'noise'"):
        result = weighter.sensitivity("noise")
    assert result.table["estimate"].notna().tolist() == [True, False, False, False] * 4
    assert "too weak to follow noise" in result.conclusion


def test_shares_stay_shares():
    X, y = framed_survey(3000, on_outcome=0.5)
    with pytest.warns(InferenceWarning, match="say little"):
        table = weighter_of(X, y).sensitivity("vote").table.loc["vote"].drop(index="B - A", level="group")
    np.testing.assert_allclose(table.loc["share No", "estimate"] + table.loc["share Yes", "estimate"], 1)
    assert table["lower"].min() > 0


@pytest.mark.parametrize("estimator", [CallbackWeighter, CallbackDRM])
def test_no_record_of_refusals_is_a_caution(estimator):
    X, y = survey()

    def codes(y, assumption):
        return estimator(nonrespondents=assumption).fit(X[["score"]], y).diagnostics()["code"].tolist()

    assert "refusals_unrecorded" in codes(y.drop(columns="reached"), "last")
    assert "refusals_unrecorded" not in codes(y, "last") + codes(y.drop(columns="reached"), "ignorable")


def test_the_surveys_weights_under_the_trend_say_whose_they_are():
    X, y = framed_survey()
    weighter = CallbackWeighter(nonrespondents="trend").fit(X[["vote", "score"]], y)
    with pytest.warns(DataWarning, match=f"'vote'. They are 0 for the {X['score'].count() - X['vote'].count()} who"):
        np.testing.assert_array_equal(weighter.weights_, weighter.weights("vote"))


def test_an_auxiliary_that_drives_response_is_no_alarm_about_the_weights():
    X, y = framed_survey(8000, on_frame=1.2)
    weighter = CallbackWeighter(FRAME).fit(X[[*FRAME, "score"]], y)
    check = weighter.check_known()
    assert check.verdicts.loc["last", "verdict"] == "fails"
    assert weighter.diagnostics(checks=[check])[["code", "level"]].to_numpy().tolist() == [["needed_auxiliary", "note"]]
    assert "no fault of theirs" in check.conclusion
    assert "No assumption" not in check.conclusion
