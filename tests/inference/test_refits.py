"""The shortcuts for a large survey's resamples give what the whole search on the whole data gives."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from callbacktest import CallbackELRTest, SurveyDesign
from callbacktest._core import fitting
from callbacktest._core.fitting import Near, fit_one
from callbacktest._inference import departures, goodness, resampling
from callbacktest._inference.refits import Refitter
from callbacktest._inference.resampling import ModelSampler, _place

pytestmark = pytest.mark.slow


def survey(n_units, ease=-0.8):
    rng = np.random.default_rng(1)
    group, income = rng.integers(2, size=n_units), rng.lognormal(0, 0.7, n_units)
    first = rng.geometric(1 / (1 + np.exp(-ease + np.log(income) * (0.5 - 0.3 * group))))
    answered = (first <= 4) & (rng.random(n_units) < 0.75)
    y = pd.DataFrame({"group": group, "attempt": first.clip(max=4), "reached": first <= 4})
    return (
        pd.DataFrame({"income": np.where(answered, income, np.nan)}),
        y,
        pd.DataFrame({"area": income**0.5 + rng.random(n_units)}),
    )


@pytest.mark.parametrize("basis", ["rank", "log"])
def test_shortcuts_move_each_number_by_a_small_part_of_its_error(monkeypatch, basis):
    X, y, known = survey(8000)
    test = CallbackELRTest(basis, basis).fit(X, y)
    refitter = Refitter.of(test._model)
    assert refitter.near is not None
    assert refitter.bins is not None

    def numbers():
        drawn = test.bootstrap(40, 0)
        errors = test.check_known(known, 30, 0).table["se"]
        checked = test.check_fit(30, 0)
        return drawn.estimates(), errors, [checked.pvalue, checked.slope_test.pvalue]

    ours = numbers()
    monkeypatch.setattr(fitting, "_MANY_UNITS", np.inf)
    whole = numbers()
    moves = (ours[0] - whole[0])[["se", "lower", "upper"]].abs().div(whole[0]["se"], axis=0)
    assert moves["se"].max() < 0.02
    assert moves.loc[["mean", "gini"]].max(axis=None) < 0.05
    # A quantile moves from one respondent's outcome to the next.
    assert moves.max(axis=None) < 0.2
    np.testing.assert_allclose(ours[1], whole[1], rtol=0.02)
    np.testing.assert_allclose(ours[2], whole[2], atol=0.04)


@pytest.mark.parametrize("basis", ["rank", "identity"])
def test_resamples_are_the_same_whether_or_not_their_batches_are_pooled(monkeypatch, basis):
    test = CallbackELRTest(basis, basis).fit(*survey(8000)[:2])
    monkeypatch.setattr(resampling, "_BATCH_BUDGET", 1)
    pooled = test.bootstrap(30, 0).estimates()
    monkeypatch.setattr(resampling, "_POOL_BUDGET", 1)
    pd.testing.assert_frame_equal(pooled, test.bootstrap(30, 0).estimates(), rtol=1e-5)


def test_with_a_long_tail_the_fit_check_finds_what_searching_for_every_model_does(monkeypatch):
    model, plan = CallbackELRTest().fit(*survey(8000)[:2])._model, resampling.Resampling(25, 0)
    ours = goodness.resample_checks(model, True, plan)
    monkeypatch.setattr(goodness, "shortcut", lambda model: None)
    monkeypatch.setattr(goodness, "_fit_late_slopes", partial(goodness._fit_late_slopes, is_highest=False))
    np.testing.assert_allclose(ours, goodness.resample_checks(model, True, plan), rtol=1e-4)


def test_a_small_flat_clustered_or_long_tailed_survey_keeps_the_search():
    for X, y, _ in survey(3000), survey(6000, ease=-3.5):
        assert Refitter.of(CallbackELRTest("log", "log").fit(X, y)._model).near is None
    X, y, _ = survey(8000)
    clustered = CallbackELRTest("log", "log").fit(X, y, design=SurveyDesign(clusters=np.arange(8000) // 10))
    assert Refitter.of(clustered._model).near is None
    long_tailed = Refitter.of(CallbackELRTest().fit(X, y)._model)
    assert long_tailed.near.with_signs
    assert long_tailed.bins is not None


def test_with_a_long_tail_the_shorter_search_finds_what_the_whole_one_does():
    model = CallbackELRTest().fit(*survey(8000)[:2])._model
    drawn = model.study.sample.with_counts(*ModelSampler.of(model).draw(np.random.default_rng(0), 20))
    tolerances = model.study.tolerances
    np.testing.assert_allclose(
        fit_one(drawn, tolerances, False, Near(model.fit, with_signs=True)).loglik,
        fit_one(drawn, tolerances, False).loglik,
        atol=1e-3,
    )


def test_a_maximum_far_from_the_start_is_searched_for():
    X, y, _ = survey(8000)
    model = CallbackELRTest("log", "log").fit(X, y)._model
    sample, far = model.study.sample, model.fit[:1]
    far = replace(far, params=far.params + 30 * far.free.any(axis=2, keepdims=True))
    assert fit_one(sample, model.study.tolerances, False, Near(far)).loglik == pytest.approx(model.loglik, abs=1e-3)


def test_units_are_placed_as_a_search_would_place_them(fitted):
    chances = stats.lognorm(3).rvs((1, 500), random_state=0) * (np.arange(500) % 5 > 0)
    (ladder, guide), uniforms = (
        ModelSampler(fitted._model.study.sample, chances)._ladders[0],
        np.random.default_rng(0).random((3, 4000)),
    )
    np.testing.assert_array_equal(_place(uniforms, ladder, guide), np.searchsorted(ladder, uniforms, side="right"))


@pytest.mark.parametrize("decimals", [2, 9], ids=["more units than cells", "more cells than units"])
def test_draws_on_bins_are_the_plain_draws_binned(decimals):
    X, y, _ = survey(20_000)
    sampler = ModelSampler.of(CallbackELRTest("rank", "rank").fit(X.round(decimals).clip(upper=4), y)._model)
    edges = np.r_[0, 1, 2 : sampler.sample.n_support : 7]
    counts, unseen = sampler.draw(np.random.default_rng(0), 3)
    expected = np.add.reduceat(counts, edges, axis=3), unseen, counts.sum(axis=(1, 2))
    for ours, plain in zip(sampler.draw_on_bins(np.random.default_rng(0), 3, edges), expected, strict=True):
        np.testing.assert_array_equal(ours, plain)


def test_sensitivity_on_fine_bins_gives_the_same_table(monkeypatch):
    test, tables = CallbackELRTest("rank", "log").fit(*survey(40_000)[:2]), []
    for many in (20_000, np.inf):
        monkeypatch.setattr(departures, "_MANY_OUTCOMES", many)
        tables.append(test.sensitivity([0.1], [0.2], refusals=[-0.2], binnings=[]).table.query("on_grid"))
    assert 0 < (np.sqrt(tables[0]["statistic"]) - np.sqrt(tables[1]["statistic"])).abs().max() < 0.003
    np.testing.assert_allclose(tables[0].filter(like="mean"), tables[1].filter(like="mean"), rtol=1e-4)
