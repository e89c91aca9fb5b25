"""From attempts to stages."""

from callbacktest.datasets import make_callback_data

from helpers import fit, named_attempts


def test_attempt_bins():
    X, y = make_callback_data(600, alpha=[[-1.5] * 6], random_state=0)
    binned = fit(X, y, attempt_bins=[2, 3, 5, 40])
    assert binned.stages_ == ["up to 2", "3", "4 to 5", "6 to 40"]
    by_hand = y.assign(attempt=y["attempt"].map({1: 0, 2: 0, 3: 1, 4: 2, 5: 2, 6: 3}))
    assert binned.statistic_ == fit(X, by_hand).statistic_


def test_attempt_bins_by_name(example, fitted):
    X, y = example
    test = fit(X, y.assign(attempt=named_attempts(y)), attempt_bins=["mail"])
    assert (test.stages_, test.statistic_) == (["up to mail", "after mail"], fitted.statistic_)
