"""This checkout's speed over an earlier commit's, on one thread. The two take turns, so that noise hits both alike."""

import argparse
import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from common import header, row

ROOT = Path(__file__).resolve().parent.parent
# The earlier commit draws this many of the 999 resamples. Its cost is proportional to their number.
RESAMPLES = {900: 100, 11_500: 40, 115_000: 8}
# The work, the units in each group, and how many turns each version gets.
CASES = [
    ("Test", 1000, 150),
    ("Test", 11_500, 100),
    ("Test", 100_000, 30),
    ("Test", 1_000_000, 7),
    ("Bootstrap intervals", 1000, 15),
    *(("Selection bootstrap", n_units, 2) for n_units in RESAMPLES),
    ("Bootstrap test", 115_000, 2),
    ("Fit check", 115_000, 2),
]


@cache
def _call(work, n_units, n_resamples):
    # Imported here, once the worker knows which version it runs.
    from scipy import stats

    from callbacktest import BasisSelector, CallbackELRTest
    from callbacktest.datasets import make_callback_data

    data = make_callback_data(n_units, outcomes=stats.gamma(2.5), random_state=0)
    test = CallbackELRTest("log", "log")
    if work == "Test":
        return partial(test.fit, *data)
    if work == "Selection bootstrap":
        return partial(BasisSelector(test).fit(*data).test, "bootstrap", n_resamples, 0)
    if work == "Bootstrap test":
        return partial(test.fit(*data).test, "bootstrap", n_resamples, 0)
    if work == "Fit check":
        return partial(test.fit(*data).check_fit, n_resamples, 0)
    return partial(test.fit(*data).bootstrap, 200, 0)


def _use(folder):
    sys.path.insert(0, folder)
    warnings.simplefilter("ignore")


def _seconds(*case):
    call = _call(*case)
    with threadpool_limits(1):
        start = time.perf_counter()
        call()
        return time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="1e577e8", help="by default, release 0.1.0")
    parser.add_argument("--only", default="", help="run the work whose name starts so")
    settings = parser.parse_args()
    archive = subprocess.run(["git", "-C", ROOT, "archive", settings.commit], capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as earlier, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(earlier, filter="data")
        spawn = multiprocessing.get_context("spawn")
        workers = [ProcessPoolExecutor(1, spawn, _use, (str(folder),)) for folder in (earlier, ROOT)]
        header("Work", "Units a group", f"{settings.commit}, s", "Now, s", "Times as fast")
        for work, n_units, turns in (case for case in CASES if case[0].startswith(settings.only)):
            counts = (999, 999) if work in ("Test", "Bootstrap intervals") else (RESAMPLES[n_units], 999)
            times = [
                [
                    worker.submit(_seconds, work, n_units, count).result() * 999 / count
                    for worker, count in zip(workers, counts, strict=True)
                ]
                for _ in range(turns)
            ]
            before, now = map(min, zip(*times, strict=True))
            row(work, f"{n_units:,}", f"{before:.3g}", f"{now:.3g}", f"{before / now:.2f}")
