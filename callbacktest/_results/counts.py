"""What became of the sampled units: their counts, and the rates that AAPOR's Standard Definitions name."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from callbacktest._core.rates import REACHED, UNREACHED, last_stages
from callbacktest._data.labels import Survey
from callbacktest._data.records.row_account import Account
from callbacktest._results.fitted import Fitted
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
        target, weights = survey.target, survey.weights if is_weighted else survey.frequencies
        n_groups, n_stages = len(target.groups), 1 if target.stages is None else len(target.stages.keys)

        def count(rows: Array, place: Array | int, width: int) -> Array:
            own = None if weights is None else weights[rows]
            return np.bincount(target.group[rows].astype(int) * width + place, own, n_groups * width).reshape(-1, width)

        cells = count(target.nonrespondents, target.cell, 2 * n_stages).reshape(n_groups, 2, n_stages)
        answered, unworked = count(target.respondents, target.stage, n_stages), count(target.unworked, 0, 1)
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
    def response_rates(self) -> Array:
        return self.by_group["answered"] / self.units

    @property
    def last_stage(self) -> Array:
        """Each group's last with a respondent."""
        return last_stages(self.answered)

    @property
    def left_by_last_stage(self) -> Array:
        """Those who had that stage, and were not reached."""
        return (self.never_reached * (np.arange(self.answered.shape[1]) >= self.last_stage[:, None])).sum(axis=1)


def last_stage_loads(survey: Survey) -> list[LastStageLoad]:
    weights, people = Counts.of(survey, is_weighted=True), Counts.of(survey)
    totals = np.stack([weights.reached_without_answer, weights.never_reached, weights.answered], axis=1)
    return list(map(LastStageLoad.of, totals, people.answered))


def account_totals(account: Account) -> dict[str, int]:
    """Over all groups."""
    return {name: sum(each[name] for each in account["groups"]) for name in account["groups"][0] if name != "group"}


def ineligible_rate(totals: dict[str, int]) -> float:
    """Among the units whose eligibility is known."""
    return totals["ineligible"] / (totals["ineligible"] + totals["reached_without_answer"] + totals["answered"])


@np.errstate(all="ignore")
def rates_table(fit: Fitted) -> pd.DataFrame:
    survey, weights = fit.survey, Counts.of(fit.survey, is_weighted=True)
    groups = survey.groups.tolist()
    ineligible = {each["group"]: each["ineligible"] for each in survey.account["groups"]} if survey.account else {}
    counts = Counts.of(survey).by_group | {"ineligible": np.array([ineligible.get(group, 0) for group in groups])}
    table = pd.DataFrame(counts, pd.Index(groups, dtype=object, name="group"))
    weighted = weights.response_rates
    if len(groups) > 1:
        table.loc["all groups" if "all" in groups else "all"] = table.sum()
        weighted = np.r_[weighted, np.average(weighted, weights=weights.units)]
    reached = table["answered"] + table["reached_without_answer"]
    unknown = table["never_reached"] + table["never_worked"]
    return table.assign(
        RR2=table["answered"] / (reached + unknown),
        RR4=table["answered"] / (reached + unknown * reached / (reached + table["ineligible"])),
        CON1=reached / (reached + unknown) if survey.has_reached else np.nan,
        COOP2=table["answered"] / reached if survey.has_reached else np.nan,
        weighted_RR2=weighted,
    )


def response_by_attempt(survey: Survey) -> dict[str, pd.DataFrame]:
    """For those who answered, and those reached if that is known: their share of each group, up to each attempt."""
    target, histories = survey.target, survey.target.histories
    assert histories is not None
    people = np.ones(len(target.group)) if survey.frequencies is None else survey.frequencies
    made, found = np.unique(histories.contact_attempts), {}
    kinds = {"answered": (histories.respondents, histories.attempts)}
    if histories.is_reached is not None:
        reached = np.r_[histories.respondents, histories.nonrespondents[histories.is_reached]]
        kinds["reached"] = reached, histories.contact_attempts
    for name, (rows, attempts) in kinds.items():
        counts = np.zeros((len(made), len(target.groups)))
        np.add.at(counts, (np.searchsorted(made, attempts), target.group[rows]), people[rows])
        found[name] = pd.DataFrame(counts.cumsum(axis=0) / Counts.of(survey).units, made, target.groups.tolist())
    return found
