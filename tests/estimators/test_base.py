"""Settings, and the state that a fit leaves."""

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from callbacktest import CallbackDRM

from helpers import fit


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"r_basis": "logarithm"}, "r_basis must be one of"),
        ({"q_basis": ()}, "q_basis must be one of"),
        ({"q_basis": lambda outcome: outcome[:3]}, "one row for each"),
        ({"q_basis": lambda outcome: np.tile(outcome, 51)}, "51 columns"),
        ({"attempt_bins": [3, 2]}, "increasing order"),
        ({"attempt_bins": [5]}, "both sides of a limit"),
        ({"solver": "bfgs"}, "solver must be"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 1.5}, "max_iter must be"),
    ],
)
def test_bad_settings(example, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(*example, **settings)


def test_a_failed_fit_does_not_keep_the_previous_results(example):
    X, y = example
    model = CallbackDRM("log", "log").fit(X, y)
    with pytest.raises(ValueError, match="domain"):
        model.fit(-X, y)
    with pytest.raises(NotFittedError):
        model.mean()
    assert not hasattr(model, "loglik_")
