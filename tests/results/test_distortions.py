"""Fits that converge and mislead say so wherever their numbers appear."""

import warnings

import numpy as np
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


@pytest.mark.filterwarnings("ignore:sample_weight is read as frequencies")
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
