"""The callback estimator at the end of a pipeline, and what the steps before it do to the outcome."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from callbacktest._data.categories import is_unanswered
from callbacktest._data.columns import columns_of
from callbacktest._data.labels import TRANSFORMED
from callbacktest._estimators.base import CallbackEstimator
from callbacktest._utils.typing import Array


def final_step(estimator: Any) -> tuple[str, CallbackEstimator]:
    """The callback estimator at the end of any pipelines, and the prefix of its parameters."""
    prefix, final = _last_step(estimator)
    if isinstance(final, MetadataRouting) and hasattr(final, "estimators_"):
        raise TypeError("This takes one fit, and is not pooled over imputations. Give it one of estimators_.")
    if not isinstance(final, CallbackEstimator):
        raise TypeError(f"Expected CallbackDRM, CallbackELRTest, or a Pipeline that ends in one; got {final!r}.")
    return prefix, final


def _last_step(estimator: Any) -> tuple[str, Any]:
    """Whatever stands at the end of any pipelines, and the prefix of its parameters."""
    if not isinstance(estimator, Pipeline):
        return "", estimator
    name, last = estimator.steps[-1]
    prefix, final = _last_step(last)
    return f"{name}__{prefix}", final


def has_steps(estimator: Any) -> bool:
    """Whether anything comes before the callback estimator."""
    if not isinstance(estimator, Pipeline):
        return False
    return any(step not in (None, "passthrough") for _, step in estimator.steps[:-1]) or has_steps(estimator[-1])


def has_requests(estimator: Any) -> bool:
    """Whether the estimator, or anything inside it, has asked for metadata or declined them."""
    parts = (each for each in (estimator, *estimator.get_params().values()) if isinstance(each, BaseEstimator))
    return any(
        request is not None
        for routing in (part.get_metadata_routing() for part in parts)
        if isinstance(routing, MetadataRequest)
        for method in (routing.fit, routing.score)
        for request in method.requests.values()
    )


class MetadataRouting(MetaEstimatorMixin, BaseEstimator):
    """How a meta-estimator hands weights, a design and further arguments to the estimator that it wraps."""

    estimator: Any

    def get_metadata_routing(self) -> Any:
        """The estimator's requests for metadata; or, if it has made none, the meta-estimator's own."""
        if not has_requests(self.estimator):
            return super().get_metadata_routing()
        mapping = MethodMapping().add(caller="fit", callee="fit").add(caller="score", callee="score")
        return MetadataRouter(owner=type(self).__name__).add(estimator=self.estimator, method_mapping=mapping)

    def _routed(self, method: str, sample_weight: Any, params: dict[str, Any]) -> dict[str, Any] | None:
        """The further arguments for a method of the estimator, or None if its requests have no say in them."""
        if not (get_config()["enable_metadata_routing"] and has_requests(self.estimator)):
            return None
        given = params if sample_weight is None else {**params, "sample_weight": sample_weight}
        return dict(process_routing(self, method, **given).estimator[method])

    def _fit_metadata(self, sample_weight: Any, design: Any, params: dict[str, Any]) -> tuple[dict[str, Any], bool]:
        """The further arguments for the estimator's ``fit``, and whether it routes them or finds them by prefix."""
        named = {"sample_weight": sample_weight, "design": design}
        given = {name: each for name, each in named.items() if each is not None}
        if (routed := self._routed("fit", None, params | given)) is not None:
            return routed, True
        prefix = _last_step(self.estimator)[0]
        return params | {prefix + name: each for name, each in given.items()}, False


def labelled_final_step(estimator: Any) -> CallbackEstimator:
    """The fitted final step. After other steps, its estimates are not on the user's scale, and its outcomes say so."""
    final = final_step(estimator)[1]
    check_is_fitted(final)
    if has_steps(estimator):
        final = copy.copy(final)
        final._labels = replace(final._labels, outcomes=[TRANSFORMED + name for name in final._labels.outcomes])
    return final


def preprocess(estimator: Any, X: Any) -> Any:
    """``X`` as the final step sees it."""
    given = X
    while isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    if X is not given:
        refuse_lost_answers(given, lacks_outcome(X))
    return X


def lacks_outcome(X: Any) -> Array:
    return np.any([is_unanswered(column) for column in columns_of(X, "X")[0]], axis=0)


def refuse_lost_answers(given: Any, is_missing: Array) -> None:
    """Raise an error if preprocessing turned an answer into a missing value.

    `is_missing` marks the rows without an outcome once the `given` ones have passed through the steps.
    """
    before = lacks_outcome(given)
    if len(before) == len(is_missing) and (is_lost := is_missing & ~before).any():
        raise ValueError(
            "The preprocessing changes who responded: it makes the outcome missing "
            f"{columns_of(given, 'X')[0][0].place(is_lost)}, as a logarithm does to a negative value. Use a step "
            "that is defined there, or the basis 'rank'."
        )


def transformed_cdf(estimator: Any, values: ArrayLike, outcome: str | int | None, standardize: bool) -> pd.DataFrame:
    """The distribution function at values on the user's scale, which pass through the steps."""
    final = labelled_final_step(estimator)
    at = np.asarray(values, dtype=float).ravel()
    names = getattr(estimator, "feature_names_in_", None)
    if final.n_features_in_ > 1 or getattr(estimator, "n_features_in_", 1) > 1:
        raise ValueError(
            "cdf cannot pass values through a pipeline whose X has several columns. Call it on best_estimator_[-1], "
            "with values on the transformed scale."
        )
    points = np.r_[at, at + 1e-6 * np.maximum(np.abs(at), 1)][:, None]
    own, above = np.asarray(
        preprocess(estimator, points if names is None else pd.DataFrame(points, columns=names)), dtype=float
    ).reshape(2, -1)
    if (above < own).any():
        raise ValueError(
            "cdf needs steps that keep the outcome's order. Call it on best_estimator_[-1], with transformed values."
        )
    shares = final.cdf(own, outcome, standardize=standardize)
    return shares.set_axis(pd.Index(at, name=None if names is None else names[0]))
