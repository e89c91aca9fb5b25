"""Agreement with values from other implementations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from callbacktest import CallbackDRM, CallbackELRTest

from helpers import EXPECTED, reference

BOTH = ("identity", "log")


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_tables(name):
    X, y, bases = reference(name)
    test, expected = CallbackELRTest(*bases).fit(X, y), EXPECTED[name]
    assert test.converged_
    assert test.df_ == expected["df"]
    assert test.statistic_ == pytest.approx(expected["statistic"], abs=1e-4)
    assert test.pvalue_ == pytest.approx(stats.chi2.sf(expected["statistic"], expected["df"]), rel=1e-4)
    assert test.full_model_.loglik_ == pytest.approx(expected["loglik"], abs=1e-4)
    assert test.null_model_.loglik_ == pytest.approx(expected["null_loglik"], abs=1e-4)
    if "theta" in expected:
        for key in ("theta", "phi", "eta"):
            assert_allclose(getattr(test, f"{key}_"), expected[key], atol=1e-3)
        assert_allclose(test.mean(), expected["mean"], atol=1e-3)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("homogeneous", [False, True])
def test_each_model_alone(name, homogeneous):
    X, y, bases = reference(name)
    model = CallbackDRM(*bases, homogeneous=homogeneous).fit(X, y)
    assert model.loglik_ == pytest.approx(EXPECTED[name]["null_loglik" if homogeneous else "loglik"], abs=1e-4)
    assert model.test().statistic == pytest.approx(EXPECTED[name]["statistic"], abs=1e-4)


@pytest.mark.parametrize("name", ["low_response_16", "low_response_19"])
def test_em_repeats_the_papers_failure_and_says_so(name):
    X, y, bases = reference(name)
    with pytest.warns(ConvergenceWarning, match="below the highest maximum. Use solver='newton'"):
        test = CallbackELRTest(*bases, solver="em").fit(X, y)
    assert test.statistic_ == pytest.approx(EXPECTED[name]["plain_em_statistic"], abs=2e-3)
    assert not test.converged_
    assert np.isnan(test.pvalue_)


def test_rival_maximum_is_flagged():
    X, y, bases = reference("low_response_16")
    summary = CallbackELRTest(*bases).fit(X, y).summary()
    assert "Rival maximum" in summary
    assert "Weak identification" in summary


# From R's drmdel 1.3.2, on Fisher's iris data.
@pytest.mark.parametrize(
    ("column", "first_species", "basis", "statistic", "df"),
    [
        (1, 0, "identity", 77.046728, 2),
        (1, 0, "log", 76.285286, 2),
        (1, 0, BOTH, 77.541895, 4),
        (0, 1, "identity", 28.082912, 1),
        (0, 1, "log", 27.700386, 1),
        (0, 1, BOTH, 28.447132, 2),
    ],
)
@pytest.mark.parametrize("solver", ["newton", "em"])
def test_complete_data_is_cais_test(column, first_species, basis, statistic, df, solver):
    X, species = load_iris(return_X_y=True)
    keep = species >= first_species
    test = CallbackELRTest(q_basis=basis, solver=solver).fit(X[keep][:, [column]], species[keep])
    assert test.statistic_ == pytest.approx(statistic, abs=1e-5)
    assert test.df_ == df
    assert test.phi_.shape == (3 - first_species, 0)
    assert_allclose(test.eta_, 1)
