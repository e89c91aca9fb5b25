"""Fits that converge and mislead say so wherever their numbers appear."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, SurveyDesign, plots
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DistortionWarning


@pytest.fixture
def slipped(example):
    """The example with one Northern income of a million, and its row."""
    X, y = example
    row = X.index[(y["region"] == "North") & (y["attempt"] == 2)][0]
    X.loc[row] = 1_000_000
    return X, y, row


# Fifty such incomes in one region are a real departure from q.
@pytest.mark.filterwarnings("ignore:sample_weight is read as frequencies", "ignore:The estimates depart")
@pytest.mark.parametrize(
    "weighting",
    [lambda n: {}, lambda n: {"sample_weight": np.full(n, 50)}, lambda n: {"design": SurveyDesign(np.full(n, 900))}],
)
def test_a_pile_is_named_and_ranks_are_spared(slipped, weighting):
    X, y, row = slipped
    with pytest.warns(
        DistortionWarning, match=rf"pile up on the respondent in row {row} \(income 1,000,000\).*'rank' or 'log'"
    ):
        CallbackELRTest().fit(X, y, **weighting(len(X)))
    assert CallbackELRTest("rank", "rank").fit(X, y, **weighting(len(X))).mean()["South"] == pytest.approx(
        41_500, rel=0.01
    )


@pytest.mark.slow
def test_every_output_carries_the_warning(slipped):
    X, y, _ = slipped
    with pytest.warns(DistortionWarning, match="pile up"):
        model = CallbackDRM().fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        boot, results = model.bootstrap(3, 0), [model.check_fit(3, 0), model.sensitivity([0.1], [])]
    for call in (
        model.mean,
        model.test,
        model.coef_table,
        model.compare_assumptions,
        model.pairwise_tests,
        boot.estimates,
    ):
        with pytest.warns(DistortionWarning, match="pile up"):
            call()
    for shown in (model.summary(), *map(repr, results)):
        assert "Nonrespondents pile up" in shown
    for ax in (
        plots.plot_cdf(model),
        plots.plot_response(model),
        plots.plot_fit(results[0]),
        plots.plot_sensitivity(results[1]),
    ):
        assert ax.get_title().startswith("One extreme respondent")


@pytest.mark.slow
def test_skewed_outcomes_warn_whenever_a_mean_is_far_off():
    n_bad = 0
    for seed in range(25):
        X, y = make_callback_data(random_state=seed)
        CallbackELRTest("log", "log").fit(X, y)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            is_bad = CallbackDRM().fit(X, y).mean().max() > 1.5 * np.exp(0.5)
        n_bad += is_bad
        assert caught or not is_bad
    assert n_bad > 10


def test_one_wild_value_is_named_under_any_basis(slipped):
    X, y, row = slipped
    X.loc[row] = 99_999_999
    with pytest.warns(DistortionWarning, match=f"One extreme value sways a mean: through the respondent in row {row}"):
        CallbackDRM("rank", "rank").fit(X, y)


def test_groups_that_do_not_overlap_have_not_converged():
    X, y = make_callback_data(
        outcomes=[stats.lognorm(1), stats.lognorm(1, scale=np.exp(10))], alpha=[[0, 0], [5, 5]], random_state=0
    )
    for estimator in (CallbackDRM("log", "log"), CallbackELRTest("log", "log")):
        with pytest.warns(ConvergenceWarning, match="separation"):
            assert not estimator.fit(X, y).converged_


def test_a_response_basis_that_cannot_express_q():
    X, y = make_callback_data(
        3000, outcomes=stats.randint(1, 4), beta=[[-1.5, 0], [0, 0]], r_basis="categories", random_state=2
    )
    narrow = CallbackELRTest("identity", "categories")
    with pytest.warns(DistortionWarning, match="cannot express what q.*Give r_basis all that q_basis has"):
        assert narrow.fit(X, y).pvalue_ < 0.001
    assert "The difference may lie in who responds" in narrow.summary()
    with pytest.warns(DistortionWarning, match="cannot express"):
        BasisSelector(narrow, {"r_basis": ["identity", "log"]}).fit(X, y)
    assert CallbackELRTest("categories", "categories").fit(X, y).pvalue_ > 0.05
    # A real difference draws no warning.
    X, y = make_callback_data(
        3000, outcomes=[stats.randint(1, 4), stats.binom(2, 0.5, 1)], r_basis="identity", random_state=0
    )
    assert narrow.fit(X, y).pvalue_ < 0.001


def apart(n_units):
    laws = [stats.lognorm(1, scale=np.exp(0.5)), stats.lognorm(1)]
    return make_callback_data(n_units, outcomes=laws, beta=0, random_state=0)


@pytest.mark.slow
@pytest.mark.parametrize("has_design", [False, True])
def test_a_mean_that_q_pulls_away_from_the_groups_own_is_flagged(has_design):
    X, y = apart(10_000)
    design = SurveyDesign(clusters=y.index % 200) if has_design else None
    test = CallbackELRTest("rank", "rank").fit(X, y, design=design)
    weights = test.nonresponse_weights(X, y) * (y["group"] == 0)
    own = np.average(X["outcome"].fillna(0), weights=weights)
    assert f"under q (rank(outcome)), and {own:.3f} among its weighted respondents" in " ".join(test.summary().split())
    for call in (test.mean, test.bootstrap(3, 0).estimates):
        with pytest.warns(DistortionWarning, match="depart from the groups' own respondents"):
            call()
    for q_basis in ("log", ("rank", "identity")):
        assert CallbackDRM("rank", q_basis).fit(X, y, design=design).mean()[0] == pytest.approx(own, rel=0.01)


def test_so_are_shares_and_one_wild_value_is_not(slipped):
    laws = [lambda rng, size, p=p: 1 + rng.choice(3, size, p=p) for p in ([0.3, 0.4, 0.3], [0.4, 0.2, 0.4])]
    X, y = make_callback_data(outcomes=laws, random_state=0)
    scale = X["outcome"].astype(pd.CategoricalDtype([1, 2, 3], True)).cat.rename_categories(["low", "mid", "high"])
    with pytest.warns(DistortionWarning, match="the share of mid .* add 'categories'"):
        CallbackDRM("rank", "rank").fit(scale, y).proportions()
    assert "depart" not in CallbackDRM("rank", "rank").fit(*slipped[:2]).summary()


@pytest.mark.slow
@pytest.mark.usefixtures("_limits_of_the_model")
def test_intervals_on_ranks_allow_for_open_ends():
    X, y = apart(1500)

    def scores(values):
        seen = np.sort(X["outcome"].dropna())
        return stats.norm.ppf((np.searchsorted(seen, values) + 0.5) / len(seen))

    with pytest.warns(DistortionWarning, match="rests on how the basis 'rank' flattens|depart"):
        table = CallbackDRM("rank", "rank").fit(X, y).bootstrap(100, 0).estimates()
    other = CallbackDRM(scores, scores).fit(X, y).bootstrap(2, 0).estimates()["estimate"]
    gini = table.loc[("gini", "1 - 0")]
    assert gini["estimate"] > 3 * gini["se"]
    assert gini["lower"] < 0 < gini["upper"]
    assert gini["lower"] == pytest.approx(other["gini", "1 - 0"] - 1.645 * gini["se"], abs=0.6 * gini["se"])
