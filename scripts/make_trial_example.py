"""Simulate the bundled trial of a training programme, and write its two files."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

FOLDER = Path(__file__).resolve().parent.parent / "callbacktest" / "data"
N_EACH = 500
MOST_CALLS = 8
# For each site: the share of its applicants who are assigned to training, and how far its earnings lie from the middle.
SITES = {"Harbour": (0.4, -2500), "Hill": (0.4, -1500), "Market": (0.6, 1500), "River": (0.6, 2500)}
# What training adds to everyone's earnings, and to the log-odds that a call is answered.
EFFECT = 1500
READIER = 0.4


def applicants(rng, site):
    """One site's applicants with their true outcomes, and the chance that a call reaches each."""
    treated_share, level = SITES[site]
    is_treated = rng.permutation(N_EACH) < treated_share * N_EACH
    ability, luck, mood = rng.normal(size=(3, N_EACH))
    age = rng.integers(18, 56, N_EACH)
    table = pd.DataFrame(
        {
            "site": site,
            "arm": np.where(is_treated, "training", "control"),
            "sex": rng.choice(["F", "M"], N_EACH),
            "age": age,
            "earnings_before": (20_000 + level + 4000 * ability + 1500 * rng.normal(size=N_EACH)).round(-1),
            "earnings": (22_000 + level + 4000 * ability + 3000 * luck + EFFECT * is_treated).round(-1),
            "employed": 1 * (rng.random(N_EACH) < expit(0.6 + 0.8 * ability + 0.3 * is_treated)),
            "wellbeing": (6 + 0.5 * ability + 1.6 * mood).round().clip(0, 10),
        }
    )
    return table, expit(-1.5 + 0.3 * ability + 0.02 * (age - 36) + READIER * is_treated)


def follow_up(rng, chance):
    """The results of the calls to one applicant."""
    n_calls = rng.geometric(chance)
    if n_calls > MOST_CALLS:
        return ["No answer"] * MOST_CALLS
    return ["No answer"] * (n_calls - 1) + ["Interview" if rng.random() < 0.94 else "Refusal"]


def simulate(seed):
    rng = np.random.default_rng(seed)
    tables, chances = zip(*(applicants(rng, site) for site in SITES), strict=True)
    sample = pd.concat(tables, ignore_index=True)
    sample.insert(0, "id", sample.index + 1)
    results = [follow_up(rng, chance) for chance in np.concatenate(chances)]
    sample.loc[[each[-1] != "Interview" for each in results], ["earnings", "employed", "wellbeing"]] = np.nan
    calls = [(unit, *call) for unit, own in zip(sample["id"], results, strict=True) for call in enumerate(own, 1)]
    return sample, pd.DataFrame(calls, columns=["id", "call", "result"])


if __name__ == "__main__":
    for name, table in zip(("trial", "trial-calls"), simulate(seed=1), strict=True):
        table.convert_dtypes().to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")
