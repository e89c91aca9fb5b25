"""Data that several test files use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

#: For tests of something else, on data that rightly draw this warning.
may_be_distorted = pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DistortionWarning")
ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "tables"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def reference(name):
    """X, y and the bases of a reference table."""
    table = pd.read_csv(DATA / f"{name}.csv")
    bases = [("identity", "log") if EXPECTED[name][key] == "both" else EXPECTED[name][key] for key in "rq"]
    return table[["outcome"]], table[["group", "attempt"]], bases


def discrete_survey(n_groups=2, n_stages=2, n_units=1500, seed=0, **model):
    """A survey whose outcome takes six values, few enough for the brute-force oracle."""
    laws = [lambda rng, size, at=at: 1 + rng.binomial(5, 0.45 + 0.02 * at, size) for at in range(n_groups)]
    alpha = 0.4 + 0.2 * np.add.outer(np.arange(n_groups), np.arange(n_stages))
    return make_callback_data(
        n_units, outcomes=laws, alpha=alpha, beta=-0.3, r_basis="identity", random_state=seed, **model
    )


def as_counts(X, y):
    """The same survey with one row for each distinct unit, and the frequencies."""
    table = y.join(X).groupby([*y.columns, *X.columns], dropna=False).size().reset_index(name="n")
    return table[X.columns], table[y.columns], table["n"]


def fit(X, y, sample_weight=None, **settings):
    return CallbackELRTest(**{"r_basis": "log", "q_basis": "log", **settings}).fit(X, y, sample_weight)


def named_attempts(y):
    return pd.Categorical(y["attempt"].map({1: "mail", 2: "call"}), ["mail", "call", "visit"], ordered=True)


def fieldwork_survey(n_groups=2, n_stages=3, n_units=1500, seed=0):
    """A `discrete_survey` with refusals and uneven effort."""
    answer, give_up = np.linspace(0.5, 0.8, n_groups), np.linspace(0.3, 0.1, n_groups)
    return discrete_survey(n_groups, n_stages, n_units, seed, answer=answer, give_up=give_up)
