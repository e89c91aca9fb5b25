"""How often the default search reaches the best of 60 random starts, when response is low."""

import numpy as np

from callbacktest import CallbackELRTest
from callbacktest._core.newton import climb
from callbacktest._core.parameters import ignorable_start
from callbacktest._core.problem import Problem
from callbacktest.datasets import make_callback_data

from common import header, options, rate, replicate, row

STARTS = 60
SCENARIOS = [(2, 1000, -1.7), (2, 1000, -2.5), (5, 400, -2.3)]


def trial(rng, n_groups, n_units, level):
    alpha = level + np.add.outer(np.linspace(-0.2, 0.2, n_groups), [-0.1, 0.1])
    X, y = make_callback_data(n_units, alpha=alpha, random_state=rng)
    searched, single = True, True
    for model in CallbackELRTest("log", "log").fit(X, y)._hypotheses.models:
        sample, fit = model.study.sample, model.fit
        # Start 0 is the plain one; these climb on the full data, with no binning.
        noise = rng.normal(size=(1 + STARTS, *fit.free.shape[1:])) * rng.uniform(0.3, 1.5, (1 + STARTS, 1, 1))
        noise[0] = 0
        problem = Problem.of(sample, fit.layout, fit.free).take(np.zeros(1 + STARTS, dtype=int))
        found = climb(problem, ignorable_start(sample, fit.layout) + noise * fit.free, 1e-6, 200).loglik
        searched &= model.converged and model.loglik > found.max() - 1e-4
        single &= found[0] > found.max() - 1e-4
    return X["outcome"].notna().mean(), searched, single


if __name__ == "__main__":
    settings = options(__doc__, 500)
    header("Groups", "Units a group", "Response", "Default search, %", "One start, %")
    for stream, scenario in enumerate(SCENARIOS):
        response, searched, single = replicate(trial, settings, stream, *scenario).T
        row(scenario[0], f"{scenario[1]:,}", f"{response.mean():.0%}", rate(searched), rate(single))
