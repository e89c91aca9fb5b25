"""What turns the numbers of a fit back into the user's terms."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.bases import FittedBasis
from callbacktest._data.categories import Categories
from callbacktest._data.covariates import Covariates
from callbacktest._data.records.row_account import Account
from callbacktest._data.target import Target
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.messages import Finding, first_few, held_warnings, warn_of
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list

#: What comes before the name of an outcome that a pipeline may have changed.
TRANSFORMED = "transformed "


@dataclass(frozen=True)
class Survey:
    """What every estimator knows of the sampled units, in the user's terms."""

    outcomes: list[str]
    target: Target
    #: Whether ``y`` has attempts.
    has_attempts: bool
    #: Each row's frequency or design weight, never-worked units included, or None for all ones.
    weights: Array | None
    design: CodedDesign | None
    #: The names of the covariates or the auxiliaries, given which the assumptions are made.
    given: list[str]
    #: What the fit found in the data.
    findings: list[Finding]
    #: What became of the rows of the files, if the data are as the reader left them.
    account: Account | None
    #: Whether those with no outcome, if there are any, seem to be respondents who skipped it.
    lacks_nonrespondents: bool = field(default=False, kw_only=True)

    @property
    def group_name(self) -> str:
        return self.target.group_name

    @property
    def groups(self) -> Array:
        return self.target.groups

    @property
    def has_reached(self) -> bool:
        return self.target.has_reached

    @property
    def frequencies(self) -> Array | None:
        """How many people each row is, unless each is one. A design's weights do not count as people."""
        return self.weights if self.design is None else None

    @property
    def group_sizes(self) -> Array:
        """Under the base weights."""
        return np.bincount(self.target.group, self.weights, len(self.groups))

    @property
    def stage_labels(self) -> list[str]:
        return list(self.target.stages.labels) if self.target.stages and self.has_attempts else []

    def outcome_position(self, outcome: str | int | None, role: str = "") -> int:
        """The column that an ``outcome=`` argument names."""
        names = self.outcomes
        if outcome is None and len(names) == 1:
            return 0
        if isinstance(outcome, str) and TRANSFORMED + outcome in names:
            outcome = TRANSFORMED + outcome
        if not (isinstance(outcome, Hashable) and outcome in (*names, *range(len(names)))):
            lead = f"Choose {role}" if role else "Choose one outcome with outcome=,"
            raise ValueError(f"{lead} by name ({names}) or position; got {outcome!r}.")
        return names.index(outcome) if isinstance(outcome, str) else int(outcome or 0)

    def outcome_positions(self, outcomes: Any) -> list[int]:
        """The columns that an ``outcomes=`` argument names, each once."""
        positions = list(dict.fromkeys(self.outcome_position(each, "outcomes") for each in as_list(outcomes)))
        if not positions:
            raise ValueError(f"outcomes is empty. Choose from {first_few(self.outcomes)}.")
        return positions


@dataclass(frozen=True)
class Labels(Survey):
    """Everything about a study that the core does not need: its names, its rows and its fitted bases."""

    #: For each outcome, its categories, or None if it is reported as a number.
    categories: list[Categories | None]
    #: The label of each row of ``X``.
    rows: pd.Index
    #: scikit-learn's ``feature_names_in_``, or None if ``X`` had no column names.
    feature_names: Array | None
    #: None unless some covariate varies; the columns of ``X`` that were named so; and the indicators that were kept.
    covariates: Covariates | None
    covariate_positions: list[int]
    covariate_terms: list[str]
    r_basis: FittedBasis
    q_basis: FittedBasis

    @property
    def outcome_phrase(self) -> str:
        return self.outcomes[0] if len(self.outcomes) == 1 else f"({', '.join(self.outcomes)})"

    @property
    def group_index(self) -> pd.Index:
        return pd.Index(self.groups, name=self.group_name)

    @property
    def r_terms(self) -> list[str]:
        return [*self.r_basis.names, *self.covariate_terms] if self.has_attempts else []

    @property
    def phi(self) -> list[str]:
        """The names of one group's response parameters."""
        return [f"alpha[{stage}]" for stage in self.stage_labels] + [f"beta[{name}]" for name in self.r_terms]

    @property
    def theta(self) -> list[str]:
        return ["theta[intercept]"] + [f"theta[{name}]" for name in [*self.q_basis.names, *self.covariate_terms]]


@contextmanager
def kept_findings(X: Any) -> Iterator[list[Finding]]:
    """Keep what the checks of the data find, and warn of what the reader has not warned of already."""
    with held_warnings() as found:
        yield found
    said = getattr(X, "attrs", {}).get("notes", ())
    warn_of(each for each in found if each.message not in said)
