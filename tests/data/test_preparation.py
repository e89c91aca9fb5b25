"""The data rules."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning

from helpers import fit


def test_category_order_sets_the_baseline(example, fitted):
    X, y = example
    order = ["West", "South", "North"]
    for target in (
        y.assign(region=pd.Categorical(y["region"], order)),
        pl.from_pandas(y).cast({"region": pl.Enum(order)}),
    ):
        test = fit(X, target)
        assert list(test.groups_) == ["South", "North"]
        assert_allclose(test.theta_, -fitted.theta_, atol=1e-5)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("attempt", np.nan, "no attempt"),
        ("attempt", -1, "negative"),
        ("attempt", 1.5, "fractional"),
        ("attempt", np.inf, "infinite"),
        ("attempt", "soon", "not a number"),
        ("region", None, "group is missing"),
        ("region", " ", "group is missing"),
        ("income", np.inf, "infinite"),
        ("income", 0, "outside the domain of [rq]_basis=log"),
        ("income", "lots", "not a number"),
    ],
)
def test_a_bad_cell_is_named_with_its_column_and_rows(example, column, value, cause):
    table = example[1].join(example[0])
    table.index += 5000
    rows = table.dropna().index[[3, 40]]
    if isinstance(value, str):
        table[column] = table[column].astype(object)
    table.loc[rows, column] = value
    with pytest.raises(ValueError, match=f"{cause}.* in rows {rows[0]}, {rows[1]} of column '{column}'"):
        fit(table[["income"]], table[["region", "attempt"]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X.assign(age=1.0), y), "missing in part.*of column 'income'"),
        (lambda X, y: (X.where(y["region"] == "North"), y), "Group 'South' has no respondents"),
        (lambda X, y: (X, y.assign(region="North")), "single group, 'North'"),
        (lambda X, y: (X, y.assign(attempt=1)), "single stage.*not identified"),
        (lambda X, y: (X * 0 + 0.1, y), "constant"),
        (lambda X, y: (X, y["region"]), "no attempt column"),
        (lambda X, y: (X, y.assign(reached=1, extra=1)), "two columns"),
        (lambda X, y: (X, y[:-1]), "inconsistent numbers"),
        (lambda X, y: (X[:0], y[:0]), "no rows"),
        (lambda X, y: (X, y.assign(region=y.index)), "1,800 distinct values.*Is it an ID"),
        (lambda X, y: (X, y.assign(attempt=y.index)), "distinct attempts.*Is it an ID"),
        (lambda X, y: (X, y.fillna({"attempt": 3})[["attempt", "region"]]), "Group 3.0 has no respondents"),
        (lambda X, y: (X.assign(income=pd.Timestamp("2020-01-01")), y), "dates"),
        (lambda X, y: (X, y, -np.ones(len(X))), "weight is missing, infinite or negative"),
    ],
)
def test_data_that_cannot_be_fitted(example, change, message):
    with pytest.raises(ValueError, match=message):
        fit(*change(*example))


def test_too_many_parameters_are_refused():
    X, y = make_callback_data(100, alpha=np.full((80, 40), -3.0), random_state=0)
    with pytest.raises(ValueError, match="parameters, and the limit is 3,000"):
        fit(X, y)


def test_no_nonrespondents_warns(example):
    X, y = example
    seen = X["income"].notna()
    with pytest.warns(DataWarning, match="no nonrespondents.*dropped"):
        test = fit(X[seen], y[seen])
    assert_allclose(test.eta_, 1)
    assert "! There are no nonrespondents" in test.summary()


def test_a_bare_number_of_bins_draws_a_warning():
    X, y = make_callback_data(alpha=[[-1] * 6], random_state=0)
    with pytest.warns(DataWarning, match=r"attempt_bins=4 makes two stages.*Write \[4\]"):
        assert fit(X, y, attempt_bins=4).statistic_ == fit(X, y, attempt_bins=[4]).statistic_


@pytest.mark.parametrize("has_code", [False, True])
def test_an_attempt_given_as_the_group_is_named(has_code):
    X, y = make_callback_data(100, random_state=0)
    with pytest.raises(ValueError, match="If that is the attempt, then the group was left out"):
        fit(X, y["attempt"].where(has_code | X["outcome"].notna()))
