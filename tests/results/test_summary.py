"""The summary, as text and as HTML."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, CallbackWeighter
from callbacktest._results.caution_order import gravest_first
from callbacktest._utils.messages import Finding
from callbacktest._words.phrases import pvalue, rounded

from helpers import as_counts, discrete_survey, fieldwork_survey


def test_small_pvalues_keep_their_digits():
    X, y, counts = as_counts(*discrete_survey())
    small, tiny = (CallbackELRTest().fit(X, y, counts * times) for times in (5000, 10**8))
    assert 0 < small.pvalue_ < 1e-20
    assert small.pvalue_ == pytest.approx(stats.chi2.sf(small.statistic_, 1), rel=1e-10, abs=0)
    assert f"{small.pvalue_:.1e}" in small.summary()
    log10 = (np.log(2) + special.log_ndtr(-np.sqrt(tiny.statistic_))) / np.log(10)
    assert tiny.statistic_ == pytest.approx(small.statistic_ * 20_000, rel=1e-7)
    assert tiny.test().log10_pvalue == pytest.approx(log10, abs=1e-6)
    assert f"{10 ** (log10 % 1):.1f}e{int(log10 // 1)}" in tiny.summary()


def test_summary(fitted, example):
    summary = fitted.summary(details=True)
    lines = [line.split() for line in summary.splitlines()]
    counts = pd.crosstab(example[1]["attempt"].fillna(0), example[1]["region"])
    assert ["Attempt", "2", *map(str, counts.loc[2])] in lines
    assert ["Nonrespondents", *map(str, counts.loc[0])] in lines
    assert f'Statistic under "trend": {fitted.statistic_:.2f} on 1 degree' in summary
    assert "nonrespondent exactly when income is missing" in summary
    assert "!" not in summary
    assert repr(summary) == str(summary)
    assert pickle.loads(pickle.dumps(summary))._repr_html_() == summary._repr_html_()


def test_summary_html_keeps_labels_as_text(example):
    X, y = example
    page = CallbackDRM().fit(X, y.replace({"North": "<b>N</b>"})).summary()._repr_html_()
    assert "&lt;b&gt;N" in page
    assert "<b>" not in page


def test_the_summary_counts_each_fate_and_says_what_is_assumed_of_it():
    X, y = fieldwork_survey()
    summary = CallbackELRTest().fit(X, y).summary(details=True)
    fates = np.where(X["outcome"].notna(), 0, np.where(y["reached"], 1, 2))
    lines = [line.split() for line in summary.splitlines()]
    for (group, attempt), counts in pd.crosstab([y["group"], y["attempt"]], fates).iterrows():
        assert [str(group), str(attempt), *map(str, counts)] in lines
    assert "to be like those who answered in the same group and stage" in " ".join(summary.split())
    assert "treated as never found" not in " ".join(summary.split())


def test_two_columns_are_told_how_to_set_refusers_apart(fitted):
    assert "refused are treated as never found" in " ".join(fitted.summary().split())
    assert re.search("treated as never found.*refused.*third column", " ".join(fitted.summary(details=True).split()))


@pytest.mark.slow
def test_another_models_results_are_refused(fitted, example):
    other = CallbackELRTest("log", "log", nonrespondents="last").fit(*example)
    selector = BasisSelector(CallbackELRTest("log"), {"q_basis": ["log"]}).fit(*example)
    Z = np.arange(len(example[0])) % 5
    for model in (fitted, selector):
        with pytest.raises(ValueError, match="This test is another model's"):
            model.summary(other.test())
        for check in (other.check_fit(2, 0), other.check_known(Z, 2, 0)):
            with pytest.raises(ValueError, match="is another model's"):
                model.summary(checks=[check])
        with pytest.raises(TypeError, match="Checks go in checks="):
            model.summary(fitted.check_fit(2, 0))
    same = CallbackDRM("log", "log").fit(*example)
    assert "9 bootstrap resamples" in fitted.summary(same.test("bootstrap", 9, 0), checks=[same.check_fit(2, 0)])


def test_the_summary_says_that_stages_must_measure_alike(fitted):
    assert "which a change of mode can break" in " ".join(fitted.summary(details=True).split())


@pytest.mark.parametrize("estimator", [CallbackELRTest(), CallbackELRTest("log", "log"), CallbackWeighter()])
def test_a_summary_opens_with_a_verdict_of_two_sentences_and_then_its_table(example, estimator):
    summary = estimator.fit(*example).summary()
    verdict, table, *_ = next(iter(summary.sections.values()))
    assert len(re.findall(r"\.( |$)", verdict.text)) == 2
    assert verdict.text.startswith("The data ")
    assert table.rows
    assert isinstance(estimator, CallbackWeighter) or len(summary.split()) <= 200


def test_the_gravest_cautions_come_first():
    codes = ["known_variable_missing", "weak_identification", "failed_known_check"]
    assert [each.code for each in gravest_first(Finding(code, "") for code in codes)] == codes[::-1]


def test_rounding_never_hides_which_side_of_a_threshold_a_number_is_on():
    assert [pvalue(each) for each in (0.7443, 0.05004, 0.0499, 0.0009461)] == ["0.74", "0.05004", "0.0499", "0.00095"]
    assert [rounded(each, 1600) for each in (42_017, -31.0, 0.0)] == ["42,000", "-30", "0"]
