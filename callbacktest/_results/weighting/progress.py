"""How response and the estimates stood after each attempt, and each mean or share on a common scale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from callbacktest._results.document import Block, Paragraph, Table
from callbacktest._results.weighting.account import shown_rows, spelled
from callbacktest._results.weighting.frames import figures_of
from callbacktest._results.weighting.weighted import Weighted
from callbacktest._utils.typing import Array

_MOST_CUTS = 4


class Measured(NamedTuple):
    """One mean or share."""

    item: int
    label: str
    is_share: bool
    #: (domains, columns), as in `Figures`.
    table: Array
    #: Among the respondents under their base weights: its standard deviation, and its mean up to each of `cuts`.
    spread: float
    path: Array


def cuts(weighted: Weighted) -> tuple[Array, list[str]]:
    """A few attempts, the last included, by which similar numbers of respondents were reached; and their names."""
    histories = weighted.survey.target.histories
    assert histories is not None
    made = np.unique(histories.attempts)
    if len(made) > _MOST_CUTS:
        later = histories.attempts[histories.attempts > made[0]]
        made = np.unique([made[0], *np.quantile(later, np.linspace(0, 1, _MOST_CUTS)[1:], method="inverted_cdf")])
    return made, [attempt_name(weighted, each) for each in made]


def attempt_name(weighted: Weighted, attempt: int) -> str:
    categories = None if weighted.survey.target.stages is None else weighted.survey.target.stages.categories
    return str(int(attempt) if categories is None else categories[int(attempt)])


def measured(weighted: Weighted, items: Sequence[int] | None = None) -> Iterator[Measured]:
    survey, target = weighted.survey, weighted.survey.target
    base = np.ones(len(target.respondents)) if survey.weights is None else survey.weights[target.respondents]
    limits = cuts(weighted)[0] if target.histories else np.zeros(1)
    place = np.searchsorted(limits, target.histories.attempts) if target.histories else np.zeros(len(base), int)
    for at, label, statistic, table in shown_rows(weighted, items=items):
        values = survey.items[at].values[0, target.respondents]
        weights = base * ~np.isnan(values)
        values = values == statistic.at if statistic.kind == "share" else np.nan_to_num(values)
        sums, totals = (np.bincount(place, each, len(limits)).cumsum() for each in (weights * values, weights))
        path = sums / np.where(totals > 0, totals, np.nan)
        spread = np.sqrt(weights @ (values - path[-1]) ** 2 / totals[-1])
        label += " (not converged)" * (not figures_of(weighted, at).converged)
        yield Measured(
            at, label, statistic.kind == "share", table, spread if spread > 1e-12 * abs(path[-1]) else 1.0, path
        )


def progress_blocks(weighted: Weighted) -> list[Block]:
    names, verb = cuts(weighted)[1], "reached" if weighted.survey.target.has_reached else "who answered"
    rows = [
        [each.label, *(spelled(value, each.is_share) for value in (*each.path, each.table[-1, 0]))]
        for each in measured(weighted)
    ]
    lead = (
        f"The first columns use only the respondents {verb} by that attempt, in all groups together, under their base "
        "weights. An estimate that was still moving when the calls stopped is likely to have further to go."
    )
    return [Paragraph(lead), Table(["mean or share", *(f"by {name}" for name in names), "weighted"], rows)]


def response_by_attempt(weighted: Weighted) -> dict[str, pd.DataFrame]:
    """For those who answered, and those reached if that is known: their share of each group, up to each attempt."""
    survey, target = weighted.survey, weighted.survey.target
    histories = target.histories
    assert histories is not None
    people = (
        survey.weights if survey.weights is not None and survey.units.design is None else np.ones(len(target.group))
    )
    sizes = np.array([people[group.rows].sum() for group in survey.units.groups])
    made, found = np.unique(histories.contact_attempts), {}
    kinds = {"answered": (histories.respondents, histories.attempts)}
    if histories.is_reached is not None:
        kinds["reached"] = (
            np.r_[histories.respondents, histories.nonrespondents[histories.is_reached]],
            histories.contact_attempts,
        )
    for name, (rows, attempts) in kinds.items():
        counts = np.zeros((len(made), len(sizes)))
        np.add.at(counts, (np.searchsorted(made, attempts), target.group[rows]), people[rows])
        found[name] = pd.DataFrame(counts.cumsum(axis=0) / sizes, made, target.groups.tolist())
    return found
