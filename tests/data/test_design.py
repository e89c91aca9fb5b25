"""The rules for a survey design."""

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackDRM, SurveyDesign
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning

from helpers import may_be_distorted


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"weights": [1, np.nan, 1, 1]}, "weight is missing.* in row 1.*sample file"),
        ({"weights": pd.Series([1, 1, -2, 1], name="w")}, "negative in row 2 of column 'w'.*base weights"),
        ({"weights": [0, 0, 0, 0]}, "zero"),
        ({"strata": list("aabb"), "clusters": [1, 2, 3, 3]}, "one cluster.*stratum 'b'.*Merge"),
        ({"clusters": [1, 1, 1, 1]}, "only one cluster"),
        ({"clusters": [1, None, 2, 2]}, "cluster is missing in row 1"),
        ({"weights": [1, 1], "strata": [1, 1, 1]}, "differ in length"),
        ({"weights": "weight"}, "one column of values"),
        ({}, "at least one"),
        ({"fpc": [9, 9, 9, 8]}, "varies within a stratum"),
        ({"fpc": [3, 3, 3, 3]}, "smaller than the number of clusters"),
        ({"fpc": [9, None, 9, 9]}, "fpc is missing"),
        ({"weights": [1, 1, 1, 1], "lonely_psu": "ignore"}, "lonely_psu must be 'fail', 'certainty'"),
    ],
)
def test_bad_designs(columns, message):
    with pytest.raises(ValueError, match=message):
        SurveyDesign(**columns)


@may_be_distorted
def test_a_group_needs_clusters_of_its_own():
    X, y = make_callback_data(400, random_state=0)
    with pytest.raises(ValueError, match="group 0 lie in a single cluster"):
        CallbackDRM().fit(X, y, design=SurveyDesign(clusters=y["group"] * (1 + y.index % 20)))
    with pytest.warns(DataWarning, match="group 0, 1 lie in fewer than 10 clusters"):
        CallbackDRM().fit(X, y, design=SurveyDesign(clusters=y.index // 100))


def test_a_design_must_match_the_data():
    X, y = make_callback_data(50, random_state=0)
    with pytest.raises(ValueError, match="4 rows and the data have 100"):
        CallbackDRM().fit(X, y, design=SurveyDesign(np.ones(4)))
    with pytest.raises(ValueError, match="not both"):
        CallbackDRM().fit(X, y, np.ones(100), design=SurveyDesign(np.ones(100)))
