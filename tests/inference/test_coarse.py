"""Resampling on bins stands in for resampling on every outcome."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from callbacktest import CallbackDRM, SurveyDesign
from callbacktest._core.sample import accumulate
from callbacktest._inference import goodness, homogeneity
from callbacktest._inference.coarse import DISTANCE_STEP, TEST_STEP, coarsened
from callbacktest._inference.resampling import Resampling
from callbacktest.datasets import make_callback_data

from helpers import fit, may_be_distorted

FIELDWORK = {"alpha": np.full((2, 3), -0.3), "answer": [0.6, 0.8], "give_up": 0.1}


@pytest.mark.parametrize("nonrespondents", ["trend", "last", "ignorable"])
@pytest.mark.parametrize("covariates", [None, ["z"]])
def test_the_binned_model_is_nearly_the_exact_one(nonrespondents, covariates):
    X, y = make_callback_data(3000, **FIELDWORK, random_state=0)
    X = X.assign(z=np.arange(len(X)) % 2) if covariates else X
    model = fit(X, y, nonrespondents=nonrespondents, covariates=covariates)._model
    binned = coarsened(model, TEST_STEP)
    assert binned.study.sample.n_support < model.study.sample.n_support / 4
    assert_allclose(binned.coefficients, model.coefficients, atol=0.01)


def test_replicates_of_a_design_fall_in_the_same_bins():
    X, y = make_callback_data(1500, **FIELDWORK, random_state=0)
    design = SurveyDesign(1 + np.arange(len(X)) % 3, clusters=np.arange(len(X)) % 40)
    model = CallbackDRM("log", "log", nonrespondents="last").fit(X, y, design=design)._model
    study = coarsened(model, TEST_STEP).study
    counts, unseen = study.units.tabulate(study.weights)
    assert study.sample.n_support < 200
    assert_allclose(accumulate(counts), study.sample.at_risk)
    assert_allclose(unseen, study.sample.unseen)


def test_a_fit_that_did_not_converge_is_not_replaced():
    with pytest.warns(ConvergenceWarning):
        model = CallbackDRM("log", "log", solver="em", max_iter=1).fit(*make_callback_data(1000, random_state=0))._model
    assert coarsened(model, TEST_STEP) is model


def test_bins_hardly_move_the_distance_of_the_fit_check():
    def distance(model):
        sample = model.study.sample
        return goodness.discrepancy(sample, goodness.expected_counts(sample, model.fit, model.masses))[0]

    models = [fit(*make_callback_data(3000, random_state=seed))._model for seed in range(8)]
    ratios = np.array([distance(coarsened(model, DISTANCE_STEP)) / distance(model) for model in models])
    assert 0 < np.abs(ratios - 1).max() < 0.05
    assert ratios.mean() == pytest.approx(1, abs=0.015)


@pytest.mark.slow
@may_be_distorted
def test_the_null_distribution_is_the_same_with_and_without_bins(monkeypatch):
    null = fit(*make_callback_data(1000, alpha=np.full((2, 2), -1.7), random_state=0)).null_model_._model
    binned = homogeneity.resample_null(null, Resampling(200, 0))
    monkeypatch.setattr(homogeneity, "coarsened", lambda model, step: model)
    assert 0.05 < stats.ks_2samp(binned, homogeneity.resample_null(null, Resampling(200, 0))).pvalue < 1
