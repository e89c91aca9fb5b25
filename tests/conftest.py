import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot

from callbacktest import CallbackELRTest
from callbacktest.datasets import load_example

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, max_examples=20, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def example():
    return load_example()


@pytest.fixture
def _limits_of_the_model(monkeypatch):
    """Leave out the widening for each group fitted alone, to test the limits that it starts from."""
    monkeypatch.setattr("callbacktest._results.fitted.FittedModel.allows_for_q", False)


@pytest.fixture(scope="session")
def fitted():
    return CallbackELRTest("log", "log").fit(*load_example())
