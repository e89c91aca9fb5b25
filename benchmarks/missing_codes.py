"""How often reading a file warns of clean data, and how often it finds every one of a survey's missing codes."""

import io
import warnings

import numpy as np
import pandas as pd

from callbacktest import read_survey

from common import header, options, rate, replicate, row

CLEAN = {
    "Age": lambda rng, n: rng.normal(48, 18, n).clip(16, 104).round(),
    "Income": lambda rng, n: rng.lognormal(10, 0.9, n).round(),
    "Rounded Pareto income": lambda rng, n: (1e4 * (1 + rng.pareto(2, n))).round(-3),
    "Five-point scale": lambda rng, n: 1 + rng.choice(5, n, p=rng.dirichlet(np.full(5, 3))),
    "Scale of 0 to 10": lambda rng, n: rng.choice(11, n, p=rng.dirichlet(np.full(11, 3))),
    "Scale of -3 to 3": lambda rng, n: rng.binomial(6, rng.uniform(0.3, 0.7), n) - 3,
    "Count of visits": lambda rng, n: rng.negative_binomial(1, 0.25, n),
    "Hours, heaped": lambda rng, n: np.where(rng.random(n) < 0.5, 40, 5 * rng.normal(7, 2.5, n).clip(0).round()),
    "Profit or loss": lambda rng, n: (30 + 40 * rng.standard_t(4, n)).round(),
}
CODES = {
    "Age": [(-9, -8, -1), (-100, -99, -98), (777, 888, 999), (994, 9995)],
    "Income": [(-9, -8, -1), (9999997, 9999998, 9999999), (-99, -77)],
    "Rounded Pareto income": [(-9, -8, -1), (99999998, 99999999)],
    "Five-point scale": [(7, 8, 9), (8, 9), (98, 99), (-1, -2), (77, 88)],
    "Scale of 0 to 10": [(77, 88, 99), (-9, -8), (98,)],
    "Scale of -3 to 3": [(8, 9), (-9, -8), (99,)],
    "Count of visits": [(-9, -8, -7), (998, 999)],
    "Hours, heaped": [(666, 777, 888, 999), (-9, -8)],
    "Profit or loss": [(99998, 99999), (-9999,)],
}


def warned(rng, outcome):
    """The text of the warnings from reading a survey with these answers and as many nonrespondents."""
    y = rng.permutation(np.r_[outcome, np.full(len(outcome), np.nan)])
    attempt = np.where(np.isnan(y), 3, rng.integers(1, 4, len(y)))
    text = pd.DataFrame({"y": y, "g": rng.integers(1, 4, len(y)), "a": attempt}).to_csv(index=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_survey(io.StringIO(text), outcome="y", group="g", attempt="a")
    return " ".join(str(each.message) for each in caught)


def trial(rng, name):
    """Between 100 and 10,000 answers. Each code replaces 2% of them."""
    outcome = CLEAN[name](rng, int(10 ** rng.uniform(2, 4))).astype(float)
    is_false_alarm = bool(warned(rng, outcome))
    codes = CODES[name][rng.integers(len(CODES[name]))]
    planted = np.repeat(codes, len(outcome) // 50)
    outcome[: len(planted)] = planted
    named = warned(rng, outcome).partition("na_values=[")[2].partition("]")[0].split(", ")
    return is_false_alarm, set(map(str, codes)) <= set(named)


if __name__ == "__main__":
    settings = options(__doc__, 400)
    header("Outcome", "Any warning on clean data, %", "Every code named, %")
    for stream, name in enumerate(CLEAN):
        row(name, *map(rate, replicate(trial, settings, stream, name).T))
