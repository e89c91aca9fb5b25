"""Simulate the bundled survey with a call log, and write its two files."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

FOLDER = Path(__file__).resolve().parent.parent / "callbacktest" / "data"
N_UNITS, MOST_VISITS = 2000, 4
# For each region: the log-odds that a visit finds a middle-income household, their slope in SDs of
# log income, the chance of an interview once found, and that of giving up after a fruitless visit.
REGIONS = {"North": (-0.6, -0.8, 0.55, 0.15), "South": (-0.4, -0.1, 0.65, 0.08)}


def household(rng, at_home, slope, answer, give_up):
    """One address's variables, and the results of its visits."""
    wealth = rng.normal()
    row = {
        "dwelling": "house" if rng.random() < expit(0.6 + wealth) else "flat",
        "floor_area": round(85 * np.exp(0.3 * (0.7 * wealth + np.sqrt(0.51) * rng.normal()))),
        "income": round(43_478 * np.exp(0.65 * wealth - 0.65**2 / 2), -1),
        "tenure": ["Social rent", "Private rent", "Owner"][np.searchsorted([-1.8, -0.5], wealth + rng.logistic())],
    }
    results = []
    while len(results) < MOST_VISITS and rng.random() > (give_up if results else 0.01):
        if rng.random() < expit(at_home + slope * wealth):
            results += ["Appointment"] * (rng.random() < 0.25) + ["Interview" if rng.random() < answer else "Refusal"]
            break
        results.append("No answer")
    row["true_income"] = row["income"]
    if "Interview" not in results:
        row |= {"income": None, "tenure": None}
    elif rng.random() < 0.04:
        row["income"] = None
    return row, results


def simulate(n_units, seed):
    """The sample of so many units a region, with everyone's true income, and its call log."""
    rng, sample, calls = np.random.default_rng(seed), [], []
    for number, region in enumerate(rng.permutation(np.repeat(list(REGIONS), n_units)), 1):
        row, results = household(rng, *REGIONS[region])
        sample.append({"id": number, "region": region, **row})
        calls += [{"id": number, "visit": visit, "result": result} for visit, result in enumerate(results, 1)]
    return pd.DataFrame(sample), pd.DataFrame(calls)


if __name__ == "__main__":
    sample, calls = simulate(N_UNITS, seed=2)
    for name, table in (("sample", sample.drop(columns="true_income")), ("calls", calls)):
        table.convert_dtypes().to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")
