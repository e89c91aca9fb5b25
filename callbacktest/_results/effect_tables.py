"""A trial's main table: the effects, overall and in subgroups; and the imbalance that they may not allow for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from callbacktest._data.trial_inputs import baselines, check_groups, sampled_units
from callbacktest._inference.homogeneity import holm
from callbacktest._inference.model import TREND
from callbacktest._results.fitted import Fitted, FittedWeights, pooled_name
from callbacktest._results.measures import Measure
from callbacktest._results.tables import ordered_index
from callbacktest._utils.messages import option
from callbacktest._utils.typing import Array
from callbacktest._weighting.attrition_tests import ClassMeans, strata_pvalue, weighted_strata_pvalue
from callbacktest._weighting.effect_tests import Effect, estimate_effects
from callbacktest._weighting.standardisation import StratumMix

_COLUMNS = (
    *("control", "estimate", "se", "lower", "upper", "pvalue", "adjusted_pvalue"),
    *("wide_lower", "wide_upper", "n", "interaction_pvalue"),
)


@dataclass(frozen=True)
class EffectRequest:
    """Whose effects are wanted."""

    #: The fit for the groups among everyone who is described; and for each group in each subgroup, if there are any.
    overall: FittedWeights
    crossed: FittedWeights | None
    by: list[str]
    subgroups: list[Any]
    #: The rows of the respondents who are in no subgroup, for lack of a value.
    unclassified: Array

    @staticmethod
    def of(fit: FittedWeights, by: Any, where: Any, outcomes: Any) -> EffectRequest:
        check_groups(fit.survey, option("effects", python="effects()"))
        overall = fit.within(None, where, outcomes)
        if not overall.has_groups:
            raise ValueError(f"{option('where')} leaves one value of {fit.group_name!r}, and an effect needs two.")
        if by is None:
            return EffectRequest(overall, None, [], [], np.empty(0, dtype=np.intp))
        subgroups = fit.survey.breakdown(by, where)
        if fit.group_name in subgroups.by:
            raise ValueError(
                f"{option('by')} names {fit.group_name!r}, whose groups the effects compare. Name the columns that "
                "define the subgroups, such as sex."
            )
        crossed = fit.within([*subgroups.by, fit.group_name], where, outcomes)
        # Unlike in a table of estimates, those who lack a subgroup stay in the rows for everyone.
        crossed = replace(crossed, breakdown=replace(crossed.breakdown, lacking=overall.breakdown.lacking))
        overall = replace(overall, chosen=crossed.chosen)
        return EffectRequest(overall, crossed, subgroups.by, subgroups.labels, subgroups.lacking["by"])

    @property
    def finest(self) -> FittedWeights:
        return self.crossed or self.overall


def effects_table(request: EffectRequest, level: float) -> pd.DataFrame:
    """What ``effects`` returns, for the outcomes that can be weighted."""
    fit = request.overall
    asked = {item: fit.survey.means_and_shares(item) for item in fit.items}
    crossed = None if request.crossed is None else request.crossed.tabulation
    found = estimate_effects(fit.tabulation, crossed, asked, fit.assumption, level)
    everyone = pooled_name([*request.subgroups, None])
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    spreads: dict[str, dict[str, float]] = {}
    same_test: dict[tuple[str, str], tuple[str, str]] = {}
    for item in filter(found.get, fit.items):
        same_test |= _same_tests(fit.means_and_shares(item))
        for measure, effects in zip(fit.means_and_shares(item), found[item], strict=True):
            spreads.setdefault(measure.outcome, {})[measure.name] = float(effects.subgroups[0].spread)
            for subgroup, effect in zip([everyone, *request.subgroups], effects.subgroups, strict=True):
                for at, contrast in enumerate(fit.contrasts):
                    interaction = effects.interactions[at] if subgroup == everyone else np.nan
                    rows[measure.outcome, measure.name, subgroup, contrast] = _row(effect, at, interaction)

    index = ordered_index(list(rows), ["outcome", "statistic", "subgroup", "group"])
    table = pd.DataFrame(list(rows.values()), index, _COLUMNS)
    overall = [key for key in rows if key[2] == everyone]
    tested = {(*same_test[key[:2]], *key[2:]): None for key in overall}
    adjusted = dict(zip(tested, holm(np.array([rows[key]["pvalue"] for key in tested])), strict=True))
    table["adjusted_pvalue"] = [adjusted.get((*same_test[key[:2]], *key[2:]), np.nan) for key in rows]
    table.attrs["n_tests"] = len(tested)
    table.attrs.update(by=request.by or None, where=fit.breakdown.where, control_sd=spreads, confidence_level=level)
    return table


def _same_tests(measures: list[Measure]) -> dict[tuple[str, str], tuple[str, str]]:
    """For each of one outcome's measures, the one whose test it shares. With two values, all are one test."""
    shares = [each for each in measures if each.is_share]
    return {
        (each.outcome, each.name): (each.outcome, shares[-1].name if len(shares) == 2 else each.name)
        for each in measures
    }


def _row(effect: Effect, at: int, interaction: float) -> dict[str, Any]:
    return {
        "control": effect.control,
        **{name: float(value) for name, value in vars(effect.differences[at]).items()},
        "pvalue": effect.pvalues[at],
        "adjusted_pvalue": np.nan,
        "n": round(effect.n_respondents[at]),
        "interaction_pvalue": interaction,
    }


class Imbalance(NamedTuple):
    """A test that the sampled groups are alike on an auxiliary."""

    name: str
    #: After Holm's adjustment for the number of auxiliaries.
    pvalue: float


def strata_imbalance(fit: Fitted) -> float:
    """The p-value for the strata having the same shares of the groups.

    It is NaN if the base weights were scaled to make them so, or if the groups are themselves strata.
    """
    units = sampled_units(fit.survey)
    if units.design is None or units.mix is not None:
        return np.nan
    arguments = units.base, fit.survey.target.group, len(fit.survey.groups), units.design
    return strata_pvalue(*arguments) if StratumMix.of(*arguments).groups_held.max() > 1 else np.nan


def weighted_strata_imbalance(fit: FittedWeights) -> float:
    """The p-value for the weighted groups having one mix of strata. It is NaN unless the base weights were scaled."""
    units = sampled_units(fit.survey)
    item = next((item for item in fit.items if fit.diagnosis(item).is_sound), None)
    if units.mix is None or units.mix.shape[1] == 1 or item is None:
        return np.nan
    return weighted_strata_pvalue(units, fit.calibration(item if fit.assumption == TREND else None).for_all_rows())


def auxiliary_imbalances(fit: Fitted) -> list[Imbalance]:
    units = sampled_units(fit.survey)
    groups = list(range(len(fit.survey.groups)))
    pvalues = {
        each.name: ClassMeans.of(units, each.columns, fit.survey.target.group, len(groups)).test([groups]).pvalue
        for each in baselines(fit.survey)
    }
    return list(map(Imbalance, pvalues, holm(np.array(list(pvalues.values())))))
