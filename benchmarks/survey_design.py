"""Size and coverage under a stratified, clustered design with unequal weights."""

import numpy as np

from callbacktest import CallbackELRTest

from common import LEVEL, header, options, rate, replicate, row
from surveys import clustered_survey

ALPHA = np.array([(-0.5, 0.5), (0, 1), (-0.3, 0.7)])
SLOPE = -0.5
# Groups, and clusters in each group.
SCENARIOS = [(2, 60), (2, 20), (3, 60)]


def trial(rng, n_groups, n_clusters):
    X, y, design = clustered_survey(rng, n_groups, n_clusters, alpha=ALPHA[:n_groups], beta=SLOPE)
    corrected = CallbackELRTest("log", "log").fit(X, y, design=design)
    slope = corrected.coef_table().loc[0].loc["beta[log(outcome)]"]
    covered = slope["lower"] <= SLOPE <= slope["upper"]
    return CallbackELRTest("log", "log").fit(X, y).pvalue_ <= LEVEL, corrected.pvalue_ <= LEVEL, covered


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    header("Groups", "Clusters a group", "Plain test, %", "With the design, %", "95% interval covers β, %")
    for stream, scenario in enumerate(SCENARIOS):
        row(*scenario, *map(rate, replicate(trial, settings, stream, *scenario).T))
