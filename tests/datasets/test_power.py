"""Size and power by simulation."""

import numpy as np
import pytest
from scipy import stats

from callbacktest import simulate_power
from callbacktest.exceptions import InferenceWarning


@pytest.mark.slow
def test_power_rises_with_the_sample():
    laws = [stats.lognorm(1, scale=np.exp(0.2)), stats.lognorm(1)]
    power = simulate_power([150, (1200, 1500)], outcomes=laws, n_simulations=40, random_state=0)["power"]
    assert power[0] < 0.5 < 0.85 < power[1]


@pytest.mark.slow
def test_failed_simulations_are_counted():
    with pytest.warns(InferenceWarning, match="of 20 simulated surveys of 6 units failed"):
        assert simulate_power(6, n_simulations=20, random_state=0)["n_failed"][0] > 0
    with pytest.raises(ValueError, match="q_basis must be"):
        simulate_power(100, q_basis="cube", n_simulations=3)


@pytest.mark.slow
def test_size_holds_with_refusals_and_uneven_effort():
    scenario = {"beta": [-1.5, 0], "answer": [0.5, 0.7], "give_up": [0.3, 0.1]}
    power = simulate_power(1000, **scenario, n_simulations=60, rivals=True, random_state=0)["power"]
    assert power[0] < 0.15 < 0.9 < power[1]
