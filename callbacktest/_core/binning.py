"""Coarse copies of a sample, on which searching for maxima and resampling are cheap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush

import numpy as np
from scipy.linalg import eigvalsh

from callbacktest._core.sample import Patterns, Sample, accumulate
from callbacktest._utils.typing import Array

_SEARCH_BINS_PER_COLUMN = 20
_SEARCH_CELLS = 400
_LEAST_BINS_PER_LEVEL = 16
# Beyond this many support points a middle resolution saves passes over the full data.
_LARGE_SUPPORT = 6_000
_POINTS_PER_MIDDLE_BIN = 12
_MAX_MIDDLE_BINS = 30_000
_SMALL_SUPPORT = 400
# The share of its variance that a faithful copy keeps, in every direction of every basis.
_KEPT_VARIANCE = 0.995


@dataclass(frozen=True, kw_only=True)
class BinnedSample(Sample):
    """Surveys on bins, which still know where in each bin their respondents lie."""

    #: (surveys, the whole support): respondents at each outcome.
    whole_weights: Array

    @staticmethod
    def like(coarse: Sample, counts: Array, unseen: Array, whole_weights: Array) -> BinnedSample:
        shared = coarse.outcomes, coarse.response_basis, coarse.tilt_basis
        return BinnedSample(
            *shared, accumulate(counts), unseen, coarse.ignorable, coarse.patterns, whole_weights=whole_weights
        )

    def take(self, surveys: Array) -> BinnedSample:
        at_risk = self.at_risk[surveys]
        unseen = self.unseen[surveys]
        return replace(self, at_risk=at_risk, unseen=unseen, whole_weights=self.whole_weights[surveys])


def pyramid(sample: Sample) -> list[Sample]:
    """The sample at rising resolutions, ending with itself."""
    if sample.category is not None:
        return [sample]
    levels = [sample]
    if sample.patterns is not None:
        n_bins = max(_LEAST_BINS_PER_LEVEL, _SEARCH_CELLS // len(sample.runs) // (1 + (len(sample.outcomes) == 1)))
        return (
            [_merge_patterns(sample, sample.patterns, n_bins), sample]
            if sample.n_support > 2 * n_bins * len(sample.runs)
            else levels
        )
    if len(sample.outcomes) > 1:
        if sample.n_support > 2 * _SEARCH_CELLS:
            levels.insert(0, _merge(sample, *_cells(sample, np.arange(sample.n_support), _SEARCH_CELLS)))
        return levels
    sizes = [_SEARCH_BINS_PER_COLUMN * max(2, len(sample.response_basis) + len(sample.tilt_basis) - 2)]
    if sample.n_support > _LARGE_SUPPORT:
        sizes.append(min(sample.n_support // _POINTS_PER_MIDDLE_BIN, _MAX_MIDDLE_BINS))
    for size in reversed(sizes):
        if levels[0].n_support > 2 * size:
            levels.insert(0, _merge(sample, slice(None), _edges(sample.n_support, size)))
    return levels


def faithful_edges(samples: Sequence[Sample], step: float) -> Array | None:
    """First point of each bin, for one survey under several choices of bases; None if bins would save little.

    Bins are `step` wide on the logit scale of each pattern's respondents, or narrower if a basis would lose detail.
    """
    first = samples[0]
    while first.n_support > _SMALL_SUPPORT:
        edges = np.concatenate([run.start + _logit_edges(first.weights[0, run], step) for run in first.runs])
        if 2 * len(edges) > first.n_support:
            break
        bases = (basis for sample in samples for basis in (sample.response_basis, sample.tilt_basis))
        if all(_kept_variance(basis, first.weights[0], edges) >= _KEPT_VARIANCE for basis in bases):
            return edges
        step /= 4
    return None


def _logit_edges(weights: Array, step: float) -> Array:
    """A point that is wider than a bin stands alone: so do the extremes, and any value that many report."""
    below = weights.cumsum()[:-1]
    above = weights[::-1].cumsum()[-2::-1]
    bounds = np.concatenate([[-np.inf], np.log(below / above) / step, [np.inf]])
    follows_a_crossing = np.floor(bounds[1:-1]) > np.floor(bounds[:-2])
    return np.flatnonzero(np.concatenate([[True], follows_a_crossing | (np.diff(bounds)[1:] > 1)]))


def _kept_variance(basis: Array, weights: Array, edges: Array) -> float:
    weighted = basis * weights
    sums = np.add.reduceat(weighted, edges, axis=1)
    return float(eigvalsh((sums / sums[0]) @ sums.T, weighted @ basis.T)[0])


def merge_runs(sample: Sample, edges: Array) -> Sample:
    """The sample on the bins of `faithful_edges`."""
    patterns = sample.patterns and replace(sample.patterns, starts=np.searchsorted(edges, sample.patterns.starts))
    return replace(_merge(sample, slice(None), edges), patterns=patterns)


def _edges(n_support: int, n_bins: int) -> Array:
    """First rank of each bin, evenly spaced on the logit scale.

    The bins shrink to single points at both ends, because a maximum can rest on the most
    extreme respondents.
    """
    odds = float(n_support) ** np.linspace(-1, 1, n_bins)
    ranks = np.unique(np.rint(n_support * odds / (1 + odds)).astype(int))
    return np.concatenate([[0], ranks[(ranks > 0) & (ranks < n_support)]])


def _cells(sample: Sample, points: Array, n_cells: int) -> tuple[Array, Array]:
    """Cells for a vector outcome: halve the most spread-out cell until there are enough."""
    features = np.vstack([sample.response_basis[1:], sample.tilt_basis[1:]]).T.copy()
    cells = [points]
    heap = [_widest(features, points, 0)]
    while len(cells) < n_cells and -heap[0][0] > 1e-12:
        _, at, is_low = heappop(heap)
        cells.append(cells[at][~is_low])
        cells[at] = cells[at][is_low]
        for index in (at, len(cells) - 1):
            heappush(heap, _widest(features, cells[index], index))
    return np.concatenate(cells), np.cumsum([0] + [len(cell) for cell in cells[:-1]])


def _widest(features: Array, members: Array, index: int) -> tuple[float, int, Array]:
    """A cell's entry in the heap: less its greatest sum of squares, its index, and who lies in the lower half."""
    centred = features.take(members, axis=0)
    centred -= np.add.reduce(centred) / len(members)
    squares = np.einsum("ij,ij->j", centred, centred)
    column = squares.argmax()
    return -float(squares[column]), index, centred[:, column] <= 0


def _merge_patterns(sample: Sample, patterns: Patterns, n_bins: int) -> Sample:
    """Bin the outcomes of each pattern apart."""
    orders = []
    edges = []
    for run in sample.runs:
        points = np.arange(run.start, run.stop)
        order, own = (
            (points, _edges(len(points), n_bins)) if len(sample.outcomes) == 1 else _cells(sample, points, n_bins)
        )
        orders.append(order)
        edges.append(run.start + own)
    starts = np.cumsum([0, *map(len, edges[:-1])])
    return replace(
        _merge(sample, np.concatenate(orders), np.concatenate(edges)), patterns=replace(patterns, starts=starts)
    )


def _merge(sample: Sample, order: Array | slice, edges: Array) -> Sample:
    """Replace each run of support points by one point at the run's mean basis."""
    # The small constant gives a mean to bins that a resample left empty.
    weights = sample.weights.sum(axis=0)[order] + 1e-12
    totals = np.add.reduceat(weights, edges)

    def mean(basis: Array) -> Array:
        means = np.ones((len(basis), len(edges)))
        means[1:] = np.add.reduceat(basis[1:, order] * weights, edges, axis=1) / totals
        return means

    response_basis = mean(sample.response_basis)
    return replace(
        sample,
        outcomes=sample.outcomes[:, order][:, edges],
        response_basis=response_basis,
        tilt_basis=response_basis if sample.tilt_basis is sample.response_basis else mean(sample.tilt_basis),
        at_risk=np.add.reduceat(sample.at_risk[..., order], edges, axis=3),
    )
