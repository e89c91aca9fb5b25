"""This checkout's speed over an earlier commit's, on one thread. The two take turns, so that noise hits both alike."""

import argparse
import compileall
import contextlib
import io
import json
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from common import header, row

ROOT = Path(__file__).resolve().parent.parent
# The work, the units in all, and how many turns each version gets.
CASES = [
    ("Test", 2000, 150),
    ("Test", 23_000, 100),
    ("Test", 200_000, 20),
    ("Bootstrap intervals", 2000, 10),
    ("Bootstrap test", 23_000, 2),
    ("Selection bootstrap", 23_000, 1),
    ("Report, rank bases", 20_000, 2),
    ("Report, rank bases", 200_000, 1),
    ("Report, default bases", 20_000, 2),
    ("Report, default bases", 200_000, 1),
    ("Weights with their report and 200 replicates, from the start of the process", 4000, 3),
    ("40 categories", 20_000, 3),
    ("20 categories by 50 covariate values", 20_000, 1),
    ("50 categories by 50 covariate values", 20_000, 1),
]


def _categories(n_units, n_categories, n_values):
    rng = np.random.default_rng(0)
    group, value = rng.integers(2, size=n_units), rng.integers(max(n_values, 1), size=n_units)
    category = rng.choice(n_categories, n_units, p=rng.dirichlet([30] * n_categories))
    ease = rng.normal(-0.3, 0.4, (2, n_categories))[group, category] + rng.normal(0, 0.2, value.max() + 1)[value]
    attempt = pd.Series(rng.geometric(1 / (1 + np.exp(-ease)))).where(lambda first: first <= 3)
    X = pd.DataFrame(
        {"job": pd.Series(category).map("job {}".format).where(attempt.notna()), "place": value.astype(str)}
    )
    return X if n_values else X[["job"]], pd.DataFrame({"group": group, "attempt": attempt})


def _report(n_units, folder, basis):
    """Log-normal outcomes without ties, four attempts, refusals, and two known variables."""
    from callbacktest._cli.main import main

    rng = np.random.default_rng(0)
    group, logs = rng.integers(2, size=n_units), rng.normal(0, 0.6, n_units)
    first, size = rng.geometric(1 / (1 + np.exp(1 + logs * (0.5 - 0.3 * group)))), logs + rng.normal(0, 0.5, n_units)
    outcome = np.where((first <= 4) & (rng.random(n_units) < 0.75), np.exp(logs), np.nan)
    table = {"y": outcome, "g": group, "a": first.clip(max=4), "r": first <= 4, "size": size}
    pd.DataFrame(table).assign(owner=1 * (size > rng.normal(size=n_units))).to_csv(folder / "survey.csv", index=False)
    flags = "--outcome y --group g --attempt a --reached r --known size,owner --seed 0 --json"
    flags += f" --r-basis {basis} --q-basis {basis}" if basis else ""

    def run():
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
            main(["test", str(folder / "survey.csv"), *flags.split(), "--report", str(folder / "report.html")])
        return json.loads(out.getvalue())["statistic"]

    return run


def _weights(folder):
    """The command of the manual's page on weighting, on the bundled questionnaire."""
    import callbacktest

    package = Path(callbacktest.__file__).parent
    # Neither version should pay for compiling its source, which an installed package never does.
    compileall.compile_dir(package, quiet=1)
    flags = (
        "--outcome income,commute,trust,voted --group region --attempt attempt --reached reached --auxiliary "
        "floor_area,dwelling,area,deprivation,intercom --id id --replicates 200 --seed 0"
    )
    command = [sys.executable, "-m", "callbacktest", "weight", package / "data/questionnaire.csv", *flags.split()]
    command += ["--totals", package / "data/totals.csv", "--report", folder / "weights.html"]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def run():
        output = folder / "weights.csv"
        subprocess.run(
            [*command, "--output", output], cwd=package.parent, env=one_thread, capture_output=True, check=True
        )
        return pd.read_csv(output, usecols=["weight"])["weight"].max()

    return run


@cache
def _call(work, n_units, folder):
    """A function that does the work, and returns a number that both versions should agree on."""
    # Imported here, once the worker knows which version it runs.
    from scipy import stats

    from callbacktest import BasisSelector, CallbackELRTest
    from callbacktest.datasets import make_callback_data

    if work.startswith("Report"):
        return _report(n_units, folder, "rank" if "rank" in work else None)
    if work.startswith("Weights"):
        return _weights(folder)
    if "categories" in work:
        n_categories, n_values = [*(int(word) for word in work.split() if word.isdigit()), 0][:2]
        data = _categories(n_units, n_categories, n_values)
        return lambda: CallbackELRTest(covariates=["place"] if n_values else None).fit(*data).statistic_
    data = make_callback_data(n_units // 2, outcomes=stats.gamma(2.5), random_state=0)
    test = CallbackELRTest("log", "log")
    if work == "Test":
        return lambda: test.fit(*data).statistic_
    if work == "Bootstrap intervals":
        draw = partial(test.fit(*data).bootstrap, 200, 0)
        return lambda: draw().estimates()["se"].iloc[0]
    fitted = (BasisSelector(test) if work == "Selection bootstrap" else test).fit(*data)
    return lambda: fitted.test("bootstrap", 999, 0).pvalue


def _use(folder):
    sys.path.insert(0, folder)
    warnings.simplefilter("ignore")


def _timed(*case):
    call = _call(*case)
    with threadpool_limits(1):
        start = time.perf_counter()
        answer = call()
        return time.perf_counter() - start, answer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="4bb9b00", help="by default, release 0.3.0")
    parser.add_argument("--only", default="", help="run the work whose name starts so")
    settings = parser.parse_args()
    archive = subprocess.run(["git", "-C", ROOT, "archive", settings.commit], capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as earlier, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(earlier, filter="data")
        spawn = multiprocessing.get_context("spawn")
        workers = [ProcessPoolExecutor(1, spawn, _use, (str(folder),)) for folder in (earlier, ROOT)]
        header("Work", "Units", f"{settings.commit}, s", "Now, s", "Times as fast", "Answers")
        for work, n_units, turns in (case for case in CASES if case[0].startswith(settings.only)):
            runs = [
                [each.submit(_timed, work, n_units, Path(earlier)).result() for each in workers] for _ in range(turns)
            ]
            (before, old), (now, new) = map(min, zip(*runs, strict=True))
            row(work, f"{n_units:,}", f"{before:.3g}", f"{now:.3g}", f"{before / now:.2f}", f"{old:.5g}, {new:.5g}")
