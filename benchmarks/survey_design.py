"""Size and coverage under a stratified, clustered design with unequal weights."""

import numpy as np
import pandas as pd

from callbacktest import CallbackELRTest, SurveyDesign

from common import LEVEL, header, options, rate, replicate, row

ALPHA = np.array([(-0.5, 0.5), (0, 1), (-0.3, 0.7)])
SLOPE = -0.5
CORRELATION = 0.15
# Groups, and clusters in each group. Each group is two strata of equally many clusters.
SCENARIOS = [(2, 60), (2, 20), (3, 60)]
CANDIDATES_A_CLUSTER = 40


def simulate(rng, n_groups, n_clusters):
    """Log-normal outcomes in every group. Selection favours high outcomes, more so in later groups."""
    cluster = np.repeat(np.arange(n_groups * n_clusters), CANDIDATES_A_CLUSTER)
    group = cluster // n_clusters
    shared, own = rng.normal(size=cluster.max() + 1)[cluster], rng.normal(size=len(cluster))
    log_outcome = np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * own
    selection = np.where(0.1 * group * log_outcome + rng.normal(size=len(cluster)) > 0, 0.9, 0.3)
    answers = rng.logistic(size=(len(cluster), 2)) < ALPHA[group] + SLOPE * log_outcome[:, None]
    outcome = np.where(answers.any(axis=1), np.exp(log_outcome), np.nan)
    columns = {
        "outcome": outcome,
        "group": group,
        "attempt": 1 + answers.argmax(axis=1),
        "weight": 1 / selection,
    }
    table = pd.DataFrame({**columns, "cluster": cluster, "stratum": 2 * group + cluster % 2})
    return table[rng.random(len(cluster)) < selection]


def trial(rng, n_groups, n_clusters):
    table = simulate(rng, n_groups, n_clusters)
    X, y = table[["outcome"]], table[["group", "attempt"]]
    design = SurveyDesign(table["weight"], table["stratum"], table["cluster"])
    corrected = CallbackELRTest("log", "log").fit(X, y, design=design)
    slope = corrected.coef_table().loc[0].loc["beta[log(outcome)]"]
    covered = slope["lower"] <= SLOPE <= slope["upper"]
    return CallbackELRTest("log", "log").fit(X, y).pvalue_ <= LEVEL, corrected.pvalue_ <= LEVEL, covered


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    header("Groups", "Clusters a group", "Plain test, %", "With the design, %", "95% interval covers β, %")
    for stream, scenario in enumerate(SCENARIOS):
        row(*scenario, *map(rate, replicate(trial, settings, stream, *scenario).T))
