"""Zeros, two values, groups fitted alone and imputations, on the command line."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from callbacktest import CallbackELRTest, write_report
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


@pytest.mark.slow
def test_each_group_alone_in_text_and_json(run, result, saved, table):
    path, model = saved(table), CallbackELRTest().fit(*load_example())
    expected = model.bootstrap(random_state=0, borrow=False).estimates()
    found = result(path, *INCOME, "--no-borrow")
    assert_allclose(pd.DataFrame(found["bootstrap"]["estimates"])[list(expected)], expected)
    assert_allclose(found["mean"], expected.loc["mean", "estimate"][:2])
    assert (found["borrow"], found["statistic"]) == (False, pytest.approx(model.statistic_))
    text = " ".join(run(path, *INCOME, "--no-borrow")[1].split())
    assert f"Mean income, North {found['mean'][0]:,.0f}" in text
    assert "own respondents alone" in text
    assert "fit each group alone with --no-borrow" in " ".join(run(path, *INCOME, "--bootstrap", 5)[1].split())


@pytest.mark.slow
def test_the_page_shows_each_group_alone_whatever_is_printed(result, saved, table, tmp_path):
    path, page = saved(table), tmp_path / "page.html"
    alone = result(path, *INCOME, "--bootstrap", 5, "--no-borrow")
    printed = result(path, *INCOME, "--bootstrap", 5, "--report", page)
    assert_allclose(printed["mean"], CallbackELRTest().fit(*load_example()).mean())
    write_report(CallbackELRTest().fit(*load_example()), tmp_path / "python.html", n_resamples=5, random_state=0)
    for text in (each.read_text(encoding="utf-8") for each in (page, tmp_path / "python.html")):
        assert f">{alone['bootstrap']['estimates'][0]['upper']:,.0f}<" in text
        assert f">{alone['mean'][0]:,.0f}<" in text
        assert f">{printed['mean'][0]:,.0f}<" not in text
