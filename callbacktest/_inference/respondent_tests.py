"""The tests that see only respondents."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Study
from callbacktest._inference.result import wald_test
from callbacktest._inference.table_test import table_test
from callbacktest._utils.typing import Array

_MAX_EXPANDED_ROWS = 50_000_000
_OF_MANY = {"ANOVA": stats.f_oneway, "Kruskal-Wallis": stats.kruskal}
_OF_TWO = {
    "t-test": partial(stats.ttest_ind, equal_var=False),
    "Wilcoxon": stats.mannwhitneyu,
    "Kolmogorov-Smirnov": stats.ks_2samp,
}


def why_no_comparison(study: Study) -> str | None:
    counts = study.sample.at_risk[0, :, 0]
    if len(counts) == 1:
        return "A comparison needs two groups, and there is one."
    if study.design is None and ((counts != np.rint(counts)).any() or counts.sum() > _MAX_EXPANDED_ROWS):
        return f"The rival tests need whole frequencies that add to at most {_MAX_EXPANDED_ROWS:,} respondents."
    return None


def classical_tests(study: Study, is_unordered: bool) -> dict[str, Any]:
    """The usual tests on respondents, by name: SciPy's, or their design-based counterparts.

    A test that has no such counterpart gets None. There are no tests for a vector of outcomes.
    """
    values, *others = study.sample.outcomes
    counts = study.sample.at_risk[0, :, 0]
    if others:
        return {}
    if study.design is not None:
        return _under_design(study, study.design, is_unordered)
    if is_unordered:
        category = np.unique(values, return_inverse=True)[1]
        return {"Chi-square": stats.chi2_contingency([np.bincount(category, row) for row in counts])}
    samples = [np.repeat(values, row.astype(int)) for row in counts]
    return {name: test(*samples) for name, test in (_OF_MANY if len(samples) > 2 else _OF_TWO).items()}


class Rival(NamedTuple):
    statistic: float
    df: int
    pvalue: float


def _under_design(study: Study, design: CodedDesign, is_unordered: bool) -> dict[str, Any]:
    """Wald's tests of the groups' weighted means, and of their mean ranks (Lumley and Scott, 2013); or their
    table's."""
    units = study.recorded
    n_groups = study.sample.n_groups
    group = units.cell.astype(np.intp) // units.shape[1]
    weights = design.weights[units.respondents]
    distinct, place = np.unique(study.sample.outcomes[0, units.point], return_inverse=True)
    shares = weights / np.bincount(group, weights)[group]
    cell = design.cluster[units.respondents] * n_groups + group

    def means(features: Iterable[Array]) -> tuple[Array, Array]:
        """(features, groups), and their covariance when flattened."""
        found = []
        totals = []
        for values in features:
            found.append(np.bincount(group, shares * values))
            totals.append(
                np.bincount(cell, shares * (values - found[-1][group]), len(design.stratum) * n_groups).reshape(
                    -1, n_groups
                )
            )
        return np.array(found), design.covariance(np.hstack(totals))

    def wald(values: Array, is_signed: bool) -> Rival:
        (own,), covariance = means([values])
        between = np.eye(n_groups)[0] - np.eye(n_groups)[1:]
        statistic, df, pvalue = wald_test(between @ own, between @ covariance @ between.T, design.df)
        return (
            Rival(np.sign(own[0] - own[1]) * np.sqrt(statistic), design.df, pvalue)
            if is_signed
            else Rival(statistic, df, pvalue)
        )

    if is_unordered:
        table, covariance = means(place == at for at in range(len(distinct)))
        covariance = covariance.reshape(*table.shape, *table.shape).transpose(1, 0, 3, 2)
        factors = design.centring_factors(
            np.bincount(cell, shares, len(design.stratum) * n_groups).reshape(-1, n_groups).T
        )
        return {"Chi-square": table_test(table.T, 1 / np.bincount(group, shares**2), covariance, factors, design.df)}
    mass = np.bincount(place, weights)
    scores = distinct[place], ((mass.cumsum() - mass / 2) / mass.sum())[place]
    names = _OF_MANY if n_groups > 2 else _OF_TWO
    return dict.fromkeys(names) | {name: wald(each, n_groups == 2) for name, each in zip(names, scores, strict=False)}


def as_complete_data(study: Study) -> Hypotheses:
    """The hypotheses of Cai's test: the paper's likelihood, with the respondents taken for the whole sample."""
    sample = study.sample
    complete = replace(
        sample,
        response_basis=sample.response_basis[:1],
        at_risk=sample.at_risk[:, :, :1],
        unseen=np.zeros_like(sample.unseen[..., :1]),
    )
    units = study.recorded
    nobody = study.recorded.nonrespondents[:0]
    shape = (sample.n_groups, 1, sample.n_support)
    units = replace(units, cell=units.cell // sample.n_stages, nonrespondents=nobody, unseen_cell=nobody, shape=shape)
    return Hypotheses(replace(study, sample=complete, recorded=units, em_tolerances=None))
