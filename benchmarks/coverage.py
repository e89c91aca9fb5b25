"""Coverage of the 95% intervals in `estimates()`, on each kind of outcome, with and without a design."""

import numpy as np

from callbacktest import CallbackDRM

from common import header, options, replicate, row
from outcomes import GRID, OUTCOMES, draw, intercepts

PROBS = [0.25, 0.5, 0.75, 0.99]
COLUMNS = ["mean", "quantile 0.25", "median", "quantile 0.75", "quantile 0.99", "gini", "share"]
N_UNITS, RESPONSE_RATE, N_RESAMPLES = 600, 0.75, 100


def truths(name):
    values = np.sort(OUTCOMES[name].make(GRID))
    gini = (2 * np.arange(len(values)) + 1 - len(values)) @ values / (len(values) * values.sum())
    found = dict(zip(COLUMNS, [values.mean(), *np.quantile(values, PROBS, method="inverted_cdf"), gini], strict=False))
    return found | {f"share {level}": np.mean(values == level) for level in range(1, 5)}


def trial(rng, name, alpha, has_design, truth):
    """For each column, the share of the groups' intervals that cover, then whether that of the difference does."""
    X, y, design = draw(rng, name, alpha, has_design, N_UNITS)
    model = CallbackDRM(OUTCOMES[name].right, OUTCOMES[name].right).fit(X, y, design=design)
    table = model.bootstrap(N_RESAMPLES, rng, quantiles=PROBS).estimates()
    statistic, is_difference = table.index.get_level_values(0), table.index.get_level_values(1) == "1 - 0"
    target = np.where(is_difference, 0, statistic.map(truth))
    covered = ((table["lower"] <= target + 1e-9) & (target - 1e-9 <= table["upper"])).groupby(
        [is_difference, statistic.str.replace(r"share.*", "share", regex=True)]
    )
    return covered.mean().unstack().reindex(columns=COLUMNS).to_numpy().ravel()


if __name__ == "__main__":
    settings = options(__doc__, 400)
    header(
        "Outcome", "Sample", "Mean", "Lower quartile", "Median", "Upper quartile", "99th percentile", "Gini", "Shares"
    )
    for stream, (name, has_design) in enumerate(
        (name, has_design) for name in OUTCOMES for has_design in (False, True)
    ):
        arguments = name, intercepts(OUTCOMES[name], RESPONSE_RATE), has_design, truths(name)
        own, apart = 100 * replicate(trial, settings, stream, *arguments).mean(axis=0).reshape(2, -1)
        cells = (
            "" if np.isnan(first) else f"{first:.1f}, {second:.0f}" for first, second in zip(own, apart, strict=True)
        )
        row(name, "Design" if has_design else "Simple", *cells)
