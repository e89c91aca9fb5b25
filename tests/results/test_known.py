"""The check on variables that are known for every unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM, SurveyDesign, plots
from callbacktest._inference.recovery import unskewed
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning


@pytest.fixture(scope="module")
def survey():
    """Contact depends on rooms, half of those reached refuse, and a few units are never worked."""
    rng = np.random.default_rng(0)
    rooms = 1.0 + rng.binomial(5, 0.4, (2, 2500))
    laws = [lambda rng, size, values=values: values for values in rooms]
    X, y = make_callback_data(
        2500, outcomes=laws, alpha=[[1.5] * 3], beta=-0.6, r_basis="identity", answer=0.5, random_state=rng
    )
    idle = y.index % 100 == 0
    X = (X + rng.normal(size=X.shape)).mask(pd.Series(idle), axis=0)
    y = y.assign(attempt=y["attempt"].mask(idle, 0), reached=y["reached"] & ~idle)
    return X, y, pd.DataFrame({"rooms": rooms.ravel(), "garden": rng.choice(["no", "yes"], 5000)})


@pytest.mark.slow
@pytest.mark.parametrize("has_design", [False, True])
def test_each_variable_is_estimated_as_an_outcome_would_be(survey, has_design):
    X, y, Z = survey
    weights = 1 + y.index.to_numpy() % 3 * has_design
    design = SurveyDesign(weights, clusters=y.index % 70) if has_design else None
    table = CallbackDRM().fit(X, y, design=design).check_known(Z, 5, 0).table
    assert list(table["variable"].unique()) == ["rooms", "garden = yes"]
    for row in table[table["variable"] == "rooms"].itertuples():
        hidden = CallbackDRM(nonrespondents=row.assumption).fit(
            Z[["rooms"]].where(X["outcome"].notna()), y, design=design
        )
        values, own = Z["rooms"][y["group"] == row.group], weights[y["group"] == row.group]
        truth, spread = np.average(values, weights=own), np.sqrt(np.cov(values, aweights=own, ddof=0))
        assert_allclose(
            [row.truth, row.estimate, row.error],
            [truth, hidden.mean()[row.group], (row.estimate - truth) / spread],
            atol=1e-6,
        )


@pytest.mark.slow
def test_it_passes_the_right_model_and_exposes_refusers_taken_for_unreached(survey):
    X, y, Z = survey
    right, wrong = (CallbackDRM().fit(X, each) for each in (y, y[["group", "attempt"]]))
    passed, failed = right.check_known(Z, 60, 0), wrong.check_known(Z, 60, 0)
    assert list(passed.verdicts["recovers"]) == [True, False, False]
    assert list(passed.verdicts["verdict"]) == ["inconclusive", "fails", "fails"]
    assert '"trend" is inconclusive' in passed.conclusion
    bounds = (passed.table["error"].abs() + stats.t.ppf(0.95, 59) * passed.table["se"]).groupby(
        passed.table["assumption"]
    )
    assert_allclose(passed.verdicts["bound"].sort_index(), bounds.max())
    assert "!" not in right.summary(checks=[passed])
    assert not failed.verdicts.loc["trend", "recovers"]
    assert failed.verdicts.loc["trend", "pvalue"] == pytest.approx(
        4 * failed.table.query("assumption == 'trend'")["pvalue"].min()
    )
    assert wrong.summary(checks=[failed]).split("\n! ")[1].startswith('The assumption "trend" fails')
    errors = plots.plot_known(failed).containers[0].lines[0].get_xdata()
    assert_allclose(errors.astype(float), failed.table.query("assumption == 'trend'")["error"])


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 4])
def test_the_error_of_respondents_has_its_textbook_spread(survey, copies):
    X, y, Z = survey
    rows = np.repeat(np.arange(len(X)), copies)
    design = SurveyDesign(clusters=rows) if copies > 1 else None
    check = CallbackDRM().fit(X.iloc[rows], y.iloc[rows], design=design).check_known(Z[["garden"]].iloc[rows], 300, 0)
    n_seen = X["outcome"].groupby(y["group"]).count()
    assert_allclose(check.table.query("assumption == 'ignorable'")["se"], np.sqrt(1 / n_seen - 1 / 2500), rtol=0.12)


def test_the_models_basis_is_used_where_it_is_defined(survey):
    X, y, Z = survey
    model, seen = CallbackDRM("log", "log").fit(np.exp(X), y), X["outcome"].notna()
    for values, r_basis, q_basis in (
        (Z[["rooms"]], "log", ("identity", "log")),
        (Z[["rooms"]] - 3, "identity", "identity"),
    ):
        estimates = model.check_known(values, 2, 0).table["estimate"][:2]
        assert_allclose(estimates, CallbackDRM(r_basis, q_basis).fit(values.where(seen), y).mean(), atol=1e-6)


def test_a_few_unknown_values_are_left_out_with_a_warning(survey):
    X, y, Z = survey
    with pytest.warns(DataWarning, match="missing in rows 0, 1, 2 of column 'rooms'"):
        check = CallbackDRM().fit(X, y).check_known(Z[["rooms"]].mask(pd.Series(Z.index < 3), axis=0), 2, 0)
    columns = ["truth", "estimate"]
    assert_allclose(
        check.table[columns], CallbackDRM().fit(X[3:], y[3:]).check_known(Z[["rooms"]][3:], 2, 0).table[columns]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y, Z: X, "known for nonrespondents too"),
        (lambda X, y, Z: Z[1:], "4,999 rows"),
        (lambda X, y, Z: y["group"], "does not vary among the respondents of group 0, 1"),
        (lambda X, y, Z: Z.index.astype(str) + "a", "at most 20 categories"),
        (lambda X, y, Z: Z[[]], "no columns"),
    ],
)
def test_what_is_refused(survey, change, message):
    with pytest.raises(ValueError, match=message):
        CallbackDRM().fit(*survey[:2]).check_known(change(*survey))


def test_a_group_has_the_degrees_of_freedom_of_its_own_clusters(survey):
    X, y, Z = survey
    design = SurveyDesign(clusters=np.where(y["group"] == 0, y.index % 12, 12 + y.index % 100))
    check = CallbackDRM().fit(X, y, design=design).check_known(Z[["rooms"]], 12, 0)
    table = check.table.query("assumption == 'trend'")
    df = 1 / (1 / 11 + 1 / np.array([11, 99]))
    assert_allclose(table["pvalue"], 2 * stats.t.sf(np.abs(table["error"] / table["se"]), df))


@pytest.mark.slow
@pytest.mark.parametrize(("copies", "verdict"), [(1, "inconclusive"), (30, "recovers")])
def test_only_a_precise_estimate_is_said_to_recover(copies, verdict):
    # Every fate has each value equally often, so the errors are 0.
    y = pd.DataFrame({"group": 0, "attempt": np.tile(np.repeat([1, 1, 2, 3], 10), copies)})
    Z = np.arange(len(y)) % 10
    X = pd.DataFrame({"outcome": np.where(y["attempt"] < 3, Z, np.nan)})
    check = CallbackDRM().fit(X, y).check_known(Z, 99, 0)
    assert check.verdicts["recovers"].all()
    assert set(check.verdicts["verdict"]) == {verdict}
    assert_allclose(check.verdicts["bound"], stats.t.ppf(0.95, 98) * check.table["se"], atol=1e-6)
    assert ("is recovered under" in check.conclusion) == (verdict == "recovers")


@pytest.mark.slow
def test_answers_of_an_earlier_wave_are_checked_on_the_units_that_gave_them(survey):
    X, y, Z = survey
    given = Z.index % 5 > 0
    earlier = Z.assign(rooms=Z["rooms"].where(given), garden=Z["garden"].where(given, ""))
    with pytest.warns(DataWarning, match="Its check leaves out those units"):
        check = CallbackDRM().fit(X, y).check_known(earlier, 2, 0)
    alone = CallbackDRM().fit(X[given], y[given]).check_known(Z[given], 2, 0)
    assert_allclose(check.table[["truth", "estimate"]], alone.table[["truth", "estimate"]])


@pytest.mark.parametrize(
    ("name", "make", "is_id"),
    [
        ("n", lambda rng: 100_001 + rng.permutation(5000), True),
        ("n", lambda rng: rng.choice(40_000, 5000, replace=False), True),
        ("hh_id", lambda rng: rng.choice(10**12, 5000, replace=False), True),
        ("paid", lambda rng: rng.choice(10**9, 5000, replace=False), False),
    ],
)
def test_an_id_among_the_known_variables_draws_a_warning(survey, recwarn, name, make, is_id):
    CallbackDRM().fit(*survey[:2]).check_known(pd.Series(make(np.random.default_rng(0)), name=name), 2, 0)
    assert ["looks like an ID" in str(each.message) for each in recwarn] == [True] * is_id


@pytest.mark.slow
def test_the_check_says_when_the_published_means_rest_on_more(survey):
    X, y, Z = survey
    for q_basis, does in (("rank", True), (("rank", "identity"), False)):
        conclusion = CallbackDRM("rank", q_basis).fit(X, y).check_known(Z, 2, 0).conclusion
        assert ("also rest on q (rank(outcome)), which it does not check" in conclusion) == does


def test_a_skewed_error_is_judged_on_the_scale_that_makes_it_normal():
    normal = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    resampled = np.expm1(0.1 * normal) / 0.1
    # An error of -2 is undone by the resample that lies 2 above the rest.
    assert unskewed(np.array([-2.0]), resampled[:, None]) == pytest.approx(-np.interp(2, resampled, normal), abs=0.01)


@pytest.mark.slow
def test_under_a_design_skew_can_only_raise_a_pvalue(survey):
    X, y, Z = survey
    table = CallbackDRM().fit(X, y, design=SurveyDesign(clusters=y.index % 50)).check_known(Z, 50, 0).table
    ratios = table["pvalue"] / (2 * stats.t.sf(np.abs(table["error"] / table["se"]), 49 / 2))
    assert ratios.min() == pytest.approx(1)
    assert ratios.max() > 1.05


@pytest.mark.slow
def test_the_printed_pvalues_are_the_adjusted_ones(survey):
    X, y, known = survey
    check = CallbackDRM().fit(X, y).check_known(known, 19, 0)
    table = check.summary().sections["Known variables"][-1]
    printed = [float(row[table.header.index("Holm p-value")]) for row in table.rows]
    assert_allclose(printed, check.table["adjusted_pvalue"], rtol=0.05)
    assert not np.allclose(printed, check.table["pvalue"], rtol=1e-3)
