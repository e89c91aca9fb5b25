"""Frequency weights."""

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackELRTest, SurveyDesign
from callbacktest.exceptions import DataWarning

from helpers import as_counts, discrete_survey, fit


def test_fractional_weights_point_to_the_design(example):
    with pytest.warns(DataWarning, match="design=SurveyDesign"):
        fit(*example, np.full(1800, 1.5))


def test_rows_of_weight_zero_are_as_if_absent(example, fitted):
    X, y = example
    extra = pd.DataFrame({"region": ["West", None], "attempt": [7, np.nan]})
    test = fit(np.r_[X, [[-1.0], [5.0]]], pd.concat([y, extra]), np.r_[np.ones(len(X)), 0, 0])
    assert test.statistic_ == fitted.statistic_


def test_survey_weights_given_as_counts_draw_a_warning(example):
    X, y = example
    with pytest.warns(DataWarning, match="look like survey weights"):
        fit(X, y, np.random.default_rng(0).integers(2000, 6000, len(X)))


def test_large_counts_in_an_aggregated_table_draw_none():
    X, y, counts = as_counts(*discrete_survey())
    assert fit(X, y, 1000 * counts).statistic_ == pytest.approx(1000 * fit(X, y, counts).statistic_, rel=1e-5)


def test_final_weights_are_refused(example):
    X, y = example
    with pytest.raises(ValueError, match="Give base weights"):
        CallbackELRTest().fit(X, y, design=SurveyDesign(1.5 * X["income"].notna()))
