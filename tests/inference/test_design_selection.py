"""The choice of bases, the bootstrap test and the rivals, under a survey design."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, CallbackWeighter, SurveyDesign, compare_tests
from callbacktest._core.fitting import fit_both
from callbacktest._inference import selection
from callbacktest._inference.resampling import Resampling
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning, InferenceWarning

GRID = {"r_basis": ["identity", "log"], "q_basis": ["log", ("identity", "log")]}


def clustered(shift=0.0, n_clusters=60, seed=0):
    """Clusters of 20 within two groups, with weights that follow the outcome."""
    rng, cluster = np.random.default_rng(seed), np.arange(20 * n_clusters) // 20
    logs = 0.4 * rng.normal(size=n_clusters)[cluster] + 0.9 * rng.normal(size=len(cluster))
    halves = np.split(np.exp(logs + shift * (cluster >= n_clusters / 2)), 2)
    X, y = make_callback_data(
        [*map(len, halves)], outcomes=[lambda rng, size, own=own: own for own in halves], random_state=rng
    )
    return X, y, (np.where(logs + rng.normal(size=len(logs)) > 0, 1.0, 2.5), cluster // 10, cluster)


def selected(X, y, design=None, **settings):
    return BasisSelector(CallbackELRTest(), GRID, **settings).fit(X, y, design=design and SurveyDesign(*design))


def assert_same_scores(one, other):
    for name in ("bic", "aic", "rank"):
        np.testing.assert_allclose(one.results_[name], other.results_[name], rtol=1e-6)


@pytest.mark.slow
def test_equal_weights_and_no_clusters_give_the_plain_scores_even_when_each_unit_is_copied():
    X, y, _ = clustered()
    plain, rows = selected(X, y), np.repeat(range(len(X)), 3)
    assert_same_scores(selected(X, y, (np.full(len(X), 7.0), y["group"])), plain)
    copied = selected(X.iloc[rows], y.iloc[rows], (None, None, rows))
    assert_same_scores(copied, plain)
    assert copied.design_effect_ == pytest.approx(3)


@pytest.mark.slow
def test_rescaling_the_weights_or_copying_units_within_their_clusters_changes_nothing():
    X, y, (weights, *rest) = clustered(0.3)
    own, rows = selected(X, y, (weights, *rest)), np.repeat(range(len(X)), 4)
    assert own.design_effect_ > 1.3
    assert_same_scores(selected(X, y, (1000 * weights, *rest)), own)
    copied = selected(X.iloc[rows], y.iloc[rows], tuple(each[rows] for each in (weights, *rest)))
    assert_same_scores(copied, own)
    assert copied.test("bootstrap", 19, 0).pvalue == own.test("bootstrap", 19, 0).pvalue


@pytest.mark.slow
def test_each_resample_of_copied_units_chooses_as_that_of_the_originals():
    # The copies multiply the likelihood by 6. Unless resamples divide by the design effect, they take larger bases.
    X, y, design = clustered(0.3)
    rows = np.repeat(range(len(X)), 6)
    found = []
    for selector in (selected(X, y, design), selected(X.iloc[rows], y.iloc[rows], tuple(at[rows] for at in design))):
        null = selector.best_estimator_.null_model_._model
        plan = Resampling(30, 0)
        found.append(selection.resample_selection(null, *selector._candidates, "bic", plan, selector.design_effect_))
    # Resamples are drawn on bins, whose edges the copies move a little.
    np.testing.assert_allclose(*found, rtol=0.02)


@pytest.mark.slow
def test_resamples_keep_the_clusters_and_have_the_null_in_every_candidate():
    X, y, design = clustered(0.8)
    selector = selected(X, y, design)
    sampler, grid = selection._prepare(selector.best_estimator_.null_model_._model, *selector._candidates, 1)
    assert selector.test().statistic > 10
    for candidate in (each for each in grid if np.array_equal(each.response_basis, sampler.sample.response_basis)):
        null, full = fit_both(candidate.on(sampler.sample), candidate.tolerances)
        assert 2 * (full.loglik - null.loglik)[0] < 0.01
    factors = sampler.design.replicate_weights(np.random.default_rng(0)) / sampler.design.weights
    assert pd.Series(factors).groupby(design[2]).std().max() < 1e-12 < factors.std()


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"fpc": np.full(1200, 0.5)}])
def test_with_one_candidate_the_bootstrap_agrees_with_rao_and_scott(more):
    X, y, design = clustered(0.1, seed=1)
    model = CallbackELRTest("log", "log").fit(X, y, design=SurveyDesign(*design, **more))
    result = model.test("bootstrap", 399, 0)
    assert 0.02 < model.pvalue_ < 0.9
    assert result.pvalue == pytest.approx(model.pvalue_, abs=0.06)
    assert (result.calibration, result.design_effect) == ("bootstrap", model.test().design_effect)


@pytest.mark.slow
def test_the_whole_workflow_runs_and_gives_the_same_for_any_number_of_jobs():
    X, y, design = clustered(0.8)
    selector = selected(X, y, design)
    result = selector.test("bootstrap", 30, 0)
    assert (result.pvalue, result.accounts_for_selection) == (1 / 31, True)
    null, candidates = selector.best_estimator_.null_model_._model, selector._candidates
    one, two = (selection.resample_selection(null, *candidates, "bic", Resampling(30, 0, jobs)) for jobs in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert (selector.bootstrap(10, 0).phi_difference()["se"] > 0).all()
    assert f"divided by a design effect of {selector.design_effect_:.2f}" in " ".join(
        selector.summary(result, details=True).split()
    )


@pytest.mark.slow
def test_a_large_survey_climbs_from_its_sharp_maximum_to_the_same_statistics(monkeypatch):
    X, y, design = clustered(n_clusters=1200)
    selector, plan = selected(X, y, design), Resampling(10, 0)
    arguments = selector.best_estimator_.null_model_._model, *selector._candidates
    assert any(each.near for each in selection._prepare(*arguments, selector.design_effect_)[1])
    quick = selection.resample_selection(*arguments, "bic", plan, selector.design_effect_)
    monkeypatch.setattr(selection, "stands_alone", lambda *_: False)
    np.testing.assert_allclose(
        quick, selection.resample_selection(*arguments, "bic", plan, selector.design_effect_), atol=1e-3
    )


def test_too_few_clusters_for_the_test_are_named():
    X, y, (_, _, cluster) = clustered()
    design, y = SurveyDesign(clusters=cluster % 3), y.assign(group=y.index % 3)
    with (
        pytest.warns(DataWarning, match="fewer than 10 clusters"),
        pytest.warns(InferenceWarning, match="too few clusters for this test: 2 deg"),
    ):
        model = CallbackELRTest("log", ("identity", "log")).fit(X, y, design=design)
    with pytest.raises(ValueError, match="too few clusters for this test"), pytest.warns(InferenceWarning):
        model.test("bootstrap", 5)


def test_under_a_simple_design_the_rivals_are_the_usual_ones():
    X, y, _ = clustered(0.1)
    usual, table = (
        compare_tests(X, y, "log", "log", design=design) for design in (None, SurveyDesign(np.ones(len(X))))
    )
    assert table.attrs["left_out"] == ["Kolmogorov-Smirnov"]
    np.testing.assert_allclose(
        stats.norm.isf(table["pvalue"] / 2), stats.norm.isf(usual["pvalue"][table.index] / 2), rtol=0.06
    )
    assert table.loc["t-test", "statistic"] == pytest.approx(usual.loc["t-test", "statistic"], rel=0.01)


@pytest.mark.parametrize(("name", "basis"), [("t-test", "identity"), ("Wilcoxon", "rank"), ("Chi-square", "rank")])
def test_under_clusters_the_rivals_are_the_weighters_tests_of_respondents(name, basis):
    X, y, (weights, *rest) = clustered(0.2)
    outcome = (
        pd.cut(X["outcome"], [0, 0.6, 1.5, np.inf], labels=list("abc")).astype(object).to_frame()
        if name == "Chi-square"
        else X
    )
    found = compare_tests(
        outcome, y, *["categories" if name == "Chi-square" else "log"] * 2, design=SurveyDesign(weights, *rest)
    )
    seen = X["outcome"].notna().to_numpy()
    X, outcome, y, design = X[seen], outcome[seen], y[seen], SurveyDesign(*(each[seen] for each in (weights, *rest)))
    expected = (
        CallbackWeighter(nonrespondents="ignorable", q_basis=basis).fit(outcome, y["group"], design=design).tests()
    )
    assert found.loc[name, "pvalue"] == pytest.approx(expected["pvalue"].item(), rel=0.05)
    if name == "t-test":
        cai = CallbackELRTest(q_basis="log").fit(X, y["group"], design=design)
        assert found.loc["Cai's ELR", "pvalue"] == pytest.approx(cai.pvalue_, rel=1e-4)


@pytest.mark.slow
def test_nonrespondents_means_are_the_simulated_ones_under_the_right_assumption():
    truth = np.random.default_rng(0).normal(size=40_000)
    laws = [lambda rng, size, own=own: own for own in np.split(truth, 2)]
    X, y = make_callback_data(20_000, outcomes=laws, r_basis="identity", beta=[-0.8, 0.0], random_state=0)
    model, seen = CallbackDRM().fit(X, y), X["outcome"].groupby(y["group"]).mean()
    table = model.compare_assumptions()[["nonrespondent_mean[0]", "nonrespondent_mean[1]"]]
    assert table.loc["trend"].tolist() == pytest.approx(
        pd.Series(truth)[X["outcome"].isna()].groupby(y["group"]).mean().tolist(), abs=0.12
    )
    assert table.loc["ignorable"].tolist() == pytest.approx(seen.tolist())
    weighted = CallbackWeighter().fit(X, y).compare_assumptions()[list(table)]
    np.testing.assert_allclose(weighted.loc[["last", "ignorable"]], table.loc[["last", "ignorable"]], atol=0.02)

    note = model.diagnostics().set_index("code").loc["overcorrection"]
    assert (note["level"], note["group"]) == ("note", 0)
    assert f"at {table.iloc[0, 0]:.3f} in group 0" in note["message"]
    assert note["message"] in " ".join(model.summary(details=True).split())
    alike = y["group"] == 1
    assert "overcorrection" not in CallbackDRM().fit(X[alike], y[alike]).diagnostics()["code"].tolist()


@pytest.mark.parametrize(("assumption", "level"), [("last", "caution"), ("trend", "note")])
def test_a_stage_for_each_of_many_attempts_leaves_the_last_thin(assumption, level):
    X, y = make_callback_data(1500, alpha=np.tile(np.linspace(-1, -5, 25), (2, 1)), random_state=0)
    found = CallbackDRM("log", "log", nonrespondents=assumption).fit(X, y).diagnostics()
    assert set(found["level"][found["code"] == "thin_last_stage"]) == {level}
