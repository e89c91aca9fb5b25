"""What speaks against a trial's effects, its tests of attrition or its bounds."""

from __future__ import annotations

import re

import pandas as pd

from callbacktest._data.questionnaire import Questionnaire
from callbacktest._findings.about_subpopulations import FEW_LEFT_OUT
from callbacktest._findings.about_weights import outcome_findings
from callbacktest._findings.rules import Facts, finding
from callbacktest._inference.result import LEVEL
from callbacktest._results.bound_tables import BoundedSurvey
from callbacktest._results.effect_tables import (
    EffectRequest,
    auxiliary_imbalances,
    strata_imbalance,
    weighted_strata_imbalance,
)
from callbacktest._results.fitted import Fitted, FittedWeights
from callbacktest._utils.messages import Finding, for_caller, option
from callbacktest.exceptions import DistortionWarning, InferenceWarning

# Stricter than the usual level, since imbalance on an auxiliary that arose by chance biases nothing.
_AUXILIARY_LEVEL = 0.01
_CONTROL = re.compile(r"\b(controls?|placebo|comparison|untreated)\b", re.IGNORECASE)


def effect_findings(request: EffectRequest) -> list[Finding]:
    fit = request.overall
    return [
        *_unadjusted(fit, "effects", with_auxiliaries=not fit.is_standardised),
        *_strata_unbalanced(fit),
        *_finite_population(fit),
        *_asked_after_assignment(fit),
        *_control_not_first(fit),
        *outcome_findings(request.finest),
        *_many_in_no_subgroup(request),
        *_few_in_no_subgroup(request),
    ]


def attrition_findings(fit: Fitted, tests: pd.DataFrame) -> list[Finding]:
    return _unadjusted(fit, "tests of attrition", with_auxiliaries=False) + _untested(fit, tests)


def bound_findings(fit: Fitted, found: BoundedSurvey, n_resamples: int) -> list[Finding]:
    return [
        *_unadjusted(fit, "bounds", with_auxiliaries=True),
        *_unanswered(found),
        *_unpooled(found),
        *_failed_replicates(found, n_resamples),
        *_no_attempts(fit),
        *_without_covariates(fit),
        *_filter_questions(fit, found),
    ]


@finding(
    "unadjusted_effect",
    "The sampled groups differ beyond chance on {what:template} (p = {pvalue:pvalue}), and the {subject} do not "
    "allow for that. A difference may then be due to the groups' mix, and not to a treatment. {remedy}",
    DistortionWarning,
)
def _unadjusted(fit: Fitted, subject: str, with_auxiliaries: bool) -> Facts:
    """`subject` names the results. Of those, only the effects can allow for the auxiliaries."""
    standardise = option("standardize", True)
    if not isinstance(fit, FittedWeights):
        standardise = for_caller(f"a CallbackWeighter with {standardise}", f"callbacktest weight with {standardise}")
    if (pvalue := strata_imbalance(fit)) < LEVEL:
        remedy = f"If the groups were assigned within strata, use {standardise}."
        if isinstance(fit, FittedWeights) and fit.is_standardised:
            remedy = "Merge the strata until each holds every group."
        yield {"what": "the strata", "pvalue": pvalue, "subject": subject, "remedy": remedy}
        return
    unequal = [each for each in auxiliary_imbalances(fit) if each.pvalue < _AUXILIARY_LEVEL] if with_auxiliaries else []
    if unequal:
        remedy = f"If the groups were assigned within strata, name those in the design, and use {standardise}."
        if isinstance(fit, FittedWeights) and fit.is_standardised:
            remedy = "The effects do allow for it. If the groups were assigned within strata, name those in the design."
        yield {
            "what": "{names:quoted}",
            "names": [each.name for each in unequal],
            "pvalue": min(each.pvalue for each in unequal),
            "subject": subject,
            "remedy": f"Use {standardise}." if subject == "effects" else remedy,
        }


@finding(
    "strata_unbalanced",
    "Attrition favoured one group more in some strata than in others (p = {pvalue:pvalue}), so the weighted "
    "groups no longer have one mix of strata. That can make a false effect. Add the strata to the auxiliaries.",
    DistortionWarning,
)
def _strata_unbalanced(fit: FittedWeights) -> Facts:
    if (pvalue := weighted_strata_imbalance(fit)) < _AUXILIARY_LEVEL:
        yield {"pvalue": pvalue}


@finding(
    "finite_trial",
    "The design has a finite population correction, which shrinks the errors. If the groups were assigned, leave out "
    "{:option fpc}, since the error that comes from the assignment does not shrink.",
    InferenceWarning,
)
def _finite_population(fit: FittedWeights) -> Facts:
    if fit.survey.units.is_finite:
        yield {}


@finding(
    "filtered_effect",
    "The differences in {outcomes:quoted} compare only those who were asked, which depended on their own answers. If "
    'the treatment changes who is asked, these are not effects. The bounds "lee" allow for that.',
    DistortionWarning,
)
def _asked_after_assignment(fit: FittedWeights) -> Facts:
    survey = fit.survey
    universes = {item: survey.universes[item].labels for item in fit.items if item in survey.universes}
    # A universe with no columns is those who answered, or a mask of which nothing is known.
    if names := [fit.analyses[item] for item, own in universes.items() if not own or own.keys() & survey.outcomes]:
        yield {"outcomes": names}


@finding(
    "control_not_first",
    "The first group, {first:quoted}, is taken as the control, though there is a group {groups:quoted}. If that is the "
    "control, put it first, with {remedy}.",
)
def _control_not_first(fit: Fitted) -> Facts:
    is_control = [bool(_CONTROL.search(str(each).replace("_", " "))) for each in fit.groups]
    if any(is_control) and not is_control[0]:
        remedy = option("groups", python="an ordered categorical")
        yield {"first": fit.groups[:1], "groups": [fit.groups[is_control.index(True)]], "remedy": remedy}


def _in_no_subgroup(request: EffectRequest, is_many: bool) -> Facts:
    survey = request.overall.survey
    n = survey.count(request.unclassified)
    share = n / survey.count(survey.target.respondents)
    if n and is_many == (share >= FEW_LEFT_OUT):
        yield {"n": n, "share": share, "columns": " or ".join(map(repr, request.by))}


_NO_SUBGROUP = (
    "For lack of a value of {columns}, the subgroups leave out {n:,} respondent{n:s} ({share:percent}). The overall "
    "effects still count them."
)


@finding("many_unclassified", _NO_SUBGROUP)
def _many_in_no_subgroup(request: EffectRequest) -> Facts:
    return _in_no_subgroup(request, is_many=True)


@finding("unclassified", _NO_SUBGROUP, level="note")
def _few_in_no_subgroup(request: EffectRequest) -> Facts:
    return _in_no_subgroup(request, is_many=False)


@finding("attrition_untested", "There is no test of {names:quoted}, since {why}.", level="note")
def _untested(fit: Fitted, tests: pd.DataFrame) -> Facts:
    if names := tests.index[tests["pvalue"].isna()].tolist():
        has_baseline = tests.loc["population", "df"] > 0
        why = "too few units or clusters were lost, or kept"
        if not has_baseline:
            why = "they need a weighter whose auxiliaries are known for every unit"
        yield {"names": names, "why": why}


@finding("outcome_skipped", "{outcome!r} has no bounds. Nobody in group {groups:quoted} answered it.", InferenceWarning)
def _unanswered(found: BoundedSurvey) -> Facts:
    for outcome, groups in found.unanswered.items():
        yield {"outcome": outcome, "groups": groups}


@finding(
    "unpooled_estimates",
    "Only some imputations have {rows:listed}, so that has no bounds. Merge the rare category.",
    InferenceWarning,
)
def _unpooled(found: BoundedSurvey) -> Facts:
    if found.unpooled:
        yield {"rows": [f"{outcome} ({statistic})" for outcome, statistic in found.unpooled]}


@finding(
    "failed_resamples",
    "For {outcomes:quoted}, up to {n} of {total} replicates left a group with no respondent. They were left out, so "
    "the intervals of the bounds may be too narrow, and there is none where half failed. Merge small groups.",
    InferenceWarning,
)
def _failed_replicates(found: BoundedSurvey, total: int) -> Facts:
    if failed := [(key[0], each.n_failed) for key, each in found.differences.items() if each.n_failed]:
        yield {"outcomes": list(dict(failed)), "n": max(n for _, n in failed), "total": total}


@finding(
    "method_left_out",
    'The method "attempts" has no row, since it needs the attempt at which each unit answered.',
    level="note",
)
def _no_attempts(fit: Fitted) -> Facts:
    if not fit.survey.has_attempts:
        yield {}


@finding(
    "bounds_without_covariates",
    "The bounds compare the whole groups, each with its own mix of {names:quoted}.",
    level="note",
)
def _without_covariates(fit: Fitted) -> Facts:
    if not isinstance(fit, FittedWeights) and fit.survey.given:
        yield {"names": fit.survey.given}


@finding(
    "bounded_filter_question",
    'Only some were asked {outcomes:quoted}. "worst" and "shift" describe them, and allow that every nonrespondent '
    'would have been asked. "lee" and "attempts" count those who were not asked as not answering, and "attempts" '
    "holds only if the group has no effect on who is asked.",
    level="note",
)
def _filter_questions(fit: Fitted, found: BoundedSurvey) -> Facts:
    survey = fit.survey
    bounded = {key[0] for key in found.differences}
    filters = [survey.outcomes[at] for at in survey.universes] if isinstance(survey, Questionnaire) else []
    if names := [each for each in filters if each in bounded]:
        yield {"outcomes": names}
