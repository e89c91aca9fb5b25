"""The paper's algorithm."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from callbacktest import CallbackELRTest

from helpers import EXPECTED, reference


@pytest.mark.slow
@pytest.mark.parametrize("name", ["low_response_16", "low_response_19"])
def test_em_repeats_the_papers_failure_and_says_so(name):
    X, y, bases = reference(name)
    with pytest.warns(ConvergenceWarning, match="below the highest maximum. Use solver='newton'"):
        test = CallbackELRTest(*bases, solver="em").fit(X, y)
    assert test.statistic_ == pytest.approx(EXPECTED[name]["plain_em_statistic"], abs=2e-3)
    assert not test.converged_
    assert np.isnan(test.pvalue_)
