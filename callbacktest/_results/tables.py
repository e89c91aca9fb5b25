"""The tables that every estimator gives, and those of the paper's model alone."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._inference.covariance import standard_errors
from callbacktest._inference.homogeneity import holm
from callbacktest._inference.intervals import critical_value, spread, wald_pvalue
from callbacktest._inference.resampled_estimates import Replicates
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.fitted import Fitted, FittedModel
from callbacktest._results.measures import Answer, Estimate, Measure, MeasureKey, Test
from callbacktest._utils.messages import Finding

CALLBACK = "Callback ELR"
CAI = "Cai's ELR"


def ordered_index(keys: Sequence[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """Codes in the order shown keep `.loc` quick, and free of pandas' warning about unsorted indexes."""
    parts = [pd.factorize(np.array([key[at] for key in keys], dtype=object)) for at in range(len(names))]
    return pd.MultiIndex(
        [levels for _, levels in parts], [codes for codes, _ in parts], names=names, verify_integrity=False
    )


def diagnostics_table(findings: Iterable[Finding]) -> pd.DataFrame:
    columns = ["code", "level", "outcome", "group", "message"]
    return pd.DataFrame([[getattr(each, name) for name in columns] for each in findings], columns=columns, dtype=object)


def estimates_table(estimates: Sequence[Estimate], domains: Sequence[Any], level: str = "statistic") -> pd.DataFrame:
    """`level` may be "value", for shares by their categories. A single group's figures also serve as those of all."""
    measures = [each.measure for each in estimates]
    keys = [(each.outcome, each.category if level == "value" else each.name, at) for each in measures for at in domains]
    places = np.arange(len(domains)).clip(max=len(estimates[0].intervals.estimate) - 1)
    fields = vars(estimates[0].intervals)
    columns = {
        name: np.array([getattr(each.intervals, name) for each in estimates])[:, places].ravel() for name in fields
    }
    return pd.DataFrame(columns, ordered_index(keys, ["outcome", level, "group"]))


def all_estimates(fit: Fitted, answers: Sequence[Answer], skipped: Mapping[str, str] | None = None) -> pd.DataFrame:
    """What ``estimates`` returns."""
    estimates = [each for answer in answers for each in answer.estimates]
    table = estimates_table(estimates, list(dict.fromkeys([*fit.domains, fit.pooled_name])))
    return with_status(table, fit, [each.outcome for each in answers if each.estimates and not each.converged], skipped)


def with_status(table: pd.DataFrame, fit: Fitted, failed: list[str], skipped: Mapping[str, str] | None) -> pd.DataFrame:
    table.attrs.update(nonrespondents=fit.assumption, converged=not failed, not_converged=failed, skipped=skipped or {})
    return table


def measure_columns(measures: Sequence[Measure], groups: Sequence[Any]) -> dict[str, tuple[int, int]]:
    """The name of each group's column for each measure, with the positions of both: means first, then by group."""
    return {
        measure.column(group): (at, which)
        for kind in ("mean", "share")
        for at, group in enumerate(groups)
        for which, measure in enumerate(measures)
        if measure.kind == kind
    }


def measure_keys(measures: Iterable[Measure]) -> list[MeasureKey]:
    return list(dict.fromkeys(MeasureKey(each.kind, each.outcome, each.key) for each in measures if each.is_shown))


def assumptions_table(fit: Fitted, answers: Mapping[tuple[int, str], Answer]) -> pd.DataFrame:
    """From the answer for each item and assumption. A mean or share that is shown has limits, if they are known."""
    rows = {}
    groups = fit.groups
    unseen = []
    for (item, assumption), answer in answers.items():
        test = fit.test(item, assumption)
        own = [each for each in answer.estimates if each.measure.kind in ("mean", "share")]
        places = measure_columns([each.measure for each in own], groups).values()
        cells = [(which, side, at) for side in ("estimate", "lower", "upper") for at, which in places]
        row = {"statistic": test.statistic if test else np.nan, "pvalue": test.pvalue if test else np.nan}
        # The paper's estimators put the limits after all estimates, and the weighter after each measure's own.
        for which, side, at in cells if isinstance(fit, FittedModel) else sorted(cells):
            measure = own[which].measure
            intervals = own[which].intervals
            if side == "estimate" or (measure.is_shown and answer.has_limits):
                row[measure.column(groups[at], None if side == "estimate" else side)] = getattr(intervals, side)[at]
        rows[answer.outcome, assumption] = row
        means = [fit.nonrespondents(item, each).mean for each in own]
        unseen.append(
            {
                f"nonrespondent_{name}": means[which][at]
                for name, (at, which) in measure_columns([each.measure for each in own], groups).items()
            }
        )
    table = pd.DataFrame(list(rows.values()), ordered_index(list(rows), ["outcome", "assumption"]))
    table["converged"] = [each.converged for each in answers.values()]
    table = pd.concat([table, pd.DataFrame(unseen, table.index)], axis=1)
    table = table if len({item for item, _ in answers}) > 1 else table.droplevel("outcome")
    measures = measure_keys(each.measure for answer in answers.values() for each in answer.estimates)
    swayed = [assumption for (_, assumption), each in answers.items() if each.is_swayed]
    table.attrs.update(measures=measures, groups=groups, nonrespondents=fit.assumption, distorted=swayed)
    return table


def pairwise_table(fit: Fitted, tests: Mapping[tuple[int, int], Test]) -> pd.DataFrame:
    table = pd.DataFrame([[fit.groups[at] for at in pair] for pair in tests], columns=["group_1", "group_2"])
    for column in ("statistic", "df", "pvalue"):
        table[column] = [getattr(test, column) for test in tests.values()]
    adjusted = holm(table["pvalue"].to_numpy())
    converged = [test.converged for test in tests.values()]
    wide = [test.wide_pvalue for test in tests.values()]
    return table.assign(pvalue_holm=adjusted, converged=converged, adjusted_pvalue=adjusted, wide_pvalue=wide)


def coefficient_table(fit: FittedModel, confidence_level: float) -> pd.DataFrame:
    model = fit.model
    labels = fit.survey
    layout = fit.model.fit.layout
    design = fit.survey.design
    places = np.r_[layout.theta, layout.phi[: len(labels.phi)]]
    shown = model.fit.free[0][:, places] | (np.arange(len(places)) >= len(layout.theta))
    group, position = np.nonzero(shown)
    names = np.array(labels.theta + labels.phi)[position]
    estimate = model.coefficients[:, places][shown]
    se = standard_errors(model)[:, places][shown]
    df = None if design is None else design.df
    margin = critical_value(confidence_level, df) * se
    index = pd.MultiIndex.from_arrays([labels.groups[group], names], names=["group", "parameter"])
    columns = {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({**columns, "pvalue": wald_pvalue(estimate, se, df), "converged": model.converged}, index)


def phi_differences(fit: FittedModel, replicates: Replicates) -> pd.DataFrame:
    assert replicates.phi is not None
    with np.errstate(invalid="ignore"):
        differences = replicates.phi[:, :1] - replicates.phi[:, 1:]
    estimate = differences[0].ravel()
    se = spread(differences).ravel()
    index = pd.MultiIndex.from_product([fit.survey.groups[1:], fit.survey.phi], names=["group", "parameter"])
    table = pd.DataFrame({"estimate": estimate, "se": se, "pvalue": wald_pvalue(estimate, se, replicates.df)}, index)
    baseline, *others = fit.groups
    # pandas prints this name above the index, so a printed table says which group is taken from which.
    table.columns.name = f"{baseline} - {others[0] if len(others) == 1 else 'group'}"
    return table if len(others) > 1 else table.droplevel("group")


def comparison_table(
    callback: LikelihoodRatioResult, classical: Mapping[str, Any], cai: LikelihoodRatioResult
) -> pd.DataFrame:
    """The `classical` results are SciPy's, which spell their degrees of freedom in two ways, or have none."""
    tests = {CALLBACK: callback, **{name: each for name, each in classical.items() if each is not None}, CAI: cai}
    rows = [
        (
            each.statistic,
            float(getattr(each, "df", getattr(each, "dof", np.nan))),
            each.pvalue,
            getattr(each, "converged", True),
        )
        for each in tests.values()
    ]
    table = pd.DataFrame(rows, pd.Index(list(tests), name="test"), ["statistic", "df", "pvalue", "converged"])
    table.attrs["left_out"] = [name for name in classical if name not in tests]
    return table
