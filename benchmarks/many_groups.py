"""Size with four groups, and the familywise error of the pairwise tests."""

import numpy as np
from scipy import stats

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, rate, replicate, row

RESPONSE = {"alpha": [(-0.5, 0.5), (0, 1), (-0.3, 0.2), (0.2, 0.6)], "beta": [-0.5, -0.5, -0.2, -0.7]}
SCENARIOS = {"All four alike": [0, 0, 0, 0], "One differs": [0, 0, 0, 0.4], "Two pairs": [0, 0, 0.4, 0.4]}


def trial(rng, shifts):
    laws = [stats.lognorm(1, scale=np.exp(shift)) for shift in shifts]
    test = CallbackELRTest("log", "log").fit(*make_callback_data(1000, outcomes=laws, **RESPONSE, random_state=rng))
    pairs = test.pairwise_tests()
    is_true = np.take(shifts, pairs["group_1"]) == np.take(shifts, pairs["group_2"])
    return test.pvalue_ <= LEVEL, (pairs["pvalue_holm"][is_true] <= LEVEL).any(), not pairs["converged"].all()


if __name__ == "__main__":
    settings = options(__doc__, 3000)
    header("Groups", "Overall test rejects, %", "Any true pair rejected, %", "Not converged")
    for stream, (name, shifts) in enumerate(SCENARIOS.items()):
        overall, familywise, failed = replicate(trial, settings, stream, shifts).T
        row(name, rate(overall), rate(familywise), int(failed.sum()))
