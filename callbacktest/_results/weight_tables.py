"""The weighter's own tables: its tests, balance, the spread of its weights, and how its estimates came about."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from callbacktest._core.rates import share
from callbacktest._inference.homogeneity import holm
from callbacktest._results.fitted import FittedWeights, contrast_names, pooled_name
from callbacktest._results.measures import Estimate
from callbacktest._results.tables import ordered_index
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import Bias
from callbacktest._weighting.sampled import TargetSource

# As many columns of attempts as fit across a page.
_MOST_CUTS = 4


def tests_table(fit: FittedWeights) -> pd.DataFrame:
    """For the outcomes that have a test."""
    tests = {fit.analyses[item]: test for item in fit.items if (test := fit.test(item))}
    columns = {
        name: [getattr(each, name) for each in tests.values()] for name in ("statistic", "df", "pvalue", "wide_pvalue")
    }
    table = pd.DataFrame(columns, pd.Index(list(tests), name="outcome"))
    table.attrs["compares"] = {name: each.compares for name, each in tests.items()}
    omnibus = [each.omnibus_pvalue for each in tests.values()]
    return table.assign(adjusted_pvalue=holm(table["pvalue"].to_numpy()), omnibus_pvalue=omnibus)


def with_breakdown(table: pd.DataFrame, fit: FittedWeights) -> pd.DataFrame:
    """A table of subpopulations says which they are, and how many respondents it leaves out."""
    if not (own := fit.breakdown).is_default:
        table.attrs.update(by=own.by, where=own.where, n_unclassified=sum(map(fit.survey.count, own.lacking.values())))
    return table


def balance_table(fit: FittedWeights, item: int | None = None) -> pd.DataFrame:
    """With a last column ``spread``: the standard deviation, pooled over the groups, or NaN for what does not vary."""
    units = fit.survey.units
    scaled = fit.survey.auxiliaries
    calibration = fit.calibration(item)
    # (respondents or weighted, columns, groups): the sum of each known column, and of the weights of those who have it.
    sums, totals = np.zeros((2, 2, len(scaled.labels), len(units.groups)))
    for at, (group, final) in enumerate(zip(calibration.groups, calibration.weights, strict=True)):
        weights = np.array([group.respondent_shares, final])
        sums[..., at] = group.known_of_respondents().sums(weights)
        for auxiliary, is_missing in zip(units.auxiliaries, scaled.is_missing, strict=True):
            totals[:, auxiliary.columns, at] = 1
            has_value = auxiliary.columns if auxiliary.is_categorical else auxiliary.columns[:1]
            totals[:, has_value, at] = (weights @ ~is_missing[group.respondent_rows])[:, None]
    # The respondents' own value pools the groups as they responded.
    answered = np.array([group.respondent_total for group in calibration.groups])
    mixes = np.array([answered / answered.sum(), units.shares])[..., None]
    spreads = scaled.units * np.sqrt(np.mean([group.spread**2 for group in units.groups], axis=0))
    rows = {}
    for name, auxiliary in zip(scaled.names, units.auxiliaries, strict=True):
        for column in auxiliary.columns:
            groups = fit.classes
            gaps = share(sums[:, column], totals[:, column])
            if auxiliary.source is TargetSource.TOTALS:
                groups = [fit.pooled_name]
                gaps = share(sums[:, column, None] @ mixes, totals[:, column, None] @ mixes)[:, 0]
            for group, target, own in zip(groups, scaled.targets[column], gaps.T, strict=False):
                values = target + scaled.units[column] * own
                rows[name, scaled.labels[column], group] = [target, *values, spreads[column] or np.nan]
    index = ordered_index(list(rows), ["variable", "value", "group"])
    return pd.DataFrame(list(rows.values()), index, ["target", "respondents", "weighted", "spread"], dtype=float)


class WeightSpread(NamedTuple):
    """The survey's weights among some respondents, an entry for each row."""

    people: Array
    #: For all of a row's people together; and their adjustment, over its average in their group.
    weights: Array
    adjustments: Array

    @property
    def effective_size(self) -> float:
        """Kish's."""
        return self.weights.sum() ** 2 / (self.weights**2 / self.people).sum()

    @property
    def design_effect(self) -> float:
        return max(self.people.sum() / self.effective_size, 1.0)

    @property
    def variation(self) -> float:
        return np.sqrt(self.design_effect - 1)

    @property
    def each(self) -> Array:
        return self.weights / self.people


def weight_spreads(fit: FittedWeights) -> list[WeightSpread]:
    """For each group, and then for all of them if there are several."""
    units = fit.survey.units
    calibration = fit.calibration()
    people = np.concatenate([units.people(group)[group.respondents] for group in calibration.groups])
    each = zip(calibration.groups, calibration.weights, strict=True)
    whole = WeightSpread(
        people, calibration.final, np.concatenate([own / group.respondent_shares for group, own in each])
    )
    group = fit.survey.target.group[calibration.rows]
    found = [WeightSpread(*(own[group == at] for own in whole)) for at in range(len(fit.survey.groups))]
    return [*found, whole] if len(found) > 1 else found


def allowances(fit: FittedWeights) -> dict[str, Bias]:
    """The biases of the survey's own weights: in each class, in all of them, and in their differences."""
    checks = fit.weighted.left_out(None, fit.assumption)
    found = dict(zip(map(str, fit.classes), checks.in_groups, strict=True))
    if len(fit.classes) > 1:
        found[pooled_name(found)] = checks.overall
    return found | {name: checks.between([0, at]) for at, name in enumerate(contrast_names(fit.classes), 1)}


class Erasure(NamedTuple):
    """How far the nonrespondents of the first group, or of the other, would have to lie to erase a difference."""

    estimate: Estimate
    other: int
    difference: float
    #: NaN where no shift could.
    shifts: list[float]


def erasures(fit: FittedWeights) -> Iterator[Erasure]:
    """None for subpopulations and filter questions, whose nonrespondents cannot be counted."""
    survey = fit.survey
    groups = fit.groups
    for item in (item for item in fit.items if fit.breakdown.is_default and item not in survey.universes):
        sizes, lacking = (
            np.bincount(survey.target.group, survey.units.base * each) for each in (1, survey.items[item].is_missing)
        )
        missing = lacking / sizes
        for estimate in fit.answer(item).distinct:
            for other, apart in enumerate(estimate.intervals.estimate[len(groups) : -1], 1):
                least = abs(apart) if estimate.measure.is_share else 0.0
                sides = (apart, missing[0]), (-apart, missing[other])
                yield Erasure(
                    estimate, other, apart, [gap / own if own and own >= least else np.nan for gap, own in sides]
                )


class Progress(NamedTuple):
    """A mean or share among the respondents, under their base weights."""

    item: int
    estimate: Estimate
    #: Its standard deviation, or 1 if it has none; and its value up to each of `attempt_cuts`.
    spread: float
    path: Array


def attempt_cuts(fit: FittedWeights) -> Array:
    """A few attempts, the last included, by which similar numbers of respondents were reached."""
    histories = fit.survey.target.histories
    made = np.zeros(1) if histories is None else np.unique(histories.attempts)
    if histories is None or len(made) <= _MOST_CUTS:
        return made
    later = histories.attempts[histories.attempts > made[0]]
    return np.unique([made[0], *np.quantile(later, np.linspace(0, 1, _MOST_CUTS)[1:], method="inverted_cdf")])


def progress(fit: FittedWeights, items: Iterable[int] | None = None) -> Iterator[Progress]:
    survey = fit.survey
    target = fit.survey.target
    limits = attempt_cuts(fit)
    base = np.ones(len(target.respondents)) if survey.weights is None else survey.weights[target.respondents]
    place = np.searchsorted(limits, target.histories.attempts) if target.histories else np.zeros(len(base), int)
    for item in fit.items if items is None else sorted(set(items)):
        answers = survey.values(item)[target.respondents]
        weights = base * ~np.isnan(answers)
        for estimate in fit.answer(item).distinct:
            values = np.nan_to_num(estimate.measure.statistic.amounts(answers))
            sums, totals = (np.bincount(place, each, len(limits)).cumsum() for each in (weights * values, weights))
            path = sums / np.where(totals > 0, totals, np.nan)
            spread = np.sqrt(weights @ (values - path[-1]) ** 2 / totals[-1])
            yield Progress(item, estimate, spread if spread > 1e-12 * abs(path[-1]) else 1.0, path)
