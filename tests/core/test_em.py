"""The paper's algorithm."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

from helpers import EXPECTED, reference


def test_em_climbs_to_the_maximum_that_newton_finds():
    X, y = make_callback_data(200, alpha=[[0.3, 0.8], [0.6, 0.5]], random_state=0)
    em, newton = (CallbackELRTest("log", "log", solver=solver).fit(X, y) for solver in ("em", "newton"))
    assert em.converged_
    assert (np.diff(em._model.em.path) > -1e-9).all()
    assert em.statistic_ == pytest.approx(newton.statistic_, abs=5e-3)
    np.testing.assert_allclose(em.phi_, newton.phi_, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["low_response_16", "low_response_19"])
def test_em_repeats_the_papers_failure_and_says_so(name):
    X, y, bases = reference(name)
    with pytest.warns(ConvergenceWarning, match="below the highest maximum. Use solver='newton'"):
        test = CallbackELRTest(*bases, solver="em").fit(X, y)
    assert test.statistic_ == pytest.approx(EXPECTED[name]["plain_em_statistic"], abs=2e-3)
    assert not test.converged_
    assert np.isnan(test.pvalue_)
