"""Field records as real systems export them. Unless a case has a clean file of its own, all give one statistic."""

import base64
import io
import json
import re
import shlex
from xml.etree import ElementTree

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from callbacktest import CallbackELRTest, read_survey

from helpers import DATA

RECORDS, CLEAN = DATA / "records", 1.0369
MODEL = "--outcome income --group region --r-basis rank --q-basis rank"
LOG = {
    "calls": "calls.csv",
    "id": "id",
    "attempt": "n",
    "result": "result",
    "reached_codes": "Interview,Refusal,Appointment",
}
NO_LOG = dict.fromkeys(LOG)
EIGHT = ",".join(f"resulb{at}" for at in range(1, 9))
MAILINGS = "2024-03-04,2024-03-11,2024-03-18,2024-03-25"


@pytest.fixture
def read(run, monkeypatch):
    """The exit code, the JSON and the messages."""
    monkeypatch.chdir(RECORDS)

    def call(sample="sample.csv", more="", **flags):
        words = [f"--{name.replace('_', '-')}={value}" for name, value in (LOG | flags).items() if value is not None]
        code, out, err = run(sample, *MODEL.split(), *words, *shlex.split(more), "--json")
        return code, out and json.loads(out), err

    return call


@pytest.mark.parametrize(
    ("flags", "statistic"),
    [
        ({}, CLEAN),
        (
            {"sample": "01_sample.csv", "calls": "01_calls.csv", "ineligible_codes": "Vacant,Business*,Ineligible"},
            CLEAN,
        ),
        ({"sample": "02_frame.csv", "answers": "02_answers.csv"}, 3.6039),
        ({"sample": "03_long.csv", "calls": "03_long.csv", "attempt": "call_num"}, CLEAN),
        *(
            ({"calls": f"{case}_calls.sav", "reached_codes": codes}, CLEAN)
            for case in ("04", "28", "29")
            for codes in ("1,2,3", "1-3")
        ),
        ({"calls": "28_calls.sav"}, CLEAN),
        ({"calls": "04_calls.sav", "reached_codes": "1,2,3", "encoding": "latin-1"}, CLEAN),
        *(
            ({"calls": path.name, "attempt": "t"}, CLEAN)
            for stem in ("05_", "13", "2[0-4]")
            for path in sorted(RECORDS.glob(f"{stem}*"))
        ),
        ({"calls": "05b_not_a_time.csv", "attempt": "t", "time_format": "%d.%m"}, CLEAN),
        ({"calls": "05_digit_dates.csv", "attempt": "t", "time_format": "%d%m%Y"}, CLEAN),
        (
            {"calls": "06_cf.csv", "attempt": None, "result": EIGHT, "reached_codes": "1,4", "na_values": "resulb1=66"},
            0.4519,
        ),
        (
            {
                "calls": "06_cf.csv",
                "attempt": None,
                "result": "resulb*",
                "reached_codes": "1,4",
                "na_values": "resulb*=66",
            },
            0.4519,
        ),
        ({"calls": "07_calls.csv", "reached_codes": "1.1,2.1,2.10,2.35"}, CLEAN),
        ({"calls": "07b_calls.csv", "reached_codes": "1.*,2.*"}, CLEAN),
        ({"calls": "07c_calls.dta", "reached_codes": "1.1,2.12,2.35"}, CLEAN),
        ({"calls": "07c_calls.dta", "reached_codes": "1-2.99"}, CLEAN),
        ({"sample": "08_sample.csv", "calls": "08_calls.csv"}, CLEAN),
        ({"sample": "09_wide.csv", "calls": None, "attempt": None, "result": "call_status_*"}, 1.4336),
        *(
            ({**NO_LOG, "sample": "10_mail.csv", "attempt": name, "mailings": MAILINGS}, 1.2936)
            for name in ("num", "returned")
        ),
        ({"sample": "14_sample.csv", "calls": "14_calls.csv"}, CLEAN),
        ({"calls": "25_calls.csv", "attempt": "date,time"}, CLEAN),
        ({"sample": "26_sample.csv", "calls": "26_calls.csv", "id": "psu,hh"}, CLEAN),
        ({"calls": "27_calls.csv", "attempt": None}, CLEAN),
    ],
    ids=lambda each: " ".join(filter(None, each.values()))[:70] if isinstance(each, dict) else "",
)
def test_the_right_result_with_no_warning(read, flags, statistic):
    code, found, err = read(**flags)
    assert (code, err) == (0, "")
    assert found["statistic"] == pytest.approx(statistic, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (
            {"sample": "01_sample.csv", "calls": "01_calls.csv"},
            0,
            "'Business number' .33 units., 'Vacant'.*'Ineligible'.*--ineligible-codes",
        ),
        (
            {"sample": "01_sample.csv", "calls": "01_calls.csv", "ineligible_codes": "Vacant"},
            0,
            "calls early.*: 'Business number'",
        ),
        ({"sample": "02_answers.csv"}, 0, "141 units that the sample lacks.*--answers"),
        ({**NO_LOG, "sample": "03_long.csv", "attempt": "call_num"}, 0, "a row for each call.*--calls"),
        ({"calls": "05b_not_a_time.csv", "attempt": "t"}, 2, "plain numbers or the day first.*--time-format"),
        ({"calls": "25_calls.csv", "attempt": "time"}, 2, "times of day with no date.*--attempt=date,time"),
        ({"calls": "25_calls.csv", "attempt": "time,date"}, 2, "times of day with no date"),
        (
            {"calls": "06_cf.csv", "attempt": None, "result": EIGHT, "reached_codes": "1,4"},
            0,
            "'66' fills.*--na-values=resulb8=66",
        ),
        ({"calls": "07_calls.csv", "reached_codes": "1.1,2.1,2.35"}, 0, "'2.1' and '2.10' were taken as one.*'=2.1'"),
        ({"reached_codes": "Interview,Refusal,Appointment,Language barrier"}, 0, "never occur.*'Language barrier'"),
        ({"reached_codes": "Interview,Refusl,Appointment"}, 2, "Did you mean 'Refusal'"),
        ({"reached_codes": "1,2"}, 2, "never occurs.*The results are 'No answer'"),
        (
            {
                "sample": "09_wide.csv",
                "calls": None,
                "attempt": None,
                "result": "call_status_1,call_status_10,call_status_11,call_status_2",
                "more": "--drop-incomplete",
            },
            0,
            "not that of their numbers",
        ),
        *(
            ({**NO_LOG, "sample": "10_mail.csv", "attempt": name}, 0, "each day.*--mailings")
            for name in ("num", "returned")
        ),
        (
            {**NO_LOG, "sample": "10_mail.csv", "attempt": "num", "mailings": MAILINGS[11:]},
            2,
            "before the first of --mailings",
        ),
        (
            {**NO_LOG, "sample": "10_mail.csv", "attempt": "num", "mailings": "04/03/2024,11/03/2024"},
            2,
            "--mailings must be",
        ),
        ({**NO_LOG, "sample": "11_suso.tab", "attempt": "attempt", "reached": "reached"}, 2, "The group is missing"),
        ({"sample": "03_long.csv", "attempt": "n"}, 2, "repeats an ID.*unless --calls names this same file"),
        ({"sample": "02_frame.csv", "answers": "03_long.csv"}, 2, "file of answers repeats an ID"),
        ({"sample": "02_frame.csv", "answers": "calls.csv"}, 2, "In the file of answers: There is no column 'income'"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_message_names_the_doubt(read, flags, code, message):
    found, _, err = read(**flags)
    assert found == code, err
    assert re.search(message, err), err


@pytest.mark.slow
def test_answers_without_a_log(read):
    own = {**NO_LOG, "attempt": "attempt", "reached": "reached"}
    clean = read("02_clean.csv", **own)[1]["statistic"]
    assert read("02_clean.csv", **own | {"id": "id", "answers": "02_answers.csv"})[1]["statistic"] == clean


@pytest.mark.slow
def test_two_spellings_of_a_decimal_code_are_one_unless_told_apart(read):
    merged, apart = (read(calls="07_calls.csv", reached_codes=f"1.1,{code},2.35")[1] for code in ("2.1", "=2.1"))
    assert merged["statistic"] == pytest.approx(CLEAN, abs=5e-5)
    assert {"result": "2.10", "code": None, "read_as": "not reached", "count": 39} in apart["rows"]["results"]


@pytest.mark.slow
def test_a_survey_platforms_mark_is_missing_in_every_role(read):
    own = {**NO_LOG, "attempt": "attempt", "reached": "reached"}
    assert (
        read("11_suso.tab", "--drop-incomplete", **own)[1]["statistic"] == read("11_clean.csv", **own)[1]["statistic"]
    )
    with pytest.raises(ValueError, match=r"missing.*'region'"):
        read_survey("11_suso.tab", outcome="income", clusters="region")


@pytest.mark.slow
def test_every_row_is_accounted_for(read, run, tmp_path):
    flags = {"calls": "01_calls.csv", "ineligible_codes": "Vacant,Business*,Ineligible"}
    rows = read("01_sample.csv", **flags)[1]["rows"]
    assert rows["calls"] == {"rows_read": 1507, "matched": 1507, "unmatched": 0}
    totals = pd.DataFrame(rows["groups"]).set_index("group").sum()
    assert totals[["rows_read", "ineligible", "answered", "reached_without_answer", "never_reached"]].tolist() == [
        490,
        90,
        259,
        70,
        71,
    ]
    assert {"result": "Vacant", "code": None, "read_as": "ineligible", "count": 31} in rows["results"]
    words = [f"--{name.replace('_', '-')}={value}" for name, value in (LOG | flags).items()]
    _, text, _ = run(
        "01_sample.csv", *MODEL.split(), *words, "--bootstrap", 3, "--details", "--report", tmp_path / "r.html"
    )
    assert re.search(r"Ineligible +\d+ +\d+ +90\n", text)
    assert "All 71 units never reached are taken to be eligible" in " ".join(text.split())
    assert re.search(r">Vacant</td><td[^>]*>ineligible</td><td[^>]*>31<", (tmp_path / "r.html").read_text("utf-8"))


@pytest.mark.slow
def test_a_long_file_may_come_on_a_stream_and_repeat_its_columns():
    table = pd.read_csv(RECORDS / "03_long.csv")
    options = {
        "outcome": "income",
        "group": "region",
        **LOG,
        "attempt": "call_num",
        "reached_codes": LOG["reached_codes"].split(","),
    }

    def statistic(table):
        stream = io.StringIO(table.to_csv(index=False))
        return CallbackELRTest("rank", "rank").fit(*read_survey(stream, **options | {"calls": stream})).statistic_

    repeated = table.assign(income=table.groupby("id")["income"].transform("max"))
    once = table.assign(region=table["region"].where(table["call_num"] == 1))
    with_units = pd.concat([pd.DataFrame({"income": ["dollars"]}), table.astype(str).where(table.notna())])
    assert [statistic(repeated), statistic(once), statistic(with_units)] == pytest.approx([CLEAN] * 3, abs=5e-5)
    with pytest.raises(ValueError, match=r"has two values in column 'region': 'West' in row \d+ and"):
        statistic(table.assign(region=table["region"].mask(table["call_num"] == 1, "West")))


@pytest.mark.slow
def test_odd_codes_indexes_and_labels(read, tmp_path):
    sample, calls = (pd.read_csv(RECORDS / f"{name}.csv") for name in ("sample", "calls"))
    calls.replace("Refusal", "1" * 29).replace("Busy", "1" * 28 + "2").to_csv(tmp_path / "long.csv", index=False)
    sample.drop(columns="id").set_axis(pd.RangeIndex(1, 401, name="id")).to_parquet(tmp_path / "indexed.parquet")
    sample.replace("North", "No\x02rth").to_csv(tmp_path / "control.csv", index=False)
    coded = calls.assign(result=calls["result"].map({"Interview": 1, "Appointment": 2, "Refusal": "r"}).fillna(4))
    pyreadstat.write_dta(coded, str(tmp_path / "calls.dta"), missing_user_values={"result": ["r"]})
    for flags in (
        {"calls": tmp_path / "long.csv", "reached_codes": "Interview,Appointment," + "1" * 29},
        {"sample": tmp_path / "indexed.parquet"},
        {"calls": tmp_path / "calls.dta", "reached_codes": "1,2,.r"},
        {"sample": tmp_path / "control.csv", "bootstrap": 3, "report": tmp_path / "r.html"},
    ):
        code, found, err = read(**flags)
        assert code == 0, err
        assert found["statistic"] == pytest.approx(CLEAN, abs=5e-5)
    pictures = re.findall('base64,([^"]+)', (tmp_path / "r.html").read_text("utf-8"))
    assert {ElementTree.fromstring(base64.b64decode(each)).tag[-3:] for each in pictures} == {"svg"}


@pytest.mark.parametrize(
    ("parts", "order"),
    [
        ([["low", "high"], ["low", "mid", "high"]], ["low", "mid", "high"]),
        ([["low", "high"], ["low", "mid"]], None),
        ([["low", "high"], ["high", "low"]], None),
    ],
)
def test_parquet_parts_whose_dictionaries_differ(tmp_path, parts, order):
    for at, labels in enumerate(parts):
        pq.write_table(
            pa.Table.from_pandas(pd.DataFrame({"x": pd.Categorical(labels, labels, True)})), tmp_path / f"{at}.parquet"
        )
    if order:
        assert read_survey(tmp_path, outcome="x")[0]["x"].cat.categories.tolist() == order
    else:
        with pytest.raises(ValueError, match="its parts do not settle it"):
            read_survey(tmp_path, outcome="x")
