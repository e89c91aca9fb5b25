"""Speed and memory of the weighter, as ratios within one run. Run it on an idle machine."""

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from callbacktest import CallbackWeighter

from common import best_times, header, in_fresh_process, peak_megabytes, row, run_parts
from weighting import N_STAGES, fieldwork


def survey(n_units, n_auxiliaries, n_outcomes=1, skipped=0.0, n_groups=2):
    """X, y and the auxiliaries' names. About 60% respond."""
    rng = np.random.default_rng(0)
    names = [f"z{at}" for at in range(n_auxiliaries)]
    table = pd.DataFrame(rng.standard_normal((n_auxiliaries, n_units)).T, columns=names, copy=False)
    frame = table["z0"].to_numpy()
    log_odds = np.outer(0.3 * frame, np.ones(N_STAGES))
    X, y = fieldwork(rng, table.assign(outcome=0.5 * frame), table.index % n_groups, log_odds, 0.7, 0.1)
    expected = X.pop("outcome")
    items = {
        f"item{at}": (expected + rng.normal(size=n_units)).mask(rng.random(n_units) < skipped)
        for at in range(n_outcomes)
    }
    return X.join(pd.DataFrame(items)), y, names


def plain_replicates(Z, seen, n_resamples):
    """A plain loop: draw, then rake by Newton's method. It skips the stages, which the weighter also redoes."""
    rng, own = np.random.default_rng(0), Z[seen]
    for _ in range(n_resamples):
        base = rng.multinomial(len(Z), np.full(len(Z), 1 / len(Z)))
        centred, start, slopes = own - base @ Z / len(Z), base[seen], np.zeros(Z.shape[1])
        while np.abs(gap := (weights := start * np.exp(centred @ slopes)) @ centred).max() > 1e-11 * weights.sum():
            slopes -= np.linalg.solve((centred.T * weights) @ centred, gap)


def replicates():
    X, y, names = survey(20_000, 15, n_groups=1)
    seen = X["item0"].notna().to_numpy()
    weighter = CallbackWeighter(names).fit(X, y)
    ours, plain = best_times(
        3, partial(weighter.replicate_weights, 200), partial(plain_replicates, X[names].to_numpy(), seen, 200)
    )
    header("Respondents", "200 replicates on 15 columns, s", "A plain loop, s", "Ratio")
    row(f"{seen.sum():,}", f"{ours:.2f}", f"{plain:.2f}", f"{ours / plain:.2f}")


def analyse(X, y, names):
    weighter = CallbackWeighter(names).fit(X, y)
    return weighter.estimates(), weighter.tests()


def outcomes():
    cases = {"One": (1, 0), "Fifty": (50, 0), "Fifty, each with its own skips": (50, 0.05)}
    times = best_times(3, *(partial(analyse, *survey(20_000, 10, *each)) for each in cases.values()))
    header("Outcomes, on 20,000 units with ten auxiliaries", "Seconds", "Over one")
    for name, seconds in zip(cases, times, strict=True):
        row(name, f"{seconds:.3f}", f"{seconds / times[0]:.1f}")


def subpopulations():
    X, y, names = survey(20_000, 10, 20)
    parts = pd.DataFrame({"part": np.random.default_rng(1).integers(10, size=len(X))})

    def seconds(by):
        fits = iter([CallbackWeighter(names).fit(X, y, subpopulations=parts) for _ in range(5)])
        return lambda: next(fits).estimates(by=by)

    whole, split = best_times(5, seconds(None), seconds("part"))
    header("Twenty outcomes by group, s", "By a column of ten values, s", "Ratio")
    row(f"{whole:.2f}", f"{split:.2f}", f"{split / whole:.2f}")


def command():
    X, y, _ = survey(20_000, 10, 50)
    with tempfile.TemporaryDirectory() as folder:
        X.join(y).to_csv(Path(folder) / "survey.csv", index=False)
        roles = "--group {} --attempt {} --reached {}".format(*y)
        words = f"weight survey.csv {roles} --auxiliary z* --output weights.csv --report report.html --outcome"
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        one, fifty = best_times(
            2,
            *(
                partial(run, [sys.executable, "-m", "callbacktest", *words.split(), items])
                for items in ("item0", "item*")
            ),
        )
    header("The command with its report, on 20,000 units", "Seconds", "Over one")
    row("One item", f"{one:.1f}", "1.0")
    row("Fifty items", f"{fifty:.1f}", f"{fifty / one:.1f}")


def _large(n_units):
    with threadpool_limits(1):
        return best_times(1, partial(analyse, *survey(n_units, 30)))[0], peak_megabytes()


def scaling():
    header("Units, with 30 auxiliaries", "Seconds", "Microseconds a unit", "Peak memory with the data, MB")
    for n_units in (100_000, 300_000, 1_000_000):
        seconds, peak = in_fresh_process(_large, n_units)
        row(f"{n_units:,}", f"{seconds:.1f}", f"{1e6 * seconds / n_units:.1f}", f"{peak:,.0f}")


def _trial_step(n_units, step):
    """The seconds of one step on a new fit with 20 outcomes, and the memory that it adds at its peak, in MB."""
    X, y, names = survey(n_units, 5, 20)
    steps = {
        "means": lambda trial: trial.estimates(statistics="mean"),
        "effects": lambda trial: trial.effects(),
        "replicates": lambda trial: trial.replicate_weights(200, random_state=0),
        "bounds": lambda trial: trial.attrition_bounds("item0"),
    }
    trials = [CallbackWeighter(names, standardize=True).fit(X, y) for _ in range(4)]
    seconds = min(best_times(1, partial(steps[step], each))[0] for each in trials[1:])
    tracemalloc.start()
    steps[step](trials[0])
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return np.array([seconds, peak])


def trials():
    header("Step", "Seconds, 20,000 units", "Over its yardstick", "Time, for ten times the units", "Memory")
    for step, yardstick in ("effects", "means"), ("bounds", "replicates"):
        own = _trial_step(20_000, step)
        growth = _trial_step(200_000, step) / own
        ratio = own[0] / _trial_step(20_000, yardstick)[0]
        row(step, f"{own[0]:.2f}", f"{ratio:.1f} ({yardstick})", *(f"{each:.1f}" for each in growth))


if __name__ == "__main__":
    run_parts(__doc__, replicates, outcomes, subpopulations, command, scaling, trials)
