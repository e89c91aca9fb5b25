"""The steps of a trial's analysis that the commands and the reports share, with their sections and pictures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from callbacktest import plots
from callbacktest._estimators.trials import AttritionResult, run_attrition
from callbacktest._estimators.view import any_view
from callbacktest._report.pictures import Picture
from callbacktest._utils.messages import held_warnings
from callbacktest._words.document import Block, Paragraph, Sections
from callbacktest._words.trial_sections import (
    ATTRITION,
    BOUNDS,
    EFFECTS,
    bound_blocks,
    distinct_rows,
    effect_blocks,
    measure_label,
)
from callbacktest.plots._figures import height_for

# So that a report stays quick to write and to read.
_MOST_OUTCOMES = 20
_MOST_PICTURES = 3
_MOST_EFFECTS = 30


@dataclass(frozen=True)
class TrialPlan:
    """Which steps to run, named by their titles, and how."""

    #: The steps that the user asked for, which warn and raise errors as they do in Python.
    asked: Collection[str] = ()
    #: The further steps of a report. One that cannot run says why, and its cautions stay in its own section.
    added: Collection[str] = ()
    #: The keywords of ``effects`` and of ``attrition_bounds``.
    of_effects: Mapping[str, Any] = field(default_factory=dict)
    of_bounds: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class TrialResults:
    """The results of the steps that were run."""

    plan: TrialPlan
    effects: pd.DataFrame | None = None
    attrition: AttritionResult | None = None
    bounds: pd.DataFrame | None = None
    #: By title: why a report's step could not run, or what it left out.
    remarks: dict[str, str] = field(default_factory=dict)

    @property
    def sections(self) -> Sections:
        """The blocks of each step, by title."""
        found: Sections = {}
        if self.effects is not None:
            found[EFFECTS] = [*effect_blocks(self.effects), *self._findings(EFFECTS, self.effects)]
        if self.attrition is not None:
            blocks = self.attrition.summary().sections[ATTRITION]
            is_warned = ATTRITION in self.plan.asked
            found[ATTRITION] = [each for each in blocks if not (is_warned and getattr(each, "caution", False))]
        if self.bounds is not None:
            found[BOUNDS] = [*bound_blocks(self.bounds), *self._findings(BOUNDS, self.bounds)]
        for title, remark in self.remarks.items():
            found.setdefault(title, []).append(Paragraph(remark))
        return found

    def _findings(self, title: str, table: pd.DataFrame) -> list[Block]:
        """A table's notes; and its cautions, unless they were warned of and so lead the whole output."""
        cautions = [] if title in self.plan.asked else table.attrs["cautions"]
        return [*(Paragraph(each, caution=True) for each in cautions), *map(Paragraph, table.attrs["notes"])]

    @property
    def keys(self) -> dict[str, Any]:
        """What the JSON gains."""
        attrition = self.attrition
        tables = attrition and {"rates": attrition.rates, "balance": attrition.balance, "tests": attrition.tests}
        found = {"effects": self.effects, "attrition": tables, "attrition_bounds": self.bounds}
        return {key: own for key, own in found.items() if own is not None}


def run_trial(model: Any, plan: TrialPlan) -> TrialResults:
    """`model` is a fitted weighter, callback model or selector."""
    fit = any_view(model)
    results = TrialResults(plan)
    of_bounds = dict(plan.of_bounds)
    if BOUNDS not in plan.asked and BOUNDS in plan.added and len(fit.survey.outcomes) > _MOST_OUTCOMES:
        of_bounds["outcomes"] = list(range(_MOST_OUTCOMES))
        results.remarks[BOUNDS] = f"Only the first {_MOST_OUTCOMES} outcomes are bounded here."

    def run(title: str, step: Callable[[], Any]) -> Any:
        if title in plan.asked:
            return step()
        if title not in plan.added:
            return None
        with held_warnings():
            try:
                return step()
            except ValueError as error:
                results.remarks[title] = f"Not run. {error}"
        return None

    results.effects = run(EFFECTS, lambda: model.effects(**plan.of_effects))
    results.attrition = run(ATTRITION, lambda: run_attrition(fit, None))
    results.bounds = run(BOUNDS, lambda: model.attrition_bounds(**of_bounds))
    return results


def pictured_sections(model: Any, results: TrialResults) -> dict[str, list[Any]]:
    """A report's sections, each with its pictures after its conclusion."""
    pictures: dict[str, list[Picture]] = {}
    if results.effects is not None:
        pictures[EFFECTS] = [effects_picture(results.effects)]
    if results.bounds is not None:
        pictures[BOUNDS] = _bound_pictures(model, results.bounds)
    return {title: [*own[:1], *pictures.get(title, ()), *own[1:]] for title, own in results.sections.items()}


def effects_picture(effects: pd.DataFrame) -> Picture:
    rows = list(dict.fromkeys(key[:3] for key in distinct_rows(effects).index))
    outcomes = list(dict.fromkeys(key[0] for key in rows[:_MOST_EFFECTS]))
    shown = effects[effects.index.isin(outcomes, level="outcome")]
    caption = "Each effect with its 95% interval. A wide interval also allows for bias from attrition."
    if len(shown) < len(effects):
        caption += " Only the first outcomes are shown."
    n_rows = sum(key[0] in outcomes for key in rows)
    stretch = min(len(effects.index.unique("group")), 2)
    return Picture(partial(plots.plot_effects, shown), caption, min(height_for(round(stretch * n_rows)) + 0.8, 9.5))


def _bound_pictures(model: Any, bounds: pd.DataFrame) -> list[Picture]:
    first_measures = {outcome: statistic for outcome, statistic, *_ in distinct_rows(bounds).index[::-1]}
    outcomes = bounds.index.unique("outcome")[:_MOST_PICTURES]
    n_rows = len(bounds.index.unique("group")) * len(bounds.index.unique("method"))
    pictures = [
        Picture(
            partial(plots.plot_bounds, bounds, outcome),
            f"Bounds on the difference in {measure_label(outcome, first_measures[outcome])}, from the weakest "
            "assumption to the strongest.",
            min(height_for(n_rows + 1), 7),
        )
        for outcome in outcomes
    ]
    if any_view(model).survey.has_attempts:
        caption = (
            'Response by attempt. The method "attempts" cuts the group with the higher rate at the ring, where it '
            "first reaches the other group's final rate."
        )
        pictures.append(Picture(partial(plots.plot_attrition, model, outcomes[0]), caption, 3.2))
    return pictures
