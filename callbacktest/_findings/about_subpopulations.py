"""What speaks against the results for a subpopulation, or for a question that not everyone was asked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from callbacktest._findings.rules import Facts, Rule, apply, finding
from callbacktest._results.fitted import FittedWeights
from callbacktest._utils.messages import Finding, for_caller, option, quoted
from callbacktest._utils.typing import Array
from callbacktest._weighting.tabulation import Sizes
from callbacktest._words.phrases import condition
from callbacktest.exceptions import InferenceWarning

_RULES: list[Rule] = []

# The least effective sample size and degrees of freedom for which the NCHS presents a share without review (Parker and
# others, 2017).
LEAST_EFFECTIVE = 30
_LEAST_CLUSTERS = 8
# Our rules of thumb. Even income is seldom skipped by the first share of respondents. To leave out fewer than the
# second is usual, and gets only a note.
_MANY_BLANKS = 0.3
FEW_LEFT_OUT = 0.05


def subpopulation_findings(fit: FittedWeights) -> list[Finding]:
    return apply(_RULES, fit)


def _estimated(fit: FittedWeights) -> Iterator[tuple[int, str]]:
    return ((item, fit.analyses[item]) for item in fit.items if not fit.diagnosis(item).obstacle)


def _universe_to_write(outcome: str, column: str | None = None, values: Any = None) -> str:
    """As the reader would type it."""
    if column is None:
        return for_caller(f"universe={ {outcome: 'answered'} }", option("universe", f"{outcome}:answered"))
    where = {column: values[0] if len(values) == 1 else values}
    return for_caller(
        f"universe={ {outcome: where} }", option("universe", f"{outcome}:{column}={','.join(map(str, values))}")
    )


@finding(
    "filter_question",
    "{share:.0%} of respondents lack {outcome!r}, and the weights make those who answered it stand for them too. "
    "{evidence:template}, its estimates are wrong: give {remedy}.",
    among=_RULES,
)
def _filter_question(fit: FittedWeights) -> Facts:
    survey = fit.survey
    rows = fit.survey.target.respondents
    for item, name in _estimated(fit):
        share = survey.count(rows[survey.items[item].is_missing.take(rows)]) / survey.count(rows)
        if likely := survey.likely_universes.get(item):
            yield {
                "outcome": name,
                "share": share,
                "evidence": "{who} who answered it has {asked}. If only they were asked",
                "who": "Nearly everyone" if likely.n_strays else "Everyone",
                "asked": condition({likely.column: likely.asked}),
                "remedy": _universe_to_write(name, likely.column, likely.asked),
            }
        elif share >= _MANY_BLANKS and item not in survey.universes:
            remedy = (
                f"the {option('universe')} of those who were, or {_universe_to_write(name)} if a blank means not asked"
            )
            yield {"outcome": name, "share": share, "evidence": "If only some were asked it", "remedy": remedy}


@finding(
    "outside_universe",
    "{n:,} respondent{n:s} answered {outcome!r} from outside its universe, {rows:rows}. Those answers were not used. "
    "If they were meant to be asked, widen the universe.",
    among=_RULES,
)
def _outside_universe(fit: FittedWeights) -> Facts:
    index = fit.survey.classifiers.index
    for item in fit.items:
        if (universe := fit.survey.universes.get(item)) and len(rows := universe.strays):
            yield {
                "outcome": fit.analyses[item],
                "n": fit.survey.count(rows),
                "rows": rows if index is None else index[rows],
            }


def _left_out(fit: FittedWeights, is_many: bool) -> Facts:
    breakdown = fit.breakdown
    everyone = fit.survey.count(fit.survey.target.respondents)
    cases: list[dict[str, Any]] = [
        {
            "rows": rows,
            "columns": breakdown.by if role == "by" else list(breakdown.where or ()),
            "what": "these results leave",
        }
        for role, rows in breakdown.lacking.items()
    ]
    for item in (item for item in fit.items if item in fit.survey.universes):
        universe = fit.survey.universes[item]
        name = fit.analyses[item]
        cases.append(
            {
                "rows": universe.unknown,
                "columns": list(universe.labels),
                "what": f"the universe of {name!r} leaves",
                "outcome": name,
            }
        )
    for each in cases:
        if (n := fit.survey.count(each["rows"])) and is_many == (n >= FEW_LEFT_OUT * everyone):
            yield each | {"n": n, "share": n / everyone, "columns": " or ".join(map(repr, each["columns"]))}


_LEFT_OUT = (
    "For lack of a value of {columns}, {what} out {n:,} respondent{n:s} ({share:percent}). Totals do not count them"
)


@finding(
    "many_unclassified",
    _LEFT_OUT + ', and "all" describes only the rest. To keep them, give them a value of their own.',
    among=_RULES,
)
def _many_unclassified(fit: FittedWeights) -> Facts:
    return _left_out(fit, is_many=True)


@finding("unclassified", _LEFT_OUT + ".", among=_RULES, level="note")
def _unclassified(fit: FittedWeights) -> Facts:
    return _left_out(fit, is_many=False)


@finding(
    "unanswered_domain",
    "All who were asked {outcome!r} in {groups:quoted} skipped it, so there is no estimate for them. They enter the "
    'total of "all" at the mean of the others, and the weights for this question leave them out.',
    among=_RULES,
)
def unanswered_domain(fit: FittedWeights) -> Facts:
    for item, name in _estimated(fit):
        if item in fit.survey.universes:
            places = np.flatnonzero(fit.tabulation.sizes(item, fit.assumption).is_unanswered)
            if len(places):
                yield {"outcome": name, "groups": [fit.groups[at] for at in places]}


def _thin(fit: FittedWeights, size_of: Callable[[int, Sizes], Array], least: float) -> Facts:
    """Outcomes that are thin in the same subpopulations are named together, with the least size in each."""
    found: dict[tuple[int, ...], dict[str, Array]] = {}
    for item, name in _estimated(fit):
        sizes = size_of(item, fit.tabulation.sizes(item, fit.assumption))
        if len(thin := np.flatnonzero((sizes > 0) & (sizes.round(6) < least))):
            found.setdefault(tuple(thin), {})[name] = sizes[thin]
    for places, outcomes in found.items():
        groups = [fit.groups[at] for at in places]
        fewest = np.min(list(outcomes.values()), axis=0).round(6).astype(int)
        yield {
            "outcome": next(iter(outcomes)) if len(outcomes) == 1 else None,
            "outcomes": list(outcomes),
            "groups": groups,
            "sizes": [f"{size} in {quoted(group)}" for group, size in zip(groups, fewest, strict=True)],
            "least": least,
        }


@finding(
    "small_domain",
    "Estimates of {outcomes:quoted} rest on fewer than {least} effective respondents: {sizes:listed}. Their intervals "
    "may be too narrow, and their p-values too small. Merge small subpopulations, or mark these figures as unreliable.",
    InferenceWarning,
    among=_RULES,
)
def _small_domain(fit: FittedWeights) -> Facts:
    return _thin(fit, lambda item, sizes: sizes.effective, LEAST_EFFECTIVE)


@finding(
    "clustered_domain",
    "Estimates of {outcomes:quoted} rest on fewer than {least} clusters: {sizes:listed}. Their errors are rough, and "
    "with one cluster there is none. Merge such subpopulations, or mark these figures as unreliable.",
    InferenceWarning,
    among=_RULES,
)
def _clustered_domain(fit: FittedWeights) -> Facts:
    """Whole groups with few clusters were warned of by the fit."""
    design = fit.survey.design
    if design is not None and not design.is_unclustered:
        is_part = not fit.breakdown.is_default
        yield from _thin(
            fit, lambda item, sizes: sizes.n_independent * (is_part or item in fit.survey.universes), _LEAST_CLUSTERS
        )
