"""What should worry the analyst about a fit, in words."""

from __future__ import annotations

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from callbacktest._core.newton import Status
from callbacktest._data.labels import Labels
from callbacktest._inference.diagnostics import (
    correction_errors,
    heaviest_share,
    rival_masses,
    single_stage_groups,
    variation,
)
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import LAST, Model
from callbacktest._results.distortions import distortions, narrow_tilt, pile_up
from callbacktest._results.document import number
from callbacktest._results.measures import find_measures, measure_values
from callbacktest._utils.messages import first_few, option, warn
from callbacktest._utils.typing import Array

# A rival within this much log-likelihood is at least a twentieth as likely as the best fit.
_CLOSE_RIVAL = 3.0
# The standard error of the correction, in SDs of the response basis.
_WEAK_CORRECTION = 0.15
# The same, times the outcome's coefficient of variation.
_UNCERTAIN_MEAN = 0.15
_FEW_AT_LAST_STAGE = 10
_FEW = 0.01
_MUCH_MASS = 0.15
_MIN_FOR_MASS_CHECK = 30


def _name(model: Model) -> str:
    return "null" if model.homogeneous else "full" if model.study.sample.n_groups > 1 else "fitted"


def failure(model: Model) -> str | None:
    """Why a fit did not converge and what to do about it, or None if it did."""
    status, lead = Status(model.fit.status[0]), f"The {_name(model)} model did not converge"
    if status == Status.CONVERGED:
        return None
    if status == Status.SEPARATED:
        return (
            f"{lead}: the data show separation, or cannot identify every parameter. The outcome tells groups or "
            "attempts apart perfectly, so some estimates are infinite or arbitrary and the chi-square p-value is not "
            f"valid. Use simpler bases, merge rare categories, or merge sparse attempts with {option('attempt_bins')}."
        )
    if status == Status.STOPPED_SHORT and model.em is not None:
        return (
            f"{lead}: EM stopped {model.em.shortfall:.3g} log-likelihood units below the highest maximum. "
            f"Use {option('solver', 'newton')}."
        )
    if status == Status.MAX_ITER:
        remedy = f"use {option('solver', 'newton')}" if model.em else "use simpler bases"
        return f"{lead} within {model.fit.n_iter[0]} iterations. Raise max_iter, or {remedy}."
    return (
        f"{lead}: no step raised the likelihood, though its gradient is not zero. Look for extreme outcomes, "
        "use a basis that tames them, such as 'log', or loosen tol."
    )


def warn_unless_converged(*models: Model) -> None:
    for model in models:
        if message := failure(model):
            warn(ConvergenceWarning(message))


def single_stage(model: Model, labels: Labels) -> str | None:
    """The caution for groups whose own attempts say nothing about their nonrespondents."""
    groups = labels.groups[single_stage_groups(model)]
    if not len(groups):
        return None
    verb = "were reached" if labels.has_reached else "answered"
    return (
        f"Weak identification: all respondents of group {first_few(groups)} {verb} at a single stage, so its "
        f"correction rests on the shape of the bases alone. Choose {option('attempt_bins')} that split its respondents."
    )


def cautions(hypotheses: Hypotheses, shown: Model, labels: Labels) -> list[str]:
    """Every caution about a test, and about the model whose estimates are `shown`."""
    null, full = hypotheses.models
    found = [
        failure(null),
        failure(full) if full is not null else None,
        *dict.fromkeys([pile_up(shown, hypotheses, labels), *distortions(hypotheses, labels)]),
        _rival(full, labels),
        _rival(null, labels) if full is not null else None,
        single_stage(shown, labels),
        _thin_last_stage(shown, labels),
    ]
    if shown.converged:
        found += [_weak(shown, labels), _concentrated(shown, labels), narrow_tilt(shown, hypotheses, labels)]
    return [text for text in (*found, *labels.doubts) if text]


def _rival(model: Model, labels: Labels) -> str | None:
    gap = model.fit.rival_gap[0]
    if not (model.converged and gap < _CLOSE_RIVAL):
        return None
    measures = [each for each in find_measures(model, labels) if each.is_shown]
    values = measure_values(measures)
    best, other = model.masses @ values.T, rival_masses(model) @ values.T
    scale = values.std(axis=1) if measures[0].kind == "mean" else 1.0
    group, at = divmod(int((np.abs(best - other) / scale).argmax()), len(measures))
    what = "mean" if len(measures) == 1 else measures[at].title[0].lower() + measures[at].title[1:]
    whose = f"the common {what}" if model.homogeneous else f"the {what} of group {first_few(labels.groups[[group]])}"
    return (
        f"Rival maximum: the {_name(model)} model has a second maximum only {gap:.2f} log-likelihood units lower, "
        f"where {whose} is {number(other[group, at])} instead of {number(best[group, at])}. The data hardly tell which "
        "outcomes are missing, and standard errors understate that doubt."
    )


def _thin_last_stage(model: Model, labels: Labels) -> str | None:
    last, n_left = model.study.left_at_last_stage
    is_thin = (model.study.headcounts[0][np.arange(len(last)), last] < _FEW_AT_LAST_STAGE) & (n_left > 0)
    if model.study.assumption != LAST or not is_thin.any():
        return None
    return (
        f"In group {first_few(labels.groups[is_thin])}, fewer than {_FEW_AT_LAST_STAGE} respondents of the last stage "
        f"stand for all who were never reached. Merge late attempts with {option('attempt_bins')}."
    )


def _weak(model: Model, labels: Labels) -> str | None:
    errors = correction_errors(model)
    is_weak = errors > _WEAK_CORRECTION
    if not is_weak.any():
        return _uncertain_mean(model, labels, errors)
    advice = "Means may be far off, and the p-value too small."
    if len(labels.groups) == 1:
        advice = "The estimates may be far off."
    elif model.study.design is None:
        advice = "Means may be far off, and the chi-square p-value too small; prefer the bootstrap one."
    return (
        f"Weak identification in group {first_few(labels.groups[is_weak])}: the nonresponse correction has "
        f"a standard error of up to {errors.max():.2f} standard deviations of the response basis. "
        f"{advice}"
    )


def _uncertain_mean(model: Model, labels: Labels, errors: Array) -> str | None:
    """An error that is modest beside a skewed outcome's spread can still be large beside its mean."""
    for column in (at for at, each in enumerate(labels.categories) if each is None):
        if (is_uncertain := errors * variation(model, column) > _UNCERTAIN_MEAN).any():
            return (
                f"Uncertain mean in group {first_few(labels.groups[is_uncertain])}: {labels.outcomes[column]} varies "
                "so widely that the error of the correction is large beside its mean. Report the mean only "
                "with a bootstrap interval, or report quantiles."
            )
    return None


def _concentrated(model: Model, labels: Labels) -> str | None:
    few, shares = heaviest_share(model, _FEW)
    worst = int(shares.argmax())
    if shares[worst] < _MUCH_MASS or model.study.sample.weights.sum() < _MIN_FOR_MASS_CHECK:
        return None
    return (
        f"A few respondents carry much of the mass: {few[worst]:,.0f} of them make up {shares[worst]:.0%} of the "
        f"estimated population of group {first_few(labels.groups[[worst]])}. Check the extreme outcomes, "
        "and see whether another basis gives the same answer."
    )
