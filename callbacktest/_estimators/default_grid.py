"""The selector's default grid, and how it adapts to an outcome that the paper's bases do not suit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from callbacktest._results.fitted import Adaptation, FittedModel
from callbacktest._utils.typing import Basis

_PAPER_BASES: list[Basis] = ["identity", "log", ("identity", "log")]
# Not "log1p", whose test depends on the outcome's units.
_WITHOUT_LOG: list[Basis] = ["identity", "rank", ("identity", "rank")]


@dataclass(frozen=True)
class DefaultGrid:
    """The paper's three choices for each of the named bases."""

    bases: tuple[str, ...] = ("r_basis", "q_basis")

    def choices(self, prefix: str, adaptation: Adaptation | None) -> dict[str, list[Basis]]:
        """The values of each parameter. `prefix` is that of the final step's parameters."""
        if adaptation is None:
            values = _PAPER_BASES
        elif adaptation.reason == "not positive":
            values = _WITHOUT_LOG
        else:
            values = ["identity"]
        return {prefix + name: values for name in self.bases}


def needed_adaptation(fits: Sequence[FittedModel]) -> Adaptation | None:
    """Why the paper's grid does not suit the outcome, or None if it does.

    There is one fit, under any bases, for each imputation. It holds the respondents' outcomes as the bases see them:
    after any pipeline, and without covariates or rows of weight 0.
    """
    survey = fits[0].survey
    outcomes = np.hstack([fit.model.study.sample.outcomes for fit in fits])
    has_order = np.array([each is None or each.has_scores for each in survey.categories])
    n_values = np.array([len(np.unique(values)) for values in outcomes])
    has_choice = has_order & (n_values > 2)
    if not has_choice.any():
        return Adaptation("two values" if has_order.all() else "no order", list(range(len(outcomes))))
    lacks_log = has_order & (outcomes.min(axis=1) <= 0)
    if lacks_log.any():
        return Adaptation("not positive", np.flatnonzero(lacks_log).tolist())
    return None
