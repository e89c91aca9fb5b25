"""What speaks against results that are pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from callbacktest._findings import about_fit
from callbacktest._findings.rules import Facts, finding
from callbacktest._results.imputed import FittedImputations
from callbacktest._utils.messages import Finding, listed
from callbacktest.exceptions import InferenceWarning


def across_imputations(found: Sequence[Sequence[Finding]]) -> list[Finding]:
    """One list from the findings of each imputation. Those of one kind become one, which names its imputations."""
    kinds: dict[tuple[object, ...], dict[int, Finding]] = {}
    for number, findings in enumerate(found, 1):
        n_before: dict[tuple[object, ...], int] = {}
        for each in dict.fromkeys(findings):
            kind = each.code, each.level, each.outcome, each.group
            # A kind can come twice in one imputation, as for the null model and the full one.
            n_before[kind] = n_before.get(kind, -1) + 1
            kinds.setdefault((*kind, n_before[kind]), {})[number] = each
    return [_naming_imputations(each, len(found)) for each in kinds.values()]


def _naming_imputations(by_number: dict[int, Finding], n_imputations: int) -> Finding:
    """A finding that is word for word the same in all of them is left as it is, unless a fit failed."""
    first = next(iter(by_number.values()))
    is_same = len(set(by_number.values())) == 1
    if len(by_number) == 1:
        return first.after(f"In imputation {min(by_number)}: ")
    if len(by_number) < n_imputations:
        where = f"In imputations {listed(by_number, 20)}"
    elif is_same and first.category is not ConvergenceWarning:
        return first
    else:
        where = "In every imputation"
    return first.after(f"{where}: " if is_same else f"{where}, with the figures of number {min(by_number)}: ")


def all_findings(fit: FittedImputations) -> list[Finding]:
    own = across_imputations([about_fit.all_findings(each) for each in fit.imputations])
    of_selection = _selection_taken_as_given(fit) + about_fit.grid_adapted(fit) + about_fit.failed_candidates(fit)
    return own + unsound_stack(fit) + of_selection


@finding(
    "not_converged",
    "The fit to all imputations together, which the pooled test needs, did not converge. Use simpler bases, or merge "
    "sparse attempts with {:option attempt_bins}.",
    ConvergenceWarning,
)
def unsound_stack(fit: FittedImputations) -> Facts:
    if not fit.headline.converged and all(each.hypotheses.test.converged for each in fit.imputations):
        yield {}


@finding(
    "selection_ignored",
    "The bases were chosen on these data, by the mean {criterion} over the imputations. The pooled p-value takes that "
    "choice as given, so it is too small. To avoid that, fix the bases in advance.",
)
def _selection_taken_as_given(fit: FittedImputations) -> Facts:
    if fit.selection and fit.selection.has_choice and fit.has_groups:
        yield {"criterion": fit.selection.criterion.upper()}


@finding(
    "unpooled_estimates",
    "Some imputations give no estimate for {rows:listed}, so the pooled ones are left blank. Merge the rare category "
    "or subpopulation, or see the other findings.",
    InferenceWarning,
)
def unpooled_estimates(pooled: pd.DataFrame, tables: Sequence[pd.DataFrame]) -> Facts:
    estimated = {key for table in tables for key in table.index[table["estimate"].notna()]}
    if lost := [key for key in pooled.index[pooled["estimate"].isna()] if key in estimated]:
        yield {"rows": [f"{outcome} ({statistic}, {group})" for outcome, statistic, group in lost]}
