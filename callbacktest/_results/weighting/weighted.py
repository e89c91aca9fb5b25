"""A questionnaire with its weights, made for each outcome and assumption when first asked for."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.questionnaire import Questionnaire
from callbacktest._inference.model import TREND
from callbacktest._inference.resampling import Resampling
from callbacktest._results.weighting import doubts
from callbacktest._utils.messages import first_few, warn
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import LeftOut, leave_out
from callbacktest._weighting.calibration import Calibration, adjustment_under, rake_adjusted
from callbacktest._weighting.constraints import choose_constraints
from callbacktest._weighting.linearisation import Linearisation
from callbacktest._weighting.replicates import replicate_weights
from callbacktest.exceptions import DataWarning, InferenceWarning

# The numbers in the columns of all the weightings that are kept.
_KEPT_BUDGET = 12_000_000


@dataclass(frozen=True)
class Solution:
    """One weighting, and what there is to say about it."""

    key: Any
    calibration: Calibration
    cautions: list[str]
    notes: list[str]
    failure: str | None

    @cached_property
    def errors(self) -> Linearisation:
        return Linearisation.of_each([self.calibration])[0]


class Weighted:
    """Outcomes with the same respondents share their weights, unless the trend gives each its own."""

    def __init__(self, survey: Questionnaire, assumption: str) -> None:
        self.survey, self.assumption = survey, assumption
        self._solutions: dict[Any, Solution] = {}
        self._checks: dict[Any, LeftOut] = {}
        #: For the tables to keep what they have worked out about each outcome.
        self.kept: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solutions": {}}

    @cached_property
    def _patterns(self) -> list[bytes | None]:
        """For each outcome, a digest of who skipped it; None if no respondent did."""
        skips = (item.is_missing[self.survey.target.respondents] for item in self.survey.items)
        return [hashlib.sha256(np.packbits(each).tobytes()).digest() if each.any() else None for each in skips]

    def solution(self, item: int | None = None, assumption: str | None = None) -> Solution:
        """For one outcome, or for the survey as a whole, which under the trend means its first outcome."""
        assumption = assumption or self.assumption
        item = item or 0 if assumption == TREND else item
        key = assumption, item if assumption == TREND or item is None else self._patterns[item]
        found = self._solutions.pop(key, None)
        if found is None:
            while (
                sum(each.values.size for kept in self._solutions.values() for each in kept.calibration.constraints)
                > _KEPT_BUDGET
            ):
                del self._solutions[next(iter(self._solutions))]
            found = self._solve(key, item, assumption)
        self._solutions[key] = found
        return found

    def checks(self, solution: Solution) -> LeftOut:
        if solution.key not in self._checks:
            self._checks[solution.key] = leave_out(solution.calibration)
        return self._checks[solution.key]

    def _solve(self, key: Any, item: int | None, assumption: str) -> Solution:
        survey, units, groups = self.survey, self.survey.units, self.survey.units.groups
        if item is not None and self._patterns[item] is not None:
            has_answer = ~survey.items[item].is_missing
            groups = [group.answering(has_answer) for group in groups]
        if any(is_silent := [not len(group.respondents) for group in groups]):
            raise ValueError(f"Nobody in group {first_few(survey.target.groups[is_silent])} answered it.")
        constraints, poolings = choose_constraints(units, groups)
        doubts.check_sizes(survey, groups, constraints)
        bases: Any = (
            [None] * len(groups) if item is None or assumption != TREND else survey.basis(item, "r_basis", groups)
        )
        adjustments = [adjustment_under(assumption, *each) for each in zip(groups, constraints, bases, strict=True)]
        raked = rake_adjusted(units, adjustments, constraints, [None])
        weights, multipliers = ([each[0] for each in part] for part in raked[:2])
        calibration = Calibration(units, adjustments, constraints, weights, multipliers)
        failure = doubts.failure(survey, calibration)
        if not raked.converged[0]:
            raise ValueError(failure or doubts.why_unmet(survey, adjustments, constraints))
        cautions, notes = doubts.pooling_remarks(survey, poolings)
        return Solution(key, calibration, cautions + doubts.cautions(survey, calibration), notes, failure)

    def reported(self, outcome: str | int | None) -> Solution:
        """The solution behind weights that the user asks for, with its warnings."""
        item = None if outcome is None else self.survey.position(outcome)
        if item is None and self.assumption != TREND:
            return self.solution()
        try:
            solution = self.solution(item)
        except ValueError as error:
            raise ValueError(self.about(item or 0, str(error))) from None
        for warning in self.warnings(item or 0, solution):
            warn(warning)
        return solution

    def about(self, item: int, text: str) -> str:
        return f"For {self.survey.names[item]!r}: {text}"

    def warnings(self, item: int, solution: Solution) -> list[Warning]:
        """What speaks against one outcome's weights, beyond what speaks against the survey's."""
        found: list[Warning] = [ConvergenceWarning(self.about(item, solution.failure))] if solution.failure else []
        shared = {each.partition(":")[0] for each in self.cautions}
        return found + [
            DataWarning(self.about(item, each)) for each in solution.cautions if each.partition(":")[0] not in shared
        ]

    @cached_property
    def cautions(self) -> list[str]:
        """Those about the survey's own weights."""
        return self.solution().cautions

    def replicates(self, outcome: str | int | None, plan: Resampling) -> Array:
        weights, n_failed = replicate_weights(self.reported(outcome).calibration, plan)
        causes = (
            "a group or a value lost its respondents, the targets could not be met within any bounds, or the trend did "
            "not converge"
        )
        remedy = "Use fewer auxiliaries, merge rare values or small groups, or widen the bounds."
        if np.isnan(weights.sum()):
            raise ValueError(f"Most replicates fail: {causes}. {remedy}")
        if n_failed:
            warn(
                InferenceWarning(
                    f"{n_failed} replicates failed and were drawn again, to make up {weights.shape[1]}: {causes}. "
                    f"Errors from these replicates may be too small. {remedy}"
                )
            )
        return weights
