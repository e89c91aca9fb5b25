"""Size of `check_known`, and its power against refusers taken for unreached."""

import numpy as np

from callbacktest import CallbackDRM

from common import LEVEL, header, options, rate, replicate, row
from surveys import FIELDWORK, clustered_normals, survey_of

PAPER = {"beta": -0.5}
# The name, the response model, the columns of y that the fit is given, whether there is a design, and units a group.
SCENARIOS = [
    ("Right model, two columns", PAPER, 2, False, 2000),
    ("Right model, three columns", FIELDWORK, 3, False, 2000),
    ("Right model, three columns, design", FIELDWORK, 3, True, 2000),
    ("Refusers taken for unreached", FIELDWORK | {"give_up": 0}, 2, False, 500),
    ("Refusers taken for unreached", FIELDWORK | {"give_up": 0}, 2, False, 2000),
]


def trial(rng, response, n_columns, has_design, n_units):
    """Contact depends on a known variable with seven values. A second, binary one plays no part."""
    normals, design = clustered_normals(rng, 2, n_units // 24) if has_design else (rng.normal(size=(2, n_units)), None)
    known = [values.round().clip(-3, 3) for values in normals]
    X, y = survey_of(rng, known, r_basis="identity", **response)
    Z = np.c_[np.concatenate(known), rng.random(len(X)) < 0.3]
    model = CallbackDRM().fit(X, y.iloc[:, :n_columns], design=design)
    return model.check_known(Z, 99, rng).verdicts.loc["trend", "pvalue"]


if __name__ == "__main__":
    settings = options(__doc__, 800)
    full = settings.repetitions
    header("Truth", "Units a group", "Samples", '"trend" rejected, %')
    for stream, (name, *scenario) in enumerate(SCENARIOS):
        settings.repetitions = full if name.startswith("Right") else full // 5
        row(
            name,
            f"{scenario[-1]:,}",
            f"{settings.repetitions:,}",
            rate(replicate(trial, settings, stream, *scenario) <= LEVEL),
        )
