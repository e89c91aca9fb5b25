"""Why weights cannot be made, and what speaks against those that were."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.auxiliaries import MEAN, MISSING
from callbacktest._findings.about_subpopulations import subpopulation_findings
from callbacktest._findings.rules import Facts, Rule, apply, finding
from callbacktest._inference.model import IGNORABLE, TREND
from callbacktest._results.counts import Counts
from callbacktest._results.fitted import Fitted, FittedWeights
from callbacktest._utils.messages import Finding, for_caller, listed, option
from callbacktest._weighting.adjustments import LastStageLoad
from callbacktest._weighting.calibration import Obstacle
from callbacktest._weighting.constraints import LEAST_RESPONDENTS
from callbacktest._weighting.sampled import TargetSource
from callbacktest._weighting.weighted_survey import Diagnosis
from callbacktest._words.phrases import Template
from callbacktest.exceptions import InferenceWarning

#: Rules on a fit and the `Diagnosis` of one set of weights.
OF_WEIGHTS: list[Rule] = []

# The usual rule for a regression: ten observations for each coefficient.
_FEW_EACH = 10
# Our rule of thumb. The last stage is thin if each of its respondents stands for this many times the group's average;
# or for the second number of times, and they are fewer than the third.
_HEAVY_LOAD = 5.0
_SOME_LOAD = 1.5
_FEW_AT_LAST_STAGE = 10
# Below this correlation, wide intervals begin to cover under 90% in our simulations.
_WEAK_PROXY = 0.5
_MOST_NAMED = 12
# Our rule of thumb: with fewer, to mistake refusers for the unreached moves an estimate little.
_MANY_NONRESPONDENTS = 0.3

_OBSTACLES = {
    "no_respondents": "Nobody in group {groups:quoted} answered it.",
    "few_respondents": "Group {groups:quoted} has {size:,.0f} respondents, too few for the {n} columns of its "
    "auxiliaries ({auxiliaries:quoted}). Use fewer auxiliaries, or merge it with another group.",
    "basis": "{error}",
    "one_domain": "Those who answered it have only one value of {by}, so there is nothing to compare.",
    "no_domain": "Nobody in these subpopulations answered it.",
    "one_value": "Everyone who answered it gave the same answer.",
    "many_cells": "Its table by {by} has {n:,} cells, and the limit is {most:,}. Merge some values of either.",
    "trend": "The trend did not converge in group {groups:quoted}: the outcome and the auxiliaries tell its stages "
    "apart perfectly, or cannot identify the trend. Do not report these figures. Use fewer auxiliaries or other "
    'attempt_bins, or assume "last".',
    "bounds": "The bounds and the targets cannot both be met. Without bounds, the adjustments run from {least:.2f} to "
    "{greatest:.2f} times their group's average. Widen the bounds, or use fewer auxiliaries.",
    "one_sided": "No weights can give {auxiliaries:quoted} its target of {target:number} in group {groups:quoted}: all "
    "its respondents lie on one side of that. Check the values and any totals, or leave that auxiliary out.",
    "conflict": "No weights can meet the targets of {auxiliaries:quoted} together with the rest: they disagree, or are "
    "collinear among the respondents, or lie beyond them. Check any totals, or leave out one of these auxiliaries.",
}
_POOLED = "{who:template} {what:template}."
_WHO = {
    (False, False): "Fewer than {least} respondents have",
    (False, True): "No respondent has",
    (True, False): "In group {groups:quoted}, fewer than {least} respondents have",
    (True, True): "In group {groups:quoted}, no respondent has",
}


def _about(fit: FittedWeights, obstacle: Obstacle) -> dict[str, Any]:
    scaled = fit.survey.auxiliaries
    facts = dict(obstacle.facts, why=_OBSTACLES[obstacle.cause])
    if "column" in facts:
        facts["target"] = scaled.targets[obstacle.facts["column"], obstacle.groups[0]]
    names = [scaled.names[at] for at in obstacle.auxiliaries]
    return facts | {"by": fit.group_name, "groups": [fit.classes[at] for at in obstacle.groups], "auxiliaries": names}


def explain(fit: FittedWeights, obstacle: Obstacle) -> str:
    return Template(_about(fit, obstacle)).format("{why:template}")


def weight_findings(fit: FittedWeights, item: int | None) -> list[Finding]:
    """About the survey's weights; or about one outcome's, beyond what was found about those."""
    if item is None:
        return apply(OF_WEIGHTS, fit, fit.diagnosis())
    if (own := fit.diagnosis(item)).obstacle or own is fit.diagnosis():
        return [] if own.obstacle else _not_converged(fit, item)
    shared = apply(OF_WEIGHTS, fit, fit.diagnosis())
    own = replace(own, poolings=[each for each in own.poolings if each not in fit.diagnosis().poolings])
    said = {(each.code, each.group) for each in shared if each.code != "unmet_target"}
    name = fit.analyses[item]
    found = (
        each for each in apply(OF_WEIGHTS, fit, own) if each.level == "caution" and (each.code, each.group) not in said
    )
    return _not_converged(fit, item) + [each.after(f"For {name!r}: ", outcome=name) for each in found]


def outcome_findings(fit: FittedWeights) -> list[Finding]:
    """What comes with the estimates."""
    own = [each for item in fit.items for each in _skipped(fit, item) + weight_findings(fit, item)]
    return own + subpopulation_findings(fit)


def all_findings(fit: FittedWeights) -> list[Finding]:
    untested = [each for item in fit.items if not fit.diagnosis(item).obstacle for each in no_test(fit, item)]
    return [
        *fit.survey.findings,
        *weight_findings(fit, None),
        *outcome_findings(fit),
        *untested,
        *weak_auxiliaries(fit),
        *refusals_unrecorded(fit),
        *first_outcomes_weights(fit),
    ]


@finding("not_converged", "For {outcome!r}: {why:template}", ConvergenceWarning)
def _not_converged(fit: FittedWeights, item: int) -> Facts:
    if failed := fit.diagnosis(item).not_converged:
        yield _about(fit, Obstacle("trend", failed)) | {"outcome": fit.analyses[item]}


@finding("outcome_skipped", "{outcome!r} has no estimates. {why:template}", InferenceWarning)
def _skipped(fit: FittedWeights, item: int) -> Facts:
    if obstacle := fit.diagnosis(item).obstacle:
        yield _about(fit, obstacle) | {"outcome": fit.analyses[item]}


@finding("no_test", "{outcome!r} has no test. {why:template}", InferenceWarning)
def no_test(fit: FittedWeights, item: int) -> Facts:
    if fit.has_groups and isinstance(obstacle := fit.tests(item), Obstacle):
        yield _about(fit, obstacle) | {"outcome": fit.analyses[item]}


def _poolings(fit: FittedWeights, diagnosis: Diagnosis, is_harmful: bool) -> Facts:
    """A pooling is harmful where a value has no respondents, or a population's total is not met."""
    scaled = fit.survey.auxiliaries
    for each in diagnosis.poolings:
        auxiliary = fit.survey.units.auxiliaries[each.auxiliary]
        labels = [scaled.labels[at] for at in each.columns]
        if is_harmful != (
            auxiliary.source is not TargetSource.FRAME or any(scaled.labels[at] != MISSING for at in each.empty)
        ):
            continue
        if auxiliary.is_categorical:
            what = "{name} = {labels:quoted} each" if len(labels) > 1 else "{name} = {labels:quoted}"
            what += ", which was pooled together" if each.into is None else ", which was pooled with {into:quoted}"
        elif MEAN in labels:
            what = "one of the two values of {name}, so it was not matched"
        else:
            what = "a missing {name}, so units with a missing one count as average"
        groups = [fit.classes[each.group]] if each.group is not None and len(fit.classes) > 1 else []
        who = _WHO[bool(groups), each.empty == each.columns]
        into = [] if each.into is None else [scaled.labels[each.into]]
        values = {"name": scaled.names[each.auxiliary], "labels": labels, "into": into, "least": LEAST_RESPONDENTS}
        yield values | {"groups": groups, "who": who, "what": what}


@finding("unmet_target", f"{_POOLED} To choose for yourself, merge it with a similar value.", among=OF_WEIGHTS)
def _unmet_target(fit: FittedWeights, diagnosis: Diagnosis) -> Facts:
    return _poolings(fit, diagnosis, is_harmful=True)


@finding("pooled_values", _POOLED, among=OF_WEIGHTS, level="note")
def _pooled_values(fit: FittedWeights, diagnosis: Diagnosis) -> Facts:
    return _poolings(fit, diagnosis, is_harmful=False)


@finding(
    "thin_last_stage",
    "The last stage is thin in group {groups:quoted}: {n:,} respondent{n:s} must stand for {share:.0%} of it, at "
    "{load:.1f} times the average weight. Merge late attempts with {:option attempt_bins}.",
)
def thin_last_stage(fit: Fitted, loads: Sequence[LastStageLoad]) -> Facts:
    for group, each in zip(fit.classes, loads, strict=False):
        if each.load >= (_SOME_LOAD if each.n_respondents < _FEW_AT_LAST_STAGE else _HEAVY_LOAD):
            yield {"groups": [group], "n": round(each.n_respondents), "share": each.share, "load": each.load}


OF_WEIGHTS.append(lambda fit, diagnosis: thin_last_stage(fit, diagnosis.last_stages))


@finding(
    "many_auxiliaries",
    "Group {groups:quoted} has only {size:,.0f} respondents for the {n} column{n:s} of its auxiliaries, so its weights "
    "are unstable and its errors may be too small. Use fewer auxiliaries, or merge it with another group.",
    among=OF_WEIGHTS,
)
def _many_auxiliaries(fit: FittedWeights, diagnosis: Diagnosis) -> Facts:
    for group, size, n_columns in zip(fit.classes, diagnosis.n_respondents, diagnosis.n_columns, strict=True):
        if n_columns and size < _FEW_EACH * (n_columns + 1):
            yield {"groups": [group], "size": size, "n": n_columns}


@finding(
    "group_sizes_held",
    "The file has respondents only, and some totals are shares within each {by}, so each {by} keeps the size that its "
    "base weights give it. That may be far from the population's. Add the totals of {by!r}.",
    among=OF_WEIGHTS,
)
def _group_sizes_held(fit: FittedWeights, diagnosis: Diagnosis) -> Facts:
    if fit.survey.are_sizes_held:
        yield {"by": fit.survey.group_name}


@finding(
    "weak_auxiliaries",
    "The auxiliaries say little of {outcomes}, with {sizes}. So weighting can remove little of any bias in "
    "{them}, and the wide intervals and the sensitivity analysis may not show how much is left.",
    InferenceWarning,
)
def weak_auxiliaries(fit: FittedWeights) -> Facts:
    items = [item for item in fit.items if fit.survey.units.auxiliaries and not fit.diagnosis(item).obstacle]
    if weak := {fit.analyses[item]: own for item in items if (own := fit.correlation(item)) < _WEAK_PROXY}:
        most = max(weak.values())
        is_one = len(weak) == 1
        sizes = f"a correlation of {most:.2f}" if is_one else f"correlations of at most {most:.2f}"
        about = {"outcome": next(iter(weak)) if is_one else None, "outcomes": listed(weak, _MOST_NAMED, repr)}
        yield about | {"sizes": sizes, "them": "it" if is_one else "them"}


@finding(
    "refusals_unrecorded",
    '{share:.0%} of units did not respond, and nothing says who was reached, so "{assumption}" takes all who refused '
    "for people who were hard to find. That can add more bias than it removes. Give {remedy}, and see how far the "
    'answer is from that under "ignorable".',
)
def refusals_unrecorded(fit: Fitted) -> Facts:
    survey = fit.survey
    counts = Counts.of(fit.survey)
    share = counts.nonrespondents.sum() / counts.units.sum()
    if survey.has_attempts and not survey.has_reached and fit.assumption != IGNORABLE and share >= _MANY_NONRESPONDENTS:
        remedy = for_caller("that as a third column of y", f"{option('reached')} or {option('calls')}")
        yield {"share": share, "assumption": fit.assumption, "remedy": remedy}


@finding(
    "first_outcomes_weights",
    "Under the trend each outcome has its own weights, and the survey's are those of the first, {outcome!r}."
    '{zeros:template} Name the outcome whose weights you want, or assume "last".',
    level="note",
)
def first_outcomes_weights(fit: FittedWeights) -> Facts:
    survey = fit.survey
    rows = fit.survey.target.respondents
    if fit.assumption == TREND and len(fit.analyses) > 1:
        n = 0 if 0 in survey.universes else survey.count(rows[survey.items[0].is_missing[rows]])
        yield {"outcome": fit.analyses[0], "n": n, "zeros": " They are 0 for the {n:,} who lack it." * (n > 0)}
