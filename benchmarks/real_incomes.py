"""Coverage and width of intervals for differences, when incomes are real and q is therefore wrong.

The file has a row for each family, with the columns region, owner and income1, as the page on the paper's application
describes. Each sample draws 4,000 incomes a group. Two attempts are simulated by the paper's model, with r = y.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

from common import header, options, replicate, row

N_UNITS = 4000
ALPHA = [[0.0, 0.6], [0.2, 0.8]]
# For an income in units of $10,000.
BETA = -0.04
STATISTICS = ["mean", "quantile 0.25", "median", "quantile 0.75", "gini"]


def described(incomes):
    """The statistics of a whole population, from their definitions."""
    ordered = np.sort(incomes)
    n = len(ordered)
    gini = ((2 * np.arange(1, n + 1) - n - 1) @ ordered) / (n * ordered.sum())
    return np.array([ordered.mean(), *np.quantile(ordered, [0.25, 0.5, 0.75], method="inverted_cdf"), gini])


def trial(rng, populations, basis):
    """By default and then alone: each difference with its limits, and whether a warning was raised."""
    laws = [lambda rng, size, incomes=incomes: rng.choice(incomes, size) for incomes in populations]
    X, y = make_callback_data(N_UNITS, outcomes=laws, alpha=ALPHA, beta=BETA, r_basis="identity", random_state=rng)
    model = CallbackELRTest(basis, basis).fit(X, y)
    seed, found = int(rng.integers(10**6)), []
    for borrow in (True, False):
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            table = model.estimates(random_state=seed, borrow=borrow).droplevel("outcome")
        differences = table.xs(table.index.unique("group")[2], level="group").loc[STATISTICS]
        found.append(differences[["estimate", "lower", "upper"]].assign(warned=bool(raised)).to_numpy(float).T)
    return found


def report(name, basis, truth, trials):
    for fit, (_, lower, upper, warned) in zip(("Default", "Alone"), trials.transpose(1, 2, 0, 3), strict=True):
        coverage = 100 * ((lower <= truth + 1e-9) & (truth - 1e-9 <= upper)).mean(axis=0)
        # Widths are set against the spread of each group's own estimates, which is what q does not shrink.
        widths = (upper - lower).mean(axis=0) / (3.92 * trials[:, 1, 0].std(axis=0, ddof=1))
        cells = [f"{covered:.1f}, {width:.2f}" for covered, width in zip(coverage, widths, strict=True)]
        row(name, basis, fit, *cells, f"{100 * warned.mean():.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("file", type=Path)
    parser.add_argument("--bases", nargs="+", default=["identity", "rank"])
    settings = options(parser=parser, description=__doc__, repetitions=500)
    families = pd.read_csv(settings.file).dropna(subset="income1")
    pairs = {"Northeast, West": ("region", ["Northeast", "West"]), "Owners, renters": ("owner", [1, 0])}
    header("Groups", "r and q", "Fit", *(f"{name}: coverage, width" for name in STATISTICS), "Warned, %")
    for basis in settings.bases:
        for stream, (name, (column, values)) in enumerate(pairs.items()):
            populations = [families.loc[families[column] == each, "income1"].to_numpy() / 10_000 for each in values]
            truth = described(populations[1]) - described(populations[0])
            report(name, basis, truth, replicate(trial, settings, stream, populations, basis))
