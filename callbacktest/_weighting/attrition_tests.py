"""Tests that classes of sampled units, such as each group's respondents, have the same means under the base weights."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from callbacktest._core.rates import share
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.memory import require_memory
from callbacktest._utils.typing import Array
from callbacktest._weighting.cell_columns import sum_in_places
from callbacktest._weighting.sampled import SampledUnits
from callbacktest._weighting.variance_sources import COPIES_OF_ROWS

# A variance, relative to the greatest, that is only rounding.
_NO_VARIANCE = 1e-9


class EqualityTest(NamedTuple):
    #: On the scale of χ² with `df` degrees of freedom.
    statistic: float
    df: int
    pvalue: float


NOT_TESTED = EqualityTest(np.nan, 0, np.nan)


@dataclass(frozen=True)
class ClassMeans:
    """The base-weighted means of some columns in each class of units, with their linearised covariance."""

    #: (classes, columns)
    means: Array
    #: Over the classes, and within each over the columns.
    covariance: Array
    #: The columns' covariance among all units.
    spread: Array
    #: Kish's effective size of each class. It is 0 for a class of fewer than two clusters or people.
    sizes: Array
    design_df: int | None

    @staticmethod
    def of(units: SampledUnits, columns: Array, class_of: Array, n_classes: int) -> ClassMeans:
        """`columns` is (columns, rows), and `class_of` gives each row's class."""
        size = f"Comparing {len(columns):,} columns over {units.n_rows:,} units needs"
        require_memory(8 * COPIES_OF_ROWS * n_classes * columns.size, size, "Use fewer auxiliaries")
        base = units.base
        totals = np.bincount(class_of, base, n_classes)
        means = share(sum_in_places(columns * base, class_of, n_classes), totals)
        # A row moves its own class's mean by (x − x̄) b / Σ b.
        influence = np.zeros((n_classes, *columns.shape))
        own_share = share(base, totals[class_of])
        influence[class_of, :, np.arange(units.n_rows)] = ((columns - means[:, class_of]) * own_share).T
        covariance = units.sampling_covariance(influence.reshape(-1, units.n_rows))

        sizes, factors = _sizes_and_factors(units, class_of, own_share, n_classes)
        roots = np.repeat(np.sqrt(factors), len(columns))
        return ClassMeans(
            means=means.T,
            covariance=covariance * np.outer(roots, roots),
            spread=np.atleast_2d(np.cov(columns, aweights=base, ddof=0)),
            sizes=sizes,
            design_df=units.degrees_of_freedom(range(len(units.groups))),
        )

    def test(self, alike: list[list[int]]) -> EqualityTest:
        """Rao and Scott's second-order test that the classes in each of these sets have the same means.

        The statistic is Hotelling's for a simple sample, over the mean design effect. Unlike Wald's test, it holds its
        level when some values are rare, or when the columns are many and the clusters few.
        """
        identity = np.eye(len(self.sizes))
        usable = [[at for at in own if self.sizes[at]] for own in alike]
        between = np.array([identity[at] - identity[own[0]] for own in usable for at in own[1:]])
        of_columns = _whitener(self.spread)
        if not (len(between) and len(of_columns)):
            return NOT_TESTED
        # In a simple sample, these contrasts would be independent, each with variance 1.
        of_classes = _whitener(share(between, self.sizes) @ between.T) @ between
        contrasts = np.kron(of_classes, of_columns)
        scores = contrasts @ self.means.ravel()
        return _rao_scott(scores, contrasts @ self.covariance @ contrasts.T, self.design_df)


def _sizes_and_factors(units: SampledUnits, class_of: Array, own_share: Array, n_classes: int) -> tuple[Array, Array]:
    """Each class's effective size, and what makes up for the variance lost by centring it on its own mean."""
    design = units.design
    if design is None:
        sizes = np.bincount(class_of, units.base, n_classes)
        return np.where(sizes > 1, sizes, 0), np.ones(n_classes)
    n_clusters = len(design.stratum)
    place = class_of.astype(np.intp) * n_clusters + design.cluster
    in_clusters = np.bincount(place, own_share, n_classes * n_clusters).reshape(n_classes, -1)
    sizes = share(np.ones(n_classes), np.bincount(class_of, own_share**2, n_classes))
    return np.where(np.count_nonzero(in_clusters, axis=1) > 1, sizes, 0), design.centring_factors(in_clusters)


def _whitener(covariance: Array) -> Array:
    """W with W Σ W′ = I. It has a row for each direction in which Σ has any variance."""
    scale = np.sqrt(np.diag(covariance))
    scale[scale == 0] = 1
    variances, axes = linalg.eigh(covariance / np.outer(scale, scale))
    is_kept = variances > _NO_VARIANCE
    return (axes[:, is_kept] / np.sqrt(variances[is_kept])).T / scale


def _rao_scott(scores: Array, covariance: Array, design_df: int | None) -> EqualityTest:
    """Refer Σ scores² / trace D to F, where D is the scores' covariance.

    Satterthwaite's degrees of freedom are k = (trace D)² / trace D². An estimate of D on ν degrees of freedom makes
    that too small, and Huynh and Feldt's (1976) correction gives ((ν + 1) k − 2) / (ν − k) in its place.
    """
    df = len(scores)
    trace = np.trace(covariance)
    if not trace > _NO_VARIANCE:
        return EqualityTest(np.nan, df, np.nan)
    ratio = float(scores @ scores / trace)
    k = trace**2 / (covariance**2).sum()
    if design_df is None:
        return EqualityTest(ratio * df, df, float(special.chdtrc(k, ratio * k)))
    k = np.clip(((design_df + 1) * k - 2) / max(design_df - k, _NO_VARIANCE), 1, df)
    return EqualityTest(ratio * df, df, float(special.fdtrc(k, k * design_df, ratio)))


def strata_pvalue(base: Array, group: Array, n_groups: int, design: CodedDesign) -> float:
    """Test that the strata have the same shares of the groups. For equal, independent units it is Pearson's test.

    With W_c a cluster's weight, let r_c be its weight in each group less W_c times the groups' overall shares. Under
    the null, the sum of r_c over a stratum has the covariance Σ r_c r_c′, times the stratum's share of Σ W_c².
    """
    n_clusters = len(design.stratum)
    in_groups = np.bincount(group.astype(np.intp) * n_clusters + design.cluster, base, n_groups * n_clusters)
    in_groups = in_groups.reshape(n_groups, n_clusters)
    weights = in_groups.sum(axis=0)
    residuals = in_groups - np.outer(in_groups.sum(axis=1) / weights.sum(), weights)
    # Groups that are in the same proportion in every cluster leave only rounding.
    residuals[np.abs(residuals) < _NO_VARIANCE * weights] = 0
    scores = _whitener(residuals @ residuals.T) @ sum_in_places(residuals, design.stratum, len(design.factor))
    shares = np.bincount(design.stratum, weights**2) / (weights**2).sum()
    df = len(scores) * (np.count_nonzero(shares) - 1)
    return float(special.chdtrc(df, share(scores**2, shares).sum())) if df else np.nan


def weighted_strata_pvalue(units: SampledUnits, weights: Array) -> float:
    """Test that the final `weights` leave the groups with the one mix of strata that scaling gave them.

    They do not if a group's attrition, against the first group's, is worse in some strata. Let a be a cell's final
    weight over its scaled base weight. The test is Cochran's, that log a_g − log a_0 is the same in every stratum. Each
    log a varies as the log of the cell's response rate r does: by (1 − r) / (n r), times one design effect.
    """
    mix = units.mix
    assert mix is not None
    base = units.base
    totals = mix.in_cells(base)
    sizes = share(totals**2, mix.in_cells(base**2))
    observed = share(mix.in_cells(base * (weights > 0)), totals)
    # Half a unit each way keeps the variance of a cell in which all answered above 0.
    rates = (observed * sizes + 0.5) / (sizes + 1)
    variances = share(1 - rates, sizes * rates) * _response_design_effect(units, weights > 0, observed)
    adjustments = share(mix.in_cells(weights), totals)
    pvalues = []
    for later in range(1, len(totals)):
        is_used = (adjustments[[0, later]] > 0).all(axis=0)
        if is_used.sum() > 1:
            gaps = np.log(adjustments[later, is_used] / adjustments[0, is_used])
            precisions = 1 / variances[[0, later]].sum(axis=0)[is_used]
            statistic = precisions @ (gaps - np.average(gaps, weights=precisions)) ** 2
            pvalues.append(special.chdtrc(len(gaps) - 1, statistic))
    return float(np.minimum(min(pvalues, default=np.nan) * len(pvalues), 1))


def _response_design_effect(units: SampledUnits, has_answer: Array, rates: Array) -> float:
    """How much more response varies between clusters than between independent units, within groups and strata.

    It is at least 1. It is NaN if the design has matched pairs of clusters, which leave nothing to measure it by.
    """
    assert units.mix is not None
    assert units.design is not None
    if units.design.is_unclustered:
        return 1.0
    residuals = units.base * (has_answer - rates.take(units.mix.cell))
    between = (units.design.deviations(np.bincount(units.design.cluster, residuals)) ** 2).sum()
    within = residuals @ residuals
    return max(between / within, 1.0) if between > _NO_VARIANCE * within else np.nan
