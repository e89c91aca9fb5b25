"""Size of the χ² and bootstrap tests by sample size and response rate."""

import numpy as np

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, pooled_rate, rate, replicate, row
from surveys import PAPER_ALPHA, null_resample

SHIFTS = [0, -1.1, -2.0, -2.7]
SIZES = [100, 300, 1000, 5000]


def trial(rng, n_units, shift):
    X, y = make_callback_data(n_units, alpha=PAPER_ALPHA + shift, random_state=rng)
    test = CallbackELRTest("log", "log").fit(X, y)
    resampled = null_resample(test, rng)
    observed = -np.log(test.pvalue_) if test.converged_ else np.nan
    return X["outcome"].notna().mean(), observed, resampled, "Weak identification" in test.summary()


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    header("Response", "Units a group", "χ², %", "Bootstrap, %", "Flagged as weak, %", "Not converged")
    for stream, (shift, n_units) in enumerate((shift, size) for shift in SHIFTS for size in SIZES):
        response, observed, resampled, weak = replicate(trial, settings, stream, n_units, shift).T
        rates = rate(observed >= -np.log(LEVEL)), pooled_rate(observed, resampled)
        row(
            f"{response.mean():.0%}",
            f"{n_units:,}",
            *rates,
            f"{100 * weak.mean():.0f}",
            np.isnan(observed).sum(),
        )
