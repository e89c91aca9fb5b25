"""Size and coverage with refusals and uneven effort, with and without a complex design."""

import numpy as np
from scipy import special

from callbacktest import CallbackELRTest, compare_tests
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, pooled_rate, rate, replicate, row
from surveys import FIELDWORK, clustered_survey, null_resample

TRUTH = {"mean": np.exp(0.5), "median": 1.0}
REFUSAL = 0.25


def draw(rng, has_design):
    if has_design:
        return clustered_survey(rng, 2, 85, **FIELDWORK)
    return *make_callback_data(2000, **FIELDWORK, random_state=rng), None


def size(rng, has_design):
    X, y, design = draw(rng, has_design)
    test = CallbackELRTest("log", "log").fit(X, y, design=design)
    paper = CallbackELRTest("log", "log").fit(X, y[["group", "attempt"]], design=design)
    t_test = compare_tests(X, y, "log", "log").loc["t-test", "pvalue"]
    return t_test, paper.pvalue_, test.pvalue_, np.nan if has_design else null_resample(test, rng)


def coverage(rng, has_design):
    X, y, design = draw(rng, has_design)
    test = CallbackELRTest("log", "log").fit(X, y, design=design)
    estimates, slopes = test.bootstrap(200, rng).estimates(), test.coef_table().xs("beta[log(outcome)]", level=1)
    tables = [*((estimates.loc[name], [value, value, 0]) for name, value in TRUTH.items()), (slopes, FIELDWORK["beta"])]
    return np.concatenate([(table["lower"] <= truth) & (truth <= table["upper"]) for table, truth in tables])


def refusers_differ(rng):
    """In group 0, the log-odds of refusing rise with the outcome."""
    X, y = make_callback_data(2000, **FIELDWORK | {"answer": [1, 0.7]}, random_state=rng)
    refuses = (y["group"] == 0) & (rng.random(len(X)) < special.expit(REFUSAL * np.log(X["outcome"])))
    X = X.mask(refuses, axis=0)
    test, slope = CallbackELRTest("log", "log").fit(X, y), REFUSAL * np.log(X["outcome"]).std(ddof=0)
    result = test.sensitivity([], [], refusals=[slope])
    return test.pvalue_, result.table.query("size == @slope and group == 0")["pvalue"].iloc[0], result.max_pvalue


if __name__ == "__main__":
    settings, samples = options(__doc__, 4000), ["Simple", "Clustered and weighted"]
    header("Sample", "t-test, %", "Two columns, %", "With reached, %", "With reached, bootstrap, %")
    for stream, name in enumerate(samples):
        *pvalues, resampled = replicate(size, settings, stream, stream).T
        row(
            name,
            *(rate(each <= LEVEL) for each in pvalues),
            "" if stream else pooled_rate(-np.log(pvalues[2]), resampled),
        )
    settings.repetitions = max(settings.repetitions // 8, 1)
    header("Sample", "95% interval for", "Group 0, %", "Group 1, %", "Difference, %")
    for stream, name in enumerate(samples):
        covered = [*map(rate, replicate(coverage, settings, 2 + stream, stream).T), ""]
        for at, statistic in enumerate([*TRUTH, "β"]):
            row(name, statistic, *covered[3 * at : 3 * at + 3])
    settings.repetitions *= 2
    header("Refusers differ in", "Plain test, %", "At the true slope, %", "Largest p-value, %")
    row("Group 0", *(rate(each <= LEVEL) for each in replicate(refusers_differ, settings, 4).T))
