"""Standard errors from the information."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM
from callbacktest.datasets import make_callback_data


@pytest.mark.slow
def test_information_errors_match_the_spread_over_samples():
    laws = [stats.gamma(2.6), stats.gamma(2.5)]
    samples = (make_callback_data(2000, outcomes=laws, random_state=seed) for seed in range(200))
    tables = [CallbackDRM("log", "log").fit(*sample).coef_table() for sample in samples]
    spread = np.std([table["estimate"] for table in tables], axis=0)
    assert_allclose(np.mean([table["se"] for table in tables], axis=0), spread, rtol=0.15)


def test_the_tilt_intercept_has_no_variance_from_group_sizes():
    # With a centred basis and alike groups, the intercept hardly varies: sqrt(2/N) = 0.032 would be far too much.
    X, y = make_callback_data(2000, random_state=0)
    table = CallbackDRM("log", "log").fit(X, y).coef_table()
    assert table.loc[(1, "theta[intercept]"), "se"] < 0.005
