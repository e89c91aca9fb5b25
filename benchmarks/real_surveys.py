"""Hide a variable that a real survey knows for everyone, and recover its mean from callbacks and other variables.

The folder holds anes/*.csv, with a row for each first-wave respondent and the columns responded, attempt and those of
ANES below; and ess7_uk/sample.csv, with a row for each address and the columns interviewed, attempt, reached and
those of ESS. Either may be absent.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from callbacktest import CallbackDRM, CallbackWeighter

from common import LEVEL, header, row

ANES = ["age", "educ", "income", "party_id", "female", "black", "married", "owner", "working", "very_interested"]
ESS = ["type", "condition", "litter", "vandalism", "barrier"]
#: Two re-interviews of the same people.
PAIRS = [("2000_post", "2000_panel2002"), ("2004_post", "2004_pilot2006")]
PHIS = [0, 0.2, 0.5, 1]
BOUNDS = ["attempts", "shift", "lee", "worst"]
METHODS = [
    "Respondents",
    'Callbacks, `"trend"`',
    'Callbacks, `"last"`',
    "Raking",
    "The weighter",
    'The weighter, `"trend"`',
]


def case(table, values, auxiliary, responded):
    """X, y and the hidden values, for the rows that have them."""
    table = table[values.notna()].reset_index(drop=True)
    values = values.dropna().reset_index(drop=True).astype(float)
    X = table[auxiliary].assign(outcome=values.where(table[responded] == 1))
    return X, table.assign(group=table.get("group", 0)).filter(["group", "attempt", "reached"]), values


def anes_cases(table):
    names = [name for name in ANES if name in table and table[name].notna().any()]
    return [case(table, table[name], [each for each in names if each != name], "responded") for name in names]


def ess_cases(table):
    hidden = [("type", table["type"] == each) for each in sorted(table["type"].dropna().unique())]
    hidden += [("condition", table["condition"] == 1), ("condition", table["condition"] >= 4)]
    hidden += [(name, table[name]) for name in ESS[1:]]
    return [
        case(table, values.where(table[name].notna()), [each for each in ESS if each != name], "interviewed")
        for name, values in hidden
    ]


def weighter(X, y, **settings):
    return CallbackWeighter(list(X)[:-1], **settings).fit(X, y)


def errors(X, y, values, bins):
    """Of each method, in standard deviations."""
    alone = CallbackDRM("rank", "rank", attempt_bins=bins).fit(X[["outcome"]], y).compare_assumptions()["mean[0]"]
    weighted = [
        np.average(X["outcome"].fillna(0), weights=weighter(X, y, nonrespondents=each, attempt_bins=bins).weights_)
        for each in ("ignorable", "last", "trend")
    ]
    return (np.r_[X["outcome"].mean(), alone[["trend", "last"]], weighted] - values.mean()) / values.std()


def gaps(X, y, values):
    """In SDs: how far nonrespondents lie from respondents, and the error that callbacks alone add; then their note."""
    model, seen = CallbackDRM(attempt_bins="auto").fit(X[["outcome"]], y), X["outcome"].notna()
    added = abs(model.mean().item() - values.mean()) - abs(values[seen].mean() - values.mean())
    is_noted = "overcorrection" in model.diagnostics()["code"].tolist()
    return abs(values[~seen].mean() - values[seen].mean()) / values.std(), added / values.std(), is_noted


def proxy_errors(X, y, values):
    """At each φ. Where the proxy is too weak for one, the weighter's own estimate stands in, and that is counted."""
    found = weighter(X, y).sensitivity(phis=PHIS).table.loc["outcome", "mean", "all"]["estimate"]
    return (found.fillna(found.iloc[0]) - values.mean()) / values.std(), found.isna()


def coverage(X, y, values, seed):
    """Whether the respondents' own, the weighted and the wide interval cover; and the widening."""
    rows = np.random.default_rng(seed).integers(len(X), size=len(X))
    X, y = (each.iloc[rows].reset_index(drop=True) for each in (X, y))
    found, truth = weighter(X, y).estimates().loc["outcome", "mean", "all"], values.mean()
    return (
        abs(X["outcome"].mean() - truth) <= 1.96 * X["outcome"].sem(),
        found["lower"] <= truth <= found["upper"],
        found["wide_lower"] <= truth <= found["wide_upper"],
        (found["wide_upper"] - found["wide_lower"]) / (found["upper"] - found["lower"]),
    )


def halved(first, second, seed):
    """Two random halves of the same people, each with the response of one file."""
    is_second = np.random.default_rng(seed).permutation(len(first)) % 2 == 1
    return first.assign(
        group=1 * is_second, **{name: first[name].mask(is_second, second[name]) for name in ("attempt", "responded")}
    )


def null_pvalues(first, second, seed):
    """For each variable, by the paper's test and by the weighter, when random halves have different fieldwork."""
    found = []
    for X, y, _ in anes_cases(halved(first, second, seed)):
        own = CallbackDRM("rank", "rank", attempt_bins="auto").fit(X[["outcome"]], y).compare_assumptions()["pvalue"]
        found.append(
            [own["trend"], own.max(skipna=False), *weighter(X, y).tests().loc["outcome", ["pvalue", "wide_pvalue"]]]
        )
    return found


def null_bounds(first, second, seed):
    """For each variable: whether each 95% interval for the difference leaves out 0, and its width in SDs."""
    found = []
    for X, y, values in anes_cases(halved(first, second, seed)):
        plain = CallbackWeighter(nonrespondents="ignorable").fit(X[["outcome"]], y)
        bounds = plain.attrition_bounds(random_state=seed).droplevel([0, 1, 2]).loc[BOUNDS]
        lower, upper = pd.concat([plain.effects(), bounds])[["lower", "upper"]].to_numpy().T
        found.append([(lower > 0) | (upper < 0), (upper - lower) / values.std()])
    return found


def _quietly(work, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return work(*arguments)


def each_of(work, calls):
    return Parallel(n_jobs=-1)(delayed(_quietly)(work, arguments) for arguments in calls)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=5, help="resamples of each case, for coverage")
    parser.add_argument("--halvings", type=int, default=25, help="of each pair of re-interviews, for the true null")
    settings = parser.parse_args()
    files = {path.stem: pd.read_csv(path) for path in sorted(settings.folder.glob("anes/*.csv"))}
    anes = [each for table in files.values() for each in anes_cases(table)]
    ess = [each for path in settings.folder.glob("ess7_uk/sample.csv") for each in ess_cases(pd.read_csv(path))]
    if not anes + ess:
        parser.error(f"{settings.folder} has neither anes/*.csv nor ess7_uk/sample.csv")

    header("Data", "Bins", "Cases", *METHODS)
    for name, cases, bins in ("ANES", anes, "auto"), ("ESS", ess, "auto"), ("ESS", ess, [2, 4, 6]):
        if cases:
            found = np.array(each_of(errors, [(*each, bins) for each in cases]))
            row(name, bins, len(cases), *(f"{each:.3f}" for each in np.sqrt((found**2).mean(axis=0))))

    header(
        "Data", "True gap: median, 90%, most", "`overcorrection` in fits that add 0.1", "In those that reduce the error"
    )
    for name, cases in ("ANES", anes), ("ESS", ess):
        if cases:
            gap, added, is_noted = np.transpose(each_of(gaps, cases))
            noted = (f"{is_noted[kind].sum():.0f} of {kind.sum()}" for kind in (added >= 0.1, added < 0))
            row(name, ", ".join(f"{each:.2f}" for each in np.quantile(gap, [0.5, 0.9, 1])), *noted)

    header("Data", *(f"φ = {phi}" for phi in PHIS))
    for name, cases in ("ANES", anes), ("ESS", ess):
        if cases:
            error, is_blank = np.swapaxes(each_of(proxy_errors, cases), 0, 1)
            row(name, *map("{:.3f} ({:.0f} blank)".format, np.sqrt((error**2).mean(axis=0)), is_blank.sum(axis=0)))

    header("Data", "Intervals", "Respondents, %", "Weighted, %", "Wide, %", "Median widening, %")
    for name, cases in ("ANES", anes), ("ESS", ess):
        if cases:
            found = np.array(each_of(coverage, [(*each, seed) for seed, each in enumerate(cases * settings.draws)]))
            row(
                name,
                len(found),
                *(f"{each:.1f}" for each in 100 * found[:, :3].mean(axis=0)),
                f"{100 * np.median(found[:, 3]) - 100:.0f}",
            )

    if pairs := [[files[name] for name in pair] for pair in PAIRS if set(pair) <= set(files)]:
        found = np.vstack(each_of(null_pvalues, [(*pair, seed) for seed, pair in enumerate(pairs * settings.halvings)]))
        header(
            "True nulls",
            "The paper's test rejects, %",
            "Under all three assumptions, %",
            "`pvalue`, %",
            "`wide_pvalue`, %",
        )
        row(len(found), *(f"{each:.1f}" for each in 100 * (found <= LEVEL).mean(axis=0)))

        found = np.vstack(each_of(null_bounds, [(*pair, seed) for seed, pair in enumerate(pairs * settings.halvings)]))
        header("On the same true nulls", "Respondents", *(f'`"{each}"`' for each in BOUNDS))
        row("The interval leaves out 0, %", *(f"{each:.1f}" for each in 100 * found[:, 0].mean(axis=0)))
        row("Mean width, in standard deviations", *(f"{each:.2f}" for each in found[:, 1].mean(axis=0)))
