"""Survey designs, against R's survey package and numerical influence functions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM, CallbackELRTest, SurveyDesign
from callbacktest._core.fitting import Tolerances, fit_both
from callbacktest._inference.covariance import group_covariances
from callbacktest._inference.goodness import resample_checks
from callbacktest._inference.model import Model
from callbacktest._inference.resampling import Resampling

from helpers import DATA, discrete_survey, fieldwork_survey


def clustered(basis):
    table = pd.read_csv(DATA / "clustered.csv")
    design = SurveyDesign(table["weight"], table["stratum"], table["cluster"])
    return CallbackELRTest(q_basis=basis).fit(table[["outcome"]], table["group"], design=design)


# From tests/tables/clustered.R. With two slopes, R's saddlepoint only approximates the tail.
@pytest.mark.parametrize(
    ("basis", "slopes", "errors", "chisq", "effects", "pvalue"),
    [
        ("identity", [0.1590628351], [0.1948582932], 0.9538184021, [1.436429206], 0.4247417928),
        (
            ("identity", "log"),
            [-0.48759522757, 0.90612634564],
            [0.3219869624, 0.4320309409],
            3.629563931,
            [1.2598104950, 0.5217930578],
            0.15306181,
        ),
    ],
)
def test_complete_data_match_r_survey(basis, slopes, errors, chisq, effects, pvalue):
    test = clustered(basis)
    assert_allclose(test.theta_[0, 1:], slopes, atol=1e-6)
    assert_allclose(test.coef_table()["se"][1:], errors, rtol=1e-3)
    result = test.test()
    assert result.calibration == "rao-scott"
    assert result.design_effect == pytest.approx(np.mean(effects), rel=1e-3)
    assert result.statistic * result.design_effect == pytest.approx(chisq, abs=1e-6)
    assert test.pvalue_ == pytest.approx(pvalue, rel=1e-3 if len(slopes) == 1 else 0.03)


def r_design(case):
    table = pd.read_csv(DATA / "clustered.csv")
    if case in ("population", "fraction"):
        population = 10 + 5 * table["stratum"]
        options = {"fpc": population if case == "population" else 6 / population}
    else:
        is_lone = (table["stratum"] == 0) & (table["cluster"] == 0)
        table.loc[is_lone, "stratum"] = 9
        table.loc[is_lone, "weight"] *= case != "outside"
        options = {} if case == "outside" else {"lonely_psu": case}
    design = SurveyDesign(table["weight"], table["stratum"], table["cluster"], **options)
    return CallbackELRTest(q_basis=("identity", "log")).fit(table[["outcome"]], table["group"], design=design)


@pytest.mark.parametrize(
    ("case", "errors", "effects", "pvalue"),
    [
        ("population", [0.2419419254, 0.3309021476], [0.7744323786, 0.2963293858], 0.05981578732),
        ("fraction", [0.2419419254, 0.3309021476], [0.7744323786, 0.2963293858], 0.05981578732),
        ("certainty", [0.3219072094, 0.4337478451], [1.205335018, 0.5247827656], 0.1471113729),
        ("remove", [0.3219072094, 0.4337478451], [1.205335018, 0.5247827656], 0.1471113729),
        ("adjust", [0.322116016, 0.4371311852], [1.303958713, 0.524822282], 0.1606318034),
        ("average", [0.3599032013, 0.4849448334], [1.506668772, 0.6559784571], 0.2044813268),
        ("outside", [0.3370231231, 0.4550471134], [1.223186595, 0.5501886005], 0.2354746013),
    ],
)
def test_finite_populations_and_lone_clusters_match_r_survey(case, errors, effects, pvalue):
    test = r_design(case)
    assert_allclose(test.coef_table()["se"][1:], errors, rtol=1e-3)
    assert test.test().design_effect == pytest.approx(np.mean(effects), rel=1e-3)
    assert test.pvalue_ == pytest.approx(pvalue, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "errors"), [("population", [0.0925307594, 0.06971461552]), ("adjust", [0.113120861, 0.08999334073])]
)
def test_replicates_follow_the_design(case, errors):
    assert_allclose(r_design(case).bootstrap(500, 0).estimates().loc["mean", "se"].iloc[:2], errors, rtol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["average", "remove", "adjust"])
def test_replicates_follow_each_rule_for_a_lone_stratum_far_from_the_mean(rule):
    stratum = np.repeat([0, 1, 2, 3], [400, 400, 40, 40])
    values = np.random.default_rng(0).normal(size=880) + 3 * (stratum == 2)
    design = SurveyDesign(strata=stratum, clusters=np.arange(880) // 40, lonely_psu=rule)
    totals = (values - values.mean()).reshape(22, 40).sum(axis=1) / 880
    variance = 10 * totals[:20].reshape(2, 10).var(axis=1, ddof=1).sum()
    variance = {"remove": variance, "average": variance * 4 / 2, "adjust": variance + totals[20:] @ totals[20:]}[rule]
    boot = CallbackDRM().fit(values[:, None], np.zeros(880), design=design).bootstrap(1000, 0)
    assert boot.estimates().loc["mean", "se"].item() == pytest.approx(np.sqrt(variance), rel=0.07)


def test_the_rule_average_counts_only_the_strata_in_the_subpopulation():
    X, y = discrete_survey(n_units=600)
    cluster = (y.index % 60).to_numpy()
    # Two strata of 20 clusters, one of 17 that lies outside, and three lone ones, of which one lies outside.
    stratum = np.where(cluster < 57, cluster // 20, cluster)
    inside = 1.0 * ~np.isin(stratum, [2, 59])
    removed, averaged = (
        CallbackDRM().fit(X, y, design=SurveyDesign(inside, stratum, cluster, lonely_psu=rule)).coef_table()["se"]
        for rule in ("remove", "average")
    )
    assert_allclose(averaged, np.sqrt(4 / 2) * removed)


@pytest.mark.slow
def test_the_rule_average_reaches_every_use_of_replicates():
    X, y = fieldwork_survey(n_units=800)
    stratum, Z = (y.index % 50 - 45).to_numpy().clip(0), np.random.default_rng(0).normal(size=len(X))
    removed, averaged = (
        CallbackDRM().fit(X, y, design=SurveyDesign(None, stratum, y.index % 50, lonely_psu=rule))
        for rule in ("remove", "average")
    )
    for errors in (
        lambda model: model.coef_table()["se"],
        lambda model: model.bootstrap(9, 0).estimates()["se"],
        lambda model: model.bootstrap(9, 0).phi_difference()["se"],
        lambda model: model.check_known(Z, 9, 0).table["se"],
    ):
        assert_allclose(errors(averaged), np.sqrt(5) * errors(removed), rtol=1e-6)
    narrow, wide = (resample_checks(model._model, True, Resampling(9, 0)) for model in (removed, averaged))
    assert_allclose(wide[:, 0], 5 * narrow[:, 0])
    assert (wide[:, 1] > narrow[:, 1]).all()


def test_the_summary_says_how_the_design_was_read():
    summary = " ".join(r_design("adjust").summary(details=True).split())
    assert 'The rule "adjust" is applied to stratum 9' in summary
    assert "6 labels make 24 clusters" in summary


def test_rao_wu_errors_match_r_survey():
    boot = clustered("identity").bootstrap(1000, 0)
    means = boot.estimates().loc["mean"].iloc[:2]
    assert boot.method == "rao-wu"
    assert_allclose(means["estimate"], [1.132153416, 1.220012063], rtol=1e-6)
    assert_allclose(means["se"], [0.11300600771, 0.09033959501], rtol=0.1)


@pytest.fixture(scope="module", params=[discrete_survey, fieldwork_survey])
def survey(request):
    X, y = request.param(n_groups=3, n_stages=3, n_units=400)
    rng = np.random.default_rng(0)
    return X, y, rng.uniform(1, 4, len(X)), rng.integers(12, size=len(X))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:sample_weight holds non-integer")
@pytest.mark.parametrize("homogeneous", [False, True])
def test_linearisation_matches_numerical_influence(survey, homogeneous):
    X, y, weights, cluster = survey

    def estimates(each):
        return CallbackDRM(homogeneous=homogeneous, tol=1e-14).fit(X, y, each).coef_table()["estimate"].to_numpy()

    nudges = [1e-3 * weights * (cluster == at) for at in range(12)]
    influence = np.array([(estimates(weights + nudge) - estimates(weights - nudge)) / 2e-3 for nudge in nudges])
    variance = sum(6 * influence[stratum::2].var(axis=0, ddof=1) for stratum in (0, 1))
    model = CallbackDRM(homogeneous=homogeneous).fit(X, y, design=SurveyDesign(weights, cluster % 2, cluster))
    assert_allclose(model.coef_table()["se"], np.sqrt(variance), rtol=2e-3)


@pytest.mark.slow
def test_the_scale_of_the_weights_does_not_matter(survey):
    X, y, weights, cluster = survey

    def numbers(scale):
        test = CallbackELRTest().fit(X, y, design=SurveyDesign(weights * scale, clusters=cluster))
        table = test.sensitivity([0.1], [0.5]).table
        assert set(table.query("size == 0")["pvalue"]) == {test.pvalue_}
        parts = (test.coef_table()["se"], test.pairwise_tests()["pvalue"], test.bootstrap(5, 0).estimates()["se"])
        return np.concatenate([[test.statistic_, test.pvalue_], table["pvalue"], *parts])

    assert_allclose(numbers(1e-4), numbers(1e6), rtol=1e-6)


@pytest.mark.slow
def test_copying_each_unit_within_its_cluster_adds_no_evidence():
    X, y = discrete_survey(n_groups=3, n_units=300)
    rows = np.repeat(np.arange(len(X)), 4)
    once = CallbackELRTest().fit(X, y, design=SurveyDesign(clusters=np.arange(len(X))))
    copied = CallbackELRTest().fit(X.iloc[rows], y.iloc[rows], design=SurveyDesign(clusters=rows))
    assert copied.test().design_effect == pytest.approx(4 * once.test().design_effect, rel=1e-3)
    assert_allclose(copied.pairwise_tests()["pvalue"], once.pairwise_tests()["pvalue"], rtol=2e-3)
    first, second = (test.sensitivity([0.1], [0.5]).table.query("on_grid")["pvalue"] for test in (once, copied))
    assert_allclose(first, second, rtol=2e-3)
    assert "900 clusters" in " ".join(copied.summary(details=True).split())


def test_a_score_needs_the_rows_weights_and_one_fit_has_no_criterion(survey):
    X, y, weights, _ = survey
    test = CallbackELRTest().fit(X, y, design=SurveyDesign(weights))
    with pytest.raises(ValueError, match=r"score.*survey design"):
        test.score(X, y)
    assert np.isnan(test.bic_)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:sample_weight holds non-integer")
def test_the_design_effect_under_a_refusal_slope_matches_numerical_influence():
    X, y = fieldwork_survey(n_units=500)
    cluster = np.random.default_rng(0).integers(12, size=len(X))
    study = CallbackDRM().fit(X, y, design=SurveyDesign(clusters=cluster))._model.study
    offsets = np.repeat([0, 0.5], 3)[:, None] * np.ones((1, 2, 1, 1))

    def full(weights):
        sample = study.sample.with_counts(*study.units.tabulate(weights))
        return fit_both(sample, Tolerances(tol=1e-14), offsets)[1]

    nudges = [1e-3 * (cluster == at) for at in range(12)]
    influence = [(full(1 + nudge).params - full(1 - nudge).params)[0, 1, 1] / 2e-3 for nudge in nudges]
    found = group_covariances(Model(study, full(np.ones(len(X))), offsets))[1, 1, 1]
    assert found == pytest.approx(12 * np.var(influence, ddof=1), rel=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The respondents of group")
@pytest.mark.usefixtures("_limits_of_the_model")
def test_few_clusters_give_students_t_everywhere():
    X, y = discrete_survey()
    model = CallbackDRM().fit(X, y, design=SurveyDesign(clusters=y.index % 5))
    table, boot = model.coef_table(), model.bootstrap(200, 0)
    assert_allclose(table["upper"] - table["estimate"], stats.t.ppf(0.975, 4) * table["se"])
    phi = boot.phi_difference()
    assert_allclose(phi["pvalue"], 2 * stats.t.sf(np.abs(phi["estimate"] / phi["se"]), 4))
    means = boot.estimates().loc["mean"]
    # The further of two skewed limits lies beyond the t limit.
    assert ((means["upper"] - means["lower"]) / (2 * stats.t.ppf(0.975, 4) * means["se"])).between(1, 1.35).all()
