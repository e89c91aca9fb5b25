"""Findings are data, and every outlet shows the same ones."""

import ast
import html
import json
import re
import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, SurveyDesign, write_report
from callbacktest._cli.main import main
from callbacktest._findings import about_fit
from callbacktest._findings.rules import finding
from callbacktest.datasets import load_example

from helpers import ROOT, framed_survey, weighter_of


def wild():
    X, y = load_example()
    return X.assign(income=X["income"].mask(X.index == X["income"].idxmax(), 5e7)), y


def rare_area():
    X, y = framed_survey()
    X.loc[np.flatnonzero(X["score"].notna() & (y["group"] == "B"))[:3], "area"] = "isle"
    X.loc[np.flatnonzero(X["score"].isna() & (y["group"] == "A"))[:3], "area"] = "moor"
    return X, y


def thin():
    X, y = framed_survey()
    is_late = (y["attempt"] == 3) & (y["group"] == "A") & X["score"].notna()
    return X, y.assign(attempt=y["attempt"].mask(is_late & (is_late.cumsum() > 4), 2))


CASES = {
    "pile_up": lambda: CallbackELRTest().fit(*wild()),
    "not_converged": lambda: CallbackDRM("log", "log", solver="em", max_iter=2).fit(*load_example()),
    "few_clusters": lambda: CallbackDRM("log", "log").fit(
        *load_example(), design=SurveyDesign(clusters=np.arange(1800) % 6)
    ),
    "failed_candidates": lambda: BasisSelector(CallbackDRM(), {"q_basis": ["identity", "log"]}).fit(
        load_example()[0] - 20_000, load_example()[1]
    ),
    "unmet_target": lambda: weighter_of(*rare_area()),
    "thin_last_stage": lambda: weighter_of(*thin(), attempt_bins=None),
}


def recorded(call):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        return call(), [each.message for each in raised]


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize("code", CASES)
def test_warnings_and_summaries_show_the_rows_of_diagnostics(code):
    fitted, raised = recorded(CASES[code])
    table = fitted.diagnostics()
    assert list(table) == ["code", "level", "outcome", "group", "message"]
    assert code in [each.code for each in raised]
    assert {(each.code, str(each)) for each in raised} <= set(zip(table["code"], table["message"], strict=True))
    assert not table["message"].duplicated().any()
    for details in (False, True):
        summary = fitted.summary(details=details)
        assert all(message in flat(summary) for message in table["message"][details | (table["level"] == "caution")])
        assert len(re.findall("^! ", summary, re.MULTILINE)) == (table["level"] == "caution").sum()


def test_a_convergence_warning_is_scikit_learns_own_with_a_code():
    (warning,) = recorded(CASES["not_converged"])[1]
    assert (type(warning), warning.code) == (ConvergenceWarning, "not_converged")


@pytest.mark.slow
def test_a_finding_names_its_outcome_and_its_group():
    rows = recorded(CASES["pile_up"])[0].diagnostics().set_index("code")
    X, y = wild()
    assert rows.loc["pile_up", ["outcome", "group"]].tolist() == ["income", y["region"][X["income"].idxmax()]]
    weighter, raised = recorded(CASES["unmet_target"])
    rows = weighter.diagnostics().query("outcome.isna()")[["code", "level", "group"]].to_numpy().tolist()
    assert rows == [["unmet_target", "caution", "A"], ["pooled_values", "note", "B"]]
    assert [each.code for each in raised] == ["unmet_target"]


def test_what_holds_for_the_survey_is_not_said_again_for_each_outcome():
    table = recorded(CASES["thin_last_stage"])[0].diagnostics().query("code == 'thin_last_stage'")
    assert table[["code", "outcome", "group"]].to_numpy().tolist() == [["thin_last_stage", None, "A"]]


def test_both_kinds_of_estimator_judge_a_last_stage_alike():
    X, y = thin()
    weighter = recorded(lambda: weighter_of(X[["score"]], y, auxiliary=None, totals=None, attempt_bins=None))[0]
    model = CallbackDRM(nonrespondents="last").fit(X[["score"]], y)
    ours, theirs = (each.diagnostics().set_index("code").loc["thin_last_stage"] for each in (model, weighter))
    assert ours.tolist() == theirs.tolist()
    weights = weighter.weights_[(y["group"] == "A") & X["score"].notna()]
    share, load = 4 * weights.max() / weights.sum(), weights.max() / weights.mean()
    assert f"4 respondents must stand for {share:.0%} of it, at {load:.1f} times" in ours["message"]


@pytest.mark.slow
def test_a_test_or_a_check_changes_the_findings(example):
    selector = BasisSelector(CallbackDRM(), {"r_basis": ["log", "sqrt"], "q_basis": ["log"]}).fit(*example)
    assert selector.diagnostics()["code"].tolist() == ["overcorrection", "selection_ignored"]
    assert selector.diagnostics(selector.test("bootstrap", 5, 0))["code"].tolist() == ["overcorrection"]
    weighter = weighter_of(*framed_survey(4000, on_frame=1.5), nonrespondents="ignorable")
    before, after = (set(weighter.diagnostics(checks=each)["code"]) for each in ([], [weighter.check_known()]))
    assert after - before == {"needed_auxiliary"}


def test_one_rule_is_all_that_a_new_finding_takes(fitted, monkeypatch):
    monkeypatch.setattr(about_fit, "IN_SUMMARY", [*about_fit.IN_SUMMARY])

    @finding("large", "Group {groups:quoted} has {share:percent}.", among=about_fit.IN_SUMMARY, level="note")
    def large(fit):
        yield {"groups": fit.groups[:1], "share": 0.5}

    assert fitted.diagnostics().iloc[-1].tolist() == ["large", "note", None, "North", "Group 'North' has 50.0%."]
    assert "Group 'North' has 50.0%." in fitted.summary()


def test_braces_in_a_label_stay_text():
    X, y = wild()
    table = recorded(lambda: CallbackELRTest().fit(X.set_axis(["{rows}"], axis=1), y))[0].diagnostics()
    assert "({rows} 50,000,000)" in table["message"][0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.CallbackWarning")
def test_json_and_the_report_show_them_too(tmp_path, capsys):
    X, y = rare_area()
    X.join(y).to_csv(tmp_path / "survey.csv", index=False)
    flags = "--outcome score,vote --group group --attempt attempt --reached reached --auxiliary size,area,lift --json"
    assert main(["weight", str(tmp_path / "survey.csv"), *flags.split()]) == 0
    document, weighter = json.loads(capsys.readouterr().out), weighter_of(X.drop(columns="sex"), y, totals=None)
    rows = weighter.diagnostics(checks=[weighter.check_known()])
    assert document["diagnostics"] == rows.to_dict("records")
    assert document["cautions"] == rows.query("level == 'caution'")["message"].tolist()
    page = html.unescape(write_report(weighter, tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(message in page for message in rows["message"])


@pytest.mark.slow
def test_the_manual_has_an_entry_for_each_code_and_no_other():
    codes = set()
    for path in (ROOT / "callbacktest").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_finding = isinstance(node, ast.Call) and re.search(r"\b([fF]inding|warn|note)$", ast.unparse(node.func))
            if is_finding and node.args and isinstance(node.args[0], ast.Constant):
                codes.add(node.args[0].value)
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/findings.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(cells))) == sorted(codes)
