"""The kinds of outcome that surveys really have, for the studies that try each."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from callbacktest._data.bases import evaluate_basis

from surveys import clustered_normals, survey_of

GRID = special.ndtri((np.arange(200_000) + 0.5) / 200_000)


class Outcome(NamedTuple):
    #: From a standard normal value.
    make: Any
    #: The basis that generates response, its slopes in the two groups, and the basis that needs no such knowledge.
    right: str
    slopes: Any
    safe: str = "rank"


def _levels(*shares):
    return lambda normal: 1.0 + np.searchsorted(special.ndtri(np.cumsum(shares)[:-1]), normal)


OUTCOMES = {
    "Log-normal": Outcome(np.exp, "log", [-0.5, -0.3]),
    "Pareto(3)": Outcome(lambda normal: special.ndtr(-normal) ** (-1 / 3), "log", [-0.9, -0.5]),
    "Zero-inflated": Outcome(
        lambda normal: np.exp(special.ndtri(((special.ndtr(normal) - 0.3) / 0.7).clip(0))), "log1p", [-0.7, -0.4]
    ),
    "Top-coded": Outcome(lambda normal: np.exp(normal).clip(max=5), "log", [-0.5, -0.3]),
    "Likert": Outcome(_levels(0.1, 0.17, 0.25, 0.3, 0.18), "identity", [-0.4, -0.2]),
    "Unordered": Outcome(
        _levels(0.35, 0.3, 0.2, 0.15), "categories", [[0.5, -0.5, 0.2], [-0.2, 0.3, -0.4]], "categories"
    ),
}
STAGES = np.array([(-0.3, 0.0, 0.0), (0.0, 0.3, 0.3)])


def intercepts(outcome, response_rate):
    """Those of three stages at which this share of all units answers."""
    values = outcome.make(GRID[::50])[:, None]
    logits = np.reshape(outcome.slopes, (2, -1)) @ evaluate_basis(outcome.right, "r", values)

    def excess(level):
        return 1 - special.expit(-(level + STAGES[..., None] + logits[:, None])).prod(axis=1).mean() - response_rate

    return STAGES + optimize.brentq(excess, -10, 10)


def draw(rng, name, alpha, has_design=False, n_units=1000):
    """X, y and the design of a survey whose two groups are alike."""
    outcome = OUTCOMES[name]
    normals, design = clustered_normals(rng, 2, n_units // 24) if has_design else (rng.normal(size=(2, n_units)), None)
    samples = [*map(outcome.make, normals)]
    return *survey_of(rng, samples, alpha=alpha, beta=outcome.slopes, r_basis=outcome.right), design


def with_wild_value(rng, X):
    """One answer is 10 to 1,000 times what it should be, as from a slipped decimal point or an undeclared code."""
    row = rng.choice(X.index[X["outcome"] > 0])
    return X.mask(X.index.to_numpy()[:, None] == row, X * 10 ** rng.uniform(1, 3))
