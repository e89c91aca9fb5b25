"""Simulate the bundled survey with many questions, and write it and its population's totals."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

FOLDER = Path(__file__).resolve().parent.parent / "callbacktest" / "data"
SIZES, N_UNITS, MOST_VISITS = {"North": 410_000, "South": 410_000}, 2000, 6
# For each region: the log-odds that a visit finds a typical household, and how they follow wealth and being at work.
CONTACT = {"North": (-0.3, -0.35, -0.6), "South": (0.0, 0.1, -0.3)}
# Each question is skipped by this share of respondents.
SKIPS = {"income": 0.12, "savings": 0.2, "hours_tv": 0.02, "trust": 0.03, "voted": 0.05, "commute": 0.02}


def cut(values, limits, labels):
    return np.array(labels, dtype=object)[np.searchsorted(limits, values)]


def population(rng, region, size):
    """The regions are alike, but for commuting time and trust."""

    def noise():
        return rng.normal(size=size)

    def chance(log_odds):
        return rng.random(size) < expit(log_odds)

    wealth, age, urban, is_south = noise(), noise(), noise(), region == "South"
    works = chance(0.5 - 1.3 * age)
    is_flat = chance(-0.7 - 0.9 * wealth + urban - 0.4 * age)
    table = {
        "floor_area": np.round(85 * np.exp(0.3 * (0.65 * wealth - 0.6 * is_flat + 0.65 * noise()))),
        "dwelling": np.where(is_flat, "flat", np.where(chance(wealth - 0.8), "detached", "terraced")),
        "area": cut(urban, [-0.6, 0.4], ["rural", "town", "city"]),
        "deprivation": np.round(20 - 6 * wealth + 2 * urban + 7 * noise(), 1),
        "intercom": np.where(chance(np.where(is_flat, 0.8, -3) + 0.3 * wealth), "yes", "no"),
        "sex": np.where(chance(0.04 + 0.1 * age), "F", "M"),
        "age_band": cut(age, [-0.6, 0.6], ["18-34", "35-59", "60+"]),
        "income": np.round(34_000 * np.exp(0.5 * wealth + 0.25 * works + 0.3 * noise()), -1),
        "savings": np.round(chance(0.9 + wealth) * 6000 * np.exp(0.6 * wealth + 0.4 * age + 0.7 * noise()), -2),
        "hours_tv": np.round(2 * (2.6 + 0.6 * age - 0.3 * wealth + noise()).clip(0)) / 2,
        "commute": np.round(works * np.exp(3 + 0.25 * is_south + 0.15 * urban + 0.5 * noise())),
        "household_size": 1 + rng.poisson(np.exp(0.25 - 0.3 * age - 0.4 * is_flat)),
        "satisfaction": np.round(7 + 0.5 * wealth + 1.6 * noise()).clip(0, 10),
        "health": 1 + np.searchsorted([-1.8, -0.9, 0.1, 1.1], 0.3 * wealth - 0.5 * age + noise()),
        "trust": 1 + np.searchsorted([-1.2, -0.4, 0.5, 1.4], 0.2 * wealth - 0.3 * is_south + noise()),
        "tenure": cut(
            wealth + 0.5 * age + rng.logistic(size=size), [-1.8, -0.5], ["Social rent", "Private rent", "Owner"]
        ),
        "work": np.where(works, "Working", np.where(chance(2 * age - 0.5), "Retired", "Other")),
        "voted": np.where(chance(0.8 + 0.6 * age + 0.4 * wealth), "Yes", "No"),
        "has_car": np.where(chance(1.2 + wealth - 0.7 * urban), "Yes", "No"),
    }
    return pd.DataFrame({"region": region, **table}).assign(wealth=wealth, works=works)


def fieldwork(rng, sample):
    level, on_wealth, on_work = np.array([CONTACT[region] for region in sample["region"]]).T
    log_odds = level + on_wealth * sample["wealth"] + on_work * sample["works"] - 0.5 * (sample["intercom"] == "yes")
    found = rng.geometric(expit(log_odds))
    effort = np.minimum(1 + rng.geometric(0.12, len(sample)), MOST_VISITS) * (rng.random(len(sample)) > 0.01)
    is_north = sample["region"] == "North"
    willing = expit(0.7 + np.where(is_north, 0.04, -0.02) * (sample["deprivation"] - 20) + 0.4 * (sample["sex"] == "F"))
    answers = (found <= effort) & (rng.random(len(sample)) < willing)
    asked = sample.loc[:, "sex":"has_car"].where(answers, axis=0)
    for name, share in SKIPS.items():
        asked[name] = asked[name].mask(rng.random(len(sample)) < share)
    calls = pd.DataFrame({"attempt": np.minimum(found, effort), "reached": 1 * (found <= effort)})
    return pd.concat([sample[["region"]], calls, sample.loc[:, "floor_area":"intercom"], asked], axis=1)


def rents(rng, people):
    """Monthly, of those who rent. The regions are alike in it."""
    level = np.where(people["tenure"] == "Social rent", 480, 850) * (people["floor_area"] / 75) ** 0.5
    rent = np.round(level * np.exp(0.15 * people["wealth"] + 0.2 * rng.normal(size=len(people))), -1)
    return rent.where(people["tenure"] != "Owner")


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    people = pd.concat([population(rng, *each) for each in SIZES.items()], ignore_index=True)
    sample = people.groupby("region").sample(N_UNITS, random_state=rng).sample(frac=1, random_state=rng)
    survey = fieldwork(rng, sample.reset_index(drop=True))
    survey.insert(0, "id", 1 + survey.index)
    totals = people.melt(value_vars=["sex", "age_band"]).groupby(["variable", "value"]).size().reset_index(name="total")
    people["rent"] = rents(rng, people)
    is_given = survey["tenure"].notna() & (rng.random(len(survey)) > 0.05)
    rent = pd.DataFrame({"id": survey["id"], "rent": people["rent"][sample.index].to_numpy()})[is_given].dropna()
    for name, table in (("questionnaire", survey), ("totals", totals), ("rent", rent)):
        table.convert_dtypes().to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")
    print(people.groupby("region")[["income", "commute", "trust", "rent"]].mean())
