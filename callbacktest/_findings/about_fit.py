"""What speaks against a fit of the paper's model.

The thresholds are our rules of thumb. The validation page measures how often each fires, where it does.
"""

from __future__ import annotations

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from callbacktest._core.newton import Status
from callbacktest._core.rates import share
from callbacktest._data.bases import RANK
from callbacktest._findings.about_weights import refusals_unrecorded, thin_last_stage
from callbacktest._findings.rules import Facts, Rule, apply, finding
from callbacktest._inference import diagnostics
from callbacktest._inference.alone import Hindrance
from callbacktest._inference.combinations import combination_counts, combination_pvalue
from callbacktest._inference.homogeneity import bootstrap_call
from callbacktest._inference.model import IGNORABLE, LAST, Model
from callbacktest._inference.richer import departure_pvalue, own_masses, richer_test
from callbacktest._results.counts import last_stage_loads
from callbacktest._results.fitted import FittedModel
from callbacktest._results.imputed import AnyModel
from callbacktest._utils.messages import Finding, for_caller, warnings_are_held
from callbacktest._words.phrases import limiting_calibration, when
from callbacktest.exceptions import DistortionWarning, InferenceWarning

#: When a rule's findings are also raised as warnings: with any test; with one that is not a candidate's or a
#: simulation's, since it takes a refit; with any numbers of the model; by ``fit``; with means and shares; and never.
WITH_TEST, WITH_FINAL_TEST, WITH_NUMBERS, WITH_FIT, WITH_MEANS, IN_SUMMARY = (list[Rule]() for _ in range(6))

# A rival within this much log-likelihood is at least a twentieth as likely as the best fit.
_CLOSE_RIVAL = 3.0
# The standard error of the correction, in SDs of the response basis, above which chi-square rejects too often.
_WEAK_CORRECTION = 0.15
# The same, times the outcome's coefficient of variation: a relative error of the mean.
_UNCERTAIN_MEAN = 0.15
# This share of the respondents carry fifteen times their part. With fewer than thirty, one alone nearly does.
_FEW = 0.01
_MUCH_MASS = 0.15
_LEAST_FOR_MASS = 30
# Stricter than the usual level, so that a right model seldom draws these cautions.
_DEPARTURE_LEVEL = 0.02
_COMBINATION_LEVEL = 0.01
# How far nonrespondents' means lay from respondents' in the benchmark of real surveys, in standard deviations: nine in
# ten within the first, and all within the second.
_USUAL_GAP = 0.3
_FAR_GAP = 0.5

_CAUSES = {
    Status.SEPARATED: ": the data show separation, or cannot identify every parameter. The outcome tells groups or "
    "attempts apart perfectly, so some estimates are infinite or arbitrary and the chi-square p-value is not valid. "
    "Use simpler bases, merge rare categories, or merge sparse attempts with {:option attempt_bins}.",
    Status.MAX_ITER: " within {n_iter} iterations. Raise max_iter, or use simpler bases.",
}
_EM_CAUSES = {
    Status.STOPPED_SHORT: ": EM stopped {em.shortfall:.3g} log-likelihood units below the highest maximum. Use "
    "{:option solver=newton}.",
    Status.MAX_ITER: " within {n_iter} iterations. Raise max_iter, or use {:option solver=newton}.",
}
_STALLED = (
    ": no step raised the likelihood, though its gradient is not zero. Look for extreme outcomes, use a basis that "
    "tames them, such as 'log', or loosen tol."
)
_HINDRANCES = {
    Hindrance.ONE_VALUE: "all its respondents gave the same answer",
    Hindrance.ONE_STAGE: "all its respondents came at a single stage, which says nothing of who is missing. Choose "
    "{:option attempt_bins} that split them",
    Hindrance.EMPTY_COMBINATION: "it has no respondent with some combination of the covariates. Merge rare values, or "
    "use fewer covariates",
    Hindrance.NOT_CONVERGED: "its own fit does not converge. Use a simpler {:option r_basis}, or merge sparse "
    "categories or attempts",
}
_ADAPTATIONS = {
    "not positive": "Some values of {names:listed} are zero or negative, and have no logarithm. So the rank takes the "
    "place of the logarithm among the candidate bases.",
    "two values": "There are only two values of {names:listed}, and on those every basis gives the same model. So "
    "there is one candidate, and nothing to choose.",
    "no order": "The labels of {names:listed} have no order, so each gets an indicator whatever the basis. There is "
    "one candidate, and nothing to choose.",
}
_ONE_GROUP = "group {groups:quoted}"
_POOLED = "the pooled groups"
_RESPONDENTS = "the respondent{n_rows:s} {rows:rows} ({outcome} {value:number})"


def all_findings(fit: FittedModel) -> list[Finding]:
    rules = [*WITH_TEST, *WITH_FINAL_TEST, *WITH_NUMBERS, *WITH_FIT, *IN_SUMMARY, *WITH_MEANS]
    unfitted = not_fitted_alone(fit) if fit.is_alone else []
    return [*apply(rules, fit), *unfitted, *fit.survey.findings]


def findings_with_test(fit: FittedModel) -> list[Finding]:
    """What speaks against the test. Callers that hold their warnings skip the rules that need a refit."""
    return apply(WITH_TEST if warnings_are_held() else [*WITH_TEST, *WITH_FINAL_TEST], fit)


def _name(model: Model) -> str:
    return "null" if model.homogeneous else "full" if model.study.sample.n_groups > 1 else "fitted"


@finding("not_converged", "The {name} model did not converge{cause:template}", ConvergenceWarning)
def not_converged(*models: Model) -> Facts:
    for model in (each for each in models if not each.converged):
        cause = (_CAUSES | (_EM_CAUSES if model.em else {})).get(Status(model.fit.status[0]), _STALLED)
        yield {"name": _name(model), "cause": cause, "n_iter": model.fit.n_iter[0], "em": model.em}


def _extreme_value(fit: FittedModel, is_piled: bool) -> Facts:
    if (found := fit.pile_up) is not None and found.is_piled == is_piled:
        study = fit.model.study
        is_null = fit.is_alike
        respondents = study.units.respondents[study.units.point == found.point]
        if fit.is_alone:
            respondents = respondents[fit.survey.target.group[respondents] == found.group]
        rows = fit.survey.rows[np.sort(respondents)]
        is_tame = all(isinstance(part, str) and part in (RANK, "log", "log1p") for part in fit.survey.r_basis.specs)
        yield {
            "outcome": fit.survey.outcomes[found.column],
            "groups": [] if is_null else [fit.groups[found.group]],
            "where": _POOLED if is_null else _ONE_GROUP,
            "rows": rows,
            "n_rows": len(rows),
            "value": study.sample.outcomes[found.column, found.point],
            "stand": "stands" if len(rows) == 1 else "stand",
            "load": "{n_units:,.0f} units, {share:.1%}" if study.weights is None else "{share:.1%}",
            "n_units": found.n_units * len(rows),
            "share": found.share,
            "remedy": "'rank'" if is_tame else "'rank' or 'log'",
        }


@finding(
    "pile_up",
    f"Nonrespondents pile up on {_RESPONDENTS}, who {{stand}} for {{load:template}} of {{where:template}}. The means "
    "and the p-value are not reliable. Check the value, and use the basis {remedy} for r and q.",
    DistortionWarning,
)
def _pile_up(fit: FittedModel) -> Facts:
    return _extreme_value(fit, is_piled=True)


@finding(
    "extreme_value",
    f"One extreme value sways a mean: through {_RESPONDENTS}, that of {{where:template}} moves by a quarter or more. "
    "Check the value. If it is right, use the basis 'rank' or 'log' for r and q, and report quantiles.",
    DistortionWarning,
)
def _wild_value(fit: FittedModel) -> Facts:
    return _extreme_value(fit, is_piled=False)


def swayed(fit: FittedModel) -> list[Finding]:
    return _pile_up(fit) + _wild_value(fit)


def _unsound_test(fit: FittedModel) -> list[Finding]:
    """An extreme respondent in the null model is named only if the full model has none."""
    null, full = fit.hypotheses.models
    return not_converged(null, full) + (swayed(fit.showing(full)) or swayed(fit.showing(null)))


WITH_TEST.append(_unsound_test)
WITH_NUMBERS += [lambda fit: [] if fit.is_alone else not_converged(fit.model), swayed]


@finding(
    "not_fitted_alone",
    "Group {groups:quoted} cannot be fitted alone: {cause:template}. {effect}",
    InferenceWarning,
)
def not_fitted_alone(fit: FittedModel, standardize: bool = False) -> Facts:
    """Groups that cannot be fitted alone are named together if they have the same hindrance."""
    # The pooled mix of covariates takes every group.
    whose = "every group" if standardize else "that group, and of each difference or total that it enters,"
    effect = (
        f"The estimates of {whose} are left blank."
        if fit.is_alone
        else f"The limits of {whose} take q to be right, and may be far too narrow."
    )
    hindrances = fit.alone(standardize).hindrances
    for hindrance, cause in _HINDRANCES.items():
        if groups := [fit.groups[group] for group in sorted(hindrances) if hindrances[group] is hindrance]:
            yield {"groups": groups, "cause": cause, "effect": effect}


@finding(
    "narrow_response_basis",
    "The difference may lie in who responds: r ({r:listed}) cannot express what q ({q:listed}) can, and when it may, "
    "the p-value is {p:pvalue}. Give {:option r_basis} all that {:option q_basis} has.",
    DistortionWarning,
    among=WITH_FINAL_TEST,
)
def _narrow_response_basis(fit: FittedModel) -> Facts:
    if not any(fit.showing(each).pile_up for each in fit.hypotheses.models) and (richer := richer_test(fit.hypotheses)):
        yield {"r": fit.survey.r_basis.names, "q": fit.survey.q_basis.names, "p": richer.pvalue}


@finding(
    "covariate_interaction",
    "The groups differ in how the covariates combine, which their main effects miss (p = {p:pvalue}): {has:percent} of "
    "group {groups:quoted} have {combination}, and the model expects {expected:percent}. The test can take that for a "
    "difference in {subject}. Give {:option cross_covariates=True}.",
    DistortionWarning,
    among=WITH_TEST,
)
def _covariate_interaction(fit: FittedModel) -> Facts:
    full = fit.hypotheses.models[1]
    covariates = fit.survey.covariates
    if covariates is not None and full.converged and (chance := combination_pvalue(full)) <= _COMBINATION_LEVEL:
        known, fitted = combination_counts(full)
        group, pattern = divmod(int(share((known - fitted) ** 2, fitted).argmax()), known.shape[1])
        has, expected = (counts[group, pattern] / known[group].sum() for counts in (known, fitted))
        about = {"groups": [fit.groups[group]], "combination": covariates.describe(pattern), "subject": fit.analyses[0]}
        yield about | {"p": chance, "has": has, "expected": expected}


@finding(
    "rival_maximum",
    "Rival maximum: the {name} model has a second maximum only {gap:.2f} log-likelihood units lower, where "
    "{measure:phrase} in {where:template} is {other:measure} instead of {best:measure}. The data hardly tell which "
    "outcomes are missing, and standard errors understate that doubt.",
    among=IN_SUMMARY,
)
def _rival_maximum(fit: FittedModel) -> Facts:
    for model in fit.hypotheses.models[::-1]:
        if model.converged and (gap := model.fit.rival_gap[0]) < _CLOSE_RIVAL:
            best = fit.means(model.masses)
            other = fit.means(diagnostics.rival_masses(model))
            scale = 1.0 if fit.shown[0].is_share else fit.features(fit.shown).std(axis=1)[:, None]
            which, group = divmod(int((np.abs(best - other) / scale).argmax()), len(fit.groups))
            about = {"where": _POOLED} if model.homogeneous else {"where": _ONE_GROUP, "groups": [fit.groups[group]]}
            values = {"measure": fit.shown[which], "best": best[which, group], "other": other[which, group]}
            yield about | values | {"name": _name(model), "gap": gap, "outcome": fit.shown[which].outcome}


@finding(
    "single_stage",
    "Weak identification: all respondents of group {groups:quoted} {verb} at a single stage, so its correction rests "
    "on the shape of the bases alone. Choose {:option attempt_bins} that split its respondents.",
    among=WITH_FIT,
)
def _single_stage(fit: FittedModel) -> Facts:
    if groups := fit.survey.groups[diagnostics.single_stage_groups(fit.model)].tolist():
        yield {"groups": groups, "verb": "were reached" if fit.survey.has_reached else "answered"}


def _thin_last_stage(fit: FittedModel) -> list[Finding]:
    """Under another assumption it is a note, since "last" is shown beside that one."""
    found = thin_last_stage(fit, last_stage_loads(fit.survey)) if fit.survey.has_attempts else []
    return (
        found
        if fit.assumption == LAST
        else [each.after('For the figures under "last": ', level="note") for each in found[:1]]
    )


@finding(
    "overcorrection",
    "The fit puts {measure:phrase} among nonrespondents at {unseen:measure}{where:template}, {gap:.1f} standard "
    "deviations from the respondents' {seen:measure}. In the real surveys of our benchmarks, nine such gaps in "
    "ten were under {usual}, and none passed {most}. If that figure is not credible, check that the attempt is the "
    "first contact and not the number of all calls, or use {weighter} with auxiliaries.",
    among=IN_SUMMARY,
    level="note",
)
def _overcorrection(fit: FittedModel) -> Facts:
    if not (fit.survey.has_attempts and fit.model.converged) or fit.assumption == IGNORABLE:
        return
    found = [(each.measure, fit.nonrespondents(0, each)) for each in fit.answer().distinct]
    gaps = np.nan_to_num(np.abs([unseen.gap for _, unseen in found]))
    if gaps.max() > _FAR_GAP:
        which, group = divmod(int(gaps.argmax()), len(fit.groups))
        measure, unseen = found[which]
        about = {"outcome": measure.outcome, "groups": [fit.groups[group]] * fit.has_groups, "measure": measure}
        values = {"unseen": unseen.mean[group], "seen": unseen.of_respondents[group], "gap": gaps.max()}
        values["se"] = unseen.least_se[group]
        words = {
            "where": when(fit.has_groups, " in " + _ONE_GROUP),
            "weighter": for_caller("CallbackWeighter", "the command weight"),
        }
        yield about | values | words | {"usual": _USUAL_GAP, "most": _FAR_GAP}


IN_SUMMARY += [_thin_last_stage, refusals_unrecorded]


@finding(
    "too_few_clusters",
    "The design has too few clusters for this test: {design_df} degrees of freedom (clusters less strata), and the "
    "test needs {df}. Its p-value is not reliable. Merge groups, or use a smaller {:option q_basis}.",
    InferenceWarning,
    among=WITH_TEST,
)
def _too_few_clusters(fit: FittedModel) -> Facts:
    if (design := fit.survey.design) is not None and design.df < (df := fit.hypotheses.test.df):
        yield {"design_df": design.df, "df": df}


@finding(
    "weak_identification",
    "Weak identification in group {groups:quoted}: the nonresponse correction has a standard error of up to "
    "{error:.2f} standard deviations of the response basis. {advice}",
    among=IN_SUMMARY,
)
def _weak_identification(fit: FittedModel) -> Facts:
    if (
        fit.model.converged
        and (is_weak := (errors := diagnostics.correction_errors(fit.model)) > _WEAK_CORRECTION).any()
    ):
        advice = "Means may be far off, and the chi-square p-value too small; prefer the bootstrap one."
        advice = advice if fit.survey.design is None else advice.replace("chi-square", "Rao-Scott")
        advice = advice if fit.has_groups else "The estimates may be far off."
        yield {"groups": fit.survey.groups[is_weak].tolist(), "error": errors.max(), "advice": advice}


@finding(
    "uncertain_mean",
    "Uncertain mean in group {groups:quoted}: {outcome} varies so widely that the error of the correction is large "
    "beside its mean. Report the mean only with a bootstrap interval, or report quantiles.",
    among=IN_SUMMARY,
)
def _uncertain_mean(fit: FittedModel) -> Facts:
    """An error that is modest beside a skewed outcome's spread can still be large beside its mean."""
    if fit.model.converged and not ((errors := diagnostics.correction_errors(fit.model)) > _WEAK_CORRECTION).any():
        for measure in (each for each in fit.shown if not each.is_share):
            if (
                is_uncertain := errors * diagnostics.variation(fit.model, measure.statistic.column) > _UNCERTAIN_MEAN
            ).any():
                yield {"groups": fit.survey.groups[is_uncertain].tolist(), "outcome": measure.outcome}


@finding(
    "concentrated_mass",
    "A few respondents carry much of the mass: {n:,.0f} of them make up {share:.0%} of the estimated population of "
    "group {groups:quoted}. Check the extreme outcomes, and see whether another basis gives the same answer.",
    among=IN_SUMMARY,
)
def _concentrated_mass(fit: FittedModel) -> Facts:
    if fit.model.converged and fit.model.study.sample.weights.sum() >= _LEAST_FOR_MASS:
        few, shares = diagnostics.heaviest_share(fit.model, _FEW)
        if shares[worst := shares.argmax()] >= _MUCH_MASS:
            yield {"groups": [fit.groups[worst]], "n": few[worst], "share": shares[worst]}


@finding(
    "narrow_density_ratio",
    "The estimates depart from the groups' own respondents by more than chance (p = {p:pvalue}): {measure:phrase} in "
    "group {groups:quoted} is {fitted:measure} under q ({q:listed}), and {own:measure} among its weighted "
    "respondents. The test is unharmed. For estimates, fit each group alone with {:option borrow=False}, or add "
    "{remedy!r} to {:option q_basis}.",
    DistortionWarning,
    among=WITH_MEANS,
)
def _narrow_density_ratio(fit: FittedModel) -> Facts:
    model = fit.model
    basis = fit.survey.q_basis
    if not fit.allows_for_q or not model.converged or fit.pile_up or not fit.outside_q:
        return
    features = fit.features(fit.outside_q)
    if (chance := departure_pvalue(model, features, _DEPARTURE_LEVEL)) <= _DEPARTURE_LEVEL:
        fitted = model.masses @ features.T
        own = own_masses(model) @ features.T
        group, which = divmod(int((np.abs(fitted - own) / features.std(axis=1)).argmax()), len(features))
        measure = fit.outside_q[which]
        remedy = "categories" if measure.is_share else "identity" if "log" in basis.specs else "log"
        about = {"outcome": measure.outcome, "groups": [fit.groups[group]], "measure": measure, "q": basis.names}
        yield about | {"p": chance, "fitted": fitted[group, which], "own": own[group, which], "remedy": remedy}


@finding(
    "selection_ignored",
    "The bases were chosen on these data, and this {kind} p-value does not account for that selection: it is too "
    "small. Report the one from {call}.",
    among=IN_SUMMARY,
)
def _selection_ignored(fit: FittedModel) -> Facts:
    if fit.selection and fit.selection.has_choice and fit.has_groups and not fit.headline.accounts_for_selection:
        yield {"call": bootstrap_call(), "kind": limiting_calibration(fit.survey)}


@finding("grid_adapted", "{why:template}", among=IN_SUMMARY, level="note")
def grid_adapted(fit: AnyModel) -> Facts:
    if fit.selection and (adaptation := fit.selection.adaptation):
        names = [fit.survey.outcomes[column] for column in adaptation.columns]
        yield {"why": _ADAPTATIONS[adaptation.reason], "names": names, "outcome": names[0] if len(names) == 1 else None}


@finding(
    "failed_candidates",
    "{n} of {total} candidates failed and rank last. The first reason: {reason}",
    InferenceWarning,
    among=IN_SUMMARY,
)
def failed_candidates(fit: AnyModel) -> Facts:
    if fit.selection and (reasons := list(filter(None, fit.selection.results["error"]))):
        yield {"n": len(reasons), "total": len(fit.selection.results["error"]), "reason": reasons[0]}
