"""What the tests and checks that a summary is given have in common."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.fit_check import FitCheckResult
from callbacktest._results.known_check import KnownCheckResult

Check = FitCheckResult | KnownCheckResult

# Two fits of one model agree to this, and fits of two models practically never do.
_SAME_FIT = 1e-6


def failed_checks(checks: Iterable[Check | None]) -> list[str]:
    """A sentence for each check that speaks against the model."""
    return [doubt for check in checks if check is not None and (doubt := check._doubt)]


def refuse_foreign(hypotheses: Hypotheses, test: object, checks: Iterable[object]) -> None:
    """A summary prints the results that it is given as its model's own."""
    own = hypotheses.test
    if test is not None:
        if not isinstance(test, LikelihoodRatioResult):
            raise TypeError(f"test must be a result of test(), not {type(test).__name__}. Checks go in checks=.")
        is_same = np.isclose(test.statistic, own.statistic, _SAME_FIT, _SAME_FIT, equal_nan=True)
        if not (is_same and test.df == own.df):
            raise ValueError(
                f"This test is another model's: its statistic is {test.statistic:.6f} on {test.df} df, and this "
                f"model's is {own.statistic:.6f} on {own.df}. Pass a result of this model's own test()."
            )
    refuse_foreign_checks(checks, [model.loglik for model in hypotheses.models])


def refuse_foreign_checks(checks: Iterable[object], sources: list[float]) -> None:
    for check in (each for each in checks if each is not None):
        if not isinstance(check, Check):
            raise TypeError(f"checks must be results of check_fit and check_known, not {type(check).__name__}.")
        if check._source is not None and not np.isclose(sources, check._source, 1e-12, _SAME_FIT).any():
            raise ValueError(f"This {type(check).__name__} is another model's. Pass a check of this model.")
