"""The size of the test after choosing the bases by BIC, and how often screening the candidates changes a resample."""

from unittest.mock import patch

import numpy as np

from callbacktest import BasisSelector, CallbackELRTest
from callbacktest._inference import selection
from callbacktest._inference.resampling import Resampling
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, pooled_rate, rate, replicate, row
from surveys import PAPER_ALPHA

# Units a group, the shift in every intercept, and the share of the repetitions.
SCENARIOS = [(1000, 0, 1), (1000, -2.0, 0.25), (10_000, 0, 0.25)]
RESAMPLES = 25


def fitted(rng, n_units, shift):
    X, y = make_callback_data(n_units, alpha=PAPER_ALPHA + shift, random_state=rng)
    return BasisSelector(CallbackELRTest()).fit(X, y)


def resampled(selector, plan):
    return selection.resample_selection(
        selector.best_estimator_.null_model_._model, *selector._candidates, "bic", plan, selector.design_effect_
    )


def size(rng, *scenario):
    selector = fitted(rng, *scenario)
    counts = selector.best_estimator_.null_model_._model.study.sample
    response = counts.weights.sum() / counts.n_units.sum()
    return response, -np.log(selector.test().pvalue), resampled(selector, Resampling(1, rng))[0]


def screening(rng, *scenario):
    selector, plan = fitted(rng, *scenario), Resampling(RESAMPLES, rng.integers(2**31))
    screened = resampled(selector, plan)
    with patch.object(selection, "_CONTENTION", np.inf):
        return np.sum(~np.isclose(screened, resampled(selector, plan), atol=1e-3, equal_nan=True))


if __name__ == "__main__":
    settings = options(__doc__, 4000)
    full = settings.repetitions
    header("Response", "Units a group", "Samples", "χ², %", "Bootstrap, %", "Failed", "Changed by screening")
    for stream, (n_units, shift, share) in enumerate(SCENARIOS):
        settings.repetitions = int(full * share)
        response, observed, drawn = replicate(size, settings, stream, n_units, shift).T
        settings.repetitions = full // 100
        changed = replicate(screening, settings, stream, n_units, shift)
        row(
            f"{response.mean():.0%}",
            f"{n_units:,}",
            f"{len(observed):,}",
            rate(observed >= -np.log(LEVEL)),
            pooled_rate(observed, drawn),
            np.isnan(drawn).sum(),
            f"{changed.sum():.0f} of {RESAMPLES * len(changed):,}",
        )
