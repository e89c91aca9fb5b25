"""Speed and memory, as ratios within one run. Run it on an idle machine."""

from functools import partial

import numpy as np
from scipy import stats
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest.datasets import make_callback_data

from common import best_times, header, in_fresh_process, peak_megabytes, row, run_parts


def survey(n_units, seed=0, **model):
    return make_callback_data(n_units, outcomes=stats.gamma(2.5), random_state=seed, **model)


def fit(data, solver="newton"):
    return partial(CallbackELRTest("log", "log", solver=solver).fit, *data)


def against_em():
    header("Units a group", "Newton, ms", "EM, ms", "Ratio: median (range) over samples")
    for n_units, n_samples, repeats in [(1000, 9, 7), (11_500, 7, 3), (100_000, 3, 2)]:
        times = []
        for seed in range(n_samples):
            data = survey(n_units, seed)
            times.append(best_times(repeats, fit(data), fit(data), fit(data, "em")))
        newton = np.min(np.array(times)[:, :2], axis=1)
        # solver="em" also runs Newton to judge its answer; that is no part of the paper's algorithm.
        em = np.array(times)[:, 2] - newton
        ratios = em / newton
        spread = f"{np.median(ratios):.0f} ({ratios.min():.0f} to {ratios.max():.0f})"
        row(f"{n_units:,}", f"{1e3 * np.median(newton):.1f}", f"{1e3 * np.median(em):,.0f}", spread)


def against_logistic():
    X, y = survey(1_000_000)
    seen = X["outcome"].notna()
    logistic = partial(
        LogisticRegression(solver="newton-cholesky").fit,
        np.log(X[seen].to_numpy()),
        y["group"][seen].to_numpy(),
    )
    ours, theirs = best_times(7, fit((X, y)), logistic)
    header("Units a group", "Test, s", "One logistic regression, s", "Ratio")
    row("1,000,000", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}")


def _census(n_units):
    with threadpool_limits(1):
        return best_times(3, fit(survey(n_units)))[0], peak_megabytes()


def _long_bootstrap(n_resamples):
    CallbackDRM("log", "log").fit(*survey(1000)).bootstrap(n_resamples, random_state=0)
    return peak_megabytes()


def scaling():
    header("Units in all", "Seconds", "Microseconds a unit", "Peak memory with the data, MB")
    for total in (1_000_000, 3_000_000, 10_000_000):
        seconds, peak = in_fresh_process(_census, total // 2)
        row(f"{total:,}", f"{seconds:.2f}", f"{1e6 * seconds / total:.2f}", f"{peak:,.0f}")


def resampling():
    data = survey(1000)
    model = CallbackDRM("log", "log").fit(*data)
    alone = partial(model.fit, *data)
    *single, many = best_times(7, alone, alone, alone, partial(model.bootstrap, 200, 0))
    with threadpool_limits(2):
        model.bootstrap(100, 0, n_jobs=2)  # start the workers
        one, two = best_times(3, *(partial(model.bootstrap, 6000, 0, n_jobs) for n_jobs in (1, 2)))
    short, long = (in_fresh_process(_long_bootstrap, count) for count in (200, 20_000))
    header("Resampling at 1,000 units a group", "Measured")
    share = f"{many / 200 / min(single):.2f} ({5 * many:.2f} ms against {1e3 * min(single):.1f} ms)"
    row("One of 200 resamples, over one `CallbackDRM.fit`", share)
    row("Two workers over one, 6,000 resamples", f"{one / two:.2f} times as fast")
    row("Peak memory, 200 and 20,000 resamples", f"{short:.0f} MB and {long:.0f} MB")


def three_columns():
    header("Units a group, four stages", "Two columns, ms", "Three columns, ms", "Ratio")
    for n_units, repeats in [(1000, 30), (11_500, 15), (100_000, 7)]:
        # The same rows serve both, so that both fits have the same respondents.
        X, y = survey(n_units, alpha=np.full((2, 4), -0.8), answer=[0.5, 0.7], give_up=[0.2, 0.1])
        two, three = best_times(repeats, fit((X, y[["group", "attempt"]])), fit((X, y)))
        row(f"{n_units:,}", f"{1e3 * two:.1f}", f"{1e3 * three:.1f}", f"{three / two:.1f}")


def covariates():
    header("Covariates' values", "Combinations", "Seconds, 11,500 units a group", "Over a fit without")
    X, y = survey(11_500, alpha=np.full((2, 3), -0.3), answer=[0.5, 0.7], give_up=[0.2, 0.1])
    rng = np.random.default_rng(0)
    for sizes in [(2,), (10,), (5, 10), (50,), (4, 5, 10)]:
        table = X.assign(**{f"z{at}": rng.integers(size, size=len(X)) for at, size in enumerate(sizes)})
        given = partial(CallbackELRTest("log", "log", covariates=list(table)[1:]).fit, table, y)
        without, seconds = best_times(5, fit((X, y)), given)
        row(" × ".join(map(str, sizes)), np.prod(sizes), f"{seconds:.3f}", f"{seconds / without:.1f}")


def many_groups():
    header("Groups", "Stages", "Parameters", "Seconds, 1,000 units a group", "Over two groups")
    base = None
    for n_groups, n_stages in [(2, 2), (5, 2), (10, 2), (25, 2), (50, 2), (10, 10)]:
        alpha = np.full((n_groups, n_stages), 0.3 if n_stages == 2 else -1.2)
        (seconds,) = best_times(3, fit(survey(1000, alpha=alpha)))
        base = base or seconds
        row(n_groups, n_stages, n_groups * (n_stages + 3) - 2, f"{seconds:.3f}", f"{seconds / base:.0f}")


if __name__ == "__main__":
    run_parts(__doc__, against_em, against_logistic, scaling, resampling, three_columns, covariates, many_groups)
