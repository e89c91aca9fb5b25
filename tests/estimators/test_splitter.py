"""Cross-validation folds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

from callbacktest import CallbackDRM, StratifiedCallbackKFold
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning

from helpers import fieldwork_survey, may_be_distorted


def test_default_folds_work_on_shuffled_rows(example, fitted):
    assert_allclose(cross_val_score(CallbackDRM("log", "log"), *example), fitted.score(*example), atol=0.1)


@may_be_distorted
@pytest.mark.parametrize(("n_groups", "by"), [(2, "group"), (3, "group"), (2, "attempt")])
def test_a_fold_that_lacks_a_group_or_stage_points_to_the_splitter(n_groups, by):
    X, y = make_callback_data(300, alpha=np.zeros((n_groups, 3)), random_state=0)
    train = (y[by] != 1).to_numpy()
    with pytest.raises(ValueError, match="StratifiedCallbackKFold"):
        cross_val_score(CallbackDRM(), X, y, cv=[(train, ~train)], error_score="raise")


def test_an_unseen_cell_scores_minus_infinity_with_advice():
    X, y = make_callback_data(300, alpha=np.zeros((2, 3)), random_state=0)
    train = ~((y["group"] == 0) & (y["attempt"] == 3))
    with pytest.warns(DataWarning, match="StratifiedCallbackKFold"):
        assert CallbackDRM().fit(X[train], y[train]).score(X, y) == -np.inf


@pytest.mark.parametrize("shuffling", [{}, {"shuffle": True, "random_state": 0}])
def test_folds_are_balanced(example, shuffling):
    X, y = example
    # Nonrespondents are a stage of their own, whatever their attempt says.
    folds = [test for _, test in StratifiedCallbackKFold(7, **shuffling).split(X, y.fillna({"attempt": 1}))]
    assert sorted(np.concatenate(folds)) == list(range(len(X)))
    counts = np.array([y.iloc[test].groupby(["region", "attempt"], dropna=False).size() for test in folds])
    assert np.ptp(counts, axis=0).max() == 1


def test_folds_are_balanced_on_refusals_and_effort():
    X, y = fieldwork_survey()
    table = y.assign(answered=X["outcome"].notna())
    counts = np.array(
        [table.iloc[test].value_counts().sort_index() for _, test in StratifiedCallbackKFold(4).split(X, y)]
    )
    assert counts.shape == (4, 18)
    assert np.ptp(counts, axis=0).max() == 1
    assert np.isfinite(cross_val_score(CallbackDRM(), X, y, cv=StratifiedCallbackKFold(4))).all()
