"""Reading a large CSV and a long call log, over pandas reading the same columns. Linux only."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from callbacktest import CallbackELRTest, read_survey
from callbacktest.datasets import make_callback_data

from common import best_times, header, in_fresh_process, peak_megabytes, row
from field_records import RESULTS, call_log

COLUMNS = {"outcome": "outcome", "group": "group", "attempt": "attempt"}


def with_pandas(path):
    # From an open file, pandas reads on one thread.
    with path.open("rb") as file:
        return pd.read_csv(file, usecols=list(COLUMNS))


def with_checks(path):
    return read_survey(path, **COLUMNS)


def added_megabytes(read, path):
    before = peak_megabytes()
    read(path)
    return peak_megabytes() - before


def tables():
    X, y = make_callback_data(1_000_000, random_state=0)
    table = y.join(X).sample(frac=1, random_state=0, ignore_index=True)
    table["group"] = table["group"].map({0: "North", 1: "South"})
    yield "2,000,000 rows, outcomes with 17 digits", table
    yield "The same in whole numbers", table.assign(outcome=(30_000 * table["outcome"]).round().astype("Int64"))
    wide = pd.DataFrame(np.random.default_rng(0).integers(100, size=(50_000, 596))).assign(remark="none")
    wide.loc[30_000, "remark"] = "two\nlines"
    yield "50,000 rows of 600 columns, with a multi-line cell", wide.join(table)


def write_records(folder, n_units, has_texts):
    """About three calls a unit. With `has_texts`, IDs have letters and calls have times."""
    rng = np.random.default_rng(0)
    calls = call_log(rng, np.full(n_units, 0.32), 6, 0)
    sample = pd.DataFrame({"id": 1 + np.arange(n_units), "group": rng.choice(["North", "South"], n_units)})
    sample["outcome"] = pd.Series(rng.lognormal(10, 1, n_units).round()).where(
        sample["id"].isin(calls["id"][calls["result"] == 0])
    )
    calls["result"] = RESULTS[calls["result"]]
    if has_texts:
        hours = 24 * (calls["id"] % 60 + calls["call"]) + rng.uniform(9, 21, len(calls))
        calls["call"] = (pd.Timestamp("2024-03-01") + pd.to_timedelta(hours, "h")).dt.strftime("%d/%m/%Y %H:%M")
        calls["id"], sample["id"] = (each["id"].map("HH{:07}".format) for each in (calls, sample))
    sample.to_csv(folder / "sample.csv", index=False)
    calls.to_csv(folder / "calls.csv", index=False)
    return len(calls)


def records_with_pandas(folder):
    with (folder / "sample.csv").open("rb") as sample, (folder / "calls.csv").open("rb") as calls:
        return pd.read_csv(sample), pd.read_csv(calls)


def records_with_checks(folder):
    log = {
        "calls": folder / "calls.csv",
        "id": "id",
        "attempt": "call",
        "result": "result",
        "reached_codes": RESULTS[:3],
    }
    return read_survey(folder / "sample.csv", outcome="outcome", group="group", **log)


def logs():
    header("Calls", "IDs and order", "Seconds", "Over pandas", "Added memory, MB")
    for n_units, has_texts in (160_000, False), (1_600_000, False), (160_000, True):
        with tempfile.TemporaryDirectory() as name:
            n_calls = write_records(folder := Path(name), n_units, has_texts)
            ours, plain = best_times(3, partial(records_with_checks, folder), partial(records_with_pandas, folder))
            memory = in_fresh_process(added_megabytes, records_with_checks, folder)
            row(
                f"{n_calls:,}",
                "Text and times" if has_texts else "Numbers",
                f"{ours:.2f}",
                f"{ours / plain:.1f}",
                f"{memory:.0f}",
            )


def files():
    header("File", "Seconds", "Over pandas", "Added memory, MB", "Over pandas")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "survey.csv"
        for name, table in tables():
            table.to_csv(path, index=False)
            readers = (with_checks, with_pandas)
            seconds = best_times(9, *(partial(read, path) for read in readers))
            memory = [in_fresh_process(added_megabytes, read, path) for read in readers]
            row(
                name,
                f"{seconds[0]:.2f}",
                f"{seconds[0] / seconds[1]:.1f}",
                f"{memory[0]:.0f}",
                f"{memory[0] / memory[1]:.1f}",
            )


def awkward():
    X, y = make_callback_data(250_000, random_state=0)
    table = y.join(X).assign(number=np.random.default_rng(0).integers(100_000, size=len(X)))
    table["name"] = table["number"].map("Block {}".format)

    def fit(clusters):
        X, y, design = read_survey(plain, **COLUMNS, clusters=clusters)
        return CallbackELRTest("log", "log").fit(X, y, design=design)

    header("500,000 units", "Seconds", "Over the plain case")
    with tempfile.TemporaryDirectory() as folder:
        plain, titled = Path(folder) / "plain.csv", Path(folder) / "titled.csv"
        table.to_csv(plain, index=False)
        titled.write_text("Household survey, wave 3\n\n" + plain.read_text())
        cases = {
            "Reading, with a title above the header": (partial(with_checks, titled), partial(with_checks, plain)),
            "Reading and a test, with 100,000 clusters named in text": (partial(fit, "name"), partial(fit, "number")),
        }
        for name, calls in cases.items():
            ours, simple = best_times(5, *calls)
            row(name, f"{ours:.2f}", f"{ours / simple:.1f}")


if __name__ == "__main__":
    files()
    logs()
    awkward()
