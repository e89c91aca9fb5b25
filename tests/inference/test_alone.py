"""Each group fitted alone, and the default limits that allow for it."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, SurveyDesign, plots
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DistortionWarning, InferenceWarning

from helpers import may_be_distorted

# The groups have the same median and different spreads, which no single column of q can express.
SIGMAS = (0.4, 0.7)
TRUE_DIFFERENCES = {
    "mean": np.diff(np.exp(np.square(SIGMAS) / 2))[0],
    "quantile 0.25": np.diff(np.exp(stats.norm.ppf(0.25) * np.array(SIGMAS)))[0],
    "gini": np.diff(2 * stats.norm.cdf(np.array(SIGMAS) / np.sqrt(2)))[0],
}


def survey(n_units=600, seed=0, **model):
    laws = [stats.lognorm(sigma) for sigma in SIGMAS]
    alpha = [[0, 0.3, 0.3], [0.3, 0.5, 0.5]]
    X, y = make_callback_data(n_units, outcomes=laws, alpha=alpha, beta=-0.5, random_state=seed, **model)
    return X.set_axis(["income"], axis=1), y.assign(group=np.repeat(["a", "b"], n_units))


def design_of(y, **options):
    return SurveyDesign(1 + y.index % 3, y.index % 2, y.index % 80, **options)


def codes_of(call):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        return call(), [each.message.code for each in raised]


CASES = [
    pytest.param(*each, marks=[pytest.mark.slow] * (at > 0))
    for at, each in enumerate(
        itertools.product(["trend", "last", "ignorable"], ["design", "counts", None], [True, False], [True, False])
    )
]


@may_be_distorted
@pytest.mark.parametrize(("assumption", "weighting", "has_covariate", "has_refusals"), CASES)
def test_a_group_alone_is_the_fit_to_its_own_rows(assumption, weighting, has_covariate, has_refusals):
    X, y = survey(**({"answer": 0.7, "give_up": 0.2} if has_refusals else {}))
    X = X.assign(flat=y.index % 5 < 2) if has_covariate else X
    weights = (1 + y.index % 3).to_numpy() if weighting else np.ones(len(y))
    model = CallbackDRM("log", "identity", nonrespondents=assumption, covariates=["flat"] if has_covariate else None)
    model.fit(X, y, weights if weighting == "counts" else None, design=design_of(y) if weighting == "design" else None)
    table = model.estimates(n_resamples=2, borrow=False).loc["income", "estimate"]
    sizes = []
    for group, rows in y.groupby("group").groups.items():
        own = CallbackDRM(**model.get_params()).fit(X.loc[rows], y.loc[rows], weights[rows])
        values, masses = own.support_[:, 0], own.masses_[:, 0]
        gini = masses @ np.abs(values[:, None] - values) @ masses / (2 * masses @ values)
        expected = [own.mean().item(), own.quantile(0.5).iloc[0, 0], gini]
        assert_allclose([table[name, group] for name in ("mean", "median", "gini")], expected, rtol=1e-5)
        sizes.append(weights[rows].sum())
    assert_allclose(table["mean", "all"], np.average(table["mean"][["a", "b"]], weights=sizes))


@pytest.mark.slow
@pytest.mark.parametrize("fpc", [None, 60])
def test_nothing_alone_depends_on_q(fpc):
    X, y = survey()
    design = fpc and design_of(y, fpc=np.full(len(y), fpc))
    first, second = (
        CallbackDRM("rank", q).fit(X, y, design=design).estimates(n_resamples=10, borrow=False)
        for q in ("log", ("identity", "log"))
    )
    assert_frame_equal(first, second, rtol=1e-6)


@pytest.mark.slow
def test_complete_data_give_the_plain_estimates_and_the_designs_errors():
    """Both groups lie in every cluster, whose effect cancels from the difference only if they share replicates."""
    rng = np.random.default_rng(0)
    cluster, group = np.repeat(np.arange(40), 20), np.tile(["a", "b"], 400)
    values = 10 + 2 * rng.normal(size=40)[cluster] + rng.normal(size=800)
    model = CallbackDRM().fit(values[:, None], group, design=SurveyDesign(clusters=cluster))
    table = model.bootstrap(400, 0, borrow=False).estimates().loc["mean"]
    means = pd.Series(values).groupby([cluster, group]).mean().unstack()
    means["b - a"] = means["b"] - means["a"]
    assert_allclose(table["estimate"], means.mean())
    assert_allclose(table["se"], means.sem(), rtol=0.1)


@pytest.mark.slow
@may_be_distorted
@pytest.mark.parametrize("basis", ["log", "rank"])
@pytest.mark.parametrize("has_design", [False, True])
def test_default_limits_take_in_those_of_each_group_alone(basis, has_design):
    X, y = survey()
    model = CallbackELRTest(basis, basis).fit(X, y, design=design_of(y) if has_design else None)
    default, alone = (model.estimates(n_resamples=20, borrow=borrow) for borrow in (True, False))
    assert_allclose(default.loc["income", "mean"]["estimate"][:2], model.mean())
    assert ((default["lower"] <= alone["lower"]) & (alone["upper"] <= default["upper"])).all()
    assert ((default["lower"] <= default["estimate"]) & (default["estimate"] <= default["upper"])).all()

    default, alone = (model.compare_assumptions(20, 0, borrow=borrow) for borrow in (True, False))
    assert_allclose(default["pvalue"], alone["pvalue"])
    assert (default.filter(like="lower") <= alone.filter(like="lower")).all(axis=None)
    assert (default.filter(like="upper") >= alone.filter(like="upper")).all(axis=None)
    last = CallbackDRM(basis, basis, nonrespondents="last").fit(X, y, design=design_of(y) if has_design else None)
    means = last.estimates(n_resamples=2, borrow=False).loc["income", "mean"]["estimate"]
    assert_allclose(alone.loc["last", ["mean[a]", "mean[b]"]].astype(float), means[:2], rtol=1e-6)


@pytest.mark.slow
@may_be_distorted
def test_intervals_cover_when_q_is_wrong():
    truth, names = np.array([*TRUE_DIFFERENCES.values()]), [*TRUE_DIFFERENCES]
    tables = {True: [], False: []}
    for seed in range(200):
        model = CallbackDRM("log", "log").fit(*survey(500, seed))
        for borrow, own in tables.items():
            table = model.estimates(n_resamples=50, random_state=seed, borrow=borrow).loc["income"]
            own.append(table.xs("b - a", level="group").loc[names, ["estimate", "se", "lower", "upper"]].T)
    for borrow, own in tables.items():
        estimate, se, lower, upper = np.transpose(own, (1, 0, 2))
        assert (((lower <= truth) & (truth <= upper)).mean(axis=0) >= 0.92).all()
        if borrow:
            assert (np.abs(estimate - truth) > 2 * se)[:, names.index("gini")].all()
        else:
            assert ((upper - lower).mean(axis=0) < 1.35 * 3.92 * estimate.std(axis=0, ddof=1)).all()


def test_a_gini_coefficient_that_q_dictates_draws_a_caution():
    """q = y leaves the means right, so only a check of the other statistics can see the fault."""
    model = CallbackDRM("log", "identity").fit(*survey())
    with pytest.warns(DistortionWarning, match="the Gini coefficient of income for .* borrow=False") as raised:
        model.estimates(n_resamples=25)
    assert [each.message.code for each in raised] == ["narrow_density_ratio"]
    assert codes_of(lambda: model.estimates(n_resamples=25, borrow=False))[1] == []


@pytest.mark.slow
def test_a_right_q_draws_no_caution():
    for seed in range(5):
        model = CallbackDRM("log", ("log", lambda y: np.log(y) ** 2)).fit(*survey(seed=seed))
        assert codes_of(lambda model=model: model.estimates(n_resamples=50))[1] == []


def one_stage(X, y):
    return X, y.assign(attempt=y["attempt"].mask((y["group"] == "b") & X["income"].notna(), 1)), None


def empty_combination(X, y):
    X = X.assign(flat=y.index % 2, lift=y.index // 2 % 2)
    X.loc[(y["group"] == "b") & (X["flat"] == 1) & (X["lift"] == 1), "income"] = np.nan
    return X, y, ["flat", "lift"]


def one_value(X, y):
    return X.round(1).mask((y["group"] == "b") & X["income"].notna(), 1.0, axis=0), y, None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (one_stage, "single stage"),
        pytest.param(empty_combination, "combination", marks=pytest.mark.slow),
        pytest.param(one_value, "same answer", marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_group_that_cannot_be_fitted_alone_is_named(change, cause):
    X, y, covariates = change(*survey())
    model = CallbackDRM("log", "log", covariates=covariates).fit(X, y)
    with pytest.warns(InferenceWarning, match=f"'b' cannot be fitted alone: .*{cause}.*left blank"):
        table = model.estimates(n_resamples=5, borrow=False)
    is_fitted = table.index.get_level_values("group") == "a"
    assert table.loc[is_fitted, :"upper"].notna().all(axis=None)
    assert table[~is_fitted].isna().all(axis=None)
    assert table.attrs["converged"]
    assert plots.plot_cdf(model, borrow=False).get_title() == "Not corrected, for want of a fit alone: 'b'"
    for call in (lambda: model.bootstrap(5, 0).estimates(), lambda: model.compare_assumptions(5, 0)):
        with pytest.warns(InferenceWarning, match="'b' cannot be fitted alone.*may be far too narrow"):
            call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_groups_that_do_not_overlap_can_still_be_fitted_alone():
    X, y = survey()
    X["income"] *= np.where(y["group"] == "b", 1000, 1)
    model = CallbackDRM("log", "log").fit(X, y)
    table, codes = codes_of(lambda: model.estimates(n_resamples=5, borrow=False))
    assert (model.converged_, table.attrs["converged"], codes) == (False, True, [])
    near = CallbackDRM("log", "log").fit(*survey()).estimates(n_resamples=5, borrow=False)
    assert_allclose(*(each.loc[("income", "gini", "b"), "estimate"] for each in (table, near)), rtol=1e-5)


@pytest.mark.slow
@may_be_distorted
def test_categories():
    X, y = survey()
    band = pd.cut(X["income"], [0, 0.7, 1.2, 3.5, np.inf], labels=[*"wxyz"])
    band = band.mask((band == "z") & (y["group"] == "a"), "y")
    # The first group lacks a category, so the joint model cannot fit its slope in r. Alone it needs none.
    with pytest.warns(ConvergenceWarning):
        model = CallbackDRM("categories", "rank").fit(band, y)
    shares = model.estimates(n_resamples=5, borrow=False).loc["income", "estimate"].unstack()
    shares = shares.loc[[f"share {label}" for label in "wxyz"]]
    for group, rows in y.groupby("group").groups.items():
        own = CallbackDRM("categories", "categories").fit(band[rows], y.loc[rows]).proportions()[group]
        assert_allclose(shares[group], own.reindex([*"wxyz"], fill_value=0), atol=1e-6)
    # With an indicator for each value, the paper's model borrows nothing.
    model = CallbackDRM().fit((X > 1).astype("boolean").mask(X.isna()), y)
    assert_frame_equal(*(model.estimates(n_resamples=10, borrow=borrow) for borrow in (True, False)))


@may_be_distorted
def test_a_category_that_a_group_lacks_gets_wilsons_limits():
    """Of 300 units, group a has none in the top category and group b has one."""
    band = pd.Series(pd.Categorical.from_codes(np.r_[np.arange(599) % 2, 2], [*"xyz"], ordered=True), name="band")
    model = CallbackDRM(q_basis="rank").fit(band, np.repeat(["a", "b"], 300))
    shares = model.estimates(n_resamples=400, borrow=False).loc["band", "share z"]
    wilson = stats.binomtest(0, 300).proportion_ci(method="wilson")
    assert_allclose(shares.loc["a", ["lower", "upper"]], wilson, rtol=0.15, atol=1e-12)
    assert shares.loc["b - a", "lower"] < -0.005


@pytest.mark.slow
@may_be_distorted
def test_standardised_groups_take_the_pooled_mix():
    X, y = survey()
    X["flat"] = np.where(y["group"] == "a", y.index % 4 == 0, y.index % 4 > 0)
    X["income"] *= np.where(X["flat"], 1, 2)
    model = CallbackDRM("log", "log", covariates=["flat"], nonrespondents="ignorable").fit(X, y)
    found = model.bootstrap(5, 0, standardize=True, borrow=False).estimates().loc["mean", "estimate"]
    # Under "ignorable", the mean given the group and the covariate is that of the respondents.
    assert_allclose(found[:2], X.groupby([y["group"], "flat"])["income"].mean().groupby("group").mean(), rtol=1e-3)


@pytest.mark.slow
@may_be_distorted
def test_a_selector_over_a_pipeline_and_any_number_of_workers():
    X, y = survey()
    pipeline = make_pipeline(FunctionTransformer(np.log), CallbackDRM())
    selector = BasisSelector(pipeline, {"callbackdrm__q_basis": ["identity"]}).fit(X, y)
    found = selector.bootstrap(30, 0, n_jobs=2, borrow=False)
    plain = CallbackDRM().fit(np.log(X), y)
    assert_allclose(found.estimates(), plain.bootstrap(30, 0, borrow=False).estimates())
    assert_allclose(found.phi_difference(), plain.bootstrap(30, 0).phi_difference())


@pytest.mark.slow
def test_a_large_survey_resamples_on_bins_to_the_same_errors(monkeypatch):
    model = CallbackDRM("log", "log").fit(*survey(8000))
    quick = model.estimates(n_resamples=30, borrow=False)
    monkeypatch.setattr("callbacktest._inference.refits.stands_alone", lambda *_: False)
    plain = model.estimates(n_resamples=30, borrow=False)
    assert not quick.equals(plain)
    assert_allclose(quick["se"], plain["se"], rtol=0.03)


def test_the_picture_can_show_each_group_alone():
    X, y = survey()
    line = plots.plot_cdf(CallbackDRM("log", "identity").fit(X, y), borrow=False).lines[0]
    own = CallbackDRM("log").fit(X[:600], y[:600])
    assert_allclose(line.get_ydata(), own.cdf(line.get_xdata())["a"], atol=1e-6)


def test_borrow_must_be_true_or_false(fitted):
    with pytest.raises(ValueError, match="borrow must be True or False; got 'no'"):
        fitted.estimates(borrow="no")
