"""The weighter written out from its formulas: one dense regression over all groups, with no cells and no caches.

It shares no code with the package. Derivatives are taken exactly, by a small step along the imaginary axis.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize

STEP = 1e-30


class UnsolvedError(Exception):
    """The reference itself found no solution."""


@dataclass(frozen=True)
class Survey:
    """Arrays over all sampled units. Those with base weight 0 count only towards the design."""

    group: np.ndarray
    base: np.ndarray
    #: From 0, and -1 for a unit that was never worked.
    stage: np.ndarray
    reached: np.ndarray
    #: (units, columns), known for every unit and matched in each group.
    frame: np.ndarray
    #: A number known for respondents, and its population mean: one for all, one for each group, or None.
    known: np.ndarray
    target: float | list[float] | None = None
    #: The population's size: one for all, one for each group, or None.
    population: float | list[float] | None = None
    bounds: tuple[float, float] | None = None
    #: With no strata, the base weights are frequencies.
    stratum: np.ndarray | None = None
    cluster: np.ndarray | None = None
    fraction: float = 0.0
    lonely_psu: str = "fail"
    #: Whether every group takes the pooled targets; and the strata for which its base weights are then scaled, if any.
    standardize: bool = False
    scaled_in: np.ndarray | None = None

    @property
    def n_groups(self):
        return self.group.max() + 1

    @property
    def n_stages(self):
        return self.stage.max() + 1


def derivative(function, at, direction):
    return function(*(each + 1j * STEP * move for each, move in zip(at, direction, strict=True))).imag / STEP


# Step 0, if the groups are standardised: scale the base weights for the strata.


def scaled_base(survey, base):
    """Each weight, times what its group would hold in its stratum if the two were independent, over what it does."""
    if survey.scaled_in is None:
        return base
    same_group, same_stratum = (each[:, None] == each for each in (survey.group, survey.scaled_in))
    return base * (same_group @ base) * (same_stratum @ base) / base.sum() / ((same_group & same_stratum) @ base)


# Step 1: the adjustment for nonresponse, in one group. `seen` is (respondents, stages) base weights, and `unseen` has
# those of the units reached without an answer at each stage, and then of those last tried there and never reached.


def fieldwork_rates(seen, unseen):
    """By stage: the share reached of those who had it, the share who then answered, and the chance of having it."""
    answered, (refused, ended) = seen.sum(axis=0), unseen
    had = np.cumsum((answered + refused + ended)[::-1])[::-1]
    going_on = had[1:] / (had[1:] + ended[:-1])
    return (answered + refused) / had, answered / (answered + refused), np.cumprod(np.r_[1, going_on])


def last_stage_factors(seen, unseen, stage):
    """A stage holds the share that it would reach under full effort, and the last holds all that is left."""
    hazards = np.r_[fieldwork_rates(seen, unseen)[0][:-1], 1]
    shares = hazards * np.cumprod(np.r_[1, 1 - hazards[:-1]])
    return (shares / seen.sum(axis=0))[stage]


class Trend:
    """The paper's model for one group, by its likelihood equations. Its parameters are α, β and each cell's λ."""

    def __init__(self, seen, unseen, features):
        self.features = (features - features.mean(axis=0)) / features.std(axis=0)
        self.n_stages, self.is_used = seen.shape[1], unseen.ravel() > 0
        hazards = fieldwork_rates(seen, unseen)[0]
        start = np.r_[np.log(hazards / (1 - hazards)), np.zeros(features.shape[1])]
        multipliers = unseen.ravel()[self.is_used] / self.paths(start)[1][0, self.is_used]
        found = optimize.root(self.equations, np.r_[start, multipliers], (seen, unseen), method="lm", tol=1e-14)
        if not np.abs(found.fun).max() < 1e-8:
            raise UnsolvedError("The plain fit of the trend found no solution.")
        self.fitted, self.data = found.x, (seen, unseen)
        steps = np.eye(len(found.x))
        self.jacobian = np.transpose([derivative(self.equations, (found.x, seen, unseen), (e, 0, 0)) for e in steps])

    def paths(self, parameters):
        """Each respondent's hazards; and its chances of being first reached at each stage, and still missed there."""
        alpha, beta = np.split(parameters[: self.n_stages + self.features.shape[1]], [self.n_stages])
        hazards = 1 / (1 + np.exp(-alpha - (self.features @ beta)[:, None]))
        missed = np.cumprod(1 - hazards, axis=1)
        return hazards, np.hstack([-np.diff(missed, axis=1, prepend=1), missed])

    def equations(self, parameters, seen, unseen):
        hazards, chances = self.paths(parameters)
        multipliers = np.zeros(2 * self.n_stages, parameters.dtype)
        multipliers[self.is_used] = parameters[-self.is_used.sum() :]
        masses = seen.sum(axis=1) / (seen.sum() + unseen.sum() - chances @ multipliers)
        # The nonrespondents that the model expects to have each respondent's features
        refusers, unreached = np.split(masses[:, None] * chances * multipliers, 2, axis=1)
        faced = (seen + refusers + unreached) @ np.tri(self.n_stages)
        residuals = seen + refusers - faced * hazards
        in_cells = np.r_[refusers.sum(axis=0), unreached.sum(axis=0)] - unseen.ravel()
        return np.r_[residuals.sum(axis=0), residuals.sum(axis=1) @ self.features, in_cells[self.is_used]]

    def fates(self, parameters, seen, unseen):
        """Each respondent's chance of answering at each stage, and of ending in each cell of `unseen`."""
        first, missed = np.split(self.paths(parameters)[1], 2, axis=1)
        _, answering, effort = fieldwork_rates(seen, unseen)
        given_up = effort - np.r_[effort[1:], 0]
        return first * effort * answering, np.hstack([first * effort * (1 - answering), missed * given_up])

    def factors(self, seen, unseen):
        """One Newton step from the fit is exact to first order, which is all that a derivative needs."""
        parameters = self.fitted - np.linalg.solve(self.jacobian, self.equations(self.fitted + 0j, seen, unseen))
        return 1 / self.fates(parameters, seen, unseen)[0].sum(axis=1)


class Adjusted:
    """One group's respondents, with the weights that raking starts from and their derivatives."""

    def __init__(self, survey, rows, has_answer, assumption, features):
        self.base, self.stage = survey.base[rows], survey.stage[rows]
        self.is_seen, self.is_worked = has_answer[rows], survey.stage[rows] >= 0
        n_stages, stage = survey.n_stages, self.stage[self.is_seen]
        self.place = np.cumsum(self.is_seen) - 1
        self.cell = self.stage + n_stages * ~survey.reached[rows]
        self.seen = self.base[self.is_seen, None] * np.eye(n_stages)[stage]
        is_unseen = self.is_worked & ~self.is_seen
        self.unseen = np.bincount(self.cell[is_unseen], self.base[is_unseen], 2 * n_stages).reshape(2, -1)
        self.trend = Trend(self.seen, self.unseen, features[rows][self.is_seen]) if assumption == "trend" else None
        self.factors, self.n_parameters = {
            "ignorable": (lambda seen, unseen: 1, 0),
            "last": (lambda seen, unseen: last_stage_factors(seen, unseen, stage), n_stages - 1),
            "trend": (self.trend and self.trend.factors, n_stages - 1 + features.shape[1]),
        }[assumption]
        self.start = np.exp(self.log_start(self.seen, self.unseen).real)

    def log_start(self, seen, unseen):
        return np.log(seen.sum(axis=1) * self.factors(seen, unseen))

    def on_base_weight(self, row):
        """How the data change with the row's log base weight."""
        seen, unseen = np.zeros_like(self.seen), np.zeros(self.unseen.size)
        if self.is_seen[row]:
            seen[self.place[row], self.stage[row]] = self.base[row]
        elif self.is_worked[row]:
            unseen[self.cell[row]] = self.base[row]
        return seen, unseen.reshape(2, -1)

    def on_response(self, row, noise):
        """How they change with the row's response: a move of weight between the fates that it could have had."""
        seen, unseen = self.on_base_weight(row)
        at = self.place[row]
        if self.trend is None:
            moved = seen * noise[at]
            return moved, -np.array([moved.sum(axis=0), 0 * unseen[1]])
        if not self.is_seen[row]:
            return seen, unseen - unseen.sum() * self.unseen / self.unseen.sum()
        answering, failing = (each[at] for each in self.trend.fates(self.trend.fitted, self.seen, self.unseen))
        missed = np.sqrt(failing.sum() / (failing.sum() + answering.sum()))
        seen[at] -= self.base[row] * (1 - missed) * answering / answering.sum()
        return seen, -self.base[row] * missed * (failing / failing.sum()).reshape(2, -1)

    def slopes(self, directions):
        """(respondents, rows): the change in each log starting weight along each row's direction."""
        return np.transpose([derivative(self.log_start, (self.seen, self.unseen), each) for each in directions])


# Step 2: raking, over all groups at once.


def group_sizes(survey, base):
    sizes = np.array([base[survey.group == at].sum() for at in range(survey.n_groups)])
    if survey.population is None:
        return sizes
    return np.array(survey.population) * (1 if np.ndim(survey.population) else sizes / sizes.sum())


def constraint_columns(survey):
    """(units, constraints): for each group its size and its own columns, and then any column that they share."""
    own = [np.ones(len(survey.base)), *survey.frame.T, *[survey.known] * np.ndim(survey.target)]
    columns = [each * (survey.group == at) for at in range(survey.n_groups) for each in own]
    return np.transpose(columns + [survey.known] * isinstance(survey.target, float))


def constraint_totals(survey, base):
    sizes, totals = group_sizes(survey, base), []
    for at, size in enumerate(sizes):
        own = base if survey.standardize else base * (survey.group == at)
        totals += [size, *(size * (own @ survey.frame) / own.sum())]
        totals += [size * survey.target[at]] if np.ndim(survey.target) else []
    return np.array(totals + ([sizes.sum() * survey.target] if isinstance(survey.target, float) else []))


def rake(start, columns, totals, lowest, highest):
    """The weights start × exp(λ · z), cut off at their bounds, that meet the totals."""
    multipliers = np.zeros(len(totals))

    def weights_at(multipliers):
        return np.clip(start * np.exp(columns @ multipliers), lowest, highest)

    for _ in range(200):
        weights = weights_at(multipliers)
        gap = weights @ columns - totals
        if np.abs(gap).max() < 1e-12 * totals.max():
            return weights
        free = weights * ((weights > lowest) & (weights < highest) | (np.abs(gap).max() > 1e-3 * totals.max()))
        multipliers -= np.linalg.solve((columns.T * free) @ columns, gap)
    raise UnsolvedError("The plain raking found no solution.")


class Weights:
    """The weights of those who have an answer, and the linearised covariance of any weighted totals."""

    def __init__(self, survey, has_answer, assumption, outcome_in_r):
        self.as_sampled = survey
        self.survey = survey = replace(survey, base=scaled_base(survey, survey.base))
        features = np.column_stack([outcome_in_r, survey.frame, *[survey.known] * (survey.target is not None)])
        self.rows = [np.flatnonzero((survey.group == at) & (survey.base > 0)) for at in range(survey.n_groups)]
        self.groups = [Adjusted(survey, rows, has_answer, assumption, features) for rows in self.rows]
        self.respondents = np.concatenate([rows[has_answer[rows]] for rows in self.rows])
        self.group = survey.group[self.respondents]
        self.columns = constraint_columns(survey)[self.respondents]
        sizes, base = group_sizes(survey, survey.base), survey.base[self.respondents]
        average = base * (sizes / np.bincount(self.group, base))[self.group]
        lowest, highest = np.outer(survey.bounds or (0, np.inf), average)
        start = np.concatenate(
            [own.start * size / own.start.sum() for own, size in zip(self.groups, sizes, strict=True)]
        )
        self.final = rake(start, self.columns, constraint_totals(survey, survey.base), lowest, highest)
        self.is_free = (self.final > lowest) & (self.final < highest)

    @property
    def of_all_units(self):
        return np.bincount(self.respondents, self.final, len(self.survey.base))

    def covariance(self, values):
        """Of the weighted totals of (units, totals) values: that of sampling, and that of response."""
        survey, values = self.survey, values[self.respondents]
        free = self.final * self.is_free
        slopes = np.linalg.solve((self.columns.T * free) @ self.columns, (self.columns.T * free) @ values)
        residuals = self.final[:, None] * (values - self.columns @ slopes)
        held = np.array([residuals[~self.is_free & (self.group == at)].sum(axis=0) for at in range(survey.n_groups)])

        def through_targets(base):
            return constraint_totals(survey, base) @ slopes + np.log(group_sizes(survey, base)) @ held

        sampling = np.array([derivative(through_targets, [survey.base], [each]) for each in np.diag(survey.base)])
        response = np.zeros_like(sampling)
        for at, (rows, own) in enumerate(zip(self.rows, self.groups, strict=True)):
            mine, base = self.group == at, own.base[own.is_seen]
            weighted = self.enlargement(own, mine) * residuals[mine]
            noise = np.sqrt(
                (1 - base / own.base[own.is_worked].sum() * self.final[mine].sum() / self.final[mine]).clip(0)
            )
            # A weight at a bound is a multiple of its own share of the respondents' base weights.
            at_bound = (np.eye(len(base)) - base / base.sum()) @ np.eye(len(rows))[own.is_seen]
            is_free = self.is_free[mine, None]
            on_base = own.slopes(map(own.on_base_weight, range(len(rows))))
            sampling[rows] += np.where(is_free, on_base, at_bound).T @ weighted
            if self.fractions().any():
                on_response = own.slopes(own.on_response(row, noise) for row in range(len(rows)))
                response[rows] = np.where(is_free, on_response, at_bound * noise[own.place]).T @ weighted
        return self.sampling_covariance(self.before_scaling(sampling)) + (response.T * self.fractions()) @ response

    def before_scaling(self, influence):
        """By the chain rule, from the influence of each scaled base weight to that of each one as sampled."""
        survey = self.as_sampled
        if survey.scaled_in is None:
            return influence
        # A unit's slopes depend only on its cell, but for the 1 of its own weight.
        found = influence.copy()
        cell = survey.group * len(survey.base) + survey.scaled_in
        for rows in (np.flatnonzero(cell == each) for each in set(cell)):
            step = np.eye(1, len(cell), rows[0])[0]
            slopes = derivative(lambda base: np.log(scaled_base(survey, base) / base), [survey.base], [step])
            found[rows] += survey.base[rows, None] * (slopes @ influence)
        return found

    def enlargement(self, own, mine):
        """Residuals are smaller than errors, by the share of parameters fitted."""
        people = own.base if self.survey.stratum is None else np.ones(len(own.base))
        n, fitted = (
            people[own.is_seen].sum(),
            self.survey.frame.shape[1] + np.ndim(self.survey.target) + own.n_parameters,
        )
        if self.survey.standardize:
            return 1 / np.sqrt(1 - max(fitted / n, self.lost_by_clusters(mine)))
        return np.sqrt(1 + fitted / (n - fitted) * (1 - n / people.sum()))

    def lost_by_clusters(self, mine):
        """The share of the degrees of freedom between clusters that raking uses, by the traces of hat matrices."""
        survey, rows, roots = self.survey, self.respondents[mine], np.sqrt(self.final[mine])[:, None]
        if survey.cluster is None or len(set(survey.cluster)) == len(survey.cluster):
            return 0

        def hat(columns):
            return (roots * columns) @ np.linalg.pinv(roots * columns)

        by_cluster, by_stratum = (
            hat(pd.get_dummies(each[rows]).to_numpy()) for each in (survey.cluster, survey.stratum)
        )
        between = by_cluster - by_stratum
        return min(np.trace(hat(self.columns[mine]) @ between) / np.trace(between), 0.5)

    def fractions(self):
        """Each unit's sampling fraction. Units that were never worked are as good as not sampled."""
        survey = self.as_sampled
        if survey.stratum is None:
            return np.zeros(len(survey.base))
        worked = np.bincount(survey.stratum, survey.base * (survey.stage >= 0)) / np.bincount(
            survey.stratum, survey.base
        )
        is_lone = pd.Series(survey.cluster).groupby(survey.stratum).transform("nunique").to_numpy() == 1
        return np.where(is_lone & (survey.lonely_psu == "certainty"), 1, survey.fraction) * worked[survey.stratum]

    def sampling_covariance(self, influence):
        survey = self.survey
        if survey.stratum is None:
            n, each = survey.base.sum(), influence[survey.base > 0] / survey.base[survey.base > 0, None]
            centred = each - influence.sum(axis=0) / n
            return n / (n - 1) * (centred.T * survey.base[survey.base > 0]) @ centred
        totals = pd.DataFrame(influence).groupby([survey.stratum, survey.cluster]).sum()
        found, n_lone = 0, 0
        for stratum, own in totals.groupby(level=0):
            correction = 1 - self.fractions()[survey.stratum == stratum][0]
            if len(own) > 1:
                found += correction * len(own) * own.cov().to_numpy()
            elif survey.lonely_psu == "adjust":
                apart = (own - totals.mean()).to_numpy()
                found += correction * apart.T @ apart
            n_lone += len(own) == 1
        n_strata = len(set(survey.stratum))
        return found * (n_strata / (n_strata - n_lone) if survey.lonely_psu == "average" else 1)


# The estimates. Each function gives one, and the variable whose weighted total has the same error.


def mean(values, weights):
    estimate = weights @ values / weights.sum()
    return estimate, (values - estimate) * (weights > 0) / weights.sum()


def gini(values, weights):
    shares = weights / weights.sum()
    distances, average = np.abs(values[:, None] - values) @ shares, shares @ values
    estimate = shares @ distances / (2 * average)
    return estimate, (distances - estimate * (average + values)) / average * (weights > 0) / weights.sum()


def total(values, answering, asked, stand_ins):
    """The weight of those who were `asked` times the mean of those who answered, or if none did, of the `stand_ins`."""
    average, on_mean = mean(values, answering if answering.any() else stand_ins)
    return asked.sum() * average, asked.sum() * on_mean + average * (asked > 0)


def describe(weights, values, is_asked, domain, n_domains, statistic):
    """The estimate and the standard error in each domain, for each difference from the first, and for all together."""
    asked = [weights.of_all_units * is_asked * (domain == at) for at in range(n_domains)]
    answering = [each * ~np.isnan(values) for each in asked]
    values, is_empty = np.nan_to_num(values), [not each.any() for each in answering]
    if statistic == "total":
        found = [total(values, *each, sum(answering)) for each in zip(answering, asked, strict=True)]
        found.append(tuple(map(sum, zip(*found, strict=True))))
    else:
        function = {"mean": mean, "gini": gini}[statistic]
        found = [function(values, each if each.any() else sum(answering)) for each in (*answering, sum(answering))]
    own = np.eye(n_domains + 1)
    rows = np.vstack([own[:-1], own[1:-1] - own[0], own[-1]])
    covariance = weights.covariance(np.transpose([variable for _, variable in found]))
    table = np.array([rows @ [estimate for estimate, _ in found], np.sqrt(np.diag(rows @ covariance @ rows.T).clip(0))])
    return np.where(np.abs(rows[:, :-1]) @ is_empty, np.nan, table).T
