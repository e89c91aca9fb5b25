"""``callbacktest weight``: its numbers, its files, and what it refuses."""

import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from callbacktest import CallbackWeighter, SurveyDesign, read_survey
from callbacktest._cli.main import main

from helpers import DATA, framed_survey, weighter_of

FLAGS = (
    "--outcome score,vote --group group --attempt attempt --reached reached "
    "--auxiliary size,area,lift --totals totals.csv"
)
READERS = {
    "csv": lambda path: pd.read_csv(path, dtype={"id": str}, keep_default_na=False),
    "parquet": pd.read_parquet,
    "dta": pd.read_stata,
    "sav": lambda path: pyreadstat.read_sav(path)[0],
}


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = framed_survey(800)
    table = y.join(X).assign(id=[f"{at:021}" for at in y.index], psu=y.index // 8, w=1 + y.index % 3)
    table.to_csv("survey.csv", index=False)
    pd.DataFrame({"variable": "Sex", "value": ["F", "M"], "total": 0.5}).to_csv("totals.csv", index=False)
    return table, X, y


@pytest.fixture
def weight(capsys):
    def call(flags, *more):
        try:
            code = main(["weight", *flags.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


@pytest.mark.slow
@pytest.mark.parametrize("ending", READERS)
def test_the_file_holds_pythons_weights_under_the_ids_as_they_were_spelled(survey, weight, ending):
    table, X, y = survey
    code, _, err = weight(f"survey.csv {FLAGS} --id id --output out.{ending} --replicates 5 --seed 3")
    assert (code, err) == (0, f"callbacktest: wrote out.{ending}\n")
    found, weighter = READERS[ending](f"out.{ending}"), weighter_of(X, y)
    assert list(found) == ["id", "status", "weight", *(f"replicate_{at}" for at in range(1, 6))]
    assert found["id"].tolist() == table["id"].tolist()
    np.testing.assert_allclose(
        found.iloc[:, 2:], np.c_[weighter.weights_, weighter.replicate_weights(5, None, 3)], rtol=1e-8
    )
    expected = np.select(
        [X["score"].notna(), y["reached"] == 1], ["answered", "reached_without_answer"], "never_reached"
    )
    assert found["status"].tolist() == expected.tolist()


@pytest.mark.slow
def test_the_json_holds_pythons_tables(survey, weight):
    table, X, y = survey
    found = json.loads(
        weight(f"survey.csv {FLAGS} --weights w --clusters psu --bounds 0.3,3 --json")[1], parse_constant=pytest.fail
    )
    weighter = weighter_of(X, y, design=SurveyDesign(table["w"], None, table["psu"]), bounds=(0.3, 3))
    for name in ("estimates", "tests", "rates"):
        expected = getattr(weighter, name)()
        np.testing.assert_allclose(
            pd.DataFrame(found[name])[list(expected)].astype(float), expected, rtol=1e-5, atol=1e-8
        )
    assert [
        (row["outcome"], row["assumption"]) for row in found["assumptions"]
    ] == weighter.compare_assumptions().index.tolist()
    assert [row["rms_error"] for row in found["known_check"]["verdicts"]] == pytest.approx(
        weighter.check_known().verdicts["rms_error"].tolist(), rel=1e-4
    )
    assert [row["weighted"] for row in found["balance"] if row["variable"] == "sex"] == pytest.approx([0.5, 0.5])


@pytest.mark.slow
def test_rates_and_rows_with_ineligible_units(weight, tmp_path, monkeypatch):
    monkeypatch.chdir(DATA / "records")
    flags = (
        "01_sample.csv --outcome income --calls 01_calls.csv --id id --attempt n --result result "
        "--reached-codes Interview,Refusal,Appointment --ineligible-codes Vacant,Business*,Ineligible"
    )
    (rates,) = json.loads(weight(f"{flags} --categorical region --json --output", tmp_path / "w.csv")[1])["rates"]
    expected = {"RR2": 259 / 400, "CON1": 329 / 400, "COOP2": 259 / 329, "RR4": 259 / (329 + 71 * 329 / 419)}
    assert {name: rates[name] for name in expected} == pytest.approx(expected)
    found = pd.read_csv(tmp_path / "w.csv")
    assert found.groupby("status")["weight"].agg(["size", "sum"]).loc[["answered", "ineligible"]].round(
        6
    ).to_numpy().tolist() == [[259, 400], [90, 0]]


@pytest.mark.slow
def test_one_items_weights_and_the_reader_in_python(survey, weight):
    assert (
        weight(
            "survey.csv --outcome v*,score --attempt attempt --auxiliary size,lift --categorical w --output w.csv "
            "--output-for VOTE"
        )[0]
        == 0
    )
    X, y = read_survey(
        "survey.csv", outcome=["vote", "score"], attempt="attempt", auxiliary=["size", "lift"], categorical="w"
    )
    weighter, found = CallbackWeighter(["size", "lift", "w"]).fit(X, y), pd.read_csv("w.csv")
    assert found["row"].tolist() == X.index.tolist()
    assert set(found["status"]) == {"answered", "nonrespondent"}
    np.testing.assert_allclose(found["weight"], weighter.weights("vote"))
    assert weighter.balance().loc["w"].index.unique("value").tolist() == [1, 2, 3]


@pytest.mark.slow
def test_unusable_items_are_named_and_skipped_and_the_table_fits_a_screen(survey, weight):
    table = survey[0]
    answered = table["score"].notna()
    items = {
        "q_text": "remark " + table["id"],
        "q_date": "2024-03-01",
        "q_none": None,
        "q_half": table["score"].where(table["group"] == "A"),
    }
    items |= {
        "q_stray": table["score"].astype(object).mask(table.index == answered.idxmax(), "about 5"),
        "q_" + "long name " * 9 + "end": table["score"] * 1e-6,
    }
    table.join(pd.DataFrame(items).where(answered, axis=0)).to_csv("survey.csv", index=False)
    code, out, err = weight(f"survey.csv {FLAGS} --outcome q_*")
    assert code == 0
    assert [line.split("'")[1] for line in err.splitlines() if "was skipped" in line] == list(items)[:5]
    lines = out[out.index("\nitem ") + 1 :].split("\n\n")[0].splitlines()
    assert [line.split()[0][:5] for line in lines] == ["item", "score", "vote", "q_lon"]
    assert max(map(len, lines)) <= 80
    assert list(json.loads(weight(f"survey.csv {FLAGS} --outcome q_* --json")[1])["skipped"]) == list(items)[:5]


@pytest.mark.slow
def test_totals_in_a_workbook_for_each_group(survey, weight):
    totals = {
        "variable": "sex",
        "Value": ["F", "M"] * 2,
        "group": [*"AABB"],
        "total": ["1,500", "1,500.0", "4,000", "3,000"],
    }
    pd.DataFrame(totals).to_excel("totals.xlsx", index=False, startrow=2)
    assert weight(f"survey.csv {FLAGS.replace('totals.csv', 'totals.xlsx')} --output w.csv")[0] == 0
    assert pd.read_csv("w.csv")["weight"].groupby(
        [survey[0]["group"], survey[0]["sex"]]
    ).sum().tolist() == pytest.approx([1500, 1500, 4000, 3000])


@pytest.mark.slow
def test_text_stays_text_in_a_spreadsheet(survey, weight):
    ids = ["=1+1", "@SUM(A1)", "-2+3", "+44", "-7", *survey[0]["id"][5:]]
    survey[0].assign(**{"=case id": ids}).to_csv("survey.csv", index=False)
    err = weight(f"survey.csv {FLAGS} --output w.csv", "--id", "=case id")[2]
    assert "would run 3 IDs as formulas" in err
    assert pd.read_csv("w.csv", dtype=str)["'=case id"][:5].tolist() == ["'=1+1", "'@SUM(A1)", "'-2+3", "+44", "-7"]
    weight(f"survey.csv {FLAGS} --output w.dta", "--id", "=case id")
    assert pd.read_stata("w.dta")["id__case_id"].tolist() == ids


@pytest.mark.slow
def test_long_whole_numbers_keep_their_digits(survey, weight):
    ids = 2**60 + survey[0].index
    survey[0].assign(id=ids).to_parquet("survey.parquet")
    for ending in ("parquet", "sav"):
        assert weight(f"survey.parquet {FLAGS} --id id --output w.{ending}")[0] == 0
        assert READERS[ending](f"w.{ending}")["id"].astype(str).tolist() == ids.astype(str).tolist()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output survey.csv", "--output names one of the input files"),
        ("--output ./totals.csv", "--output names one of the input files"),
        ("--report totals.csv", "--report names one of the input files"),
        ("--output nowhere/w.csv --na-values nothing", "there is no folder"),
        ("--output w.xlsx --na-values nothing", "End its name in one of .csv"),
        ("--output .", "is not a file"),
        ("--output w.csv --report w.csv", "the same file"),
        ("--replicates 5", "--replicates needs --output"),
        ("--auxiliary score", "'score' was given for two purposes"),
        ("--auxiliary group", "'group' is the group"),
        ("--auxiliary id", "'id' looks like an ID"),
        ("--output w.csv --output-for sore", "Did you mean 'score'"),
        ("--output w.csv --bounds 0.99,1.01", "cannot both be met"),
        ("--covariates area", "unrecognized arguments"),
    ],
)
def test_bad_input_exits_2_and_changes_no_file(survey, weight, tmp_path, flags, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = weight(f"survey.csv {FLAGS} {flags}")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_stopping_in_the_middle_of_writing_leaves_the_old_file(survey, tmp_path, kind):
    (tmp_path / "w.csv").write_text("earlier")
    before = set(tmp_path.iterdir())
    words = [
        sys.executable,
        "-m",
        "callbacktest",
        "weight",
        "survey.csv",
        *FLAGS.split(),
        "--output",
        "w.csv",
        "--replicates",
        "2000",
    ]
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not any(is_filling(path) for path in set(tmp_path.iterdir()) - before):
            pass
        process.send_signal(kind)
        assert process.communicate()[1] == b"callbacktest: interrupted\n"
    assert set(tmp_path.iterdir()) == before
    assert (tmp_path / "w.csv").read_text() == "earlier"


def is_filling(path):
    try:
        return path.stat().st_size > 0
    except FileNotFoundError:
        return False


@pytest.mark.slow
def test_arguments_from_a_file(survey, weight, run, tmp_path):
    survey[0].rename(columns={"group": "@group", "size": "floor #area"}).to_csv("@survey.csv", index=False)
    (tmp_path / "roles.args").write_text(
        "# It's a comment\n--group @group  # another\n--attempt attempt \\\n", "utf-8-sig"
    )
    (tmp_path / "all.args").write_text(
        "@survey.csv @roles.args\n--auxiliary 'floor #area',area --outcome score", "utf-16"
    )
    typed = weight("@survey.csv --group @group --attempt attempt --outcome score --auxiliary", "floor #area,area")
    assert typed[0] == 0
    assert weight("@all.args") == typed
    assert run("@survey.csv", "--outcome", "score", "@roles.args") == run(
        "@survey.csv", "--outcome", "score", "--group", "@group", "--attempt", "attempt"
    )
    (tmp_path / "bad.args").write_text("\n--outcome 'score")
    (tmp_path / "loop.args").write_text("@loop.args")
    for name, message in {
        "bad": "not closed in line 2",
        "loop": "names itself",
        "none": "cannot read the file",
    }.items():
        assert message in weight(f"@{name}.args")[2]
    assert "input files" in weight("@all.args --report roles.args")[2]


@pytest.mark.slow
def test_a_failed_check_points_to_this_command(survey, run):
    X, y = framed_survey(3000)
    X["score"] = X["score"].mask(X["size"] > 0.5)
    y.join(X).to_csv("survey.csv", index=False)
    out = run(
        "survey.csv",
        "--outcome",
        "score",
        "--attempt",
        "attempt",
        "--reached",
        "reached",
        "--known",
        "size",
        "--bootstrap",
        20,
    )[1]
    assert "'callbacktest weight', with them as --auxiliary" in " ".join(out.split())


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R and its package survey")
def test_the_manuals_recipe_for_r_gives_our_errors(survey, weight):
    weight(f"survey.csv {FLAGS} --id id --output weights.csv --replicates 400 --seed 0")
    page = (DATA.parent.parent / "docs/weighting.md").read_text("utf-8")
    recipe = (
        page.split("```r\n")[1]
        .split("```")[0]
        .replace("svymean(~trust, design, na.rm = TRUE)", "cat(SE(svymean(~score, design)))")
    )
    done = subprocess.run(["Rscript", "-e", recipe], capture_output=True, text=True)
    if "no package called" in done.stderr:
        pytest.skip("needs R's package survey")
    weights, score = pd.read_csv("weights.csv").filter(like="replicate"), survey[1]["score"].fillna(0)
    assert float(done.stdout) == pytest.approx((score @ weights / weights.sum()).std(), rel=1e-6)
    assert float(done.stdout) == pytest.approx(
        weighter_of(*survey[1:]).estimates().loc[("score", "mean", "all"), "se"], rel=0.1
    )
