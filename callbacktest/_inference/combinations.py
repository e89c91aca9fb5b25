"""Check the covariates' main effects against the counts of group and combination, which are known for every unit."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from callbacktest._core.rates import share
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.model import Model
from callbacktest._utils.typing import Array

# The design effect is averaged over at most so many interactions, and groups.
_MOST_CONTRASTS = 8


def combination_counts(full: Model) -> tuple[Array, Array]:
    """(groups, patterns): the units that were sampled, and those that the model expects."""
    sample = full.study.sample
    known = sample.by_pattern(sample.at_risk[0, :, 0]) + sample.unseen[0].sum(axis=(2, 3))
    return known, sample.by_pattern(full.masses) * sample.n_units[0, :, None]


def combination_pvalue(full: Model) -> float:
    """Pearson's test of those counts, with Rao and Scott's first correction under a design; 1 if they must agree."""
    sample = full.study.sample
    design = full.study.design
    if sample.patterns is None:
        return 1.0
    n_patterns, n_terms = sample.patterns.design.shape
    df = (sample.n_groups - 1) * (n_patterns - 1 - n_terms)
    if not df:
        return 1.0
    known, fitted = combination_counts(full)
    statistic = float(share((known - fitted) ** 2, fitted).sum())
    if design is None:
        return float(special.chdtrc(df, statistic))
    effect = _design_effect(full, design.with_replacement(), sample.patterns.design, known)
    return float(special.fdtrc(df, df * design.df, statistic / effect / df))


def _design_effect(full: Model, design: CodedDesign, main_effects: Array, known: Array) -> float:
    """Rao and Scott's mean design effect for the test of the groups' combinations of covariates.

    It is that of the sums, over the units, of an interaction times the indicator of a group less its chance.
    """
    sample = full.study.sample
    units = full.study.units
    sizes = known.sum(axis=0)
    terms = np.column_stack([np.ones(len(sizes)), main_effects])
    contrasts = linalg.null_space(terms.T * sizes)[:, :_MOST_CONTRASTS]
    chances = known / sizes
    unseen_group, unseen_pattern = np.divmod(units.unseen_cell // (2 * sample.n_stages), len(sizes))
    group = np.r_[units.cell // sample.n_stages, unseen_group]
    pattern = np.r_[sample.pattern[units.point], unseen_pattern]
    rows = np.r_[units.respondents, units.nonrespondents]
    actual = 0.0
    simple = 0.0
    for at, chance in enumerate(chances[:_MOST_CONTRASTS]):
        residuals = design.weights[rows] * ((group == at) - chance[pattern])
        totals = [
            np.bincount(design.cluster[rows], residuals * each[pattern], len(design.stratum)) for each in contrasts.T
        ]
        actual += np.trace(design.covariance(np.transpose(totals)))
        simple += (sizes * chance * (1 - chance) @ contrasts**2).sum()
    return actual / simple if actual and simple else 1.0
