"""Coverage and width of the intervals for means and Gini coefficients, and the errors of the response differences."""

import warnings

import numpy as np
from scipy import special, stats

from callbacktest import CallbackDRM
from callbacktest._inference.covariance import covariance
from callbacktest._inference.functionals import gini
from callbacktest.datasets import make_callback_data

from common import header, options, replicate, row
from outcomes import GRID

SCENARIOS = {
    "Gamma(2.5), both": [stats.gamma(2.5)] * 2,
    "Gamma(2.8), Gamma(2.5)": [stats.gamma(2.8), stats.gamma(2.5)],
    "LN(0, 1), both": [stats.lognorm(1)] * 2,
    "LN(0.5, 1), LN(0, 1)": [stats.lognorm(1, scale=np.exp(0.5)), stats.lognorm(1)],
}
STATISTICS = {"mean": "Mean", "gini": "Gini", "median": "Median"}


def truths(laws):
    """(statistics, the two groups and their difference)"""
    values = [law.ppf(special.ndtr(GRID)) for law in laws]
    own = np.array([[each.mean(), gini(each, np.full(len(each), 1 / len(each))), np.median(each)] for each in values]).T
    return np.column_stack([own, own[:, 1] - own[:, 0]])


def information_errors(fitted):
    """Of φ₀ - φ₁, from the covariance behind `coef_table`."""
    model = fitted._model
    to_phi = model.study.scales.matrix(model.fit.layout)[:, model.fit.layout.response]
    contrast = np.vstack([to_phi, -to_phi])
    return np.sqrt(np.diag(contrast.T @ covariance(model) @ contrast))


def trial(rng, laws, basis, truth):
    """Whether the user was warned; for each interval whether it covers, then its width; and φ with its two errors."""
    fitted = CallbackDRM(basis, basis).fit(*make_callback_data(1000, outcomes=laws, random_state=rng))
    boot = fitted.bootstrap(200, rng, quantiles=[0.5])
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        table = boot.estimates().loc[list(STATISTICS)]
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    width, phi = (table["upper"] - table["lower"]) / (3.92 * table["se"]), boot.phi_difference()
    return [bool(told), *covers, *width, *phi["estimate"], *phi["se"], *information_errors(fitted)]


if __name__ == "__main__":
    settings, right = options(__doc__, 500), {}
    header("Outcomes", "Bases", "Warned, %", "Statistic", "Group 0", "Group 1", "Difference")
    for stream, (name, laws) in enumerate(SCENARIOS.items()):
        for basis in ("log", "rank"):
            found = replicate(trial, settings, stream, laws, basis, truths(laws).ravel())
            right.setdefault(name, found[:, 19:])
            coverage, width = 100 * found[:, 1:10].mean(axis=0), np.median(found[:, 10:19], axis=0)
            cells = np.reshape(
                [f"{each:.1f}, {ratio:.2f}" for each, ratio in zip(coverage, width, strict=True)], (3, 3)
            )
            for at, statistic in enumerate(STATISTICS.values()):
                lead = ["", "", ""] if at else [name, f'`"{basis}"`', f"{100 * found[:, 0].mean():.0f}"]
                row(*lead, statistic, *cells[at])
    header("Outcomes", "Difference in", "Monte Carlo SD", "Bootstrap SE over it", "Information SE over it")
    for name, values in list(right.items())[1::2]:
        for at, parameter in enumerate(["α₁", "α₂", "β"]):
            spread = values[:, at].std(ddof=1)
            row(name, parameter, f"{spread:.3f}", *(f"{values[:, at + by].mean() / spread:.2f}" for by in (3, 6)))
