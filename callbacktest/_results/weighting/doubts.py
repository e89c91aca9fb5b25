"""Why weights cannot be made, and what should worry the analyst about those that were, in words."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from callbacktest._core.rates import last_stages
from callbacktest._data.auxiliaries import MEAN, MISSING
from callbacktest._data.questionnaire import Questionnaire
from callbacktest._results.document import number
from callbacktest._utils.messages import counted, first_few, listed, option, quoted
from callbacktest._weighting.adjustments import Adjustment, LastStage
from callbacktest._weighting.calibration import Calibration, rake_adjusted
from callbacktest._weighting.constraints import LEAST_RESPONDENTS, Constraints, Pooling
from callbacktest._weighting.sampled import ANSWERED, Group, Source

# Respondents for each column that is matched: fewer than the first are refused, and fewer than the second doubted.
_LEAST_EACH, _FEW_EACH = 3, 10
# The last stage is thin if each of its respondents stands for this many times the group's average; or for the
# second number of times, and they are fewer than the third.
_HEAVY_LOAD, _SOME_LOAD, _FEW_AT_LAST_STAGE = 5.0, 1.5, 10


def _name(survey: Questionnaire, group: int) -> str:
    return first_few(survey.target.groups[[group]])


def _headcounts(survey: Questionnaire, groups: list[Group]) -> list[float]:
    return [survey.units.headcounts(group)[0] for group in groups]


def check_sizes(survey: Questionnaire, groups: list[Group], constraints: list[Constraints]) -> None:
    for at, (size, columns) in enumerate(zip(_headcounts(survey, groups), constraints, strict=True)):
        if columns.n_own > 1 and size < _LEAST_EACH * columns.n_own:
            names = [survey.auxiliaries.names[each] for each in np.unique(columns.auxiliary_of[1 : columns.n_own])]
            raise ValueError(
                f"Group {_name(survey, at)} has {size:,.0f} respondents, too few for the {columns.n_own - 1} columns "
                f"of its auxiliaries ({first_few(names)}). Use fewer auxiliaries, or merge it with another group."
            )


def why_unmet(survey: Questionnaire, adjustments: list[Adjustment], constraints: list[Constraints]) -> str:
    """For a raking that has no solution."""
    units, scaled = survey.units, survey.auxiliaries
    free = replace(units, bounds=None)
    if units.bounds is not None and (raked := rake_adjusted(free, adjustments, constraints, [None])).converged[0]:
        ratios = np.concatenate(
            [
                each[0] / adjustment.group.respondent_shares
                for each, adjustment in zip(raked.weights, adjustments, strict=True)
            ]
        )
        return (
            "The bounds and the targets cannot both be met. Without bounds, the adjustments run from "
            f"{ratios.min():.2f} to {ratios.max():.2f} times their group's average. Widen the bounds, or use fewer "
            "auxiliaries."
        )
    for at, columns in enumerate(constraints):
        values = columns.values[1 : columns.n_own]
        for place in np.flatnonzero((values.min(axis=1) >= 0) | (values.max(axis=1) <= 0))[:1] + 1:
            target = scaled.targets[columns.coding[place].argmax(), at]
            return (
                f"No weights can give {scaled.names[columns.auxiliary_of[place]]!r} its target of {number(target)} in group "
                f"{_name(survey, at)}: all its respondents lie on one side of that. Check the values and any totals, "
                "or leave that auxiliary out."
            )
    would_do = rake_adjusted(free, adjustments, constraints, [*range(len(scaled.names))]).converged
    names = [name for name, does in zip(scaled.names, would_do, strict=True) if does or not would_do.any()]
    return (
        f"No weights can meet the targets of {first_few(names)} together with the rest: they disagree, or are "
        "collinear among the respondents, or lie beyond them. Check any totals, or leave out one of these "
        "auxiliaries."
    )


def pooling_remarks(survey: Questionnaire, poolings: list[Pooling]) -> tuple[list[str], list[str]]:
    """Cautions, where a value has no respondents or a total is not met; and notes on the rest."""
    cautions, notes, scaled = [], [], survey.auxiliaries
    for each in poolings:
        auxiliary, name = survey.units.auxiliaries[each.auxiliary], scaled.names[each.auxiliary]
        labels = [scaled.labels[at] for at in each.columns]
        where = (
            "" if each.group is None or len(survey.target.groups) == 1 else f"In group {_name(survey, each.group)}, "
        )
        has = "no respondent has" if each.empty == each.columns else f"fewer than {LEAST_RESPONDENTS} respondents have"
        if auxiliary.is_categorical:
            disposition = "pooled together" if each.into is None else f"pooled with {quoted(scaled.labels[each.into])}"
            what = f"{name} = {listed(labels, spell=quoted)}{' each' * (len(labels) > 1)}, which was {disposition}"
        elif MEAN in labels:
            what = f"one of the two values of {name}, so it was not matched"
        else:
            what = f"a missing {name}, so units with a missing one count as average"
        is_empty = any(scaled.labels[at] != MISSING for at in each.empty)
        text = f"{where}{has} {what}."
        if is_empty or auxiliary.source is not Source.FRAME:
            cautions.append(f"{text[0].upper()}{text[1:]} To choose for yourself, merge it with a similar value.")
        else:
            notes.append(text[0].upper() + text[1:])
    return cautions, notes


def cautions(survey: Questionnaire, calibration: Calibration) -> list[str]:
    found, sizes = [], _headcounts(survey, calibration.groups)
    for at, (adjustment, columns) in enumerate(zip(calibration.adjustments, calibration.constraints, strict=True)):
        if isinstance(adjustment, LastStage) and (thin := _thin_last_stage(survey, adjustment)):
            found.append(
                f"The last stage is thin in group {_name(survey, at)}: {thin} Merge late attempts with "
                f"{option('attempt_bins')}."
            )
        if 1 < columns.n_own > sizes[at] / _FEW_EACH:
            found.append(
                f"Group {_name(survey, at)} has only {sizes[at]:,.0f} respondents for the "
                f"{counted(columns.n_own - 1, 'column')} of its auxiliaries, so its weights are unstable and its "
                "errors may be too small. Use fewer auxiliaries, or merge it with another group."
            )
    return found


def _thin_last_stage(survey: Questionnaire, adjustment: LastStage) -> str | None:
    group = adjustment.group
    base = group.base[group.respondents]
    is_last = group.stage == last_stages(group.tabulate(group.base)[ANSWERED])
    load, size = (
        adjustment.factors[is_last][0] / (base @ adjustment.factors / base.sum()),
        survey.units.people(group)[group.respondents][is_last].sum(),
    )
    if load < _SOME_LOAD or (load < _HEAVY_LOAD and size >= _FEW_AT_LAST_STAGE):
        return None
    share = base[is_last] @ adjustment.factors[is_last] / (base @ adjustment.factors)
    who = counted(round(size), "respondent")
    return f"{who} must stand for {share:.0%} of it, at {load:.1f} times the average weight."


def failure(survey: Questionnaire, calibration: Calibration) -> str | None:
    """Why the trend could not be fitted, or None if it was."""
    failed = [not adjustment.converged for adjustment in calibration.adjustments]
    if not any(failed):
        return None
    return (
        f"The trend did not converge in group {first_few(survey.target.groups[failed])}: the outcome and the "
        "auxiliaries tell its stages apart perfectly, or cannot identify the trend. Do not report these figures. Use "
        'fewer auxiliaries or other attempt_bins, or assume "last".'
    )
