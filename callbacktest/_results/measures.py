"""What describes a group's outcome in a table: the mean of a number, or the share of each category."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from callbacktest._data.labels import Labels
from callbacktest._inference.model import Model
from callbacktest._results.document import number, percent
from callbacktest._utils.messages import quoted
from callbacktest._utils.typing import Array


@dataclass(frozen=True)
class Measure:
    """The mean of `values`, which run over the support."""

    kind: Literal["mean", "share"]
    outcome: str
    #: What sets it apart from the model's other measures of its kind, or None if there are none.
    key: str | None
    values: Array
    #: The mean of a category's scores is kept in data frames, and left out of text and pictures.
    is_shown: bool

    @property
    def title(self) -> str:
        return f"Mean {self.outcome}" if self.kind == "mean" else f"Share {self.key}"

    @property
    def phrase(self) -> str:
        """The title, for the middle of a sentence."""
        return f"the mean of {self.outcome}" if self.kind == "mean" else f"the share of {self.key}"

    def spell(self, value: float) -> str:
        return number(value) if self.kind == "mean" else percent(value)

    def column(self, group: Any, prefix: str | None = None) -> str:
        return f"{prefix or self.kind}[{group}{'' if self.key is None else f', {self.key}'}]"


def find_measures(model: Model, labels: Labels) -> list[Measure]:
    """The means, then the shares."""
    means, shares, is_vector = [], [], len(labels.outcomes) > 1
    for name, values, categories in zip(labels.outcomes, model.study.sample.outcomes, labels.categories, strict=True):
        if categories is None or categories.has_scores:
            means.append(Measure("mean", name, name if is_vector else None, values, categories is None))
        if categories is not None:
            distinct = np.unique(values)
            for label, value in zip(categories.name(distinct), distinct, strict=True):
                shares.append(
                    Measure("share", name, f"{name} = {label}" if is_vector else str(label), values == value, True)
                )
    return means + shares


def measure_values(measures: list[Measure]) -> Array:
    """(measures, support)"""
    return np.array([each.values for each in measures], dtype=float)


def higher(found: tuple[int, int, int], measures: list[Measure], labels: Labels) -> str:
    """That a measure is higher in one group than in another, from the positions of the three."""
    which, above, below = found
    groups = labels.groups.tolist()
    return f"{measures[which].phrase} is higher in group {quoted(groups[above])} than in {quoted(groups[below])}"


def measure_columns(measures: list[Measure], labels: Labels) -> dict[str, tuple[int, int]]:
    """The name of each group's column for each measure, with the positions of both: means first, then by group."""
    return {
        measure.column(group): (at, which)
        for kind in ("mean", "share")
        for at, group in enumerate(labels.groups.tolist())
        for which, measure in enumerate(measures)
        if measure.kind == kind
    }


def measure_row(masses: Array, measures: list[Measure], labels: Labels) -> dict[str, float]:
    """Each of those columns, for these (groups, support) masses."""
    return {
        name: float(masses[at] @ measures[which].values)
        for name, (at, which) in measure_columns(measures, labels).items()
    }
