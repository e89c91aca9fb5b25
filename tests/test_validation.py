"""The data rules, and the kinds of table that are accepted."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning


def fit(X, y, sample_weight=None, **settings):
    return CallbackELRTest(**{"r_basis": "log", "q_basis": "log", **settings}).fit(X, y, sample_weight)


def arrow(frame):
    return frame.convert_dtypes(dtype_backend="pyarrow")


CONVERSIONS = {
    "object arrays": lambda X, y: (X.to_numpy(), y.to_numpy()),
    "text array": lambda X, y: (X.to_numpy(), y.to_numpy().astype(str)),
    "lists": lambda X, y: (X.to_numpy().tolist(), y.to_numpy().tolist()),
    "records": lambda X, y: (X, y.to_records(index=False)),
    "masked": lambda X, y: (np.ma.masked_equal(X.fillna(-9).to_numpy(), -9), y),
    "series": lambda X, y: (X["income"], y),
    "float32": lambda X, y: (X.astype("float32"), y),
    "nullable": lambda X, y: (X.convert_dtypes(), y.convert_dtypes()),
    "arrow": lambda X, y: (arrow(X), arrow(y)),
    "categorical": lambda X, y: (X.astype("category"), y.astype("category")),
    "polars": lambda X, y: (pl.from_pandas(X), pl.from_pandas(y.convert_dtypes())),
    "polars categorical": lambda X, y: (pl.from_pandas(X), pl.from_pandas(y).cast({"region": pl.Categorical})),
    "counted from 0": lambda X, y: (X, y.assign(attempt=y["attempt"] - 1)),
    "far apart": lambda X, y: (X, y.assign(attempt=y["attempt"] * 10**6)),
    "nonrespondents at 1": lambda X, y: (X, y.fillna({"attempt": 1})),
    "nonrespondents at -9.5": lambda X, y: (X, y.fillna({"attempt": -9.5})),
    "nonrespondents refused": lambda X, y: (X, y.astype(object).where(y.notna(), "refused")),
    "named attempts": lambda X, y: (X, y.assign(attempt=named_attempts(y))),
}


def named_attempts(y):
    return pd.Categorical(y["attempt"].map({1: "mail", 2: "call"}), ["mail", "call", "visit"], ordered=True)


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_every_kind_of_table_gives_the_same_fit(example, fitted, kind):
    X, y = CONVERSIONS[kind](*example)
    test = fit(X, y)
    assert test.statistic_ == pytest.approx(fitted.statistic_, abs=1e-9)
    assert list(test.groups_) == ["North", "South"]
    assert test.score(X, y) == pytest.approx(fitted.score(*example))


def test_inputs_are_not_modified(example):
    X, y = example
    weights, values = np.full(len(X), 2.0), X.to_numpy(copy=True)
    values.flags.writeable = weights.flags.writeable = False
    before = X.copy(), y.copy()
    fit(values, y, weights, r_basis=lambda outcome: np.log(outcome, out=outcome)).bootstrap(2, 0)
    fit(X, y).nonresponse_weights(X, y)
    assert X.equals(before[0])
    assert y.equals(before[1])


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


def test_attempt_bins():
    X, y = make_callback_data(600, alpha=[[-1.5] * 6], random_state=0)
    binned = fit(X, y, attempt_bins=[2, 3, 5, 40])
    assert binned.stages_ == ["up to 2", "3", "4 to 5", "6 to 40"]
    by_hand = y.assign(attempt=y["attempt"].map({1: 0, 2: 0, 3: 1, 4: 2, 5: 2, 6: 3}))
    assert binned.statistic_ == fit(X, by_hand).statistic_


def test_attempt_bins_by_name(example, fitted):
    X, y = example
    test = fit(X, y.assign(attempt=named_attempts(y)), attempt_bins=["mail"])
    assert (test.stages_, test.statistic_) == (["up to mail", "after mail"], fitted.statistic_)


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
        (lambda X, y: (X, y.assign(extra=1)), "two columns"),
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


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"r_basis": "logarithm"}, "r_basis must be one of"),
        ({"q_basis": ()}, "q_basis must be one of"),
        ({"q_basis": lambda outcome: outcome[:3]}, "one row for each"),
        ({"q_basis": lambda outcome: np.tile(outcome, 51)}, "51 columns"),
        ({"attempt_bins": [3, 2]}, "increasing order"),
        ({"attempt_bins": [5]}, "both sides of a limit"),
        ({"solver": "bfgs"}, "solver must be"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 1.5}, "max_iter must be"),
    ],
)
def test_bad_settings(example, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(*example, **settings)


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


def test_fractional_weights_point_to_the_design(example):
    with pytest.warns(DataWarning, match="design=SurveyDesign"):
        fit(*example, np.full(1800, 1.5))


def test_rows_of_weight_zero_are_as_if_absent(example, fitted):
    X, y = example
    extra = pd.DataFrame({"region": ["West", None], "attempt": [7, np.nan]})
    test = fit(np.r_[X, [[-1.0], [5.0]]], pd.concat([y, extra]), np.r_[np.ones(len(X)), 0, 0])
    assert test.statistic_ == fitted.statistic_


def test_a_failed_fit_does_not_keep_the_previous_results(example):
    X, y = example
    model = CallbackDRM("log", "log").fit(X, y)
    with pytest.raises(ValueError, match="domain"):
        model.fit(-X, y)
    with pytest.raises(NotFittedError):
        model.mean()
    assert not hasattr(model, "loglik_")
