"""The cautions and the verdict, which lead every summary and report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from callbacktest._inference.model import ASSUMPTIONS, IGNORABLE, TREND
from callbacktest._inference.result import LEVEL, LikelihoodRatioResult
from callbacktest._results.fitted import Fitted, FittedWeights
from callbacktest._results.imputed import AnyModel
from callbacktest._results.measures import Test
from callbacktest._results.verdicts import Verdict, can_reject, rejects, verdicts
from callbacktest._utils.messages import Finding, listed
from callbacktest._words.document import Block, Paragraph
from callbacktest._words.phrases import (
    and_listed,
    assumptions,
    clause,
    event,
    given,
    higher,
    pvalue_of,
    sentences,
    unreached,
    when,
    within,
)

# Outcomes that a sentence names before it counts the rest.
_MOST_NAMED = 12
_COMPARED = {"table": "distribution", "mean ranks": "mean rank", "means": "mean of the basis q"}


def question(fit: Fitted) -> str:
    survey = fit.survey
    names = [fit.analyses[item] for item in fit.items]
    if isinstance(fit, FittedWeights):
        what = names[0] if len(names) == 1 else f"{len(names)} outcomes"
        return f"Weighted estimates of {what}" + when(fit.has_groups, f" by {fit.group_name}") + within(fit)
    if not fit.has_groups:
        return f"What is the distribution of {names[0]}?"
    return f"Does the distribution of {names[0]} differ by {survey.group_name}{given(survey)}?"


def assumed(fit: Fitted) -> str:
    """What the estimates rest on."""
    survey = fit.survey
    if isinstance(fit, FittedWeights):
        return _assumed_by_weights(fit)
    claim = f"{unreached(fit.survey)} {clause(fit.assumption, fit.survey)}{given(fit.survey)}"
    if fit.assumption == IGNORABLE:
        return f"These figures assume that response ignores the outcome{given(survey)}. The data cannot confirm this."
    stages = "at every stage" if fit.assumption == TREND else "at every stage before the last"
    rest = when(survey.has_reached, " and plays no part in who then refuses or in when effort ends")
    return (
        f"The correction assumes that the outcome sways the chance of {event(survey)} in the same way {stages}{rest}, "
        f"and that {claim}. It also assumes that a unit would give the same answer at any stage, which a change of "
        "mode can break. The data cannot confirm this."
    )


def _assumed_by_weights(fit: FittedWeights) -> str:
    """The assumption about nonrespondents, and the mix of auxiliaries at which the groups are compared."""
    survey = fit.survey
    names = and_listed(survey.given)
    alike = when(names, f", where they have the same {names}")
    if fit.assumption == IGNORABLE or not survey.has_attempts:
        claim = 'nonrespondents are like respondents ("ignorable")'
    else:
        refusers = "those who refused or skipped are like those who answered at the same stage, and that "
        claim = f"{when(survey.has_reached, refusers)}{unreached(survey)} {clause(fit.assumption, survey)}"
    mix = when(names and len(fit.classes) > 1, "Each group keeps its own mix of those.")
    if fit.is_standardised:
        mix = when(names, "The groups are standardised to one mix of those.")
    return sentences(f"These figures assume that {claim}{alike}.", mix)


def lead(fit: Fitted, findings: Sequence[Finding]) -> list[Block]:
    """The cautions, then the verdict."""
    cautions = [Paragraph(each.message, caution=True) for each in findings if each.level == "caution"]
    return [*cautions, Paragraph(sentences(when(cautions, "Read this with the cautions above."), verdict(fit)))]


def verdict(fit: Fitted) -> str:
    found = verdicts(fit)
    is_model = isinstance(fit, AnyModel)
    if isinstance(fit, AnyModel) and not fit.headline.converged:
        return "No conclusion: the fit did not converge, so the numbers below should not be reported."
    if not fit.has_groups:
        depends = f"Its estimates depend on what is assumed of {unreached(fit.survey)}."
        parts = ["There is one group, so nothing is tested.", when(is_model and fit.survey.has_attempts, depends)]
    elif not any(each.test.converged and not math.isnan(each.test.pvalue) for each in found):
        parts = ["No conclusion: no p-value could be computed from a fit that converged."]
    else:
        parts = [*(_of_one(fit, *found) if len(found) == 1 else _of_many(fit, found))]
    return sentences(when(not is_model, assumed(fit)), *parts)


def _of_one(fit: Fitted, found: Verdict) -> Iterator[str]:
    survey = fit.survey
    test = found.test
    who = unreached(fit.survey)
    is_model = isinstance(fit, AnyModel)
    plain = found.sound.get(fit.assumption, test)
    is_split = rejects(plain) != rejects(test)
    is_unanimous = len(found.agreed) == len(ASSUMPTIONS) - 1 and not is_split
    limit = "chi-square" if survey.design is None else "Rao-Scott"
    kind = f"{limit} p" if plain is not test and getattr(test, "calibration", "") == "bootstrap" else "p"

    def cases(names: list[str]) -> str:
        return ", or ".join(
            f"if they {clause(each, survey)}, with {kind} = {pvalue_of(found.sound[each])}" for each in names
        )

    yield when(is_split, "The answer depends on the calibration of the p-value.")
    yield when(found.opposed, f"The answer depends on what is assumed of {who}.")
    if found.reversals:
        each = (
            f'{higher(how)} under "{first}", and lower under "{second}"'
            for second, (first, how) in found.reversals.items()
        )
        yield f"The direction of the difference depends on what is assumed of {who}: {'; '.join(each)}."
    yield when(is_unanimous, f"All three assumptions about {who} give this verdict, though all three may be wrong.")
    compares = getattr(test, "compares", "table")
    subject = f"If {who} {clause(fit.assumption, survey)}, the" if survey.has_attempts else "The"
    yield (
        f"{subject} data {'give evidence' if found.is_shown else 'do not show'} at the {LEVEL:.0%} level that the "
        f"{_COMPARED[compares]} of {found.outcome} differs by {fit.group_name}{when(is_model, given(survey))} "
        f"(p = {pvalue_of(test)})."
    )
    yield when(not found.is_shown, "Nor do they show that it is the same.")
    yield when(not is_model, _with_bias([found]))
    yield _omnibus([found])
    if is_split and isinstance(test, LikelihoodRatioResult):
        yield _calibrations(test, plain, limit)
    yield when(
        found.opposed, f"The data {'do not' if rejects(plain) else 'do'} show a difference {cases(found.opposed)}."
    )
    yield when(
        found.agreed and not is_unanimous, f"The {when(is_split, limit + ' ')}verdict stands {cases(found.agreed)}."
    )
    if survey.has_attempts and (failed := [each for each in ASSUMPTIONS if each not in found.sound]):
        yield f"Under {assumptions(failed)} the fit did not converge, so the verdict there is unknown."


def _calibrations(bootstrap: LikelihoodRatioResult, plain: Test, limit: str) -> str:
    """Why they give different verdicts."""
    n_fitted = bootstrap.n_resamples - bootstrap.n_failed
    too_few = f"{n_fitted:,} resamples are too few to reject at this level"
    advice = "the bootstrap is the more reliable" if can_reject(bootstrap) else too_few
    other = f"The {limit} one, {pvalue_of(plain)}, {'does' if rejects(plain) else 'does not'} show a difference"
    return f"That p-value is the bootstrap's. {other}, but {advice}."


def _of_many(fit: Fitted, found: Sequence[Verdict]) -> Iterator[str]:
    level = f"At the {LEVEL:.0%} level, allowing for {len(found)} tests,"
    by = fit.group_name
    if shown := [each.outcome for each in found if each.is_shown]:
        yield f"{level} the data give evidence of a difference by {by} in {listed(shown, _MOST_NAMED)}."
    else:
        yield f"{level} the data do not show that any outcome differs by {by}. Nor do they show that it is the same."
    yield _with_bias(found)
    yield _omnibus(found)
    if opposed := [each.outcome for each in found if each.opposed]:
        yield f"Tested alone, {listed(opposed, _MOST_NAMED)} would get the other verdict under another assumption."
    if turned := [each.outcome for each in found if each.reversals]:
        yield f"The direction of the difference in {listed(turned, _MOST_NAMED)} depends on the assumption."


def _omnibus(found: Sequence[Verdict]) -> str:
    """A test of means is blind to other differences."""
    names = [each.outcome for each in found if each.is_shown_by_omnibus and not each.is_shown]
    return when(
        names,
        f"The omnibus test, which also sees spread and shape, does show a difference in {listed(names, _MOST_NAMED)}.",
    )


def _with_bias(found: Sequence[Verdict]) -> str:
    if not any(each.is_shown for each in found):
        return ""
    if all(math.isnan(each.adjusted_wide_pvalue) for each in found):
        return "That does not allow for any bias that is left."
    if lost := [each.outcome for each in found if each.is_shown and not each.is_shown_with_bias]:
        too = when(len(found) > 1, " as well")
        return f"Allowing for bias{too}, that is no longer shown for {listed(lost, _MOST_NAMED)}."
    return "That stands with the allowance for bias."
