"""Reading a large CSV, over pandas reading the same columns. Linux only."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from callbacktest import read_survey
from callbacktest.datasets import make_callback_data

from common import best_times, header, in_fresh_process, peak_megabytes, row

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


if __name__ == "__main__":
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
