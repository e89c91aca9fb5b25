"""Probabilities and scores for new rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from callbacktest import BasisSelector, CallbackDRM
from callbacktest.datasets import make_callback_data

import oracle
from helpers import as_counts, discrete_survey, fieldwork_survey


def test_probabilities_follow_from_the_parameters():
    X, y = make_callback_data([500, 900], random_state=0)
    model = CallbackDRM("log", "identity").fit(X, y)
    seen, group = X["outcome"].notna().to_numpy(), y["group"].to_numpy()
    values, rows = X["outcome"][seen].to_numpy(), np.arange(seen.sum())
    prior = np.array([[500], [900]]) * np.exp(np.r_[[[0, 0]], model.theta_] @ [values**0, values])
    stages = oracle.stage_chances(model.alpha_[..., None] + (model.beta_ * np.log(values))[:, None])
    unseen = [500, 900] * (1 - model.eta_) / np.sum([500, 900] * (1 - model.eta_))

    assert_allclose(model.predict_proba(X)[seen], (prior / prior.sum(axis=0)).T)
    assert_allclose(model.predict_proba([np.nan]), [unseen])
    assert (model.predict(X) == model.predict_proba(X).argmax(axis=1)).all()
    assert_allclose(model.response_proba(values), 1 - stages[:, -1].T)
    weights = model.nonresponse_weights(X, y)
    assert_allclose(weights[seen], 1 / (1 - stages[group[seen], -1, rows]))
    assert not weights[~seen].any()
    joint = stages[:, :-1] * prior[:, None]
    own = joint[group[seen], y["attempt"][seen] - 1, rows] / joint.sum(axis=(0, 1))
    assert model.score(X, y) == pytest.approx(np.log(np.r_[own, unseen[group[~seen]]]).mean())


def test_weighted_score_equals_repeated_rows():
    X, y = discrete_survey()
    model = CallbackDRM().fit(X, y)
    assert model.score(*as_counts(X, y)) == pytest.approx(model.score(X, y))


def test_complete_data_is_logistic_regression():
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=600)
    X = rng.normal(size=(600, 2)) + 0.3 * group[:, None]
    # In such large units the slopes are too small for the penalty to matter.
    logistic = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(1000 * X, group)
    model = CallbackDRM().fit(X, group)
    assert_allclose(model.predict_proba(X), logistic.predict_proba(1000 * X), atol=1e-6)
    assert_allclose(model.mean(), pd.DataFrame(X).groupby(group).mean().T, atol=1e-6)


def test_answering_takes_effort_contact_and_consent():
    X, y = fieldwork_survey()
    model = CallbackDRM().fit(X, y)
    support, counts, _, _ = oracle.tabulate_fieldwork(X, y)
    answer, effort = oracle.fieldwork_rates(X, y)
    stages = oracle.stage_chances(model.alpha_[..., None] + (model.beta_ * support)[:, None])[:, :-1]
    stages *= (answer * effort)[..., None]
    assert_allclose(model.response_proba(support), stages.sum(axis=1).T)
    assert_allclose(model.eta_, (stages.sum(axis=1) * model.masses_.T).sum(axis=1), rtol=1e-6)
    assert_allclose(pd.Series(model.nonresponse_weights(X, y)).groupby(y["group"]).sum(), 1500, rtol=0.01)
    joint, missing = stages * model.masses_.T[:, None], 1500 - counts.sum(axis=(1, 2))
    total = (counts * np.log(joint / joint.sum(axis=(0, 1)))).sum() + missing @ np.log(
        (1 - model.eta_) / (1 - model.eta_).sum()
    )
    assert model.score(X, y) == pytest.approx(total / 3000)


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: BasisSelector(model, {"q_basis": ["log"]})])
def test_classes_name_the_columns_of_the_probabilities(example, wrap):
    X, y = example
    model = wrap(CallbackDRM("log", "log"))
    assert not hasattr(model, "classes_")
    model.fit(X, y.assign(region=pd.Categorical(y["region"], ["South", "North"])))
    assert model.classes_.tolist() == ["South", "North"]
    assert (model.classes_[model.predict_proba(X).argmax(axis=1)] == model.predict(X)).all()
