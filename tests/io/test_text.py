"""Delimited text, saved in the many ways that people save it."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from callbacktest import read_survey
from callbacktest.exceptions import DataWarning

from helpers import load_survey

COLUMNS = {"outcome": "income", "group": "region", "attempt": "attempt"}
HEADER = "region,attempt,income\n"
EXAMPLE = pd.read_csv(files("callbacktest") / "data" / "example.csv")
CLEAN = EXAMPLE.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def load(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return load_survey(io.BytesIO(data), **(COLUMNS | options))


def assert_is_example(survey):
    assert_array_equal(survey.X.iloc[:, 0], EXAMPLE["income"])
    assert survey.y.iloc[:, 0].tolist() == EXAMPLE["region"].tolist()
    assert_array_equal(survey.y.iloc[:, 1], EXAMPLE["attempt"])


def with_income(spell, **options):
    return EXAMPLE.assign(income=EXAMPLE["income"].map(spell, na_action="ignore")).to_csv(**options)


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return buffer.getvalue()


def tarred():
    buffer, member = io.BytesIO(), tarfile.TarInfo("survey.csv")
    member.size = len(CLEAN)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(CLEAN.encode()))
    return buffer.getvalue()


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped("survey.csv", "__MACOSX/._survey.csv"),
    "tar": tarred(),
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n \n")},
    **{f"missing {word}": EXAMPLE.to_csv(na_rep=word) for word in ("NA", ".", "n/a", ".a", "NULL", " ")},
    "spaces": EXAMPLE.to_csv(sep=" ", na_rep="NA", index=False),
    "title": "Simulated survey, wave 1\nExported:,today\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "header case": CLEAN.replace(HEADER, " REGION ,Attempt\u00a0,Income\n"),
    "label case": CLEAN.replace("North", " NORTH ", 1).replace("South", "south.", 1),
    "delimiter after data only": HEADER + CLEAN.removeprefix(HEADER).replace("\n", ",\n"),
    "quoted": EXAMPLE.to_csv(quoting=1),
    "dollars": with_income("${:,.0f}".format),
    "euros": with_income(lambda v: f"{v:_.2f} €".replace(".", ",").replace("_", "."), sep=";"),
    "spaced thousands": with_income(lambda v: f"{v:,.0f}".replace(",", "\u202f"), sep=";"),
    "exponents": with_income("{:.9E}".format),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_read_like_the_clean_file(variant):
    assert_is_example(load(VARIANTS[variant]))


@pytest.mark.slow
def test_a_title_changes_nothing_but_the_row_numbers():
    """With a title, the rows are split by another parser; the two must agree on awkward fields."""
    rng = np.random.default_rng(0)
    fields = [
        "A",
        '"A"',
        '"A,B"',
        ' "A,B"',
        '"A""B"',
        '5"',
        '"A"B',
        "'A",
        "#A",
        "A\\",
        '""',
        '"A\nB"',
        '"',
        "A\rB",
    ]

    def read(text):
        try:
            survey = load(text)
        except ValueError:
            return None
        return survey.y.join(survey.X).astype(str).to_numpy().tolist()

    results = []
    for group, remark in rng.choice(fields, (100, 2)):
        text = f"x,{HEADER}{remark},{group},1,5\n{remark},C,2,6\nx,C,,\n"
        results.append(read(text))
        assert results[-1] == read("Title\n" + text), text
    assert 0 < results.count(None) < 70


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "survey.xls"
    path.write_text(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    for source in (path, str(path), "-", io.StringIO("\ufeff" + CLEAN)):
        assert_is_example(load_survey(source, **COLUMNS))
    with pytest.raises(FileNotFoundError):
        read_survey(tmp_path / "absent.csv", **COLUMNS)


def test_index_is_the_line_in_the_file():
    survey = load('Title\n\n Region ,attempt,income,remark\nA,1,5,"two\nlines"\n\nB,2,6,\n')
    assert survey.X.index.tolist() == survey.y.index.tolist() == [4, 7]
    assert survey.X.index.name == "row"
    assert survey.y.columns.tolist() == ["Region", "attempt"]
    assert "header is in row 3" in survey.notes[0]


@pytest.mark.parametrize("footer", ["Total,,123456", "\nSource: simulated", "TOTAL:,9,9\nMean,1,1", "```"])
def test_footer_is_left_out_with_a_warning(footer):
    with pytest.warns(DataWarning, match="below the table"):
        assert_is_example(load(CLEAN + footer))


def test_last_nonrespondent_is_not_a_footer():
    survey = load(HEADER + "Isle of Man,1,5\nKent,1,6\n\nisle of man,,\n")
    assert survey.y["region"].tolist() == ["Isle of Man", "Kent", "Isle of Man"]


def test_legacy_code_pages():
    text = HEADER + "Zürich,1,5\nGenève,2,6\n"
    with pytest.warns(DataWarning, match="cp1252"):
        survey = load(text.encode("cp1252") + "Zürich,1,7\n".encode())
    assert survey.y["region"].tolist() == ["Zürich", "Genève", "Zürich"]

    russian = (HEADER + "Север,1,5\nЮг,2,6\n").encode("cp1251")
    with pytest.raises(ValueError, match=r"row 2.*encoding="):
        load(russian)
    assert load(russian, encoding="cp1251").y["region"].tolist() == ["Север", "Юг"]
    assert load("region,attempt,income,city\nA,1,5,Москва\n".encode("cp1251")).notes == ()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of data"),
        (gzip.compress(CLEAN.encode())[:200], {}, "cannot be read as a compressed"),
        (zipped("a.csv", "b.csv"), {}, "2 files, a.csv, b.csv"),
        (bytes(range(256)) * 4, {}, "not text"),
        (HEADER + "A,1,5\nB,2,38,490\n", {}, "3 fields, but row 3 has 4"),
        (HEADER + "A,1,5,1\nB,2,6,2\n", {}, "row 2 has 4"),
        (HEADER + "A,1,5\nB,38490\nA,1,5\n", {}, "row 3 has 2"),
        ("region,attempt,income,x\nA,1,5,\nB,2,38,490,\n", {}, "row 3 has 5"),
        ('region,attempt,income,x\nA,1,5,"a\nB,1,6,b\nB,2,7,"c\nA,1,5,\n', {}, "row 2 runs on to line 4"),
        ('region,attempt,income,x\nA,1,5,"\nB,1,6,"\nA,1,5,\n', {}, "row 2 runs on to line 3"),
        (HEADER + 'A,1,"5\n' + "B,1,6\n" * 30000, {}, "not closed"),
        ("region,attempt,income,income\nA,1,5,6\n", {}, r"More than one column.*3, 4"),
        (HEADER + "A,1,5\n" + HEADER + "B,1,5\n", {}, "'income' in row 3"),
        (HEADER + "A,1,5\nTotal,,5\nB,1,5\n", {}, "row 3, which looks like a total"),
        (HEADER + "A,1,5\nA,Total,\nB,1,5\n", {}, "totals of other rows: 'Total' in row 3"),
        ("A title\n" + CLEAN.replace(",", ";"), {"outcome": "incme"}, "Did you mean 'income'"),
        (CLEAN, {"outcome": "REGION"}, "two purposes"),
        (CLEAN, {"encoding": "klingon"}, "no encoding 'klingon'"),
        (HEADER + "é,1,5", {"encoding": "ascii"}, "Line 2"),
        (CLEAN, {"delimiter": "::"}, "one character"),
        (CLEAN, {"decimal": ";"}, "decimal must"),
        (CLEAN, {"file_format": "doc"}, "must be one of"),
        (CLEAN, {"sheet": "Data"}, "not an Excel workbook"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_files_and_options(content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


def test_exact_header_wins_and_unused_duplicates_do_no_harm():
    survey = load("x:x:region:attempt:Income:income\n0:0:A:1:5:6\n", delimiter=":")
    assert_array_equal(survey.X, np.array([[6.0]]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("remark", ["plain", "two\r\nlines"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_blocks_may_end_anywhere(monkeypatch, encoding, remark, pack):
    monkeypatch.setattr("callbacktest._io.formats.source._CHUNK_BYTES", 1009)
    table = EXAMPLE.replace("North", "Łódź").assign(remark=remark)
    data = pack(table.to_csv(index=False, lineterminator="\r\n").encode(encoding))
    X, y = read_survey(io.BytesIO(data), **COLUMNS)
    assert_array_equal(X["income"], table["income"])
    assert y["region"].tolist() == table["region"].tolist()
    assert_array_equal(X.index, 2 + np.arange(len(table)) * len(remark.splitlines()))
