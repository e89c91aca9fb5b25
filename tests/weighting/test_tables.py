"""Tests of tables, and intervals, where answers are rare."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from callbacktest import CallbackWeighter


def of_counts(counts, values, **settings):
    """From (groups, values) counts of complete data."""
    group, place = np.indices(np.shape(counts)).reshape(2, -1)
    X = pd.DataFrame({"answer": np.array(values)[place]})
    return CallbackWeighter(nonrespondents="ignorable", **settings).fit(X, group, np.ravel(counts))


@pytest.mark.parametrize("values", [list("abcd"), [1, 2, 3, 9]])
def test_a_full_table_of_a_simple_sample_gets_pearsons_test(values):
    counts = [[250, 240, 260, 250], [220, 270, 240, 270], [260, 250, 270, 220]]
    found, expected = of_counts(counts, values).tests().iloc[0], stats.chi2_contingency(counts)
    assert found["df"] == expected.dof
    assert [found["statistic"], found["pvalue"]] == pytest.approx([expected.statistic, expected.pvalue], rel=0.02)
    assert found["omnibus_pvalue"] == found["pvalue"]


@pytest.mark.parametrize("values", [["no", "yes"], [0, 1]])
def test_nobody_in_a_small_group_is_no_evidence(values):
    assert of_counts([[1780, 12], [89, 0]], values).tests()["pvalue"].item() == pytest.approx(0.44, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shares", "sizes"), [([0.35, 0.3, 0.15, 0.1, 0.05, 0.025, 0.015, 0.01], [300] * 10), ([0.99, 0.01], [3000, 300])]
)
def test_rare_answers_keep_the_level(shares, sizes):
    rng, values = np.random.default_rng(0), list("abcdefgh")[: len(shares)]
    pvalues = [of_counts(rng.multinomial(sizes, shares), values).tests()["pvalue"].item() for _ in range(200)]
    assert 0.01 <= np.mean(np.array(pvalues) <= 0.05) <= 0.08


def test_a_polarised_scale_differs_from_a_moderate_one():
    assert of_counts([[120, 30, 20, 30, 120], [20, 70, 150, 60, 20]], [1, 2, 3, 4, 5]).tests()["pvalue"].item() < 1e-20


def test_mean_ranks_are_called_so_and_the_omnibus_test_sees_spread():
    group, scores = np.repeat([0, 1], 500), stats.norm.ppf((np.arange(500) + 0.5) / 500)
    weighter = CallbackWeighter(nonrespondents="ignorable").fit(pd.DataFrame({"y": np.r_[scores, 2 * scores]}), group)
    table, words = weighter.tests(), " ".join(weighter.summary().split())
    classes = pd.qcut(np.r_[scores, 2 * scores], 5, labels=False)
    assert table["pvalue"].item() > 0.9
    assert np.log(table["omnibus_pvalue"].item()) == pytest.approx(
        np.log(stats.chi2_contingency(pd.crosstab(group, classes)).pvalue), rel=0.05
    )
    assert table.attrs["compares"] == {"y": "mean ranks"}
    assert "that the mean rank of y differs" in words
    assert "does show a difference in y" in words
    assert "distribution" not in words


def test_a_basis_that_the_user_chose_is_kept():
    table = of_counts([[120, 30, 20, 30, 120], [20, 70, 150, 60, 20]], [1, 2, 3, 4, 5], q_basis="identity").tests()
    assert (table["df"].item(), table.attrs["compares"]) == (1, {"answer": "means"})
    assert table["omnibus_pvalue"].item() < 1e-20 < 0.5 < table["pvalue"].item()


@pytest.mark.parametrize("n_ones", [0, 2])
def test_a_number_that_is_0_or_1_gets_the_interval_of_a_share(n_ones):
    found = of_counts([[200 - n_ones, n_ones], [190, 10]], [0, 1]).estimates().loc["answer", "mean"].iloc[0]
    expected = stats.binomtest(n_ones, 200).proportion_ci(method="wilson")
    assert [found["lower"], found["upper"]] == pytest.approx(list(expected), rel=0.01, abs=1e-9)
