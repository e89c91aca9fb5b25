"""How well each assumption recovers variables that a real survey knows for everyone, with and without `reached`.

Each case is one variable in one group. It is hidden where the unit gave no interview, and estimated with
r = q = the variable. Groups, variables and --responded are columns, or pandas expressions in them.
"""

import argparse

import numpy as np
import pandas as pd

from callbacktest import CallbackDRM, first_contacts
from callbacktest.datasets import load_fieldwork

from common import header, row

ASSUMPTIONS = ["ignorable", "last", "trend"]
EXAMPLE = ["--responded", "tenure.notna()", "--cases", "region", "floor_area", "dwelling == 'house'"]


def example():
    """The bundled simulated survey."""
    sample, calls = load_fieldwork()
    columns = {"unit": "id", "attempt": "visit", "result": "result", "units": sample["id"]}
    contacts = first_contacts(calls, **columns, reached=["Interview", "Refusal", "Appointment"])
    interviews = first_contacts(calls, **columns, reached=["Interview"])
    return sample.join(contacts, on="id").join(interviews["attempt"].rename("interview_visit"), on="id")


def evaluate(table, expression):
    """Missing wherever a column that the expression names is."""
    used = [name for name in table if name in compile(expression, "", "eval").co_names]
    return table.eval(expression).where(table[used].notna().all(axis=1))


def errors(table, settings, group, variable, fieldwork):
    """(assumptions, groups): estimate less truth, in the group's standard deviations."""
    group, values = evaluate(table, group), evaluate(table, variable).astype(float)
    rows = group.notna() & values.notna()
    X = values.where(table.eval(settings.responded).astype(bool))[rows].to_frame("known")
    y = pd.concat([group.rename("group"), table[fieldwork]], axis=1)[rows]
    means = CallbackDRM(attempt_bins=settings.attempt_bins).fit(X, y).compare_assumptions().filter(regex="^mean")
    truth = values.groupby(group)
    return (means.loc[ASSUMPTIONS].to_numpy() - truth.mean().to_numpy()) / truth.std().to_numpy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a CSV file with a row for each unit; by default, a simulated survey")
    parser.add_argument("--responded", help="true for units that gave an interview")
    parser.add_argument(
        "--cases", nargs="+", action="append", metavar="NAME", help="a group, then its variables; repeat it"
    )
    parser.add_argument("--interview-attempt", default="interview_visit", help="the attempt that got the interview")
    parser.add_argument(
        "--attempt", default="attempt", help="the attempt that first reached the unit, or the number made"
    )
    parser.add_argument("--reached", default="reached", help="left out of the comparison if there is no such column")
    parser.add_argument("--attempt-bins", type=int, nargs="+")
    settings = parser.parse_args()
    if settings.file is None:
        settings = parser.parse_args(EXAMPLE)
    elif not (settings.responded and settings.cases):
        parser.error("a file needs --responded and --cases")
    table = example() if settings.file is None else pd.read_csv(settings.file)
    readings = {"Two columns": [settings.interview_attempt], "With `reached`": [settings.attempt, settings.reached]}
    header("Records used", "Cases", *(f'"{name}"' for name in ASSUMPTIONS), '"trend" nearer than "ignorable"')
    for name, fieldwork in readings.items():
        if set(fieldwork) <= set(table):
            cases = [(group, variable) for group, *variables in settings.cases for variable in variables]
            found = np.hstack([errors(table, settings, *case, fieldwork) for case in cases])
            nearer = (np.abs(found[2]) < np.abs(found[0])).sum()
            row(name, found.shape[1], *(f"{each:.3f}" for each in np.sqrt((found**2).mean(axis=1))), nearer)
