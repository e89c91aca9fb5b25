"""The fits to several imputations as one result: the paper's model, and any estimator's table of estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from callbacktest._data.labels import Labels
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.intervals import Intervals
from callbacktest._inference.pooling import PooledTestResult, pool_intervals, pool_tests
from callbacktest._results.fitted import Fitted, FittedModel, Selection
from callbacktest._results.measures import Answer, Estimate, Measure
from callbacktest._results.tables import ordered_index
from callbacktest._utils.typing import Array

_COLUMNS = [each.name for each in fields(Intervals)]


@dataclass(frozen=True)
class FittedImputations(Fitted):
    """The paper's model, fitted to each imputation. Its tests are pooled, and its estimates averaged."""

    survey: Labels
    imputations: list[FittedModel]
    #: Those of all the imputations' rows in one table. None with one group, where nothing is tested.
    stacked: Hypotheses | None
    selection: Selection | None = None

    @property
    def analyses(self) -> list[str]:
        return self.imputations[0].analyses

    @property
    def fingerprints(self) -> list[float]:
        return [number for each in self.imputations for number in each.fingerprints]

    @property
    def headline(self) -> PooledTestResult:
        """With one group it has no statistic, and says only whether the fits converged."""
        nothing = PooledTestResult(np.nan, np.nan, 0, np.nan, "imputations", self.converged)
        return self.test() or replace(nothing, n_imputations=len(self.imputations))

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.imputations)

    @property
    def is_alone(self) -> bool:
        return any(each.is_alone for each in self.imputations)

    @property
    def is_alike(self) -> bool:
        return self.imputations[0].is_alike

    @property
    def shown(self) -> list[Measure]:
        return self.imputations[0].shown

    @property
    def respondent_means(self) -> Array:
        return np.mean([each.respondent_means for each in self.imputations], axis=0)

    def with_borrow(self, borrow: bool) -> FittedImputations:
        return replace(self, imputations=[replace(each, borrow=borrow) for each in self.imputations])

    def answered_values(self, column: int) -> Array:
        return np.concatenate([each.answered_values(column) for each in self.imputations])

    def test(self, item: int = 0, assumption: str | None = None) -> PooledTestResult | None:
        if self.stacked is None:
            return None
        assumption = assumption or self.assumption
        each = [fit.hypotheses.under(assumption) for fit in self.imputations]
        result = pool_tests(self.stacked.under(assumption), each)
        return replace(result, accounts_for_selection=None if self.selection is None else False)

    def answer(self, item: int = 0, assumption: str | None = None) -> Answer:
        answers = [each.answer(item, assumption) for each in self.imputations]
        estimates = [
            Estimate(
                same[0].measure,
                Intervals.of(np.mean([each.intervals.estimate for each in same], axis=0)),
                all(each.converged for each in same),
            )
            for same in zip(*(answer.estimates for answer in answers), strict=True)
        ]
        test = self.test(item, assumption)
        converged = all(each.converged for each in answers) if test is None else test.converged
        is_swayed = any(each.is_swayed for each in answers)
        return Answer(self.analyses[item], estimates, converged, is_swayed, has_limits=False)

    def order(self, item: int, assumption: str) -> tuple[list[Measure], Array]:
        """One group lies above another only if it does so in every imputation."""
        orders = [each.order(item, assumption) for each in self.imputations]
        return orders[0][0], np.all([is_above for _, is_above in orders], axis=0)

    def respondents(self, item: int, measure: Measure) -> tuple[Array, Array]:
        """Each respondent's value is its mean over the imputations."""
        found = [each.respondents(item, measure) for each in self.imputations]
        in_row_order = [values[np.argsort(rows)] for rows, values in found]
        return np.sort(found[0][0]), np.mean(in_row_order, axis=0)


#: The paper's model, on one table or on several imputations.
AnyModel = FittedModel | FittedImputations


def imputation_tests(fit: FittedImputations) -> pd.DataFrame:
    """Each imputation's own test, by its number from 1."""
    tests = [each.hypotheses.test for each in fit.imputations]
    columns = {name: [getattr(test, name) for test in tests] for name in ("statistic", "pvalue", "converged")}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(tests) + 1, name="imputation"))


def pooled_estimates(tables: Sequence[pd.DataFrame], fits: Sequence[Fitted], level: float) -> pd.DataFrame:
    """Rubin's rules on the table that ``estimates`` gives for each of the fits. A row that some table lacks is NaN."""
    design = fits[0].survey.design
    keys = list(dict.fromkeys(key for table in tables for key in table.index))
    index = ordered_index(keys, list(tables[0].index.names))
    by_column = np.array([table.reindex(index)[_COLUMNS].to_numpy(float) for table in tables]).transpose(2, 0, 1)
    intervals, fraction = pool_intervals(Intervals(*by_column), level, None if design is None else design.df)
    pooled = pd.DataFrame({**vars(intervals), "fraction_missing": fraction}, index)

    # Limits that every imputation kept within the statistic's range stay there.
    least, most = _ranges(index, fits)
    for name, own in zip(_COLUMNS[2:], by_column[2:], strict=True):
        floor = np.where((own >= least).all(axis=0), least, -np.inf)
        ceiling = np.where((own <= most).all(axis=0), most, np.inf)
        pooled[name] = np.clip(pooled[name].to_numpy(), floor, ceiling)

    pooled.attrs.update(tables[0].attrs, n_imputations=len(tables))
    pooled.attrs["converged"] = all(table.attrs["converged"] for table in tables)
    pooled.attrs["not_converged"] = list(dict.fromkeys(name for each in tables for name in each.attrs["not_converged"]))
    pooled.attrs["skipped"] = {name: why for each in tables for name, why in each.attrs["skipped"].items()}
    if "n_failed" in pooled.attrs:
        pooled.attrs["n_failed"] = max(table.attrs["n_failed"] for table in tables)
    return pooled


def _ranges(index: pd.MultiIndex, fits: Sequence[Fitted]) -> tuple[Array, Array]:
    """For each row of a table of estimates, the least and the most that its statistic can be."""
    least = np.full(len(index), -np.inf)
    most = np.full(len(index), np.inf)
    outcomes = index.get_level_values("outcome")
    statistics = index.get_level_values("statistic")
    # A table has each group, then each difference from the first, and then all groups together.
    domains = index.unique("group")
    is_level = ~index.get_level_values("group").isin(domains[len(domains) // 2 : -1])
    is_total = statistics.str.startswith(("total", "count"))
    for at, name in enumerate(fits[0].survey.outcomes):
        values = np.concatenate([fit.answered_values(at) for fit in fits])
        is_own = is_level & (outcomes == name)
        if (values >= 0).all():
            least[is_own] = 0
        if (values <= 1).all():
            most[is_own & ~is_total] = 1
    is_share = is_level & statistics.str.startswith("share ")
    least[is_share] = 0
    most[is_share] = 1
    return least, most


def taking_in(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """A table of estimates whose limits also take in those of another fit."""
    return table.assign(lower=np.fmin(table["lower"], other["lower"]), upper=np.fmax(table["upper"], other["upper"]))
