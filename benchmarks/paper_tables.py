"""The size and power tables of Wang, Yu, Wang and Li: 12 scenarios and five tests."""

import numpy as np
from scipy import stats

from callbacktest import compare_tests
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, replicate, row

TESTS = ["Callback ELR", "t-test", "Wilcoxon", "KS", "Cai's ELR"]
PAPER_REPETITIONS = 2000
# The name of group 1's distribution, group 0's under the alternative, both distributions, and q.
FAMILIES = {
    "Exp(1)": ("Exp(0.8)", stats.expon(), stats.expon(scale=1 / 0.8), "identity"),
    "LN(0, 1)": ("LN(0.2, 1)", stats.lognorm(1), stats.lognorm(1, scale=np.exp(0.2)), "log"),
    "Gamma(2.5)": ("Gamma(2.8)", stats.gamma(2.5), stats.gamma(2.8), "log"),
}
# The paper's published sizes, then its powers.
PUBLISHED = {
    (500, "Exp(1)"): ([0.0505, 0.1070, 0.1165, 0.0885, 0.1085], [0.7890, 0.4185, 0.2710, 0.2285, 0.4360]),
    (500, "LN(0, 1)"): ([0.0475, 0.1090, 0.1195, 0.0890, 0.1265], [0.6140, 0.2020, 0.3170, 0.2715, 0.3215]),
    (500, "Gamma(2.5)"): ([0.0505, 0.0895, 0.0915, 0.0790, 0.0935], [0.4790, 0.3690, 0.3870, 0.3135, 0.4455]),
    (1000, "Exp(1)"): ([0.0505, 0.1530, 0.1805, 0.1485, 0.1530], [0.9745, 0.6960, 0.4140, 0.4000, 0.7015]),
    (1000, "LN(0, 1)"): ([0.0470, 0.1390, 0.1700, 0.1455, 0.1715], [0.9010, 0.3125, 0.5145, 0.4305, 0.5255]),
    (1000, "Gamma(2.5)"): (
        [0.0510, 0.1250, 0.1330, 0.1140, 0.1320],
        [0.7765, 0.6265, 0.6910, 0.6140, 0.7275],
    ),
}


def trial(rng, n_units, outcomes, q_basis):
    table = compare_tests(*make_callback_data(n_units, outcomes=outcomes, random_state=rng), "log", q_basis)
    return table["pvalue"].where(table["converged"]).to_numpy()


def size(null, _):
    return (null <= LEVEL).mean(axis=0)


def power(null, alternative):
    """The callback test at χ², and its rivals at their own empirical critical values."""
    critical = np.r_[LEVEL, np.nanquantile(null[:, 1:], LEVEL, axis=0)]
    return (alternative <= critical).mean(axis=0)


def cells(measure, null, alternative, published):
    """Our figure with its error, then the paper's. The error includes the critical value's noise."""
    redrawn = np.random.default_rng(0).integers(len(null), size=(500, 2, len(null)))
    error = np.std([measure(null[first], alternative[second]) for first, second in redrawn], axis=0)
    ours = measure(null, alternative)
    distance = np.abs(ours - published) / (error * np.sqrt(1 + len(null) / PAPER_REPETITIONS))
    shown = zip(ours, error, published, distance, strict=True)
    return [f"{100 * a:.1f} ± {100 * e:.1f} ({100 * b:.1f}){' †' * bool(d > 3)}" for a, e, b, d in shown], distance


if __name__ == "__main__":
    settings, results, distances = options(__doc__, PAPER_REPETITIONS), {}, []
    for stream, (n_units, family) in enumerate(PUBLISHED):
        _, common, shifted, q_basis = FAMILIES[family]
        results[n_units, family] = [
            replicate(trial, settings, 2 * stream + at, n_units, [first, common], q_basis)
            for at, first in enumerate((common, shifted))
        ]
    for which, measure in enumerate((size, power)):
        header(measure.__name__.capitalize(), "Units a group", *TESTS)
        for (n_units, family), pvalues in results.items():
            shown, distance = cells(measure, *pvalues, PUBLISHED[n_units, family][which])
            row(f"{FAMILIES[family][0]} against {family}" if which else family, f"{n_units:,}", *shown)
            distances.extend(distance)
    print(f"\nLargest distance from the paper: {max(distances):.1f} errors of the difference († marks more than 3).")
    print(f"Fits that did not converge: {sum(np.isnan(each).any(axis=2).sum() for each in results.values())}")
