"""False warnings on clean call logs of many shapes, and what ineligible units do to the size of the test."""

import io
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from callbacktest import CallbackELRTest, first_contacts, read_survey

from common import LEVEL, header, options, rate, replicate, row

RESULTS = np.array(["Interview", "Refusal", "Appointment", "No answer", "Busy", "Voicemail", "Vacant"])
CODES = [RESULTS, np.array([1, 2, 3, 11, 12, 13, 40]), np.array(["1.1", "2.1", "2.35", "3.13", "3.12", "3.14", "4.6"])]
TIMES = ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%b %d, %Y %I:%M %p", "%d%b%Y:%H:%M:%S", "%Y%m%d"]
NO_ANSWER, VACANT = 3, 6


def call_log(rng, contact, most, give_up, is_empty=False, recognised=0.0):
    """A row for each call, with its result's place in RESULTS. A call finds out an empty unit with some chance."""
    n_units, shape = len(contact), (len(contact), most)
    results = rng.choice([3, 4, 5], shape, p=[0.7, 0.27, 0.03])
    results = np.where(rng.random(shape) < contact[:, None], rng.choice(3, shape, p=[0.6, 0.25, 0.15]), results)
    results = np.where(
        np.reshape(is_empty, (-1, 1)), np.where(rng.random(shape) < recognised, VACANT, NO_ANSWER), results
    )
    is_final = np.isin(results, [0, 1, VACANT]) | (rng.random(shape) < give_up)
    unit, attempt = np.nonzero(np.c_[np.zeros(n_units), is_final.cumsum(axis=1)[:, :-1]] == 0)
    return pd.DataFrame({"id": unit + 1, "call": attempt + 1, "result": results[unit, attempt]})


def text(table):
    return io.StringIO(table.to_csv(index=False))


def clean_trial(rng):
    """Whether reading warns. Size, effort, codes, order and layout are all drawn."""
    n_units, codes, layout = rng.choice([60, 200, 1000, 3000]), CODES[rng.integers(3)], rng.integers(5)
    contact = expit(rng.uniform(-1.7, 1) + rng.uniform(0, 1.5) * rng.normal(size=n_units))
    calls = call_log(rng, contact, rng.integers(2, 16), rng.choice([0, 0.1, 0.3]))
    sample = pd.DataFrame({"id": 1 + np.arange(n_units), "g": rng.choice(["A", "B"], n_units)})
    sample["x"] = pd.Series(rng.lognormal(10, 0.5, n_units).round()).where(
        sample["id"].isin(calls["id"][calls["result"] == 0])
    )
    reached = codes[np.intersect1d([0, 1, 2], calls["result"])].tolist()
    calls["result"], attempt = codes[calls["result"]], "call"
    if layout == 1:
        hours = 24 * (rng.integers(40, size=n_units + 1)[calls["id"]] + calls["call"]) + rng.uniform(9, 21, len(calls))
        calls["call"] = (pd.Timestamp("2024-03-01") + pd.to_timedelta(hours, "h")).dt.strftime(str(rng.choice(TIMES)))
    elif layout == 2:
        calls, attempt = (
            calls.pivot(index="id", columns="call", values="result").add_prefix("result").reset_index(),
            None,
        )
    elif layout == 3:
        attempt = None
    log = text(
        calls.merge(sample) if layout == 4 else calls if attempt is None else calls.sample(frac=1, random_state=rng)
    )
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        roles = {"outcome": "x", "group": "g", "id": "id", "attempt": attempt, "result": "result*"}
        read_survey(log if layout == 4 else text(sample), calls=log, reached_codes=reached, **roles)
    return bool(told)


def ineligible_trial(rng, recognised):
    """Whether a true null is rejected: with the code unlisted, then listed under "trend" and under "last"."""
    group, z = np.repeat([0, 1], 1000), rng.normal(size=2000)
    calls = call_log(rng, expit(-0.2 - 0.5 * z), 6, 0, (group == 0) & (rng.random(2000) < 0.2), recognised)
    X = pd.DataFrame({"x": z}).where(np.isin(1 + np.arange(2000), calls["id"][calls["result"] == 0])[:, None])
    table = first_contacts(calls, unit="id", attempt="call", result="result", reached=["0-2"], ineligible=[VACANT])
    y, rows = (
        table.reset_index(drop=True).assign(group=group)[["group", "attempt", "reached"]],
        table["eligible"].to_numpy(),
    )
    listed = CallbackELRTest().fit(X[rows], y[rows]).compare_assumptions()["pvalue"]
    return np.r_[CallbackELRTest().fit(X, y).pvalue_, listed[["trend", "last"]]] <= LEVEL


if __name__ == "__main__":
    settings = options(__doc__, 1000)
    header("Clean logs", "With a warning, %")
    row(f"{settings.repetitions:,}", rate(replicate(clean_trial, settings, 0)))
    header("Chance that a call finds it out", "Code not listed, %", 'Listed, `"trend"`, %', 'Listed, `"last"`, %')
    for stream, recognised in enumerate((1, 0.5, 0.3, 0.1), 1):
        row(recognised, *map(rate, replicate(ineligible_trial, settings, stream, recognised).T))
