"""Coverage in subpopulations and for filter questions, and the size and power of the tests of tables."""

from argparse import Namespace

import numpy as np
import pandas as pd
from scipy.special import expit

from callbacktest import CallbackWeighter, SurveyDesign
from callbacktest._estimators.view import weights_view
from callbacktest._weighting.domain_tests import Means, cells
from callbacktest._weighting.domains import Answered

from common import LEVEL, header, options, rate, replicate, row

POPULATION, N_UNITS, CLUSTER = 1_000_000, 3000, 30
TOTALS = {"sex": {"F": POPULATION / 2, "M": POPULATION / 2}}
# The subpopulation has about 150 effective respondents, and so has the filter question.
ESTIMANDS = {
    "Mean income": ("income", "mean", "small"),
    "Its difference from the rest": ("income", "mean", "small - rest"),
    "Total income": ("income", "total", "small"),
    "Median": ("income", "median", "small"),
    "Quantile 0.9": ("income", "quantile 0.9", "small"),
    "A share near 35%": ("vote", "share yes", "small"),
    "Its count": ("vote", "total yes", "small"),
    "A 0 or 1 with mean 2%": ("rare", "mean", "small"),
    "Filter question, mean": ("rent", "mean", "all"),
    "Filter question, total": ("rent", "total", "all"),
}
PARTIES = [0.35, 0.3, 0.15, 0.1, 0.05, 0.025, 0.015, 0.01]
TABLES = {
    "2 by 2, 50%, 300 each": ([0.5, 0.5], [300, 300]),
    "2 by 2, 1%, 3,000 and 300": ([0.99, 0.01], [3000, 300]),
    "2 by 2, 1%, 1,000 and 100": ([0.99, 0.01], [1000, 100]),
    "5 by 3, from 10%, 300 each": ([0.1, 0.2, 0.4, 0.2, 0.1], [300] * 3),
    "8 by 2, from 1%, 3,000 and 300": (PARTIES, [3000, 300]),
    "8 by 10, from 1%, 300 each": (PARTIES, [300] * 10),
    "8 by 10, from 1%, 100 to 1,000": (PARTIES, np.linspace(100, 1000, 10).astype(int)),
}


def people(rng, size, is_clustered):
    def shared():
        """A cluster's own part is a tenth of the variance."""
        own = np.repeat(rng.normal(size=size // CLUSTER), CLUSTER) if is_clustered else rng.normal(size=size)
        return np.sqrt(0.1) * own + np.sqrt(0.9) * rng.normal(size=size)

    wealth, is_female = shared(), rng.random(size) < 0.5
    is_small, rents = (rng.random(size) < expit(-2.2 + slope * wealth + 0.5 * shared()) for slope in (0.5, -0.8))
    table = {
        "area": wealth + 0.7 * rng.normal(size=size),
        "sex": np.where(is_female, "F", "M"),
        "part": np.where(is_small, "small", "rest"),
        "tenure": np.where(rents, "rented", "owned"),
        "income": 30_000 * np.exp(0.4 * wealth + 0.3 * shared() - 0.1 * is_female),
        "vote": np.where(wealth + shared() > 0.95, "yes", "no"),
        "rare": 1.0 * (shared() > 2.05),
        "rent": np.where(rents, 800 * np.exp(0.2 * wealth + 0.25 * shared()), np.nan),
    }
    return pd.DataFrame(table)


def true_values(everyone):
    small, rest = (everyone[everyone["part"] == name] for name in ("small", "rest"))
    scale, income = POPULATION / len(everyone), small["income"]
    of_income = income.mean(), income.mean() - rest["income"].mean(), scale * income.sum(), *income.quantile([0.5, 0.9])
    yes, rent = small["vote"] == "yes", everyone["rent"]
    return np.array([*of_income, yes.mean(), scale * yes.sum(), small["rare"].mean(), rent.mean(), scale * rent.sum()])


def coverage_trial(rng, is_clustered, assumption, truth):
    """Response follows the auxiliaries, as raking supposes, so whatever is missed is missed by the errors."""
    X, calls = people(rng, N_UNITS, is_clustered), rng.geometric(0.45, N_UNITS)
    answers = (calls <= 4) & (rng.random(N_UNITS) < 0.55 * np.exp(-0.13 * X["area"] + 0.15 * (X["sex"] == "F")))
    X = X.where(answers, axis=0).assign(area=X["area"])
    X["rent"] = X["rent"].mask(rng.random(N_UNITS) < 0.1)
    y = pd.DataFrame({"group": "all", "attempt": calls.clip(max=4), "reached": calls <= 4})
    weighter = CallbackWeighter(["area"], TOTALS, nonrespondents=assumption, universe={"rent": {"tenure": "rented"}})
    weighter.fit(X, y, design=SurveyDesign(clusters=X.index // CLUSTER) if is_clustered else None)
    statistics = ["mean", "total", "median", "quantile 0.9", "share"]
    table = weighter.estimates(by="part", outcomes=["income", "vote", "rare", "rent"], statistics=statistics)
    found = table.loc[list(ESTIMANDS.values())]
    return [
        *found["estimate"],
        *(found["upper"] - found["lower"]),
        *((found["lower"] <= truth) & (truth <= found["upper"])),
    ]


def coverage(settings):
    truth, columns = (
        true_values(people(np.random.default_rng(0), 6_000_000 if settings.repetitions > 50 else 60_000, False)),
        {},
    )
    for stream, case in enumerate([(False, "ignorable"), (False, "last"), (True, "ignorable"), (True, "last")]):
        estimates, widths, covers = np.split(replicate(coverage_trial, settings, stream, *case, truth), 3, axis=1)
        ideal = np.diff(np.quantile(estimates, [0.025, 0.975], axis=0), axis=0)[0]
        each = zip(covers.mean(axis=0), np.median(widths, axis=0) / ideal, strict=True)
        columns[f'{"Clusters" if case[0] else "Simple"}, "{case[1]}"'] = [
            f"{100 * own:.1f}, {width:.2f}" for own, width in each
        ]
    header("Coverage, and width over the estimates' central 95%", *columns)
    for cells_ in zip(ESTIMANDS, *columns.values(), strict=True):
        row(*cells_)


def table_trial(rng, shares, sizes, is_clustered, shift):
    """The last group's log shares are tilted by `shift` standard errors. Clusters of 20 lie within groups."""
    group = np.repeat(range(len(sizes)), sizes)
    cluster, scores = np.arange(len(group)) // 20, np.linspace(0, 1, len(shares))
    spread = np.sqrt(shares @ (scores - shares @ scores) ** 2)
    tilt = shift * np.sqrt(1 / sizes[-1] + 1 / sum(sizes[:-1])) / spread * (group == group.max())
    own = (
        np.log(rng.dirichlet(30 * np.array(shares), cluster.max() + 1).clip(1e-300))[cluster]
        if is_clustered
        else np.log(shares)
    )
    answer = (own + tilt[:, None] * scores + rng.gumbel(size=(len(group), len(shares)))).argmax(axis=1)
    design = SurveyDesign(rng.lognormal(0, 0.4, len(group)), None, cluster) if is_clustered else None
    X = pd.DataFrame({"answer": pd.Categorical.from_codes(answer, list("abcdefgh")[: len(shares)])})
    fit = weights_view(CallbackWeighter(nonrespondents="ignorable").fit(X, group, design=design))
    if (test := fit.test(0)) is None:
        return [1.0, 1.0]
    values = fit.survey.values(0)[fit.calibration(0).rows]
    answered = Answered(fit.calibration(0), fit.breakdown.domains, ~np.isnan(values))
    means = Means(fit.weighted.linearisation(0, "ignorable"), answered, cells(answered, values, False)[1:])
    return [test.pvalue, means.wald(None, range(len(sizes))).pvalue]


def tables(settings):
    def part(divisor):
        return Namespace(**vars(settings) | {"repetitions": max(settings.repetitions // divisor, 1)})

    header("Table", "Design", "Size", "Size of Wald's test", "Power", "Power of Wald's test")
    for stream, (name, (shares, sizes)) in enumerate(TABLES.items(), 10):
        for is_clustered in (False, True):
            null, other = (
                replicate(table_trial, own, stream, np.array(shares), sizes, is_clustered, shift) <= LEVEL
                for shift, own in ((0, part(2)), (3, part(8)))
            )
            power = rate(other[:, 1]) if null[:, 1].mean() <= 0.07 else ""
            row(name, "Clusters" if is_clustered else "Simple", *map(rate, null.T), rate(other[:, 0]), power)


if __name__ == "__main__":
    chosen = options(__doc__, 2000)
    coverage(chosen)
    tables(chosen)
