"""What the report, the command line and the plots may see of a fitted estimator, beyond its public methods.

Reading it raises no warning, so whoever shows its numbers must also show what speaks against them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sklearn.pipeline import Pipeline

from callbacktest._estimators.base import CallbackEstimator
from callbacktest._estimators.pipelines import labelled_final_step
from callbacktest._estimators.selector import BasisSelector
from callbacktest._estimators.weighter import CallbackWeighter
from callbacktest._results.fitted import FittedModel, FittedWeights
from callbacktest._utils.validation import check_flag


def model_in(fitted: Any) -> CallbackEstimator:
    """The callback estimator itself, out of any selector or pipeline."""
    return fitted._winner() if isinstance(fitted, BasisSelector) else labelled_final_step(fitted)


def model_view(fitted: Any, borrow: bool = True) -> FittedModel:
    fit = (fitted if isinstance(fitted, BasisSelector) else model_in(fitted))._fitted()
    return replace(fit, borrow=check_flag("borrow", borrow))


def weighter_in(fitted: Any) -> CallbackWeighter | None:
    """The weighter itself, out of any pipeline. None if `fitted` is another kind of estimator."""
    if isinstance(fitted, Pipeline):
        return weighter_in(fitted[-1])
    return fitted if isinstance(fitted, CallbackWeighter) else None


def weights_view(fitted: Any) -> FittedWeights:
    if (weighter := weighter_in(fitted)) is None:
        raise TypeError(f"Expected a CallbackWeighter, or a Pipeline that ends in one; got {type(fitted).__name__}.")
    return weighter._fitted()


def any_view(fitted: Any) -> FittedModel | FittedWeights:
    """The fit of a weighter or of the paper's model, whichever `fitted` holds."""
    return weights_view(fitted) if weighter_in(fitted) else model_view(fitted)
