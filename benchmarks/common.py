"""What the benchmarks share: options, replication in parallel, time and memory, and Markdown output."""

import argparse
import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

LEVEL = 0.05
_BATCH = 25


def options(description, repetitions, parser=None):
    parser = parser or argparse.ArgumentParser()
    parser.description = description
    parser.add_argument("--repetitions", type=int, default=repetitions)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--seed", type=int, default=1)
    return parser.parse_args()


def run_parts(description, *parts):
    """Run these functions on one thread, or those that --only names."""
    named, parser = {part.__name__: part for part in parts}, argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=named, nargs="+", default=list(named))
    with threadpool_limits(1):
        for name in parser.parse_args().only:
            named[name]()


def replicate(trial, settings, stream, *arguments):
    """An array of ``trial(rng, *arguments)`` results. Each scenario has its own `stream` number."""
    indices = range(settings.repetitions)
    batches = [indices[start : start + _BATCH] for start in indices[::_BATCH]]
    calls = (delayed(_run)(trial, (settings.seed, stream), batch, arguments) for batch in batches)
    return np.array([row for part in Parallel(n_jobs=settings.jobs)(calls) for row in part], dtype=float)


def _run(trial, seed, indices, arguments):
    # Failures are counted from the results, so their warnings would only repeat that.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [trial(np.random.default_rng([*seed, index]), *arguments) for index in indices]


def rate(events):
    """A percentage with its Monte Carlo standard error."""
    share = np.mean(events)
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(events)):.1f}"


def pooled_rate(observed, resampled):
    """The rejection rate of a bootstrap test, from one resample of each simulated sample.

    The resampled statistics are pooled into one critical value. Its own noise is part of the
    standard error, which comes from redrawing the pairs.
    """

    def rejected(rows):
        return np.mean(observed[rows] > np.nanquantile(resampled[rows], 1 - LEVEL))

    redrawn = np.random.default_rng(0).integers(len(observed), size=(300, len(observed)))
    return f"{100 * rejected(slice(None)):.1f} ± {100 * np.std([rejected(rows) for rows in redrawn]):.1f}"


def best_times(repeats, *calls):
    """The least time of each call, taking turns so that a slow spell of the machine hits all alike."""
    times = np.empty((repeats, len(calls)))
    for turn in range(repeats):
        for at, call in enumerate(calls):
            start = time.perf_counter()
            call()
            times[turn, at] = time.perf_counter() - start
    return times.min(axis=0)


def peak_megabytes():
    # Linux only. `resource.getrusage` would report the parent's peak, which a child inherits.
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def header(*names):
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names), flush=True)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
