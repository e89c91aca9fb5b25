"""The kinds of table that are accepted."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from callbacktest import CallbackELRTest, SurveyDesign
from callbacktest.exceptions import DataWarning

from helpers import fit, named_attempts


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


@pytest.mark.parametrize("shuffled", ["y", "sample_weight", "design"])
def test_indexes_in_another_order_draw_a_warning(example, shuffled):
    X, y = example
    y, weights = y.fillna({"attempt": 2}), pd.Series(1 + np.arange(len(X)) % 2, X.index)
    given = {"y": y.sort_values("attempt"), "sample_weight": weights[::-1], "design": SurveyDesign(weights[::-1])}
    with pytest.warns(DataWarning, match=f"{shuffled}.* hold the same labels in another order"):
        CallbackELRTest("log", "log").fit(X, **{"y": y, shuffled: given[shuffled]})


def test_unrelated_indexes_are_matched_by_position(example, fitted):
    X, y = example
    assert CallbackELRTest("log", "log").fit(X.set_axis(X.index + 5), y).statistic_ == fitted.statistic_
