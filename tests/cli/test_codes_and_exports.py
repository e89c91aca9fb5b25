"""A code means on the way in what it meant in the file, and a weight merges back on to its own unit."""

import csv
import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from callbacktest import BasisSelector, CallbackELRTest, CallbackWeighter, MultipleImputation, SurveyDesign, read_survey
from callbacktest._cli.main import main
from callbacktest.exceptions import DataWarning

CODES = {
    "activity": ["1.1", "1.10", "2.1"],
    "trade": ["01", "1", "010"],
    "size": ["1", "2", "10 or more"],
    "sources": ["1", "1,3", "2,4"],
}


def simulated(seed=0, n=360):
    """Nonrespondents have only the frame's columns and their attempts."""
    rng = np.random.default_rng(seed)
    answers = pd.DataFrame({name: rng.choice(codes, n) for name, codes in CODES.items()})
    answers["share"] = rng.choice([0.1, 0.3, 0.7, 0.9], n)
    answers["age"] = rng.integers(18, 80, n)
    answers["spend"] = rng.gamma(4, 100, n).round(2)
    frame = {"id": np.arange(n) + 101, "arm": rng.choice(["A", "B"], n), "attempt": rng.integers(1, 4, n)}
    frame |= {"psu": np.arange(n) % 30, "base": rng.integers(1, 4, n)}
    return pd.DataFrame(frame).join(answers.where(pd.Series(rng.random(n) < 0.8), axis=0))


TABLE = simulated()
SEEN = TABLE.dropna()
PLAIN = "--nonrespondents ignorable --outcome spend --statistics mean"


def save(table, ending):
    """Stata and Parquet get the share in single precision. Text that is missing is blank where it cannot be null."""
    path = f"survey.{ending}"
    blanked = table.fillna(dict.fromkeys(CODES, ""))
    if ending in ("csv", "tsv"):
        table.to_csv(path, sep="," if ending == "csv" else "\t", index=False)
    elif ending == "parquet":
        table.astype({"share": "float32"}).to_parquet(path)
    elif ending == "dta":
        blanked.astype({"share": "float32"}).to_stata(path, write_index=False)
    elif ending == "sav":
        pyreadstat.write_sav(blanked.astype(dict.fromkeys([*CODES, "arm"], object)), path)
    else:
        table.to_excel(path, index=False)
    return path


@pytest.fixture
def weight(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(flags, table=TABLE, ending="csv", more=(), fails=False):
        code = main(["weight", save(table, ending), *flags.split(), *more, "--json"])
        out, err = capsys.readouterr()
        assert code == 2 * fails, err
        return err if fails else json.loads(out)

    return call


def means(result):
    return {each["group"]: each["estimate"] for each in result["estimates"] if " - " not in str(each["group"])}


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("is_an_item", [False, True])
def test_codes_classify_as_they_are_spelled(weight, name, is_an_item):
    flags = PLAIN.replace("spend", f"spend,{name}") if is_an_item else PLAIN
    expected = {**SEEN.groupby(name)["spend"].mean(), "all": SEEN["spend"].mean()}
    assert means(weight(f"{flags} --by {name}")) == pytest.approx(expected)
    code = CODES[name][1]
    assert means(weight(flags, more=["--where", f'{name}="{code}"'])) == pytest.approx({"all": expected[code]})


def test_a_top_value_is_a_category_of_an_auxiliary_and_sorts_last(weight):
    table = TABLE.assign(size=TABLE["size"].fillna("2"))
    found = weight(f"{PLAIN} --auxiliary size --by size", table)
    assert [each["value"] for each in found["balance"]] == CODES["size"] == list(means(found))[:3]


def test_text_in_a_data_frame_classifies_as_it_is_spelled():
    weighter = CallbackWeighter(nonrespondents="ignorable").fit(TABLE[["spend", "activity"]], [0] * len(TABLE))
    found = weighter.estimates(by="activity", statistics="mean").loc["spend", "mean"]["estimate"]
    assert found[CODES["activity"]].tolist() == pytest.approx(SEEN.groupby("activity")["spend"].mean().tolist())


def test_totals_for_one_code_do_not_take_in_its_twin():
    weighter = CallbackWeighter(totals={"activity": {"1.1": 600, "2.1": 400}}, nonrespondents="ignorable")
    with pytest.raises(ValueError, match=r"Some respondents have activity = '1\.10'"):
        weighter.fit(TABLE[["spend", "activity"]], TABLE["arm"])


@pytest.mark.parametrize(
    ("cells", "is_list"),
    [(["1", "1,3", "2,4"], True), (["1", "1 3", "2 4 5"], True), (["1", "1,5", "2,5"], False), (["3,1", "2,2"], False)],
)
def test_ticked_boxes_get_no_mean_and_decimal_commas_do(weight, cells, is_list):
    found = weight("--nonrespondents ignorable --outcome q", TABLE.assign(q=np.resize(cells, len(TABLE))))
    assert ("mean" not in [each["statistic"] for each in found["estimates"]]) == is_list


@pytest.mark.parametrize("ending", ["dta", "parquet"])
def test_a_single_precision_number_is_its_shortest_decimal(weight, ending, tmp_path):
    (tmp_path / "totals.csv").write_text("share,n\nunder 0.7,600\n0.7 or more,400\n")
    weight(f"{PLAIN} --totals totals.csv --output out.csv", ending=ending)
    assert pd.read_csv("out.csv")["weight"][TABLE["share"] >= 0.7].sum() == pytest.approx(400)
    found = means(weight(f"{PLAIN} --where share=0.7", ending=ending))
    assert found["all"] == pytest.approx(SEEN["spend"][SEEN["share"] == 0.7].mean())


@pytest.mark.parametrize(("band", "low", "high"), [("25-34", 25, 34), ("65+", 65, 99), ("<30", 0, 29)])
def test_where_takes_a_band(weight, band, low, high):
    found = weight(f"{PLAIN} --where age={band}")
    assert means(found)["all"] == pytest.approx(SEEN["spend"][SEEN["age"].between(low, high)].mean())
    assert found["where"] == {"age": [band]}


def test_a_band_cannot_split_a_value(weight):
    assert "only part of its value '10 or more'" in weight(f"{PLAIN} --where size=2-12", fails=True)


def test_a_code_beside_blanks_marks_those_who_skipped_a_filter_question(weight):
    table = TABLE.assign(pay=TABLE["spend"].where(TABLE["age"] < 60), works=(TABLE["age"] < 60).where(TABLE["age"] > 0))
    table.loc[table["pay"].notna() & (table.index % 5 == 0), "pay"] = -99
    flags = "--nonrespondents ignorable --outcome spend,pay --statistics total --na-values -99 --universe"
    found = weight(f"{flags} pay:answered", table)
    assert found["estimates"] == weight(f"{flags} pay:age=<60", table)["estimates"]
    assert "skip_or_unasked" in [each["code"] for each in found["diagnostics"]]


def test_the_answers_may_be_on_the_completed_call(weight):
    calls = TABLE.loc[TABLE.index.repeat(TABLE["attempt"]), ["id", "attempt", "spend"]]
    calls["call"] = calls.groupby("id").cumcount() + 1
    calls["spend"] = calls["spend"].where(calls["call"] == calls.pop("attempt"))
    calls.assign(result=np.where(calls["spend"].notna(), "Done", "Out")).to_csv("calls.csv", index=False)
    flags = f"{PLAIN} --id id --calls calls.csv --attempt call --result result --reached-codes Done"
    sample = TABLE.drop(columns="spend")
    assert "name that in --answers too" in weight(flags, sample, fails=True)
    assert means(weight(f"{flags} --answers calls.csv", sample))["all"] == pytest.approx(SEEN["spend"].mean())


@pytest.mark.parametrize("design", ["", "--weights one", "--clusters psu"])
def test_the_rates_survive_a_design_and_dropped_rows(weight, design):
    final = np.where(TABLE["spend"].notna(), "I", np.where(TABLE.index % 3, "NC", "out"))
    table = TABLE.assign(final=final, one=1, attempt=TABLE["attempt"].mask(TABLE.index % 10 == 0))
    codes = "--disposition final --disposition-codes complete=I;noncontact=NC;ineligible=out"
    rates = weight(f"--outcome spend --attempt attempt --drop-incomplete {codes} {design}", table)["rates"][-1]
    assert (rates["RR2"], rates["ineligible"]) == (pytest.approx(len(SEEN) / sum(final != "out")), sum(final == "out"))


def test_there_are_rates_when_every_eligible_unit_responded(weight):
    table = SEEN.assign(final=np.where(np.arange(len(SEEN)) < 30, "P", "I"))
    rates = weight(f"{PLAIN} --disposition final --disposition-codes complete=I;partial=P", table)["rates"][-1]
    assert (rates["RR1"], rates["RR2"]) == (pytest.approx(1 - 30 / len(SEEN)), 1)


@pytest.mark.parametrize("ending", ["csv", "dta"])
def test_an_export_merges_back_on_its_unit(weight, ending):
    found = weight(f"{PLAIN} --clusters psu --output out.csv --replicates 40", ending=ending)
    merged = TABLE.assign(unit=TABLE.index + 1).merge(pd.read_csv("out.csv"), on="unit")
    assert (merged["weight"] > 0).tolist() == TABLE["spend"].notna().tolist()
    assert "Merge it on 'unit'" in found["notes"][-1]
    assert "29 degrees of freedom" in found["notes"][-1]


def test_a_sample_with_a_column_called_weight_gets_a_warning_or_another_name(weight):
    table = TABLE.assign(Weight=1)
    assert "--weight-name" in weight(f"{PLAIN} --id id --output out.dta", table)["cautions"][-1]
    assert weight(f"{PLAIN} --id id --output out.dta --weight-name final", table)["cautions"] == []
    assert list(pd.read_stata("out.dta")) == ["id", "status", "final"]


def test_an_id_with_a_carriage_return_stays_in_its_row(weight):
    ids = [f"a\r={each}" for each in TABLE["id"]]
    weight(f"{PLAIN} --id id --output out.csv", TABLE.assign(id=ids), "parquet")
    with open("out.csv", newline="", encoding="utf-8") as file:
        assert [row["id"] for row in csv.DictReader(file)] == ids


def test_a_failed_write_of_an_spss_file_is_one_line(weight, monkeypatch):
    def fail(*_, **__):
        raise pyreadstat.ReadstatError("Unable to write data")

    monkeypatch.setattr(pyreadstat, "write_sav", fail)
    assert weight(f"{PLAIN} --output out.sav", fails=True).splitlines() == [
        "callbacktest: error: Cannot write the SPSS file: Unable to write data."
    ]


@pytest.mark.parametrize(
    "fit",
    [
        lambda X, y: CallbackWeighter().fit(X, y).weights_.tolist(),
        lambda X, y: CallbackELRTest("log", "log").fit(X, y).pvalue_,
        lambda X, y: BasisSelector(CallbackELRTest(), {"r_basis": ["log"]}).fit(X, y).test().pvalue,
        lambda X, y: MultipleImputation(CallbackELRTest("log", "log")).fit([X, X], y).test().pvalue,
    ],
)
@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.CallbackWarning")
def test_a_lazy_frame_is_collected(example, fit):
    X, y = map(pl.from_pandas, example)
    assert fit(X.lazy(), y.lazy()) == fit(X, y)


def test_a_warning_points_at_the_callers_line(tmp_path):
    with pytest.warns(DataWarning) as caught:
        CallbackWeighter(["one"]).fit(TABLE[["spend"]].assign(one=1), TABLE[["arm", "attempt"]])
    TABLE.to_csv(tmp_path / "survey.csv")
    with pytest.warns(DataWarning) as more:
        read_survey(tmp_path / "survey.csv", outcome="spend", group="trade")
    assert {each.filename for each in [*caught, *more]} == {__file__}


@pytest.mark.slow
@settings(
    max_examples=25,
    phases=[Phase.generate],
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    seed=st.integers(0, 99),
    by=st.sampled_from([None, "share", *CODES]),
    where=st.sampled_from([None, ("share", "0.7"), ("age", "25-59"), ("activity", "1.10"), ("trade", "01")]),
    margin=st.sampled_from([None, "share", *CODES]),
    has_design=st.booleans(),
    has_gaps=st.booleans(),
)
def test_every_format_gives_the_data_frames_estimates(weight, seed, by, where, margin, has_design, has_gaps):
    table = simulated(seed)
    table["attempt"] = table["attempt"].mask(has_gaps & (table.index % 17 == 0))
    is_kept = table["attempt"].notna() | table["spend"].isna()
    flags = ["--outcome", "spend", "--group", "arm", "--attempt", "attempt", *["--drop-incomplete"] * has_gaps]
    flags += ["--weights", "base", "--clusters", "psu"] * has_design
    flags += ["--by", by] if by else []
    flags += ["--where", "=".join(where)] if where else []
    totals = None
    if margin:
        values = CODES.get(margin, ["0.1-0.2", "0.3-0.6", "0.7 or more"])
        totals = {margin: dict(zip(values, [3000, 4000, 5000], strict=True))}
        pd.DataFrame({margin: values, "n": [3000, 4000, 5000]}).to_csv("totals.csv", index=False)
        flags += ["--totals", "totals.csv"]

    # Under a design, a row that is dropped keeps its cluster and has no weight.
    rows = table.assign(attempt=table["attempt"].fillna(3)) if has_design else table[is_kept]
    design = SurveyDesign(weights=table["base"] * is_kept, clusters=table["psu"]) if has_design else None
    X = rows[["spend", *filter(None, [margin])]]
    others = rows[[name for name in (*CODES, "share", "age") if name != margin]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weighter = CallbackWeighter(totals=totals).fit(
            X, rows[["arm", "attempt"]], design=design, subpopulations=others
        )
        expected = weighter.estimates(by=by, where=where and dict([where]), statistics=["mean", "total"])
    # A difference is from the first subpopulation, and a file's numbers are put in their own order.
    expected = expected[[" - " not in str(key[2]) for key in expected.index]]
    for ending in ("csv", "tsv", "parquet", "dta", "sav", "xlsx"):
        found = pd.DataFrame(weight("--statistics mean,total", table, ending, flags)["estimates"])
        found = found.set_index(["outcome", "statistic", "group"]).loc[expected.index, ["estimate", "se"]]
        np.testing.assert_allclose(found.astype(float), expected[["estimate", "se"]], rtol=1e-7, err_msg=ending)


def test_a_top_value_matches_the_band_of_the_totals_that_holds_it():
    weighter = CallbackWeighter(totals={"size": {"1": 500, "2+": 700}}, nonrespondents="ignorable")
    weights = weighter.fit(TABLE[["spend", "size"]], TABLE["arm"]).weights_
    assert weights[TABLE["size"] == "1"].sum() == pytest.approx(500)


@pytest.mark.parametrize("where", ["activity=1.1-1.2", "sources=1-2"])
def test_codes_are_in_no_band(weight, where):
    assert "holds codes and not amounts" in weight(f"{PLAIN} --where {where}", fails=True)


def test_respondents_alone_with_weights_groups_and_overall_totals(weight, tmp_path):
    (tmp_path / "totals.csv").write_text("size,n\n1,500\n2+,700\n")
    found = weight(f"{PLAIN} --group arm --weights base --totals totals.csv --auxiliary size", SEEN)
    weights = SEEN["base"] / SEEN.groupby(SEEN["size"] == "1")["base"].transform("sum")
    weights *= np.where(SEEN["size"] == "1", 500, 700)
    assert means(found)["all"] == pytest.approx(np.average(SEEN["spend"], weights=weights))
