"""The third column of y: its rules, and the likelihood that it leads to."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from callbacktest import CallbackDRM, CallbackELRTest, SurveyDesign
from callbacktest.datasets import make_callback_data

import oracle
from helpers import DATA, as_counts, fieldwork_survey, fit, may_be_distorted

REFERENCE = json.loads((DATA / "expected_fieldwork.json").read_text())
SEEDS = st.integers(0, 2**32 - 1)
ATTRIBUTES = ("statistic_", "loglik_", "bic_", "phi_", "theta_", "eta_", "masses_")


def draw(seed, **fieldwork):
    rng = np.random.default_rng(seed)
    alpha = rng.uniform(-1, 0.3, (rng.integers(2, 4), rng.integers(2, 5)))
    return make_callback_data(400, alpha=alpha, random_state=rng, **fieldwork)


def assert_same_fit(first, second):
    for name in ATTRIBUTES:
        assert_allclose(getattr(first, name), getattr(second, name), atol=1e-8)


@pytest.mark.parametrize("name", [name for name, values in REFERENCE.items() if "covariates" not in values])
@pytest.mark.parametrize("settings", [{}, {"solver": "em", "tol": 1e-9}])
def test_reference_tables(name, settings):
    table, expected = pd.read_csv(DATA / f"{name}.csv"), REFERENCE[name]
    test = fit(table[["outcome"]], table[["group", "attempt", "reached"]], **settings)
    assert (test.converged_, test.df_) == (True, expected["df"])
    found = [test.statistic_, test.loglik_, test.null_model_.loglik_, *test.mean(), *test.beta_.ravel()]
    wanted = [
        *(expected[key] for key in ("statistic", "loglik", "null_loglik")),
        *expected["mean"],
        *np.ravel(expected["beta"]),
    ]
    assert_allclose(found, wanted, atol=1e-4, rtol=0)


@pytest.mark.slow
@given(SEEDS, st.sampled_from([np.nan, 9, None]))
def test_no_refusals_and_full_effort_give_the_two_column_result(seed, effort):
    X, y = draw(seed)
    seen = X["outcome"].notna()
    three = y.assign(attempt=y["attempt"].where(seen, y["attempt"] - 1 if effort is None else effort), reached=seen)
    two, wide = fit(X, y), fit(X, three)
    assert_same_fit(two, wide)
    assert wide.score(X, three) == pytest.approx(two.score(X, y))
    assert wide.test("bootstrap", 5, 0) == two.test("bootstrap", 5, 0)


@pytest.mark.slow
@may_be_distorted
@given(SEEDS)
def test_a_weight_equals_repeated_rows(seed):
    X, y = draw(seed, answer=0.6, give_up=0.2)
    weights = np.random.default_rng(seed).integers(0, 4, len(X))
    rows = np.repeat(np.arange(len(X)), weights)
    assert_same_fit(fit(X, y, weights), fit(X.iloc[rows], y.iloc[rows]))


@pytest.mark.slow
@given(SEEDS, st.sampled_from([None, [1]]))
def test_rows_with_no_attempt_change_nothing(seed, bins):
    X, y = draw(seed, answer=0.6, give_up=0.2)
    idle = y.sample(100, random_state=0).assign(attempt=0, reached=False)
    more = pd.concat([X, X.loc[idle.index] * np.nan]), pd.concat([y, idle])
    first, second = fit(X, y, attempt_bins=bins), fit(*more, attempt_bins=bins)
    assert_same_fit(first, second)
    assert second.score(*more) == pytest.approx(first.score(X, y))
    assert second.bootstrap(3, 0).estimates().equals(first.bootstrap(3, 0).estimates())


def test_rows_with_no_attempt_change_nothing_under_a_design():
    X, y = fieldwork_survey()
    weights, clusters = 1 + np.arange(len(X) + 90) % 3, np.arange(len(X) + 90) % 40
    weights[len(X) :] = 50
    more = pd.concat([X, X[:90] * np.nan]), pd.concat([y, y[:90].assign(attempt=0, reached=False)])
    first = CallbackELRTest().fit(X, y, design=SurveyDesign(weights[: len(X)], clusters=clusters[: len(X)]))
    second = CallbackELRTest().fit(*more, design=SurveyDesign(weights, clusters=clusters))
    assert_same_fit(first, second)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["newton", "em"])
def test_stages_that_nobody_or_everybody_won(solver):
    X, y = fieldwork_survey(n_groups=3)
    group, attempt, reached = (y[name] for name in y)
    # Group 0 has nobody left unreached, group 1 reached nobody at stage 2, and in group 2 all refused at stage 3.
    keep = ~((group == 0) & (attempt == 3) & ~reached) & ~((group == 1) & (attempt == 2) & reached)
    X, y = X.mask((group == 2) & (attempt == 3), axis=0)[keep], y[keep]
    test = CallbackELRTest(solver=solver, tol=1e-8).fit(X, y)
    assert (test.converged_, test.alpha_[0, 2], test.alpha_[1, 1]) == (True, np.inf, -np.inf)
    full, null = (oracle.fieldwork_maximum(X, y, tilted) for tilted in (np.arange(3) > 0, np.zeros(3)))
    assert test.statistic_ == pytest.approx(2 * (full - null), abs=1e-3)


def test_a_unit_has_had_a_stage_if_it_had_any_attempt_in_it():
    X, y = make_callback_data(800, alpha=[[-1.5] * 6], answer=0.7, give_up=0.15, random_state=0)
    by_hand = y.assign(attempt=(y["attempt"] + 1) // 2)
    assert_same_fit(fit(X, y, attempt_bins=[2, 4]), fit(X, by_hand))
    # Attempts that reached nobody belong to the stage before them.
    spaced = by_hand.assign(attempt=10 * by_hand["attempt"] + 3 * ~y["reached"])
    assert_same_fit(fit(X, spaced), fit(X, by_hand))


SPELLINGS = {
    "numbers": lambda y: y.astype(float).to_numpy(),
    "words": lambda y: y.assign(reached=y["reached"].map({True: "Yes", False: "no "})),
    "nullable": lambda y: y.convert_dtypes(),
    "categorical": lambda y: y.astype("category"),
    "polars": pl.from_pandas,
    "objects": lambda y: y.to_numpy(),
    "named attempts": lambda y: y.assign(
        attempt=pd.Categorical.from_codes(y["attempt"] - 1, ["mail", "call", "visit"], True)
    ),
    "blank for full effort": lambda y: y.assign(attempt=y["attempt"].where(y["reached"] | (y["attempt"] < 3))),
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_every_spelling_gives_the_same_fit(kind):
    X, y = fieldwork_survey()
    plain, spelled = fit(X, y), fit(X, SPELLINGS[kind](y))
    assert_same_fit(plain, spelled)
    assert spelled.score(X, SPELLINGS[kind](y)) == plain.score(X, y)


@pytest.mark.parametrize(
    ("fate", "column", "value", "cause"),
    [
        ("answered", "reached", False, "has an outcome but was not reached"),
        ("refused", "reached", None, "reached is missing"),
        ("refused", "reached", 2, "true or false, or 1 or 0; got 2"),
        ("refused", "attempt", None, "has no attempt"),
        ("refused", "attempt", 0, "reached at attempt 0"),
        ("away", "attempt", -9, r"negative \(-9\)"),
        ("away", "attempt", 1.5, "fractional"),
        ("away", "attempt", "gave up", "not a number: 'gave up'"),
    ],
)
def test_a_bad_record_is_named_with_its_column_and_row(fate, column, value, cause):
    X, y = fieldwork_survey(n_units=200)
    seen = X["outcome"].notna()
    row = {"answered": seen, "refused": y["reached"] & ~seen, "away": ~y["reached"]}[fate].idxmax()
    y = y.astype(object)
    y.loc[row, column] = value
    with pytest.raises(ValueError, match=f"{cause}.* in row {row} of column '{column}'"):
        fit(X, y)


def test_respondents_in_one_stage_are_refused_though_others_were_reached_later():
    X, y = fieldwork_survey()
    with pytest.raises(ValueError, match=r"single stage \(attempt 2\)"):
        fit(X.where(y["attempt"] == 2), y)


def test_new_rows_need_the_columns_of_the_fit():
    X, y = fieldwork_survey()
    with pytest.raises(ValueError, match="three columns"):
        fit(X, y).score(X, y[["group", "attempt"]])
    with pytest.raises(ValueError, match="two columns"):
        fit(X, y[["group", "attempt"]]).score(X, y)


def test_counts_of_units_never_worked_follow_the_frequencies():
    X, y = fieldwork_survey()
    X, y, counts = as_counts(X, y.assign(attempt=y["attempt"].where(y["reached"] | (y["attempt"] > 1), 0)))
    lines = [line.split() for line in CallbackDRM().fit(X, y, counts).summary(details=True).splitlines()]
    assert ["Never", "worked", *map(str, counts[y["attempt"] == 0])] in lines
    assert ["Units", "1,500", "1,500"] in lines
