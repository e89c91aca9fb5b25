"""Frequency weights."""

import numpy as np
import pandas as pd
import pytest

from callbacktest.exceptions import DataWarning

from helpers import fit


def test_fractional_weights_point_to_the_design(example):
    with pytest.warns(DataWarning, match="design=SurveyDesign"):
        fit(*example, np.full(1800, 1.5))


def test_rows_of_weight_zero_are_as_if_absent(example, fitted):
    X, y = example
    extra = pd.DataFrame({"region": ["West", None], "attempt": [7, np.nan]})
    test = fit(np.r_[X, [[-1.0], [5.0]]], pd.concat([y, extra]), np.r_[np.ones(len(X)), 0, 0])
    assert test.statistic_ == fitted.statistic_
