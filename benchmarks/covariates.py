"""Size when the groups differ in a covariate and are alike given it, with and without a complex design."""

import numpy as np
import pandas as pd

from callbacktest import CallbackELRTest

from common import LEVEL, header, options, rate, replicate, row
from surveys import FIELDWORK, clustered_normals, survey_of

# The share of each group at each of three levels, and each level's effect on the log outcome and on contact.
MIX = [[0.5, 0.3, 0.2], [0.25, 0.35, 0.4]]
SHIFTS, CONTACT = np.array([-0.4, 0.0, 0.4]), np.array([-0.3, 0.3, 0.0])
SCENARIOS = [("Simple", True, False), ("Simple", False, False), ("Clustered and weighted", True, True)]


def trial(rng, has_reached, has_design):
    normals, design = clustered_normals(rng, 2, 60) if has_design else (rng.normal(size=(2, 1500)), None)
    levels = [rng.choice(3, len(values), p=mix) for values, mix in zip(normals, MIX, strict=True)]
    # The second column carries each level's effect on contact through the simulation.
    samples = [
        np.c_[np.exp(values + SHIFTS[level]), np.exp(CONTACT[level])]
        for values, level in zip(normals, levels, strict=True)
    ]
    response = FIELDWORK if has_reached else {"alpha": FIELDWORK["alpha"]}
    X, y = survey_of(rng, samples, **response | {"beta": np.c_[FIELDWORK["beta"], [1, 1]]})
    X = pd.DataFrame({"outcome": X.iloc[:, 0], "level": np.concatenate(levels)})
    without = CallbackELRTest("log", "log").fit(X[["outcome"]], y, design=design)
    return without.pvalue_, CallbackELRTest("log", "log", covariates=["level"]).fit(X, y, design=design).pvalue_


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    header("Sample", "Columns of y", "Without the covariate, %", "Given it, %")
    for stream, (name, *scenario) in enumerate(SCENARIOS):
        row(name, 2 + scenario[0], *(rate(each <= LEVEL) for each in replicate(trial, settings, stream, *scenario).T))
