"""What turns the numbers of a fit back into the user's terms."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from callbacktest._data.bases import FittedBasis
from callbacktest._data.categories import Categories
from callbacktest._data.covariates import Covariates
from callbacktest._data.records.row_account import Account
from callbacktest._data.stages import Stages
from callbacktest._data.target import Target
from callbacktest._utils.typing import Array

#: What comes before the name of an outcome that a pipeline may have changed.
TRANSFORMED = "transformed "


@dataclass(frozen=True)
class Labels:
    """Everything about a study that the core does not need: its names, its rows and its fitted bases."""

    outcomes: list[str]
    #: For each outcome, its categories, or None if it is reported as a number.
    categories: list[Categories | None]
    #: The label of each row of ``X``.
    rows: pd.Index
    #: scikit-learn's ``feature_names_in_``, or None if ``X`` had no column names.
    feature_names: Array | None
    target: Target
    #: None unless some covariate varies; the columns of ``X`` that were named so; and the indicators that were kept.
    covariates: Covariates | None
    covariate_positions: list[int]
    covariate_terms: list[str]
    #: Each row's frequency or design weight, never-worked units included, or None for all ones.
    weights: Array | None
    r_basis: FittedBasis
    q_basis: FittedBasis
    #: What the fit warned about the data, for summaries to repeat.
    doubts: list[str]
    #: What became of the rows of the files, if the data are as the reader left them.
    account: Account | None

    @property
    def group_name(self) -> str:
        return self.target.group_name

    @property
    def groups(self) -> Array:
        return self.target.groups

    @property
    def stages(self) -> Stages | None:
        """None for complete data."""
        return self.target.stages

    @property
    def has_reached(self) -> bool:
        return self.target.has_reached

    @property
    def outcome_phrase(self) -> str:
        return self.outcomes[0] if len(self.outcomes) == 1 else f"({', '.join(self.outcomes)})"

    @property
    def group_index(self) -> pd.Index:
        return pd.Index(self.groups, name=self.group_name)

    @property
    def stage_labels(self) -> list[str]:
        return [] if self.stages is None else list(self.stages.labels)

    @property
    def given(self) -> str:
        """To follow a claim about the groups."""
        return "" if self.covariates is None else f", given {' and '.join(self.covariates.names)}"

    @property
    def r_terms(self) -> list[str]:
        return [*self.r_basis.names, *self.covariate_terms] if self.stages else []

    @property
    def phi(self) -> list[str]:
        """The names of one group's response parameters."""
        return [f"alpha[{stage}]" for stage in self.stage_labels] + [f"beta[{name}]" for name in self.r_terms]

    @property
    def theta(self) -> list[str]:
        return ["theta[intercept]"] + [f"theta[{name}]" for name in [*self.q_basis.names, *self.covariate_terms]]

    def outcome_position(self, outcome: str | int | None) -> int:
        return outcome_position(self.outcomes, outcome)


def outcome_position(names: list[str], outcome: str | int | None) -> int:
    """The column that an ``outcome=`` argument names."""
    if outcome is None and len(names) == 1:
        return 0
    if isinstance(outcome, str) and TRANSFORMED + outcome in names:
        outcome = TRANSFORMED + outcome
    if outcome not in (*names, *range(len(names))):
        raise ValueError(f"Choose one outcome with outcome=, by name ({names}) or position; got {outcome!r}.")
    return names.index(outcome) if isinstance(outcome, str) else int(outcome or 0)
