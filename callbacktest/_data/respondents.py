"""Who counts as a respondent where the user has not said, and the signs that this is wrong."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from callbacktest._data.outcomes import Outcomes
from callbacktest._data.spelling import fold
from callbacktest._utils.messages import counted, first_few, for_caller, note, option, warn
from callbacktest._utils.typing import Array

# Our rule of thumb: nearly every unit "responds", though a tenth or more lack all the outcomes that are often blank.
_HARDLY_MISSING = 0.02
_SOME_MISSING = 0.1
# Our rules of thumb. So many respondents, and such a share, have nothing but up to so many items; and those set them
# apart if this share of them have values that as large a share of the others lack.
_LEAST_LONE = 10
_LONE_SHARE = 0.03
_MOST_LEADING = 3
_APART = 0.9
_MANY_LACKED = 4
_FIELDWORK_ITEM = re.compile(r"consent|agree|particip|willing|status|result|disposition|complete|eligib|screen")


def find_respondents(
    has_answer: Array,
    deciding: Iterable[Array],
    with_totals: Iterable[Array],
    only_filters: Sequence[str],
    is_whole_sample: bool,
) -> Array:
    """A mask of those with any outcome, or with an answer that decided whether they were asked one.

    The iterables are masks of who has a value in other columns. If the outcomes are `only_filters`, those who were
    asked none of them are known by the auxiliaries `with_totals` too.
    """

    def is_from_interview(has_value: Array) -> bool:
        return not is_whole_sample or _is_from_interview(has_value, has_answer)

    if has_answer.all() or not has_answer.any():
        return has_answer
    signs = [each for each in (*deciding, *(with_totals if only_filters else ())) if is_from_interview(each)]
    if signs or not only_filters:
        return np.any([has_answer, *signs], axis=0)
    if is_whole_sample:
        raise ValueError(
            f"Every outcome ({first_few(only_filters)}) has a universe, so nothing tells respondents who were not "
            "asked from nonrespondents. Add an outcome that was put to everyone."
        )
    return np.ones_like(has_answer)


def _is_from_interview(has_value: Array, has_answer: Array) -> bool:
    """Our rule of thumb: it is lacking much more often among those with no outcome than among the rest."""
    return bool((~has_value[~has_answer]).mean() > 2 * (~has_value[has_answer]).mean() + 0.02)


def known_for_all(items: list[Outcomes], anything: Outcomes) -> str | None:
    """A frame variable that was not named as an auxiliary is an outcome, and makes everyone a respondent."""
    is_full = [item.is_missing.mean() < _SOME_MISSING for item in items]
    if anything.is_missing.mean() > _HARDLY_MISSING or all(is_full) or not any(is_full):
        return None
    is_blank = np.all([item.is_missing for item in compress(items, np.logical_not(is_full))], axis=0)
    if is_blank.mean() < _SOME_MISSING:
        return None
    names = first_few(item.names[0] for item in compress(items, is_full))
    return (
        f"{is_blank.sum():,} units count as respondents only for having {names}. "
        "If that is known without an interview, name it as an auxiliary or leave it out."
    )


def _say_who() -> str:
    return "say who responded " + for_caller("in a column of y called responded", f"with {option('respondent')}")


def check_lone_answers(items: list[Outcomes], has_value: Sequence[Array], has_answer: Array) -> None:
    """Look for refusers who count as respondents because they answered a question such as whether they consent.

    `has_value` are masks for the variables that have totals.
    """
    ordered = sorted(items, key=lambda item: np.count_nonzero(item.is_missing))
    signs = [each for each in has_value if has_answer.all() or _is_from_interview(each, has_answer)]
    for size in range(1, min(_MOST_LEADING, len(ordered) - 1) + 1):
        leading = ordered[:size]
        rest = ordered[size:]
        is_lone = has_answer.copy()
        for each in (*(~own for own in signs), *(item.is_missing for item in rest)):
            is_lone &= each
        if (n_lone := np.count_nonzero(is_lone)) < max(_LEAST_LONE, _LONE_SHARE * np.count_nonzero(has_answer)):
            continue
        is_named = any(_FIELDWORK_ITEM.search(fold(item.names[0])) for item in leading)
        is_apart = any(_sets_apart(item.values[0, has_answer], is_lone[has_answer]) for item in leading)
        n_lacked = len(signs) + len(rest)
        if (is_apart and (is_named or signs or n_lacked >= _MANY_LACKED)) or (signs and n_lacked >= _MANY_LACKED):
            warn(
                "lone_answer",
                f"{counted(n_lone, 'unit')} count as respondents only for having "
                f"{first_few(item.names[0] for item in leading)}, and lack everything else. They get weights, and "
                f"raise the response rate. If they refused or broke off, {_say_who()}.",
            )
            return


def _sets_apart(values: Array, is_lone: Array) -> bool:
    code = pd.factorize(values)[0] + 1
    lone = np.bincount(code, is_lone)
    everyone = np.bincount(code)
    return bool(lone[lone >= _APART * everyone].sum() >= _APART * lone.sum())


def check_skippers(has_value: Sequence[Array], has_answer: Array, is_counted: Array) -> None:
    """Look for units that skipped the chosen outcomes, but answered the questions that have totals."""
    if has_answer.all():
        return
    signs = [each for each in has_value if _is_from_interview(each, has_answer)]
    if signs and (n_units := np.count_nonzero(np.all(signs, axis=0) & ~has_answer & is_counted)):
        note(
            "skipped_all",
            f"Those with none of these outcomes count as nonrespondents, though {n_units:,} of them answered the "
            f"questions that have totals. So the response rate may be too low. To settle it, {_say_who()}.",
        )
