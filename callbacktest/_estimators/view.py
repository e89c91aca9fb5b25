"""What the report, the command line and the plots may see of a fitted model, beyond its public methods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from callbacktest._data.labels import Labels
from callbacktest._estimators.base import CallbackEstimator
from callbacktest._estimators.pipelines import labelled_final_step
from callbacktest._estimators.selector import BasisSelector
from callbacktest._estimators.weighter import CallbackWeighter
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model
from callbacktest._results.distortions import pile_up
from callbacktest._results.weighting.weighted import Weighted


@dataclass(frozen=True)
class FitView:
    """Reading it raises no warning, so whoever shows its numbers must also show what speaks against them."""

    #: The callback estimator itself, out of any selector or pipeline.
    estimator: CallbackEstimator
    #: The null and the full model under each assumption, and the one whose estimates the estimator gives.
    hypotheses: Hypotheses
    model: Model
    #: The names of groups, stages and outcomes.
    labels: Labels

    @staticmethod
    def of(fitted: Any) -> FitView:
        own = fitted._winner() if isinstance(fitted, BasisSelector) else labelled_final_step(fitted)
        return FitView(own, own._hypotheses, own._model, own._labels)

    @property
    def parts(self) -> tuple[Hypotheses, Model, Labels]:
        """As the functions of `_results` take them."""
        return self.hypotheses, self.model, self.labels

    @property
    def distortion(self) -> str | None:
        """How one extreme respondent sways the model, if one does."""
        return pile_up(self.model, self.hypotheses, self.labels)


def is_weighter(fitted: Any) -> bool:
    return is_weighter(fitted[-1]) if isinstance(fitted, Pipeline) else isinstance(fitted, CallbackWeighter)


def weights_view(fitted: Any) -> Weighted:
    """The same for a weighter, or a pipeline that ends in one: its survey, and its weights for each outcome."""
    if not is_weighter(fitted):
        raise TypeError(f"Expected a CallbackWeighter, or a Pipeline that ends in one; got {type(fitted).__name__}.")
    if isinstance(fitted, Pipeline):
        return weights_view(fitted[-1])
    check_is_fitted(fitted)
    return fitted._weighted
