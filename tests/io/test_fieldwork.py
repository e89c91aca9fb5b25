"""Reading who was reached: from a column, from a call log in each format, and from result columns."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from callbacktest import read_survey
from callbacktest.datasets import load_fieldwork

from helpers import load_survey

SAMPLE, CALLS = load_fieldwork()
SAMPLE, CALLS = SAMPLE[:150], CALLS[CALLS["id"] <= 160]
CODES = ["Interview", "Refusal", "Appointment"]
LOG = {"id": "id", "attempt": "visit", "result": "result", "reached_codes": CODES}
LABELS = dict(enumerate([*CODES, "No answer"], 1))


def expected():
    first = CALLS[CALLS["result"] != "No answer"].groupby("id")["visit"].min().reindex(SAMPLE["id"])
    made = CALLS.groupby("id")["visit"].max().reindex(SAMPLE["id"], fill_value=0)
    return np.c_[first.fillna(made), first.notna()]


def text(table):
    return io.StringIO(table.to_csv(index=False))


def read(sample=SAMPLE, **options):
    return read_survey(text(sample), outcome="income", group="region", **options)


def fieldwork(y):
    return y.iloc[:, 1:].to_numpy(dtype=float)


def coded(table):
    return table.assign(result=table["result"].map({label: code for code, label in LABELS.items()}))


def dated(table):
    return table.assign(visit=pd.Timestamp("2024-01-30") + pd.to_timedelta(table["visit"], "D"))


WRITERS = {
    "csv": lambda path: CALLS.assign(id=CALLS["id"].map("{:05}".format)).to_csv(path, index=False, sep=";"),
    "csv.gz": lambda path: dated(CALLS)[::-1].to_csv(path, index=False),
    "xlsx": lambda path: dated(CALLS).to_excel(path, index=False, startrow=2),
    "parquet": lambda path: dated(CALLS).astype({"result": "category"}).to_parquet(path),
    "dta": lambda path: pyreadstat.write_dta(coded(CALLS), str(path), variable_value_labels={"result": LABELS}),
    "sav": lambda path: pyreadstat.write_sav(dated(coded(CALLS)), str(path), variable_value_labels={"result": LABELS}),
    "xpt": lambda path: pyreadstat.write_xport(CALLS, str(path)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_call_log_in_each_format(tmp_path, suffix):
    path = tmp_path / f"calls.{suffix}"
    WRITERS[suffix](path)
    X, y = read(calls=path, **LOG)
    assert list(y) == ["region", "attempt", "reached"]
    assert_array_equal(fieldwork(y), expected())
    assert any("to 10 units outside the sample" in note for note in X.attrs["notes"])
    if suffix == "dta":
        assert read(calls=path, **LOG | {"reached_codes": [1, 2, 3]})[1].equals(y)


def test_result_columns_in_the_sample_or_in_a_log():
    wide = CALLS.pivot(index="id", columns="visit", values="result").add_prefix("r")
    options = {"result": list(wide), "reached_codes": CODES}
    assert_array_equal(fieldwork(read(SAMPLE.join(wide, on="id"), **options)[1]), expected())
    log = text(wide.reset_index(names="address"))
    assert_array_equal(fieldwork(read(calls=log, id="id", calls_id="address", **options)[1]), expected())


@pytest.mark.parametrize(
    ("words", "codes"), [(("0", "1"), None), (("FALSCH", "WAHR"), None), (("no", "Yes"), None), (("2", "1"), [1])]
)
def test_a_column_of_reached(words, codes):
    attempt, reached = expected().T
    table = SAMPLE.assign(t=attempt, found=np.take(words, reached.astype(int)))
    assert_array_equal(fieldwork(read(table, attempt="t", reached="found", reached_codes=codes)[1]), expected())


def test_labels_of_reached_come_before_its_codes(tmp_path):
    attempt, reached = expected().T
    table, path = SAMPLE[["region", "income"]].assign(t=attempt, found=2 - reached), str(tmp_path / "survey.sav")
    pyreadstat.write_sav(table, path, variable_value_labels={"found": {1: "Yes", 2: "No"}})
    _, y = read_survey(path, outcome="income", group="region", attempt="t", reached="found")
    assert_array_equal(fieldwork(y), expected())


@pytest.mark.filterwarnings("ignore:These results end")
def test_a_respondent_that_no_call_reached_is_an_error_or_dropped_on_request():
    lost = SAMPLE["id"][SAMPLE["income"].notna()].iloc[0]
    calls = CALLS[CALLS["id"] != lost]
    with pytest.raises(ValueError, match=f"No call reached 1 respondent, in row {lost + 1}.*for ID '{lost}'.*drop_inc"):
        read(calls=text(calls), **LOG)
    with pytest.raises(ValueError, match=r"Their results are .*'Interview'.*missing from reached_codes"):
        read(calls=text(CALLS), **LOG | {"reached_codes": ["Refusal"]})
    X, y = read(calls=text(calls), drop_incomplete=True, **LOG)
    assert_array_equal(fieldwork(y), expected()[SAMPLE["id"] != lost])
    assert (
        f"Left out 1 row with no attempt, though they answered or were reached, 1 of them with an outcome: {lost + 1}."
        in X.attrs["notes"]
    )


def test_incomplete_rows_are_counted_and_keep_their_clusters():
    table = "g,t,r,x,n\nA,1,1,5,1\n,1,1,6,2\nB,,1,,3\nB,,0,,4\nB,2,,,5\nB,2,1,7,6\n"
    options = {"outcome": "x", "group": "g", "attempt": "t", "reached": "r", "drop_incomplete": True}
    survey = load_survey(io.StringIO(table), count="n", **options)
    assert list(survey.counts) == [1, 4, 6]
    assert [note.split(" with ")[0] for note in survey.notes] == [f"Left out 1 row ({n} units)" for n in (2, 3, 5)]
    assert list(load_survey(io.StringIO(table), clusters="n", **options).weights) == [1, 0, 0, 1, 0, 1]
    assert list(load_survey(io.StringIO(table), **options | {"reached": None}).X.index) == [2, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (SAMPLE, {**LOG, "id": None}, "needs id"),
        (SAMPLE, {**LOG, "reached_codes": None}, "needs reached_codes"),
        (SAMPLE, {**LOG, "reached": "tenure"}, "not both"),
        (SAMPLE, {**LOG, "count": "floor_area"}, "one row for each unit"),
        (SAMPLE, {**LOG, "attempt": "visits"}, "In the call log: There is no column 'visits'"),
        (SAMPLE, {**LOG, "calls": None}, "name the file of calls"),
        (pd.concat([SAMPLE, SAMPLE[:1]]), LOG, r"repeats an ID \('1'\) in rows 2, 152"),
        (SAMPLE, {"calls": None, "reached": "tenure"}, "needs attempt"),
        (SAMPLE.assign(t=1), {"calls": None, "attempt": "t", "reached": "dwelling"}, "true or false.*reached_codes"),
        (
            SAMPLE.assign(t="refused", r=1),
            {"calls": None, "attempt": "t", "reached": "r"},
            "number of attempts is needed",
        ),
    ],
)
def test_what_cannot_be_read(sample, options, message):
    with pytest.raises(ValueError, match=message):
        read(sample, **{"calls": text(CALLS), **options})
