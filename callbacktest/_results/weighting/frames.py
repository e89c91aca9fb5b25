"""The weighter's estimates, tests, comparison of assumptions, balance and check, as labelled tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from callbacktest._core.rates import share
from callbacktest._inference.homogeneity import holm
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._inference.statistics import Statistic
from callbacktest._results.bootstrap import choose_statistics, ordered_index, statistic_name, with_contrasts
from callbacktest._results.known_check import KnownCheckResult, label_errors
from callbacktest._results.tables import wald_pvalue
from callbacktest._results.weighting.weighted import Solution, Weighted
from callbacktest._utils.messages import listed, warn
from callbacktest._utils.typing import Array
from callbacktest._weighting.figures import estimate, wald_homogeneity
from callbacktest._weighting.sampled import Source
from callbacktest.exceptions import InferenceWarning

QUANTILES = (0.25, 0.5, 0.75)
COLUMNS = ["estimate", "se", "lower", "upper", "wide_lower", "wide_upper"]
_ROUNDING = 1e-6


class Figures(NamedTuple):
    """One outcome's estimates under one assumption."""

    statistics: list[Statistic]
    names: list[str]
    #: (statistics, `domains`, `COLUMNS`)
    table: Array
    #: Whether each is a mean of numbers or a share, which is what text and pictures show.
    is_shown: list[bool]


def pooled_name(weighted: Weighted) -> str:
    groups = weighted.survey.target.groups.tolist()
    return "all groups" if "all" in groups and len(groups) > 1 else "all"


def domains(weighted: Weighted) -> list[Any]:
    """The groups, their differences from the first, and all of them together."""
    groups = weighted.survey.target.groups.tolist()
    return list(dict.fromkeys([*with_contrasts(groups), pooled_name(weighted)]))


def _figures(weighted: Weighted, item: int, solution: Solution, level: float, is_full: bool) -> Figures:
    """Without `is_full`, only means and shares, and no allowance."""
    values, categories = weighted.survey.items[item].values[0], weighted.survey.categories(item)
    outcomes = [values[group.rows[group.respondents]] for group in solution.calibration.groups]
    statistics = choose_statistics(0, np.concatenate(outcomes), categories, QUANTILES)
    statistics = [each for each in statistics if is_full or each.kind in ("mean", "share")]
    table = estimate(solution.errors, weighted.checks(solution) if is_full else None, outcomes, statistics, level)
    is_shown = [each.kind == ("mean" if categories is None else "share") for each in statistics]
    table = table.repeat(len(domains(weighted)) // table.shape[1], axis=1)
    return Figures(statistics, [statistic_name(each, categories) for each in statistics], table, is_shown)


def _test(weighted: Weighted, item: int, solution: Solution, is_full: bool) -> tuple[float, int, float, float]:
    features = weighted.survey.basis(item, "q_basis", solution.calibration.groups)
    return wald_homogeneity(solution.errors, weighted.checks(solution) if is_full else None, features)


class Outcome(NamedTuple):
    """What came of one piece of work on one outcome."""

    value: Any
    error: str | None
    warnings: list[Warning]
    converged: bool


def _attempt(weighted: Weighted, item: int, assumption: str, work: Callable[..., Any], *arguments: Any) -> Outcome:
    key = item, assumption, work.__name__, *arguments
    if key not in weighted.kept:
        try:
            solution = weighted.solution(item, assumption)
            value = work(weighted, item, solution, *arguments)
            weighted.kept[key] = Outcome(value, None, weighted.warnings(item, solution), not solution.failure)
        except ValueError as error:
            weighted.kept[key] = Outcome(None, str(error), [], False)
    return weighted.kept[key]


def figures_of(weighted: Weighted, item: int, assumption: str | None = None, level: float = 0.95) -> Outcome:
    """In full under the weighter's own assumption."""
    assumption = assumption or weighted.assumption
    return _attempt(weighted, item, assumption, _figures, level, assumption == weighted.assumption)


def comparison_of(weighted: Weighted, item: int, assumption: str | None = None) -> Outcome:
    assumption = assumption or weighted.assumption
    return _attempt(weighted, item, assumption, _test, assumption == weighted.assumption)


def work_ahead(weighted: Weighted, every_assumption: bool, verbose: int) -> None:
    """Analyse each outcome now, while its weights are at hand, with a progress bar."""
    others = ASSUMPTIONS if every_assumption and weighted.survey.has_attempts else ()
    for item in tqdm(range(len(weighted.survey.items)), "items", disable=not verbose, leave=False):
        for assumption in (weighted.assumption, *others):
            figures_of(weighted, item, assumption)
            if len(weighted.survey.target.groups) > 1:
                comparison_of(weighted, item, assumption)


def _gather(weighted: Weighted, outcomes: Iterable[Outcome], what: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each usable outcome's value by name, and the table's attributes. One that is unusable does not stop the rest."""
    done = list(zip(weighted.survey.names, outcomes, strict=True))
    skipped = {name: each.error for name, each in done if each.error}
    if len(skipped) == len(done):
        raise ValueError(weighted.about(0, str(done[0][1].error)))
    for name, each in done:
        for warning in [InferenceWarning(f"{name!r} has no {what}. {each.error}")] if each.error else each.warnings:
            warn(warning)
    failed = [name for name, each in done if not (each.error or each.converged)]
    attrs = {
        "nonrespondents": weighted.assumption,
        "converged": not failed,
        "not_converged": failed,
        "skipped": skipped,
    }
    return {name: each.value for name, each in done if not each.error}, attrs


def estimates_table(weighted: Weighted, level: float) -> pd.DataFrame:
    outcomes = (figures_of(weighted, at, level=level) for at in range(len(weighted.survey.items)))
    (found, attrs), places = _gather(weighted, outcomes, "estimates"), domains(weighted)
    keys = [(name, statistic, place) for name, each in found.items() for statistic in each.names for place in places]
    values = np.concatenate([each.table.reshape(-1, len(COLUMNS)) for each in found.values()])
    table = pd.DataFrame(values, ordered_index(keys, ["outcome", "statistic", "group"]), COLUMNS)
    table.attrs.update(attrs)
    return table


def tests_table(weighted: Weighted) -> pd.DataFrame:
    target = weighted.survey.target
    if len(target.groups) == 1:
        raise ValueError(f"tests() needs two groups, and column {target.group_name!r} has a single group.")
    found, attrs = _gather(weighted, (comparison_of(weighted, at) for at in range(len(weighted.survey.items))), "test")
    table = pd.DataFrame(
        list(found.values()), pd.Index(list(found), name="outcome"), ["statistic", "df", "pvalue", "wide_pvalue"]
    )
    table["adjusted_pvalue"] = holm(table["pvalue"].to_numpy())
    table.attrs.update(attrs)
    return table


def assumptions_table(weighted: Weighted, outcome: str | int | None) -> pd.DataFrame:
    survey, groups = weighted.survey, weighted.survey.target.groups.tolist()
    _need_attempts(weighted, "compare_assumptions")
    items = range(len(survey.items)) if outcome is None else [survey.position(outcome)]
    rows = {}
    measures: dict[tuple[str, str, str | None], None] = {}
    for item, assumption in ((item, each) for item in items for each in ASSUMPTIONS):
        name, found = survey.names[item], figures_of(weighted, item, assumption)
        test = len(groups) > 1 and comparison_of(weighted, item, assumption).value
        row = {"statistic": test[0] if test else np.nan, "pvalue": test[2] if test else np.nan}
        for statistic, label, table, is_shown in zip(*found.value, strict=True) if found.value else ():
            if statistic.kind in ("mean", "share"):
                key = None if statistic.kind == "mean" else label.removeprefix("share ")
                prefixes = {statistic.kind: 0, "lower": 2, "upper": 3} if is_shown else {statistic.kind: 0}
                for prefix, column in prefixes.items():
                    names = (f"{prefix}[{group}{'' if key is None else f', {key}'}]" for group in groups)
                    row |= dict(zip(names, table[:, column], strict=False))
                measures |= {(statistic.kind, name, key): None} if is_shown else {}
        rows[name, assumption] = row | {"converged": found.converged}
    table = pd.DataFrame(list(rows.values()), ordered_index(list(rows), ["outcome", "assumption"]))
    table["converged"] = table.pop("converged")
    if failed := [f'{name!r} under "{assumption}"' for (name, assumption), row in rows.items() if not row["converged"]]:
        warn(ConvergenceWarning(f"The weights did not converge for {listed(failed)}; see the table."))
    table = table if len(items) > 1 else table.droplevel("outcome")
    table.attrs.update(measures=list(measures), groups=groups, nonrespondents=weighted.assumption, distorted=[])
    return table


def _need_attempts(weighted: Weighted, method: str) -> None:
    if not weighted.survey.has_attempts:
        raise ValueError(f"{method} needs attempts: without them there is only one assumption to make.")


def balance_table(weighted: Weighted, outcome: str | int | None) -> pd.DataFrame:
    survey, calibration = weighted.survey, weighted.reported(outcome).calibration
    scaled, shares = survey.auxiliaries, survey.units.sizes / survey.units.sizes.sum()
    # (respondents or weighted, columns, groups): the sum of each known column, and of the weights of those who have it.
    sums, totals = np.zeros((2, 2, len(scaled.labels), len(shares)))
    for at, (group, final) in enumerate(zip(calibration.groups, calibration.weights, strict=True)):
        weights = np.array([group.respondent_shares, final])
        sums[..., at] = weights @ group.known.take(group.respondents, axis=1).T
        for auxiliary, is_missing in zip(survey.units.auxiliaries, scaled.is_missing, strict=True):
            totals[:, auxiliary.columns, at] = 1
            has_value = auxiliary.columns if auxiliary.is_categorical else auxiliary.columns[:1]
            totals[:, has_value, at] = (weights @ ~is_missing[group.rows[group.respondents]])[:, None]
    # The respondents' own value pools the groups as they responded.
    answered = np.array([group.respondent_total for group in calibration.groups])
    mixes = np.array([answered / answered.sum(), shares])[..., None]
    keys, rows = [], []
    for name, auxiliary in zip(scaled.names, survey.units.auxiliaries, strict=True):
        for column in auxiliary.columns:
            target, unit = scaled.targets[column], scaled.units[column]
            if auxiliary.source is Source.TOTALS:
                keys.append((name, scaled.labels[column], pooled_name(weighted)))
                gaps = share(sums[:, column, None] @ mixes, totals[:, column, None] @ mixes).ravel()
                rows.append([target[0], *(target[0] + unit * gaps)])
            else:
                keys += [(name, scaled.labels[column], group) for group in survey.target.groups.tolist()]
                rows += np.vstack([target, target + unit * share(sums[:, column], totals[:, column])]).T.tolist()
    index = ordered_index(keys, ["variable", "value", "group"])
    return pd.DataFrame(rows, index, ["target", "respondents", "weighted"], dtype=float)


def balance_spreads(weighted: Weighted) -> Array:
    """The standard deviation behind each row of `balance_table`, pooled over the groups; NaN for what does not vary."""
    units = weighted.survey.units
    pooled = weighted.survey.auxiliaries.units * np.sqrt(np.mean([group.spread**2 for group in units.groups], axis=0))
    rows = [
        column
        for each in units.auxiliaries
        for column in np.repeat(each.columns, 1 if each.source is Source.TOTALS else len(units.groups))
    ]
    return np.where(pooled > 0, pooled, np.nan)[rows]


@np.errstate(all="ignore")
def known_check(weighted: Weighted, outcome: str | int | None) -> KnownCheckResult:
    survey, scaled, groups = weighted.survey, weighted.survey.auxiliaries, weighted.survey.target.groups.tolist()
    if not scaled.names:
        raise ValueError("check_known leaves each auxiliary out in turn, and there is none.")
    item = None if outcome is None else survey.position(outcome)
    own = weighted.checks(weighted.reported(outcome))
    # (check, group or None) for each row. Of two values, one says all that the other does.
    places: list[tuple[int, int | None]] = []
    for at, column in enumerate(own.column):
        auxiliary = survey.units.auxiliaries[own.auxiliary_of[at]]
        if not (auxiliary.is_categorical and len(auxiliary.columns) == 2 and column == auxiliary.columns[0]):
            matched = np.flatnonzero(own.is_matched[at]).tolist()
            places += [(at, group) for group in (matched if own.is_by_group[at] else [None][: len(matched)])]
    check, group = (
        np.array([at for at, _ in places], dtype=int),
        np.array([-1 if g is None else g for _, g in places], dtype=int),
    )
    df = [survey.units.degrees_of_freedom([*range(len(groups))] if g is None else [g]) or np.inf for _, g in places]
    truth, unit, tables = scaled.targets[own.column[check], group], scaled.units[own.column[check]], []
    for assumption in ASSUMPTIONS if survey.has_attempts else [weighted.assumption]:
        try:
            solution = weighted.solution(item, assumption)
            checks, converged = weighted.checks(solution), not solution.failure
        except ValueError:
            checks, converged = replace(own, errors=own.errors * np.nan), False
        by_group = checks.errors, np.einsum("cgg->cg", checks.covariance), checks.spread
        error, variance, spread = (
            np.column_stack(pair)[check, group] for pair in zip(by_group, checks.overall, strict=True)
        )
        se = np.sqrt(variance.clip(0)) / spread
        columns = {
            "variable": [_check_name(weighted, own.auxiliary_of[at], own.column[at]) for at, _ in places],
            "assumption": assumption,
            "group": [[*groups, pooled_name(weighted)][at] for at in group],
            "truth": truth,
            "estimate": truth + unit * error,
            "error": error / spread,
            "pvalue": wald_pvalue(error / spread, np.maximum(se, _ROUNDING), np.array(df)),
            "se": se,
            "converged": converged & np.isfinite(error),
            "df": df,
        }
        tables.append(pd.DataFrame(columns).assign(check=check))
    table = pd.concat(tables).sort_values("check", kind="stable").drop(columns="check").reset_index(drop=True)
    if not len(table):
        raise ValueError("check_known has nothing to check: no auxiliary has enough respondents to be matched.")
    basis = "Each auxiliary was left out of the raking in turn, and estimated from the rest."
    return label_errors(table, weighted.assumption, basis, 0, 0, fingerprint(weighted))


def _check_name(weighted: Weighted, auxiliary_of: int, column: int) -> str:
    scaled = weighted.survey.auxiliaries
    return (
        scaled.names[auxiliary_of]
        + f" = {scaled.labels[column]}" * weighted.survey.units.auxiliaries[auxiliary_of].is_categorical
    )


def fingerprint(weighted: Weighted) -> float:
    """A number by which a summary knows a check of these weights."""
    return float(sum(np.log(each).sum() for each in weighted.solution().calibration.weights))
