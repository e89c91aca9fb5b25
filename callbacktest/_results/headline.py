"""The conclusion in words: what speaks against the model, and which assumptions the verdict needs."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from callbacktest._data.labels import Labels
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._inference.ordering import ordering, reversal
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.assumptions import clause, unseen_units
from callbacktest._results.document import Block, Paragraph, pvalue
from callbacktest._results.measures import find_measures, higher, measure_values

LEVEL = 0.05


def headline(
    hypotheses: Hypotheses, labels: Labels, result: LikelihoodRatioResult, doubts: Sequence[str]
) -> list[Block]:
    """`result` is the test under the study's own assumption, and `doubts` are cautions and failed checks."""
    return [
        *(Paragraph(text, caution=True) for text in doubts),
        Paragraph(verdict(hypotheses, labels, result, bool(doubts))),
    ]


def verdict(hypotheses: Hypotheses, labels: Labels, result: LikelihoodRatioResult, is_doubted: bool = False) -> str:
    if not result.converged:
        return "No conclusion: the fit did not converge, so the numbers below should not be reported."
    if len(labels.groups) == 1:
        return (
            "There is one group, so nothing is tested."
            + f" Its estimates depend on what is assumed of {unseen_units(labels)}." * (labels.stages is not None)
        )
    if np.isnan(result.pvalue):
        return "No conclusion: no p-value could be computed."
    rejects, own = result.pvalue <= LEVEL, hypotheses.study.assumption
    finding = (
        f"the data {'give evidence' if rejects else 'do not show'} at the {LEVEL:.0%} level that the distribution of "
        f"{labels.outcome_phrase} differs by {labels.group_name}{labels.given} (p = "
        f"{pvalue(result.pvalue, result.log10_pvalue)})."
    )
    caveat = [] if rejects else ["Nor do they show that it is the same."]
    warning = ["Read this with the cautions above."] if is_doubted else []
    calibrations = _calibrations(result, hypotheses.test)
    if labels.stages is None:
        return " ".join([*warning, *calibrations[:1], finding[0].upper() + finding[1:], *caveat, *calibrations[1:]])

    tests = {each: hypotheses.under(each).test for each in ASSUMPTIONS}
    sound = {each: test for each, test in tests.items() if test.converged and not np.isnan(test.pvalue)}
    # The assumptions are compared on one footing, which is never the bootstrap's.
    shows, who = tests[own].pvalue <= LEVEL, unseen_units(labels)
    turned, direction = _reversals(hypotheses, labels, sorted(sound, key=lambda each: each != own))
    opposed = [each for each, test in sound.items() if (test.pvalue <= LEVEL) != shows]
    agreed = [each for each in sound if each not in (own, *opposed, *turned)]
    kind = "chi-square p" if result.calibration == "bootstrap" else "p"

    def cases(assumptions: list[str]) -> str:
        return ", or ".join(
            f"if they {clause(each, labels)}, with {kind} = {pvalue(sound[each].pvalue, sound[each].log10_pvalue)}"
            for each in assumptions
        )

    leads = [f"The answer depends on what is assumed of {who}."] if opposed else []
    leads += [f"The direction of the difference depends on what is assumed of {who}: {direction}."] if turned else []
    is_unanimous = len(agreed) == len(ASSUMPTIONS) - 1
    if is_unanimous and not calibrations:
        leads.append(f"The verdict holds under all three assumptions about {who}.")
    sentences = [*calibrations[:1], *leads, f"If {who} {clause(own, labels)}, {finding}", *caveat, *calibrations[1:]]
    if opposed:
        sentences.append(f"The data {'do not' if shows else 'do'} show a difference {cases(opposed)}.")
    if agreed and (calibrations or not is_unanimous):
        sentences.append(f"The {'chi-square ' * bool(calibrations)}verdict stands {cases(agreed)}.")
    if failed := [f'"{each}"' for each in tests if each not in sound]:
        sentences.append(f"Under {' and '.join(failed)} the fit did not converge, so the verdict there is unknown.")
    return " ".join([*warning, *sentences])


def _calibrations(result: LikelihoodRatioResult, plain: LikelihoodRatioResult) -> list[str]:
    """If a bootstrap and chi-square give different verdicts: a sentence to lead with, and one to explain it."""
    shows = plain.pvalue <= LEVEL
    if shows == (result.pvalue <= LEVEL):
        return []
    n_fitted = result.n_resamples - result.n_failed
    advice = (
        f"{n_fitted:,} resamples are too few to reject at this level"
        if (n_fitted + 1) * LEVEL < 1
        else "the bootstrap is the more reliable"
    )
    return [
        "The answer depends on the calibration of the p-value.",
        f"That p-value is the bootstrap's. The chi-square one, {pvalue(plain.pvalue, plain.log10_pvalue)}, "
        f"{'does' if shows else 'does not'} show a difference, but {advice}.",
    ]


def _reversals(hypotheses: Hypotheses, labels: Labels, assumptions: list[str]) -> tuple[list[str], str]:
    """The assumptions under which groups change places from an earlier one in the list, and one case in words."""
    measures = find_measures(hypotheses.models[1], labels)
    values, fits = measure_values(measures), {each: hypotheses.under(each) for each in assumptions}
    orders = {each: ordering(fit.models[1], fit.test, values, LEVEL) for each, fit in fits.items()}
    turned: dict[str, str] = {}
    for first, second in combinations(assumptions, 2):
        if first not in turned and (found := reversal(orders[first], orders[second])):
            words = f'{higher(found, measures, labels)} under "{first}", and lower under "{second}"'
            turned.setdefault(second, words)
    return list(turned), "; ".join(turned.values())
