"""The weighter's speed over that of svy, on one thread, once both are seen to give the same numbers.

It needs ``pip install svy==0.35.0``, which nothing else here does.
"""

import os

# Those of svy's Rust core and of polars, which read them as they load.
os.environ["RAYON_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"

import numpy as np
import pandas as pd
import polars as pl
import svy
from threadpoolctl import threadpool_limits

from callbacktest import CallbackWeighter, SurveyDesign

from common import best_times, header, row

VALUES = {"sex": 2, "age": 6, "education": 4, "region": 9, "tenure": 3}
OUTCOMES = [f"item{at}" for at in range(20)]
ONE, ALL = tuple(OUTCOMES[:1]), tuple(OUTCOMES)
N_REPLICATES = 200


def survey(n_rows):
    """Simulated respondents in 50 strata and clusters of about 20, with text categories; and the population's
    counts."""
    rng = np.random.default_rng(0)
    cluster = np.sort(rng.integers(n_rows // 20, size=n_rows))
    table, totals, signal = pd.DataFrame({"cluster": cluster, "stratum": cluster % 50}), {}, np.zeros(n_rows)
    for name, size in VALUES.items():
        shares, labels = rng.dirichlet([20] * size), np.array([f"{name} {at}" for at in range(size)])
        tilted = shares * rng.uniform(0.7, 1.3, size)
        code = rng.choice(size, n_rows, p=tilted / tilted.sum())
        table[name], totals[name] = labels[code], dict(zip(labels.tolist(), 5e7 * shares, strict=True))
        signal += rng.normal(0, 0.5, size)[code]
    signal += rng.normal(0, 0.3, cluster.max() + 1)[cluster]
    items = {name: 10 + signal + rng.normal(size=n_rows) for name in OUTCOMES}
    return table.assign(weight=rng.lognormal(6, 0.4, n_rows), group="all", **items), totals


def work(n_rows):
    """For each task, our call and svy's. Each starts from its own kind of table, and does all the work anew."""
    table, totals = survey(n_rows)
    frame = pl.from_pandas(table)
    tables = {names: (table[[*VALUES, *names]], frame.drop(set(OUTCOMES) - set(names))) for names in (ONE, ALL)}

    def ours(outcomes=ONE):
        design = SurveyDesign(table["weight"], table["stratum"], table["cluster"])
        weighter = CallbackWeighter(totals=totals, nonrespondents="ignorable")
        return weighter.fit(tables[outcomes][0], table["group"], design=design)

    def theirs(outcomes=ONE, n_replicates=0):
        sample = svy.Sample(tables[outcomes][1], svy.Design(stratum="stratum", psu="cluster", wgt="weight"))
        if n_replicates:
            sample = sample.weighting.create_bs_wgts(n_replicates, rep_prefix="drawn", rstate=0)
        # Its default tolerance is looser than ours, which is to its advantage.
        return sample.weighting.rake(controls=totals, wgt_name="raked")

    def means():
        return ours(ALL).estimates(statistics=["mean"])

    return (
        table,
        {
            "Raking": (lambda: ours().weights_, lambda: theirs().data["raked"].to_numpy()),
            f"{N_REPLICATES} raked replicates": (
                lambda: ours().replicate_weights(N_REPLICATES, random_state=0),
                lambda: theirs(n_replicates=N_REPLICATES).data,
            ),
            "Raking, then 20 means with their errors": (means, lambda: list(map(theirs(ALL).estimation.mean, ALL))),
            # Given a list of outcomes, svy is quicker, but takes the raked weights as fixed.
            "The same, beside errors that ignore the raking": (means, lambda: theirs(ALL).estimation.mean(OUTCOMES)),
        },
    )


def check_agreement(table, tasks):
    (weights, their_weights), (replicates, theirs), (means, their_means), _ = ((a(), b()) for a, b in tasks.values())
    np.testing.assert_allclose(weights, their_weights, rtol=1e-3)
    their_means = pl.concat([each.to_polars() for each in their_means])
    np.testing.assert_allclose(means["estimate"], their_means["est"], rtol=1e-5)
    np.testing.assert_allclose(means["se"], their_means["se"], rtol=0.01)
    # The draws differ, so each set of replicates is held to the linearised errors, within its own noise.
    for each in (replicates, theirs.select(pl.col(r"^raked\d+$")).to_numpy()):
        assert each.shape == (len(table), N_REPLICATES)
        errors = (table[OUTCOMES].to_numpy().T @ each / each.sum(axis=0)).std(axis=1, ddof=1)
        np.testing.assert_allclose(errors, means["se"], rtol=0.2)


if __name__ == "__main__":
    header("Work", "Rows", "Seconds", f"svy {svy.__version__}, seconds", "Times as fast")
    with threadpool_limits(1):
        for n_rows in (12_000, 200_000):
            table, tasks = work(n_rows)
            check_agreement(table, tasks)
            for name, calls in tasks.items():
                own, other = best_times(3 if n_rows > 20_000 else 9, *calls)
                row(name, f"{n_rows:,}", f"{own:.3g}", f"{other:.3g}", f"{other / own:.2f}")
