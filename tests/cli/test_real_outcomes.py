"""Zeros, two values, groups fitted alone and imputations, on the command line."""

import pytest

from callbacktest.datasets import load_example

ROLES = ["--group", "region", "--attempt", "attempt", "--seed", 0]
INCOME = ["--outcome", "income", *ROLES]


@pytest.fixture
def table():
    X, y = load_example()
    return X.join(y)


@pytest.mark.slow
@pytest.mark.parametrize("given", [[], ["--q-basis", "identity"]])
def test_the_choice_of_bases_adapts_to_zeros(result, saved, table, given):
    path = saved(table.assign(income=table["income"].mask(table["income"] < 12_000, 0)))
    found = result(path, *INCOME, "--select", "--calibration", "chi2", *given)
    candidates = found["selection"]["candidates"]
    assert len(candidates) == (3 if given else 9)
    assert all(each["converged"] for each in candidates)
    assert "grid_adapted" in [each["code"] for each in found["diagnostics"]]


def test_a_number_that_is_0_or_1_shows_only_its_mean(run, saved, table):
    path = saved(table.assign(income=(table["income"] > 40_000).astype(float).mask(table["income"].isna())))
    _, text, _ = run(path, *INCOME, "--bootstrap", 5)
    assert "South - North" in text
    assert not any(word in text for word in ("gini", "median", "quantile"))
    _, text, _ = run(saved(table), *INCOME, "--bootstrap", 5)
    assert all(word in text for word in ("gini", "median", "quantile"))


def test_the_response_mechanisms_name_their_difference(result, run, saved, table):
    found = result(saved(table), *INCOME, "--bootstrap", 5)
    first = found["bootstrap"]["phi_difference"][0]
    assert first["difference"] == "North - South"
    assert first["estimate"] == pytest.approx(found["alpha"][0][0] - found["alpha"][1][0])
    assert "North - South" in run(saved(table), *INCOME, "--bootstrap", 5)[1].partition("Response mechanisms")[2]
