"""The tables of ``check_fit``, ``check_known`` and ``sensitivity``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from callbacktest._core.sample import answered
from callbacktest._inference.departures import Curves, Refit, overturns
from callbacktest._inference.goodness import expected_counts, observed_mean_errors
from callbacktest._inference.homogeneity import holm
from callbacktest._inference.intervals import wald_pvalue
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._inference.ordering import reversal
from callbacktest._inference.recovery import ROUNDING, Recovery
from callbacktest._inference.result import LEVEL
from callbacktest._results.fitted import FittedModel, FittedWeights
from callbacktest._results.tables import measure_columns, measure_keys
from callbacktest._results.verdicts import Ranking

#: A variable is recovered if its error is shown to be within this many standard deviations: the usual limit for a
#: negligible standardised difference.
TOLERANCE = 0.1
_KEYS = ["variable", "assumption", "group"]


def observed_against_fitted(fit: FittedModel) -> pd.DataFrame:
    model = fit.model
    sample = fit.model.study.sample
    design = fit.survey.design
    observed = answered(sample.at_risk)[0].reshape(-1, sample.n_support)
    fitted = expected_counts(sample, model.fit, model.masses).reshape(observed.shape)
    n_observed = observed.sum(axis=1)
    n_fitted = fitted.sum(axis=1)
    is_whole = (n_observed == np.rint(n_observed)).all()
    columns = {"n_observed": n_observed.astype(int) if is_whole else n_observed, "n_fitted": n_fitted}
    with np.errstate(all="ignore"):
        for measure, values in zip(fit.measures, fit.features(fit.measures), strict=True):
            suffix = "" if measure.key is None else f"[{measure.key}]"
            mean = fitted @ values / n_fitted
            variance = (fitted * (values - mean[:, None]) ** 2).sum(axis=1) / n_fitted
            se = np.sqrt(variance / n_observed) if design is None else observed_mean_errors(model.study, design, values)
            columns[f"{measure.kind}_observed{suffix}"] = observed @ values / n_observed
            columns |= {f"{measure.kind}_fitted{suffix}": mean, f"se{suffix}": se}
    levels = [fit.survey.groups, fit.survey.stage_labels or ["all"]]
    table = pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=["group", "stage"]))
    table.attrs["measures"] = measure_keys(fit.measures)
    return table


@dataclass(frozen=True)
class KnownErrors:
    """The ``table`` and the ``verdicts`` of a `KnownCheckResult`."""

    table: pd.DataFrame
    verdicts: pd.DataFrame

    @staticmethod
    def of(rows: pd.DataFrame) -> KnownErrors:
        """From the variable, assumption and group of each row, then the fields of a `Recovery`."""
        table = rows.drop(columns="df").assign(pvalue=rows["pvalue"].where(rows["converged"]))
        table["adjusted_pvalue"] = table.groupby("assumption")["pvalue"].transform(lambda each: holm(each.to_numpy()))
        table.insert(table.columns.get_loc("converged"), "pvalue_holm", table["adjusted_pvalue"])
        # All errors must be shown to be small, so their bounds need no adjustment for their number.
        bounds = table["error"].abs() + special.stdtrit(rows["df"].clip(upper=1e9), 1 - LEVEL) * table["se"]
        each = table.assign(square=table["error"] ** 2, failed=table["pvalue"].isna(), bound=bounds)
        by_assumption = each.groupby("assumption", sort=False)
        least = by_assumption["adjusted_pvalue"].min()
        has_failed = by_assumption["failed"].any()
        verdicts = pd.DataFrame({"rms_error": np.sqrt(by_assumption["square"].mean()), "pvalue": least})
        verdicts["recovers"] = (least > LEVEL).astype("boolean").mask(has_failed & ~(least <= LEVEL))
        verdicts["bound"] = bound = by_assumption["bound"].max().mask(has_failed)
        verdicts["verdict"] = np.select([least <= LEVEL, bound <= TOLERANCE], ["fails", "recovers"], "inconclusive")
        return KnownErrors(table, verdicts)

    def having(self, verdict: str) -> list[str]:
        return list(self.verdicts.index[self.verdicts["verdict"] == verdict])

    def worst(self, assumption: str) -> pd.Series:
        """The row of the largest error that is beyond chance."""
        rows = self.table[self.table["assumption"] == assumption]
        return rows.loc[rows["error"].abs().where(rows["adjusted_pvalue"] <= LEVEL).idxmax()]


def hidden_errors(fit: FittedModel, variables: Sequence[str], found: Recovery) -> KnownErrors:
    index = pd.MultiIndex.from_product([variables, ASSUMPTIONS, fit.survey.groups], names=_KEYS)
    columns = {name: np.broadcast_to(each, found.error.shape).ravel() for name, each in vars(found).items()}
    return KnownErrors.of(pd.DataFrame(columns, index).reset_index())


@np.errstate(all="ignore")
def left_out_errors(fit: FittedWeights, item: int | None) -> KnownErrors | None:
    """None if no auxiliary has enough respondents to be matched."""
    units = fit.survey.units
    scaled = fit.survey.auxiliaries
    everyone = list(range(len(units.groups)))
    rows = []
    assumptions = ASSUMPTIONS if fit.survey.has_attempts else [fit.assumption]
    usable = {
        each: fit.weighted.left_out(item, each, with_relatives=False)
        for each in assumptions
        if not (fit.diagnosis(item, each).obstacle or fit.weighted.unstandardised.diagnosis(item, each).obstacle)
    }
    if fit.assumption not in usable:
        return None
    for at, own in enumerate(usable[fit.assumption].checks):
        auxiliary = units.auxiliaries[own.auxiliary]
        name = scaled.names[own.auxiliary]
        # Of two values, one says all that the other does.
        if auxiliary.is_categorical and len(auxiliary.columns) == 2 and own.column == auxiliary.columns[0]:
            continue
        name = f"{name} = {scaled.labels[own.column]}" if auxiliary.is_categorical else name
        matched = np.flatnonzero(own.is_matched).tolist()
        for assumption, group in product(assumptions, matched if own.is_by_group else [None][: len(matched)]):
            check = usable.get(assumption, usable[fit.assumption]).checks[at]
            miss = check.overall(units.shares) if group is None else check.in_group(group)
            error = miss.error if assumption in usable else np.nan
            se = np.sqrt(max(miss.variance, 0)) / miss.spread
            df = units.degrees_of_freedom(everyone if group is None else [group]) or np.inf
            truth = scaled.own_targets[own.column, group or 0]
            converged = fit.diagnosis(item, assumption).is_sound
            pvalue = wald_pvalue(error / miss.spread, max(se, ROUNDING), df)
            estimate = truth + scaled.units[own.column] * error
            converged = converged and np.isfinite(error)
            keys = dict(
                zip(_KEYS, (name, assumption, fit.pooled_name if group is None else fit.groups[group]), strict=True)
            )
            rows.append(keys | vars(Recovery(truth, estimate, error / miss.spread, pvalue, se, converged, df)))
    return KnownErrors.of(pd.DataFrame(rows)) if rows else None


@dataclass(frozen=True)
class Departures:
    """The tables of a `SensitivityResult`."""

    table: pd.DataFrame
    tipping_points: pd.DataFrame
    reversals: pd.DataFrame
    #: For each of those reversals, how the groups lie there.
    rankings: list[Ranking]
    #: With a last column ``overturns``, for whether the verdict is not the plain test's.
    binnings: pd.DataFrame | None
    alpha: float

    @property
    def plain(self) -> pd.Series:
        return self.table[self.table["size"] == 0].iloc[0]

    @property
    def rejects(self) -> bool:
        return self.plain["pvalue"] <= self.alpha

    @property
    def max_pvalue(self) -> float:
        return float(self.table["pvalue"].max(skipna=False))

    @property
    def n_failed(self) -> int:
        return int((~self.table["converged"]).sum())


def departure_tables(
    fit: FittedModel,
    curves: Curves,
    grids: Mapping[str, Sequence[float]],
    rebinned: Sequence[tuple[Any, Refit]],
    alpha: float,
) -> Departures:
    """`rebinned` has each other binning as the user would give it, with its refit."""
    groups = fit.groups
    columns = measure_columns(fit.measures, fit.groups)

    def row(refit: Refit, **more: bool) -> dict[str, Any]:
        test = {name: getattr(refit.result, name) for name in ("statistic", "pvalue", "converged")}
        return test | more | {name: refit.means[at] for name, at in columns.items()}

    keys = []
    rows = list[dict[str, Any]]()
    tipping = []
    rankings = {}
    for direction, curve in curves.items():
        group = None if direction.group is None else groups[direction.group]
        term = None if direction.column is None else fit.survey.r_basis.names[direction.column]
        turning = min((size for size in curve if overturns(curve, size, alpha)), key=abs, default=None)
        swapped = {size: found for size, refit in curve.items() if (found := reversal(curve[0.0].order, refit.order))}
        for size, refit in curve.items():
            if size == turning:
                tipping.append(len(rows))
            if size == min(swapped, key=abs, default=None):
                found = swapped[size]
                rankings[len(rows)] = Ranking(fit.measures[found.feature], groups[found.below], groups[found.above])
            keys.append({"departure": direction.kind, "group": group, "term": term})
            rows.append({"size": size, **row(refit, on_grid=size == 0 or size in grids[direction.kind])})
    table = pd.concat([pd.DataFrame(keys, dtype=object), pd.DataFrame(rows)], axis=1)
    points, reversals = (table.iloc[at].sort_values("size", key=np.abs, kind="stable") for at in (tipping, [*rankings]))
    plain = next(iter(curves.values()))[0.0]
    binnings = [
        {"attempt_bins": bins, **row(refit), "reversed": reversal(plain.order, refit.order) is not None}
        | {"overturns": (refit.result.pvalue <= alpha) != (plain.result.pvalue <= alpha)}
        for bins, refit in rebinned
    ]
    others = pd.DataFrame(binnings) if binnings else None
    return Departures(table, points, reversals, [rankings[at] for at in reversals.index], others, alpha)
