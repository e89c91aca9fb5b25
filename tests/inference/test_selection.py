"""The bootstrap that repeats the choice of bases."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from callbacktest import BasisSelector, CallbackELRTest
from callbacktest._core.sample import answered
from callbacktest._inference import selection
from callbacktest._inference.resampling import Resampling
from callbacktest.datasets import make_callback_data

from helpers import as_counts, discrete_survey, fieldwork_survey, may_be_distorted

GRID = {"r_basis": ["identity", "log"], "q_basis": ["identity", ("identity", "log")]}


@pytest.mark.slow
@may_be_distorted
def test_each_resample_makes_the_choice_that_the_selector_would(monkeypatch):
    seen, original = [], selection._select
    monkeypatch.setattr(selection, "_select", lambda *given: seen.append((given[3], original(*given))) or seen[-1][1])
    selector = BasisSelector(CallbackELRTest(), GRID, criterion="aic").fit(
        *make_callback_data(240, beta=-0.2, random_state=0)
    )
    selector.test("bootstrap", 10, 0)
    ((drawn, evidence),), winners = seen, set()
    for at, counts in enumerate(answered(drawn.at_risk)):
        group, stage, point = np.nonzero(counts)
        X, y = np.r_[drawn.outcomes[0, point], np.nan, np.nan][:, None], np.c_[np.r_[group, 0, 1], np.r_[stage, 0, 0]]
        again = clone(selector).fit(X, y, np.r_[counts[counts > 0], drawn.n_nonrespondents[at]])
        assert evidence[at] == pytest.approx([again.test().statistic, again.test().df], abs=1e-4)
        winners.add(again.best_index_)
    assert len(winners) > 1


@pytest.mark.slow
def test_selection_bootstrap_is_the_same_for_counts_and_rescaled_outcomes():
    X, y = discrete_survey(n_units=400)
    plain = BasisSelector(CallbackELRTest(), GRID).fit(X, y).test("bootstrap", 40, 0)
    assert BasisSelector(CallbackELRTest(), GRID).fit(*as_counts(X, y)).test("bootstrap", 40, 0).pvalue == plain.pvalue
    scaled = Pipeline([("scale", StandardScaler(with_mean=False)), ("test", CallbackELRTest())])
    grid = {f"test__{name}": bases for name, bases in GRID.items()}
    assert BasisSelector(scaled, grid).fit(X, y).test("bootstrap", 40, 0).pvalue == plain.pvalue


@pytest.mark.slow
def test_a_grid_of_one_with_refusals_gives_the_plain_bootstrap():
    X, y = fieldwork_survey(n_units=300)
    selector = BasisSelector(CallbackELRTest(), {"r_basis": ["log"]}).fit(X, y)
    assert selector.test("bootstrap", 99, 0).pvalue == CallbackELRTest("log").fit(X, y).test("bootstrap", 99, 0).pvalue


@pytest.mark.slow
@may_be_distorted
def test_screening_spares_most_searches_and_changes_no_resample(monkeypatch):
    selector = BasisSelector(CallbackELRTest()).fit(*make_callback_data(600, alpha=np.full((2, 2), -1), random_state=0))
    null, searched, search = selector.best_estimator_.null_model_._model, [], selection.fit_both
    monkeypatch.setattr(
        selection,
        "fit_both",
        lambda sample, limits, **_: searched.append(len(sample.at_risk)) or search(sample, limits),
    )
    screened = selection.resample_selection(null, *selector._candidates, "bic", Resampling(20, 0))
    assert sum(searched) < 9 * 20 / 2
    monkeypatch.setattr(selection, "_CONTENTION", np.inf)
    every = selection.resample_selection(null, *selector._candidates, "bic", Resampling(20, 0))
    assert screened == pytest.approx(every, abs=1e-6)


def test_a_candidate_contends_unless_it_trails_one_that_may_have_converged():
    scores = np.array([[0, 0, np.nan, 0], [3, 10, 10, 10], [20, 20, 20, 20]])
    is_doubted = np.array([[0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0]], bool)
    assert selection._contenders(scores, is_doubted).tolist() == [[1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 0, 0]]
