"""Signs that call records do not mean what they were taken to mean. A clean log should show none."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from scipy import special

from callbacktest._data.records.results import Results
from callbacktest._data.spelling import fold, quote
from callbacktest._utils.messages import Notes, counted, listed, option
from callbacktest._utils.typing import Array

_SOUNDS_INELIGIBLE = re.compile(
    r"vacant|unoccupied|demolished|derelict|business|(in|not )eligible|out of scope|deadwood|non.?residential|"
    r"not (a )?(valid|residen|in service|working)|non.?working|disconnected|institution|holiday home|no such"
)
_SOUNDS_UNREACHED = re.compile(r"no(n|t)?.?(contact|answer|reply|reached)|max|giv(en?|ing) up|gave up|exhausted")
# A result ends the calls if this share of it are last calls, and is doubted if chance would do that so rarely.
_NEARLY_ALWAYS = 0.9
_RARELY = 1e-4
_MANY_UNITS = 50
_SOME_UNITS = 20


class Calls(NamedTuple):
    """Each call to a unit of the sample."""

    attempt: Array
    result: Array
    is_last: Array


def check_endings(calls: Calls, results: Results, notes: Notes) -> None:
    """An unlisted result after which nobody calls again may say that there is nobody to reach."""
    size = len(results.distinct)
    is_unlisted = ~(results.is_reached | results.is_ineligible)
    others, ends = np.bincount(2 * calls.result + calls.is_last, minlength=2 * size + 2).reshape(-1, 2).T
    sizes = others + ends
    is_unlisted[size] = False
    if not len(doubted := np.flatnonzero(is_unlisted & (ends > 0) & (ends >= _NEARLY_ALWAYS * sizes))):
        return
    own = np.flatnonzero(is_unlisted.take(calls.result))
    result = calls.result[own]
    attempt = calls.attempt[own]
    is_last = calls.is_last[own]
    made = np.bincount(attempt)
    ended = np.bincount(attempt, is_last)
    suspects = []
    for at in sorted(doubted, key=lambda at: -ends[at])[:50]:
        name = fold(results.distinct[at].name)
        is_own = result == at
        own_made, own_ended = (np.bincount(attempt[each], minlength=len(made)) for each in (is_own, is_own & is_last))
        # The chance that a call with another unlisted result is the last, at each attempt.
        chances = (ended - own_ended + 1) / (made - own_made + 1)
        by_chance = own_ended @ np.log(chances) + np.log(special.comb(sizes[at], ends[at]))
        if _SOUNDS_INELIGIBLE.search(name) or (by_chance < np.log(_RARELY) and not _SOUNDS_UNREACHED.search(name)):
            suspects.append(int(at))
    _warn_of_ineligible(suspects, ends, results, "end a unit's calls early", notes)


def check_dispositions(results: Results, notes: Notes) -> None:
    """Check the reached codes where each unit has one final result, so that only their words can tell."""
    sizes = np.bincount(results.cells[0], minlength=len(results.distinct))
    is_unlisted = ~(results.is_reached | results.is_ineligible)
    suspects = [
        at
        for at, each in enumerate(results.distinct)
        if is_unlisted[at] and sizes[at] and _SOUNDS_INELIGIBLE.search(fold(each.name))
    ]
    _warn_of_ineligible(suspects, sizes, results, "may say that there is nobody to reach", notes)


def _warn_of_ineligible(suspects: list[int], sizes: Array, results: Results, why: str, notes: Notes) -> None:
    if suspects:
        shown = listed((f"{results.distinct[at].shown} ({counted(sizes[at], 'unit')})" for at in suspects), 12)
        notes.warn(
            "possibly_ineligible",
            f"These results {why}, and were counted as people who were never reached: {shown}. That can give a false "
            "difference. If they are vacant, business or other ineligible units, list them in "
            f"{option('ineligible_codes', python='ineligible_codes (for first_contacts, ineligible)')}; if someone "
            "was there, list them as reached.",
        )


def check_events(attempt: Array, is_reached: Array, notes: Notes) -> None:
    """For the units that had any call. In a log of events, each begins with entries such as "assigned"."""
    n_reached = np.count_nonzero(is_reached)
    if n_reached >= (_SOME_UNITS if is_reached.all() else _MANY_UNITS) and (first := attempt[is_reached].min()) > 1:
        notes.warn(
            "event_log",
            f"No unit was reached before attempt {first}{', and none was left unreached' * bool(is_reached.all())}. If "
            "the records are a log of events, such as assigning a case or sending a letter, each was counted as an "
            "attempt: keep only the calls.",
        )


def check_outsiders(n_outside: int, is_reached: Array, notes: Notes) -> None:
    """A sample in which everyone was reached, beside a log of other units, is more likely the file of interviews."""
    if n_outside >= max(5, 0.02 * len(is_reached)) and is_reached.mean() > 0.99:
        notes.warn(
            "interviews_only",
            f"The call log has {counted(n_outside, 'unit')} that the sample lacks, and in the sample hardly anyone was "
            "left unreached. If it holds only the interviews, its nonrespondents are lost, and so is the correction. "
            f"Give the whole sample, and the interviews as {option('answers')}.",
        )


def check_fillers(cells: Array, results: Results, names: list[str], notes: Notes) -> None:
    """For (attempts, units) results. A code for "no call" follows the last contact, and never comes before one."""
    is_given = cells < len(results.distinct)
    is_contact = results.is_reached[cells]
    if (n_used := np.flatnonzero(is_given.any(axis=1)).max(initial=0) + 1) < 2:
        return
    is_before = np.logical_or.accumulate(is_contact[::-1])[::-1]
    following = cells[1:n_used][is_before[: n_used - 1] & ~is_before[1:n_used]]
    filler = np.bincount(following if len(following) else cells[n_used - 1]).argmax()
    is_filler = (
        len(following) >= 10 and np.mean(following == filler) > 0.8 and np.mean(is_before[cells == filler]) < 0.02
    )
    if filler < len(results.distinct) and (is_filler or is_given[:n_used].all()):
        code = results.distinct[filler]
        text = code.code if code.label else code.name
        notes.warn(
            "filler_result",
            f"The result {quote(code.name)} fills the columns after units' last calls. If a code stands for no call, "
            f"it was counted as an attempt that reached nobody: make it missing, or for a file give "
            f"{option('na_values', [f'{names[-1]}={text}'])}, which holds for all these columns.",
        )


def check_column_order(names: list[str], notes: Notes) -> None:
    stems = {re.sub(r"\d+", "", fold(name)) for name in names}
    if len(stems) == 1 and names != (ordered := sorted(names, key=numbers_in)):
        notes.warn(
            "call_order",
            f"The columns of results were taken in the order given ({listed(names, 6)}), which is not that of their "
            f"numbers ({listed(ordered, 6)}). List them in the order of the attempts, or give a pattern with * for the "
            "number.",
        )


def numbers_in(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]
