"""The weighter's verdict and its lines say what its tables do."""

import re

import numpy as np
import pandas as pd
import pytest

from callbacktest import CallbackWeighter, MultipleImputation
from callbacktest._words.phrases import and_listed

from helpers import framed_survey, weighter_of


def words(summary):
    return " ".join(summary.split())


def shifted(shifts, n_units=400):
    """Complete data, whose two groups differ by exactly so many standard errors in each outcome."""
    noise = np.random.default_rng(0).normal(size=n_units)
    X = pd.DataFrame({name: np.r_[noise, noise + shift * np.sqrt(2 / n_units)] for name, shift in shifts.items()})
    return CallbackWeighter(nonrespondents="ignorable", q_basis="identity").fit(X, np.repeat(["A", "B"], n_units))


def test_the_verdict_allows_for_the_number_of_outcomes():
    weighter = shifted({"clear": 6, "faint": 2.1, "flat": 0, "level": 0.1})
    assert weighter.tests().loc["faint", "pvalue"] < 0.05 < weighter.tests().loc["faint", "adjusted_pvalue"]
    assert "difference by y in clear, at the 5% level and allowing for 4 tests." in words(weighter.summary())
    assert "do not show that any outcome differs" in words(shifted({"faint": 2.1, "flat": 0}).summary())
    assert "The data give evidence at the 5% level" in words(shifted({"faint": 2.1}).summary())
    assert "does not allow for any bias" in words(weighter.summary())


@pytest.mark.slow
@pytest.mark.parametrize(("shift", "says"), [(0.17, "no longer shown for score"), (1.0, "evidence stands with the")])
def test_the_verdict_says_whether_a_difference_survives_the_allowance(shift, says):
    X, y = framed_survey(3000, on_frame=1.0)
    X = X.drop(columns="vote").assign(score=X["score"] + shift * (y["group"] == "B"))
    weighter = weighter_of(X, y, auxiliary=["size", "area"], totals={"sex": {"F": 0.4, "M": 0.6}, "lift": 0.4})
    test = weighter.tests().loc["score"]
    assert test["pvalue"] < 0.05
    assert (test["wide_pvalue"] < 0.05) == (shift == 1)
    assert says in words(weighter.summary())


@pytest.mark.slow
def test_each_line_shows_the_figures_of_the_tables():
    weighter = weighter_of(*framed_survey(2000, on_frame=1.0))
    estimates, tests, short, long = (
        weighter.estimates(),
        weighter.tests(),
        weighter.summary(),
        weighter.summary(details=True),
    )

    def figures(text, start):
        line = next(line for line in text.splitlines() if re.match(start, line))
        return [float(each) for each in re.findall(r"[-+]?\d+\.?\d*(?:e-\d+)?", line)]

    for start, key, scale in (("score  ", ("score", "mean"), 1), ("vote = Yes  ", ("vote", "share Yes"), 100)):
        own, test = estimates.loc[key] * scale, tests.loc[key[0]]
        line = [*own["estimate"][:2], *own.loc["B - A", ["wide_lower", "wide_upper"]]]
        assert figures(short, start)[:4] == pytest.approx(line, abs=0.0051 if scale == 1 else 0.06)
        assert figures(short, start)[5:] == pytest.approx([test["pvalue"], test["wide_pvalue"]], rel=0.05)
        row = own.loc["A", ["estimate", "lower", "upper", "wide_lower", "wide_upper"]].tolist()
        assert figures(long.split("Estimates\n")[1], start) == pytest.approx(row, abs=0.0051 if scale == 1 else 0.06)
    assumed = weighter.compare_assumptions("score")
    assert figures(long, "score, B") == pytest.approx(assumed["mean[B]"].tolist(), abs=0.0051)
    assert figures(long, "score, p-value") == pytest.approx(assumed["pvalue"].tolist(), rel=0.05)


@pytest.mark.slow
def test_the_verdict_names_the_outcomes_that_rest_on_the_assumption():
    X, y = framed_survey(6000, on_outcome=-0.7)
    late = (y["attempt"] - 1.7) * np.where(y["group"] == "A", 0.3, -0.3)
    weighter = weighter_of(X.assign(swayed=X["score"] + late, same=X["score"] + 2 * (y["group"] == "B")), y)
    rejects = (weighter.compare_assumptions()["pvalue"] <= 0.05).groupby("outcome", sort=False).nunique()
    turned = and_listed(rejects.index[rejects > 1].tolist())
    assert "swayed" in turned
    assert f"Tested alone, {turned} would get the other verdict" in words(weighter.summary())


@pytest.mark.slow
def test_the_allowance_too_is_adjusted_for_the_number_of_outcomes():
    X, y = framed_survey(3000, on_frame=1.0)
    others = {f"other{at}": X["score"] * (1 + at / 100) for at in range(5)}
    X = X.drop(columns="vote").assign(score=X["score"] + 0.65 * (y["group"] == "B"), **others)
    weighter = weighter_of(X, y, auxiliary=["size", "area"], totals={"sex": {"F": 0.4, "M": 0.6}, "lift": 0.4})
    test, text = weighter.tests().loc["score"], weighter.summary(details=True)
    assert test["adjusted_pvalue"] < test["wide_pvalue"] < 0.05 < 6 * test["wide_pvalue"]
    assert "no longer shown for score" in words(text)
    row = next(line for line in text.split("Tests\n")[1].splitlines() if line.startswith("score")).split()
    shown = [*test[["pvalue", "adjusted_pvalue", "wide_pvalue"]], 6 * test["wide_pvalue"]]
    assert list(map(float, row[3:7])) == pytest.approx(shown, rel=0.05, abs=0)


@pytest.mark.slow
def test_a_line_names_the_largest_share_and_the_direction_of_the_difference():
    X, y = framed_survey()
    X["vote"] = pd.cut(X["score"], [-9, -1, 1.5, 9], labels=["low", "middle", "high"])
    text = words(weighter_of(X, y).summary())
    assert "vote = middle" in text
    assert "The difference is B less A" in text


@pytest.mark.slow
def test_the_verdict_says_when_groups_change_places():
    X, y = framed_survey(20_000, on_frame=0)
    # Only the late respondents differ in one direction, and they stand for the unreached under "last".
    X["score"] = X["score"] / 20 + np.where(y["group"] == "B", np.where(y["attempt"] == 3, 1, -0.17), 0)
    weighter = weighter_of(X.drop(columns="vote").assign(other=X["score"] * 0 + X["size"]), y, q_basis="identity")
    means = weighter.compare_assumptions("score")
    apart = means["mean[B]"] - means["mean[A]"]
    assert apart["ignorable"] < -0.01 < 0.01 < apart["last"]
    assert "The direction of the difference in score depends on the assumption" in words(weighter.summary())


@pytest.mark.parametrize(("counts", "shown"), [((200, 40, 160), "answer = z"), ((200, 125, 75), "answer = same")])
def test_categories_show_the_share_that_differs_most_only_if_the_test_rejects(counts, shown):
    answers = np.r_[np.repeat(["same", "x", "z"], (210, 120, 70)), np.repeat(["same", "x", "z"], counts)]
    weighter = CallbackWeighter(nonrespondents="ignorable")
    weighter.fit(pd.DataFrame({"answer": answers}), np.repeat(["A", "B"], 400))
    assert re.findall(r"answer = \w+", weighter.summary()) == [shown]


@pytest.mark.parametrize(
    ("shift", "says"), [(0.5, "show a difference by y in moved."), (0, "show no difference by y.")]
)
def test_imputations_of_a_weighter_open_with_what_their_intervals_show(shift, says):
    noise = np.random.default_rng(0).normal(5, 1, size=(2, 300))
    tables = [pd.DataFrame({"flat": np.r_[each, each], "moved": np.r_[each, each + shift]}) for each in noise]
    pooled = MultipleImputation(CallbackWeighter(nonrespondents="ignorable")).fit(tables, np.repeat(["A", "B"], 300))
    assert f"-- The 95% intervals {says}" in words(pooled.summary())


def test_baseline_means_far_from_zero_are_told_apart():
    X, y = framed_survey()
    attrition = CallbackWeighter(["year"]).fit(X[["score"]].assign(year=2000 + X["size"]), y).attrition()
    printed = [float(each.replace(",", "")) for each in re.findall(r"[12],\d{3}\.\d+", str(attrition))]
    assert printed == pytest.approx(attrition.balance.to_numpy().ravel(), abs=0.01)
