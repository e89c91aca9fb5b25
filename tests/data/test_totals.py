"""Totals in the layouts and spellings that statistical offices use."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from callbacktest import CallbackWeighter, read_totals
from callbacktest.exceptions import DataWarning

AGES, SEXES = ["18-34", "35-54", "55+"], ["F", "M"]
CELLS = pd.DataFrame([[14, 15], [17, 17], [20, 17]], pd.Index(AGES, name="band"), pd.Index(SEXES, name="sex")) * 1e4


def survey(n=900):
    rng = np.random.default_rng(0)
    age = rng.integers(18, 90, n) + rng.integers(2, size=n) / 2
    X = pd.DataFrame({"age": age, "sex": rng.choice(SEXES, n), "area": rng.choice(["a", "b", "c"], n)})
    X["band"] = np.array(AGES)[np.digitize(age, [35, 55])]
    return X.assign(score=rng.normal(size=n)), pd.Series(rng.choice(["North", "South"], n), name="region")


X, Y = survey()


def fitted(totals, columns, auxiliary=None, table=X):
    return CallbackWeighter(auxiliary, totals, nonrespondents="ignorable").fit(table[[*columns, "score"]], Y)


def sums(weighter, *by):
    return pd.Series(weighter.weights_).groupby([X.assign(region=Y)[name] for name in by]).sum()


def text(content, **options):
    return read_totals(io.StringIO(content), **options)


@pytest.mark.parametrize(
    "bands",
    [
        AGES,
        ["Under 35", "35 to 54", "55 and over"],
        ["Aged 18 – 34 years", "Aged 35 – 54 years", "Aged 55 years or older"],
        ["<35", "35–54", ">=55"],
        ["34 and under", "35 to under 55", "55 plus"],
        ["[18,35)", "[35,55)", "[55,Inf)"],
        ["unter 35", "35 bis unter 55 Jahre", "55 Jahre und älter"],
        ["Y_LT35", "Y35-54", "Y_GE55"],
        pd.IntervalIndex.from_breaks([18, 35, 55, 120], closed="left").tolist(),
    ],
)
@pytest.mark.parametrize("column", ["age", "band"])
def test_bands_are_read_however_they_are_spelled(bands, column):
    if column == "band" and "120" in str(bands):
        bands = [*bands[:2], "55+"]
    weighter = fitted({column: dict(zip(bands, [290, 340, 370], strict=True))}, [column])
    assert sums(weighter, "band").tolist() == pytest.approx([290, 340, 370])


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        (["18-34", "36-54", "55+"], "leave a gap: '18-34' and '36-54'"),
        (["18-35", "35-54", "55+"], "overlap: '18-35' and '35-54'"),
        (["18-34", "35-54", "Over 55"], "leave a gap"),
        (["20-34", "35-54", "55+"], "Some respondents have age = 1[89]"),
        (["Under 18", "18-54", "55+"], "name 'Under 18', which no respondent has"),
    ],
)
def test_bands_must_hold_everyone_once(bands, message):
    with pytest.raises(ValueError, match=message):
        fitted({"age": dict(zip(bands, [290, 340, 370], strict=True))}, ["age"])


@pytest.mark.parametrize(
    "totals",
    [
        CELLS,
        CELLS.T,
        CELLS.stack(),
        CELLS.stack().rename("Freq").reset_index(),
        {"band:sex": CELLS.stack().to_dict()},
        {"sex:band": CELLS.T.stack()},
        [CELLS.sum().to_frame("count"), CELLS],
    ],
)
def test_a_crossed_margin_is_post_stratification(totals):
    sizes = X.groupby(["band", "sex"])["score"].transform("size")
    expected = CELLS.stack().loc[list(zip(X["band"], X["sex"], strict=True))].to_numpy() / sizes
    assert fitted(totals, ["band", "sex"]).weights_ == pytest.approx(expected.to_numpy())


def test_a_number_is_banded_inside_a_crossing_and_the_group_may_be_part_of_one():
    assert sums(fitted(CELLS.rename_axis("age"), ["age", "sex"]), "band", "sex").tolist() == pytest.approx(
        CELLS.stack().tolist()
    )
    by_region = CELLS.set_axis(["North", "South"], axis=1).reset_index()
    for scale, whole in ((1, 1e6), (1e-4, 900), (1e-6, 900)):
        table = by_region.assign(North=by_region["North"] * scale, South=by_region["South"] * scale)
        found = sums(fitted(table, ["band"]), "band", "region")
        assert found.tolist() == pytest.approx((CELLS.stack() * whole / 1e6).tolist())


def test_frame_variables_may_be_crossed():
    table = X.assign(score=X["score"].where(np.random.default_rng(1).random(len(X)) < 0.4 + 0.3 * (X["sex"] == "F")))
    found = sums(fitted(None, ["band", "sex"], ["band:sex"], table), "region", "band", "sex")
    assert found.tolist() == pytest.approx(X.groupby([Y, "band", "sex"]).size().tolist())


def test_overlapping_crossings_that_differ_by_rounding_are_both_nearly_met():
    other = pd.DataFrame(
        [[170_003, 160_000], [170_000, 160_000], [170_000, 169_998]], pd.Index(list("abc"), name="area"), CELLS.columns
    )
    weighter = fitted([CELLS, other], ["band", "sex", "area"])
    assert sums(weighter, "band", "sex").tolist() == pytest.approx(CELLS.stack().tolist())
    assert sums(weighter, "area", "sex").tolist() == pytest.approx(other.stack().tolist(), abs=2)
    assert "made to agree" in " ".join(weighter.diagnostics()["message"])
    other.iloc[0] += [20_000, -20_000]
    with pytest.raises(ValueError, match="disagree by 2 points"):
        fitted([CELLS, other], ["band", "sex", "area"])


def test_those_not_stated_are_shared_within_what_is_stated():
    table = pd.concat([CELLS, pd.DataFrame([[51_000, 0]], pd.Index(["Not stated"], name="band"), CELLS.columns)])
    expected = CELLS * [1.1, 1]
    assert sums(fitted(table, ["band", "sex"]), "band", "sex").tolist() == pytest.approx(expected.stack().tolist())


def test_a_word_for_all_or_unknown_is_a_value_if_the_survey_has_it():
    table = X.assign(area=X["area"].replace({"a": "All", "b": "Unknown"}))
    weighter = fitted({"area": {"All": 200, "Unknown": 300, "c": 500}}, ["area"], table=table)
    assert sums(weighter, "area").tolist() == pytest.approx([200, 300, 500])


@pytest.mark.parametrize(
    "content",
    [
        "Simulated census\nYear:,2021\n\nSex,Persons,%\nF,5100,51\nM,4900,49\nAll persons,10000,100\n\nSource: made "
        "up, 2021",
        "Characteristic\tEstimate\nsex\t\n  F\t5100\n  M\t4900",
        "Merkmal;Ausprägung;Anzahl\nsex;F;5.100,0\n;M;4.900,0",
        "sex,Population (thousands)\nF,5.1\nM,4.9",
        "Geography,Year,sex,OBS_VALUE\n,2021,F,5100\n,2021,M,4900",
        "code,sex,n\n1,F,5100\n2,M,4900",
        "variable,value,total\nName,Answer,People counted\nsex,1 = F,5100\nsex,2 = M,4900",
        "sex,Value\nF (1),5 100\nM (2),4 900",
        "variable,value,total\n,,(persons)\nsex,F,5100\nsex,M,4900\nTotal,,10000",
        "Simulated, by sex\nsex;Anyone\nF;5,100.0\nM;4,900.0",
        "sex|whoever\nF|5100\nM|4900",
    ],
)
def test_tables_as_they_are_published(content):
    assert sums(fitted(text(content), ["sex"]), "sex").tolist() == pytest.approx([5100, 4900])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sex,total\nF,510\nM,490\nTotal,1200", "add up to 1,000, but their row 'Total' says 1,200"),
        ("sex,total\nF,510\nM,", "must be numbers; got '' in row 3"),
        ("sex,total\nF,51%\nM,490", "mix percentages"),
        ("sex,percent\nF,51\nM,29", "add up to 80"),
        ("sex,count,population\nF,51,52\nM,49,48", "several columns of figures"),
        ("sex,2011,2021\nF,510,520\nM,490,480", "a column for each of '2011', '2021'"),
        ("year,sex,total\n2011,F,5\n2011,M,4\n2021,F,6\n2021,M,5", "for each year"),
        ("value,total\nF,510\nM,490", "which variable"),
        ("sex;total\nF;510.000\nM;490.000", "decimal="),
        ("sex,total", "no rows"),
    ],
)
def test_a_table_that_is_unclear_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        fitted(text(content), ["sex"])


def test_a_column_that_may_narrow_the_totals_is_not_passed_over_in_silence():
    with pytest.warns(DataWarning, match="gender = 'Women'"):
        fitted(text("band,gender,total\n18-34,Women,1400\n35-54,Women,1700\n55+,Women,2000"), ["band"])


def test_codes_that_contradict_their_labels_are_refused():
    table = X.assign(sex=(X["sex"] == "M") + 1.0)
    table.attrs["value_labels"] = {"sex": {1: "Female", 2: "Male"}}
    with pytest.raises(ValueError, match="contradict"):
        fitted(text("variable,value,label,total\nsex,1,Male,4900\nsex,2,Female,5100"), ["sex"], table=table)


def test_the_mean_of_a_dummy_is_a_share_and_that_of_a_percentage_is_not():
    table = X.assign(female=1.0 * (X["sex"] == "F"))
    weighter = fitted(text("variable,value,total\nfemale,,60%\nage,Mean,50%"), ["female", "age"], table=table)
    assert np.average(table[["female", "age"]], 0, weighter.weights_) == pytest.approx([0.6, 50])
    with pytest.raises(ValueError, match="a mean of 60, but it is always 0 or 1"):
        fitted({"female": 60}, ["female"], table=table)


@pytest.mark.slow
def test_a_workbook_gives_every_sheet_of_totals(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "census.xlsx") as book:
        pd.DataFrame({"Notes": ["Simulated"]}).to_excel(book, sheet_name="Cover", index=False)
        pd.DataFrame({"Category": list("abc"), "Count": [3e5, 3e5, 4e5]}).to_excel(book, sheet_name="area", index=False)
        CELLS.to_excel(book, sheet_name="Table 2", startrow=2)
        X.to_excel(book, sheet_name="Survey")
    weighter = fitted(read_totals(path), ["band", "sex", "area"], ["band:sex"])
    assert sums(weighter, "area").tolist() == pytest.approx([3e5, 3e5, 4e5])
    assert sums(weighter, "band", "sex").tolist() == pytest.approx(CELLS.stack().tolist())
    assert read_totals(path, sheet="area")["total"].tolist() == [3e5, 3e5, 4e5]


LAYOUTS = {
    "long": lambda cells: cells.assign(variable="band:sex", value=cells["band"] + ":" + cells["sex"])[
        ["variable", "value", "n"]
    ],
    "further column": lambda cells: cells.rename(columns={"band": "Category"}).assign(Variable="band"),
    "columns": lambda cells: cells,
    "R": lambda cells: cells.set_axis(range(1, 7)).rename_axis("").reset_index(),
    "wide": lambda cells: cells.pivot(index="band", columns="sex", values="n").reset_index(),
}


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    counts=st.lists(st.integers(1000, 9_999_999), min_size=6, max_size=6),
    layout=st.sampled_from(sorted(LAYOUTS)),
    heading=st.sampled_from(["total", "Count", "Freq", "Persons", "Population 2021"]),
    separator=st.sampled_from(",;\t|"),
    style=st.sampled_from(["{:d}", "{:,d}", "{:,.1f}", "share", "percent"]),
    decimal=st.sampled_from(".,"),
    title=st.sampled_from(["", "Simulated census, table 7\n\n"]),
    footer=st.sampled_from(["", "\nSource: simulated\n"]),
    order=st.permutations(range(6)),
)
def test_random_margins_are_read_back(counts, layout, heading, separator, style, decimal, title, footer, order):
    shares = np.array(counts) / sum(counts)
    if style in ("share", "percent"):
        figures = [f"{each:.12f}" if style == "share" else f"{each:.10%}" for each in shares]
    else:
        figures = [style.format(each) for each in counts]
    figures = [each.translate(str.maketrans(".,", ",.")) if decimal == "," else each for each in figures]
    cells = CELLS.stack().reset_index()[["band", "sex"]].assign(n=figures).iloc[list(order)]
    content = title + LAYOUTS[layout](cells).rename(columns={"n": heading}).to_csv(sep=separator, index=False) + footer
    weighter = fitted(text(content, decimal=decimal if style == "{:,d}" else None), ["band", "sex"], ["band:sex"])
    expected = shares * len(X) if style in ("share", "percent") else counts
    assert sums(weighter, "band", "sex").tolist() == pytest.approx(list(expected), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_a_long_file_is_refused(ending, tmp_path):
    table = pd.DataFrame(np.ones((260, 400), int)).add_prefix("c")
    write = {"csv": table.to_csv, "parquet": table.to_parquet, "xlsx": table.to_excel}[ending]
    write(tmp_path / f"long.{ending}")
    with pytest.raises(ValueError, match="more than 100,000 cells"):
        read_totals(tmp_path / f"long.{ending}")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets limits that only Linux enforces")
def test_totals_past_the_limits_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    (tmp_path / "rows.csv").write_text("area,total\n" + "a,1\n" * 20_000_000)
    (tmp_path / "columns.csv").write_text("area" + ",a" * 4_000_000 + "\nb" + ",1" * 4_000_000)
    program = """
import os, resource, pandas as pd
from callbacktest import CallbackWeighter, read_totals
X = pd.DataFrame({name: [f"v{at * step % 101}" for at in range(5000)] for step, name in enumerate("abcdez", 1)})
X["b"], X["z"] = X["b"].sort_values().to_numpy(), 1.5
used = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (round(sum(os.times()[:2])) + 10,) * 2)
fit = lambda *given: CallbackWeighter(*given, nonrespondents="ignorable").fit(X, [0] * 5000)
for step in (
    lambda: read_totals("rows.csv"),
    lambda: read_totals("columns.csv"),
    lambda: fit(["a:b:c:d:e"]),
    lambda: fit(["a:b:c:d", "e"]),
    lambda: fit(None, {"a": dict.fromkeys(range(200_000), 1)}),
):
    try:
        step()
    except ValueError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ["limit" in line for line in done.stdout.splitlines()] == [True] * 5


@pytest.mark.parametrize("name", ["persons", "class", "status", "share"])
@pytest.mark.parametrize("values", [("1", "2-3"), ("1 person", "2 or more")])
def test_a_variable_may_be_called_as_a_heading_is(name, values):
    table = X.assign(**{name: X["area"].map({"a": 1, "b": 2, "c": 3})})
    weighter = fitted(text("{},Households\n{},400\n{},600".format(name, *values)), [name], table=table)
    assert sums(weighter, "area")["a"] == pytest.approx(400)
