"""Bounds under attrition, for any fitted estimator, under the user's labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from callbacktest._data.trial_inputs import (
    check_attrition,
    read_limits,
    recorded_attempts,
    sampled_units,
    settled_limits,
    unasked,
)
from callbacktest._inference.resampling import Resampling
from callbacktest._results.fitted import FittedModel, FittedWeights, contrast_names
from callbacktest._results.tables import ordered_index
from callbacktest._utils.messages import option, quoted
from callbacktest._utils.typing import Array
from callbacktest._weighting.attrition_bounds import (
    ATTEMPTS,
    METHODS,
    SHIFT,
    BoundedDifference,
    BoundedOutcome,
    GroupAnswers,
    bound_differences,
)
from callbacktest._weighting.sampled import SampledUnits

OneFit = FittedModel | FittedWeights


@dataclass(frozen=True)
class BoundedSurvey:
    """The bounded differences of some outcomes."""

    #: By outcome, statistic and contrast.
    differences: dict[tuple[str, str, str], BoundedDifference]
    #: The limits of each outcome that has a mean.
    limits: dict[str, tuple[float, float]]
    #: The outcomes that some groups did not answer at all, with those groups.
    unanswered: dict[str, list[Any]]
    #: The outcomes and statistics that only some imputations have.
    unpooled: Sequence[tuple[str, str]] = ()

    @staticmethod
    def pooled(imputed: list[BoundedSurvey]) -> BoundedSurvey:
        """Rubin's rules, for the differences that every imputation has."""
        every = dict.fromkeys(key for each in imputed for key in each.differences)
        common = [key for key in every if all(key in each.differences for each in imputed)]
        return replace(
            imputed[0],
            differences={key: BoundedDifference.pooled([each.differences[key] for each in imputed]) for key in common},
            unpooled=list(dict.fromkeys(key[:2] for key in every if key not in common)),
        )


def _chosen_items(fit: OneFit, outcomes: Any) -> list[int]:
    return list(range(len(fit.survey.outcomes))) if outcomes is None else fit.survey.outcome_positions(outcomes)


def _answers(fit: OneFit, units: SampledUnits, item: int) -> list[GroupAnswers]:
    of_rows = fit.row_values(item), recorded_attempts(fit.survey), unasked(fit.survey, item)
    return [GroupAnswers.of(group.rows, *of_rows) for group in units.groups]


def _silent_groups(fit: OneFit, item: int) -> list[Any]:
    """The groups in which nobody answered an outcome."""
    survey = fit.survey
    rows = survey.target.respondents
    answering = survey.target.group[rows[~np.isnan(fit.row_values(item)[rows])]]
    return survey.groups[np.bincount(answering, minlength=len(survey.groups)) == 0].tolist()


def _check_answered(fit: OneFit, items: list[int], method: str) -> dict[str, list[Any]]:
    """The outcomes that some groups did not answer, once it is known that there is something else to bound."""
    survey = fit.survey
    check_attrition(survey, [~np.isnan(fit.row_values(item)) for item in items], method)
    unanswered = {survey.outcomes[item]: groups for item in items if (groups := _silent_groups(fit, item))}
    if len(unanswered) == len(items):
        name, groups = next(iter(unanswered.items()))
        raise ValueError(
            f"Nobody in group {quoted(groups[0])} answered {name!r}, so there is nothing to compare. Choose another "
            "outcome, or leave that group out."
        )
    return unanswered


def _settled_limits(fit: OneFit, items: list[int], limits: Any) -> dict[int, tuple[float, float]]:
    """The limits of each of these outcomes that has a mean."""
    with_means = [item for item in items if not all(each.is_share for each in fit.means_and_shares(item))]
    given = read_limits(limits, fit.survey, items, with_means)
    settled = {}
    for item in with_means:
        values = fit.row_values(item)[fit.survey.target.respondents]
        if len(answers := values[~np.isnan(values)]):
            settled[item] = settled_limits(fit.survey.outcomes[item], answers, given.get(item, (None, None)))
    return settled


def common_limits(fits: Sequence[OneFit], outcomes: Any, limits: Any) -> dict[int, tuple[float, float]]:
    """Limits that hold in every imputation, for each outcome whose answers vary."""
    each = [_settled_limits(fit, _chosen_items(fit, outcomes), limits) for fit in fits]
    ends = {item: [end for own in each for end in own.get(item, ())] for item in each[0]}
    return {item: (min(own), max(own)) for item, own in ends.items() if min(own) < max(own)}


def bound_survey(fit: OneFit, outcomes: Any, limits: Any, plan: Resampling) -> BoundedSurvey:
    survey = fit.survey
    items = _chosen_items(fit, outcomes)
    unanswered = _check_answered(fit, items, option("attrition", python="attrition_bounds()"))
    measures = {item: fit.means_and_shares(item) for item in items if survey.outcomes[item] not in unanswered}
    settled = _settled_limits(fit, items, limits)

    units = sampled_units(survey)
    bounded = []
    for item, own in measures.items():
        ends = np.array([(0, 1) if each.is_share else settled[item] for each in own])
        bounded.append(BoundedOutcome(_answers(fit, units, item), [each.statistic for each in own], ends))

    differences = {}
    for own, of_outcome in zip(measures.values(), bound_differences(units, bounded, plan), strict=True):
        for measure, of_measure in zip(own, of_outcome, strict=True):
            for contrast, difference in zip(contrast_names(survey.groups.tolist()), of_measure, strict=True):
                differences[measure.outcome, measure.name, contrast] = difference
    return BoundedSurvey(differences, {survey.outcomes[item]: own for item, own in settled.items()}, unanswered)


def bounds_table(found: BoundedSurvey, has_attempts: bool, shift: float, level: float) -> pd.DataFrame:
    """What ``attrition_bounds`` returns."""
    rows = {}
    for key, difference in found.differences.items():
        for method in (each for each in METHODS if has_attempts or each != ATTEMPTS):
            tipping = difference.tipping_shift(level) if method == SHIFT else np.nan
            rows[(*key, method)] = (*difference.bounds(method, shift, level), tipping)
    index = ordered_index(list(rows), ["outcome", "statistic", "group", "method"])
    table = pd.DataFrame(list(rows.values()), index, ["least", "greatest", "lower", "upper", "tipping_shift"])
    table.attrs.update(
        limits={name: list(pair) for name, pair in found.limits.items()},
        shift=shift,
        confidence_level=level,
        n_failed=max(each.n_failed for each in found.differences.values()),
    )
    return table


class ResponseCurve(NamedTuple):
    """One group's share that had answered by each attempt, under the base weights."""

    attempts: Array
    rates: Array
    #: For each comparison in which it has the higher rate: the place of the attempt at which it is cut, and the other
    #: group's rate.
    cuts: list[tuple[int, float]]


def response_curves(fit: OneFit, item: int) -> list[ResponseCurve]:
    _check_answered(fit, [item], "plot_attrition")
    units = sampled_units(fit.survey)
    answers = _answers(fit, units, item)
    rates = [each.rates(units.base[None]) for each in answers]
    curves = []
    for at, (own, own_rates) in enumerate(zip(answers, rates, strict=True)):
        compared = rates[:1] if at else rates[1:]
        lower = [each.overall for each in compared if each.overall[0] < own_rates.overall[0]]
        cuts = [(int(own_rates.cut(rate)[0]), float(rate[0])) for rate in lower]
        curves.append(ResponseCurve(own.attempts, own_rates.by_attempt[0], cuts))
    return curves
