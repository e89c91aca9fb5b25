"""Size and power of the fit checks under a complex design."""

from callbacktest import CallbackDRM

from common import header, options, pooled_rate, replicate, row
from surveys import FIELDWORK, check_and_resample, clustered_survey

THREE_STAGES = {"alpha": [(-1, -0.5, 0), (-0.5, 0, 0.5)]}
# The name, clusters a group, the fitted r, and the response model.
SCENARIOS = [
    ("Right model, two columns", 40, "log", THREE_STAGES),
    ("Right model, three columns", 85, "log", FIELDWORK),
    ("Wrong r (y for log y)", 85, "identity", THREE_STAGES),
]


def trial(rng, n_clusters, r_basis, response):
    X, y, design = clustered_survey(rng, 2, n_clusters, **response)
    return check_and_resample(CallbackDRM(r_basis, "log").fit(X, y, design=design), rng)


if __name__ == "__main__":
    settings = options(__doc__, 2500)
    full = settings.repetitions
    header("Truth", "Clusters a group", "Samples", "Goodness of fit, %", "Common slope, %")
    for stream, (name, *scenario) in enumerate(SCENARIOS):
        settings.repetitions = full if name.startswith("Right") else full // 5
        observed, resampled, resampled_slope, slope = replicate(trial, settings, stream, *scenario).T
        row(name, scenario[0], f"{len(slope):,}", pooled_rate(observed, resampled), pooled_rate(slope, resampled_slope))
