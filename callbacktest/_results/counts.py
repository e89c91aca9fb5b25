"""What became of the sampled units: their counts, and the rates that AAPOR's Standard Definitions name."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from callbacktest._core.rates import REACHED, UNREACHED, last_stages
from callbacktest._data.labels import Survey
from callbacktest._data.records.row_account import FINAL, Account
from callbacktest._results.fitted import pooled_name
from callbacktest._utils.typing import Array
from callbacktest._weighting.adjustments import LastStageLoad


@dataclass(frozen=True)
class Counts:
    """By group and stage, but for the last, which had no stage."""

    answered: Array
    reached_without_answer: Array
    never_reached: Array
    never_worked: Array

    @staticmethod
    def of(survey: Survey, is_weighted: bool = False) -> Counts:
        """Of people, or of base weights."""
        target = survey.target
        weights = survey.weights if is_weighted else survey.frequencies
        n_groups = len(target.groups)
        n_stages = 1 if target.stages is None else len(target.stages.keys)

        def count(rows: Array, place: Array | int, width: int) -> Array:
            own = None if weights is None else weights[rows]
            return np.bincount(target.group[rows].astype(int) * width + place, own, n_groups * width).reshape(-1, width)

        cells = count(target.nonrespondents, target.cell, 2 * n_stages).reshape(n_groups, 2, n_stages)
        answered = count(target.respondents, target.stage, n_stages)
        unworked = count(target.unworked, 0, 1)
        return Counts(answered, cells[:, REACHED], cells[:, UNREACHED], unworked[:, 0])

    @property
    def by_group(self) -> dict[str, Array]:
        return {name: each.reshape(len(each), -1).sum(axis=1) for name, each in vars(self).items()}

    @property
    def units(self) -> Array:
        return np.sum(list(self.by_group.values()), axis=0)

    @property
    def nonrespondents(self) -> Array:
        return self.units - self.by_group["answered"]

    @property
    def last_stage(self) -> Array:
        """Each group's last with a respondent."""
        return last_stages(self.answered)

    @property
    def left_by_last_stage(self) -> Array:
        """The units that had their group's last stage, and were not reached."""
        return (self.never_reached * (np.arange(self.answered.shape[1]) >= self.last_stage[:, None])).sum(axis=1)


def last_stage_loads(survey: Survey) -> list[LastStageLoad]:
    weights = Counts.of(survey, is_weighted=True)
    people = Counts.of(survey)
    totals = np.stack([weights.reached_without_answer, weights.never_reached, weights.answered], axis=1)
    return list(map(LastStageLoad.of, totals, people.answered))


def account_totals(account: Account) -> dict[str, int]:
    """Over all groups."""
    return {name: sum(each[name] for each in account["groups"]) for name in account["groups"][0] if name != "group"}


def ineligible_rate(totals: dict[str, int]) -> float:
    """Among the units whose eligibility is known."""
    return totals["ineligible"] / (totals["ineligible"] + totals["reached_without_answer"] + totals["answered"])


def _rate_counts(survey: Survey) -> pd.DataFrame:
    """By group, and under None for units that have none. Those that the reader left out count too."""
    people = Counts.of(survey)
    weights = Counts.of(survey, is_weighted=True)
    groups = survey.groups.tolist()
    table = pd.DataFrame(people.by_group, pd.Index(groups, dtype=object))
    table = table.assign(ineligible=0, weight=weights.units, weight_answered=weights.by_group["answered"])
    account = survey.account
    kept = {each["group"]: each for each in account["groups"]} if account else {}
    # The account holds only while the groups are the reader's.
    if not account or any(group not in kept for group in groups):
        return table
    rows = {each["group"]: each | (each["final"] or {}) for each in account["rate_counts"]}
    order = [*groups, *(group for group in rows if group not in groups)]
    read = pd.DataFrame([rows[group] for group in order], pd.Index(order, dtype=object))
    finals = list(FINAL)[:-1] if account["dispositions"] else []
    if any(each["incomplete"] for each in kept.values()):
        return read[[*table, *finals]]
    rest = read[["ineligible", *finals]]
    return pd.concat([table.drop(columns="ineligible").reindex(rest.index, fill_value=0), rest], axis=1)[
        [*table, *finals]
    ]


@np.errstate(all="ignore")
def rates_table(survey: Survey) -> pd.DataFrame:
    """The last row is for all units, unless they are one group. Rates that cannot be known are NaN."""
    counts = _rate_counts(survey)
    table = counts.iloc[: len(survey.groups)].rename_axis("group")
    if len(counts) > 1:
        table.loc[pooled_name(counts.index)] = counts.sum()
        table = table.astype(counts.dtypes)
    weighted = table.pop("weight_answered") / table.pop("weight")
    has_finals = "complete" in table
    has_reached = survey.has_reached
    if has_finals:
        answered = table["complete"] + table["partial"]
        unknown = table["unknown"]
        reached = answered + table["refusal"] + table["other"]
        eligible = reached + table["noncontact"]
    else:
        answered = table["answered"]
        unknown = table["never_reached"] + table["never_worked"]
        eligible = reached = answered + table["reached_without_answer"]
    e = eligible / (eligible + table["ineligible"])
    units = eligible + unknown
    rates = {
        "RR2": answered / units,
        "RR4": answered / (eligible + e * unknown),
        "CON1": reached / units if has_reached or has_finals else np.nan,
        "COOP2": answered / reached if has_reached or has_finals else np.nan,
        "weighted_RR2": weighted.where(answered == table["answered"]),
    }
    if has_finals:
        complete = table["complete"]
        rates |= {"RR1": complete / units, "RR3": complete / (eligible + e * unknown), "COOP1": complete / reached}
        rates |= {"REF1": table["refusal"] / units, "e": e}
    is_unknown = not has_finals and (answered.iloc[-1] == units.iloc[-1] or survey.lacks_nonrespondents)
    return table.assign(**dict.fromkeys(rates, np.nan) if is_unknown else rates)


def response_by_attempt(survey: Survey) -> dict[str, pd.DataFrame]:
    """For those who answered, and those reached if that is known: their share of each group, up to each attempt."""
    target = survey.target
    histories = survey.target.histories
    assert histories is not None
    people = np.ones(len(target.group)) if survey.frequencies is None else survey.frequencies
    made = np.unique(histories.contact_attempts)
    found = {}
    kinds = {"answered": (histories.respondents, histories.attempts)}
    if histories.is_reached is not None:
        reached = np.r_[histories.respondents, histories.nonrespondents[histories.is_reached]]
        kinds["reached"] = reached, histories.contact_attempts
    for name, (rows, attempts) in kinds.items():
        counts = np.zeros((len(made), len(target.groups)))
        np.add.at(counts, (np.searchsorted(made, attempts), target.group[rows]), people[rows])
        found[name] = pd.DataFrame(counts.cumsum(axis=0) / Counts.of(survey).units, made, target.groups.tolist())
    return found
