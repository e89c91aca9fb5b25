"""Response, contact and cooperation rates, as AAPOR's Standard Definitions name them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from callbacktest._results.document import Block, Paragraph, Table, percent
from callbacktest._results.response import headcounts
from callbacktest._results.weighting.frames import pooled_name
from callbacktest._results.weighting.weighted import Weighted

_RATES = {
    "RR2": ("Response rate", "those who answered, over all units not known to be ineligible"),
    "RR4": (
        "Response rate",
        "the same, but taking those never reached to be eligible only as often as the other units were",
    ),
    "CON1": ("Contact rate", "those reached, over all units not known to be ineligible"),
    "COOP2": ("Cooperation rate", "those who answered, over those reached"),
    "weighted_RR2": ("Response rate", "RR2 under the base weights"),
}


@np.errstate(all="ignore")
def rates_table(weighted: Weighted) -> pd.DataFrame:
    survey, target = weighted.survey, weighted.survey.target
    respondents, unseen, unworked = headcounts(target, survey.weights if survey.units.design is None else None)
    ineligible = {each["group"]: each["ineligible"] for each in survey.account["groups"]} if survey.account else {}
    counts = {
        "answered": respondents.sum(axis=1),
        "reached_without_answer": unseen[:, 0].sum(axis=1),
        "never_reached": unseen[:, 1].sum(axis=1),
        "never_worked": unworked,
        "ineligible": [ineligible.get(group, 0) for group in target.groups.tolist()],
    }
    table = pd.DataFrame(counts, pd.Index(target.groups.tolist(), dtype=object, name="group"))
    bases = np.array([[group.respondent_total, group.base.sum()] for group in survey.units.groups])
    if len(table) > 1:
        table.loc[pooled_name(weighted)], bases = table.sum(), np.vstack([bases, bases.sum(axis=0)])
    reached, unknown = (
        table["answered"] + table["reached_without_answer"],
        table["never_reached"] + table["never_worked"],
    )
    return table.assign(
        RR2=table["answered"] / (reached + unknown),
        RR4=table["answered"] / (reached + unknown * reached / (reached + table["ineligible"])),
        CON1=reached / (reached + unknown) if target.has_reached else np.nan,
        COOP2=table["answered"] / reached if target.has_reached else np.nan,
        weighted_RR2=bases[:, 0] / bases[:, 1],
    )


def rate_blocks(weighted: Weighted) -> list[Block]:
    table = rates_table(weighted)
    shown = [
        name
        for name in _RATES
        if table[name].notna().any()
        and (name == "RR2" or "RR" not in name or not np.allclose(table[name], table["RR2"]))
    ]
    rows = [(f"{_RATES[name][0]} ({name.replace('_', ' ')})", list(map(percent, table[name]))) for name in shown]
    meanings = " ".join(
        f"{name.replace('_', ' ').capitalize() if '_' in name else name} is {_RATES[name][1]}." for name in shown
    )
    lacking = " The records do not say who was reached, so there is no contact or cooperation rate." * (
        not weighted.survey.target.has_reached
    )
    return [
        Table.by_group(weighted.survey.target.group_name, list(map(str, table.index)), rows),
        Paragraph(
            "The names are those of the Standard Definitions of the American Association for Public Opinion Research "
            f"(AAPOR). An answer to any item counts, so partial interviews do. {meanings}{lacking}"
        ),
    ]
