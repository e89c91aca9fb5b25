"""The quick way of reading must give what the careful way does, or step aside."""

import io
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from callbacktest._io.formats import regular, source, text
from callbacktest._io.formats.column import Wanted
from callbacktest._io.formats.decoding import Text

from helpers import load_survey

COLUMNS = {"outcome": "income", "group": "region", "attempt": "attempt"}
_RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "region": _RNG.choice(["North", "South"], 200),
        "remark": "none",
        "attempt": _RNG.integers(1, 4, 200),
        "income": np.where(_RNG.random(200) < 0.8, _RNG.lognormal(10, 1, 200), np.nan),
    }
)


@pytest.fixture(autouse=True)
def _small_is_large(monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 1500)
    monkeypatch.setattr(regular, "_LARGE_FILE", 0)
    monkeypatch.setattr(regular, "_ROWS_AT_ONCE", 50)


def written(row=150, whole=False, **cells):
    """The table as text, with some cells of one late row put in as they are."""
    table = TABLE.assign(income=TABLE["income"].round().astype("Int64")) if whole else TABLE
    lines = table.to_csv(index=False, lineterminator="\n").splitlines()
    lines[row] = ",".join((dict(zip(TABLE, lines[row].split(","), strict=True)) | cells).values())
    return "\n".join(lines) + "\n"


def result(content, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            survey = load_survey(io.BytesIO(content.encode()), **COLUMNS | options)
        except ValueError as error:
            return str(error)
    return survey.y.join(survey.X).to_csv(), survey.notes


def agree(monkeypatch, content, **options):
    quick = result(content, **options)
    monkeypatch.setattr(text, "read_regular", lambda *given: None)
    return quick == result(content, **options)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    "cell",
    [
        *("NA", "nan", "-nan", "nan(1)", "inf", "-Infinity", "1e999", "TRUE", "Refused", " ", ".", "80+", "$5", "5%"),
        *("38.490", "38.000", '"38,490"', "1_000", "0x10", "1d5", "1e5", "+7", " 7 ", '"7"', "٣", "-9", "99999999"),
        *("0.000000000000000000123", "9007199254740993", "12:30", "2020-01-01"),
    ],
)
def test_a_late_odd_outcome(monkeypatch, cell, whole):
    assert agree(monkeypatch, written(whole=whole, income=cell))


@pytest.mark.parametrize(
    "cells",
    [
        {"region": "North by northwest"},
        {"region": "Łódź"},
        {"region": "Northern"},
        {"region": ' "North"'},
        {"region": ""},
        {"region": "", "remark": "", "attempt": "", "income": ""},
        {"region": "", "attempt": "", "income": ""},
        {"attempt": "02"},
        {"remark": '"two\nlines"'},
        {"remark": '"a gap\n\n\nand, a ""quote""\r\n"'},
        {"remark": '"' + "long\n" * 700 + '"'},
        {"remark": '5" disk'},
        {"remark": '"never closed'},
        {"remark": '"rows,1,2\nNorth,joined"'},
        {"remark": "one,more"},
        {"region": "Total", "attempt": ""},
        {"region": "", "remark": "Total", "attempt": ""},
    ],
    ids=lambda cells: re.sub(r"\W+", " ", str(cells))[:40],
)
@pytest.mark.parametrize("row", [150, 200])
def test_a_late_odd_record(monkeypatch, cells, row):
    assert agree(monkeypatch, written(row, **cells))


@pytest.mark.parametrize(
    "options", [{"na_values": [-9]}, {"na_values": ["-9..-1", "Refused"]}, {"decimal": ","}, {"group": None}]
)
def test_options(monkeypatch, options):
    assert agree(monkeypatch, written(whole=True, income="-9"), **options)


def test_a_piece_of_only_true_and_false_is_not_read_as_numbers(monkeypatch):
    content = TABLE.assign(income=[*TABLE["income"][:150], *["FALSE"] * 50]).to_csv(index=False)
    assert "not numbers" in result(content)
    assert agree(monkeypatch, content)


@pytest.mark.parametrize("label", ["North", "The North, with its isles"])
def test_multi_line_cells_and_many_numbers_take_the_quick_way(monkeypatch, label):
    monkeypatch.setattr(text, "_read_irregular", None)
    table = TABLE.replace("North", label).assign(remark=["one line", "two\nlines", "x", "y"] * 50)
    content = source.open_source(io.BytesIO(table.to_csv(index=False).encode() + b"\n\n"), None)[0]
    region, income = text.read_text(content, Wanted(["region", "income"], measured=["income"]), None, None, []).values()
    assert income.values.dtype == float
    assert_array_equal(income.values[income.codes], table["income"])
    assert_array_equal(region.values[region.codes], table["region"])
    assert_array_equal(region.rows, 2 + np.arange(200) + (np.arange(200) + 2) // 4)


def test_an_interrupt_is_not_taken_for_the_end_of_the_file(monkeypatch):
    def interrupted(*given):
        yield next(runs(*given))
        raise KeyboardInterrupt

    runs = regular.runs
    monkeypatch.setattr(regular, "runs", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result(written())


@pytest.mark.parametrize(
    "late", ["", "1/3/2024 9:05", "1 März 2024 9:05", "some time before 9:05, as far as anyone recalls"]
)
def test_times_of_many_values_come_back_as_they_were_written(tmp_path, late):
    stamps = pd.date_range("2024-03-01", periods=1200, freq="37min").strftime("%d/%m/%Y %H:%M").tolist()
    stamps[1150] = late
    pd.DataFrame({"id": range(1200), "time": stamps}).to_csv(path := tmp_path / "calls.csv", index=False)
    content = SimpleNamespace(size=1, head=b"", chunks=lambda: iter([path.read_bytes()]))
    _, column = regular.read_regular(Text(content, None), ",", ["id", "time"], [0, 1], (), (), 0)
    assert column.values[column.codes].tolist() == stamps


@pytest.mark.parametrize("spelling", ["{}", "household-{:04}", "é{}"])
@pytest.mark.parametrize("n_ids", [5, 10_000])
def test_runs_of_ids_come_back_as_they_were_written(monkeypatch, spelling, n_ids):
    monkeypatch.setattr(regular, "_ROWS_AT_ONCE", 16)
    rng = np.random.default_rng(0)
    ids = [spelling.format(each) for each in rng.choice(n_ids, 60).repeat([40, *rng.integers(1, 6, 59)])]
    data = ("id,call\n" + "".join(f"{each},1\n" for each in ids)).encode()
    content = SimpleNamespace(size=1, head=b"", chunks=lambda: iter([data]))
    column, _ = regular.read_regular(Text(content, None), ",", ["id", "call"], [0, 1], (), [0], 0)
    assert column.values.tolist() == list(dict.fromkeys(ids))
    assert column.values[column.codes].tolist() == ids
