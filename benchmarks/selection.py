"""The size of the test after choosing the bases by BIC, with and without allowing for the choice."""

import numpy as np

from callbacktest import BasisSelector, CallbackELRTest
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.selection import resample_selection
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, pooled_rate, rate, replicate, row


def trial(rng):
    selector = BasisSelector(CallbackELRTest()).fit(*make_callback_data(1000, random_state=rng))
    null = selector.best_estimator_.null_model_._model
    return -np.log(selector.test().pvalue), resample_selection(null, selector._models, "bic", Resampling(1, rng))[0]


if __name__ == "__main__":
    observed, resampled = replicate(trial, options(__doc__, 4000), 0).T
    header("After selection", "Rejections of a true null, %")
    row("χ²", rate(observed >= -np.log(LEVEL)))
    row("Bootstrap that repeats the selection", pooled_rate(observed, resampled))
    print(f"\nFailed resamples: {np.isnan(resampled).sum()}")
