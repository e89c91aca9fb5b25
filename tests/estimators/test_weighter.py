"""The weighter as a scikit-learn estimator, its tables and its summary."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from callbacktest import CallbackWeighter
from callbacktest.datasets import load_questionnaire

from helpers import FRAME, framed_survey, weighter_of


@pytest.fixture(scope="module")
def survey():
    return framed_survey()


@pytest.fixture(scope="module")
def weighter(survey):
    return weighter_of(*survey)


@pytest.mark.slow
def test_clone_and_pickle(weighter, survey):
    np.testing.assert_array_equal(clone(weighter).fit(*survey).weights_, weighter.weights_)
    restored = pickle.loads(pickle.dumps(weighter))
    assert restored.summary() == weighter.summary()
    np.testing.assert_array_equal(restored.replicate_weights(5, "vote", 0), weighter.replicate_weights(5, "vote", 0))
    with pytest.raises(NotFittedError):
        clone(weighter).estimates()


def test_at_the_end_of_a_pipeline(weighter, survey):
    scaler = make_column_transformer(
        (StandardScaler(), ["size"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(scaler.set_output(transform="pandas"), clone(weighter)).fit(*survey)
    np.testing.assert_allclose(pipeline[-1].weights_, weighter.weights_)


def test_polars_and_arrays(weighter, survey):
    X, y = survey
    totals = pl.DataFrame({"variable": ["sex", "sex"], "value": ["F", "M"], "total": [0.5, 0.5]})
    pd.testing.assert_frame_equal(
        weighter_of(pl.from_pandas(X), pl.from_pandas(y), totals=totals).estimates(), weighter.estimates()
    )
    by_name = CallbackWeighter(["size"]).fit(X[["size", "score"]], y)
    np.testing.assert_allclose(
        CallbackWeighter([0]).fit(X[["size", "score"]].to_numpy(), y.to_numpy()).weights_, by_name.weights_
    )


def test_later_changes_to_the_data_change_nothing(survey):
    X, y = survey[0][["size", "score"]].to_numpy().copy(), survey[1]
    first, second = (CallbackWeighter([0]).fit(X, y) for _ in range(2))
    expected = first.estimates()
    X *= 2
    first.weights_[:] = 0
    changed = first.estimates()
    changed.iloc[:] = 0
    pd.testing.assert_frame_equal(second.estimates(), expected)
    pd.testing.assert_frame_equal(first.estimates(), expected)


def test_the_shape_of_the_tables(weighter):
    table = weighter.estimates()
    assert table.index.names == ["outcome", "statistic", "group"]
    assert list(table) == ["estimate", "se", "lower", "upper", "wide_lower", "wide_upper"]
    assert table.loc["vote"].index.unique("statistic").tolist() == ["share No", "share Yes"]
    assert table.loc["score", "mean"].index.tolist() == ["A", "B", "B - A", "all"]
    assert list(weighter.tests()) == ["statistic", "df", "pvalue", "wide_pvalue", "adjusted_pvalue", "omnibus_pvalue"]


def test_one_group_has_estimates_and_no_test():
    weighter = weighter_of(*framed_survey(n_groups=1))
    means = weighter.estimates().loc["score", "mean"]
    assert means.loc["all"].tolist() == means.loc["A"].tolist()
    assert "nothing is tested" in " ".join(weighter.summary().split())
    with pytest.raises(ValueError, match="needs two groups"):
        weighter.tests()


@pytest.mark.slow
def test_each_assumption_is_its_own_fit(weighter, survey):
    table = weighter.compare_assumptions()
    for assumption in ("trend", "last", "ignorable"):
        own = weighter_of(*survey, nonrespondents=assumption)
        assert table.loc[("score", assumption), "pvalue"] == pytest.approx(own.tests().loc["score", "pvalue"])
        shares = own.estimates().loc["vote", "share Yes", "B"]
        assert table.loc[("vote", assumption), ["share[B, Yes]", "upper[B, Yes]"]].tolist() == pytest.approx(
            shares[["estimate", "upper"]].tolist()
        )


def test_the_shift_in_the_summary_erases_the_difference(weighter, survey):
    X, y = survey
    section = weighter.summary(details=True).split("What would erase")[1]
    _, in_a, in_b = map(float, re.search(r"^score +(\S+) +(\S+) +(\S+)$", section, re.MULTILINE).groups())
    means, unseen = weighter.estimates().loc["score", "mean"]["estimate"], X["score"].isna().groupby(y["group"]).mean()
    assert means["A"] + unseen["A"] * in_a == pytest.approx(means["B"], abs=0.005 * unseen["A"])
    assert means["B"] + unseen["B"] * in_b == pytest.approx(means["A"], abs=0.005 * unseen["B"])


def test_the_summary_gives_the_spread_of_the_weights(weighter, survey):
    weights, text = (
        weighter.weights_[(weighter.weights_ > 0) & (survey[1]["group"] == "A")],
        weighter.summary(details=True),
    )
    assert re.search(rf"Effective sample size +{weights.sum() ** 2 / (weights**2).sum():.0f} ", text)
    assert re.search(rf"Coefficient of variation +{weights.std() / weights.mean():.2f} ", text)
    assert "no more tied to response than these show" in " ".join(text.split())


@pytest.mark.slow
def test_a_check_adds_its_note_and_a_foreign_one_is_refused(weighter):
    other = weighter_of(*framed_survey(4000, on_frame=1.5), nonrespondents="ignorable")
    assert "when size is left out" in other.summary(checks=[other.check_known()]).split("Notes")[1]
    with pytest.raises(ValueError, match="another"):
        weighter.summary(checks=[other.check_known()])


@pytest.mark.slow
def test_the_example_finds_the_two_differences_that_it_has():
    X, y, totals = load_questionnaire()
    tests = CallbackWeighter(FRAME, totals).fit(X, y).tests()
    assert tests.index[tests["adjusted_pvalue"] < 0.05].tolist() == ["commute", "trust"]


@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.DataWarning")
def test_the_summary_gives_a_difference_its_own_pvalue_beside_that_of_the_ranks():
    """The second group is mostly lower, but has a tail that makes the means equal."""
    first = np.linspace(9, 11, 200)
    second = np.r_[first[::2] - 1, first[1::2] - 1] + 20 * (np.arange(200) % 20 == 0)
    weighter = CallbackWeighter(nonrespondents="ignorable")
    weighter.fit(pd.DataFrame({"pay": np.r_[first, second]}), np.repeat(["a", "b"], 200))
    summary = weighter.summary()
    header, line = (next(each for each in summary.splitlines() if each.startswith(start)) for start in ("item", "pay"))
    assert header.split()[-5:] == ["difference", "its", "p", "test", "p"]
    own, of_ranks = map(float, line.replace("<", "").split()[-2:])
    assert own == pytest.approx(1)
    assert of_ranks < 1e-4
    assert "The test compares mean ranks" in " ".join(summary.split())
