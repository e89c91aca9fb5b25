"""Draw resampled surveys, and gather a summary of each."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from callbacktest._core.binning import BinnedSample
from callbacktest._core.fitting import Fits
from callbacktest._core.layout import Layout
from callbacktest._core.probabilities import stage_log_probabilities
from callbacktest._core.sample import Sample
from callbacktest._core.units import Units
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._inference.model import Model
from callbacktest._inference.response_noise import Moves, moves_of
from callbacktest._utils.messages import option, warn
from callbacktest._utils.parallel import run_seeded, run_tasks
from callbacktest._utils.typing import Array, Seed
from callbacktest._utils.validation import check_resamples
from callbacktest.exceptions import InferenceWarning

_MAX_BATCH = 25
_GUIDED_STEPS = 4
# Counts held by one batch. It bounds the memory, whatever the number of resamples.
_BATCH_BUDGET = 500_000
# The same for resamples that are kept on bins, and hold one count for each outcome.
_POOL_BUDGET = 3_000_000
# The same for a task that draws its own resamples. Each batch has its own random stream, so this sets seeded results.
_TASK_BUDGET = 3_000_000


@dataclass(frozen=True)
class Resampling:
    """How much to resample, and how."""

    n_resamples: int
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: int = 0


@dataclass(frozen=True)
class ModelSampler:
    """The paper's bootstrap: outcomes from F̂, then attempts from φ̂, with group sizes fixed.

    Effort ends, and reached units answer, at the observed rates.
    """

    sample: Sample
    #: (groups, stages * support + cells): the chance of answering at each stage with each outcome, then of each cell.
    chances: Array

    @staticmethod
    def of(model: Model) -> ModelSampler:
        return ModelSampler.from_fit(model.study.sample, model.fit, model.masses)

    @staticmethod
    def from_fit(sample: Sample, fit: Fits, mass: Array) -> ModelSampler:
        # (groups, stages + 1, support): the chances of being reached under full effort.
        joint = np.exp(stage_log_probabilities(sample, fit, sample.response_basis, sample.pattern)[0]) * mass[:, None]
        answering = joint[:, :-1] * sample.rates.yields[0].swapaxes(1, 2)[..., sample.pattern]
        by_stage = sample.by_pattern(joint).swapaxes(1, 2)
        later = by_stage[..., :0:-1].cumsum(axis=2)[..., ::-1]
        unseen = Layout.of(sample).in_cells(np.stack([by_stage[..., :-1], later], axis=2) * sample.rates.cell_rates[0])
        chances = np.column_stack([answering.reshape(len(joint), -1), unseen])
        return ModelSampler(sample, chances / chances.sum(axis=1, keepdims=True))

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        n_cells = self.chances.shape[1]
        counts = np.empty((size, *self.chances.shape))
        for group, n_units in enumerate(np.rint(self.sample.n_units[0]).astype(np.int64)):
            if n_units > n_cells:
                counts[:, group] = rng.multinomial(n_units, self.chances[group], size)
                continue
            # With more cells than units, placing the units is quicker than visiting the cells.
            places = _place(rng.random((size, n_units)), *self._ladders[group])
            places += n_cells * np.arange(size)[:, None]
            counts[:, group] = np.bincount(places.ravel(), minlength=size * n_cells).reshape(size, -1)
        return self._split(counts)

    def draw_on_bins(self, rng: np.random.Generator, size: int, edges: Array) -> tuple[Array, Array, Array]:
        """Resamples tabulated on the bins that start at `edges`, and their numbers of respondents at each point."""
        n_support = self.sample.n_support
        n_cells = self.chances.shape[1]
        sizes = np.rint(self.sample.n_units[0])
        if sizes.max() > n_cells:
            return _binned(*self.draw(rng, size), edges)
        firsts = n_support * np.arange(self.sample.n_stages + 1)
        starts = np.r_[(firsts[:-1, None] + edges).ravel(), firsts[-1] : n_cells]
        counts = np.empty((size, len(sizes), len(starts)))
        whole = np.zeros((size, n_support))
        for group, (ladder, guide) in enumerate(self._ladders):
            # Once the units are in order, a bin is counted from its two ends, and only respondents need placing.
            for at, uniforms in enumerate(rng.random((size, int(sizes[group])))):
                uniforms.sort()
                below = np.r_[0, uniforms.searchsorted(ladder[starts[1:] - 1]), len(uniforms)]
                counts[at, group] = np.diff(below)
                ends = below[: self.sample.n_stages * len(edges) + 1 : len(edges)]
                points = _place(uniforms[: ends[-1]], ladder, guide) - firsts[:-1].repeat(np.diff(ends))
                whole[at] += np.bincount(points, minlength=n_support)
        return *self._split(counts), whole

    @cached_property
    def _ladders(self) -> list[tuple[Array, Array]]:
        """For each group, its cumulative chances, and the first cell that reaches into each of as many equal steps."""
        steps = np.arange(self.chances.shape[1]) / self.chances.shape[1]
        ladders = (each / each[-1] for each in self.chances.cumsum(axis=1))
        return [(each, np.searchsorted(each, steps, side="right").astype(np.int32)) for each in ladders]

    def expected(self) -> Sample:
        """The survey that resamples average to."""
        return self.sample.with_counts(*self.expected_counts())

    def expected_counts(self) -> tuple[Array, Array]:
        return self._split(self.chances[None] * self.sample.n_units[..., None])

    def _split(self, counts: Array) -> tuple[Array, Array]:
        """Respondents by group, stage and outcome, and nonrespondents by cell."""
        layout = Layout.of(self.sample)
        size = len(counts)
        shape = self.sample.unseen.shape[1:]
        observed = counts[..., : -layout.n_multipliers]
        unseen = np.zeros((size, *shape[:2], 2 * layout.n_stages))
        unseen[..., layout.cells] = counts[..., -layout.n_multipliers :].reshape(size, *shape[:2], -1)
        return observed.reshape(size, self.sample.n_groups, self.sample.n_stages, -1), unseen.reshape(size, *shape)


def _binned(counts: Array, unseen: Array, edges: Array) -> tuple[Array, Array, Array]:
    return np.add.reduceat(counts, edges, axis=3), unseen, counts.sum(axis=(1, 2))


def _place(uniforms: Array, ladder: Array, guide: Array) -> Array:
    """The cell of each uniform number, by inversion with a guide table, which spares most numbers a search."""
    flat = uniforms.ravel()
    places = guide.take((flat * len(guide)).astype(np.intp), mode="clip").astype(np.intp)
    places += ladder.take(places) <= flat
    further = np.flatnonzero(ladder.take(places) <= flat)
    for _ in range(_GUIDED_STEPS):
        places[further] = nearer = places[further] + 1
        further = further[ladder.take(nearer) <= flat[further]]
    places[further] = np.searchsorted(ladder, flat[further], side="right")
    return places.reshape(uniforms.shape)


@dataclass(frozen=True)
class DesignSampler:
    """The Rao–Wu bootstrap: the same units under replicate weights, and in a finite population their `moves`."""

    sample: Sample
    units: Units
    design: CodedDesign
    moves: Moves | None

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        observed, unseen = zip(*(self._draw_one(rng) for _ in range(size)), strict=True)
        return np.concatenate(observed), np.concatenate(unseen)

    def draw_on_bins(self, rng: np.random.Generator, size: int, edges: Array) -> tuple[Array, Array, Array]:
        return _binned(*self.draw(rng, size), edges)

    def _draw_one(self, rng: np.random.Generator) -> tuple[Array, Array]:
        weights = self.design.replicate_weights(rng)
        counts = self.units.tabulate(weights)
        return counts if self.moves is None else self.moves.added(*counts, weights * self.design.response_signs(rng))


def sampler_of(model: Model) -> ModelSampler | DesignSampler:
    """Draws from the model, or Rao–Wu replicates under a design."""
    study = model.study
    if study.design is None:
        return ModelSampler.of(model)
    return DesignSampler(study.sample, study.units, study.design, moves_of(model))


def resample(
    sampler: ModelSampler | DesignSampler,
    summarise: Callable[[Sample], Array],
    plan: Resampling,
    label: str,
    bins: tuple[Sample, Array] | None = None,
) -> Array:
    """(resamples, columns) summaries. A failed resample has NaN in its first column, and is reported.

    With `bins`, a coarse sample and its edges, resamples come on those, and several small batches at a time.
    """
    total = check_resamples(plan.n_resamples)
    batch = int(np.clip(_BATCH_BUDGET // sampler.sample.at_risk.size, 1, _MAX_BATCH))
    shown = label if plan.verbose else None
    if bins is None:
        task = partial(_run_batch, sampler, summarise)
        parts = run_seeded(task, total, batch, plan.random_state, plan.n_jobs, shown)
    else:
        streams = run_seeded(lambda rng, size: (rng, size), total, batch, plan.random_state, 1, None)
        step = max(min(_POOL_BUDGET // sampler.sample.n_support, _MAX_BATCH) // batch, 1)
        pools = [streams[start : start + step] for start in range(0, len(streams), step)]
        sizes = [sum(size for _, size in pool) for pool in pools]
        parts = run_tasks(partial(_run_pool, sampler, *bins, summarise), zip(pools), sizes, plan.n_jobs, shown)
    return _gathered(parts, label)


def resample_in_batches(
    task: Callable[[np.random.Generator, int], Array], cost: int, plan: Resampling, label: str
) -> Array:
    """(resamples, columns) summaries, from a `task` that draws its own and holds about `cost` numbers for each."""
    total = check_resamples(plan.n_resamples)
    batch = int(np.clip(_TASK_BUDGET // cost, 1, _MAX_BATCH))
    shown = label if plan.verbose else None
    return _gathered(run_seeded(task, total, batch, plan.random_state, plan.n_jobs, shown), label)


def _gathered(parts: list[Array], label: str) -> Array:
    """Stack the batches' summaries, and warn of the resamples that failed."""
    width = max(part.shape[1] for part in parts)
    summaries = np.concatenate([np.broadcast_to(part, (len(part), width)) for part in parts])
    total = len(summaries)
    n_failed = int(np.isnan(summaries[:, 0]).sum())
    if n_failed:
        warn(
            "failed_resamples",
            f"{n_failed} of {total} resamples failed ({label}): a group, stage or combination of covariates had no "
            "respondents, or the fit was separated or did not converge. The result rests on the other "
            f"{total - n_failed} and may be too confident. Merge sparse attempts with {option('attempt_bins')}, or "
            "use simpler bases.",
            InferenceWarning,
        )
    return summaries


def _run_batch(
    sampler: ModelSampler | DesignSampler,
    summarise: Callable[[Sample], Array],
    rng: np.random.Generator,
    size: int,
) -> Array:
    return summarise_usable(sampler.sample.with_counts(*sampler.draw(rng, size)), summarise)


def _run_pool(
    sampler: ModelSampler | DesignSampler,
    coarse: Sample,
    edges: Array,
    summarise: Callable[[Sample], Array],
    streams: Iterable[tuple[np.random.Generator, int]],
) -> Array:
    draws = (sampler.draw_on_bins(rng, size, edges) for rng, size in streams)
    return summarise_usable(BinnedSample.like(coarse, *map(np.concatenate, zip(*draws, strict=True))), summarise)


def has_respondents(drawn: Sample) -> Array:
    """For each resample: whether every group has some, and so has every pattern that has nonrespondents."""
    found = drawn.n_by_stage.sum(axis=2).all(axis=1)
    if drawn.patterns is not None:
        found &= ((drawn.by_pattern(drawn.weights) > 0) | ~drawn.unseen.any(axis=(1, 3, 4))).all(axis=1)
    return found


def summarise_usable(drawn: Sample, summarise: Callable[[Sample], Array]) -> Array:
    """A row for each resample, which is NaN unless it passes the rules that the data had to pass."""
    size = len(drawn.at_risk)
    usable = has_respondents(drawn)
    usable &= drawn.n_by_stage.any(axis=1).sum(axis=1) >= min(2, drawn.n_stages)
    if usable.all():
        return summarise(drawn)
    if not usable.any():
        return np.full((size, 1), np.nan)
    some = summarise(drawn.take(usable))
    summaries = np.full((size, some.shape[1]), np.nan)
    summaries[usable] = some
    return summaries
