"""Simulated data, the rival tests and power."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from callbacktest import CallbackELRTest, compare_tests, simulate_power
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import InferenceWarning

from helpers import as_counts, discrete_survey


def test_simulated_hazards_are_the_models():
    alpha = np.array([[-1, 0, 0.5], [0.3, -0.4, 0]])
    X, y = make_callback_data(
        [60_000, 40_000],
        outcomes=lambda rng, size: np.full(size, np.e**2),
        alpha=alpha,
        beta=[-0.5, 0.2],
        drift=[0, 0.1],
        random_state=0,
    )
    counts = y.groupby(["group", "attempt"]).size().unstack().to_numpy()
    hazards = (counts / counts[:, ::-1].cumsum(axis=1)[:, ::-1])[:, :3]
    assert_allclose(hazards, special.expit(alpha + 2 * np.array([[-0.5] * 3, [0.2, 0.3, 0.4]])), atol=0.02)
    assert list(counts.sum(axis=1)) == [60_000, 40_000]
    assert (X["outcome"].isna() == (y["attempt"] == 4)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"n_units": [5, 5, 5]}, "disagree"), ({"outcomes": stats.norm()}, "domain"), ({"beta": [[1, 2]]}, "2 slopes")],
)
def test_bad_scenarios(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_callback_data(**arguments)


def test_rivals_are_scipys_tests_on_respondents():
    X, y = discrete_survey()
    seen = X["outcome"].notna()
    first, second = (values for _, values in X["outcome"][seen].groupby(y["group"]))
    expected = [
        CallbackELRTest().fit(X, y).pvalue_,
        stats.ttest_ind(first, second, equal_var=False).pvalue,
        stats.mannwhitneyu(first, second).pvalue,
        stats.ks_2samp(first, second).pvalue,
        CallbackELRTest().fit(X[seen], y["group"][seen]).pvalue_,
    ]
    assert_allclose(compare_tests(X, y)["pvalue"], expected, rtol=1e-6)
    X, y, counts = as_counts(X, y)
    assert_allclose(compare_tests(X, y, sample_weight=counts)["pvalue"], expected, rtol=1e-6)


def test_rivals_for_three_groups():
    X, y = discrete_survey(n_groups=3)
    samples = [values.dropna() for _, values in X["outcome"].groupby(y["group"])]
    table = compare_tests(X, y)
    assert_allclose(table["pvalue"][1:3], [stats.f_oneway(*samples).pvalue, stats.kruskal(*samples).pvalue])


def test_size_holds_where_the_rivals_fail():
    table = simulate_power(400, beta=[-1, 0], n_simulations=100, rivals=True, random_state=0).set_index("test")
    assert table["power"].iloc[0] < 0.12
    assert (table["power"].iloc[1:] > 0.5).all()
    assert_allclose(table["se"], np.sqrt(table["power"] * (1 - table["power"]) / 100))


def test_power_rises_with_the_sample():
    laws = [stats.lognorm(1, scale=np.exp(0.2)), stats.lognorm(1)]
    power = simulate_power([150, (1200, 1500)], outcomes=laws, n_simulations=40, random_state=0)["power"]
    assert power[0] < 0.5 < 0.85 < power[1]


def test_failed_simulations_are_counted():
    with pytest.warns(InferenceWarning, match="of 20 simulated surveys of 6 units failed"):
        assert simulate_power(6, n_simulations=20, random_state=0)["n_failed"][0] > 0
    with pytest.raises(ValueError, match="q_basis must be"):
        simulate_power(100, q_basis="cube", n_simulations=3)
