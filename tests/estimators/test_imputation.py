"""MultipleImputation."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler

from callbacktest import (
    BasisSelector,
    CallbackDRM,
    CallbackELRTest,
    CallbackWeighter,
    MultipleImputation,
    SurveyDesign,
    plots,
)
from callbacktest._data.columns import columns_of
from callbacktest._data.completed_tables import check_tables, shared_name
from callbacktest._data.value_labels import attach_labels, current_labels
from callbacktest.datasets import load_example, make_callback_data
from callbacktest.exceptions import InferenceWarning

from helpers import framed_survey, may_be_distorted

LOGS = CallbackELRTest("log", "log")


def imputed(X, y, column, m=4, share=0.3, seed=0):
    """Completed tables, by the approximate Bayesian bootstrap within each group and attempt."""
    rng = np.random.default_rng(seed)
    is_skipped = X[column].notna() & (rng.random(len(X)) < share)
    tables = [X.copy() for _ in range(m)]
    for rows in y[X[column].notna()].groupby(list(y.columns[:2])).groups.values():
        donors, takers = X.loc[rows[~is_skipped[rows]], column].to_numpy(), rows[is_skipped[rows]]
        for table in tables:
            table.loc[takers, column] = rng.choice(rng.choice(donors, len(donors)), len(takers))
    return tables


@pytest.fixture(scope="module")
def survey():
    X, y = load_example()
    return imputed(X, y, "income"), y


def design_of(y):
    return SurveyDesign(1 + y.index % 3, y.index % 2, y.index % 24)


@pytest.mark.parametrize("has_design", [False, True])
def test_with_nothing_imputed_the_test_is_the_estimators_own(example, has_design):
    X, y = example
    design, test = design_of(y) if has_design else None, CallbackELRTest("log", ("identity", "log"))
    pooled = MultipleImputation(test).fit([X, X, X], y, design=design).test()
    own = clone(test).fit(X, y, design=design).test()
    assert_allclose([pooled.statistic, pooled.pvalue], [own.statistic, own.pvalue], rtol=1e-5)
    assert (pooled.df, pooled.fraction_missing, pooled.n_imputations) == (2, 0, 3)


@pytest.mark.parametrize("n_groups", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_complete_data_give_chan_and_mengs_test_of_a_logistic_regression(n_groups):
    """Without nonrespondents, the model is a multinomial regression of the group on q."""
    rng, m, k = np.random.default_rng(0), 5, n_groups - 1
    group = np.arange(600) % n_groups
    values = rng.normal(0.2 * group)
    tables = [np.where(np.arange(600) % 5 < 2, rng.normal(0.2 * group), values)[:, None] for _ in range(m)]

    def statistic(X, y):
        chances = LogisticRegression(C=1e12, tol=1e-12).fit(X, y).predict_proba(X)
        return 2 * np.log(n_groups * chances[np.arange(len(y)), y]).sum()

    stacked = statistic(np.vstack(tables), np.tile(group, m)) / m
    r = (m + 1) / (k * (m - 1)) * (np.mean([statistic(each, group) for each in tables]) - stacked)
    result = MultipleImputation(CallbackELRTest()).fit(tables, group).test()
    assert r > 0.1
    expected = stacked / (1 + r), r / (1 + r), stats.f.sf(stacked / k / (1 + r), k, k * (m - 1) * (1 + 1 / r) ** 2)
    assert_allclose([result.statistic, result.fraction_missing, result.pvalue], expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("weighting", [None, "design", "counts"])
@pytest.mark.parametrize("assumption", ["trend", "last"])
def test_the_pooled_test_is_near_rubins_rule_on_the_slope(weighting, assumption):
    """The two rules agree in large samples. Here pooling about halves the mean statistic."""
    laws = [stats.lognorm(1, scale=1.12), stats.lognorm(1)]
    X, y = make_callback_data(3000, outcomes=laws, alpha=[[0, 0, 0.3]], answer=0.8, random_state=0)
    tables = imputed(X.assign(flat=y.index % 7 < 3), y, "outcome", 5, 0.4)
    clusters = SurveyDesign(1 + y.index % 3 * 2, clusters=y.index % 300)
    given = {"design": {"design": clusters}, "counts": {"sample_weight": 1 + y.index % 2}, None: {}}[weighting]
    test = CallbackELRTest("log", "log", nonrespondents=assumption, covariates=["flat"])
    pooled = MultipleImputation(test).fit(tables, y, **given)
    slopes = pd.DataFrame([each.coef_table().loc[1, "theta[log(outcome)]"] for each in pooled.estimators_])
    between = 1.2 * slopes["estimate"].var()
    total = (slopes["se"] ** 2).mean() + between
    assert pooled.test().statistic == pytest.approx(slopes["estimate"].mean() ** 2 / total, rel=0.1)
    assert pooled.test().fraction_missing == pytest.approx(between / total, abs=0.03)


@pytest.mark.slow
def test_pooling_restores_the_size_that_one_imputation_loses():
    rejected = []
    for seed in range(200):
        X, y = make_callback_data(300, random_state=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pooled = MultipleImputation(LOGS).fit(imputed(X, y, "outcome", 5, 0.4, seed), y)
            rejected.append([pooled.test().pvalue < 0.05, pooled.estimators_[0].pvalue_ < 0.05])
    together, alone = np.mean(rejected, axis=0)
    assert 0.015 <= together <= 0.09 < 0.12 < alone


@pytest.mark.parametrize("has_design", [False, True])
def test_a_weighters_means_follow_rubins_rules(has_design):
    X, y = framed_survey()
    tables, m = imputed(X.drop(columns=["sex", "vote"]), y, "score"), 4
    pooled = MultipleImputation(CallbackWeighter(["size", "area", "lift"]))
    pooled.fit(tables, y, design=design_of(y) if has_design else None)
    found = pooled.estimates(0.9, statistics="mean")
    each = [own.estimates(0.9, statistics="mean") for own in pooled.estimators_]
    estimates, errors = (np.array([table[name] for table in each]) for name in ("estimate", "se"))
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    df = (m - 1) * (total / between) ** 2
    if has_design:
        # The groups are the strata, so each has 11 degrees of freedom. Their difference and both together have 22.
        observed = 23 / 25 * 22 * (1 - between / total)
        df, rows = df * observed / (df + observed), slice(2, None)
    else:
        rows = slice(None)
    assert list(found.columns) == [*each[0].columns, "fraction_missing"]
    assert_allclose(found[["estimate", "se"]].T, [estimates.mean(axis=0), np.sqrt(total)])
    assert_allclose(found["fraction_missing"], between / total)
    assert_allclose(found["upper"][rows], (estimates.mean(axis=0) + stats.t.ppf(0.95, df) * np.sqrt(total))[rows])
    assert ((found["wide_lower"] <= found["lower"]) & (found["upper"] <= found["wide_upper"])).all()
    assert "4 imputations" in " ".join(pooled.summary().split())
    with pytest.raises(ValueError, match="which a CallbackWeighter does not have"):
        pooled.test()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimates? .* effective", "ignore::callbacktest.exceptions.InferenceWarning")
def test_a_rare_share_stays_above_0_and_a_row_that_an_imputation_lacks_is_named():
    X, y = framed_survey()
    answered = X.index[X["vote"].notna()]
    tables = [X[["size", "vote"]].copy() for _ in range(3)]
    for table, n_rare in zip(tables, (1, 2, 14), strict=True):
        table.loc[answered[:n_rare], "vote"] = "Spoilt"
    pooled = MultipleImputation(CallbackWeighter(["size"])).fit(tables, y)
    shares = pooled.estimates().loc["vote", "share Spoilt"]
    assert shares.loc["all", "lower"] == 0
    assert shares.loc["B - A", "lower"] < 0
    pooled.fit([*tables, X[["size", "vote"]]], y)
    with pytest.warns(InferenceWarning, match=r"no estimate for vote \(share Spoilt"):
        assert pooled.estimates().loc["vote", "share Spoilt"].isna().all(axis=None)


@pytest.mark.slow
@may_be_distorted
def test_pooled_limits_still_hold_for_each_group_alone():
    X, y = make_callback_data(600, outcomes=[stats.lognorm(0.4), stats.lognorm(0.7)], random_state=0)
    pooled = MultipleImputation(CallbackDRM("log", "log")).fit(imputed(X, y, "outcome", 3), y)
    default, alone = (pooled.estimates(n_resamples=30, borrow=borrow) for borrow in (True, False))
    assert ((default["lower"] <= alone["lower"]) & (alone["upper"] <= default["upper"])).all()
    gini = default.loc[("outcome", "gini", "1 - 0")]
    truth = np.diff(2 * stats.norm.cdf(np.array([0.4, 0.7]) / np.sqrt(2)))[0]
    assert gini["estimate"] + 5 * gini["se"] < truth < gini["upper"]
    means = np.mean([each.mean() for each in pooled.estimators_], axis=0)
    assert_allclose(default.loc["outcome", "mean"]["estimate"][:2], means)


@pytest.mark.slow
@may_be_distorted
def test_a_selector_makes_one_choice_by_the_mean_criterion(survey):
    tables, y = survey
    # Only the last imputation has a zero, and all of them must try the same candidates.
    tables = [*tables[:-1], tables[-1].mask(tables[-1] == tables[-1].min(), 0)]
    pooled = MultipleImputation(BasisSelector(CallbackELRTest())).fit(tables, y)
    candidates = pooled.results_["params"]
    scores = np.array([[CallbackDRM(**params).fit(X, y).bic_ for params in candidates] for X in tables])
    assert len(set(scores.argmin(axis=1))) > 1
    assert_allclose(pooled.results_["bic"], scores.mean(axis=0))
    best = candidates[scores.mean(axis=0).argmin()]
    assert [each.best_params_ for each in (pooled, *pooled.estimators_)] == [best] * 5
    fixed = MultipleImputation(CallbackELRTest(**best)).fit(tables, y).test()
    assert (pooled.test().pvalue, pooled.test().accounts_for_selection) == (fixed.pvalue, False)
    assert {"grid_adapted", "selection_ignored"} <= set(pooled.diagnostics()["code"])
    assert "takes that choice as given" in " ".join(pooled.summary(details=True).split())


@pytest.mark.slow
@may_be_distorted
def test_any_number_of_workers_gives_the_same_numbers(survey):
    selector = BasisSelector(CallbackELRTest(), {"r_basis": ["identity", "log"]})
    one, two = (MultipleImputation(selector, n_jobs=n).fit(*survey, design=design_of(survey[1])) for n in (1, 2))
    assert one.test() == two.test()
    assert one.summary(details=True) == two.summary(details=True)
    assert_frame_equal(*(each.estimates(n_resamples=5, random_state=np.random.default_rng(0)) for each in (one, two)))


def test_scikit_learns_conventions(survey):
    unfitted = MultipleImputation(CallbackELRTest()).set_params(estimator__r_basis="log", estimator__q_basis="log")
    with pytest.raises(NotFittedError):
        unfitted.test()
    pooled = clone(unfitted).fit(*survey)
    assert not hasattr(pooled.estimator, "statistic_")
    assert (len(pooled.estimators_), pooled.n_features_in_, pooled.converged_) == (4, 1, True)
    assert pickle.loads(pickle.dumps(pooled)).test() == pooled.test()
    with pytest.raises(ValueError, match="at least two"):
        pooled.fit([], survey[1])
    with pytest.raises(NotFittedError):
        pooled.summary()


@pytest.mark.slow
def test_other_containers_names_and_pipelines_give_the_same_test(survey):
    tables, y = survey
    design = design_of(y)
    expected = MultipleImputation(LOGS).fit(tables, y, design=design).test().statistic
    numbered = [table.set_axis([f"income_{at}"], axis=1) for at, table in enumerate(tables, 1)]
    as_polars = [pl.DataFrame({"income": table["income"].to_numpy()}, nan_to_null=True) for table in tables]
    for others in (np.array(tables), (table["income"] for table in tables), as_polars, numbered):
        pooled = MultipleImputation(LOGS).fit(others, y, design=design)
        assert pooled.test().statistic == pytest.approx(expected)
    assert "income_" not in pooled.summary(details=True)
    assert list(pooled.estimates(n_resamples=2).index.unique("outcome")) == ["income"]

    pipeline = make_pipeline(FunctionTransformer(np.log), CallbackELRTest())
    assert MultipleImputation(pipeline).fit(tables, y, design=design).test().statistic == pytest.approx(expected)
    with config_context(enable_metadata_routing=True):
        assert MultipleImputation(pipeline).fit(tables, y, design=design).test().statistic == pytest.approx(expected)
        pipeline[-1].set_fit_request(design=True)
        assert MultipleImputation(pipeline).fit(tables, y, design=design).test().statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("names", "shared"),
    [
        (["income1", "income2", "income10"], "income"),
        (["_1_pay", "_2_pay"], "pay"),
        (["y2013_01", "y2013_02"], "y2013"),
        (["q1", "q1"], "q1"),
        (["1", "2"], "1"),
        (["first", "second"], "first"),
    ],
)
def test_numbered_columns_share_a_name(names, shared):
    assert shared_name(names) == shared


def test_keywords_know_numbered_columns_by_the_name_that_they_share(survey):
    tables, y = survey
    tables = [table.assign(flat=y.index % 3 == 0) for table in tables[:2]]
    numbered = [table.add_suffix(f"_{at}") for at, table in enumerate(tables)]
    found, expected = (
        MultipleImputation(CallbackWeighter(["flat"])).fit(each, y).estimates(outcomes="income", statistics="mean")
        for each in (numbered, tables)
    )
    assert_frame_equal(found, expected)


def test_numbered_columns_keep_their_value_labels():
    tables = [pd.DataFrame({name: [1, 2, 2]}) for name in ("vote1", "vote2")]
    for table in tables:
        attach_labels(table, {table.columns[0]: {1: "Yes", 2: "No"}})
    renamed = check_tables(tables)[1]
    assert current_labels(renamed, columns_of(renamed, "X")[0][0]) == {1: "Yes", 2: "No"}


@pytest.mark.parametrize("final", [CallbackELRTest(), CallbackWeighter()])
def test_steps_that_put_each_imputation_on_its_own_scale_are_refused(example, final):
    X, y = example
    tables = [X, X.mask(X.max() == X, 2 * X)]
    with pytest.raises(ValueError, match="put imputations 1 and 2 on different scales"):
        MultipleImputation(make_pipeline(MinMaxScaler(), final)).fit(tables, y)


@may_be_distorted
@pytest.mark.filterwarnings("ignore::callbacktest.exceptions.InferenceWarning")
@pytest.mark.parametrize("is_rare", [True, False])
def test_the_mean_of_zeros_and_ones_keeps_the_range_of_a_share(example, is_rare):
    X, y = example
    order = X["income"].rank(method="first") * 7919 % X["income"].count()
    tables = [((order < n_cases) == is_rare).astype(float).where(order.notna()).to_frame() for n_cases in (2, 2, 14)]
    table = MultipleImputation(CallbackWeighter()).fit(tables, y).estimates(statistics=["mean", "total"]).loc["income"]
    assert table.loc[("mean", "all"), "lower" if is_rare else "upper"] == (0 if is_rare else 1)
    assert table.loc[("total", "all"), "upper"] > 1
    assert table.loc[("mean", "South - North"), "lower"] < 0


def test_what_takes_one_fit_points_to_the_imputations_own(example):
    X, y = example
    with pytest.raises(TypeError, match="one of estimators_"):
        plots.plot_cdf(MultipleImputation(LOGS).fit([X, X], y))


def test_one_group_has_estimates_and_no_test(survey):
    tables, y = survey
    pooled = MultipleImputation(CallbackDRM("log")).fit(tables, y.assign(region="all"))
    assert f"{round(np.mean([each.mean() for each in pooled.estimators_]), -2):,.0f}" in pooled.summary(details=True)
    with pytest.raises(ValueError, match="needs two groups"):
        pooled.test()


def blanked(table):
    return table.drop(table.first_valid_index()).reindex(table.index)


def banded(table, labels):
    return pd.cut(table["income"], [0, 30_000, 50_000, np.inf], labels=labels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X, "list of completed tables, one for each imputation; got one table"),
        (lambda X: X.to_numpy(), "got one table"),
        (lambda X: [X], "at least two imputations.*got 1"),
        (lambda X: [X, X[:-1]], "differ in length: the first has 1,800 rows, and number 2 has 1,799"),
        (lambda X: [X, X.assign(pay=X["income"])], "differ in their columns"),
        (lambda X: [X.assign(pay=X**2), X.assign(pay=X**2)[["pay", "income"]]], "differ in their columns"),
        (lambda X: [X, X, blanked(X)], "disagree on who responded: numbers 1 and 3 differ in row 1,"),
        (lambda X: [banded(X, [*"abc"]), banded(X, [*"acb"])], "differ in the categories of income"),
        (lambda X: [banded(X, [*"abc"]), X], "the first has 'a', 'b', 'c', and number 2 has numbers"),
        (lambda X: [X, (2 * X).set_axis(["rent"], axis=1)], "'income' in the first .* 'rent' in number 2 seem to be"),
        (lambda X: [X, X.mask(X.min() == X, 0)], "^In imputation 2: .*outside the domain"),
        (lambda X: [-X, -X], "^The outcome .*outside the domain"),
    ],
)
def test_bad_tables_get_their_cause(example, change, message):
    X, y = example
    with pytest.raises(ValueError, match=message):
        MultipleImputation(LOGS).fit(change(X), y)


@pytest.mark.parametrize("estimator", [CallbackWeighter(), BasisSelector(LOGS, {"q_basis": ["log"]})])
def test_every_estimator_refuses_other_respondents(example, estimator):
    X, y = example
    with pytest.raises(ValueError, match="disagree on who responded"):
        MultipleImputation(estimator).fit([X, blanked(X)], y)


@pytest.mark.slow
@may_be_distorted
def test_an_imputation_that_did_not_converge_is_named_and_kept(survey):
    tables, y = survey
    apart = tables[1].mul(np.where(y["region"] == "South", 1000, 1), axis=0)
    pooled, named = MultipleImputation(LOGS), "In imputation 2: The full model did not converge"
    with pytest.warns(ConvergenceWarning, match=named):
        pooled.fit([tables[0], apart, tables[2]], y)
    with pytest.warns(ConvergenceWarning, match=named):
        result = pooled.test()
    assert (result.converged, result.n_imputations, pooled.converged_) == (False, 3, False)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        assert not pooled.estimates(n_resamples=3).attrs["converged"]
    assert any(named in str(each.message) for each in raised)
    assert pooled.diagnostics()["message"].str.startswith(named).any()
    assert "No conclusion" in pooled.summary()
