"""Excel, Parquet, Stata, SPSS and SAS files."""

import datetime
import io
import sys
import zipfile
from decimal import Decimal
from importlib.resources import files
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from callbacktest.exceptions import DataWarning

from helpers import load_survey

COLUMNS = {"outcome": "income", "group": "region", "attempt": "attempt"}
HEADER = ["region", "attempt", "income"]
EXAMPLE = pd.read_csv(files("callbacktest") / "data" / "example.csv").head(200)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
}


@pytest.fixture
def saved(tmp_path):
    def save(suffix, frame, **options):
        path = tmp_path / f"survey.{suffix}"
        WRITERS[suffix](pd.DataFrame(frame), str(path), **options)
        return path

    return save


def workbook(edits=(), **sheets):
    """A workbook in memory; `edits` are replacements in its sheets' XML."""
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode().replace("<v />", "<v/>").replace("<v></v>", "<v/>")
            for old, new in edits if "worksheets" in name else ():
                assert old in xml
                xml = xml.replace(old, new)
            target.writestr(name, xml)
    edited.seek(0)
    return edited


@pytest.mark.parametrize("suffix", WRITERS)
def test_format_is_found_from_the_content(saved, suffix):
    survey = load_survey(io.BytesIO(saved(suffix, EXAMPLE).read_bytes()), **COLUMNS)
    assert_array_equal(survey.X.iloc[:, 0], EXAMPLE["income"])
    assert survey.y.iloc[:, 0].tolist() == EXAMPLE["region"].tolist()
    assert_array_equal(survey.y.iloc[:, 1], EXAMPLE["attempt"])
    assert survey.X.index[0] == (2 if suffix == "xlsx" else 1)


@pytest.mark.parametrize("suffix", WRITERS)
def test_truncated_file(saved, suffix):
    path = saved(suffix, EXAMPLE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    with pytest.raises(ValueError, match="cannot be read as"):
        load_survey(path, **COLUMNS)


@pytest.mark.parametrize(
    ("file_format", "module"),
    [("xlsx", "openpyxl"), ("xls", "xlrd"), ("parquet", "pyarrow.parquet"), ("sas7bdat", "pyreadstat")],
)
def test_missing_library(monkeypatch, file_format, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}$"):
        load_survey(io.BytesIO(b"data"), file_format=file_format, **COLUMNS)


def test_sheets():
    data = [["Title"], [], [None, *HEADER], [None, 1, 1, 1.234], [], [None, 2.0, "refused"]]
    survey = load_survey(workbook(Notes=[["Simulated"]], Data=data), **COLUMNS)
    assert survey.X.index.tolist() == [4, 6]
    assert_array_equal(survey.y.join(survey.X), [[1, 1, 1.234], [2, nan, nan]])
    waves = {"One": data, "Two": [HEADER, ["A", 1, 7]]}
    with pytest.raises(ValueError, match=r"Several sheets.*sheet="):
        load_survey(workbook(**waves), **COLUMNS)
    for sheet in ("two", "2", 2):
        assert load_survey(workbook(**waves), sheet=sheet, **COLUMNS).X["income"].tolist() == [7]
    with pytest.raises(ValueError, match="no sheet '0'"):
        load_survey(workbook(**waves), sheet=0, **COLUMNS)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["B", 1, "#DIV/0!"], "not numbers: '#DIV/0!' in row 3"),
        (["B", 1, datetime.date(2024, 5, 1)], "not numbers: '2024-05-01"),
        (["B", 1, True], "not numbers: 'True' in row 3"),
        (["B", 1, "1.234"], "ambiguous"),
        (["B", 1, "=C2*2"], "never stored.*row 3"),
        (["#REF!", 1, 5], "spreadsheet errors: '#REF!' in row 3"),
    ],
)
def test_cells_that_are_not_data(row, message):
    with pytest.raises(ValueError, match=message):
        load_survey(workbook(Data=[HEADER, ["A", 1, 1], row]), **COLUMNS)


def test_formulas_give_their_stored_results():
    rows = [HEADER, ["A", 1, "=2+3"], ["B", None, '=""']]
    stored = [("2+3</f><v/>", "2+3</f><v>5</v>"), ('<c r="C3"', '<c r="C3" t="str"')]
    assert_array_equal(load_survey(workbook(stored, Data=rows), **COLUMNS).X["income"], [5, nan])
    with pytest.raises(ValueError, match="never stored"):
        load_survey(workbook([("<v/>", "<v>0</v>")], Data=rows), **COLUMNS)


def test_wrong_recorded_size_and_total_row():
    rows = [HEADER, ["A", 1, 5], ["B", 2, 6], ["Total", None, "=SUM(C2:C3)"]]
    with pytest.warns(DataWarning, match="below the table"):
        survey = load_survey(workbook([("A1:C4", "A1:C2")], Data=rows), **COLUMNS)
    assert survey.X["income"].tolist() == [5, 6]


def test_old_excel_cells():
    path = Path(__file__).with_name("simulated_cells.xls.gz")
    survey = load_survey(path, sheet="Data", **COLUMNS)
    assert survey.y["region"].tolist() == ["Zürich", "NA"]
    assert_array_equal(survey.X["income"], [1.234, nan])
    for sheet, cell in {"Error": "#DIV/0!", "Date": "2024-05-01", "Logical": "True"}.items():
        with pytest.raises(ValueError, match=f"not numbers: '{cell}"):
            load_survey(path, sheet=sheet, **COLUMNS)


def test_stata_labels_and_extended_missing(saved):
    path = saved(
        "dta",
        {"region": [2, 1, 3, "a"], "attempt": [1, 9, 2, 1], "income": [5.5, "b", 7.0, 8.0]},
        variable_value_labels={"region": {1: "West", 2: "East", 4: "Unused"}, "attempt": {9: "refused"}},
        missing_user_values={"region": ["a"], "income": ["b"]},
    )
    survey = load_survey(path, **COLUMNS)
    assert survey.y["region"].cat.categories.tolist() == ["West", "East", "3"]
    assert survey.y["region"].cat.codes.tolist() == [1, 0, 2, -1]
    assert_array_equal(survey.X["income"], [5.5, nan, 7, 8])
    assert survey.y["attempt"].tolist() == [1, 9, 2, 1]
    with pytest.warns(DataWarning, match="no group"):
        assert load_survey(path, groups=["2", "west"], **COLUMNS).y["region"].tolist() == ["East", "West"]


def test_spss_declared_missing(saved):
    path = saved(
        "sav",
        {"region": ["NA", "", "X", "EU"], "attempt": [1, 2, 99, 1], "income": [5, -8, 999, -1]},
        missing_ranges={"income": [{"lo": -9, "hi": -1}, 999], "attempt": [99], "region": ["X"]},
    )
    survey = load_survey(path, **COLUMNS)
    assert survey.y["region"].cat.codes.tolist() == [1, -1, -1, 0]
    assert_array_equal(survey.X["income"], [5, nan, nan, nan])
    assert_array_equal(survey.y["attempt"], [1, 2, nan, 1])


def test_what_value_labels_reveal(saved):
    def load(**labels):
        frame = {"region": [1, 2, 1], "attempt": [1, 2, 3], "income": [1, 2, 3]}
        return load_survey(saved("sav", frame, variable_value_labels=labels), **COLUMNS)

    assert load(attempt={1: "1", 2: "10", 3: "2"}).y["attempt"].tolist() == [1, 10, 2]
    assert "1 = 'early', 2 = '2', 3 = 'late'" in load(attempt={1: "early", 3: "late"}).notes[0]
    assert load(region={1: "Other", 2: "Other"}).y["region"].tolist()[:2] == ["Other (1)", "Other (2)"]
    assert load(attempt={3: "Refusal conversion"}).y["attempt"].tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match=r"'Refused'.*row 3"):
        load(attempt={3: "Refused"})
    with pytest.warns(DataWarning, match=r"na_values=\[3\]"):
        load(income={3: "Don't know"})
    with pytest.warns(DataWarning, match="labels are other numbers"):
        load(income={1: "1200", 2: "350", 3: "90"})


def test_single_precision_missing_code(tmp_path):
    frame = pd.DataFrame({"region": ["A", "B"], "attempt": 1, "income": np.float32([99.9, 2.5])})
    frame.to_stata(tmp_path / "survey.dta")
    assert_array_equal(load_survey(tmp_path / "survey.dta", na_values=["99.9"], **COLUMNS).X, [[nan], [2.5]])


def test_parquet_types(saved):
    stages = ["soon", "late", "never"]
    frame = {
        "region": pd.Categorical(["A", "B", None], categories=["B", "unused", "A"]),
        "attempt": pd.Categorical(["late", "soon", "never"], categories=stages, ordered=True),
        "income": [Decimal("1.234"), Decimal("2.000"), None],
        "psu": pd.array([2**60, 2**60 + 1, None], dtype="Int64"),
    }
    survey = load_survey(saved("parquet", frame), clusters="psu", **COLUMNS)
    assert survey.y["region"].cat.categories.tolist() == ["B", "A"]
    assert survey.y["region"].cat.codes.tolist() == [1, 0, -1]
    assert_array_equal(survey.y["attempt"], [2, 1, nan])
    assert_array_equal(survey.X["income"], [1.234, 2, nan])
    assert survey.clusters.cat.codes.tolist() == [0, 1, -1]
