"""Where the wide intervals hold and where they fail, and the coverage of the sensitivity analysis at a known φ."""

from argparse import Namespace

import numpy as np
import pandas as pd
from scipy.special import expit

from callbacktest import CallbackWeighter

from common import header, options, rate, replicate, row
from weighting import FRAME, N_STAGES, fieldwork

N_UNITS = 6000
#: The slopes of contact on the outcome and on the auxiliaries, their correlation, and whether each has a near copy.
CASES = {
    "Nothing": (0, 0, 0.6, False),
    "The outcome, which correlates 0.6 with the auxiliaries": (-0.6, 0, 0.6, False),
    "The same, and each auxiliary has a near copy": (-0.6, 0, 0.6, True),
    "The outcome, at 0.45": (-0.6, 0, 0.45, False),
    "The outcome, at 0.3": (-0.6, 0, 0.3, False),
    "The outcome, at 0.15": (-0.6, 0, 0.15, False),
    "The auxiliaries alone": (0, -0.6, 0.6, False),
}


def people(rng, rho):
    table = pd.DataFrame(rng.normal(size=(N_UNITS, 3)), columns=FRAME)
    frame = table.sum(axis=1).to_numpy() / np.sqrt(3)
    return table.assign(outcome=rho * frame + np.sqrt(1 - rho**2) * rng.normal(size=N_UNITS)), frame


def allowance_trial(rng, on_outcome, on_frame, rho, has_copies):
    table, frame = people(rng, rho)
    if has_copies:
        table = table.join((table[FRAME] + 0.15 * rng.normal(size=(N_UNITS, 3))).add_suffix(" again"))
    log_odds = -0.3 - 0.2 * np.arange(N_STAGES) + (on_outcome * table["outcome"].to_numpy() + on_frame * frame)[:, None]
    log_odds[:, 3:] = -np.inf
    X, y = fieldwork(rng, table, "all", log_odds, expit(0.3), 0)
    weighter = CallbackWeighter(list(X.drop(columns="outcome"))).fit(X, y.assign(attempt=y["attempt"].clip(upper=3)))
    own = weighter.estimates(statistics="mean").iloc[0]
    widening = (own["wide_upper"] - own["wide_lower"]) / (own["upper"] - own["lower"])
    has_caution = (weighter.diagnostics()["level"] == "caution").any()
    return own["lower"] <= 0 <= own["upper"], own["wide_lower"] <= 0 <= own["wide_upper"], widening, has_caution


def proxy_trial(rng, phi, rho):
    table, frame = people(rng, rho)
    answers = rng.random(N_UNITS) < expit(0.4 + 0.6 * ((1 - phi) * frame + phi * table["outcome"]))
    X = table.assign(outcome=table["outcome"].where(answers))
    own = (
        CallbackWeighter(FRAME, nonrespondents="ignorable")
        .fit(X, np.zeros(N_UNITS))
        .sensitivity(phis=[phi])
        .table.iloc[0]
    )
    return own["lower"] <= 0 <= own["upper"], own["upper"] - own["lower"]


if __name__ == "__main__":
    settings = options(__doc__, 200)
    header(
        "Response depends on",
        "Plain intervals cover, %",
        "Wide, %",
        "Median width over the plain one",
        "With a caution, %",
    )
    for stream, (name, case) in enumerate(CASES.items()):
        plain, wide, widening, has_caution = replicate(allowance_trial, settings, stream, *case).T
        row(
            name,
            f"{100 * plain.mean():.0f}",
            rate(wide),
            f"{np.median(widening):.2f}",
            f"{100 * has_caution.mean():.0f}",
        )
    more = Namespace(**vars(settings) | {"repetitions": 4 * settings.repetitions})
    header("True φ", "Covered at correlation 0.6, %", "Median width, SDs", "At 0.35, %", "Median width")
    for stream, phi in enumerate((0, 0.2, 0.5, 1), 20):
        found = [replicate(proxy_trial, more, stream, phi, rho) for rho in (0.6, 0.35)]
        row(phi, *(cell for each in found for cell in (rate(each[:, 0]), f"{np.nanmedian(each[:, 1]):.2f}")))
