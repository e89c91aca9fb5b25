"""A trial on the command line, in the reports and in the plots: each shows the numbers that Python gives."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from callbacktest import CallbackELRTest, MultipleImputation, SurveyDesign, plots, write_report
from callbacktest._cli.main import main

from helpers import simulated_trial, trial_weighter

TABLE = simulated_trial(900, effect=0.3, treated=(0.3, 0.7))
READING = "trial.csv --group arm --attempt attempt"
WEIGHT = f"weight {READING} --outcome score,passed --auxiliary before,sex --strata site --standardize"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.assign(score2=TABLE["score"] + 0.3 * (TABLE.index % 5 == 0)).to_csv("trial.csv", index=False)

    def call(words):
        try:
            code = main(words.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def trial():
    return trial_weighter(TABLE, design=SurveyDesign(strata=TABLE["site"]), outcomes=("score", "passed"))


def assert_holds(rows, expected):
    assert_allclose(pd.DataFrame(rows)[list(expected)].astype(float), expected.astype(float))


def new_axes():
    return Figure().subplots()


def test_weight_gives_pythons_tables(command, trial):
    found = json.loads(command(f"{WEIGHT} --effects --by sex --attrition --limits SCORE:-9, --shift 0.5 --json")[1])
    assert_holds(found["effects"], trial.effects(by="sex"))
    assert_holds(found["estimates"], trial.estimates())
    assert_holds(found["attrition"]["tests"], trial.attrition().tests)
    assert_holds(found["attrition_bounds"], trial.attrition_bounds(limits={"score": (-9, None)}, shift=0.5))


def test_the_text_leads_with_the_effects_of_the_chosen_control(command):
    text = command(f"{WEIGHT} --effects --groups treated,control --attrition --where sex=F")[1]
    assert text.startswith("Effects\n")
    assert "Each effect is control - treated" in text
    assert "Bounds on the difference, in the whole sample" in text


def test_an_unadjusted_effect_is_a_caution_in_text_and_json(command):
    words = WEIGHT.replace("--standardize", "--effects")
    assert "! The sampled groups differ beyond chance on the strata" in command(words)[1]
    assert "unadjusted_effect" in [each["code"] for each in json.loads(command(f"{words} --json")[1])["diagnostics"]]


def test_the_papers_test_has_bounds_with_and_without_imputations(command):
    y = TABLE[["arm", "attempt"]]
    found = json.loads(command(f"test {READING} --outcome score --attrition --seed 3 --json")[1])
    assert_holds(found["attrition_bounds"], CallbackELRTest().fit(TABLE[["score"]], y).attrition_bounds(random_state=3))
    assert found["seed"] == 3

    found = json.loads(command(f"test {READING} --outcome score,score2 --imputations --attrition --seed 3 --json")[1])
    tables = [pd.read_csv("trial.csv")[[name]] for name in ("score", "score2")]
    expected = MultipleImputation(CallbackELRTest()).fit(tables, y).attrition_bounds(random_state=3)
    assert_holds(found["attrition_bounds"], expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shift 1", "--shift needs --attrition"),
        ("--attrition --limits 5", "expected the least and the greatest outcome"),
        ("--attrition --limits 0,1", "'score' has .* outside its --limits"),
        ("--attrition --limits -9,9 --limits score:-9,9", "once for all outcomes"),
        ("--attrition --limits scor:0,1", "Did you mean 'score'"),
        ("--attrition --shift -1", "--shift must be a number"),
        ("--effects --groups control", "has a single group"),
    ],
)
def test_bad_flags_name_their_cause(command, flags, message):
    code, _, error = command(f"{WEIGHT} {flags}")
    assert code == 2
    assert re.search(message, error)


def test_the_plot_of_effects_is_in_the_controls_deviations(trial):
    effects = trial.effects(by="sex")
    ax = plots.plot_effects(effects, ax=new_axes())
    control = TABLE["score"].notna() & (TABLE["arm"] == "control")
    spread = np.sqrt(np.cov(TABLE["score"][control], aweights=trial.weights_[control], ddof=0))
    assert_allclose(ax.lines[0].get_xdata()[:3], effects.loc["score", "estimate"] / spread, rtol=0.01)
    assert [each.get_text() for each in ax.get_yticklabels()][:2] == ["score, all", "score, F"]


@pytest.mark.parametrize(("limit", "is_cut_off"), [(None, False), (500, True)])
def test_the_plot_of_bounds_runs_from_weak_to_strong(trial, limit, is_cut_off):
    bounds = trial.attrition_bounds("passed" if limit is None else "score", limits=(None, limit), n_resamples=20)
    ax = plots.plot_bounds(bounds, ax=new_axes())
    assert_allclose([each[:, 0] for each in ax.collections[1].get_segments()], bounds[["least", "greatest"]])
    assert [each.get_text() for each in ax.get_yticklabels()] == ["worst", "lee", "attempts", "shift of 0.25 SD"]
    assert (ax.get_xlim()[1] < bounds["upper"].max()) == is_cut_off == bool(ax.texts)


def test_the_plot_of_attrition_rings_the_cut():
    rates = pd.crosstab(TABLE["attempt"], TABLE["arm"]).cumsum() / TABLE["arm"].value_counts()
    control, treated, _, ring = plots.plot_attrition(trial_weighter(TABLE), ax=new_axes()).lines
    assert_allclose(np.c_[control.get_ydata(), treated.get_ydata()], rates[["control", "treated"]])
    assert list(ring.get_xdata()) == [(rates["treated"] >= rates["control"].iloc[-1]).idxmax()]


def test_the_plots_name_what_they_need(trial):
    with pytest.raises(TypeError, match="the table that effects"):
        plots.plot_effects(trial)
    with pytest.raises(ValueError, match="Choose one outcome, from 'score', 'passed'"):
        plots.plot_bounds(trial.attrition_bounds(n_resamples=5))


@pytest.mark.slow
def test_the_reports_have_the_bounds_and_a_trials_has_its_tables(trial, tmp_path):
    def page(model):
        return write_report(model, tmp_path / "page.html", n_resamples=10).read_text(encoding="utf-8")

    titles = [">effect<", ">Attrition<", ">Bounds on the difference<"]
    standardised = page(trial)
    assert all(title in standardised for title in titles)
    plain = page(trial_weighter(TABLE, design=SurveyDesign(strata=TABLE["site"]), standardize=False))
    assert [title in plain for title in titles] == [False, False, True]
    # Nobody asked for these bounds, so their caution stays beside them.
    assert plain.index(titles[2]) < plain.index("The sampled groups differ beyond chance")
    assert titles[2] in page(CallbackELRTest().fit(TABLE[["score"]], TABLE[["arm", "attempt"]]))
