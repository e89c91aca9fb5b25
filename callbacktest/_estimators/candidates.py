"""Fit the candidates of a selection, and rank them on the same units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from callbacktest._data.categories import is_unanswered
from callbacktest._data.columns import columns_of
from callbacktest._estimators.pipelines import final_step, has_steps, lacks_outcome, refuse_lost_answers
from callbacktest._findings.about_fit import not_converged
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model, information_criterion
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._utils.messages import Finding, held_warnings
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Candidate:
    """One point of the grid: fitted, or with the error that stopped it."""

    params: dict[str, Any]
    estimator: Any = None
    result: LikelihoodRatioResult | None = None
    #: Why it failed or did not converge.
    reason: str | None = None
    error: Exception | None = None
    warnings: list[Finding] = field(default_factory=list)

    @property
    def hypotheses(self) -> Hypotheses:
        return final_step(self.estimator)[1]._hypotheses

    @property
    def model(self) -> Model:
        return final_step(self.estimator)[1]._model


def fit_candidates(
    template: Any, grid: list[dict[str, Any]], X: Any, y: Any, metadata: dict[str, Any], is_routed: bool, run: Any
) -> list[Candidate]:
    """Fit the template at each point of the grid.

    `metadata` are the estimator's further arguments to ``fit``, which it routes or else finds by their prefixes.

    Steps that no candidate changes are fitted once. `run` calls a function on each tuple of arguments.
    """
    prefix = f"{template.steps[-1][0]}__" if type(template) is Pipeline and has_steps(template) else None
    names = [*metadata, *(name for point in grid for name in point)]
    if (
        prefix is None
        or (is_routed and metadata)
        or len(template) == 1
        or not all(name.startswith(prefix) for name in names)
    ):
        return run(fit_candidate, [(template, point, X, y, metadata, is_routed) for point in grid])
    with np.errstate(all="ignore"):
        steps = clone(template)[:-1]
        transformed = steps.fit_transform(X, y)
    refuse_lost_answers(X, lacks_outcome(transformed))

    def own(arguments: dict[str, Any]) -> dict[str, Any]:
        return {name.removeprefix(prefix): value for name, value in arguments.items()}

    def whole(last: Any) -> Pipeline | None:
        return last and Pipeline([*steps.steps, (template.steps[-1][0], last)], memory=template.memory)

    found = run(fit_candidate, [(template[-1], own(point), transformed, y, own(metadata), False) for point in grid])
    return [
        replace(each, params=point, estimator=whole(each.estimator)) for each, point in zip(found, grid, strict=True)
    ]


def fit_candidate(
    template: Any, params: dict[str, Any], X: Any, y: Any, metadata: dict[str, Any], is_routed: bool
) -> Candidate:
    estimator = clone(template).set_params(**clone(params, safe=False))
    with held_warnings() as held, np.errstate(all="ignore"), config_context(enable_metadata_routing=is_routed):
        try:
            estimator.fit(X, y, **metadata)
            if has_steps(estimator):
                target = final_step(estimator)[1]._labels.target
                is_missing = np.zeros(len(target.group), dtype=bool)
                is_missing[target.nonrespondents] = is_missing[target.unworked] = True
                refuse_lost_answers(X, is_missing)
        except Exception as error:  # A user's own basis or step may raise anything.
            return Candidate(params, reason=str(error) or repr(error), error=error)
        hypotheses = final_step(estimator)[1]._hypotheses
        reason = next((each.message for each in not_converged(*hypotheses.models[::-1])), None)
    return Candidate(params, estimator, hypotheses.test, reason, None, held)


def on_same_units(candidates: list[Candidate], X: Any) -> list[Candidate]:
    """Fail any candidate whose preprocessing changed who counts as a respondent.

    Each respondent adds about -log(n) to the log-likelihood, so one that lost a few would win.
    """
    fitted = [candidate for candidate in candidates if candidate.error is None]
    if not fitted:
        return candidates
    columns, _ = columns_of(X, "X")
    if len(columns) == 1:
        weights = final_step(fitted[0].estimator)[1]._labels.weights
        counted = True if weights is None else weights > 0
        respondents = np.flatnonzero(~is_unanswered(columns[0]) & counted)
    else:
        respondents = max((_respondents(candidate) for candidate in fitted), key=len)

    def judge(candidate: Candidate) -> Candidate:
        if candidate.error is not None or np.array_equal(_respondents(candidate), respondents):
            return candidate
        reason = (
            f"Its preprocessing changes who responded ({len(_respondents(candidate)):,} respondents, not "
            f"{len(respondents):,}), so its likelihood cannot be compared with the others'."
        )
        return replace(candidate, estimator=None, result=None, reason=reason, error=ValueError(reason))

    judged = [judge(candidate) for candidate in candidates]
    if len({candidate.model.study.assumption for candidate in judged if candidate.error is None}) > 1:
        raise ValueError(
            "The candidates differ in what they assume of nonrespondents, and the data cannot choose between such "
            "assumptions. Take nonrespondents out of param_grid, and see compare_assumptions()."
        )
    if (
        len({frozenset(final_step(each.estimator)[1]._labels.covariate_terms) for each in judged if each.error is None})
        > 1
    ):
        raise ValueError(
            "The candidates have different covariates, so they test different hypotheses and their likelihoods cannot "
            "be compared. Take covariates out of param_grid."
        )
    stages = {candidate.model.study.sample.n_by_stage.tobytes() for candidate in judged if candidate.error is None}
    if len(stages) > 1:
        raise ValueError(
            "The candidates put attempts into different stages, so their likelihoods describe different data "
            "and no criterion can compare them. Take attempt_bins out of param_grid."
        )
    return judged


def _respondents(candidate: Candidate) -> Array:
    return np.sort(candidate.model.study.units.respondents)


def rank(candidates: list[Candidate], criterion: str, error_score: Any, discount: float) -> dict[str, Any]:
    """Converged candidates by their criterion, then unconverged ones, then failures."""
    results: dict[str, Any] = {"params": [candidate.params for candidate in candidates]}
    for name in dict.fromkeys(name for candidate in candidates for name in candidate.params):
        results[f"param_{name}"] = [candidate.params.get(name) for candidate in candidates]
    models = [None if each.error else each.model for each in candidates]
    for name in ("bic", "aic"):
        absent = error_score if name == criterion else np.nan
        results[name] = np.array(
            [
                information_criterion(each.study.sample, each.fit, name, discount)[0] if each else absent
                for each in models
            ]
        )
    results["loglik"] = np.array([each.loglik if each else np.nan for each in models])
    for name in ("statistic", "df", "pvalue"):
        results[name] = np.array([getattr(candidate.result, name, np.nan) for candidate in candidates])
    results["converged"] = np.array([candidate.reason is None for candidate in candidates])
    has_failed = np.array([candidate.error is not None for candidate in candidates])
    results["rank"] = _ranks(results[criterion], results["converged"], has_failed)
    results["error"] = [candidate.reason for candidate in candidates]
    return results


def _ranks(scores: Array, converged: Array, has_failed: Array) -> Array:
    return 1 + np.argsort(np.lexsort((scores, ~converged, has_failed)))


def rank_together(each: list[dict[str, Any]], criterion: str) -> dict[str, Any]:
    """One ranking by the mean criterion, from each imputation's own. A fault in any imputation counts for all."""
    results = {name: values for name, values in each[0].items() if name.startswith("param")}
    for name in ("bic", "aic", "loglik"):
        results[name] = np.mean([own[name] for own in each], axis=0)
    results["converged"] = np.all([own["converged"] for own in each], axis=0)
    results["rank"] = _ranks(results[criterion], results["converged"], np.isnan(results["loglik"]))
    reasons = zip(*(own["error"] for own in each), strict=True)
    results["error"] = [next(filter(None, same), None) for same in reasons]
    return results
