"""Data that several test files use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackELRTest, CallbackWeighter
from callbacktest._io.options import ReadOptions
from callbacktest._io.roles import loading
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


FRAME = ["floor_area", "dwelling", "area", "deprivation", "intercom"]


def framed_survey(n_units=1200, seed=0, n_groups=2, on_outcome=0.0, on_frame=0.5):
    """X and y with three frame variables, sex for respondents only, two outcomes, refusals and uneven effort."""
    rng = np.random.default_rng(seed)
    size, noise = rng.normal(size=(2, n_units))
    area, has_lift = rng.choice(["city", "town", "rural"], n_units), rng.random(n_units) < 0.4
    frame = 0.8 * size + 0.6 * (area == "city") + 0.6 * has_lift
    score = 0.6 * frame + 0.8 * noise
    found = rng.geometric(1 / (1 + np.exp(0.3 - on_outcome * score - on_frame * frame)))
    effort = np.minimum(1 + rng.geometric(0.3, n_units), 3)
    answers = (found <= effort) & (rng.random(n_units) < 0.75)
    asked = {
        "sex": np.where(rng.random(n_units) < 0.5 + 0.1 * np.sign(score), "F", "M"),
        "score": score,
        "vote": np.where(score + rng.normal(size=n_units) > 0.5, "Yes", "No"),
    }
    X = pd.DataFrame({"size": size, "area": area, "lift": has_lift}).join(pd.DataFrame(asked)[answers])
    X["vote"] = X["vote"].mask(rng.random(n_units) < 0.15)
    group = np.array([*"ABCDEF"])[np.arange(n_units) % n_groups]
    return X, pd.DataFrame({"group": group, "attempt": np.minimum(found, effort), "reached": 1 * (found <= effort)})


def weighter_of(X, y, sample_weight=None, design=None, **settings):
    """For a `framed_survey`."""
    settings = {"auxiliary": ["size", "area", "lift"], "totals": {"sex": {"F": 0.5, "M": 0.5}}, **settings}
    return CallbackWeighter(**settings).fit(X, y, sample_weight, design=design)


def load_survey(path, **options):
    return loading.load_survey(path, ReadOptions(**options))


def simulated_trial(n_units=1500, seed=0, treated=(0.5, 0.5), cluster_size=1, effect=0.0, n_arms=2):
    """Six sites, of which the three with higher outcomes treat the second share. Later arms answer more readily."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(n_units) // cluster_size
    n_clusters = cluster.max() + 1
    site = np.arange(n_clusters) % 6
    place = pd.Series(rng.random(n_clusters)).groupby(site).rank(pct=True).to_numpy()
    share = np.take(treated, site // 3)
    arm = np.ceil((place - 1 + share - 1e-9).clip(0) / share * (n_arms - 1)).astype(int)[cluster]
    before = rng.normal(size=n_units) + 0.3 * rng.normal(size=n_clusters)[cluster]
    score = 0.3 * site[cluster] + 0.7 * before + 0.6 * rng.normal(size=n_units) + effect * (arm > 0)
    attempt = rng.geometric(1 / (1 + np.exp(0.9 - 0.3 * before - 0.3 * arm)))
    table = pd.DataFrame({"score": score, "passed": 1.0 * (score > 1), "attempt": attempt})
    table["grade"] = pd.cut(score, [-np.inf, 0, 1.2, np.inf], labels=["low", "middle", "high"])
    return table.where(pd.Series(attempt <= 4), axis=0).assign(
        arm=np.array(["control", "treated", "twice"])[arm],
        site=np.array([*"ABCDEF"])[site[cluster]],
        cluster=cluster,
        before=before,
        sex=rng.choice(["F", "M"], n_units),
        weight=rng.uniform(1, 3, n_units),
    )


def trial_weighter(table, auxiliary=("before", "sex"), design=None, outcomes=("score",), counts=None, **settings):
    """For a `simulated_trial`. It is standardised unless the settings say otherwise."""
    weighter = CallbackWeighter(list(auxiliary) or None, **{"standardize": True, **settings})
    return weighter.fit(table[[*auxiliary, *outcomes]], table.filter(["arm", "attempt"]), counts, design=design)
