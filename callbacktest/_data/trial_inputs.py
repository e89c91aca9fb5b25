"""What the analyses of attrition take from any fitted survey: its units, its baseline, and the outcomes' limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from callbacktest._data.labels import Survey
from callbacktest._data.questionnaire import Questionnaire, dispositions
from callbacktest._data.spelling import as_written
from callbacktest._utils.messages import counted, first_few, for_caller, option
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list
from callbacktest._weighting.cell_columns import CellColumns
from callbacktest._weighting.sampled import Group, SampledUnits, TargetSource

#: The least and the greatest possible value of an outcome. None stands for the most extreme answer.
Limits = tuple[float | None, float | None]


def check_groups(survey: Survey, method: str) -> None:
    """`method` names what was asked for."""
    if len(survey.groups) < 2:
        raise ValueError(
            f"{method} compares groups, and column {survey.group_name!r} has a single group. Name the column that "
            "says which group each unit was assigned to."
        )


def check_attrition(survey: Survey, has_answers: list[Array], method: str) -> None:
    """`has_answers` has a mask over all rows for each outcome. `method` names what was asked for."""
    check_groups(survey, method)
    is_counted = np.ones(len(survey.target.group), dtype=bool) if survey.weights is None else survey.weights > 0
    if survey.lacks_nonrespondents or all(each[is_counted].all() for each in has_answers):
        raise ValueError(
            f"{method} needs the units that were lost, and nobody is missing here. Give every assigned unit a row, "
            "with a missing outcome if it did not answer. If none was lost, there is no attrition to analyse."
        )


def sampled_units(survey: Survey) -> SampledUnits:
    """The units under their base weights, as scaled for any strata.

    Who responds varies even in a census, so any finite population correction is left out.
    """
    units = survey.units if isinstance(survey, Questionnaire) else _without_auxiliaries(survey)
    return units if units.design is None else replace(units, design=units.design.with_replacement())


def _without_auxiliaries(survey: Survey) -> SampledUnits:
    group_of = survey.target.group
    base = np.ones(len(group_of)) if survey.weights is None else survey.weights
    disposition, n_stages = dispositions(survey.target)
    nothing = np.empty(0)
    groups = []
    for at in range(len(survey.groups)):
        rows = np.flatnonzero((group_of == at) & (base > 0))
        known = CellColumns(np.empty((0, len(rows))))
        groups.append(Group(rows, base[rows], disposition[rows], n_stages, known, nothing, nothing))
    return SampledUnits(groups, [], len(base), survey.design, survey.group_sizes, None, None)


def recorded_attempts(survey: Survey) -> Array:
    """Each row's attempt as it was recorded, before any merging into stages. It is 0 where there is none."""
    attempts = np.zeros(len(survey.target.group))
    if (histories := survey.target.histories) is not None:
        attempts[histories.respondents] = histories.attempts
    return attempts


def unasked(survey: Survey, item: int) -> Array:
    """A mask of the respondents who are known not to have been asked a filter question."""
    is_unasked = np.zeros(len(survey.target.group), dtype=bool)
    if isinstance(survey, Questionnaire) and (universe := survey.universes.get(item)):
        is_unasked[survey.target.respondents] = True
        is_unasked[universe.is_asked] = False
        is_unasked[universe.unknown] = False
    return is_unasked


class Baseline(NamedTuple):
    """An auxiliary that is known for every unit, on the user's scale."""

    name: str
    labels: list[Any]
    #: (columns, rows): the values, with the mean of all units in any gap; and a mask of those that are no gap.
    columns: Array
    is_given: Array


def baselines(survey: Survey) -> Iterator[Baseline]:
    if not isinstance(survey, Questionnaire):
        return
    units = survey.units
    scaled = survey.auxiliaries
    for name, is_missing, auxiliary in zip(scaled.names, scaled.is_missing, units.auxiliaries, strict=True):
        if auxiliary.source is not TargetSource.FRAME:
            continue
        own = list(auxiliary.columns)
        columns = np.zeros((len(own), units.n_rows))
        for at, group in enumerate(units.groups):
            columns[:, group.rows] = group.known[own].in_full * scaled.units[own, None] + scaled.targets[own, at, None]
        is_given = np.ones(columns.shape, dtype=bool)
        if not auxiliary.is_categorical:
            is_given[0] = ~is_missing
            columns[0, is_missing] = np.average(columns[0], weights=units.base * is_given[0])
        yield Baseline(name, [scaled.labels[at] for at in own], columns, is_given)


def read_limits(limits: Any, survey: Survey, items: list[int], with_means: list[int]) -> dict[int, Limits]:
    """The limits that were given, by item. Only the items `with_means` need any, since a share lies from 0 to 1."""
    if limits is None:
        return {}
    if isinstance(limits, Mapping):
        given = {survey.outcome_position(name, "the keys of limits"): pair for name, pair in limits.items()}
        if idle := [survey.outcomes[at] for at in given if at in items and at not in with_means]:
            raise ValueError(
                f"{option('limits')} names {first_few(idle)}, which has only shares. They lie from 0 to 1, so leave it "
                "out."
            )
    elif all(np.ndim(each) == 0 for each in as_list(limits)):
        given = dict.fromkeys(items, limits)
    elif len(pairs := as_list(limits)) == len(items):
        given = dict(zip(items, pairs, strict=True))
    else:
        raise ValueError(
            f"limits has {counted(len(pairs), 'pair')} for {counted(len(items), 'outcome')}. Give one pair for all, or "
            "a mapping from each outcome's name to its pair."
        )
    return {item: _check_pair(pair) for item, pair in given.items()}


def _check_pair(pair: Any) -> Limits:
    ends = as_list(pair)
    if len(ends) == 2 and all(each is None or (isinstance(each, Real) and np.isfinite(float(each))) for each in ends):
        low, high = (None if each is None else float(each) for each in ends)
        if low is None or high is None or low < high:
            return low, high
    raise ValueError(
        f"{option('limits')} must be the least and then the greatest possible outcome, as two finite numbers"
        + for_caller(" such as (0, 100), or with None for the most extreme answer", " such as 0,100")
        + f"; got {pair!r}."
    )


def settled_limits(name: str, answers: Array, given: Limits) -> tuple[float, float]:
    """The limits of an outcome with these answers: by default their extremes, or 0 and 1 if they are all 0 or 1."""
    least, greatest = (0.0, 1.0) if np.isin(answers, (0, 1)).all() else (float(answers.min()), float(answers.max()))
    # An answer of 0.1 in single precision is not above a limit of 0.1.
    given = (
        least if given[0] == as_written(least) else given[0],
        greatest if given[1] == as_written(greatest) else given[1],
    )
    low = least if given[0] is None else given[0]
    high = greatest if given[1] is None else given[1]
    if n_outside := np.count_nonzero((answers < low) | (answers > high)):
        raise ValueError(
            f"{name!r} has {counted(n_outside, 'answer')} outside its {option('limits')} of {low:g} to {high:g}: the "
            f"answers run from {answers.min():g} to {answers.max():g}. Widen the limits, give each outcome its own, or "
            "make any code for no answer missing."
        )
    return low, high
