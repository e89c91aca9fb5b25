"""Simulated trials with attrition: the size of each test, the effect's precision, and the coverage of the bounds.

Response is not from the paper's model. Each unit has a reluctance, and answers if that is under its group's rate. The
more reluctant it is, the later it answers.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import special

from callbacktest import CallbackWeighter, SurveyDesign

from common import LEVEL, header, options, rate, replicate, row

BASELINE = ["before", "sex"]
N_SITES = 6
EQUAL, UNEQUAL = (0.5, 0.5), (0.3, 0.7)
EFFECT = 0.2


def assigned(rng, n_units, treated, n_clusters):
    """Units in six sites, each with an untreated outcome. The three better sites treat the second share."""
    cluster = rng.integers(n_clusters, size=n_units) if n_clusters else np.arange(n_units)
    site = np.arange(n_clusters or n_units) % N_SITES
    is_treated = np.zeros(len(site), dtype=bool)
    for at in range(N_SITES):
        own = rng.permutation(np.flatnonzero(site == at))
        is_treated[own[: round(len(own) * treated[at // 3])]] = True
    of_cluster = rng.normal(size=(2, len(site)))[:, cluster]
    before = 0.3 * of_cluster[0] + 0.95 * rng.normal(size=n_units)
    noise = 0.25 * of_cluster[1] + 0.97 * rng.normal(size=n_units)
    columns = {"arm": 1 * is_treated[cluster], "site": site[cluster], "cluster": cluster, "before": before}
    untreated = 0.2 * site[cluster] + 0.7 * before + 0.6 * noise
    return pd.DataFrame({**columns, "sex": rng.choice(["F", "M"], n_units), "noise": noise, "score": untreated})


def followed_up(rng, table, rates, on_baseline=0.0, on_noise=0.0, per_attempt=6):
    """The table with its attempts and its gaps. Reluctance has these correlations with the outcome's two parts."""
    own = np.sqrt(1 - on_baseline**2 - on_noise**2) * rng.normal(size=len(table))
    reluctance = special.ndtr(on_baseline * table["before"] + on_noise * table["noise"] + own)
    answers = reluctance < np.take(rates, table["arm"])
    attempt = np.ceil(-per_attempt * np.log1p(-reluctance))
    return table.assign(score=table["score"].where(answers), attempt=attempt.where(answers))


def fitted(table, assumption="ignorable", baseline=BASELINE):
    design = SurveyDesign(strata=table["site"], clusters=table["cluster"])
    weighter = CallbackWeighter(baseline or None, nonrespondents=assumption, standardize=True)
    return weighter.fit(table[[*baseline, "score"]], table[["arm", "attempt"]], design=design)


def regression(table):
    """Lin's (2013) estimate: the baseline and the sites, centred on all units, each with its interaction."""
    columns = pd.get_dummies(table[[*BASELINE, "site"]].astype({"site": str}), drop_first=True).to_numpy(float)
    columns = np.c_[np.ones(len(table)), columns - columns.mean(axis=0)]
    terms = np.c_[columns * table[["arm"]].to_numpy(), columns]
    seen = table["score"].notna()
    return np.linalg.lstsq(terms[seen], table.loc[seen, "score"], rcond=None)[0][0]


def nulls(rng, treated, n_clusters):
    """Five p-values under their nulls, the effect's under "last", and then three estimates of an effect of 0."""
    table = assigned(rng, 2400, treated, n_clusters)
    lopsided = followed_up(rng, table, (0.68, 0.78), on_baseline=0.5)
    effect = fitted(lopsided).effects(by="sex").iloc[0]
    under_last = fitted(lopsided, "last").effects().iloc[0]
    alike = fitted(followed_up(rng, table, (0.75, 0.75), 0.4, 0.3)).attrition().tests["pvalue"]
    at_random = fitted(followed_up(rng, table, (0.75, 0.75))).attrition().tests["pvalue"]
    return (
        *(effect["pvalue"], effect["interaction_pvalue"], alike["rate"], alike["respondents"], at_random["population"]),
        *(under_last["pvalue"], effect["estimate"], under_last["estimate"], regression(lopsided)),
    )


def sizes(settings):
    tests = "Effect", "Interaction", '`"rate"`', '`"respondents"`', '`"population"`', 'Effect, `"last"`'
    header("Shares treated", "Clusters", *tests, 'SD over a regression\'s, `"ignorable"`', '`"last"`')
    cases = [(treated, n_clusters) for n_clusters in (None, 100, 30) for treated in (EQUAL, UNEQUAL)]
    for stream, (treated, n_clusters) in enumerate(cases):
        found = replicate(nulls, settings, stream, treated, n_clusters)
        spreads = found[:, 6:].std(axis=0)
        shares = "Equal" if treated == EQUAL else "30% or 70%"
        rejected = map(rate, (found[:, :6] <= LEVEL).T)
        row(shares, n_clusters or "None", *rejected, *(f"{each:.2f}" for each in spreads[:2] / spreads[2]))


def bounded(rng, rates, on_noise, values, per_attempt, n_clusters):
    """Whether each method's interval covers the effect, and its width in the outcome's standard deviations."""
    table = assigned(rng, 2400, UNEQUAL, n_clusters)
    truth = EFFECT if values is None else 0.0
    if values is not None:
        table["score"] = 1.0 * np.searchsorted(values, table["score"])
    spread = table["score"].std()
    table = followed_up(rng, table.assign(score=table["score"] + truth * table["arm"]), rates, 0, on_noise, per_attempt)
    found = fitted(table, baseline=[]).attrition_bounds(random_state=rng)
    return *((found["lower"] <= truth) & (truth <= found["upper"])), *((found["upper"] - found["lower"]) / spread)


def bounds(settings):
    # At 0.24, the nonrespondents lie about 0.25 SDs from the respondents, which is all that "shift" allows.
    cases = {
        "Rates of 68% and 78%": ((0.68, 0.78), 0.24, None, 6, None),
        "Equal rates": ((0.75, 0.75), 0.24, None, 6, None),
        "Rates of 74% and 76%": ((0.74, 0.76), 0.24, None, 6, None),
        "Equal rates, loss at random": ((0.75, 0.75), 0, None, 6, None),
        "Rates of 95%": ((0.95, 0.95), 0, None, 6, None),
        "Five values": ((0.68, 0.78), 0.24, [-0.5, 0.2, 0.8, 1.5], 6, None),
        "Five values, equal rates": ((0.75, 0.75), 0.24, [-0.5, 0.2, 0.8, 1.5], 6, None),
        "A share of 3%": ((0.68, 0.78), 0.24, [2.35], 6, None),
        "30 clusters": ((0.68, 0.78), 0.24, None, 6, 30),
        'Strong selection, which breaks `"shift"`': ((0.68, 0.78), 0.9, None, 6, None),
        "The same, with attempts that are never tied": ((0.68, 0.78), 0.9, None, 10_000, None),
    }
    header("Trial", '`"worst"`', '`"lee"`', '`"attempts"`', '`"shift"`')
    for stream, (name, case) in enumerate(cases.items(), 100):
        found = replicate(bounded, settings, stream, *case).mean(axis=0)
        row(name, *map("{:.1f}, {:.2f}".format, 100 * found[:4], found[4:]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", choices=["sizes", "bounds"])
    settings = options(__doc__, 1000, parser)
    for part in (sizes, bounds):
        if settings.only in (None, part.__name__):
            part(settings)
