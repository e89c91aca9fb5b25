"""Standard errors of the response differences."""

import numpy as np
from scipy import stats

from callbacktest import CallbackDRM
from callbacktest._inference.covariance import covariance
from callbacktest.datasets import make_callback_data

from common import header, options, replicate, row

SCENARIOS = {
    "Gamma(2.8), Gamma(2.5)": [stats.gamma(2.8), stats.gamma(2.5)],
    "LN(0.2, 1), LN(0, 1)": [stats.lognorm(1, scale=np.exp(0.2)), stats.lognorm(1)],
}


def information_errors(fitted):
    """Of φ₀ - φ₁, from the covariance behind `coef_table`."""
    model = fitted._model
    to_phi = model.study.scales.matrix(model.fit.layout)[:, model.fit.layout.response]
    contrast = np.vstack([to_phi, -to_phi])
    return np.sqrt(np.diag(contrast.T @ covariance(model) @ contrast))


def trial(rng, laws):
    fitted = CallbackDRM("log", "log").fit(*make_callback_data(1000, outcomes=laws, random_state=rng))
    phi = fitted.bootstrap(200, rng).phi_difference()
    return [*phi["estimate"], *phi["se"], *information_errors(fitted)]


if __name__ == "__main__":
    settings = options(__doc__, 1000)
    results = {name: replicate(trial, settings, at, laws) for at, (name, laws) in enumerate(SCENARIOS.items())}
    header("Outcomes", "Difference in", "Monte Carlo SD", "Bootstrap SE over it", "Information SE over it")
    for name, values in results.items():
        for at, parameter in enumerate(["α₁", "α₂", "β"]):
            spread = values[:, at].std(ddof=1)
            row(
                name,
                parameter,
                f"{spread:.3f}",
                *(f"{values[:, at + by].mean() / spread:.2f}" for by in (3, 6)),
            )
