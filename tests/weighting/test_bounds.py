"""Bounds on the weights are refused only where a linear programme finds that no weights meet them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from callbacktest import CallbackWeighter, SurveyDesign


def random_problem(seed):
    """Respondents, with up to three margins and perhaps a mean to meet; their base weights; and bounds."""
    rng = np.random.default_rng(seed)
    n = rng.integers(120, 300)
    columns, totals = {}, {}
    for name in ["first", "second", "third"][: rng.integers(1, 4)]:
        labels = [*"abc"][: rng.integers(2, 4)]
        columns[name] = rng.choice(labels, n)
        totals[name] = dict(zip(labels, rng.dirichlet([rng.choice([2, 6, 20])] * len(labels)), strict=True))
    if rng.random() < 0.4:
        columns["number"] = rng.lognormal(size=n)
        totals["number"] = columns["number"].mean() * rng.uniform(0.6, 1.6)
    base = rng.uniform(1, 4, n) if rng.random() < 0.5 else np.ones(n)
    bounds = [None, 0.1, 0.3, 0.5, 0.7][rng.integers(5)], [None, 1.5, 2, 3, 5][rng.integers(5)]
    return pd.DataFrame(columns), totals, base, bounds


def equations(X, totals, base):
    """A and t, such that the factors g of the base weights must have A g = t."""
    rows, targets = [np.ones(len(X))], [1]
    for name, margin in totals.items():
        rows += [X[name] == label for label in margin] if isinstance(margin, dict) else [X[name]]
        targets += margin.values() if isinstance(margin, dict) else [margin]
    return np.array(rows, float) * base / base.sum(), targets


def raked_factors(X, totals, base, bounds):
    weighter = CallbackWeighter(totals=totals, nonrespondents="ignorable", bounds=bounds)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        weighter.fit(X.assign(outcome=np.arange(len(X))), np.zeros(len(X)), design=SurveyDesign(base))
    return weighter.weights_ / base


@pytest.mark.slow
def test_bounds_are_refused_only_where_no_weights_meet_them():
    n_solved = 0
    for seed in range(300):
        X, totals, base, bounds = random_problem(seed)
        matrix, targets = equations(X, totals, base)
        lowest, highest = bounds[0] or 0, bounds[1] or np.inf
        if optimize.linprog(np.zeros(len(X)), A_eq=matrix, b_eq=targets, bounds=(lowest, highest)).success:
            factors = raked_factors(X, totals, base, bounds)
            assert_allclose(matrix @ factors, targets)
            assert lowest - 1e-9 <= factors.min() <= factors.max() <= highest + 1e-9
            n_solved += 1
        else:
            with pytest.raises(ValueError, match=r"bounds|cannot"):
                raked_factors(X, totals, base, bounds)
    assert 150 < n_solved < 250


def test_one_margin_that_needs_factors_inside_the_bounds_gets_them():
    X = pd.DataFrame({"sex": ["F"] * 160 + ["M"] * 40})
    factors = raked_factors(X, {"sex": {"F": 0.56, "M": 0.44}}, np.ones(200), (0.3, 3))
    assert_allclose(factors, [0.7] * 160 + [2.2] * 40)
