"""P-values, and the object that holds them."""

import numpy as np
import pytest

from callbacktest._inference.result import resampled_pvalue


def test_resampled_pvalue_counts_ties_and_skips_failures():
    assert resampled_pvalue(2.0, np.array([1.0, 2 - 1e-12, 3.0, np.nan])) == 3 / 4
    assert np.isnan(resampled_pvalue(2.0, np.array([np.nan])))


def test_results_are_frozen(fitted):
    with pytest.raises(AttributeError):
        fitted.test().pvalue = 0
