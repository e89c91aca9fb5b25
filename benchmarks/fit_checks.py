"""Size and power of the goodness-of-fit test and of the test of the common slope."""

import numpy as np

from callbacktest import CallbackDRM
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, pooled_rate, rate, replicate, row
from surveys import check_and_resample

ALPHA = {2: [(-0.5, 0.5), (0, 1)], 3: [(-1, -0.5, 0), (-0.5, 0, 0.5)]}
# The name, then stages, units a group, the fitted r, the extra slope at each stage, and any shift in α.
SCENARIOS = [
    ("Right model", 2, 1000, "log", [0, 0]),
    ("Right model", 3, 1000, "log", [0, 0, 0]),
    ("Wrong r (y for log y)", 2, 1000, "identity", [0, 0]),
    ("Wrong r (y for log y)", 2, 10_000, "identity", [0, 0]),
    ("Steady drift of 0.25", 2, 10_000, "log", [0, 0.25]),
    ("Steady drift of 0.25", 3, 10_000, "log", [0, 0.25, 0.5]),
    ("Third slope off by 0.25", 3, 1000, "log", [0, 0, 0.25]),
    ("Third slope off by 0.25", 3, 10_000, "log", [0, 0, 0.25]),
    ("Right model", 3, 10_000, "log", [0, 0, 0]),
    ("Right model, 30% response", 2, 3000, "log", [0, 0], -2.0),
]


def simulate(rng, n_stages, n_units, extra, shift):
    """Log-normal outcomes, with a slope of -0.5 plus `extra` at each stage."""
    X, y = make_callback_data(n_units, alpha=[[50.0]], random_state=rng)
    logit = np.array(ALPHA[n_stages])[y["group"]] + shift + np.log(X.to_numpy()) * (np.array(extra) - 0.5)
    answers = rng.logistic(size=logit.shape) < logit
    return X.where(answers.any(axis=1)[:, None]), y.assign(attempt=1 + answers.argmax(axis=1))


def trial(rng, n_stages, n_units, r_basis, extra, shift=0):
    X, y = simulate(rng, n_stages, n_units, extra, shift)
    return check_and_resample(CallbackDRM(r_basis, "log").fit(X, y), rng)


if __name__ == "__main__":
    settings = options(__doc__, 4000)
    full = settings.repetitions
    header("Truth", "Stages", "Units a group", "Samples", "Goodness of fit, %", "Common slope, %", "The same by χ², %")
    for stream, (name, *scenario) in enumerate(SCENARIOS):
        settings.repetitions = full if name.startswith("Right model") else full // 5
        observed, resampled, resampled_slope, slope = replicate(trial, settings, stream, *scenario).T
        rates = [pooled_rate(observed, resampled), "", ""]
        if scenario[0] > 2:
            rates[1:] = pooled_rate(slope, resampled_slope), rate(slope >= -np.log(LEVEL))
        row(name, scenario[0], f"{scenario[1]:,}", f"{len(slope):,}", *rates)
