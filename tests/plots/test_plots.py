"""Each plot shows the numbers that it claims to."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from callbacktest import BasisSelector, CallbackELRTest, plots, simulate_power
from callbacktest.exceptions import InferenceWarning

from helpers import framed_survey, weighter_of

pytestmark = pytest.mark.slow


def new_axes():
    return Figure().subplots()


def test_cdf_plot_shows_corrected_and_respondents(fitted, example):
    ax = new_axes()
    assert plots.plot_cdf(fitted, ax=ax) is ax
    (grid, corrected), (_, seen) = (line.get_data() for line in ax.lines[:2])
    north = example[0]["income"][example[1]["region"] == "North"].dropna().to_numpy()
    assert_allclose(corrected, fitted.cdf(grid)["North"])
    assert_allclose(seen, (north <= grid[:, None]).mean(axis=1))


def test_response_fit_and_power_plots_show_their_numbers(fitted):
    grid, chance = plots.plot_response(fitted, ax=new_axes()).lines[1].get_data()
    assert_allclose(chance, fitted.response_proba(grid)[:, 1])
    check = fitted.check_fit(9, 0)
    observed = plots.plot_fit(check, ax=new_axes()).containers[1].lines[0].get_ydata()
    assert_allclose(observed.astype(float), check.table.loc["South", "mean_observed"])
    table = simulate_power([100, 200], n_simulations=5, level=0.5, random_state=0)
    assert list(plots.plot_power(table, ax=new_axes()).lines[0].get_ydata()) == list(table["power"])


@pytest.mark.parametrize(("departure", "n_curves"), [("drift", 3), ("never_respond", 3)])
def test_sensitivity_plot_marks_the_tipping_point(fitted, departure, n_curves):
    result = fitted.sensitivity()
    lines = plots.plot_sensitivity(result, departure=departure, ax=new_axes()).lines
    assert len(lines) == n_curves + 2
    assert list(lines[-1].get_xdata()) == [result.tipping_drift if departure == "drift" else result.tipping_share]


def test_selection_plot_marks_the_winner(example):
    selector = BasisSelector(CallbackELRTest(), {"r_basis": ["identity", "log"], "q_basis": ["sqrt"]}).fit(*example)
    ax = plots.plot_selection(selector, ax=new_axes())
    row = next(text.get_position()[1] for text in ax.texts if text.get_text() == "best")
    assert ax.get_yticklabels()[row].get_text() == selector.best_params_["r_basis"]


def test_assumptions_plot_shows_each_mean_and_interval(fitted):
    table = fitted.compare_assumptions(10, 0)
    ax = plots.plot_assumptions(table, ax=new_axes())
    assert list(ax.lines[1].get_xdata()) == list(table["mean[South]"])
    assert_allclose(np.array(ax.collections[1].get_segments())[..., 0], table[["lower[South]", "upper[South]"]])
    assert ax.get_yticklabels()[0].get_text() == "trend\np = 0.90"


def test_plots_of_weights_show_their_numbers():
    X, y = framed_survey()
    weighter, score = weighter_of(X, y), X["score"]
    means, spread = weighter.estimates().loc["score", "mean"], score.std(ddof=0)
    wide, plain = (
        each.get_segments()[0][:, 0] for each in plots.plot_estimates(weighter, ax=new_axes()).collections[:2]
    )
    assert_allclose(np.r_[plain, wide] * spread, means.loc["B - A", "lower":])
    moves = plots.plot_shifts(weighter, outcomes=["score"], ax=new_axes()).lines[1].get_xdata()
    assert_allclose(np.array(moves) * spread, means.loc["all", "estimate"] - score.mean())
    early = plots.plot_progress(weighter, ax=new_axes()).lines[2].get_xdata()[0]
    assert early * spread == pytest.approx(score[y["attempt"] <= 2].mean() - means.loc["all", "estimate"])
    answered, reached = (line.get_ydata()[1] for line in plots.plot_attempts(weighter, ax=new_axes()).lines[:2])
    is_early, is_a = y["attempt"] <= 2, y["group"] == "A"
    assert [answered, reached] == pytest.approx(
        [(is_early & each)[is_a].mean() for each in (score.notna(), y["reached"] == 1)]
    )
    before, after = (line.get_xdata() for line in plots.plot_balance(weighter, ax=new_axes()).lines[:2])
    gap = X["size"][is_a & score.notna()].mean() - X["size"][is_a].mean()
    assert (before[0], np.abs(after).max()) == pytest.approx((gap / X["size"].std(), 0), rel=0.01, abs=1e-8)
    shares, edges, _ = plots.plot_weights(weighter, ax=new_axes()).patches[0].get_data()
    assert shares @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(1, abs=0.02)
    table = weighter.compare_assumptions()
    assert (
        list(plots.plot_assumptions(table, outcome="score", ax=new_axes()).lines[0].get_xdata())
        == table.loc["score", "mean[A]"].tolist()
    )


def test_subpopulations_are_drawn_at_their_estimates_and_small_ones_are_marked():
    X, y = framed_survey()
    weighter = weighter_of(X.assign(area=X["area"].mask(X.index < 40, "isle")), y)
    with pytest.warns(InferenceWarning, match="effective respondents"):
        table = weighter.estimates(by="area", statistics="median").loc["score", "median"].iloc[:4]
    ax = plots.plot_subpopulations(weighter, "score", by="area", statistic="median", ax=new_axes())
    assert [each.get_text() for each in ax.get_yticklabels()] == ["city", "isle", "rural", "town"]
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["lower", "upper"]])
    assert ax.lines[0].get_xdata().tolist() == table["estimate"].drop("isle").tolist()
    assert ax.lines[1].get_xydata().tolist() == [[table.loc["isle", "estimate"], 1]]


@pytest.mark.parametrize("scale", [1e-6, 1, 5, 1e4])
def test_tick_labels_do_not_collide(example, scale):
    X, y = example
    test = CallbackELRTest("log", "log").fit(X * scale + 1e5 * scale, y)
    for draw, subject in (
        (plots.plot_cdf, test),
        (plots.plot_response, test),
        (plots.plot_assumptions, test.compare_assumptions()),
        (plots.plot_bounds, test.attrition_bounds(n_resamples=10)),
    ):
        figure = Figure((5.4, 3), layout="constrained")
        ax = draw(subject, ax=figure.subplots())
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
