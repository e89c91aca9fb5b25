"""From attempts to stages."""

import json

import numpy as np
import pytest

from callbacktest import CallbackELRTest, StratifiedCallbackKFold, compare_tests
from callbacktest._cli.main import main
from callbacktest._data.stages import even_bins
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


@pytest.mark.parametrize(
    ("sizes", "bins"),
    [
        ([10] * 9, [3, 6]),
        ([45, 25, 12, 8, 10], [1, 2]),
        ([5, 10, 20, 30, 20, 15], [3, 4]),
        ([60, 35, 5], [1]),
        ([10, 5, 85], [2]),
        ([90, 10], [1]),
        ([100], None),
    ],
)
def test_automatic_bins_are_even_and_never_thin(sizes, bins):
    attempts = 1 + np.arange(len(sizes))
    for found in (even_bins(np.repeat(attempts, sizes), None), even_bins(attempts, np.array(sizes) / 7)):
        assert (found if found is None else found.tolist()) == bins


@pytest.mark.slow
def test_auto_is_taken_wherever_bins_are(tmp_path, capsys):
    X, y = make_callback_data(alpha=[[-1.7] * 8], answer=0.7, random_state=0)
    below = y.loc[y["reached"], "attempt"].value_counts(normalize=True).sort_index().cumsum()
    bins = [int((below - share).abs().idxmin()) for share in (1 / 3, 2 / 3)]
    auto, given = (CallbackELRTest("log", "log", attempt_bins=each).fit(X, y) for each in ("auto", bins))
    assert (auto.stages_, auto.statistic_) == (given.stages_, given.statistic_)
    assert compare_tests(X, y, "log", "log", attempt_bins="auto")["statistic"].iloc[0] == given.statistic_
    assert given.sensitivity([0.1], [], binnings=["auto"]).binnings["attempt_bins"].item() == bins
    folds = [next(StratifiedCallbackKFold(attempt_bins=each).split(X, y))[1] for each in ("auto", bins)]
    assert np.array_equal(*folds)
    y.join(X).to_csv(path := tmp_path / "survey.csv")
    flags = "--outcome outcome --group group --attempt attempt --reached reached --attempt-bins auto --json"
    assert main(["test", str(path), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["stages"] == given.stages_
