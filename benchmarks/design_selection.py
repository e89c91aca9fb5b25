"""The choice of bases under a survey design, and the size and power of the bootstrap test that repeats it."""

from argparse import Namespace

import numpy as np

from callbacktest import BasisSelector, CallbackELRTest
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import evidence
from callbacktest._inference.selection import resample_selection

from common import LEVEL, header, options, rate, replicate, row
from surveys import PAPER_ALPHA, clustered_normals, survey_of

# Clusters a group, and the difference in log means, which gives the test with the right bases about even odds.
SCENARIOS = [(20, 0.33), (100, 0.15)]
# This share of the null samples is resampled, so many times each.
SHARE, RESAMPLES = 0.15, 15


def trial(rng, n_clusters, is_informative, shift):
    samples, design = clustered_normals(rng, 2, n_clusters, is_informative)
    X, y = survey_of(rng, [np.exp(samples[0]), np.exp(samples[1] + shift)], alpha=PAPER_ALPHA)
    selector = BasisSelector(CallbackELRTest()).fit(X, y, design=design)
    results, test = selector.results_, selector.test()
    right = results["params"].index({"q_basis": "log", "r_basis": "log"})
    null, plan = selector.best_estimator_.null_model_._model, Resampling(RESAMPLES, rng)
    drawn = (
        [np.nan] * RESAMPLES
        if shift or rng.random() > SHARE
        else resample_selection(null, *selector._candidates, "bic", plan, selector.design_effect_)
    )
    is_right = [selector.best_params_[name] == "log" for name in ("r_basis", "q_basis")]
    return test.pvalue <= LEVEL, results["pvalue"][right] <= LEVEL, is_right[0], all(is_right), evidence(test), *drawn


def rejections(observed, resampled):
    """Against one critical value from all samples' resamples, whose noise is part of the standard error."""
    rng, resampled = np.random.default_rng(0), resampled[~np.isnan(resampled).all(axis=1)]
    if not len(resampled):
        return "too few"

    def rejected(rows, others):
        return np.mean(observed[rows] > np.nanquantile(resampled[others], 1 - LEVEL))

    redrawn = [
        rejected(*(rng.integers(len(each), size=len(each)) for each in (observed, resampled))) for _ in range(300)
    ]
    return f"{100 * rejected(slice(None), slice(None)):.1f} ± {100 * np.std(redrawn):.1f}"


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    fewer = Namespace(**vars(settings) | {"repetitions": max(settings.repetitions // 5, 1)})
    header(
        "Clusters a group",
        "Weights",
        "Size: Rao–Scott",
        "Bootstrap",
        "Power: bootstrap",
        "Right bases given",
        "Right r chosen",
        "Both",
    )
    for stream, (n_clusters, shift) in enumerate(SCENARIOS):
        for is_informative in (False, True):
            null = replicate(trial, settings, stream, n_clusters, is_informative, 0)
            other = replicate(trial, fewer, stream, n_clusters, is_informative, shift)
            sizes = rate(null[:, 0]), rejections(null[:, 4], null[:, 5:])
            powers = rejections(other[:, 4], null[:, 5:]), rate(other[:, 1])
            chosen = (f"{100 * other[:, at].mean():.0f}" for at in (2, 3))
            row(n_clusters, "Informative" if is_informative else "Equal", *sizes, *powers, *chosen)
