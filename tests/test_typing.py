"""A type checker understands users' programs."""

import inspect
import re
import subprocess
import sys

import pytest

from callbacktest import read_survey
from callbacktest._io.options import ReadKeywords

from helpers import ROOT

RIGHT = """
import numpy as np
from sklearn.preprocessing import SplineTransformer
from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, CallbackWeighter, SurveyDesign
from callbacktest import datasets, plots, read_survey

X, y = read_survey("survey.csv", outcome="income", group="region", attempt="visit", na_values=[-9], decimal=",")
X, y, design = read_survey("survey.csv", outcome=["a", "b"], weights="weight", lonely_psu="adjust")
test = CallbackELRTest(("identity", "log"), np.log1p, attempt_bins=[2, 4], solver="em").fit(X, y, design=design)
model = CallbackDRM(SplineTransformer(), "rank", attempt_bins="auto", nonrespondents="last", covariates=["area"])
selector = BasisSelector(model, criterion="aic").fit(X, y)
n_failed: int = selector.bootstrap(50, random_state=0).n_failed
text: str = selector.summary(selector.test("bootstrap"), details=True)
selector.estimates(0.9, n_resamples=50)
totals = {"sex": {"F": 0.51, "M": 0.49}, "age": 47.2}
CallbackWeighter(["floor_area", 2], totals, bounds=(0.3, None)).fit(X, y).diagnostics()
CallbackWeighter(X.columns[:2], datasets.load_questionnaire()[2])
plots.plot_sensitivity(selector.sensitivity(), departure="refusal")
"""
WRONG = [
    "from callbacktest import CallbackWeigher",
    "CallbackDRM(solver='nwton')",
    "CallbackELRTest(r_basis='logg')",
    "CallbackWeighter(nonrespondents='lats')",
    "CallbackWeighter(auxiliary=1.5)",
    "CallbackWeighter(totals=[0.5, 0.5])",
    "SurveyDesign(lonely_psu='ignore')",
    "BasisSelector(model, criterion='BIC')",
    "selector.test('boot')",
    "selector.bootstrap(n_resample=50)",
    "selector.summary(detail=True)",
    "name: str = selector.check_fit().pvalue",
    "read_survey('survey.csv', outcome='income', atempt='visit')",
    "read_survey('survey.csv', group='region')",
    "X, y = read_survey('survey.csv', outcome='income', weights='weight')",
]


@pytest.mark.slow
def test_mypy_passes_right_calls_and_shows_each_wrong_one(tmp_path):
    pytest.importorskip("mypy")
    (program := tmp_path / "program.py").write_text(RIGHT + "\n".join(WRONG))
    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    done = subprocess.run([sys.executable, "-m", "mypy", *flags, program], cwd=ROOT, capture_output=True, text=True)
    lines = program.read_text().splitlines()
    shown = [lines[int(number) - 1] for number in dict.fromkeys(re.findall(r"program.py:(\d+): error", done.stdout))]
    assert shown == WRONG, done.stdout


def test_the_typed_keywords_are_those_of_read_survey():
    design = {"weights", "strata", "clusters", "fpc"}
    assert ReadKeywords.__annotations__.keys() | design | {"path"} == inspect.signature(read_survey).parameters.keys()
