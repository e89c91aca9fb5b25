"""The test: its seeded properties, and its agreement with other implementations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.datasets import load_iris

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest.datasets import make_callback_data

import oracle
from helpers import EXPECTED, may_be_distorted, reference

SEEDS = st.integers(0, 2**32 - 1)


@st.composite
def surveys(draw, levels=(0.0, -1.0, -2.0), n_units=400):
    rng = np.random.default_rng(draw(SEEDS))
    n_groups, n_stages = draw(st.integers(2, 4)), draw(st.integers(2, 3))
    alpha = draw(st.sampled_from(levels)) + rng.uniform(-0.4, 0.4, (n_groups, n_stages))
    laws = [lambda rng, size, shape=shape: rng.gamma(shape, size=size) for shape in rng.uniform(2.5, 3, n_groups)]
    X, y = make_callback_data(
        n_units, outcomes=laws, alpha=alpha, beta=rng.uniform(-0.5, 0.5, n_groups), random_state=rng
    )
    return (np.ceil(X) if draw(st.booleans()) else X), y


def fit(X, y, **options):
    return CallbackELRTest("log", "identity").fit(X, y, **options)


@pytest.mark.slow
@may_be_distorted
@given(surveys())
def test_statistic_is_not_negative_before_clipping(survey):
    test = fit(*survey)
    assert test.full_model_.loglik_ >= test.null_model_.loglik_
    assert test.statistic_ == 2 * (test.full_model_.loglik_ - test.null_model_.loglik_)


@pytest.mark.slow
@may_be_distorted
@given(surveys(), SEEDS)
def test_row_order_labels_and_baseline_do_not_matter(survey, seed):
    (X, y), rng = survey, np.random.default_rng(seed)
    rows, names = rng.permutation(len(X)), rng.permutation(list("abcd"))
    first, second = fit(X, y), fit(X.iloc[rows], y.assign(group=names[y["group"]]).iloc[rows])
    assert second.statistic_ == pytest.approx(first.statistic_, abs=1e-6)
    assert_allclose(second.mean()[names[first.groups_]], first.mean(), rtol=1e-5)


@pytest.mark.slow
@may_be_distorted
@given(surveys(levels=[0.0, -1.0]), st.integers(-6, 9), st.sampled_from(["identity", "log", ("identity", "square")]))
def test_units_do_not_matter(survey, power, basis):
    X, y = survey
    first, second = (CallbackELRTest(basis, basis).fit(X * scale, y) for scale in (1, 10.0**power))
    assert second.df_ == first.df_
    assert second.statistic_ == pytest.approx(first.statistic_, abs=1e-6)
    assert_allclose(second.mean(), first.mean() * 10.0**power, rtol=1e-5)


@may_be_distorted
@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_extreme_units_with_a_quadratic_basis(example, scale):
    X, y = example
    first, second = (CallbackELRTest(*[("identity", "square")] * 2).fit(X * by, y) for by in (1, scale))
    assert second.statistic_ == pytest.approx(first.statistic_, abs=1e-6)
    assert_allclose(second.beta_ * [scale, scale**2], first.beta_, rtol=1e-5)


@pytest.mark.slow
@may_be_distorted
@given(surveys(), SEEDS)
def test_a_weight_equals_repeated_rows(survey, seed):
    X, y = survey
    weights = np.random.default_rng(seed).integers(0, 4, len(X))
    rows = np.repeat(np.arange(len(X)), weights)
    weighted, repeated = fit(X, y, sample_weight=weights), fit(X.iloc[rows], y.iloc[rows])
    for name in ("statistic_", "loglik_", "bic_", "phi_", "theta_", "masses_"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), atol=1e-8)
    pd.testing.assert_frame_equal(weighted.coef_table(), repeated.coef_table())


@may_be_distorted
@given(surveys())
def test_masses_meet_the_papers_constraints_and_give_its_loglik(survey):
    test = fit(*survey)
    support, counts, missing = oracle.tabulate(*survey)
    for model in (test.full_model_, test.null_model_):
        masses = model.masses_.T
        assert_allclose(model.support_[:, 0], support)
        assert (masses > 0).all()
        tilted = masses[0] * np.exp(model.theta_[:, :1] + model.theta_[:, 1:] * support)
        assert_allclose([masses[0].sum(), *tilted.sum(axis=1)], 1, atol=1e-6)
        assert_allclose(masses[1:], tilted, rtol=1e-6)
        logits = model.alpha_[..., None] + (model.beta_ * np.log(support))[:, None]
        responding = 1 - oracle.stage_chances(logits)[:, -1]
        assert_allclose((masses * responding).sum(axis=1), model.eta_, atol=1e-6)
        assert model.loglik_ == pytest.approx(oracle.loglik(counts, missing, masses, logits), abs=1e-6)


@pytest.mark.slow
@settings(max_examples=6)
@given(surveys(levels=[0.0], n_units=200))
def test_em_never_goes_down_and_agrees_with_newton(survey):
    em, newton = CallbackELRTest("log", "identity", solver="em", tol=1e-10).fit(*survey), fit(*survey)
    support, counts, missing = oracle.tabulate(*survey)
    uniform = np.tile(counts.sum(axis=(0, 1)) / counts.sum(), (len(counts), 1))
    for model in (em.full_model_, em.null_model_):
        assert model.loglik_path_[0] == pytest.approx(oracle.loglik(counts, missing, uniform, 0 * counts))
        assert np.diff(model.loglik_path_).min() > -1e-9
        assert model.loglik_path_[-1] == model.loglik_
        assert len(model.loglik_path_) == model.n_iter_ + 1
    assert em.statistic_ == pytest.approx(newton.statistic_, abs=1e-6)
    assert_allclose(em.phi_, newton.phi_, atol=1e-3)
    assert_allclose(em.masses_, newton.masses_, atol=1e-5)
    assert len(support) == len(em.support_)


BOTH = ("identity", "log")


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_tables(name):
    X, y, bases = reference(name)
    test, expected = CallbackELRTest(*bases).fit(X, y), EXPECTED[name]
    assert test.converged_
    assert test.df_ == expected["df"]
    assert test.statistic_ == pytest.approx(expected["statistic"], abs=1e-4)
    assert test.pvalue_ == pytest.approx(stats.chi2.sf(expected["statistic"], expected["df"]), rel=1e-4)
    assert test.full_model_.loglik_ == pytest.approx(expected["loglik"], abs=1e-4)
    assert test.null_model_.loglik_ == pytest.approx(expected["null_loglik"], abs=1e-4)
    if "theta" in expected:
        for key in ("theta", "phi", "eta"):
            assert_allclose(getattr(test, f"{key}_"), expected[key], atol=1e-3)
        assert_allclose(test.mean(), expected["mean"], atol=1e-3)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("homogeneous", [False, True])
def test_each_model_alone(name, homogeneous):
    X, y, bases = reference(name)
    model = CallbackDRM(*bases, homogeneous=homogeneous).fit(X, y)
    assert model.loglik_ == pytest.approx(EXPECTED[name]["null_loglik" if homogeneous else "loglik"], abs=1e-4)
    assert model.test().statistic == pytest.approx(EXPECTED[name]["statistic"], abs=1e-4)


# From R's drmdel 1.3.2, on Fisher's iris data.
@pytest.mark.parametrize(
    ("column", "first_species", "basis", "statistic", "df"),
    [
        (1, 0, "identity", 77.046728, 2),
        (1, 0, "log", 76.285286, 2),
        (1, 0, BOTH, 77.541895, 4),
        (0, 1, "identity", 28.082912, 1),
        (0, 1, "log", 27.700386, 1),
        (0, 1, BOTH, 28.447132, 2),
    ],
)
@pytest.mark.parametrize("solver", ["newton", "em"])
def test_complete_data_is_cais_test(column, first_species, basis, statistic, df, solver):
    X, species = load_iris(return_X_y=True)
    keep = species >= first_species
    test = CallbackELRTest(q_basis=basis, solver=solver).fit(X[keep][:, [column]], species[keep])
    assert test.statistic_ == pytest.approx(statistic, abs=1e-5)
    assert test.df_ == df
    assert test.phi_.shape == (3 - first_species, 0)
    assert_allclose(test.eta_, 1)
