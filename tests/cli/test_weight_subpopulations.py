"""``callbacktest weight`` with subpopulations and filter questions."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from callbacktest import CallbackWeighter, datasets
from callbacktest._cli.main import main

FLAGS = ["--group", "region", "--attempt", "attempt", "--reached", "reached", "--auxiliary", "floor_area"]
X, Y, _ = datasets.load_questionnaire(rent=True)
TABLE, RENTERS = Y.join(X), ["Private rent", "Social rent"]


@pytest.fixture
def weight(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("survey.csv", index=False)

    def call(*flags, file="survey.csv"):
        try:
            code = main(["weight", file, *FLAGS, *flags])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


def in_python(X=X, **asked):
    weighter = CallbackWeighter(["floor_area"], universe={"rent": {"tenure": RENTERS}})
    return weighter.fit(X[["floor_area", "rent"]], Y, subpopulations=X[["tenure", "sex", "work"]]).estimates(**asked)


def assert_holds(found, expected):
    np.testing.assert_allclose(pd.DataFrame(found["estimates"])[list(expected)].astype(float), expected)


@pytest.mark.slow
def test_the_flags_give_pythons_numbers_and_add_no_outcome(weight):
    flags = "--outcome rent --by SEX --where work=Working,Other --statistics median,total --json"
    found = json.loads(weight(*flags.split(), "--universe", "rent:tenure=Private rent,social rent")[1])
    assert_holds(found, in_python(by="sex", where={"work": ["Working", "Other"]}, statistics=["median", "total"]))
    assert (found["outcomes"], found["groups"], found["by"]) == (["rent"], ["F", "M"], ["sex"])
    assert found["where"] == {"work": ["Other", "Working"]}
    assert [each["compares"] for each in found["tests"]] == ["mean ranks"]


@pytest.mark.slow
@pytest.mark.parametrize(("code", "file"), [(-1, "a.csv"), ("N/A", "a.csv"), ("Not asked", "a.csv"), (-1, "a.sav")])
def test_a_code_says_who_was_not_asked(weight, code, file):
    table = TABLE.assign(rent=TABLE["rent"].astype(object).mask(TABLE["tenure"] == "Owner", code))
    if file.endswith("sav"):
        table["rent"] = table["rent"].astype(float).mask(TABLE["tenure"].notna() & table["rent"].isna(), -9)
        pyreadstat.write_sav(
            table.fillna({"rent": np.nan})[[*Y, "floor_area", "rent"]], file, missing_ranges={"rent": [-1, -9]}
        )
    else:
        table.to_csv(file, index=False)
    flags = ["--outcome", "rent", "--statistics", "mean", "--json", f"--not-applicable={code}"]
    found = json.loads(weight(*flags, file=file)[1])
    assert_holds(
        found,
        in_python(X.assign(tenure=X["tenure"].where(X["rent"].notna() | (X["tenure"] == "Owner"))), statistics="mean"),
    )
    assert any("skipped them all count as nonrespondents" in note for note in found["notes"])
    assert found["rates"][-1]["answered"] == (TABLE["rent"].notna() | (TABLE["tenure"] == "Owner")).sum()
    assert {each["code"] for each in found["diagnostics"]} <= {"needed_auxiliary", "weak_auxiliaries"}


@pytest.mark.slow
def test_a_code_that_nonrespondents_have_too_makes_no_respondent(weight):
    is_out = TABLE["tenure"].isna()
    TABLE.assign(
        rent=TABLE["rent"].mask(is_out | (TABLE["tenure"] == "Owner"), -1), health=TABLE["health"].mask(is_out, -1)
    ).to_csv("a.csv", index=False)
    found = json.loads(weight("--outcome", "rent,health", "--not-applicable", "-1", "--json", file="a.csv")[1])
    assert list(found["universe"]) == ["rent"]
    assert_holds({"estimates": [each for each in found["estimates"] if each["outcome"] == "rent"]}, in_python())


@pytest.mark.slow
def test_the_caution_gives_a_flag_that_works(weight):
    flag = "rent:tenure=Private rent,Social rent"
    assert f"give --universe '{flag}'." in weight("--outcome", "rent,tenure")[2]
    assert weight("--outcome", "rent,tenure", "--universe", flag)[::2] == (0, "")
    assert "describe only those who were asked" in weight("--outcome", "rent,tenure", "--universe", "r*:answered")[1]


@pytest.mark.slow
def test_the_report_has_a_table_and_a_picture_and_keeps_text_as_text(weight, tmp_path):
    TABLE.replace({"sex": {"F": "<b>$F$"}}).to_csv("a.csv", index=False)
    code, out, _ = weight("--outcome", "income", "--by", "sex", "--report", "r.html", file="a.csv")
    section = (tmp_path / "r.html").read_text().partition("<h2>Subpopulations</h2>")[2].partition("</section>")[0]
    assert (code, out.splitlines()[0]) == (0, "Weighted estimates of income by sex")
    assert "M - &lt;b&gt;$F$" in section
    assert 'alt="income, mean, by sex."' in section


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--by sxe", "sxe"),
        ("--where sex", "as in tenure=rented"),
        ("--where floor_area>=3", "as in tenure=rented"),
        ("--where sex=X", "--where asks for 'X' in column 'sex'"),
        ("--where sex=F --where sex=M", "two conditions"),
        ("--universe income", "rent:answered"),
        ("--universe rent:answered", "rent"),
        ("--universe income:answered", "Add an outcome that was put to everyone"),
        ("--statistics share", "--statistics asks for 'share', which does not suit 'income'"),
    ],
)
def test_bad_flags_name_the_cause(weight, flags, words):
    code, out, err = weight("--outcome", "income", *flags.split())
    assert (code, out) == (2, "")
    assert words in err


@pytest.mark.slow
def test_sensitivity_is_printed_and_in_the_json(weight):
    expected = CallbackWeighter(["floor_area"]).fit(X[["floor_area", "income"]], Y).sensitivity()
    found = json.loads(weight("--outcome", "income", "--sensitivity", "--json")[1])["sensitivity"]
    np.testing.assert_allclose([each["estimate"] for each in found["table"]], expected.table["estimate"])
    assert expected.conclusion in " ".join(weight("--outcome", "income", "--sensitivity")[1].split())


@pytest.mark.slow
def test_an_export_under_the_trend_asks_whose_weights(weight):
    flags = "--outcome", "income,health", "--nonrespondents", "trend", "--output", "w.csv"
    assert "such as --output-for income" in weight(*flags)[2]
    assert weight(*flags, "--output-for", "health")[0] == 0
