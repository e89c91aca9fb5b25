"""The rules for ``standardize``: every group gets the targets of all sampled units together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from callbacktest._data.auxiliaries import MISSING, Variable
from callbacktest._data.margin_choice import Matched
from callbacktest._data.target import Target
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.messages import first_few, note, option, quoted
from callbacktest._utils.typing import Array
from callbacktest._weighting.sampled import TargetSource
from callbacktest._weighting.standardisation import StratumMix

# Our rule of thumb. A group may lack the gaps of an auxiliary while they are at most this share of all units.
_FEW_GAPS = 0.05


def check_standardisable(matched: Matched, target: Target) -> None:
    if len(target.groups) < 2:
        raise ValueError(
            f"{option('standardize')} gives the groups one mix of the auxiliaries, and column {target.group_name!r} "
            "has a single group. Leave it out, or name the column that says which group each unit is in."
        )
    if by_group := [each.name for each in matched.margins if each.names and each.is_by_group]:
        raise ValueError(
            f"{option('standardize')} gives every group the same targets, but the totals of {first_few(by_group)} are "
            f"by {target.group_name}. Give those totals for all groups together, or leave out {option('standardize')}."
        )


def stratum_mix(base: Array, target: Target, design: CodedDesign | None) -> StratumMix | None:
    """What scales the base weights for the strata. None unless every stratum holds every group."""
    if design is None:
        return None
    mix = StratumMix.of(base, target.group, len(target.groups), design)
    n_lacking = np.count_nonzero(mix.groups_held < len(target.groups))
    if n_lacking and mix.groups_held.max() > 1:
        note(
            "strata_not_scaled",
            f"The base weights were not scaled to give each group the same mix of strata, since some group is absent "
            f"from {n_lacking:,} of the {len(mix.groups_held):,} strata. If the groups were assigned within strata, "
            "merge each of those with a similar one.",
        )
    return None if n_lacking else mix


def with_pooled_targets(variable: Variable, target: Target, rows: list[Array], base: Array) -> Variable:
    """The auxiliary with one set of targets for each of the groups, whose `rows` these are.

    A frame variable takes its base-weighted mean or shares over all the rows. A population's totals hold in each group.
    """
    if variable.source is not TargetSource.FRAME:
        return replace(variable, source=TargetSource.GROUP_TOTALS)
    everyone = np.concatenate(rows)
    means = np.array(
        [
            np.average(values, weights=base[everyone] * (1 if is_given is None else is_given))
            for values, is_given in variable.columns(everyone)
        ]
    )
    for group, own in zip(target.groups, rows, strict=True):
        _check_overlap(variable, means, group, own)
    return replace(variable, targets=np.broadcast_to(means, (len(rows), len(means))))


def _check_overlap(variable: Variable, means: Array, group: object, rows: Array) -> None:
    """No weights can give a group a value that none of its units has."""
    for label, mean, (values, is_given) in zip(variable.labels, means, variable.columns(rows), strict=True):
        given = 1.0 * (values if is_given is None else values[is_given])
        if len(given) and (given.min() < mean < given.max() or np.allclose(given, mean, rtol=1e-9, atol=0)):
            continue
        name = variable.name
        if label == MISSING and mean <= _FEW_GAPS:
            continue
        if variable.is_categorical and given.all():
            # The group has this value alone, and the error for another will say what it lacks.
            continue
        if variable.is_categorical or label == MISSING:
            fault = f"has no unit with {name} = {quoted(label)}, which {mean:.1%} of all units have"
            remedy = "Merge that value with a similar one, leave out the units that have it"
        else:
            fault = f"has no {name} on one side of its mean over all units, {mean:.6g}"
            remedy = "Keep to the units in the range that the groups share"
        raise ValueError(
            f"Group {quoted(group)} {fault}, so {option('standardize')} cannot give it the same mix as the others. "
            f"{remedy}, or take {name!r} out of the auxiliaries."
        )
