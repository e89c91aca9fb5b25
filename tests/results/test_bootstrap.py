"""The tables of a bootstrap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM

from helpers import reference


@pytest.mark.slow
def test_phi_difference(fitted):
    table = fitted.bootstrap(400, 0).phi_difference()
    assert list(table.columns) == ["estimate", "se", "pvalue"]
    assert_allclose(table["estimate"], fitted.phi_[0] - fitted.phi_[1])
    assert_allclose(table["pvalue"], 2 * stats.norm.sf(table["estimate"].abs() / table["se"]))
    each = fitted.coef_table()["se"].drop(["theta[intercept]", "theta[log(income)]"], level=1).to_numpy()
    assert_allclose(table["se"], np.hypot(each[:3], each[3:]), rtol=0.15)


@pytest.mark.slow
def test_three_groups_are_compared_with_the_baseline():
    X, y, bases = reference("three_groups")
    model = CallbackDRM(*bases).fit(X, y)
    boot = model.bootstrap(40, 0, quantiles=[0.9])
    assert_allclose(boot.phi_difference().loc["c", "estimate"], model.phi_[0] - model.phi_[2])
    table, means = boot.estimates(), model.mean()
    assert_allclose(table.loc["mean", "estimate"], [*means, *(means.iloc[1:] - means["a"])])
    assert_allclose(table.loc["quantile 0.9", "estimate"][:3], model.quantile(0.9).iloc[0])
    assert (boot.estimates(0.5)["upper"] <= table["upper"]).all()


def test_a_printed_phi_difference_says_which_group_is_taken_from_which(fitted):
    table = fitted.bootstrap(3, 0).phi_difference()
    assert_allclose(table["estimate"], fitted.phi_[0] - fitted.phi_[1])
    assert repr(table).startswith("North - South")
