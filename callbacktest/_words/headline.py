"""The question, the verdict and the cautions, which lead every summary and report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from callbacktest._inference.model import ASSUMPTIONS, IGNORABLE, TREND
from callbacktest._inference.result import LEVEL, LikelihoodRatioResult
from callbacktest._results.caution_order import Gravity, gravest_first, gravity
from callbacktest._results.fitted import Fitted, FittedWeights
from callbacktest._results.imputed import AnyModel
from callbacktest._results.measures import Test
from callbacktest._results.verdicts import Verdict, can_reject, rejects, verdicts
from callbacktest._utils.messages import Finding
from callbacktest._words.document import Block, Paragraph
from callbacktest._words.phrases import (
    and_listed,
    assumptions,
    clause,
    event,
    given,
    higher,
    limiting_calibration,
    pvalue_of,
    sentences,
    spelled,
    statistic_phrase,
    unreached,
    when,
    within,
)

UNTESTED = "There is one group, so nothing is tested."
_NO_PROOF = "A test that finds no difference does not prove that there is none."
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
    alike = when(names, f"That need hold only among units with the same {names}.")
    if fit.assumption == IGNORABLE or not survey.has_attempts:
        claim = 'nonrespondents are like respondents ("ignorable")'
    else:
        refusers = "those who refused or skipped are like those who answered at the same stage, and that "
        claim = f"{when(survey.has_reached, refusers)}{unreached(survey)} {clause(fit.assumption, survey)}"
    mix = when(names and len(fit.classes) > 1, "Each group keeps its own mix of those variables.")
    if fit.is_standardised:
        mix = when(names, "The groups are standardised to one mix of those variables.")
    return sentences(f"These figures assume that {claim}.", alike, mix)


class Conclusion(NamedTuple):
    """What was found, in whole sentences that can each be read alone."""

    finding: str
    #: What limits the finding, the weightiest first; and what supports it, which matters less.
    limits: list[str]
    support: list[str]

    @property
    def second(self) -> str:
        """The sentence that follows the finding in a verdict."""
        return next(iter([*self.limits, *self.support]), "")

    def rest(self, details: bool) -> str:
        """What a verdict leaves to be said after its table."""
        return sentences(*([*self.limits, *self.support] if details else self.limits)[1:])


def verdict(found: Conclusion, findings: Sequence[Finding]) -> Paragraph:
    """One or two sentences. The first points to the cautions, unless they are all minor."""
    has_cautions = any(gravity(each) < Gravity.MINOR for each in gravest_first(findings))
    finding = found.finding.removesuffix(".") + when(has_cautions, ", but see the cautions below") + "."
    return Paragraph(sentences(finding, found.second))


def caution_blocks(findings: Sequence[Finding]) -> list[Block]:
    return [Paragraph(each.message, True, gravity(each) is Gravity.MINOR) for each in gravest_first(findings)]


def whole_conclusion(fit: Fitted) -> str:
    """All that is concluded, and for a weighter what is assumed, as one text."""
    found = conclusion(fit)
    return sentences(found.finding, *found.limits, *found.support, "" if isinstance(fit, AnyModel) else assumed(fit))


def conclusion(fit: Fitted) -> Conclusion:
    found = verdicts(fit)
    if isinstance(fit, AnyModel) and not fit.headline.converged:
        return Conclusion("No conclusion: the fit did not converge.", ["Do not report the numbers below."], [])
    if not fit.has_groups:
        return _of_one_group(fit)
    if not any(each.test.converged and not math.isnan(each.test.pvalue) for each in found):
        return Conclusion("No conclusion: no p-value could be computed from a fit that converged.", [], [])
    finding, limits, support = _of_one(fit, *found) if len(found) == 1 else _of_many(fit, found)
    return Conclusion(finding, list(filter(None, limits)), list(filter(None, support)))


def _of_one_group(fit: Fitted) -> Conclusion:
    estimates = [(item, each) for item in fit.items for each in fit.answer(item).distinct]
    if len(estimates) != 1 or not estimates[0][1].converged:
        return Conclusion(UNTESTED, [], [])
    ((item, estimate),) = estimates
    se = fit.nonrespondents(item, estimate).least_se[0]
    value = spelled(estimate.measure, estimate.overall.estimate, se=se)
    under = when(fit.survey.has_attempts, f' under the assumption "{fit.assumption}"')
    return Conclusion(f"The estimate of {statistic_phrase(estimate.measure)} is {value}{under}.", [], [UNTESTED])


def _of_one(fit: Fitted, found: Verdict) -> Conclusion:
    survey = fit.survey
    test = found.test
    who = unreached(fit.survey)
    is_model = isinstance(fit, AnyModel)
    plain = found.sound.get(fit.assumption, test)
    is_split = rejects(plain) != rejects(test)
    is_unanimous = len(found.agreed) == len(ASSUMPTIONS) - 1 and not is_split
    limit = limiting_calibration(survey)

    what = f"the {_COMPARED[getattr(test, 'compares', 'table')]} of {found.outcome}"
    finding = (
        f"The data {'give evidence' if found.is_shown else 'do not show'} at the {LEVEL:.0%} level that {what} differs "
        f"by {fit.group_name}{when(is_model, given(survey))} (p = {pvalue_of(test)})."
    )
    failed = [each for each in ASSUMPTIONS if survey.has_attempts and each not in found.sound]
    limits = [
        _calibrations(test, plain, limit) if is_split and isinstance(test, LikelihoodRatioResult) else "",
        *_reversals(found, who),
        when(
            found.opposed,
            f"The {when(is_split, limit + ' ')}answer depends on what is assumed of {who}: this one takes "
            f'"{fit.assumption}", and the data '
            f"{'do not' if rejects(plain) else 'do'} show a difference under {assumptions(found.opposed)}.",
        ),
        *([] if is_model else _against_bias([found])),
        _omnibus([found]),
        when(failed, f"Under {assumptions(failed)} the fit did not converge, so the verdict there is unknown."),
    ]
    support = [
        when(not found.is_shown, _NO_PROOF),
        when(not is_model, _despite_bias([found])),
        when(is_unanimous, f"All three assumptions about {who} give this verdict, though all three may be wrong."),
        when(
            found.agreed and not is_unanimous,
            f"The {when(is_split, limit + ' ')}verdict stands under {assumptions(found.agreed)}.",
        ),
    ]
    return Conclusion(finding, limits, support)


def _reversals(found: Verdict, who: str) -> Iterator[str]:
    if found.reversals:
        each = (
            f'{higher(how)} under "{first}", and lower under "{second}"'
            for second, (first, how) in found.reversals.items()
        )
        yield f"The direction of the difference depends on what is assumed of {who}: {'; '.join(each)}."


def _calibrations(bootstrap: LikelihoodRatioResult, plain: Test, limit: str) -> str:
    """For when the bootstrap and the limiting distribution give different verdicts."""
    n_fitted = bootstrap.n_resamples - bootstrap.n_failed
    too_few = f"{n_fitted:,} resamples are too few to reject at this level"
    advice = "the bootstrap is the more reliable" if can_reject(bootstrap) else too_few
    other = f"the {limit} one, {pvalue_of(plain)}, {'does' if rejects(plain) else 'does not'} show a difference"
    return f"The answer depends on the calibration of the p-value: {other}, but {advice}."


def _of_many(fit: Fitted, found: Sequence[Verdict]) -> Conclusion:
    level = f"at the {LEVEL:.0%} level and allowing for {len(found)} tests"
    by = fit.group_name
    finding = f"The data do not show that any outcome differs by {by}, {level}."
    if shown := [each.outcome for each in found if each.is_shown]:
        finding = f"The data give evidence of a difference by {by} in {and_listed(shown)}, {level}."
    opposed = [each.outcome for each in found if each.opposed]
    turned = [each.outcome for each in found if each.reversals]
    limits = [
        *_against_bias(found),
        _omnibus(found),
        when(turned, f"The direction of the difference in {and_listed(turned)} depends on the assumption."),
        when(opposed, f"Tested alone, {and_listed(opposed)} would get the other verdict under another assumption."),
    ]
    return Conclusion(finding, limits, [when(not shown, _NO_PROOF), _despite_bias(found)])


def _omnibus(found: Sequence[Verdict]) -> str:
    """A test of means is blind to other differences."""
    names = [each.outcome for each in found if each.is_shown_by_omnibus and not each.is_shown]
    return when(
        names, f"The omnibus test, which also sees spread and shape, does show a difference in {and_listed(names)}."
    )


def _against_bias(found: Sequence[Verdict]) -> Iterator[str]:
    """If a difference is shown: that bias was not allowed for, or which differences the allowance removes."""
    lost = [each.outcome for each in found if each.is_shown and not each.is_shown_with_bias]
    if lost and all(math.isnan(each.adjusted_wide_pvalue) for each in found):
        yield "The evidence does not allow for any bias that is left after weighting."
    elif lost:
        yield f"Allowing for the bias that may be left, a difference is no longer shown for {and_listed(lost)}."


def _despite_bias(found: Sequence[Verdict]) -> str:
    shown = [each for each in found if each.is_shown]
    return when(
        shown and all(each.is_shown_with_bias for each in shown), "The evidence stands with the allowance for bias."
    )
