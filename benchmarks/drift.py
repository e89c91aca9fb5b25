"""A true null with a drifting slope, at the size of a national survey: the plain test and `sensitivity`."""

import numpy as np

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, rate, replicate, row

DRIFT, MODE_EFFECT = 0.25, 0.2
SCENARIOS = {"Both groups": (None, [1, 1]), "Group 0": (0, [1, 0]), "Group 1": (1, [0, 1])}


def per_unit_of_r(moves):
    """The drift that is DRIFT per SD of r among respondents, the unit of `sensitivity`."""
    drift = DRIFT * np.array(moves)
    for _ in range(3):
        X, _ = make_callback_data(500_000, drift=drift, random_state=0)
        drift = DRIFT * np.array(moves) / np.log(X["outcome"]).std()
    return drift


def trial(rng, group, drift):
    test = CallbackELRTest("log", "log").fit(*make_callback_data(10_000, drift=drift, random_state=rng))
    result = test.sensitivity(drifts=[DRIFT], shares=[])
    table = result.table[result.table["size"] == DRIFT]
    at_truth = next(pvalue for each, pvalue in zip(table["group"], table["pvalue"], strict=True) if each == group)
    return test.pvalue_, at_truth, result.max_pvalue


def mode_trial(rng):
    """In one group, answers at the last stage come out higher, as when a visit follows a mailing."""
    X, y = make_callback_data(2000, random_state=rng)
    shift = MODE_EFFECT * (y["attempt"] == 2) * (y["group"] == 0)
    return CallbackELRTest("log", "log").fit(X.mul(np.exp(shift), axis=0), y).pvalue_ <= LEVEL


if __name__ == "__main__":
    settings = options(__doc__, 1000)
    header("Slope drifts in", "Plain test, %", "At the true drift, %", "Largest p-value, %")
    for stream, (name, (group, moves)) in enumerate(SCENARIOS.items()):
        pvalues = replicate(trial, settings, stream, group, per_unit_of_r(moves))
        row(name, *(rate(column <= LEVEL) for column in pvalues.T))
    header("Late answers of one group shift by, SDs", "Plain test, %")
    row(MODE_EFFECT, rate(replicate(mode_trial, settings, len(SCENARIOS))))
