"""The 2014 National Health Interview Survey: what each record of calls implies, and errors on two hidden variables.

The folder holds households.csv, with a row for each household and the columns region, month, interviewed, attempt,
total_calls, reached, persons, mobile_home, group_quarters, weight, stratum and psu. The page on the paper's
application says how to derive them.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from callbacktest import CallbackDRM, CallbackWeighter, SurveyDesign

from common import header, row

HIDDEN = ["mobile_home", "group_quarters"]
FIELDWORK = ["region", "attempt", "reached"]


def design_of(table):
    return SurveyDesign(table["weight"], table["stratum"], table["psu"])


def nonrespondents(table):
    """Their mean household size in each region, as each kind of record implies it."""
    X, y, design = table[["persons"]], table[FIELDWORK], design_of(table)
    header("Records", *(f"Nonrespondents, {name}" for name in sorted(y["region"].unique())), "Respondents")
    records = {"First contact, and who was reached": y, "All calls": table[["region", "total_calls"]].fillna(1)}
    for name, fieldwork in records.items():
        model = CallbackDRM(attempt_bins="auto").fit(X, fieldwork, design=design)
        unseen = model.compare_assumptions().filter(like="nonrespondent_mean").loc["trend"]
        seen = np.average(X["persons"].fillna(0), weights=table["weight"] * X["persons"].notna())
        row(name, *(f"{each:.2f}" for each in unseen), f"{seen:.2f}")


def errors(table, name):
    """Of its share in the whole country, in points."""
    table = table.assign(weight=table["weight"] * table[name].notna(), country="all")
    hidden, design = table[name].where(table["interviewed"] == 1).rename("hidden"), design_of(table)

    def alone(*columns, **settings):
        model = CallbackDRM(attempt_bins="auto", **settings).fit(
            hidden.to_frame(), table[["country", *columns]], design=design
        )
        return model.mean().item()

    def weighted(assumption):
        auxiliary = table[["region", "month", *(each for each in HIDDEN if each != name)]].astype("category")
        weighter = CallbackWeighter(list(auxiliary), nonrespondents=assumption)
        weighter.fit(auxiliary.join(hidden), table[["country", "attempt", "reached"]], design=design)
        return np.average(hidden.fillna(0), weights=weighter.weights_)

    truth = np.average(table[name].fillna(0), weights=table["weight"])
    found = {
        "Respondents": alone("attempt", "reached", nonrespondents="ignorable"),
        'All calls, `"trend"`': alone("total_calls"),
        'First contact, `"trend"`': alone("attempt", "reached"),
        'First contact, `"last"`': alone("attempt", "reached", nonrespondents="last"),
        "Raking": weighted("ignorable"),
        "The weighter": weighted("last"),
    }
    return {"True share, %": f"{100 * truth:.2f}"} | {key: f"{100 * (own - truth):+.2f}" for key, own in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    settings = parser.parse_args()
    warnings.simplefilter("ignore")
    households = pd.read_csv(settings.folder / "households.csv")
    nonrespondents(households)
    rows = {name: errors(households, name) for name in HIDDEN}
    header("Error, in points", *rows[HIDDEN[0]])
    for variable, cells in rows.items():
        row(f"`{variable}`", *cells.values())
