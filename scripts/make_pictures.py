"""Draw the guides' pictures from simulated surveys, and print the table of the tutorial's last step.

The tutorial's own pictures are saved by its code, and that of the NHIS by benchmarks/nhis_incomes.py.
"""

from pathlib import Path

import matplotlib.pyplot as plt
from make_fieldwork_example import simulate

from callbacktest import CallbackELRTest, CallbackWeighter, SurveyDesign, datasets, first_contacts, plots

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "images"
FIELDWORK_FRAME = ["floor_area", "dwelling"]
QUESTIONNAIRE_FRAME = ["floor_area", "dwelling", "area", "deprivation", "intercom"]
ITEMS = ["income", "commute", "trust", "satisfaction", "hours_tv", "voted"]
TARGET = ["region", "attempt", "reached"]
# Large enough that what is left of an error is bias, and not chance.
MANY_UNITS = 50_000
SETTINGS = {
    "ignorable": {"nonrespondents": "ignorable"},
    "last": {"nonrespondents": "last"},
    "trend, rank": {"nonrespondents": "trend"},
    "trend, log": {"nonrespondents": "trend", "r_basis": "log"},
}


def with_contacts(sample, calls):
    codes = ["Interview", "Refusal", "Appointment"]
    contacts = first_contacts(calls, unit="id", attempt="visit", result="result", reached=codes, units=sample["id"])
    return sample.join(contacts, on="id")


def print_northern_means(table):
    print(f"Truth in this sample: {table.loc[table['region'] == 'North', 'true_income'].mean():,.0f}")
    for name, settings in SETTINGS.items():
        weighter = CallbackWeighter(FIELDWORK_FRAME, **settings).fit(table[["income", *FIELDWORK_FRAME]], table[TARGET])
        mean = weighter.estimates().loc["income", "mean", "North"]
        print(f"{name}: {mean['estimate']:,.0f} ± {mean['se']:,.0f}")


def plot_truth_by_visit(table):
    """Each assumption's guess at the northern households that four visits did not reach, beside their true mean."""
    north = table[table["region"] == "North"]
    reached = north[north["reached"]]
    by_visit = reached.groupby("attempt")["true_income"].mean()
    never = north.loc[~north["reached"] & (north["attempt"] == by_visit.index.max()), "true_income"].mean()
    place = by_visit.index.max() + 1.5
    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    ax.plot(by_visit, "o-", color="black")
    guesses = {
        '"ignorable": like all respondents': north["income"].mean(),
        '"last": like the last reached': by_visit.iloc[-1],
    }
    for label, guess in guesses.items():
        ax.plot(place, guess, "o", color="C1", fillstyle="none")
        ax.annotate(label, (place, guess), xytext=(8, 0), textcoords="offset points", va="center")
    ax.plot([by_visit.index.max(), place], [by_visit.iloc[-1], never], ":o", color="black")
    ax.annotate(
        'The truth, which "trend" aims at', (place, never), xytext=(8, 0), textcoords="offset points", va="center"
    )
    ax.set_xticks([*by_visit.index, place], [*map("{:.0f}".format, by_visit.index), "Never"])
    ax.set(xlim=(0.6, 10), xlabel="Visit that first reached the household", ylabel="Mean income, North")
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def trial_pictures():
    sample, calls = datasets.load_trial()
    contacts = first_contacts(calls, unit="id", attempt="call", result="result", reached=["Interview", "Refusal"])
    table = sample.join(contacts, on="id")
    baseline = ["earnings_before", "age", "sex", "site"]
    X = table[[*baseline, "earnings", "employed", "wellbeing"]]
    trial = CallbackWeighter(baseline, standardize=True)
    trial.fit(X, table[["arm", "attempt", "reached"]], design=SurveyDesign(strata=table["site"]))
    return {
        "bounds": plots.plot_bounds(trial.attrition_bounds(limits={"earnings": (0, None)}), "earnings"),
        "attrition": plots.plot_attrition(trial),
        "effects": plots.plot_effects(trial.effects(by="sex")),
    }


if __name__ == "__main__":
    large = with_contacts(*simulate(MANY_UNITS, seed=0))
    print_northern_means(large)
    table = with_contacts(*datasets.load_fieldwork())
    test = CallbackELRTest("rank", "rank").fit(table[["income"]], table[TARGET])
    X, y, totals = datasets.load_questionnaire()
    weighter = CallbackWeighter(QUESTIONNAIRE_FRAME, totals).fit(X, y)
    pictures = {
        "assumptions": plot_truth_by_visit(large),
        "fit": plots.plot_fit(test.check_fit(random_state=0)),
        "attempts": plots.plot_attempts(weighter),
        "balance": plots.plot_balance(weighter),
        "shifts": plots.plot_shifts(weighter, outcomes=ITEMS),
        "differences": plots.plot_estimates(weighter, outcomes=ITEMS),
        **trial_pictures(),
    }
    for name, ax in pictures.items():
        ax.figure.savefig(FOLDER / f"{name}.png", dpi=110)
