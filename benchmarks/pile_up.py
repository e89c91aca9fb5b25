"""How often a mean is off by half with nothing said, and how often the warning is a false alarm."""

import numpy as np

from callbacktest import CallbackDRM
from callbacktest._estimators.view import model_view

from common import header, options, replicate, row
from outcomes import GRID, OUTCOMES, draw, intercepts, with_wild_value

RESPONSE_RATES = [0.2, 0.5, 0.9]


def judge(X, y, design, basis, truth):
    """Whether a mean is off by half, whether `fit` warns, and whether it does or the summary has a caution."""
    model = CallbackDRM(basis, basis).fit(X, y, design=design)
    is_off = np.abs(model.mean() / truth - 1).max() > 0.5
    warns = not model.converged_ or model_view(model).pile_up is not None
    return is_off, warns, warns or (model.diagnostics()["level"] == "caution").any()


def trial(rng, name, alpha, truth):
    """Half of the samples are clustered and weighted. The mean of unordered codes stands in for their shares."""
    outcome = OUTCOMES[name]
    X, y, design = draw(rng, name, alpha, has_design=rng.random() < 0.5)
    wild = X if name == "Unordered" else with_wild_value(rng, X)
    fits = [
        (X, outcome.right),
        (X, "identity"),
        (wild, rng.choice(["identity", outcome.right, outcome.safe])),
    ]
    return np.ravel([judge(each, y, design, str(basis), truth) for each, basis in fits])


if __name__ == "__main__":
    settings = options(__doc__, 200)
    cases = ["Right basis", "Identity", "One wild value"]
    alarms = ["Right basis: warnings, false", "Right basis: any caution"]
    header("Outcome", "Response", *(f"{case}: off, silent" for case in cases), *alarms)
    for stream, (name, response) in enumerate((name, response) for name in OUTCOMES for response in RESPONSE_RATES):
        outcome = OUTCOMES[name]
        results = replicate(trial, settings, stream, name, intercepts(outcome, response), outcome.make(GRID).mean())
        is_off, warns, is_told = results.reshape(-1, 3, 3).astype(bool).transpose(2, 1, 0)
        pairs = [*zip(is_off, is_off & ~is_told, strict=True), (warns[0], warns[0] & ~is_off[0])]
        row(
            name,
            f"{response:.0%}",
            *(f"{100 * first.mean():.0f}, {100 * second.mean():.1f}" for first, second in pairs),
            f"{100 * is_told[0].mean():.0f}",
        )
