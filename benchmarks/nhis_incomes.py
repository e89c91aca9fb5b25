"""The paper's steps on the family incomes of the 2013 National Health Interview Survey, in the Northeast and the West.

The file has a row for each family, with the columns region, total_calls, attempt, reached, income1 to income5, imputed,
weight, stratum, psu and official_weight. The page on the paper's application says how to derive them.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import stats

from callbacktest import BasisSelector, CallbackELRTest, MultipleImputation, SurveyDesign, compare_tests

from common import header, row

REGIONS = ["Northeast", "West"]
INCOMES = [f"income{number}" for number in range(1, 6)]
TEST = CallbackELRTest(attempt_bins=[3])


def choose_bases(tables, y):
    pooled = MultipleImputation(BasisSelector(TEST)).fit(tables, y)
    results = pd.DataFrame(pooled.results_).astype({"param_r_basis": str, "param_q_basis": str})
    results["above"] = results["bic"] - results["bic"].min()
    print(results.pivot(index="param_r_basis", columns="param_q_basis", values="above").round(1))
    print(pooled.best_params_, pooled.test())


def compare_mechanisms(pooled):
    """Rubin's rules on each imputation's bootstrap."""
    each = [own.bootstrap(200, random_state=0).phi_difference() for own in pooled.estimators_]
    estimates, errors = (np.array([table[name] for table in each]) for name in ("estimate", "se"))
    between = (1 + 1 / len(each)) * estimates.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    df = (len(each) - 1) * (total / between) ** 2
    pvalues = 2 * stats.t.sf(np.abs(estimates.mean(axis=0)) / np.sqrt(total), df)
    header(each[0].columns.name, "Estimate", "Standard error", "p-value")
    for name, *figures in zip(each[0].index, estimates.mean(axis=0), np.sqrt(total), pvalues, strict=True):
        row(name, *(f"{figure:.4f}" for figure in figures))


def five_tests(pooled, tables, y):
    each = [compare_tests(X, y, attempt_bins=[3]) for X in tables]
    header("Test", "Least p-value", "Greatest")
    for name, pvalues in pd.concat([table["pvalue"] for table in each], axis=1).iterrows():
        row(name, f"{pvalues.min():.1e}", f"{pvalues.max():.1e}")
    print([round(own.statistic_, 2) for own in pooled.estimators_], pooled.test())


def analyses(families):
    """Each way to estimate the regions' means, with its pooled test."""
    is_used = families["region"].isin(REGIONS) & families["total_calls"].notna()
    design = SurveyDesign(families["weight"] * is_used, families["stratum"], families["psu"])
    tables = [families[[name]] for name in INCOMES]
    chosen = [table[is_used] for table in tables]
    all_calls, contacts = families[["region", "total_calls"]], families[["region", "attempt", "reached"]]
    ignorable = CallbackELRTest(attempt_bins=[3], nonrespondents="ignorable")
    return {
        "Respondents, unweighted": MultipleImputation(ignorable).fit(chosen, all_calls[is_used]),
        "The paper's analysis": MultipleImputation(TEST).fit(chosen, all_calls[is_used]),
        "Respondents, with the design": MultipleImputation(ignorable).fit(tables, contacts, design=design),
        "First contact, with the design": MultipleImputation(TEST).fit(tables, contacts, design=design),
    }


def compare_analyses(families, picture):
    header("Analysis", *REGIONS, "Difference in means", "p-value", "Difference in Gini", "The same under q = y")
    means = {}
    for name, pooled in analyses(families).items():
        own, borrowed = (pooled.estimates(borrow=borrow).loc["income"] for borrow in (False, True))
        means[name], gini = own.loc["mean"], own.loc["gini"].iloc[2]
        gap, dictated = own.loc["mean"].iloc[2], borrowed.loc["gini"].iloc[2]
        row(
            name,
            *(f"{each:,.0f}" for each in own.loc["mean", "estimate"][REGIONS]),
            "{estimate:,.0f} ({lower:,.0f} to {upper:,.0f})".format(**gap),
            f"{pooled.test().pvalue:.2g}",
            "{estimate:.4f} ({lower:.4f} to {upper:.4f})".format(**gini),
            "{estimate:.4f} ± {se:.4f}".format(**dictated),
        )
    answered = families.dropna(subset=INCOMES)
    official = {
        region: np.average(own[INCOMES].mean(axis=1), weights=own["official_weight"])
        for region, own in answered[answered["region"].isin(REGIONS)].groupby("region")
    }
    row("Official weights", *(f"{each:,.0f}" for each in official.values()), f"{np.diff([*official.values()])[0]:,.0f}")
    if picture:
        draw(means, official, picture)


def draw(means, official, path):
    figure, ax = pyplot.subplots(figsize=(7.2, 3.6), layout="constrained")
    places = np.arange(len(means))
    for region, shift, colour in zip(REGIONS, (-0.13, 0.13), ("#0072B2", "#D55E00"), strict=True):
        own = pd.DataFrame([table.loc[region] for table in means.values()]) / 1000
        ax.hlines(places + shift, own["lower"], own["upper"], color=colour, linewidth=2)
        ax.plot(own["estimate"], places + shift, "o", color=colour, label=region)
        ax.plot(official[region] / 1000, len(means) + shift, "o", color=colour)
    ax.set_yticks(range(len(means) + 1), [*means, "Official weights"])
    ax.invert_yaxis()
    ax.set_xlabel("Mean family income in $1,000, with 95% interval")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--picture", type=Path, help="where to save the means under each analysis")
    settings = parser.parse_args()
    warnings.simplefilter("ignore")
    everyone = pd.read_csv(settings.file)
    used = everyone[everyone["region"].isin(REGIONS) & everyone["total_calls"].notna()]
    print(
        used.groupby("region").agg(units=("region", "size"), incomes=("income1", "count"), imputed=("imputed", "mean"))
    )
    # In units of $10,000, for the slope.
    completed, fieldwork = [used[[name]] / 10_000 for name in INCOMES], used[["region", "total_calls"]]
    choose_bases(completed, fieldwork)
    as_in_paper = MultipleImputation(TEST).fit(completed, fieldwork)
    compare_mechanisms(as_in_paper)
    five_tests(as_in_paper, completed, fieldwork)
    compare_analyses(everyone, settings.picture)
