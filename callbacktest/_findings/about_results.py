"""What speaks against the result of a further step: a bootstrap, a check, or a table of refits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from callbacktest._findings.rules import Facts, finding
from callbacktest._inference.goodness import FitCheck
from callbacktest._inference.intervals import critical_value, spread, with_differences
from callbacktest._inference.resampled_estimates import Replicates
from callbacktest._inference.result import LEVEL
from callbacktest._results.check_tables import KnownErrors
from callbacktest._results.fitted import Fitted, FittedModel
from callbacktest._results.measures import Answer
from callbacktest._weighting.allowance import LEAST_AUXILIARIES
from callbacktest._words.conclusions import recovered, worst_error
from callbacktest.exceptions import DistortionWarning, InferenceWarning

# A move beyond any usual interval, in standard errors, which take this many resamples to judge.
_FAR_SHIFT = 3.0
_LEAST_RESAMPLES = 20
# Stricter than the usual level, so that a right q seldom draws a caution. It is shared among all the comparisons.
_DEPARTURE_LEVEL = 0.02
REPLICATES_FAIL = (
    "a group or a value lost its respondents, the targets could not be met within any bounds, or the trend did not "
    "converge. Use fewer auxiliaries, merge rare values or small groups, or widen the bounds."
)


@finding("not_converged", "These figures resample a fit that did not converge. Do not report them.", ConvergenceWarning)
def unsound_bootstrap(fit: FittedModel) -> Facts:
    if not (fit.is_alone or fit.model.converged):
        yield {}


@finding("not_converged", "{n} of {total} {what} did not converge; see the table.", ConvergenceWarning)
def unsound_rows(converged: pd.Series, what: str) -> Facts:
    if n_failed := int((~converged).sum()):
        yield {"n": n_failed, "total": len(converged), "what": what}


@finding("not_converged", "The fit did not converge {cases:template}; see the table.", ConvergenceWarning)
def unsound_assumptions(fit: Fitted, answers: Mapping[tuple[int, str], Answer]) -> Facts:
    if failed := [(each.outcome, assumption) for (_, assumption), each in answers.items() if not each.converged]:
        cases = "under {names:quoted}" if isinstance(fit, FittedModel) else "for {pairs:listed}"
        yield {
            "cases": cases,
            "names": [name for _, name in failed],
            "pairs": map('{0[0]!r} under "{0[1]}"'.format, failed),
        }


def _some_failed(n_failed: int, total: int) -> Facts:
    if n_failed:
        yield {"n": n_failed, "total": total}


failed_refits = finding(
    "failed_refits", "{n} of {total} sensitivity refits did not converge; see the table.", InferenceWarning
)(_some_failed)
failed_known_resamples = finding(
    "failed_resamples", "Up to {n} of {total} resamples failed (known variables), and were left out.", InferenceWarning
)(_some_failed)
failed_replicates = finding(
    "failed_resamples",
    "{n} replicates failed and were drawn again, to make up {total}, so errors from them may be too small: "
    + REPLICATES_FAIL,
    InferenceWarning,
)(_some_failed)


@finding(
    "failed_resamples",
    "The statistic failed in {n} of {total} replicates, which were left out, so its error may be too small. In the "
    "first, {why}. A replicate gives some respondents weight 0, and may give it to all of a small subpopulation.",
    InferenceWarning,
)
def failed_statistic(failures: Sequence[str], total: int) -> Facts:
    if failures:
        yield {"n": len(failures), "total": total, "why": failures[0]}


@finding(
    "flattened_tails",
    "The {what} of {outcome} for {whose:template} rests on how the basis 'rank' flattens the extremes: with open ends "
    "it moves from {own:number} to {moved:number}, or by {shift:.1f} standard errors. Its interval allows for both. "
    "The test is unharmed. Report quantiles, or use a basis that suits the outcome, such as 'log'.",
    DistortionWarning,
)
def flattened_tails(fit: FittedModel, replicates: Replicates) -> Facts:
    if replicates.open_tails is None or replicates.n_fitted + 1 < _LEAST_RESAMPLES:
        return
    kinds = {at: each.kind for at, each in enumerate(replicates.statistics) if each.kind in ("mean", "gini")}
    values = with_differences(replicates.estimates[:, list(kinds), 0, : len(fit.groups)])
    moved = with_differences(replicates.open_tails.estimates[0, list(kinds), 0, : len(fit.groups)])
    with np.errstate(all="ignore"):
        shifts = np.nan_to_num(np.abs(moved - values[0]) / spread(values), posinf=0)
    if shifts.max() >= _FAR_SHIFT:
        which, at = divmod(int(shifts.argmax()), shifts.shape[1])
        what = "mean" if list(kinds.values())[which] == "mean" else "Gini coefficient"
        sizes = {"own": values[0, which, at], "moved": moved[which, at], "shift": shifts[which, at]}
        yield _whose(fit, at) | sizes | {"what": what, "outcome": fit.analyses[0]}


def _whose(fit: FittedModel, domain: int) -> dict[str, Any]:
    """The facts that name a group, or a difference between two."""
    groups = fit.groups[domain : domain + 1]
    return {"groups": groups, "whose": "group {groups:quoted}" if groups else "{domain}", "domain": fit.domains[domain]}


@finding(
    "narrow_density_ratio",
    "The estimates depart from the groups' own by more than chance: {measure:phrase} for {whose:template} is "
    "{fitted:measure} under q ({q:listed}), and {own:measure} with each group fitted alone. The limits allow for both, "
    "and the test is unharmed. Publish the estimates from {:option borrow=False}.",
    DistortionWarning,
)
def departs_from_own(fit: FittedModel, replicates: Replicates) -> Facts:
    """The gap between the two fits varies less than a group's own estimate does, so this errs towards silence."""
    alone = replicates.alone
    if alone is None or alone.n_fitted < _LEAST_RESAMPLES or not fit.model.converged or fit.pile_up:
        return
    n_compared = 2 * len(fit.groups) - 1
    fitted = with_differences(replicates.estimates[0, :, 0, : len(fit.groups)])
    own = [each.intervals[:n_compared] for each in fit.bootstrapped(alone, 1 - LEVEL)]
    gaps = np.array([each.errors_to(value, 1 - LEVEL, alone.df) for each, value in zip(own, fitted, strict=True)])
    if gaps.max() > critical_value(1 - _DEPARTURE_LEVEL / gaps.size, alone.df):
        which, at = divmod(int(gaps.argmax()), n_compared)
        measure = fit.measure(replicates.statistics[which])
        values = {"measure": measure, "fitted": fitted[which, at], "own": own[which].estimate[at]}
        yield _whose(fit, at) | values | {"q": fit.survey.q_basis.names, "outcome": measure.outcome}


@finding("failed_fit_check", "A fit check speaks against the model: {faults:template}.")
def failed_fit_check(check: FitCheck) -> Facts:
    faults = {
        "the model does not fit the respondents' outcomes (p = {check.pvalue:pvalue})": check.misfits,
        "later stages do not share the slope of the first two (p = {slope.pvalue:pvalue})": check.slopes_differ,
    }
    if any(faults.values()):
        yield {"faults": ", and ".join(filter(faults.get, faults)), "check": check, "slope": check.slope_test}


@finding(
    "failed_known_check",
    'The assumption "{own}" fails on variables that are known for everyone (adjusted p = {p:pvalue}): {worst}. '
    '{others} The errors are least under "{best}".',
)
def failed_known_check(fit: Fitted, errors: KnownErrors) -> Facts:
    if (own := fit.assumption) in errors.having("fails"):
        words = {"worst": worst_error(errors, own), "others": recovered(errors), "own": own}
        yield words | {"p": errors.verdicts.loc[own, "pvalue"], "best": errors.verdicts["rms_error"].idxmin()}


@finding(
    "needed_auxiliary",
    "The auxiliaries are needed: when {variable} is left out of the raking, its estimate is off by {error:.2f} "
    "standard deviations. That is no fault of the weights, which match it.{wide}",
    level="note",
)
def needed_auxiliary(fit: Fitted, errors: KnownErrors) -> Facts:
    if fit.assumption in errors.having("fails"):
        row = errors.worst(fit.assumption)
        wide = " The wide intervals allow for an outcome like it." * (len(fit.survey.given) >= LEAST_AUXILIARIES)
        yield {"variable": row["variable"], "error": abs(row["error"]), "wide": wide}
