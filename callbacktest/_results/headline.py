"""The conclusion in words: what speaks against the model, and which assumptions the verdict needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from callbacktest._data.labels import Labels
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import ASSUMPTIONS
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.assumptions import clause, unseen_units
from callbacktest._results.document import Block, Paragraph, pvalue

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
    if labels.stages is None:
        return " ".join([*warning, finding[0].upper() + finding[1:], *caveat])

    others = {each: hypotheses.under(each).test for each in ASSUMPTIONS if each != own}
    sound = {each: test for each, test in others.items() if test.converged and not np.isnan(test.pvalue)}
    opposed = [each for each, test in sound.items() if (test.pvalue <= LEVEL) != rejects]
    agreed = [each for each in sound if each not in opposed]
    kind = "chi-square p" if result.calibration == "bootstrap" else "p"

    def cases(assumptions: list[str]) -> str:
        return ", or ".join(
            f"if they {clause(each, labels)}, with {kind} = {pvalue(sound[each].pvalue, sound[each].log10_pvalue)}"
            for each in assumptions
        )

    who = unseen_units(labels)
    sentences = [f"If {who} {clause(own, labels)}, {finding}", *caveat]
    if opposed:
        sentences.insert(0, f"The answer depends on what is assumed of {who}.")
        sentences.append(f"The data {'do not' if rejects else 'do'} show a difference {cases(opposed)}.")
        if agreed:
            sentences.append(f"The verdict stands {cases(agreed)}.")
    elif len(sound) == len(others):
        sentences.insert(0, f"The verdict holds under all three assumptions about {who}.")
    elif agreed:
        sentences.append(f"The verdict stands {cases(agreed)}.")
    if failed := [f'"{each}"' for each in others if each not in sound]:
        sentences.append(f"Under {' and '.join(failed)} the fit did not converge, so the verdict there is unknown.")
    return " ".join([*warning, *sentences])
