"""An exported ID merges back: each file is read again."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from callbacktest._cli.main import main

READERS = {"dta": pyreadstat.read_dta, "sav": pyreadstat.read_sav}


def exported(tmp_path, ids, source, ending, **details):
    table = pd.DataFrame({ids.name: ids, "score": np.where(np.arange(len(ids)) % 3, np.arange(len(ids)) % 7, np.nan)})
    path, out = tmp_path / f"survey.{source}", tmp_path / f"out.{ending}"
    {
        "csv": lambda: table.to_csv(path, index=False),
        "parquet": lambda: table.to_parquet(path),
        "dta": lambda: table.to_stata(path, write_index=False, version=118),
        "sav": lambda: pyreadstat.write_sav(table, str(path), **details),
    }[source]()
    code = main(
        [
            "weight",
            str(path),
            "--outcome",
            "score",
            "--id",
            ids.name,
            "--nonrespondents",
            "ignorable",
            "--output",
            str(out),
        ]
    )
    return code, path, out


@pytest.mark.parametrize(
    ("ending", "name", "written"),
    [
        ("dta", "case", "case"),
        ("dta", "n" * 32, "n" * 32),
        ("dta", "é" * 40, "é" * 32),
        ("dta", "hh.id", "hh_id"),
        ("dta", "str12", "id_str12"),
        ("dta", "_key", "_key"),
        ("dta", "2024 id", "id_2024_id"),
        ("sav", "n" * 70, "n" * 64),
        ("sav", "hh.id#1", "hh.id#1"),
        ("sav", "no.", "no"),
        ("sav", "With", "id_With"),
        ("sav", "weight.", "weight2"),
        ("sav", "long", "long"),
    ],
)
def test_a_name_changes_only_as_far_as_its_format_demands(tmp_path, ending, name, written):
    ids = pd.Series([f"u{at}" for at in range(60)], name=name)
    table = READERS[ending](str(exported(tmp_path, ids, "csv", ending)[2]))[0]
    assert list(table) == [written, "status", "weight"]
    assert table[written].tolist() == ids.tolist()


@pytest.mark.parametrize("ending", ["csv", "tsv"])
def test_text_is_written_as_pandas_would_write_it(tmp_path, ending):
    ids = pd.Series([f"u{sign}{at}" for at, sign in enumerate('x,"\t\n' * 12)], name="id, new")
    out, delimiter = exported(tmp_path, ids, "parquet", ending)[2], "," if ending == "csv" else "\t"
    table = pd.read_csv(out, sep=delimiter, converters={"weight": float})
    assert table[ids.name].tolist() == ids.tolist()
    assert out.read_text() == table.to_csv(sep=delimiter, index=False, lineterminator="\n")


@pytest.mark.parametrize("dtype", ["int8", "int16", "int32", "float32", "float64"])
@pytest.mark.parametrize(("ending", "read"), [("dta", pd.read_stata), ("parquet", pd.read_parquet)])
def test_a_number_keeps_its_type(tmp_path, dtype, ending, read):
    ids = pd.Series(np.arange(60), name="id", dtype=dtype)
    pd.testing.assert_series_equal(read(exported(tmp_path, ids, ending, ending)[2])["id"], ids)


@pytest.mark.parametrize(
    ("ending", "ids", "details"),
    [
        ("dta", [*map(str, range(59)), "é".ljust(20, "\0")], {}),
        ("sav", [*map(str, range(59)), "é".ljust(20)], {}),
        ("sav", [*map(str, range(59)), "é".ljust(300)], {}),
        ("sav", np.arange(60.0), {"variable_format": {"id": "F6.0"}}),
    ],
)
def test_an_id_keeps_its_width(tmp_path, ending, ids, details):
    _, source, out = exported(tmp_path, pd.Series(ids, name="id"), ending, ending, **details)
    (before, given), (after, written) = (READERS[ending](str(each)) for each in (source, out))
    assert after["id"].tolist() == before["id"].tolist()
    assert written.original_variable_types["id"] == given.original_variable_types["id"]


def test_an_id_too_long_to_merge_on_is_refused(tmp_path, capsys):
    code, _, out = exported(tmp_path, pd.Series([*map(str, range(59)), "x" * 3000], name="id"), "csv", "dta")
    assert (code, out.exists()) == (2, False)
    assert "at most 2,045" in capsys.readouterr().err
