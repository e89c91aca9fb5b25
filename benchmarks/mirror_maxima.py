"""How often the default search reaches the best of 60 random starts, when response is low.

The resamples of a test make the same search, but drop ascents that are bound for a known maximum.
"""

import numpy as np

from callbacktest import CallbackELRTest
from callbacktest._core.fitting import Tolerances, fit_both
from callbacktest._core.newton import climb
from callbacktest._core.parameters import ignorable_start
from callbacktest._core.problem import Problem
from callbacktest.datasets import make_callback_data

from common import header, options, rate, replicate, row

STARTS = 60
FIELDWORK = {"answer": 0.6, "give_up": 0.2}
# Groups, units a group, stages, the level of the intercepts, and whether there are refusals and uneven effort.
SCENARIOS = [
    (2, 1000, 2, -1.7, False),
    (2, 1000, 2, -2.5, False),
    (5, 400, 2, -2.3, False),
    (2, 2000, 3, 0.0, True),
    (2, 1000, 4, -2.7, True),
    (5, 400, 3, -2.0, True),
]


def trial(rng, n_groups, n_units, n_stages, level, has_reached):
    alpha = level + np.add.outer(np.linspace(-0.2, 0.2, n_groups), np.linspace(-0.1, 0.1, n_stages))
    X, y = make_callback_data(n_units, alpha=alpha, **(FIELDWORK if has_reached else {}), random_state=rng)
    searched, pruned, single = True, True, True
    models = CallbackELRTest("log", "log").fit(X, y)._hypotheses.models
    for model, as_resample in zip(models, fit_both(models[0].study.sample, Tolerances(prune=True)), strict=True):
        sample, fit = model.study.sample, model.fit
        # Start 0 is the plain one; these climb on the full data, with no binning.
        noise = rng.normal(size=(1 + STARTS, *fit.free.shape[1:])) * rng.uniform(0.3, 1.5, (1 + STARTS, 1, 1))
        noise[0] = 0
        problem = Problem.of(sample, fit.layout, fit.free).take(np.zeros(1 + STARTS, dtype=int))
        starts = ignorable_start(sample, fit.layout).repeat(1 + STARTS, axis=0)
        starts[..., : fit.layout.size] += noise * fit.free
        found = climb(problem, starts, 1e-6, 200).loglik
        searched &= model.converged and model.loglik > found.max() - 1e-4
        pruned &= as_resample.converged[0] and as_resample.loglik[0] > found.max() - 1e-4
        single &= found[0] > found.max() - 1e-4
    return X["outcome"].notna().mean(), searched, pruned, single


if __name__ == "__main__":
    settings = options(__doc__, 300)
    header(
        "Groups",
        "Units a group",
        "Stages",
        "Columns of y",
        "Response",
        "Default search, %",
        "In a resample, %",
        "One start, %",
    )
    for stream, scenario in enumerate(SCENARIOS):
        response, searched, pruned, single = replicate(trial, settings, stream, *scenario).T
        row(
            scenario[0],
            f"{scenario[1]:,}",
            scenario[2],
            2 + scenario[4],
            f"{response.mean():.0%}",
            rate(searched),
            rate(pruned),
            rate(single),
        )
