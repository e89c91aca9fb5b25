"""Small simulated inputs that once gave a wrong result, a misleading message or a crash, with their right results."""

import json
import shutil

import pandas as pd
import pyreadstat
import pytest

from callbacktest._cli.main import main

from helpers import DATA

USUAL = {"--outcome": "trust,income", "--id": "id", "--attempt": "attempt", "--reached": "reached"}
USUAL |= {"--totals": "totals.csv", "--nonrespondents": "ignorable", "--output": "weights.csv"}
MEANINGS = "complete=1;partial=2;refusal=3,4;noncontact=5;other=6;unknown=7;ineligible=8"
CODES = f"--disposition disposition --disposition-codes {MEANINGS}"
# The mean of trust, from an independent raking to sex and age; and to the two crossed.
CLEAN, CROSSED = 5.9122, 5.8856


class Run:
    def __init__(self, code, out, err):
        self.code, self.out = code, out
        self.said = "\n".join(line for line in err.splitlines() if "callbacktest: wrote" not in line)

    @property
    def result(self):
        assert self.code == 0, self.said
        return json.loads(self.out)

    def mean(self, group="all"):
        rows = self.result["estimates"]
        key = ("trust", "mean", group)
        return next(
            round(row["estimate"], 4) for row in rows if (row["outcome"], row["statistic"], row["group"]) == key
        )

    def rates(self, *names):
        return [self.result["rates"][-1][name] and round(self.result["rates"][-1][name], 4) for name in names]

    @property
    def weights(self):
        assert self.code == 0, self.said
        return pd.read_csv("weights.csv")["weight"]


@pytest.fixture
def weight(capsys, tmp_path, monkeypatch):
    shutil.copytree(DATA / "weights", tmp_path / "files")
    monkeypatch.chdir(tmp_path / "files")

    def call(flags="", without=(), output="--json"):
        words = flags.split()
        file = words.pop(0) if words and not words[0].startswith("--") else "survey.csv"
        usual = [word for pair in USUAL.items() if pair[0] not in (*words, *without) for word in pair]
        try:
            code = main(["weight", file, *words, *usual, *output.split()])
        except SystemExit as stop:
            code = stop.code
        return Run(code, *capsys.readouterr())

    return call


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "mean"),
    [
        ("", CLEAN),
        ("--totals totals_with_source.csv", CLEAN),
        ("--totals 08b_totals.csv", CLEAN),
        ("--totals 09b_totals.csv", CROSSED),
        ("--totals 10a_totals.csv --totals-decimal ,", CLEAN),
        ("10b_survey.csv --decimal , --totals 10a_totals.csv", CLEAN),
        ("10b_survey.csv --decimal , --totals 10b_totals.csv --totals-decimal .", CLEAN),
        ("--totals 17_totals.csv", 6.0157),
        ("20_survey.csv", CLEAN),
        ("--totals 14b_totals.csv", CROSSED),
        ("15a_survey.sav --group region --totals 15a_totals.csv", 6.0591),
        ("15a_survey.sav --group region --totals 15a_totals.csv --auxiliary region,sex", 6.0591),
        ("--totals 15b_totals.csv", CLEAN),
        ("15c_survey.csv --totals 15c_totals.csv", CLEAN),
        ("16_survey.csv --totals 16_totals.csv", 6.0847),
        ("--totals 18a_totals.csv", CLEAN),
        ("--totals 18b_totals.csv", CLEAN),
        ("--totals 18c_totals.csv", CROSSED),
        ("--totals 18c_columns.csv --auxiliary age_band:sex", CROSSED),
        ("--totals 18c_columns.csv --auxiliary SEX:age_band", CROSSED),
        ("--totals 18d_totals.csv --auxiliary age_band:sex", CROSSED),
        ("--totals 18e_totals.xlsx", CLEAN),
        ("--totals 18e_sex.csv --totals 18e_age_band.csv", CLEAN),
        ("--totals 18f_totals.csv", CLEAN),
        ("--totals 18f_freq.csv", CROSSED),
    ],
)
def test_counts_are_met_with_no_warning(weight, flags, mean):
    run = weight(flags)
    assert (run.mean(), run.said) == (mean, "")
    assert run.weights.sum() == pytest.approx(1e6, abs=2)
    assert run.rates("RR2") == [0.6019]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "mean"),
    [
        ("--totals 07_totals.csv", 6.0166),
        ("10b_survey.csv --decimal , --totals 10c_totals.csv", CLEAN),
        ("--totals 14a_totals.csv", 5.9375),
    ],
)
def test_shares_are_met_with_no_warning(weight, flags, mean):
    run = weight(flags)
    assert (run.mean(), run.said, round(run.weights.sum())) == (mean, "", 540)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--totals 08a_totals.csv", ["'age_band'", "80%"]),
        ("--totals 09a_totals.csv", ["sex"]),
        ("--totals 09c_totals.csv", ["year"]),
        ("--totals 10a_totals.csv", ["--totals-decimal"]),
        ("10b_survey.csv --decimal , --totals 10b_totals.csv", ["--totals-decimal"]),
        ("--group region --totals 11a_totals.csv", ["'degree' is missing for all", "East"]),
        ("--group region --totals 11b_totals.csv", ["'degree' is missing for all", "East"]),
        ("--totals 15d_totals.csv", ["'sex'"]),
        ("--totals 18d_totals.csv", ["--auxiliary", "age_band:"]),
        ("--group region --auxiliary region:sex", ["'region:sex' is crossed with the group"]),
        ("--auxiliary sex:size", ["no column 'size'"]),
        ("--replicates 1", ["--replicates"]),
        ("--totals 07_totals.csv --scale population", ["--scale population"]),
        ("--respondent disposition", ["--respondent disposition=A,B"]),
        ("--respondent consent=Si", ["'Si'", "'Yes'"]),
        ("--disposition disposition --disposition-codes complete=1,2;refusal=3-6", ["'7'", "--disposition-codes"]),
        ("--disposition disposition --disposition-codes complete=1,2;refusal=2-8", ["both complete and refusal"]),
        ("--disposition disposition --disposition-codes done=1", ["'done'", "noncontact"]),
    ],
)
def test_what_cannot_be_right_is_refused_by_name(weight, flags, named):
    run = weight(flags)
    assert run.code == 2
    assert [word for word in named if word not in run.said] == []


@pytest.mark.slow
def test_a_heading_may_have_a_space_for_an_underscore(weight):
    pd.read_csv("18d_totals.csv").rename(columns={"age_band": "Age band"}).to_csv("spaced.csv", index=False)
    assert weight("--totals spaced.csv --auxiliary age_band:sex").mean() == CROSSED
    pd.read_csv("survey.csv").rename(columns={"age_band": "Age Band"}).to_csv("spaced.csv", index=False)
    assert weight("spaced.csv").mean() == CLEAN
    assert "no column 'age_fine'" in weight("20_survey.csv --totals 14a_totals.csv").said


@pytest.mark.slow
def test_some_groups_are_not_raked_to_all_in_silence(weight):
    assert "--where region=North,South" in weight("--group region --groups North,South").said
    run = weight("--group region --where region=North,South")
    assert (run.mean("North"), run.mean("South"), run.said) == (5.6432, 5.2340, "")


@pytest.mark.slow
def test_refusers_who_answered_the_consent_question(weight):
    assert "83 units count as respondents only for having 'consent'" in weight("--outcome consent,trust,income").said
    run = weight("--outcome consent,trust,income --respondent consent=Yes")
    assert ((run.weights > 0) == (pd.read_csv("survey.csv")["consent"] == "Yes")).all()
    assert (run.mean(), run.rates("RR2")) == (CLEAN, [0.6019])


@pytest.mark.slow
def test_units_that_are_left_out_stay_in_the_rates(weight):
    assert weight("03_survey.csv --drop-incomplete").rates("RR2", "COOP2", "weighted_RR2") == [0.6019, 0.772, 0.6019]
    table = pd.read_csv("survey.csv").assign(w=lambda each: 1 + each["trust"].isna())
    table.loc[table.index[table["trust"].isna()][::3], "region"] = None
    table.to_csv("gaps.csv", index=False)
    weighted = round(table["w"][table["disposition"] < 3].sum() / table["w"].sum(), 4)
    assert weight("gaps.csv --group region --drop-incomplete").rates("RR2", "COOP2") == [0.6019, 0.772]
    assert weight("gaps.csv --group region --drop-incomplete --weights w").rates("RR2", "weighted_RR2") == [
        0.6019,
        weighted,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("said", ["--respondent disposition=1,2", CODES])
def test_rates_and_weights_do_not_depend_on_the_outcomes(weight, said):
    usual, run = weight().weights, weight(f"--outcome income {said}")
    assert run.rates("RR2", "COOP2") == [0.6019, 0.772]
    assert run.weights.tolist() == pytest.approx(usual.tolist())
    assert "skipped_all" in [each["code"] for each in weight("--outcome income").result["diagnostics"]]


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", "--reached disposition --reached-codes 1,2,3,4,6 --ineligible-codes 8"])
def test_e_is_applied_to_unknown_eligibility_alone(weight, more):
    run = weight(f"05_survey.csv {CODES} {more}", without=["--reached"])
    assert run.rates("e", "RR4", "RR2", "CON1", "COOP2") == [round(489 / 549, 4), 0.6081, 0.6019, 0.7796, 0.772]
    counts = pd.read_csv("05_survey.csv")["disposition"].value_counts()
    expected = [counts[1] / 540, counts[1] / (489 + 51 * 489 / 549), counts[1] / 421, (counts[3] + counts[4]) / 540]
    assert run.rates("RR1", "RR3", "COOP1", "REF1") == [round(each, 4) for each in expected]
    assert run.mean() == CLEAN
    text = weight(f"05_survey.csv {CODES} {more}", ["--reached"], "--details").out
    assert ["noncontact", "(NC)", "5", "68"] in [line.split() for line in text.splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "without"), [("", []), ("", ["--attempt", "--reached"]), ("--outcome trust", [])])
def test_a_file_of_respondents_has_no_rates(weight, flags, without):
    run = weight(f"06_survey.csv {flags}", without)
    assert run.mean() == CLEAN
    assert run.rates("RR2", "RR4", "CON1", "COOP2", "weighted_RR2") == [None] * 5
    text = weight(f"06_survey.csv {flags}", without, "--details").out
    assert "Response rate " not in text
    assert "No rate can be given" in text


@pytest.mark.slow
def test_an_undated_call_is_put_in_the_order_of_the_rows(weight):
    run = weight("--calls 21_calls.csv --attempt date --result result --reached-codes Interview,Refusal", ["--reached"])
    assert run.mean() == CLEAN
    assert "no attempt number or time" in run.said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "name", "read"),
    [
        ("13a_survey.sav", "case.id", pyreadstat.read_sav),
        ("13b_survey.dta", "household_identification_number", pyreadstat.read_dta),
    ],
)
def test_an_id_keeps_its_name_type_and_width(weight, file, name, read):
    assert weight(f"{file} --id {name} --output out{file[-4:]}").mean() == CLEAN
    (before, given), (after, written) = read(file), read(f"out{file[-4:]}")
    assert after[name].equals(before[name])
    for field in ("readstat_variable_types", "variable_storage_width", "original_variable_types"):
        assert getattr(written, field)[name] == getattr(given, field)[name]


@pytest.mark.slow
def test_a_name_is_cut_to_the_bytes_that_spss_allows(weight):
    name = pd.read_csv("12_survey.csv").columns[0]
    notes = weight(f"12_survey.csv --id {name} --output out.sav").result["notes"]
    assert pyreadstat.read_sav("out.sav")[0].columns[0] == name[:21]
    assert any(repr(name[:21]) in note for note in notes)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "total"), [("mean1", 325), ("sample", 540), ("population", 1e6)])
def test_weights_and_replicates_are_on_the_scale_asked_for(weight, scale, total):
    assert weight(f"--scale {scale} --replicates 3").code == 0
    assert pd.read_csv("weights.csv").filter(regex="weight|replicate").sum().tolist() == pytest.approx([total] * 4)


@pytest.mark.slow
def test_the_summary_shows_each_target_as_it_was_understood(weight):
    text = weight("--totals 18b_totals.csv", output="").out
    given = pd.read_csv("survey.csv")["age"].dropna()
    assert ["age", "=", "55+", "37.0%", f"{(given >= 55).mean():.1%}", "37.0%"] in map(str.split, text.splitlines())
    assert "'18-34' is 18 to under 35" in " ".join(text.split())
