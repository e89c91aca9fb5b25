"""The shortcuts for many categories give what the general code gives."""

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackELRTest
from callbacktest._core import sample as sample_module
from callbacktest._core.layout import Layout
from callbacktest._core.likelihood import evaluate
from callbacktest._core.parameters import free_parameters, ignorable_start
from callbacktest._core.problem import Problem, Spots
from callbacktest._inference.resampling import ModelSampler

pytestmark = pytest.mark.filterwarnings("ignore::callbacktest.exceptions.CallbackWarning")


def fit(seed, n_units, n_places):
    rng = np.random.default_rng(seed)
    group, place = rng.integers(2, size=n_units), rng.integers(n_places, size=n_units)
    job = rng.choice(14, n_units, p=rng.dirichlet([3] * 14))
    first = rng.geometric(1 / (1 + np.exp(1.2 - 0.8 * rng.normal(size=(2, 14))[group, job])))
    answered = (first <= 4) & (rng.random(n_units) < 0.8)
    X = pd.DataFrame({"job": pd.Series(job).map("job {}".format).where(answered), "place": place.astype(str)})
    y = pd.DataFrame({"group": group, "attempt": first.clip(max=4), "reached": first <= 4})
    return CallbackELRTest(covariates=["place"]).fit(X, y) if n_places > 1 else CallbackELRTest().fit(X[["job"]], y)


@pytest.mark.slow
@pytest.mark.parametrize("late_slopes", [False, True])
def test_spots_give_the_likelihood_and_derivatives_of_patterns(monkeypatch, late_slopes):
    model, rng = fit(0, 3000, 4)._model, np.random.default_rng(0)
    counts = ModelSampler.of(model).draw(rng, 3)
    layout = Layout.of(model.study.sample, late_slopes)
    noise, drift = rng.normal(0, 0.05, (3, 2, layout.size)), rng.normal(0, 0.05, (3, 2, 4, 13))
    points = []
    for few, kind in (10, Spots), (99, list):
        monkeypatch.setattr(sample_module, "_FEW_CATEGORIES", few)
        sample = model.study.sample.with_counts(counts[0].copy(), counts[1])
        problem = Problem.of(sample, layout, free_parameters(sample, layout, np.array([False, True])), drift)
        assert isinstance(problem.parts, kind)
        params = ignorable_start(sample, layout)
        params[..., : layout.size] += noise
        points.append(evaluate(problem, params, np.full(3, 1e-12)))
    for ours, general in zip(*points, strict=True):
        np.testing.assert_allclose(ours, general, rtol=1e-6, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "n_places"), [(0, 1), (1, 1), (2, 1), (3, 3), (4, 3)])
def test_few_starts_reach_the_maxima_of_all(monkeypatch, seed, n_places):
    ours = fit(seed, 4000, n_places)
    monkeypatch.setattr(sample_module, "_FEW_CATEGORIES", 99)
    assert ours.statistic_ == pytest.approx(fit(seed, 4000, n_places).statistic_, abs=2e-3)
