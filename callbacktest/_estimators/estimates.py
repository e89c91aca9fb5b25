"""The methods that read predictions and population estimates off a fitted model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from callbacktest._estimators import prediction
from callbacktest._estimators.cautions import failure
from callbacktest._estimators.preparation import Labels
from callbacktest._estimators.validation import Outcomes, check_frequencies, check_outcomes, code_rows
from callbacktest._inference import functionals
from callbacktest._inference.model import Model
from callbacktest._messages import warn
from callbacktest._typing import Array


def warn_unless_converged(*models: Model) -> None:
    for model in models:
        if message := failure(model):
            warn(ConvergenceWarning(message))


def check_probs(name: str, probs: ArrayLike) -> Array:
    checked = np.atleast_1d(np.asarray(probs, dtype=float))
    if checked.ndim != 1 or not ((checked >= 0) & (checked <= 1)).all():
        raise ValueError(f"{name} must be numbers from 0 to 1; got {probs!r}.")
    return checked


class EstimatesMixin:
    """Predictions and population estimates."""

    _model: Model
    _labels: Labels
    n_features_in_: int

    def _reported(self) -> Model:
        """The model, with a warning each time that an unconverged one gives numbers."""
        check_is_fitted(self)
        warn_unless_converged(self._model)
        return self._model

    def _new_outcomes(self, X: Any) -> Outcomes:
        check_is_fitted(self)
        outcomes = check_outcomes(X, allow_flat=self.n_features_in_ == 1)
        if not (outcomes.is_flat and self.n_features_in_ == 1):
            validate_data(self, X, reset=False, skip_check_array=True)
        return outcomes

    def _outcome_values(self, outcome: str | int | None) -> tuple[str, Array]:
        names = self._labels.outcomes
        if outcome is None and len(names) == 1:
            outcome = 0
        if outcome not in (*names, *range(len(names))):
            raise ValueError(f"Choose one outcome with outcome=, by name ({names}) or position; got {outcome!r}.")
        position = names.index(outcome) if isinstance(outcome, str) else int(outcome or 0)
        return names[position], self._model.study.sample.outcomes[position]

    def predict_proba(self, X: Any) -> Array:
        """The chance of each group given the outcome, in the whole population.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_outcomes)
            For a missing outcome, the chance is given nonresponse.

        Returns
        -------
        ndarray of shape (n_rows, n_groups)

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.predict_proba([30_000]).round(2)
        array([[0.5, 0.5]])
        """
        outcomes = self._new_outcomes(X)
        return prediction.group_probabilities(self._reported(), self._labels, outcomes)

    def predict(self, X: Any) -> Array:
        """The likeliest group given the outcome.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_outcomes)

        Returns
        -------
        ndarray of shape (n_rows,)

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.predict([30_000]).tolist()
        ['North']
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self._labels.coding.groups[likeliest]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Mean log-probability of (group, stage) given the outcome, or of group given nonresponse.

        It is valid on held-out rows, where the empirical likelihood is not. Higher is better.

        Parameters
        ----------
        X, y : array-like
            As for `fit`.
        sample_weight : array-like of shape (n_rows,), optional
            Required if the model was fitted with a survey design: give these rows' weights.

        Returns
        -------
        float

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> X, y = datasets.load_example()
        >>> model = CallbackDRM("log", "log").fit(X, y)
        >>> round(model.score(X, y), 3)
        -1.168
        """
        outcomes = self._new_outcomes(X)
        scores = prediction.log_scores(self._reported(), self._labels, outcomes, y)
        if sample_weight is None:
            if self._model.study.design is not None:
                raise ValueError("score needs these rows' weights as sample_weight: the fit used a survey design.")
            return float(scores.mean())
        weights = check_frequencies(sample_weight, len(scores))
        return float(np.average(scores[weights > 0], weights=weights[weights > 0]))

    def response_proba(self, X: Any) -> Array:
        """Each group's chance of ever responding, at these outcomes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_outcomes)

        Returns
        -------
        ndarray of shape (n_rows, n_groups)
            NaN where the outcome is missing.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.response_proba([80_000]).round(2)
        array([[0.41, 0.82]])
        """
        outcomes = self._new_outcomes(X)
        return prediction.response_probabilities(self._reported(), self._labels, outcomes)

    def nonresponse_weights(self, X: Any, y: Any) -> Array:
        """One over the chance of responding for respondents, and 0 for the rest.

        Parameters
        ----------
        X, y : array-like
            As for `fit`.

        Returns
        -------
        ndarray of shape (n_rows,)
            Adjustment factors: multiply any base weights by them.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> X, y = datasets.load_example()
        >>> model = CallbackDRM("log", "log").fit(X, y)
        >>> model.nonresponse_weights(X, y)[:3].round(2)
        array([0.  , 1.6 , 1.19])
        """
        outcomes = self._new_outcomes(X)
        chances = prediction.response_probabilities(self._reported(), self._labels, outcomes)
        group, _ = code_rows(self._labels.coding, outcomes, y)
        return np.where(outcomes.is_missing, 0.0, 1 / chances[np.arange(len(group)), group])

    def cdf(self, values: ArrayLike, outcome: str | int | None = None) -> pd.DataFrame:
        """Each group's population distribution function.

        Parameters
        ----------
        values : float or array-like
        outcome : str or int, optional
            Which column of a vector outcome.

        Returns
        -------
        DataFrame
            A row for each value and a column for each group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.cdf(30_000).round(2)
        region   North  South
        income
        30000.0   0.41    0.4
        """
        masses, (name, support) = self._reported().masses, self._outcome_values(outcome)
        at = np.asarray(values, dtype=float).ravel()
        shares = np.where(np.isnan(at), np.nan, functionals.cdf(support, masses, at))
        return pd.DataFrame(shares.T, pd.Index(at, name=name), self._labels.coding.index)

    def quantile(self, probs: ArrayLike, outcome: str | int | None = None) -> pd.DataFrame:
        """Each group's population quantiles: the least outcome at which `cdf` reaches `probs`.

        Parameters
        ----------
        probs : float or array-like
        outcome : str or int, optional
            Which column of a vector outcome.

        Returns
        -------
        DataFrame
            A row for each probability and a column for each group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.quantile(0.5)
        region         North    South
        probability
        0.5          34920.0  35080.0
        """
        masses, (_, support) = self._reported().masses, self._outcome_values(outcome)
        at = check_probs("probs", probs)
        values = functionals.quantiles(support, masses, at)
        return pd.DataFrame(values.T, pd.Index(at, name="probability"), self._labels.coding.index)

    def mean(self) -> pd.Series | pd.DataFrame:
        """Each group's population mean.

        Returns
        -------
        Series or DataFrame
            An entry for each group; for a vector outcome, a row for each outcome and a column
            for each group.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.mean().round().to_dict()
        {'North': 40674.0, 'South': 40884.0}
        """
        model, names = self._reported(), self._labels.outcomes
        means = pd.DataFrame(model.study.sample.outcomes @ model.masses.T, names, self._labels.coding.index)
        return means.iloc[0] if len(names) == 1 else means
