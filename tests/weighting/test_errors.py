"""Linearised errors against numerical derivatives and against replicates, which check each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from callbacktest import CallbackWeighter, SurveyDesign
from callbacktest._weighting import allowance
from callbacktest._weighting.calibration import rake_adjusted
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.variance_sources import VarianceSource
from callbacktest.exceptions import InferenceWarning

from helpers import framed_survey, weighter_of

BY_GROUP = {"sex": {group: {"F": 0.5, "M": 0.5} for group in "AB"}}
SETTINGS = {
    "ignorable": {"nonrespondents": "ignorable"},
    "last": {},
    "trend": {"nonrespondents": "trend", "r_basis": "identity"},
    "totals by group": {"totals": BY_GROUP},
    "counts": {"totals": {"sex": {"F": 5000, "M": 5000}, "group": {"A": 3000, "B": 7000}}},
    "bounds": {"bounds": (0.6, 1.6)},
}


def means(X, y, weights):
    """(A, B, B - A, all) for each column of weights."""
    weights, score = weights.reshape(len(X), -1), X["score"].fillna(0).to_numpy()
    first, second, both = (
        score[rows] @ weights[rows] / weights[rows].sum(axis=0)
        for rows in (y["group"] == "A", y["group"] == "B", y.index >= 0)
    )
    return np.array([first, second, second - first, both])


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_errors_are_the_derivatives_in_each_clusters_weights(name):
    X, y = framed_survey(4000, on_outcome=0.3)
    cluster, base = X["size"].rank().to_numpy() // 50 % 12, np.random.default_rng(0).uniform(1, 3, len(X))

    def fitted(weights):
        return weighter_of(
            X, y, design=SurveyDesign(weights, cluster % 2, cluster), attempt_bins=None, **SETTINGS[name]
        )

    own = fitted(base)
    moved = [means(X, y, fitted(base * (1 + 1e-4 * (cluster == each))).weights_) for each in range(12)]
    slopes = (np.hstack(moved) - means(X, y, own.weights_)) / 1e-4
    variance = sum(6 * slopes[:, stratum::2].var(axis=1, ddof=1) for stratum in range(2))
    # Ours are larger by a few in a thousand, for the parameters that were fitted.
    np.testing.assert_allclose(own.estimates().loc["score", "mean"]["se"], np.sqrt(variance), rtol=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["simple", "clusters", "census"])
@pytest.mark.parametrize("name", ["last", "trend", "counts", "bounds"])
def test_replicates_give_the_same_errors(name, sample):
    X, y = framed_survey(2000, on_outcome=0.3)
    cluster = X.index // 10
    design = {
        "simple": None,
        "clusters": SurveyDesign(1 + cluster % 3, cluster % 4, cluster),
        "census": SurveyDesign(fpc=np.full(len(X), len(X))),
    }[sample]
    weighter = weighter_of(X, y, design=design, **SETTINGS[name] | ({"bounds": (0.4, 2)} if name == "bounds" else {}))
    spread = means(X, y, weighter.replicate_weights(400, random_state=0)).std(axis=1, ddof=1)
    np.testing.assert_allclose(weighter.estimates().loc["score", "mean"]["se"], spread, rtol=0.11)


def test_a_census_keeps_only_the_variance_of_who_responds():
    X, y = framed_survey(2000, n_groups=1)
    design = SurveyDesign(fpc=np.full(len(X), len(X)))
    found = CallbackWeighter(nonrespondents="ignorable").fit(X[["score"]], y, design=design).estimates()
    expected = X["score"].sem() * np.sqrt(X["score"].isna().mean())
    assert found.loc[("score", "mean", "all"), "se"] == pytest.approx(expected, rel=1e-3)


def test_complete_data_give_the_textbook_results():
    X, y = framed_survey(3000)
    X, y = X.dropna(), y.loc[X.dropna().index]
    weighter = CallbackWeighter(q_basis="identity").fit(X[["score", "vote"]], y["group"])
    table, tests, first = weighter.estimates(0.9), weighter.tests(), X[y["group"] == "A"]
    assert table.loc[("score", "mean", "A"), "se"] == pytest.approx(first["score"].sem(), rel=1e-3)
    wilson = stats.binomtest((first["vote"] == "Yes").sum(), len(first)).proportion_ci(0.9, "wilson")
    np.testing.assert_allclose(table.loc[("vote", "share Yes", "A"), ["lower", "upper"]], wilson, atol=1e-4)
    welch = stats.ttest_ind(first["score"], X["score"][y["group"] == "B"], equal_var=False)
    assert tests.loc["score", "statistic"] == pytest.approx(welch.statistic**2, rel=2e-3)
    exact = np.sort(first["score"])[(stats.binom(len(first), 0.5).interval(0.9) - np.array([1, 0])).astype(int)]
    np.testing.assert_allclose(table.loc[("score", "median", "A"), ["lower", "upper"]], exact, atol=0.01)
    low, high = sorted(tests["pvalue"])
    assert sorted(tests["adjusted_pvalue"]) == pytest.approx([min(2 * low, 1), min(max(2 * low, high), 1)])


@pytest.mark.slow
def test_quantiles_and_the_gini_agree_with_replicates():
    X, y = framed_survey(3000)
    X["score"] = np.exp(X["score"] / 2)
    weighter, rows = weighter_of(X, y), X["score"].dropna().sort_values().index
    table, values = weighter.estimates().loc["score"], X["score"][rows].to_numpy()
    weights = np.column_stack([weighter.weights_, weighter.replicate_weights(400, random_state=0)])[rows]
    weights /= weights.sum(axis=0)
    ladder = weights.cumsum(axis=0)
    found = {
        "gini": values @ (weights * (2 * ladder - weights - 1)) / (values @ weights),
        "median": values[(ladder < 0.5).sum(axis=0)],
    }
    for statistic, slack in ("gini", 0.1), ("median", 0.25):
        assert table.loc[(statistic, "all"), "estimate"] == pytest.approx(found[statistic][0])
        assert table.loc[(statistic, "all"), "se"] == pytest.approx(found[statistic][1:].std(), rel=slack)


@pytest.mark.slow
def test_replicates_repeat_with_a_seed_whatever_the_jobs():
    weighter = weighter_of(*framed_survey())
    first = weighter.replicate_weights(30, "vote", 1)
    np.testing.assert_allclose(first, weighter.replicate_weights(30, "vote", 1, n_jobs=2))
    assert (first >= 0).all()
    assert not first[weighter.weights("vote") == 0].any()
    assert not np.allclose(first, weighter.replicate_weights(30, "vote", 2))


def test_a_failed_replicate_is_never_dropped_in_silence():
    X, y = framed_survey()
    # One value lies in two clusters, which some replicates do not draw.
    cluster = X.index // 40
    X["area"] = X["area"].mask(cluster < 2, "island")
    weighter = weighter_of(
        X,
        y,
        design=SurveyDesign(clusters=cluster),
        totals={"area": {"island": 0.07, "city": 0.31, "town": 0.31, "rural": 0.31}},
    )
    with pytest.warns(InferenceWarning, match=r"\d+ replicates failed and were drawn again, to make up 50"):
        replicates = weighter.replicate_weights(50, random_state=0)
    np.testing.assert_allclose(replicates[cluster < 2].sum(axis=0) / replicates.sum(axis=0), 0.07)


@pytest.mark.slow
def test_three_groups_are_tested_together():
    X, y = framed_survey(3000, n_groups=3)
    X["score"] += 0.15 * (y["group"] == "C")
    weighter = weighter_of(X, y, q_basis="identity")
    weights = np.column_stack([weighter.weights_, weighter.replicate_weights(500, random_state=0)])
    sums = pd.DataFrame(weights).groupby(y["group"]).sum()
    found = (pd.DataFrame(weights).mul(X["score"], axis=0).groupby(y["group"]).sum() / sums).to_numpy()
    apart = found[1:] - found[0]
    test = weighter.tests().loc["score"]
    assert test["df"] == 2
    assert test["statistic"] == pytest.approx(
        apart[:, 0] @ np.linalg.solve(np.cov(apart[:, 1:]), apart[:, 0]), rel=0.15
    )
    assert test["pvalue"] == pytest.approx(stats.chi2.sf(test["statistic"], 2))


def design_of(kind, rows):
    """None for a kind that names no design."""
    weights = 1.0 + rows % 4
    return {
        "strata": SurveyDesign(weights, rows % 5),
        "clusters": SurveyDesign(weights, rows // 300, rows // 10),
        "finite": SurveyDesign(weights, rows // 300, rows // 10, fpc=np.full(len(rows), 0.4)),
    }.get(kind)


@pytest.mark.slow
@pytest.mark.parametrize("assumption", ["last", "ignorable", "trend"])
@pytest.mark.parametrize("kind", ["simple", "strata", "clusters", "finite", "bounds"])
def test_cells_and_one_pass_give_what_rows_and_single_outcomes_do(assumption, kind, monkeypatch):
    X, y = framed_survey(1500)
    X, rows = X.drop(columns="size").assign(other=X["score"] ** 2, floor=X.index % 3), np.arange(len(X))
    design = design_of(kind, rows)

    def results():
        options = {"nonrespondents": assumption, "bounds": (0.3, 2.5) if kind == "bounds" else None}
        weighter = CallbackWeighter(["area", "lift", "floor"], {"sex": {"F": 0.5, "M": 0.5}}, **options)
        weighter.fit(X, y, design=design)
        tables = weighter.estimates(), weighter.estimates(by="sex"), weighter.tests(), weighter.balance()
        is_in_cells = weighter._weights.survey.units.groups[0].known.cell is not None
        return is_in_cells, [*tables, weighter.replicate_weights(5, "score", random_state=0)]

    is_in_cells, found = results()
    monkeypatch.setattr("callbacktest._data.known_columns._MOST_CELLS", 0)
    monkeypatch.setattr("callbacktest._weighting.tabulation._BATCH_BUDGET", 0)
    is_still, expected = results()
    assert (is_in_cells, is_still) == (True, False)
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-8)


def awkward_fit(kind):
    """Numbers that are nearly collinear, or missing for some, beside categories; and an outcome with skips."""
    X, y = framed_survey(900, n_groups=3)
    rng, rows = np.random.default_rng(1), np.arange(len(X))
    X = X.drop(columns="lift")
    X = X.assign(near=X["size"] + 0.01 * rng.normal(size=len(X)), patchy=rng.normal(size=len(X)), other=X["score"] ** 2)
    X.loc[rows % 7 == 0, "patchy"] = np.nan
    design = design_of(kind, rows)
    return weighter_of(
        X,
        y,
        design=design,
        auxiliary=["area", "size", "near", "patchy"],
        totals={"sex": {"F": 0.5, "M": 0.5}} if kind == "totals" else None,
        bounds=(0.5, 2.2) if kind == "bounds" else None,
        nonrespondents="trend" if kind == "trend" else "last",
    )


def all_results(weighter):
    checks = weighter._weights.weighted.left_out(0, weighter.nonrespondents).checks
    tables = weighter.estimates(outcomes=["score", "vote"]), weighter.tests(outcomes=["score", "vote"])
    return np.concatenate([np.ravel(each) for each in (*tables, *(np.c_[c.errors, c.covariance] for c in checks))])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["simple", "strata", "clusters", "bounds", "trend"])
def test_numbers_left_out_together_give_what_each_does_alone(kind, monkeypatch):
    found = all_results(awkward_fit(kind))
    monkeypatch.setattr(allowance, "_BATCH_BUDGET", 0)
    np.testing.assert_allclose(found, all_results(awkward_fit(kind)), rtol=1e-8, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["simple", "strata", "clusters", "finite", "bounds", "totals", "trend"])
def test_shared_columns_give_what_each_rows_influence_does(kind, monkeypatch):
    found, source = [], VarianceSource
    monkeypatch.setattr(allowance, "_BATCH_BUDGET", 0)
    for way in (source._add_by_rows, source._add_by_columns):
        monkeypatch.setattr(source, "_add_by_rows", way)
        monkeypatch.setattr(source, "_add_by_columns", way)
        found.append(all_results(awkward_fit(kind)))
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-11)


@pytest.mark.slow
def test_a_failed_raking_spoils_only_its_own_check(monkeypatch):
    def failing(*arguments):
        raked = rake_adjusted(*arguments)
        raked.converged[2] = False
        for weights in raked.weights:
            weights[2] = np.nan
        return raked

    calibration, alone = awkward_fit("simple")._weights.calibration(), [[at] for at in range(4)]
    expected = allowance.leave_out(calibration, alone).checks
    monkeypatch.setattr(allowance, "rake_adjusted", failing)
    for own, other in zip(allowance.leave_out(calibration, alone).checks, expected, strict=True):
        scale = np.nan if own.auxiliary == 2 else 1
        np.testing.assert_allclose(np.c_[own.errors, own.covariance], scale * np.c_[other.errors, other.covariance])


@pytest.mark.slow
def test_a_raking_that_overflows_is_reported_as_failed():
    X, y = framed_survey(900)
    X = X[["size", "score"]].assign(near=X["size"] + 1e-4 * np.random.default_rng(1).normal(size=len(X)))
    weighter = CallbackWeighter(["size", "near"]).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        table = weighter.check_known().table
    assert not table["converged"].all()
    assert table["estimate"].notna().equals(table["converged"])


def test_products_are_summed_over_runs_of_rows():
    rng = np.random.default_rng(0)
    table, weights = rng.normal(size=(40, 6000)), rng.random(6000).round(1)
    np.testing.assert_allclose(CellColumns(table).products(weights), (table * weights) @ table.T, atol=1e-9)
