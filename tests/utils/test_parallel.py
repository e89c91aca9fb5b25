"""The numbers do not depend on who computes them."""

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from callbacktest import BasisSelector, CallbackELRTest, simulate_power
from callbacktest._utils.parallel import run_tasks
from callbacktest.datasets import make_callback_data


def everything_parallel(n_jobs):
    X, y = make_callback_data(300, random_state=0)
    selector = BasisSelector(CallbackELRTest(q_basis="log"), {"r_basis": ["identity", "log"]}, n_jobs=n_jobs).fit(X, y)
    return np.r_[
        selector.results_["bic"],
        selector.test("bootstrap", 30, 1, n_jobs).pvalue,
        selector.best_estimator_.test("bootstrap", 60, 1, n_jobs).pvalue,
        selector.bootstrap(60, 1, n_jobs).estimates().to_numpy().ravel(),
        selector.check_fit(60, 1, n_jobs).pvalue,
        selector.sensitivity([0.2], [0.5], n_jobs=n_jobs).table["pvalue"],
        simulate_power(200, n_simulations=25, level=0.5, random_state=1, n_jobs=n_jobs)["power"],
    ].tolist()


@pytest.fixture(scope="module")
def serial():
    return everything_parallel(1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.slow
def test_same_numbers_for_any_workers(serial, backend):
    with joblib.parallel_config(backend):
        assert everything_parallel(2) == serial


@pytest.mark.slow
def test_same_numbers_on_dask(serial):
    # Only the extra "dev" has it.
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client, joblib.parallel_config("dask"):
        assert everything_parallel(-1) == serial
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(done.values()) > 0


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_use_one_blas_thread_and_leave_the_setting_alone(backend):
    with threadpool_limits(2), joblib.parallel_config(backend):
        before = blas_threads()
        assert set().union(*run_tasks(blas_threads, [()] * 4, [1] * 4, 2, None)) <= {1}
        assert blas_threads() == before


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_kinds_of_seed(fitted, seed):
    first, again, other = (fitted.bootstrap(5, seed(number)).estimates() for number in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_progress_is_shown_only_on_request(fitted, capsys):
    fitted.bootstrap(3, 0)
    assert capsys.readouterr().err == ""
    fitted.bootstrap(3, 0, verbose=1)
    assert "bootstrap" in capsys.readouterr().err
