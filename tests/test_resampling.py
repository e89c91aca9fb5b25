"""The bootstrap, the bootstrap test, standard errors, and their reproducibility."""

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, simulate_power
from callbacktest._core.sample import answered
from callbacktest._inference.functionals import gini
from callbacktest._inference.resampling import ModelSampler, Resampling, resample
from callbacktest._inference.result import resampled_pvalue
from callbacktest._utils.parallel import run_tasks
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import InferenceWarning

import oracle
from helpers import discrete_survey, reference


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
def test_same_numbers_for_any_workers(serial, backend):
    with joblib.parallel_config(backend):
        assert everything_parallel(2) == serial


def test_same_numbers_on_dask(serial):
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, joblib.parallel_config("dask"):
        assert everything_parallel(-1) == serial
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(done.values()) > 0


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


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


@pytest.mark.parametrize("n_units", [8, 2000])
def test_resamples_follow_the_fitted_model(n_units):
    model = CallbackDRM().fit(*discrete_survey())
    logits = model.alpha_[..., None] + (model.beta_ * model.support_.T)[:, None]
    joint = oracle.stage_chances(logits) * model.masses_.T[:, None]
    sampler = ModelSampler.of(model._model)
    # Fewer units than cells takes the other way of drawing.
    sized = sampler.sample.with_counts(answered(sampler.sample.at_risk) * 0, np.full((1, 2), n_units))
    counts, missing = ModelSampler(sized, sampler.chances).draw(np.random.default_rng(0), 5000)
    observed = np.c_[counts.sum(axis=0).reshape(2, -1), missing.sum(axis=0)]
    expected = np.c_[joint[:, :-1].reshape(2, -1), joint[:, -1].sum(axis=1)] * 5000 * n_units
    assert (stats.chisquare(observed, expected, axis=1).pvalue > 1e-3).all()


def test_information_errors_match_the_spread_over_samples():
    laws = [stats.gamma(2.6), stats.gamma(2.5)]
    samples = (make_callback_data(2000, outcomes=laws, random_state=seed) for seed in range(200))
    tables = [CallbackDRM("log", "log").fit(*sample).coef_table() for sample in samples]
    spread = np.std([table["estimate"] for table in tables], axis=0)
    assert_allclose(np.mean([table["se"] for table in tables], axis=0), spread, rtol=0.15)


def test_the_tilt_intercept_has_no_variance_from_group_sizes():
    # With a centred basis and alike groups, the intercept hardly varies: sqrt(2/N) = 0.032 would be far too much.
    X, y = make_callback_data(2000, random_state=0)
    table = CallbackDRM("log", "log").fit(X, y).coef_table()
    assert table.loc[(1, "theta[intercept]"), "se"] < 0.005


def test_phi_difference(fitted):
    table = fitted.bootstrap(400, 0).phi_difference()
    assert list(table.columns) == ["estimate", "se", "pvalue"]
    assert_allclose(table["estimate"], fitted.phi_[0] - fitted.phi_[1])
    assert_allclose(table["pvalue"], 2 * stats.norm.sf(table["estimate"].abs() / table["se"]))
    each = fitted.coef_table()["se"].drop(["theta[intercept]", "theta[log(income)]"], level=1).to_numpy()
    assert_allclose(table["se"], np.hypot(each[:3], each[3:]), rtol=0.15)


def test_three_groups_are_compared_with_the_baseline():
    X, y, bases = reference("three_groups")
    model = CallbackDRM(*bases).fit(X, y)
    boot = model.bootstrap(40, 0, quantiles=[0.9])
    assert_allclose(boot.phi_difference().loc["c", "estimate"], model.phi_[0] - model.phi_[2])
    table, means = boot.estimates(), model.mean()
    assert_allclose(table.loc["mean", "estimate"], [*means, *(means.iloc[1:] - means["a"])])
    assert_allclose(table.loc["quantile 0.9", "estimate"][:3], model.quantile(0.9).iloc[0])
    assert (boot.estimates(0.5)["upper"] <= table["upper"]).all()


def test_gini_is_half_the_relative_mean_difference():
    rng = np.random.default_rng(0)
    values, masses = rng.gamma(2, size=30), rng.dirichlet(np.ones(30))
    direct = masses @ np.abs(values[:, None] - values) @ masses / (2 * masses @ values)
    assert gini(values, masses[None]) == pytest.approx([direct])
    assert np.isnan(gini(values - 1, masses[None])).all()


def test_bootstrap_test_resamples_the_null():
    X, y, bases = reference("lognormal")
    test = CallbackELRTest(*bases).fit(X, y)
    result = test.test("bootstrap", 599, 0)
    assert (result.statistic, result.n_resamples, result.n_failed) == (test.statistic_, 599, 0)
    assert result.pvalue == pytest.approx(test.pvalue_, abs=0.025)
    assert "599 bootstrap resamples" in test.summary(result)


def test_resampled_pvalue_counts_ties_and_skips_failures():
    assert resampled_pvalue(2.0, np.array([1.0, 2 - 1e-12, 3.0, np.nan])) == 3 / 4
    assert np.isnan(resampled_pvalue(2.0, np.array([np.nan])))


def test_failed_resamples_are_counted_and_warned_about():
    X, y = make_callback_data([300, 7], alpha=[[-0.5, 0]], random_state=4)
    model = CallbackDRM("log", "log").fit(X, y)
    with pytest.warns(InferenceWarning, match="of 100 resamples failed") as caught:
        boot = model.bootstrap(100, 0)
    assert 0 < boot.n_failed < 100
    assert str(caught[0].message).startswith(f"{boot.n_failed} of")
    assert boot.estimates().attrs["n_failed"] == boot.n_failed
    assert np.isfinite(boot.estimates()["se"]).all()


@pytest.mark.parametrize("n_resamples", [1, 200])
def test_a_resample_that_loses_a_group_is_a_failure(n_resamples):
    X, y = make_callback_data([300, 30], random_state=0)
    model = CallbackDRM("log", "log", homogeneous=True).fit(X, y)._model
    sampler = ModelSampler.of(model)
    # Group 1 now has no respondent in half of the resamples, or in all of them.
    never = 0.5 ** (1 / 30) if n_resamples > 1 else 1.0
    sampler.chances[1] = np.r_[sampler.chances[1, :-1] / sampler.chances[1, :-1].sum() * (1 - never), never]
    with pytest.warns(InferenceWarning, match="had no respondents"):
        seen = resample(sampler, lambda drawn: drawn.n_by_stage.sum(axis=2), Resampling(n_resamples, 0), "test")
    assert np.isnan(seen[:, 0]).mean() == pytest.approx(never**30, abs=0.1)
    assert not (seen == 0).any()


def test_progress_is_shown_only_on_request(fitted, capsys):
    fitted.bootstrap(3, 0)
    assert capsys.readouterr().err == ""
    fitted.bootstrap(3, 0, verbose=1)
    assert "bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize("call", [{"calibration": "exact"}, {"calibration": "bootstrap", "n_resamples": 0}])
def test_bad_arguments(fitted, call):
    with pytest.raises(ValueError, match="must be"):
        fitted.test(**call)


def test_results_are_frozen(fitted):
    with pytest.raises(AttributeError):
        fitted.test().pvalue = 0
