"""Comparing groups given categorical covariates."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from callbacktest import (
    BasisSelector,
    CallbackDRM,
    CallbackELRTest,
    StratifiedCallbackKFold,
    SurveyDesign,
)
from callbacktest._cli.main import main
from callbacktest._core import likelihood
from callbacktest._core.problem import Problem
from callbacktest._inference.combinations import combination_pvalue
from callbacktest._inference.resampling import ModelSampler
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DistortionWarning

from helpers import DATA, as_counts, may_be_distorted

TABLE = pd.read_csv(DATA / "fieldwork_covariate.csv")
X, Y = TABLE[["outcome", "area"]], TABLE[["group", "attempt", "reached"]]


def fit(X=X, y=Y, covariates=("area",), **options):
    return CallbackELRTest("log", "log", covariates=covariates).fit(X, y, **options)


@pytest.fixture(scope="module")
def model():
    return fit()


def confounded(n_groups=2, n_units=1500, seed=0):
    """Two covariates sway the group, the outcome and contact. Given them, the groups are alike."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(n_groups), n_units)
    age, flat = rng.binomial(2, 0.3 + 0.2 * group), rng.random(len(group)) < 0.5 - 0.1 * group
    outcome = 1.0 + rng.binomial(5, special.expit(0.5 * age - 0.4 * flat - 0.4))
    hits = rng.logistic(size=(len(group), 3)) < (1 - 0.3 * outcome + 0.4 * age - 0.5 * flat)[:, None]
    answers = hits.any(axis=1) & (rng.random(len(group)) < 0.8 - 0.2 * flat)
    y = pd.DataFrame(
        {"group": group, "attempt": np.where(hits.any(axis=1), 1 + hits.argmax(axis=1), 3), "reached": hits.any(axis=1)}
    )
    return pd.DataFrame({"outcome": np.where(answers, outcome, np.nan), "age": age, "flat": flat}), y


def test_the_reference_table(model):
    expected = json.loads((DATA / "expected_fieldwork.json").read_text())["fieldwork_covariate"]
    found = [model.statistic_, model.df_, model.loglik_, model.null_model_.loglik_, *model.mean()]
    assert_allclose(
        found,
        [*(expected[key] for key in ("statistic", "df", "loglik", "null_loglik")), *expected["mean"]],
        atol=1e-4,
        rtol=0,
    )
    assert model.summary().startswith("Does the distribution of outcome differ by group, given area?")
    assert list(model.coef_table().loc[0].index[-2:]) == ["beta[area = rural]", "beta[area = town]"]


def test_complete_data_is_a_multinomial_regression():
    table, y = confounded(n_groups=3)
    table, group = table.dropna(), y["group"][table["outcome"].notna()]
    full = pd.get_dummies(table, columns=["age", "flat"], drop_first=True).astype(float)
    regressions = [
        LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10).fit(each, group).predict_proba(each)
        for each in (full.iloc[:, 1:], full)
    ]
    test = CallbackELRTest(covariates=["age", "flat"]).fit(table, group)
    assert test.statistic_ == pytest.approx(
        -2 * np.diff([log_loss(group, each, normalize=False) for each in regressions])[0], abs=1e-5
    )
    assert test.df_ == 2
    assert_allclose(test.predict_proba(table), regressions[1], atol=1e-6)
    for row in test.pairwise_tests().itertuples():
        slopes = np.r_[0, test.theta_[:, 1]]
        assert (row.df, row.converged) == (1, True)
        if row.group_1 == 0:
            wald = (slopes[row.group_2] / test.coef_table().loc[(row.group_2, "theta[outcome]"), "se"]) ** 2
            assert row.statistic == pytest.approx(wald, rel=0.01)


def test_coding_order_position_and_weights_change_nothing(model):
    recoded = X["area"].map({"city": 9, "rural": 1, "town": 5})
    rows = np.random.default_rng(0).permutation(len(X))
    X_few, y_few, counts = as_counts(X, Y)
    others = [
        fit(np.c_[recoded, X["outcome"]][rows], Y.iloc[rows], [0]),
        fit(X.assign(twin=recoded, urban=recoded > 3), covariates=["urban", "twin", "area"]),
        fit(X_few, y_few, "area", sample_weight=counts),
    ]
    for other in others:
        assert_allclose(
            [other.statistic_, other.bic_, *other.mean()], [model.statistic_, model.bic_, *model.mean()], atol=1e-5
        )


def test_derivatives_match_numerical_ones():
    model = CallbackDRM(covariates=[1, 2]).fit(*confounded(n_groups=3, n_units=300))._model
    rng, free, centre = np.random.default_rng(0), model.fit.free, model.fit.params.copy()
    problem = Problem.of(model.study.sample, model.fit.layout, free, rng.normal(0, 0.1, (1, 3, 3, 1)))
    centre[..., : free.shape[2]] += rng.normal(0, 0.1, free.shape) * free
    moves = (
        np.pad(
            np.eye(free.size)[free.ravel()].reshape(-1, *free.shape[1:]),
            [(0, 0), (0, 0), (0, model.fit.layout.n_multipliers)],
        )
        * 1e-5
    )
    point, up, down = (
        likelihood.evaluate(problem, each, np.full(len(each), 1e-20))
        for each in (centre, centre + moves, centre - moves)
    )
    assert_allclose(point.gradient[0, free.ravel()], (up.loglik - down.loglik) / 2e-5, atol=1e-5)
    assert_allclose(
        point.information[0][np.ix_(free.ravel(), free.ravel())],
        (down.gradient - up.gradient)[:, free.ravel()] / 2e-5,
        atol=1e-4,
    )


@pytest.mark.slow
@pytest.mark.parametrize("n_columns", [2, 3])
def test_a_difference_that_the_covariates_explain_is_not_found(n_columns):
    table, y = confounded(n_units=4000)
    table, y = (
        (table, y)
        if n_columns == 3
        else (table[~y["reached"] | table["outcome"].notna()], y[~y["reached"] | table["outcome"].notna()].iloc[:, :2])
    )
    test = CallbackELRTest(covariates=["age", "flat"]).fit(table, y)
    assert CallbackELRTest().fit(table[["outcome"]], y).pvalue_ < 0.001 < 0.05 < test.pvalue_
    assert test.test("bootstrap", 199, 0).pvalue == pytest.approx(test.pvalue_, abs=0.1)
    assert abs(test.mean(standardize=True).diff().iloc[1]) < 0.08 < 0.15 < test.mean().diff().iloc[1]
    assert test.check_fit(39, 0).pvalue > 0.05


def test_probabilities_follow_from_the_named_coefficients(model):
    rows = TABLE.dropna().groupby("area").head(2)
    terms = np.c_[np.log(rows["outcome"]), rows["area"] == "rural", rows["area"] == "town"]
    assert_allclose(
        model.predict_proba(rows[X.columns])[:, 1], special.expit(model.theta_[0, 0] + terms @ model.theta_[0, 1:])
    )
    weights = pd.Series(model.nonresponse_weights(X, Y)).groupby([Y["group"], X["area"]]).sum()
    assert_allclose(weights, TABLE.groupby(["group", "area"]).size(), rtol=0.06)
    unseen = pd.crosstab(X["area"][X["outcome"].isna()], Y["group"], normalize="index")
    assert_allclose(model.predict_proba(pd.DataFrame({"outcome": np.nan, "area": unseen.index})), unseen, atol=0.01)


def test_ignorable_and_standardised_means_are_post_stratified():
    table, y = confounded()
    table = table.assign(outcome=(table["outcome"] > 3).astype(float).where(table["outcome"].notna()))[
        ["outcome", "flat"]
    ]
    rows = y["group"] == 0
    alone = CallbackDRM(covariates=["flat"], nonrespondents="ignorable").fit(table[rows], y[rows])
    assert alone.mean()[0] == pytest.approx(table[rows].groupby("flat")["outcome"].transform("mean").mean(), abs=1e-6)
    model = CallbackDRM(covariates=["flat"]).fit(table, y)
    joint = model.masses_.reshape(2, 2, 2)
    expected = table["flat"].value_counts(normalize=True).sort_index().to_numpy() @ (joint[:, 1] / joint.sum(axis=1))
    assert_allclose(model.mean(standardize=True), expected, atol=1e-6)
    assert_allclose(
        model.bootstrap(3, 0, standardize=True).estimates().loc["mean", "estimate"][:2], expected, atol=1e-6
    )


def test_resamples_follow_the_data_by_pattern(model):
    sample = model._model.study.sample
    counts, unseen = ModelSampler.of(model._model).draw(np.random.default_rng(0), 300)
    assert_allclose(unseen.mean(axis=0).sum(axis=3), sample.unseen[0].sum(axis=3), rtol=0.12)
    assert_allclose(
        sample.by_pattern(counts.mean(axis=0).sum(axis=1)), sample.by_pattern(sample.at_risk[0, :, 0]), rtol=0.05
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:sample_weight holds non-integer")
def test_design_based_errors_match_numerical_influence():
    table, y = confounded(n_units=600)
    cluster = np.random.default_rng(0).integers(12, size=len(y))

    def estimates(weights):
        return CallbackDRM(covariates=[1, 2], tol=1e-14).fit(table, y, weights).coef_table()["estimate"].to_numpy()

    influence = [
        (estimates(1 + 1e-3 * (cluster == at)) - estimates(1 - 1e-3 * (cluster == at))) / 2e-3 for at in range(12)
    ]
    found = CallbackDRM(covariates=[1, 2]).fit(table, y, design=SurveyDesign(clusters=cluster))
    assert_allclose(found.coef_table()["se"], np.sqrt(12 * np.var(influence, axis=0, ddof=1)), rtol=2e-3)


@pytest.mark.slow
@may_be_distorted
def test_pipelines_cross_validation_and_selection(model):
    logged = make_column_transformer((FunctionTransformer(np.log), ["outcome"]), remainder="passthrough")
    assert make_pipeline(logged, CallbackELRTest(covariates=[1])).fit(X, Y)[-1].statistic_ == pytest.approx(
        model.statistic_, abs=1e-6
    )
    folds = StratifiedCallbackKFold(3, covariates=["area"])
    assert (
        np.ptp(
            [pd.crosstab(X["area"].iloc[test], Y["group"].iloc[test]) for _, test in folds.split(X, Y)], axis=0
        ).max()
        <= 2
    )
    assert_allclose(
        cross_val_score(CallbackDRM("log", "log", covariates=["area"]), X, Y, cv=folds), model.score(X, Y), atol=0.03
    )
    selector = BasisSelector(CallbackELRTest(q_basis="log", covariates=["area"]), {"r_basis": ["log"]}).fit(X, Y)
    assert selector.test("bootstrap", 30, 0).pvalue == model.test("bootstrap", 30, 0).pvalue
    table, y = confounded()
    with pytest.raises(ValueError, match="Take covariates out of param_grid"):
        BasisSelector(CallbackDRM(), {"covariates": [[1], [1, 2]]}).fit(table.fillna(3), y["group"])


@pytest.mark.slow
def test_the_command_and_the_report(model, tmp_path, capsys):
    words = "--outcome outcome --group group --attempt attempt --reached reached --r-basis log --q-basis log"
    report = ["--covariates", "Area", "--report", str(tmp_path / "r.html"), "--bootstrap", "5", "--json"]
    assert main(["test", str(DATA / "fieldwork_covariate.csv"), *words.split(), *report]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["statistic"], found["covariates"]) == (model.statistic_, ["area"])
    assert found["standardized"]["mean"] == pytest.approx(list(model.mean(standardize=True)))
    assert "refusals does not support covariates" in found["sensitivity"]["conclusion"]
    assert "Standardised estimates" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_known_variables_are_checked_given_the_covariates(model):
    noise = np.random.default_rng(0).normal(size=len(X)) + (X["area"] == "town")
    assert model.check_known(noise, 30, 0).verdicts["recovers"].all()
    with pytest.raises(ValueError, match=r"covariates.*determine"):
        model.check_known(X[["area"]])


SEEN = X["outcome"].notna()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": X["area"].mask(X.index == 5)}, "covariate is missing in row 5 of column 'area'.*'unknown'"),
        (
            {"area": X["area"].mask((Y["group"] == 1) & (X["area"] == "city"), "town")},
            "Group 1 has no unit with area = 'city'.*Merge",
        ),
        (
            {"outcome": X["outcome"].mask((Y["group"] == 1) & (X["area"] == "city"))},
            "Group 1 has no respondent with area = 'city'",
        ),
        ({"area": X["area"] + Y["group"].astype(str)}, "'area' determines the group.*Leave it out"),
        ({"area": np.linspace(0, 1, len(X))}, "distinct values.*pandas.qcut"),
        (
            {"other": np.where(SEEN & (X["area"] == "city"), 0, X.index % 2)},
            "No respondent has area = 'city' and other = 1.*Merge",
        ),
        ({"other": X.index % 17, "more": X.index % 19}, "combinations, and the limit is 500"),
    ],
)
def test_covariates_that_cannot_be_used(change, message):
    table = X.assign(**change)
    with pytest.raises(ValueError, match=message):
        fit(table, covariates=list(table)[1:])


def test_what_else_is_refused(model, fitted):
    calls = {
        "names or positions": lambda: fit(covariates=["areas"]),
        "leave one for the outcome": lambda: fit(covariates=[0, 1]),
        "solver='em' does not support covariates": lambda: CallbackDRM(solver="em", covariates=["area"]).fit(X, Y),
        "not fitted to": lambda: model.predict(X.assign(area="moon")),
        "standardize needs covariates": lambda: fitted.mean(standardize=True),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


def interacting(association, seed=0):
    """Groups that are alike given two binary covariates, whose product sways the outcome."""
    rng = np.random.default_rng(seed)
    a = rng.integers(2, size=(2, 3000))
    b = np.where(rng.random(a.shape) < np.reshape(association, (2, 1)), a, 1 - a)
    laws = [lambda rng, size, mean=mean: mean + rng.normal(size=size) for mean in 1.5 * a * b]
    X, y = make_callback_data(3000, outcomes=laws, r_basis="identity", beta=-0.3, random_state=rng)
    return X.assign(a=a.ravel(), b=b.ravel()), y


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 3])
def test_covariates_that_combine_differently_draw_a_warning_and_can_be_crossed(copies):
    rows = np.repeat(np.arange(6000), copies)
    design = SurveyDesign(clusters=rows) if copies > 1 else None
    X, y = (each.iloc[rows] for each in interacting([0.8, 0.3]))
    with pytest.warns(DistortionWarning, match=r"differ in how the covariates combine.*cross_covariates=True"):
        plain = CallbackELRTest(covariates=["a", "b"]).fit(X, y, design=design)
    assert "! The groups differ in how" in plain.summary()
    crossed = CallbackELRTest(covariates=["a", "b"], cross_covariates=True).fit(X, y, design=design)
    by_hand = CallbackELRTest(covariates="ab").fit(X[["outcome"]].assign(ab=2 * X["a"] + X["b"]), y, design=design)
    assert crossed.statistic_ == pytest.approx(by_hand.statistic_, abs=1e-6)
    assert plain.pvalue_ < 0.001 < 0.05 < crossed.pvalue_
    assert "theta[a = 1 and b = 1]" in crossed.coef_table().loc[1].index


def test_the_check_of_combinations_is_pearsons_and_allows_for_clusters():
    X, y = interacting([0.6, 0.6])
    X, rows = X.assign(outcome=np.arange(6000) % 7), np.repeat(np.arange(6000), 4)
    model = CallbackDRM(covariates=["a", "b"]).fit(X, y["group"])
    chances = LogisticRegression(C=1e12, tol=1e-10).fit(X, y["group"]).predict_proba(X)
    fitted = pd.DataFrame(chances).groupby(2 * X["a"] + X["b"]).sum().to_numpy()
    known = pd.crosstab(2 * X["a"] + X["b"], y["group"]).to_numpy()
    expected = stats.chi2.sf(((known - fitted) ** 2 / fitted).sum(), 1)
    assert combination_pvalue(model._model) == pytest.approx(expected, rel=1e-3)
    model.fit(X.iloc[rows], y["group"].iloc[rows], design=SurveyDesign(clusters=rows))
    assert combination_pvalue(model._model) == pytest.approx(expected, rel=0.02)


def test_crossing_needs_every_group_in_every_combination():
    with pytest.raises(ValueError, match="Group 0 has no respondent with a = 0 and b = 1"):
        CallbackDRM(covariates=["a", "b"], cross_covariates=True).fit(*interacting([1, 0.5]))
