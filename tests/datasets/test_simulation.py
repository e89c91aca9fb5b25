"""Simulated surveys."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from callbacktest.datasets import make_callback_data

import oracle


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


def test_refusals_and_effort_have_the_given_rates():
    answer = [[0.9, 0.5, 0.3], [0.6, 0.7, 0.8]]
    X, y = make_callback_data(60_000, alpha=np.full((2, 3), -1), answer=answer, give_up=[0.3, 0], random_state=0)
    answering, effort = oracle.fieldwork_rates(X, y)
    assert_allclose(answering, answer, atol=0.02)
    assert_allclose(effort, [[1, 0.7, 0.49], [1, 1, 1]], atol=0.01)
    assert X["outcome"][~y["reached"]].isna().all()
    for bad in ({"answer": 1.5}, {"give_up": [[0.1] * 5]}):
        with pytest.raises(ValueError, match="must be chances"):
            make_callback_data(**bad)
