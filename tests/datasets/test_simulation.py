"""Simulated surveys."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from callbacktest.datasets import make_callback_data


def test_simulated_hazards_are_the_models():
    alpha = np.array([[-1, 0, 0.5], [0.3, -0.4, 0]])
    X, y = make_callback_data(
        [60_000, 40_000],
        outcomes=lambda rng, size: np.full(size, np.e**2),
        alpha=alpha,
        beta=[-0.5, 0.2],
        drift=[0, 0.1],
        random_state=0,
    )
    counts = y.groupby(["group", "attempt"]).size().unstack().to_numpy()
    hazards = (counts / counts[:, ::-1].cumsum(axis=1)[:, ::-1])[:, :3]
    assert_allclose(hazards, special.expit(alpha + 2 * np.array([[-0.5] * 3, [0.2, 0.3, 0.4]])), atol=0.02)
    assert list(counts.sum(axis=1)) == [60_000, 40_000]
    assert (X["outcome"].isna() == (y["attempt"] == 4)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"n_units": [5, 5, 5]}, "disagree"), ({"outcomes": stats.norm()}, "domain"), ({"beta": [[1, 2]]}, "2 slopes")],
)
def test_bad_scenarios(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_callback_data(**arguments)
