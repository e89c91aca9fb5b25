"""Size and coverage when two identical finite populations are sampled, or taken whole, and about half respond."""

import numpy as np

from callbacktest import CallbackELRTest, SurveyDesign

from common import LEVEL, header, options, rate, replicate, row
from surveys import CORRELATION, survey_of

N_UNITS, CLUSTER_SIZE = 1000, 10
RECORDS = {
    "Two columns": {"alpha": [(-1.2, -0.7), (-0.9, -0.4)]},
    "With `reached`": {"alpha": [(-0.5, 0, 0), (0, 0.5, 0.5)], "answer": [0.7, 0.6], "give_up": 0.1},
}
# The records, the units in a cluster, and the sampling fraction.
SCENARIOS = [
    *((records, 1, fraction) for records in RECORDS for fraction in (0.1, 0.5, 0.9, 1)),
    *(("With `reached`", CLUSTER_SIZE, fraction) for fraction in (0.5, 1)),
]


def trial(rng, records, size, fraction, has_interval):
    n_sampled, n_clusters = N_UNITS // size, round(N_UNITS / size / fraction)
    shared, own = rng.normal(size=(n_clusters, 1)), rng.normal(size=(n_clusters, size))
    population = np.exp(np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * own)
    X, y = survey_of(rng, [rng.permutation(population)[:n_sampled].ravel() for _ in range(2)], **RECORDS[records])
    design = SurveyDesign(None, y["group"], y.index // size, fpc=np.full(len(y), n_clusters))
    test = CallbackELRTest("log", "log").fit(X, y, design=design)
    if not has_interval:
        return test.pvalue_ <= LEVEL
    apart = test.bootstrap(100, rng, quantiles=[]).estimates().loc[("mean", "1 - 0")]
    return apart["lower"] <= 0 <= apart["upper"]


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    full = settings.repetitions
    header("Records", "Sample", "Fraction", "True null rejected, %", "Difference in means covered, %")
    for stream, scenario in enumerate(SCENARIOS):
        rates = []
        for settings.repetitions, has_interval in ((full, False), (max(full // 10, 1), True)):
            rates.append(rate(replicate(trial, settings, stream, *scenario, has_interval)))
        row(scenario[0], "Units" if scenario[1] == 1 else f"Clusters of {scenario[1]}", scenario[2], *rates)
