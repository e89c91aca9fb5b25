"""Categorical outcomes, from the data to the summary."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, compare_tests, plots, read_survey, write_report
from callbacktest._cli.main import main
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning

NAMES = {1: "Low", 2: "Middle", 3: "High"}
X, Y = make_callback_data(1500, outcomes=stats.randint(1, 4), alpha=np.ones((2, 3)), r_basis="identity", random_state=0)
CODES, TEXT = X["outcome"], X["outcome"].map(NAMES)
ORDERED = TEXT.astype(pd.CategoricalDtype(NAMES.values(), ordered=True))


def fit(outcome, *bases):
    return CallbackELRTest(*bases).fit(outcome, Y)


@pytest.mark.parametrize(
    "outcome",
    [
        TEXT,
        TEXT.astype("category"),
        TEXT.astype(object).fillna(" "),
        pl.Series("outcome", list(map(NAMES.get, CODES))),
        TEXT.to_numpy()[:, None],
    ],
    ids=["text", "categorical", "blanks", "polars", "array"],
)
def test_text_gets_indicators_without_being_asked(outcome):
    test, coded = fit(outcome), fit(CODES, "categories", "categories")
    assert (test.df_, test.statistic_) == (2, pytest.approx(coded.statistic_, abs=1e-6))
    assert_allclose(test.proportions().loc[list(NAMES.values())], coded.proportions(), atol=1e-6)
    assert_allclose(test.response_proba(["High", "Low"]), coded.response_proba([3, 1]), atol=1e-6)
    assert test.score(outcome, Y) == pytest.approx(coded.score(CODES, Y))
    for method in (test.mean, lambda: test.quantile(0.5), lambda: test.cdf("Low")):
        with pytest.raises(ValueError, match=r"no order.*proportions"):
            method()
    with pytest.raises(ValueError, match=r"'Other' in row 0.*not among the categories"):
        test.predict(["Other"])


def test_ordered_categories_count_from_one():
    test, coded = fit(ORDERED), fit(CODES)
    assert_allclose(test.phi_, coded.phi_)
    assert list(test.proportions().index) == list(NAMES.values())
    assert list(test.quantile([0.1, 0.5, 0.9])[0]) == list(NAMES.values())
    assert_allclose(test.cdf(["Low", "Middle"]), coded.cdf([1, 2]))


@pytest.mark.parametrize("pair", [(False, True), ("No", "Yes")])
def test_booleans_and_two_labels_are_zero_and_one(pair):
    binary = (CODES > 1).astype(float).where(CODES.notna())
    test = fit(binary.map(dict(enumerate(pair))))
    assert_allclose(test.phi_, fit(binary).phi_)
    assert_allclose(test.proportions().loc[pair[1]], fit(binary).mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    "outcome", [TEXT, ORDERED, (CODES > 1).astype("boolean").mask(CODES.isna())], ids=["text", "ordered", "boolean"]
)
def test_everything_shown_is_a_share_under_its_label(outcome, tmp_path):
    test, label = fit(outcome), outcome.dropna().iloc[0]
    page = write_report(test, tmp_path / "r.html", n_resamples=5, random_state=0).read_text(encoding="utf-8")
    share = test.proportions().loc[label, 0]
    assert ["Share", f"{label},", "0", f"{share:.1%}"] in [line.split()[:4] for line in test.summary().splitlines()]
    assert f"share {label}" in page
    for words in ("Mean outcome", ">mean<", "gini", "observed mean"):
        assert words not in page + test.summary()
    assert test.bootstrap(5, 0).proportions().loc[(label, 0), "estimate"] == pytest.approx(share)
    assert test.compare_assumptions().loc["trend", f"share[0, {label}]"] == pytest.approx(share)
    assert_allclose([bar.get_width() for bar in plots.plot_cdf(test).containers[1]], test.proportions()[1])
    observed = (outcome.dropna() == label).groupby([Y["group"], Y["attempt"]]).mean()
    assert_allclose(test.check_fit(5, 0).table[f"share_observed[{label}]"], observed.astype(float))


@pytest.mark.slow
def test_the_names_of_unordered_labels_change_nothing():
    first, second = fit(TEXT), fit(TEXT.replace("High", "Very high"))
    assert first.check_fit(1, 0).statistic == pytest.approx(second.check_fit(1, 0).statistic, rel=1e-4)
    assert compare_tests(TEXT, Y).loc["Chi-square", "pvalue"] == pytest.approx(
        stats.chi2_contingency(pd.crosstab(TEXT, Y["group"])).pvalue
    )
    assert BasisSelector(CallbackELRTest()).fit(TEXT.fillna(""), Y).test().statistic == first.statistic_


@pytest.mark.parametrize(
    ("outcome", "bases", "message"),
    [
        (TEXT.replace("Middle", "Refused"), (), "look like missing-value codes: 'Refused'"),
        (TEXT.mask(Y.index % 2 == 0, TEXT.replace("Low", "low")), (), "'Low', 'low', which were kept as different"),
        (CODES.astype("category"), (), "read as numbers.*'categories'"),
        (TEXT, ("rank", "rank"), "no order, so both bases are 'categories'"),
    ],
)
def test_doubtful_outcomes_draw_a_warning(outcome, bases, message):
    with pytest.warns(DataWarning, match=message):
        test = fit(outcome, *bases)
    assert "\n! Column 'outcome'" in test.summary()


@pytest.mark.parametrize(
    ("outcome", "bases", "message"),
    [
        (CODES.astype(object).fillna("refused"), (), r"not a number \('refused'\)"),
        (TEXT + Y.index.astype(str), (), "different texts.*limit is 50"),
        (TEXT, (np.sqrt,), "needs numbers"),
    ],
)
def test_what_is_refused(outcome, bases, message):
    with pytest.raises(ValueError, match=message):
        fit(outcome, *bases)


@pytest.mark.parametrize("kind", ["csv", "parquet", "dta", "sav"])
def test_categories_from_files(tmp_path, capsys, kind):
    path = str(tmp_path / f"survey.{kind}")
    if kind in ("dta", "sav"):
        getattr(pyreadstat, f"write_{kind}")(Y.join(X), path, variable_value_labels={"outcome": NAMES})
    else:
        getattr(Y.join(TEXT if kind == "csv" else ORDERED), f"to_{kind}")(path, index=False)
    expected = fit(TEXT if kind == "csv" else ORDERED)
    read = CallbackELRTest().fit(*read_survey(path, outcome="outcome", group="group", attempt="attempt"))
    assert read.proportions().to_dict() == expected.proportions().to_dict()
    assert main(["test", path, "--outcome", "outcome", "--group", "group", "--attempt", "attempt", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {row["value"]: row["shares"] for row in found["proportions"]} == expected.proportions().T.to_dict("list")
    assert (found["statistic"], found["mean"] is None) == (expected.statistic_, kind == "csv")


def test_a_label_beside_a_number():
    both = pd.DataFrame({"level": TEXT, "size": CODES * 0 + Y.index % 7})
    test = CallbackDRM().fit(both, Y)
    assert list(test.coef_table().loc[0].index[-3:]) == ["beta[level = Low]", "beta[level = Middle]", "beta[size]"]
    assert test.compare_assumptions(3, 0).loc["trend", "share[1, level = Low]"] == pytest.approx(
        test.proportions("level").loc["Low", 1]
    )


@pytest.mark.parametrize(
    ("change", "is_stale"),
    [
        (lambda X: X[::-2], False),
        (lambda X: X.reset_index(drop=True), False),
        (lambda X: X.mask(X > 2), False),
        (lambda X: X.assign(outcome=X["outcome"].min() + X["outcome"].max() - X["outcome"]), True),
        (lambda X: X.clip(upper=2), True),
        (lambda X: (X.min() + X.max() - X).reset_index(drop=True), True),
    ],
)
def test_labels_are_used_only_while_they_describe_the_codes(tmp_path, recwarn, change, is_stale):
    pyreadstat.write_sav(Y.join(X), path := str(tmp_path / "a.sav"), variable_value_labels={"outcome": NAMES})
    read, y = read_survey(path, outcome="outcome", group="group", attempt="attempt")
    read.to_parquet(tmp_path / "attrs_can_be_saved.parquet")
    changed = change(read)
    changed.attrs = changed.attrs or read.attrs
    shown = CallbackDRM().fit(changed, y if len(y) == len(changed) else y.loc[changed.index]).proportions().index
    codes = sorted(changed["outcome"].dropna().unique())
    assert list(shown) == (codes if is_stale else [NAMES[code] for code in codes])
    assert any("labels that the file gave" in str(each.message) for each in recwarn) == is_stale
