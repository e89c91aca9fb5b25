"""From the arguments of the weighter's ``fit`` to the units that weights are made for, and their many outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._core.units import find_support
from callbacktest._data.asked_statistics import Asked, suiting, unsuited
from callbacktest._data.auxiliaries import Variable
from callbacktest._data.bases import CATEGORIES, Support, fit_basis, flatten
from callbacktest._data.categories import MAX_CATEGORIES, Categories, describing, is_unanswered, label_findings
from callbacktest._data.columns import Column, check_alignment, columns_of, row_labels
from callbacktest._data.design import SurveyDesign
from callbacktest._data.known_columns import Scaled, known_columns
from callbacktest._data.labels import Survey
from callbacktest._data.margin_choice import Matched
from callbacktest._data.outcomes import Outcomes, check_outcomes
from callbacktest._data.pooled_targets import check_standardisable, stratum_mix, with_pooled_targets
from callbacktest._data.records.row_account import Account
from callbacktest._data.respondents import check_lone_answers, check_skippers, find_respondents, known_for_all
from callbacktest._data.spelling import as_numbers
from callbacktest._data.stages import is_auto
from callbacktest._data.subpopulations import Breakdown, Classifiers, break_down
from callbacktest._data.target import Target, check_target, split_responded, target_columns
from callbacktest._data.universes import (
    LikelyUniverse,
    Universe,
    deciding_columns,
    declared_universes,
    find_universes,
    likely_universes,
)
from callbacktest._data.value_labels import current_labels
from callbacktest._data.weights import check_weights, row_weights, worked_design
from callbacktest._inference.model import IGNORABLE, TREND
from callbacktest._inference.statistics import QUARTILES, Statistic
from callbacktest._utils.messages import Finding, counted, first_few, for_caller, note, option, warn, warn_of
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list, check_flag
from callbacktest._weighting.domain_tests import FEW_VALUES, Comparison
from callbacktest._weighting.domains import Domains
from callbacktest._weighting.sampled import ANSWERED, Group, SampledUnits
from callbacktest._weighting.standardisation import assigned_design

#: In the ``attrs`` of the reader's subpopulations, whose columns may be those of ``X`` as the file spells them.
AS_WRITTEN = "as_written"
MAX_OUTCOMES = 5_000
# Our rule of thumb: in a file of respondents only, at most this share of them skipped every outcome.
_MOST_SKIPPING = 0.25
# The usual least size of a weighting class.
_LEAST_IN_STAGE = 30


@dataclass(frozen=True)
class Questionnaire(Survey):
    """A survey with many outcomes, each analysed alone. A unit with any of them is a respondent.

    Without attempts, all units count as reached in one stage.
    """

    units: SampledUnits
    items: list[Outcomes]
    auxiliaries: Scaled
    r_basis: Any
    q_basis: Any
    is_frame: bool
    classifiers: Classifiers
    #: By the position of each filter question.
    universes: dict[int, Universe]
    #: Whether the weights were made for all groups together; or else, whether that would have let their sizes move.
    is_pooled: bool
    are_sizes_held: bool
    #: Whether the data say who responded, whatever the outcomes hold; and whether the weights count a population.
    has_responded: bool
    has_population: bool

    def values(self, at: int) -> Array:
        """One outcome for every row, with NaN where it is missing."""
        return self.items[at].values[0]

    def count(self, rows: Array) -> int:
        """The people in these rows."""
        return len(rows) if self.frequencies is None else round(self.frequencies[rows].sum())

    def universe(self, at: int) -> Array | None:
        return self.universes[at].is_asked if at in self.universes else None

    @cached_property
    def likely_universes(self) -> dict[int, LikelyUniverse]:
        undeclared = {at: each for at, each in enumerate(self.items) if at not in self.universes}
        return dict(likely_universes(self.classifiers, undeclared))

    @cached_property
    def group_domains(self) -> Domains:
        return Domains(self.target.group, len(self.groups), not self.is_pooled)

    def breakdown(self, by: Any = None, where: Any = None) -> Breakdown:
        groups = Breakdown([self.group_name], self.groups.tolist(), self.group_domains)
        return groups if by is None and where is None else break_down(self.classifiers, groups, by, where)

    def statistics(self, at: int, asked: Sequence[Asked] | None = None) -> list[Statistic]:
        categories = self.categories(at)
        values = np.empty(0) if categories is None else self._distinct(at)
        return describing(0, values, categories, QUARTILES) if asked is None else suiting(asked, values, categories)

    def means_and_shares(self, at: int) -> list[Statistic]:
        return [each for each in self.statistics(at) if each.kind in ("mean", "share")]

    def _distinct(self, at: int, among: int | None = None) -> Array:
        """The values that the respondents gave, or the first so many of them."""
        values = pd.unique(self.values(at)[self.units.respondents[:among]])
        return values[~np.isnan(values)]

    def choose(self, outcomes: Any, asked: list[Asked] | None, fixed: list[str]) -> list[int]:
        """The items that are named; by default, all that are not `fixed` and that some statistic suits."""
        if outcomes is None:
            every = list(range(len(self.outcomes)))
            items = [at for at in every if self.outcomes[at] not in fixed] or every
        else:
            items = self.outcome_positions(outcomes)
        if asked is None:
            return items
        suited = [at for at in items if self.statistics(at, asked)]
        for each in asked:
            if not any(self.statistics(at, [each]) for at in suited):
                raise ValueError(unsuited([each], {self.outcomes[at]: self.categories(at) for at in items}))
        if outcomes is not None and (left := [at for at in items if at not in suited]):
            raise ValueError(unsuited(asked, {self.outcomes[at]: self.categories(at) for at in left}))
        return suited

    def categories(self, at: int) -> Categories | None:
        """As the outcome is reported. Numbers are codes if q says so."""
        item = self.items[at]
        if item.categories[0] is None and CATEGORIES in flatten(self.q_basis, "q_basis"):
            distinct = np.unique(item.values[0, ~item.is_missing])
            return Categories.of_numbers(distinct) if len(distinct) <= MAX_CATEGORIES else None
        return item.categories[0]

    def compares(self, at: int) -> Comparison:
        """A q that the user chose is kept wherever it can matter."""
        categories = self.categories(at)
        parts = flatten(self.q_basis, "q_basis")
        most = FEW_VALUES if (is_default := parts == ["rank"]) else 2
        # A few rows show that a measurement has more.
        if len(self._distinct(at, 100)) <= most and len(self._distinct(at)) <= most:
            return "table"
        if categories is not None and (is_default or CATEGORIES in parts or not categories.has_scores):
            return "table"
        return "mean ranks" if is_default else "means"

    def basis(self, at: int, role: str, rows: Array) -> Array:
        """One outcome's r or q at these rows, fitted to them under their base weights."""
        item = self.items[at]
        values, order, point = find_support(item.values.take(rows, axis=1))
        totals = np.bincount(point, self.units.base[rows[order]])
        people = totals if self.units.design is None else np.bincount(point)
        support = Support(values, totals, people, item, rows[order], point)
        basis = fit_basis(getattr(self, role), role, support, item.names if self.is_frame else None)[1]
        place = np.empty(len(rows), dtype=np.intp)
        place[order] = point
        return basis[1:].take(place, axis=1)


def limit_outcomes(count: int) -> None:
    if count > MAX_OUTCOMES:
        raise ValueError(
            f"There are {count:,} outcomes, and the limit is {MAX_OUTCOMES:,}. Are they all questions? If so, weight "
            "them in several runs."
        )


def prepare_questionnaire(
    estimator: Any,
    X: Any,
    columns: list[Column],
    y: Any,
    sample_weight: Any,
    design: object,
    subpopulations: Any,
    findings: list[Finding],
) -> Questionnaire:
    """`columns` are those of `X`. `findings` fills with what is found along the way."""
    for role in ("r_basis", "q_basis"):
        flatten(getattr(estimator, role), role)
    bounds = _check_bounds(estimator.bounds)
    is_standardised = check_flag("standardize", estimator.standardize)
    weights, clusters = row_weights(X, y, sample_weight, design, n_rows := len(columns[0].values))
    y, responded = split_responded(y)
    group_column, *fieldwork = target_columns(y, n_rows)
    is_counted = None if weights is None or weights.all() else weights > 0
    matched = Matched.of(X, columns, estimator.auxiliary, estimator.totals, group_column, is_counted)
    limit_outcomes(len(outcomes := sorted(set(range(len(columns))) - set(matched.positions()))))
    items = [_item(X, columns[at]) for at in outcomes]
    if not items:
        raise ValueError(
            "Every column of X is an auxiliary. It also needs an outcome, which is missing for nonrespondents."
        )

    declared = declared_universes(estimator.universe, columns, outcomes)
    others = _other_columns(subpopulations, X, columns, group_column)
    has_nonrespondents = bool(fieldwork or matched.positions(with_totals=False)) or responded is not None
    with_totals = [columns[at] for at in matched.positions(with_totals=True)]
    has_value = [~is_unanswered(each) for each in with_totals]
    unfiltered = [each for at, each in enumerate(items) if at not in declared]
    if responded is None:
        deciding = [each for each in (*with_totals, *others) if each.name in deciding_columns(declared.values())]
        has_answer = find_respondents(
            ~np.all([item.is_missing for item in items], axis=0),
            (~is_unanswered(each) for each in deciding),
            has_value,
            [] if unfiltered else [item.names[0] for item in items],
            has_nonrespondents,
        )
    else:
        items = _of_respondents(items, responded)
        has_answer = responded
    anything = replace(min(items, key=lambda item: np.count_nonzero(item.is_missing)), is_missing=~has_answer)
    suspect = known_for_all(unfiltered, anything) if has_nonrespondents and responded is None else None
    try:
        target = _target(anything, y, bool(fieldwork), weights, estimator)
    except ValueError as error:
        raise ValueError(f"{error} {suspect}" if suspect else str(error)) from None
    if suspect:
        warn("outcome_known_for_all", suspect)
    elif responded is None:
        check_lone_answers(unfiltered, has_value, has_answer)
        check_skippers(has_value, has_answer, np.ones(n_rows, bool) if is_counted is None else is_counted)
    _check_coverage(matched, anything.account, target)
    check_weights(anything, y, target, weights, clusters)
    if clusters is not None:
        clusters = replace(clusters, factor=worked_design(target, clusters).factor)
    base = np.ones(n_rows) if weights is None else weights * (design._scale if isinstance(design, SurveyDesign) else 1)

    mix = None
    if is_standardised:
        check_standardisable(matched, target)
        mix = stratum_mix(base, target, clusters)
    if mix is not None and clusters is not None:
        base = mix.scaled(base)
        clusters = assigned_design(clusters, base, target.group, len(target.groups))

    are_respondents = _are_respondents_only(target, has_value, has_nonrespondents)
    # In such a file a group's base weights do not give its size, and raking may move it.
    is_free = are_respondents and len(target.groups) > 1 and matched.group_shares is None and not is_standardised
    is_free = is_free and not all(each.is_by_group for each in matched.margins)
    is_pooled = is_free and not any(each.is_by_group for each in matched.margins)
    classes = replace(target, groups=np.array(["all"]), group=np.zeros_like(target.group)) if is_pooled else target
    variables = matched.variables(X, columns, target, classes)
    rows = [np.flatnonzero((classes.group == at) & (base > 0)) for at in range(len(classes.groups))]
    bases = [base[each] for each in rows]
    disposition, n_stages = dispositions(target)
    sizes, counted_as = matched.sizes(np.array([each.sum() for each in bases]), len(target.respondents))
    three_stages = _three_stages(target, estimator.attempt_bins, base if clusters is None else np.ones(n_rows))

    def sampled(variables: list[Variable], kept: list[str] | None = None) -> tuple[SampledUnits, Scaled]:
        known, auxiliaries, scaled = known_columns(variables, rows, bases, has_answer, kept)
        each = zip(rows, bases, known, strict=True)
        members = [Group(own, own_base, disposition[own], n_stages, *rest) for own, own_base, rest in each]
        return SampledUnits(members, auxiliaries, n_rows, clusters, sizes, counted_as, bounds, three_stages), scaled

    if is_standardised:
        units, scaled = sampled([with_pooled_targets(each, target, rows, base) for each in variables])
        unstandardised, as_sampled = sampled(variables, scaled.names)
        units = replace(units, mix=mix, unstandardised=unstandardised)
        scaled = replace(scaled, own_targets=as_sampled.targets)
    else:
        units, scaled = sampled(variables)

    by_place = dict(zip(outcomes, items, strict=True))

    def kept(table: Any, column: Column) -> tuple[Column, Any]:
        # Row labels would double the copy's size.
        values = pd.Series(column.values.array.take(target.respondents), dtype=column.values.dtype, copy=False)
        return Column(column.name, values), current_labels(table, column)

    sources: dict[str, Any] = {
        each.name: by_place[at] if at in by_place else kept(X, each) for at, each in enumerate(columns)
    }
    # Text such as 1.1 and 1.10 makes one number of an outcome, and two codes of what classifies.
    texts = [columns[at] for at in outcomes if by_place[at].categories[0] is None and _has_twin_codes(columns[at])]
    written = {each.name: kept(X, each)[0] for each in texts}
    for each in others:
        if isinstance(sources.get(each.name), Outcomes):
            written[each.name] = kept(subpopulations, each)[0]
        else:
            sources[each.name] = kept(subpopulations, each)
    sources[group_column.name] = (
        Column(
            group_column.name, pd.Series(pd.Categorical.from_codes(target.group[target.respondents], target.groups))
        ),
        None,
    )
    classifiers = Classifiers(target.respondents, n_rows, row_labels(X), sources, len(columns), written)
    universes = find_universes(classifiers, items, declared)
    for at in universes:
        items[at] = replace(items[at], is_missing=np.isnan(items[at].values[0]))
    return Questionnaire(
        outcomes=[item.names[0] for item in items],
        target=target,
        has_attempts=bool(fieldwork),
        weights=weights,
        design=clusters,
        given=scaled.names,
        findings=findings,
        account=anything.account,
        units=units,
        items=items,
        auxiliaries=scaled,
        r_basis=estimator.r_basis,
        q_basis=estimator.q_basis,
        is_frame=hasattr(estimator, "feature_names_in_"),
        classifiers=classifiers,
        universes=universes,
        is_pooled=is_pooled,
        are_sizes_held=is_free and not is_pooled,
        has_responded=responded is not None,
        has_population=matched.population is not None or (clusters is not None and bool((base[base > 0] != 1).any())),
        lacks_nonrespondents=_are_respondents_only(
            target, has_value, _shows_nonrespondents(target, matched, responded, bool(fieldwork))
        ),
    )


def _has_twin_codes(column: Column) -> bool:
    if column.values.dtype.kind != "O":
        return False
    texts = [each.strip() for each in column.coded[1].tolist() if isinstance(each, str)]
    return any(isinstance(each, str) for each in as_numbers(texts))


def _other_columns(subpopulations: Any, X: Any, columns: list[Column], group: Column) -> list[Column]:
    others = [] if subpopulations is None else columns_of(subpopulations, "subpopulations")[0]
    if others and len(others[0].values) != len(group.values):
        raise ValueError(
            f"subpopulations has {len(others[0].values):,} rows, and X has {len(group.values):,}. Give it one for each "
            "sampled unit, with a missing value where it is not known."
        )
    taken = [group] if getattr(subpopulations, "attrs", {}).get(AS_WRITTEN) else [*columns, group]
    if twice := {each.name for each in others} & {each.name for each in taken}:
        raise ValueError(f"subpopulations has {first_few(sorted(twice))}, and so has X or y. Leave it out there.")
    check_alignment({"X": row_labels(X), "subpopulations": row_labels(subpopulations)})
    return others


def _of_respondents(items: list[Outcomes], responded: Array) -> list[Outcomes]:
    """The answers of those who are said not to have responded are not used."""
    has_stray = np.any([~item.is_missing for item in items], axis=0) & ~responded
    if not has_stray.any():
        return items
    note("answers_unused", unused_answers(np.count_nonzero(has_stray)))
    for item in items:
        item.values[0, has_stray] = np.nan
    return [replace(item, is_missing=item.is_missing | has_stray) for item in items]


def unused_answers(n_units: int | np.integer) -> str:
    return f"The answers of {counted(n_units, 'unit')} that did not count as responding were not used."


def _check_coverage(matched: Matched, account: Account | None, target: Target) -> None:
    left_out = [each["group"] for each in (account["groups"] if account else ()) if each["other_group"]]
    left_out = [each for each in left_out if each is not None]
    if left_out and any(not each.is_by_group for each in matched.margins):
        chosen = target.groups.tolist()
        warn(
            "totals_of_all_groups",
            f"Only the groups that {option('groups')} names ({first_few(chosen)}) were raked to the totals. If those "
            f"count {first_few(left_out)} too, the estimates are wrong: leave out {option('groups')}, and ask for "
            + for_caller(
                f"where={{{target.group_name!r}: {chosen!r}}}.",
                f"{option('where')} {target.group_name}={','.join(map(str, chosen))}.",
            ),
        )


def _shows_nonrespondents(target: Target, matched: Matched, responded: Array | None, has_attempts: bool) -> bool:
    """Whether units with no outcome must be taken for nonrespondents. Some of those are nearly always unreached."""
    is_reached = None if target.histories is None else target.histories.is_reached
    may_be_unreached = has_attempts and (is_reached is None or not is_reached.all())
    return may_be_unreached or responded is not None or bool(matched.positions(with_totals=False))


def _are_respondents_only(target: Target, has_value: list[Array], has_nonrespondents: bool) -> bool:
    """Whether the few units with no outcome, if any, only skipped them: they have the variables with totals."""
    blank = np.r_[target.nonrespondents, target.unworked]
    return not len(blank) or not (
        has_nonrespondents
        or len(blank) > _MOST_SKIPPING * (len(blank) + len(target.respondents))
        or not np.any([each[blank] for each in has_value], axis=0).all()
    )


def _check_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    pair = as_list(bounds)
    if len(pair) == 2 and all(each is None or isinstance(each, Real) for each in pair):
        low = 0.0 if pair[0] is None else float(pair[0])
        high = np.inf if pair[1] is None else float(pair[1])
        if 0 <= low < 1 < high:
            return low, min(high, 1e100)
    raise ValueError(
        "bounds must be the least and the greatest adjustment of a base weight, as multiples of the average one, "
        f"such as (0.3, 3); got {bounds!r}."
    )


def _item(X: Any, column: Column) -> Outcomes:
    item = check_outcomes(X, only=column)
    if (categories := item.categories[0]) is not None:
        warn_of(label_findings(column.name, categories.name(np.unique(item.values[0, ~item.is_missing])), item.notes))
    # The outcomes are analysed later, by when the user may have changed the array that they came in.
    return replace(item, values=item.values.copy())


def _target(anything: Outcomes, y: Any, has_attempts: bool, weights: Array | None, estimator: Any) -> Target:
    assumption = estimator.nonrespondents
    if not has_attempts and anything.is_missing.any() and assumption == IGNORABLE:
        group = target_columns(y, len(anything.is_missing))[0]
        y = pd.concat([group.values.rename(group.name), pd.Series(1, group.values.index)], axis=1)
    elif not has_attempts and anything.is_missing[slice(None) if weights is None else weights > 0].any():
        raise ValueError(
            f'The assumption "{assumption}" needs the attempt of each respondent. Give it '
            + for_caller("after the group", f"with {option('attempt')}")
            + ', or assume "ignorable", which is plain raking.'
        )
    return check_target(anything, y, weights, estimator.attempt_bins, 1, needs_stages=assumption == TREND)


def dispositions(target: Target) -> tuple[Array, int]:
    """Each row's disposition, coded as in a `Group`, and the number of stages."""
    n_stages = 1 if target.stages is None else len(target.stages.keys)
    disposition = np.full(len(target.group), 3 * n_stages, dtype=np.intp)
    disposition[target.respondents] = ANSWERED * n_stages + target.stage
    disposition[target.nonrespondents] = target.cell
    return disposition, n_stages


def _three_stages(target: Target, attempt_bins: Any, people: Array) -> Array | None:
    """Each row's disposition with the later of two automatic stages halved, if every group can spare the
    respondents."""
    if not is_auto(attempt_bins) or target.histories is None or target.stages is None or len(target.stages.keys) != 2:
        return None
    attempts = target.histories.attempts
    made, place = np.unique(attempts[target.stage == 1], return_inverse=True)
    sizes = np.bincount(place, people[target.respondents[target.stage == 1]])
    if len(made) < 2:
        return None
    cut = made[np.abs(sizes.cumsum()[:-1] - sizes.sum() / 2).argmin()]
    finer = Target.of(
        target.group_name,
        target.groups,
        target.group,
        target.histories,
        np.array([attempts[target.stage == 0].max(), cut]),
    )
    rows = finer.respondents[finer.stage == 2]
    in_last = np.bincount(finer.group[rows], people[rows], len(finer.groups))
    return dispositions(finer)[0] if in_last.min() >= _LEAST_IN_STAGE else None
