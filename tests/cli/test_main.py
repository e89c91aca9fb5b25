"""The command line, run in this process except where the process itself is the subject."""

import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, SurveyDesign, first_contacts
from callbacktest._cli import arguments
from callbacktest._data import bases
from callbacktest._utils.messages import spelling_options
from callbacktest.datasets import load_fieldwork

from helpers import DATA, EXPECTED, ROOT, as_counts, discrete_survey, fieldwork_survey

EXAMPLE = ROOT / "callbacktest" / "data" / "example.csv"
COLUMNS = ["--outcome", "income", "--group", "region", "--attempt", "attempt"]
LOGS = ["--r-basis", "log", "--q-basis", "log"]
PLAIN = ["--outcome", "outcome", "--group", "group", "--attempt", "attempt"]
COMMAND = [sys.executable, "-m", "callbacktest"]


def test_text_is_the_summary(run, fitted):
    with spelling_options(arguments.spell_flag):
        assert run(EXAMPLE, *COLUMNS, *LOGS) == (0, f"{fitted.summary()}\n", "")


def test_json_matches_a_reference(result):
    found = result(DATA / "two_column_bases.csv", *PLAIN, "--r-basis", "identity,log", "--q-basis", "identity,log")
    for key in ("statistic", "df", "loglik", "null_loglik", "theta", "eta", "mean"):
        assert_allclose(found[key], EXPECTED["two_column_bases"][key], atol=1e-4)


@pytest.mark.slow
def test_every_step_matches_the_library(result, run, fitted):
    flags = ["--bootstrap", 20, "--seed", 3, "--compare", "--pairwise", "--coefficients", "--check-fit"]
    flags += ["--drifts", "-0.1,0.1", "--shares", "0.5"]
    found = result(EXAMPLE, *COLUMNS, *LOGS, *flags, "--jobs", 2)
    assert (found["pvalue"], found["seed"]) == (fitted.pvalue_, 3)
    assert found["bootstrap_test"]["pvalue"] == fitted.test("bootstrap", 20, 3).pvalue
    assert [row["se"] for row in found["bootstrap"]["phi_difference"]] == list(
        fitted.bootstrap(20, 3).phi_difference()["se"]
    )
    assert found["fit_check"]["pvalue"] == fitted.check_fit(20, 3).pvalue
    assert found["sensitivity"]["max_pvalue"] == fitted.sensitivity([-0.1, 0.1], [0.5]).max_pvalue
    assert [len(found[key]) for key in ("comparison", "pairwise", "coefficients")] == [5, 1, 8]
    out = run(EXAMPLE, *COLUMNS, *LOGS, *flags)[1]
    for heading in ("Pairs of groups", "Population estimates", "Response mechanisms", "Sensitivity", "Fit checks"):
        assert f"\n{heading}" in out


@pytest.mark.slow
def test_the_headline_allows_for_selection(result, example):
    found = result(EXAMPLE, *COLUMNS, "--select", "--q-basis", "log", "--bootstrap", 19, "--seed", 0)
    grid = {"r_basis": ["identity", "log", ("identity", "log")]}
    selector = BasisSelector(CallbackELRTest(q_basis="log"), grid).fit(*example)
    assert found["accounts_for_selection"]
    assert found["pvalue"] == selector.test("bootstrap", 19, 0).pvalue
    assert found["asymptotic_pvalue"] == selector.test().pvalue
    assert found["selection"]["best_params"] == {"r_basis": "log"}


@pytest.mark.slow
def test_an_unseeded_run_shows_a_seed_that_repeats_it(result):
    first = result(EXAMPLE, *COLUMNS, "--bootstrap", 5)
    assert result(EXAMPLE, *COLUMNS, "--bootstrap", 5, "--seed", first["seed"]) == first


def test_infinite_parameters_are_strict_json(result, saved):
    X, y = discrete_survey(n_stages=3)
    path = saved(y.join(X)[(y["group"] == 1) | (y["attempt"] != 2)])
    found = result(path, *PLAIN, "--coefficients", "--bootstrap", 5)
    assert found["alpha"][0][1] == "-Infinity"
    assert found["coefficients"][1]["se"] is None


def test_counts_codes_groups_and_bins(result, saved):
    X, y = discrete_survey(n_groups=3, n_stages=3)
    keep = y["group"] != 1
    expected = CallbackELRTest(attempt_bins=[1]).fit(X[keep], y[keep])
    X, y, counts = as_counts(X, y)
    path = saved(y.join(X.fillna(-9)).assign(n=counts))
    found = result(path, *PLAIN, "--count", "n", "--na-values", "-9,999999", "--groups", "2,0", "--attempt-bins", 1)
    assert found["statistic"] == pytest.approx(expected.statistic_, abs=1e-6)
    assert_allclose(found["mean"], expected.mean()[::-1], rtol=1e-6)


@pytest.mark.slow
def test_design_flags_and_a_subpopulation(result, run, saved):
    X, y = discrete_survey(n_groups=3, n_units=400)
    rng = np.random.default_rng(0)
    table = y.join(X).assign(w=rng.uniform(1, 3, len(X)).round(2), psu=rng.integers(30, size=len(X)), st=y["group"] % 2)
    design = SurveyDesign(table["w"] * (y["group"] < 2), table["st"], table["psu"])
    flags = [*PLAIN, "--weights", "w", "--strata", "st", "--clusters", "psu", "--groups", "0,1"]
    found = result(saved(table), *flags, "--bootstrap", 5)
    assert found["pvalue"] == pytest.approx(CallbackELRTest().fit(X, y, design=design).pvalue_)
    assert (found["calibration"], found["bootstrap"]["method"]) == ("rao-scott", "rao-wu")
    selected = result(saved(table), *flags, "--select", "--compare", "--r-basis", "identity", "--bootstrap", 5)
    assert (selected["calibration"], selected["accounts_for_selection"]) == ("bootstrap", True)
    assert selected["design_effect"] > 0


@pytest.mark.slow
def test_a_fit_that_did_not_converge_says_so_on_both_streams(run):
    code, out, err = run(DATA / "low_response_19.csv", *PLAIN, *LOGS, "--solver", "em", "--json")
    assert (code, json.loads(out)["converged"], json.loads(out)["pvalue"]) == (0, False, None)
    assert err.count("The full model did not converge") == 1
    assert "--solver newton" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere.csv", *COLUMNS], "nowhere.csv"),
        ([EXAMPLE, *COLUMNS[2:], "--outcome", "incom"], "'income'"),
        ([EXAMPLE, *COLUMNS[:4]], "no --attempt column"),
        ([EXAMPLE, *COLUMNS, "--attempt-bins", "9"], "limit in --attempt-bins.\n"),
        ([EXAMPLE, *COLUMNS, "--attempt-bins", "a"], "such as 2,4"),
        ([EXAMPLE, *COLUMNS, "--r-basis", "cube"], "log1p"),
        ([EXAMPLE, *COLUMNS, "--bootstrap", "1"], "at least 2"),
        ([EXAMPLE, *COLUMNS, *LOGS, "--select"], "nothing to choose"),
        ([EXAMPLE, *COLUMNS, "--report", "nowhere/report.html"], "no folder"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, words, message):
    code, out, err = run(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_errors_name_the_line_of_the_file(run, saved):
    table = pd.read_csv(EXAMPLE)
    row = table["income"].first_valid_index()
    table.loc[row, "income"] = 0
    assert f"in row {row + 2} of column 'income'" in run(saved(table), *COLUMNS, *LOGS)[2]


def test_the_report_never_replaces_the_data(run, saved):
    path = saved(pd.read_csv(EXAMPLE))
    before = path.read_bytes()
    assert run(path, *COLUMNS, "--report", path)[0] == 2
    assert path.read_bytes() == before


def test_basis_names_agree_with_the_library():
    assert list(arguments._BASES) == list(bases._NAMED)


def test_help_does_not_import_the_numerical_stack():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "test", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--attempt-bins" in done.stdout
    assert "callbacktest._cli.main" in imported
    assert not imported & {"numpy", "scipy", "pandas", "sklearn"}


@pytest.mark.slow
def test_example_piped_into_test(fitted):
    survey = subprocess.run([*COMMAND, "example"], capture_output=True, check=True).stdout
    done = subprocess.run([*COMMAND, "test", "-", *COLUMNS, *LOGS, "--json"], input=survey, capture_output=True)
    assert json.loads(done.stdout)["statistic"] == fitted.statistic_


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("jobs", "updates"), [("1", 3), ("2", 1), ("2", 3)])
@pytest.mark.slow
def test_progress_on_a_terminal_and_ctrl_c(tmp_path, jobs, updates):
    import fcntl
    import pty
    import struct
    import termios

    report = tmp_path / "report.html"
    report.write_text("earlier")
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    words = [*COMMAND, "test", EXAMPLE, *COLUMNS, "--bootstrap", "50000", "--jobs", jobs, "--report", report]
    with subprocess.Popen(
        words,
        stdout=subprocess.PIPE,
        stderr=theirs,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        shown = b""
        while shown.count(b"/50000") < updates:
            shown += os.read(ours, 1024)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[0] == b""
    shown += os.read(ours, 100_000)
    os.close(ours)
    assert process.returncode == 130
    assert b"interrupted" in shown
    assert b"Traceback" not in shown
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
def test_a_call_log_and_a_reached_column_give_the_librarys_result(result, run, saved):
    sample, calls = load_fieldwork()
    codes = ["Interview", "Refusal", "Appointment"]
    contacts = first_contacts(calls, unit="id", attempt="visit", result="result", reached=codes, units=sample["id"])
    table = sample.join(contacts, on="id")
    test = CallbackELRTest("log", "log").fit(table[["income"]], table[["region", "attempt", "reached"]])
    log = ["--calls", EXAMPLE.with_name("calls.csv"), "--id", "id", "--attempt", "visit", "--result", "result"]
    words = [EXAMPLE.with_name("sample.csv"), *COLUMNS[:4], *LOGS, *log, "--reached-codes", ",".join(codes)]
    found = result(*words, "--refusals", "-0.3,0.3")
    assert (
        found["statistic"]
        == result(saved(table), *COLUMNS, *LOGS, "--reached", "reached")["statistic"]
        == test.statistic_
    )
    assert found["sensitivity"]["tipping_refusal"] == test.sensitivity(refusals=[-0.3, 0.3]).tipping_refusal
    parts = [
        np.reshape(found[key], (2, -1)).sum(axis=1)
        for key in ("n_reached_without_answer", "n_never_reached", "n_never_worked")
    ]
    assert list(sum(parts)) == found["n_nonrespondents"] == list(table["income"].isna().groupby(table["region"]).sum())
    assert "would overwrite" in run(*words, "--report", EXAMPLE.with_name("calls.csv"))[2]


@pytest.mark.slow
def test_incomplete_rows_are_an_error_or_counted(run, saved):
    table = pd.read_csv(EXAMPLE)
    table.loc[1, "attempt"] = table.loc[2, "region"] = None
    assert "give --drop-incomplete" in run(saved(table), *COLUMNS)[2]
    assert "give --drop-incomplete" in run(saved(table.drop(2)), *COLUMNS)[2]
    code, out, _ = run(saved(table), *COLUMNS, "--drop-incomplete")
    assert (code, out.count("Left out 1 row")) == (0, 2)


@pytest.mark.slow
def test_assumptions_and_known_variables(result, run, saved):
    X, y = fieldwork_survey()
    Z = pd.DataFrame({"floor": y.index % 4, "lift": np.where(y.index % 3, "yes", "no")})
    test = CallbackELRTest(nonrespondents="last").fit(X, y)
    words = [
        saved(y.join(X).join(Z)),
        *PLAIN,
        "--reached",
        "reached",
        "--nonrespondents",
        "last",
        "--known",
        "floor,lift",
    ]
    found = result(*words, "--seed", 0)
    assert (found["nonrespondents"], found["statistic"]) == ("last", test.statistic_)
    assert found["assumptions"] == test.compare_assumptions().reset_index().to_dict("records")
    assert found["known_check"]["table"] == test.check_known(Z, random_state=0).table.to_dict("records")
    assert "\nKnown variables" in run(*words, "--bootstrap", 5)[1]


@pytest.mark.slow
def test_one_group_and_ranks(result, run, example):
    X, y = example
    found = result(EXAMPLE, "--outcome", "income", "--attempt", "attempt", "--r-basis", "rank", "--bootstrap", 5)
    assert (found["pvalue"], found["groups"]) == (None, ["all"])
    assert found["mean"] == pytest.approx(list(CallbackDRM("rank").fit(X, y.assign(region=0)).mean()))
    assert run(EXAMPLE, *COLUMNS, *LOGS, "--groups", "South", "--sensitivity")[1].startswith(
        "What is the distribution of income?"
    )
    assert "needs two groups" in run(EXAMPLE, *COLUMNS, *LOGS, "--groups", "South", "--calibration", "bootstrap")[2]


@pytest.mark.slow
def test_a_message_names_its_option_as_the_caller_would_type_it(run, saved):
    table = pd.read_csv(EXAMPLE).replace("North", "attempt_bins")
    table.loc[table["region"] == "attempt_bins", "attempt"] = 1
    for jobs in ([], ["--select", "--calibration", "chi2", "--jobs", 2]):
        err = run(saved(table), *COLUMNS, *jobs)[2]
        assert re.search("group 'attempt_bins' answered at a single stage.*Choose --attempt-bins that", err)
    with pytest.raises(ValueError, match=r"limit in attempt_bins\. If these rows are a cross-validation fold"):
        CallbackELRTest(attempt_bins=[9]).fit(table[["income"]], table[["region", "attempt"]])
