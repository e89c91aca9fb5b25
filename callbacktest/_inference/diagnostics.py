"""Measures of how fragile a fit is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from callbacktest._core.probabilities import masses
from callbacktest._inference.covariance import group_covariances
from callbacktest._inference.model import Model
from callbacktest._utils.typing import Array


def rival_masses(model: Model) -> Array:
    """(groups, support): the population distributions at the second-highest maximum."""
    return masses(model.study.sample, replace(model.fit, params=model.fit.rival_params))[0]


def correction_errors(model: Model) -> Array:
    """For each group, the standard error of the nonresponse correction, in SDs of the basis.

    A slope b moves a population from its respondents by about b times the share that cannot be reached.
    """
    sample = model.study.sample
    slopes = model.fit.layout.slopes
    own = group_covariances(model)[:, slopes, slopes]
    if not np.isfinite(own).all():
        return np.full(sample.n_groups, np.nan)
    largest = np.linalg.eigvalsh(own).max(axis=1, initial=0.0)
    return np.sqrt(largest) * sample.unreachable[0]


def variation(model: Model, column: int) -> Array:
    """Each group's coefficient of variation; 0 unless the outcome is an amount, with many values and none negative."""
    values = model.study.sample.outcomes[column]
    if values.min() < 0 or len(np.unique(values)) <= 2:
        return np.zeros(model.study.sample.n_groups)
    means = model.masses @ values
    return np.sqrt(((values - means[:, None]) ** 2 * model.masses).sum(axis=1)) / means


def single_stage_groups(model: Model) -> Array:
    """Groups whose respondents were all reached at one stage, though other units were not."""
    sample = model.study.sample
    if sample.ignorable:
        return np.array([], dtype=int)
    return np.flatnonzero(((sample.n_by_stage[0] > 0).sum(axis=1) < 2) & sample.is_open[0].any(axis=1))


def heaviest_share(model: Model, fraction: float) -> tuple[Array, Array]:
    """For each group, `fraction` of its number of respondents, and the most mass that so many carry."""
    counts = model.study.people[0].sum(axis=1)
    few = np.ceil(fraction * counts.sum(axis=1))
    people = counts.sum(axis=0)
    shares = []
    for mass, n_few in zip(model.masses, few, strict=True):
        order = np.argsort(-mass / people)
        shares.append(np.interp(n_few, np.r_[0, people[order].cumsum()], np.r_[0, mass[order].cumsum()]))
    return few, np.array(shares)
