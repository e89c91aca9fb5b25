"""Zeros, two values, groups fitted alone and imputations, on the command line."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from callbacktest import CallbackELRTest, MultipleImputation, SurveyDesign, write_report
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
    assert f"Mean income, North {round(found['mean'][0], -2):,.0f}" in text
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
        assert f">{round(alone['bootstrap']['estimates'][0]['upper'], -2):,.0f}<" in text
        assert f">{round(alone['mean'][0], -2):,.0f}<" in text
        assert f">{round(printed['mean'][0], -2):,.0f}<" not in text


IMPUTED = ["--outcome", "income1,income2,income3", "--imputations", *ROLES]


@pytest.fixture
def completed(table):
    rng = np.random.default_rng(0)
    noise = {f"income{at}": np.exp(0.5 * rng.normal(size=len(table)) * (table.index % 3 == 0)) for at in (1, 2, 3)}
    columns = {name: (table["income"] * each).round() for name, each in noise.items()}
    return table.drop(columns="income").assign(**columns, flat=table.index % 2, psu=table.index % 40)


@pytest.mark.slow
def test_imputed_columns_give_the_pooled_results(run, result, saved, completed):
    flags = [*IMPUTED, "--r-basis", "log", "--q-basis", "log", "--covariates", "flat", "--clusters", "psu"]
    tables = [completed[[f"income{at}", "flat"]] for at in (1, 2, 3)]
    pooled = MultipleImputation(CallbackELRTest("log", "log", covariates=["flat"]))
    pooled.fit(tables, completed[["region", "attempt"]], design=SurveyDesign(clusters=completed["psu"]))
    found = result(saved(completed), *flags, "--bootstrap", 5, "--no-borrow")
    for name in ("statistic", "pvalue", "fraction_missing"):
        assert found[name] == pytest.approx(getattr(pooled.test(), name))
    expected = pooled.estimates(n_resamples=5, borrow=False).drop(columns=["wide_lower", "wide_upper"])
    assert_allclose(pd.DataFrame(found["estimates"])[list(expected)], expected, atol=1e-9)
    assert found["assumptions"][0]["mean[North]"] == pytest.approx(expected["estimate"].iloc[0])
    assert [each["column"] for each in found["imputations"]] == ["income1", "income2", "income3"]
    code, text, _ = run(saved(completed), *flags, "--bootstrap", 5, "--details")
    assert code == 0
    assert text.startswith("Does the distribution of income differ by region, given flat?")
    assert all(words in text for words in ("pooled over 3 imputations", "Each imputation", "from imputation"))


@pytest.mark.parametrize(
    "step", ["--compare", "--check-fit", "--known psu", "--drifts 0.1", "--report page.html", "--calibration bootstrap"]
)
def test_a_step_that_cannot_be_pooled_is_refused_by_name(run, step):
    code, _, error = run("survey.csv", *IMPUTED, *step.split())
    assert code == 2
    assert step.split()[0] in error
    assert "cannot be pooled" in error


def test_imputed_columns_that_cannot_be_pooled_get_their_cause(run, saved, completed):
    code, _, error = run(saved(completed), "--outcome", "income1", "--imputations", *ROLES)
    assert (code, "at least two imputations" in error) == (2, True)
    code, _, error = run(saved(completed.assign(income2=completed["income2"].mask(completed.index == 1))), *IMPUTED)
    assert (code, "disagree on who responded: numbers 1 and 2 differ in row 3" in error) == (2, True)
