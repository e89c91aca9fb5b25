"""Files and flags that are easy to misread give the clean result, a warning or an error that names the cause."""

import errno
import io
import json
import sys

import pandas as pd
import pytest

from callbacktest import CallbackELRTest, SurveyDesign, read_survey
from callbacktest._cli.main import main
from callbacktest.exceptions import DataWarning

from helpers import DATA

FAULTS = DATA / "faults"
COLUMNS = ["--outcome", "y", "--group", "g", "--attempt", "a"]
AGE, LIKERT = 1.775445, 1.192308


def words(line):
    name, *flags = line.split()
    return FAULTS / name, *COLUMNS, *flags


def statistic_of(table):
    return CallbackELRTest().fit(table[["y"]], table[["g", "a"]]).statistic_


@pytest.mark.parametrize(
    ("line", "statistic", "note"),
    [
        ("ref_age.csv", AGE, ""),
        ("ref_likert.csv", LIKERT, ""),
        ("merged_outcome.xlsx", AGE, "merged cells"),
        ("merged_group.xlsx", AGE, "merged cells"),
        ("qualtrics3.csv", AGE, "2 rows of further headers"),
        ("monkey.csv", AGE, "1 row of further headers"),
        ("likert_ends.csv", LIKERT, "'5 - Very good' as 5"),
        ("attempt_plus.csv", AGE, "'3+' as 3"),
        ("latin_label_118.dta", AGE, ""),
        ("strict.xlsx", AGE, ""),
    ],
)
def test_the_clean_result(run, line, statistic, note):
    code, out, err = run(*words(line), "--json")
    assert (code, err) == (0, "")
    assert json.loads(out)["statistic"] == pytest.approx(statistic, abs=1e-6)
    assert note in " ".join(json.loads(out)["notes"])


@pytest.mark.parametrize(
    ("name", "recode"),
    [
        ("top_plus.csv", lambda y: y.str.rstrip("+").astype(float)),
        ("yesno.csv", lambda y: y.map({"No": 0, "Yes": 1})),
        ("likert_text.csv", lambda y: y.astype("category")),
    ],
)
def test_answers_in_words(result, name, recode):
    table = pd.read_csv(FAULTS / name)
    assert result(*words(name))["statistic"] == pytest.approx(statistic_of(table.assign(y=recode(table["y"]))))


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("age_gss.csv", "--na-values=-100,-99,-98."),
        ("age_994.csv", "--na-values=9994,9995,9996."),
        ("likert_789.csv", "--na-values=7,8,9."),
        ("likert_789.csv --na-values 7,8", "--na-values=9."),
        ("likert_789.csv --na-values 77", "match nothing: '77'"),
        ("lab_pnts.sav", "6 is 'Prefer not to say'"),
        ("lab_inapp.dta", "-1 is 'inapplicable'"),
        ("group_-9.csv", "codes: '-9'"),
        ("encoded_attempt.dta", "alphabetical order"),
        ("call_records.csv", "--calls"),
        ("weight_by.sav", "weighted by column 'n'"),
    ],
)
def test_warnings(run, line, warning):
    code, _, err = run(*words(line))
    assert code == 0
    assert warning in err


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("two_stage.csv --clusters psu --clusters hh", "--clusters takes one value"),
        ("two_members.xpt --groups 1,2", "2 data sets"),
        ("no_dictionary.parquet", "does not store the order"),
        ("w_zero_nonresp.csv --weights w", "Give base weights"),
        ("duration.sav", "durations"),
        ("ref_age.csv --lonely-psu adjust", "needs a survey design"),
    ],
)
def test_errors(run, line, error):
    code, out, err = run(*words(line))
    assert (code, out) == (2, "")
    assert error in err


@pytest.mark.parametrize("codes", ["7-9", "7,8,9", "7:9", "y=7-9"])
def test_a_range_of_codes(run, codes):
    _, out, err = run(*words("likert_789.csv"), "--na-values", codes, "--json")
    assert (json.loads(out)["pvalue"], err) == (pytest.approx(0.260, abs=5e-4), "")


@pytest.mark.slow
def test_a_code_may_be_declared_by_its_label(result):
    by_label, by_number = (result(*words("lab_pnts.sav"), "--na-values", code) for code in ("prefer not to say", "6"))
    assert by_label["statistic"] == by_number["statistic"] != result(*words("lab_pnts.sav"))["statistic"]


@pytest.mark.slow
def test_design_flags(result, saved):
    assert result(*words("two_stage.csv --clusters psu"))["pvalue"] == pytest.approx(0.308, abs=5e-4)
    table = pd.read_csv(FAULTS / "two_stage.csv").assign(size=100)
    table["stratum"] = table["psu"] == table["psu"].iloc[0]
    design = SurveyDesign(None, table["stratum"], table["psu"], fpc=table["size"], lonely_psu="adjust")
    expected = CallbackELRTest().fit(table[["y"]], table[["g", "a"]], design=design).pvalue_
    flags = ["--clusters", "psu", "--strata", "stratum", "--fpc", "size", "--lonely-psu", "adjust"]
    assert result(saved(table), *COLUMNS, *flags)["pvalue"] == pytest.approx(expected)


def test_parquet_folders_and_binary_labels(result, tmp_path):
    table = pd.read_csv(FAULTS / "ref_age.csv")
    table.to_parquet(tmp_path / "folder", partition_cols=["g"])
    table.assign(g=table["g"].str.encode("utf-8")).to_parquet(tmp_path / "binary.parquet")
    for name in ("folder", "binary.parquet"):
        found = result(tmp_path / name, *COLUMNS)
        assert found["statistic"] == pytest.approx(AGE, abs=1e-6)
        assert "b'" not in json.dumps(found)


@pytest.mark.slow
@pytest.mark.parametrize("column", ["g", "a", "y"])
def test_an_id_is_refused(run, saved, column):
    table = pd.concat([pd.read_csv(FAULTS / "ref_age.csv")] * 10)
    code, _, err = run(
        saved(table.assign(**{column: [f"U{at}" if column == "y" else at for at in range(len(table))]})), *COLUMNS
    )
    assert code == 2
    assert f"Column {column!r} has" in err
    assert "Is it an ID" in err


def test_redirected_output_is_utf8(saved, monkeypatch):
    path = saved(pd.read_csv(FAULTS / "ref_age.csv").replace("North", "Łódź"))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["test", str(path), *COLUMNS]) == 0
    assert "Łódź" in sys.stdout.buffer.getvalue().decode()


def test_a_pipe_closed_on_windows_is_quiet(monkeypatch, capsys):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main(["example"]) == 141
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_a_label_that_is_no_answer_warns_once(run, result):
    assert run(*words("lab_pnts.sav"))[2].count("Prefer not to say") == 1
    assert sum("Prefer not to say" in each for each in result(*words("lab_pnts.sav"))["cautions"]) == 1
    with pytest.warns(DataWarning, match="Prefer not to say"):
        X, y = read_survey(FAULTS / "lab_pnts.sav", outcome="y", group="g", attempt="a")
    assert "Prefer not to say" in " ".join(CallbackELRTest().fit(X, y).summary().split("Statistic")[0].split())
