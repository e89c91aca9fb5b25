"""A fitted estimator as tables, findings, words and plots read it. They ask, and the layers below solve and keep."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count
from typing import Any, Literal, NamedTuple

import numpy as np

from callbacktest._core.probabilities import standardised
from callbacktest._data.asked_statistics import Asked, read_statistics
from callbacktest._data.categories import describing
from callbacktest._data.labels import Labels, Survey
from callbacktest._data.questionnaire import Questionnaire
from callbacktest._data.subpopulations import Breakdown
from callbacktest._inference.alone import GroupsAlone, Hindrance, borrows, fit_alone
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.intervals import Intervals, intervals, with_differences
from callbacktest._inference.model import Model
from callbacktest._inference.ordering import ordering
from callbacktest._inference.pile_up import PileUp, find_pile_up
from callbacktest._inference.resampled_estimates import Replicates
from callbacktest._inference.result import LEVEL, LikelihoodRatioResult
from callbacktest._inference.richer import spanned_by_q
from callbacktest._inference.statistics import Statistic
from callbacktest._results.measures import Answer, Estimate, Measure, Test
from callbacktest._utils.messages import quoted
from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration, Obstacle
from callbacktest._weighting.domain_tests import DomainTest
from callbacktest._weighting.skips import Skips
from callbacktest._weighting.tabulation import Tabulation
from callbacktest._weighting.weighted_survey import Diagnosis, WeightedSurvey

# A share of nonrespondents that is only rounding.
_NOBODY = 1e-9


def pooled_name(groups: Collection[Any]) -> str:
    """What all these groups together are called. It is not the name of any one of several."""
    names = chain(["all", "all groups"], (f"all groups ({number})" for number in count(2)))
    return next(name for name in names if len(groups) == 1 or name not in groups)


def contrast_names(groups: Sequence[Any]) -> list[str]:
    """What each later group less the first is called. Quotes and brackets keep apart names that would be the same."""
    first, *others = groups
    names = [f"{group} - {first}" for group in others]
    if len({*groups, *names}) < len(groups) + len(names):
        names = [f"{quoted(group)} - {quoted(first)}" for group in others]
    while not set(groups).isdisjoint(names):
        names = [f"({name})" for name in names]
    return names


class Unseen(NamedTuple):
    """By group: the nonrespondents' mean or share, the respondents', and their gap in the respondents' SDs."""

    mean: Array
    of_respondents: Array
    gap: Array
    #: The standard error of the respondents' own mean, as in a simple sample. No estimate's is much smaller.
    least_se: Array


@dataclass(frozen=True)
class Fitted(ABC):
    """An `item` is the position of one of its `analyses`. Where an assumption is None, it is the estimator's own."""

    survey: Survey
    assumption: str

    @property
    def groups(self) -> list[Any]:
        return self.survey.groups.tolist()

    @property
    def group_name(self) -> str:
        return self.survey.group_name

    @property
    def classes(self) -> list[Any]:
        """The groups in which the fit was made apart."""
        return self.survey.groups.tolist()

    @property
    def items(self) -> Sequence[int]:
        return range(len(self.analyses))

    @property
    def has_groups(self) -> bool:
        return len(self.groups) > 1

    @property
    def pooled_name(self) -> str:
        return pooled_name(self.groups)

    @property
    def contrasts(self) -> list[str]:
        return contrast_names(self.groups)

    @property
    def domains(self) -> list[Any]:
        """What the intervals of an `Estimate` run over."""
        return [*self.groups, *self.contrasts, self.pooled_name] if self.has_groups else self.groups

    @property
    @abstractmethod
    def analyses(self) -> list[str]:
        """The outcomes that are analysed apart."""

    @property
    @abstractmethod
    def fingerprints(self) -> list[float]:
        """Numbers by which a check of this fit is known."""

    @abstractmethod
    def answered_values(self, column: int) -> Array:
        """The values that respondents gave for one of the survey's outcomes."""

    @abstractmethod
    def answer(self, item: int, assumption: str | None = None) -> Answer: ...

    @abstractmethod
    def test(self, item: int, assumption: str | None = None) -> Test | None:
        """From the statistic's limiting distribution. None with one group, or if it cannot be had."""

    @abstractmethod
    def order(self, item: int, assumption: str) -> tuple[list[Measure], Array]:
        """Measures, and by (measures, groups, groups) where the first group lies clearly above the second."""

    @abstractmethod
    def respondents(self, item: int, measure: Measure) -> tuple[Array, Array] | None:
        """Their rows, and what the measure is the mean of there. None if its nonrespondents cannot be counted."""

    def nonrespondents(self, item: int, estimate: Estimate) -> Unseen:
        """What an estimate implies for those who gave no answer, under the base weights."""
        if (found := self.respondents(item, estimate.measure)) is None:
            return Unseen(*np.full((4, len(self.groups)), np.nan))
        rows, values = found
        survey = self.survey
        group = survey.target.group[rows]
        weights = np.ones(len(rows)) if survey.weights is None else survey.weights[rows]
        seen, sums = (np.bincount(group, weights * each, len(self.groups)) for each in (1, values))
        with np.errstate(all="ignore"):
            own = sums / seen
            missing = 1 - seen / survey.group_sizes
            spread = np.sqrt(np.bincount(group, weights * (values - own[group]) ** 2, len(self.groups)) / seen)
            gaps = np.where(missing > _NOBODY, (estimate.intervals.estimate[: len(own)] - own) / missing, np.nan)
            sizes = np.bincount(group, None if survey.frequencies is None else survey.frequencies[rows], len(own))
            return Unseen(own + gaps, own, np.where(spread > 0, gaps / spread, np.nan), spread / np.sqrt(sizes))

    def answers(self, assumption: str | None = None) -> list[Answer]:
        return [self.answer(item, assumption) for item in self.items]


class Adaptation(NamedTuple):
    """Why the default grid is not the paper's, and the positions of the outcomes that are the cause."""

    reason: Literal["not positive", "two values", "no order"]
    columns: list[int]


@dataclass(frozen=True)
class Selection:
    #: As ``BasisSelector.results_``.
    results: dict[str, Any]
    criterion: str
    design_effect: float
    adaptation: Adaptation | None = None

    @property
    def has_choice(self) -> bool:
        return len(self.results["rank"]) > 1

    @property
    def parameters(self) -> list[str]:
        """The grid's columns, in an order that puts r before q."""
        return sorted((name for name in self.results if name.startswith("param_")), reverse=True)

    @property
    def gaps(self) -> Array:
        """How far each candidate's criterion lies above the winner's."""
        return self.results[self.criterion] - self.results[self.criterion][self.results["rank"].argmin()]


@dataclass(frozen=True)
class FittedModel(Fitted):
    survey: Labels
    #: The null and the full model under each assumption, and the one whose estimates the estimator gives.
    hypotheses: Hypotheses
    model: Model
    selection: Selection | None = None
    #: A result of ``test`` to lead with, in place of the one from the limiting distribution.
    chosen_test: LikelihoodRatioResult | None = None
    #: Whether the estimates are those of `model`, or those of each group fitted alone.
    borrow: bool = True

    @property
    def analyses(self) -> list[str]:
        return [self.survey.outcome_phrase]

    @property
    def fingerprints(self) -> list[float]:
        return [model.loglik for model in self.hypotheses.models]

    @property
    def headline(self) -> LikelihoodRatioResult:
        return self.chosen_test or self.hypotheses.test

    def answered_values(self, column: int) -> Array:
        return self.model.study.sample.outcomes[column]

    def row_values(self, column: int) -> Array:
        """One of the survey's outcomes for every row, with NaN where it is missing."""
        units = self.model.study.recorded
        values = np.full(len(self.survey.target.group), np.nan)
        values[units.respondents] = self.model.study.sample.outcomes[column, units.point]
        return values

    def means_and_shares(self, column: int) -> list[Measure]:
        """The measures of one outcome that are the mean of something, as ``estimates`` has them."""
        own = (each for each in self.statistics(()) if each.column == column)
        return [self.measure(each) for each in own if each.kind in ("mean", "share")]

    def under(self, assumption: str | None) -> FittedModel:
        """Its counterpart, null or full, under an assumption."""
        if assumption is None or assumption == self.assumption:
            return self
        hypotheses = self.hypotheses.under(assumption)
        model = hypotheses.models[not self.model.homogeneous]
        return FittedModel(self.survey, assumption, hypotheses, model, borrow=self.borrow)

    def showing(self, model: Model) -> FittedModel:
        return replace(self, model=model, borrow=True)

    @property
    def is_alone(self) -> bool:
        """Whether the estimates come from other fits than `model`, one for each group."""
        return not self.borrow and borrows(self.model)

    @property
    def allows_for_q(self) -> bool:
        """Whether the estimates rest on q, and their limits must so hold for each group fitted alone too."""
        return self.borrow and borrows(self.model) and not self.model.homogeneous

    @property
    def is_alike(self) -> bool:
        """Whether the estimates take the groups to be alike."""
        return self.borrow and self.model.homogeneous

    @property
    def converged(self) -> bool:
        """Whether the fits behind the estimates converged. A group that has no fit alone has no estimates."""
        if self.is_alone:
            return Hindrance.NOT_CONVERGED not in self.alone().hindrances.values()
        return self.model.converged

    def alone(self, standardize: bool = False) -> GroupsAlone:
        alone = fit_alone(self.hypotheses)
        return alone.for_standardising() if standardize else alone

    def masses(self, standardize: bool = False) -> Array:
        """(groups, support): each whole group, or each at the pooled mix of covariates."""
        self.check_standardize(standardize)
        masses = self.alone(standardize).masses if self.is_alone else self.model.masses
        return standardised(self.model.study.sample, masses[None])[0] if standardize else masses

    def check_standardize(self, standardize: bool) -> None:
        if standardize and self.model.study.sample.patterns is None:
            raise ValueError("standardize needs covariates: it gives every group their pooled mix.")

    def own(self, replicates: Replicates) -> Replicates:
        """The replicates behind the estimates, from a bootstrap that may have resampled both kinds of fit."""
        return replicates.alone if self.is_alone and replicates.alone else replicates

    def measure(self, statistic: Statistic) -> Measure:
        outcomes = self.survey.outcomes
        column = statistic.column
        return Measure(outcomes[column], statistic, self.survey.categories[column], len(outcomes) > 1)

    def statistics(self, probs: Sequence[float]) -> list[Statistic]:
        columns = enumerate(zip(self.model.study.sample.outcomes, self.survey.categories, strict=True))
        return [each for at, (values, categories) in columns for each in describing(at, values, categories, probs)]

    @cached_property
    def measures(self) -> list[Measure]:
        """The means, then the shares. Ordered categories have the mean of their scores."""
        means = [Statistic("mean", at) for at, each in enumerate(self.survey.categories) if not each or each.has_scores]
        return [
            self.measure(each) for each in (*means, *(each for each in self.statistics(()) if each.kind == "share"))
        ]

    @property
    def shown(self) -> list[Measure]:
        return [each for each in self.measures if each.is_shown]

    def is_informative(self, measure: Measure) -> bool:
        """Whether text and pages give it. Categories have only shares, and a number that is 0 or 1 only its mean."""
        values = self.model.study.sample.outcomes[measure.statistic.column]
        return measure.is_shown or not (measure.categories or np.isin(values, (0, 1)).all())

    def features(self, measures: Sequence[Measure]) -> Array:
        """(measures, support): what each is the mean of."""
        outcomes = self.model.study.sample.outcomes
        return np.array([each.statistic.amounts(outcomes[each.statistic.column]) for each in measures])

    def means(self, masses: Array) -> Array:
        """(shown measures, groups), under these (groups, support) masses."""
        return self.features(self.shown) @ masses.T

    @property
    def respondent_means(self) -> Array:
        """(shown measures, groups), among respondents under their base weights."""
        counts = self.model.study.sample.at_risk[0, :, 0]
        return self.means(counts / counts.sum(axis=1, keepdims=True))

    @property
    def pile_up(self) -> PileUp | None:
        columns = [at for at, each in enumerate(self.survey.categories) if each is None]
        if not self.is_alone:
            return find_pile_up(self.model, columns) if self.model.converged else None
        for group, own in self.alone().fits.items():
            if found := find_pile_up(own.model, columns):
                return replace(found, point=int(own.points[found.point]), group=group)
        return None

    @cached_property
    def outside_q(self) -> list[Measure]:
        """The means and shares that q cannot express. A group's estimate of those borrows from the other groups."""
        is_spanned = spanned_by_q(self.model.study.sample, self.features(self.shown))
        return [each for each, inside in zip(self.shown, is_spanned, strict=True) if self.has_groups and not inside]

    def answer(self, item: int = 0, assumption: str | None = None, replicates: Replicates | None = None) -> Answer:
        """With `replicates` of the model under that assumption, what is shown has limits."""
        fit = self.under(assumption)
        sizes = self.survey.group_sizes
        estimates = []
        for measure, means in zip(self.measures, self.features(self.measures) @ fit.masses().T, strict=True):
            own = Intervals.of(with_differences(means))
            if replicates is not None and measure.is_shown:
                limits = intervals(fit.own(replicates), replicates.statistics.index(measure.statistic), 1 - LEVEL)
                own = replace(limits, estimate=own.estimate)
            if self.has_groups:
                own = Intervals.joined([own, Intervals.of(np.array([means @ sizes / sizes.sum()]))])
            estimates.append(Estimate(measure, own, fit.converged))
        converged = fit.hypotheses.test.converged
        is_swayed = fit.pile_up is not None
        return Answer(self.analyses[item], estimates, converged, is_swayed, has_limits=replicates is not None)

    def respondents(self, item: int, measure: Measure) -> tuple[Array, Array]:
        units = self.model.study.recorded
        return units.respondents, self.features([measure])[0, units.point]

    def bootstrapped(self, replicates: Replicates, level: float) -> list[Estimate]:
        """If all groups together were resampled as one more group, they go last, without their difference."""
        size = len(self.groups)
        found = []
        replicates = self.own(replicates)
        places = np.r_[:size, size + 1 : 2 * size, size] if len(replicates.masses) > size else slice(None)
        for at, statistic in enumerate(replicates.statistics):
            found.append(Estimate(self.measure(statistic), intervals(replicates, at, level)[places], self.converged))
        return found

    def test(self, item: int = 0, assumption: str | None = None) -> LikelihoodRatioResult | None:
        return self.under(assumption).hypotheses.test if self.has_groups else None

    def order(self, item: int, assumption: str) -> tuple[list[Measure], Array]:
        hypotheses = self.hypotheses.under(assumption)
        return self.measures, ordering(hypotheses.models[1], hypotheses.test, self.features(self.measures), LEVEL)


@dataclass(frozen=True)
class FittedWeights(Fitted):
    """Its `groups` are the subpopulations of its `breakdown`. An `item` may be None, for the survey's own weights."""

    survey: Questionnaire
    weighted: WeightedSurvey
    breakdown: Breakdown
    #: The items and the statistics that were asked for, if not the usual ones.
    chosen: list[int] | None = None
    statistics: list[Asked] | None = None

    @staticmethod
    def of(survey: Questionnaire, assumption: str) -> FittedWeights:
        return FittedWeights(survey, assumption, WeightedSurvey(survey.units, survey), survey.breakdown())

    def within(self, by: Any = None, where: Any = None, outcomes: Any = None, statistics: Any = None) -> FittedWeights:
        """This fit, asked for other subpopulations, outcomes or statistics."""
        fit = self
        survey = self.survey
        if by is not None or where is not None:
            fit = replace(self, breakdown=survey.breakdown(by, where))
        asked = None if statistics is None else read_statistics(statistics)
        return replace(fit, chosen=survey.choose(outcomes, asked, fit.breakdown.fixed), statistics=asked)

    def correlation(self, item: int) -> float:
        """Of an outcome with its regression on the auxiliaries. For categories, that of the best explained."""
        kind = "mean" if self.survey.categories(item) is None else "share"
        shown = tuple(each for each in self.survey.statistics(item) if each.kind == kind)
        return Tabulation(self.weighted, self.survey.group_domains).correlation(item, self.assumption, shown)

    def only_item(self, outcome: str | int | None) -> int:
        """The one that is named, as it must be unless there is no other."""
        return self.items[0] if outcome is None and len(self.items) == 1 else self.survey.outcome_position(outcome)

    @property
    def is_standardised(self) -> bool:
        return self.survey.units.is_standardised

    @property
    def tabulation(self) -> Tabulation:
        return Tabulation(self.weighted, self.breakdown.domains)

    def for_outcome(self, item: int | None) -> Callable[[Array], Array]:
        """What turns the (rows, ...) weights of an item's calibration into the item's own.

        Only a filter question's differ. Those who answered it stand for those in their group who skipped it.
        """
        if item is None or (is_asked := self.survey.universe(item)) is None:
            return np.asarray
        class_of = np.where(is_asked, self.survey.target.group, -1)
        return Skips(class_of, ~self.survey.items[item].is_missing).weights

    @property
    def groups(self) -> list[Any]:
        return self.breakdown.labels

    @property
    def group_name(self) -> str:
        return " and ".join(self.breakdown.by)

    @property
    def classes(self) -> list[Any]:
        return ["all"] if self.survey.is_pooled else super().classes

    @property
    def items(self) -> Sequence[int]:
        return super().items if self.chosen is None else self.chosen

    @property
    def analyses(self) -> list[str]:
        return self.survey.outcomes

    @property
    def fingerprints(self) -> list[float]:
        return [float(sum(np.log(each).sum() for each in self.calibration().weights))]

    def answered_values(self, column: int) -> Array:
        return self.survey.values(column)[~self.survey.items[column].is_missing]

    def row_values(self, column: int) -> Array:
        """One of the survey's outcomes for every row, with NaN where it is missing."""
        return self.survey.values(column)

    def means_and_shares(self, column: int) -> list[Measure]:
        """The measures of one outcome that are the mean of something, as ``estimates`` has them."""
        categories = self.survey.categories(column)
        return [Measure(self.analyses[column], each, categories) for each in self.survey.means_and_shares(column)]

    def diagnosis(self, item: int | None = None, assumption: str | None = None) -> Diagnosis:
        return self.weighted.diagnosis(item, assumption or self.assumption)

    def calibration(self, item: int | None = None) -> Calibration:
        return self.weighted.calibration(item, self.assumption)

    def answer(self, item: int, assumption: str | None = None) -> Answer:
        """The means and shares. Only those under the weighter's own assumption have the allowance for bias."""
        return self.answers(assumption, [item])[0]

    def answers(self, assumption: str | None = None, items: Sequence[int] | None = None) -> list[Answer]:
        shown = {item: self.survey.means_and_shares(item) for item in (self.items if items is None else items)}
        return self._answers(shown, assumption or self.assumption, 1 - LEVEL)

    def asked(self, item: int) -> Answer:
        """With the statistics that were asked for, or else all the usual ones."""
        return self.all_asked(items=[item])[0]

    def all_asked(self, level: float = 1 - LEVEL, items: Sequence[int] | None = None) -> list[Answer]:
        asked = {
            item: self.survey.statistics(item, self.statistics) for item in (self.items if items is None else items)
        }
        return self._answers(asked, self.assumption, level)

    def _answers(self, asked: dict[int, list[Statistic]], assumption: str, level: float) -> list[Answer]:
        found = self.tabulation.estimates(asked, assumption, level, assumption == self.assumption)
        answers = []
        for item, statistics in asked.items():
            name = self.analyses[item]
            categories = self.survey.categories(item)
            is_sound = self.diagnosis(item, assumption).is_sound
            each = zip(statistics, found.get(item, ()), strict=False)
            answers.append(
                Answer(name, [Estimate(Measure(name, at, categories), own, is_sound) for at, own in each], is_sound)
            )
        return answers

    def respondents(self, item: int, measure: Measure) -> tuple[Array, Array] | None:
        is_part = not self.breakdown.is_default or item in self.survey.universes
        if is_part or self.survey.is_pooled or self.is_standardised:
            return None
        rows = np.flatnonzero(~self.survey.items[item].is_missing & (self.survey.units.base > 0))
        return rows, measure.statistic.amounts(self.survey.values(item)[rows])

    def tests(self, item: int, assumption: str | None = None, among: Any = None) -> list[DomainTest] | Obstacle:
        """Of all groups, or `among` each of some sets of them."""
        assumption = assumption or self.assumption
        among = among or [range(len(self.groups))]
        return self.tabulation.tests(item, assumption, tuple(map(tuple, among)), assumption == self.assumption)

    def test(self, item: int, assumption: str | None = None) -> DomainTest | None:
        found = self.tests(item, assumption) if self.has_groups else None
        return found[0] if isinstance(found, list) else None

    def difference_test(self, item: int, measure: Measure) -> DomainTest:
        """The test of one mean or share, which for two groups goes with the interval for their difference."""
        return self.tabulation.difference_test(item, self.assumption, measure.statistic)

    def order(self, item: int, assumption: str) -> tuple[list[Measure], Array]:
        """Each group is compared with the first."""
        shown = self.answer(item, assumption).shown
        test = self.test(item, assumption)
        size = len(self.groups)
        is_above = np.zeros((len(shown), size, size), dtype=bool)
        for own, each in zip(is_above, shown if test and test.pvalue <= LEVEL else (), strict=False):
            own[1:, 0] = each.intervals.lower[size:-1] > 0
            own[0, 1:] = each.intervals.upper[size:-1] < 0
        return [each.measure for each in shown], is_above
