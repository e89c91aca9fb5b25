"""The paper's likelihood, and the one with refusals and uneven effort, written out directly,
sharing no code with the package."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax, xlogy


def stage_chances(logits):
    """From (..., stages, points) logits, the chance of each stage and then of never answering."""
    hazards = expit(logits)
    reached = np.cumprod(np.concatenate([np.ones_like(hazards[..., :1, :]), 1 - hazards], axis=-2), axis=-2)
    return np.concatenate([reached[..., :-1, :] * hazards, reached[..., -1:, :]], axis=-2)


def tabulate(X, y):
    """The support, respondents by (group, stage, point), and nonrespondents by group."""
    outcome, seen = X.to_numpy()[:, 0], X.notna().to_numpy()[:, 0]
    group = np.unique(y.iloc[:, 0], return_inverse=True)[1]
    support, point = np.unique(outcome[seen], return_inverse=True)
    stage = np.unique(y.iloc[:, 1][seen], return_inverse=True)[1]
    counts = np.zeros((group.max() + 1, stage.max() + 1, len(support)))
    np.add.at(counts, (group[seen], stage, point), 1)
    return support, counts, np.bincount(group[~seen], minlength=len(counts))


def loglik(counts, missing, masses, logits):
    """Tied respondents share the mass of their outcome equally."""
    joint = stage_chances(logits) * masses[:, None]
    ties = counts.sum(axis=(0, 1))
    seen = np.sum(counts * np.log(np.where(counts > 0, joint[:, :-1], 1))) - ties @ np.log(ties)
    return seen + missing @ np.log(np.where(missing > 0, joint[:, -1].sum(axis=1), 1))


def maximum(X, y, tilted, offsets=0.0, late_slopes=False, never=0.0):
    """Maximise over masses and parameters with r = q = y, by quasi-Newton on numerical derivatives.

    `offsets` is added to the (group, stage) slopes, in SDs of the respondents' outcomes.
    """
    support, counts, missing = tabulate(X, y)
    n_groups, n_stages, n_points = counts.shape
    basis = (support - np.nanmean(X)) / np.nanstd(X)
    cuts = np.cumsum([n_points, n_groups, n_groups * n_stages, n_groups, n_groups * (n_stages - 2)])

    def loss(vector):
        baseline, tilt, alpha, beta, late, _ = np.split(vector, cuts)
        masses = softmax(baseline + np.outer(tilt * tilted, basis), axis=1)
        slopes = beta[:, None] + offsets + np.pad(late.reshape(n_groups, -1), ((0, 0), (2, 0))) * late_slopes
        logits = alpha.reshape(n_groups, n_stages, 1) + slopes[..., None] * basis
        return -loglik(counts, missing * (1 - never), masses, logits)

    return -minimize(loss, np.zeros(cuts[-1]), jac="3-point", options={"gtol": 1e-5}).fun


def tabulate_fieldwork(X, y):
    """The support, respondents by (group, stage, point), and those reached and unreached by (group, stage).

    Groups count from 0 and stages from 1.
    """
    outcome, (group, attempt, reached) = X.to_numpy()[:, 0], y.to_numpy(dtype=int).T
    seen = ~np.isnan(outcome)
    support, point = np.unique(outcome[seen], return_inverse=True)
    counts = np.zeros((group.max() + 1, attempt.max(), len(support)))
    np.add.at(counts, (group[seen], attempt[seen] - 1, point), 1)
    unseen = np.zeros((2, *counts.shape[:2]))
    np.add.at(unseen, (1 - reached[~seen], group[~seen], attempt[~seen] - 1), 1)
    return support, counts, *unseen


def fieldwork_maximum(X, y, tilted, offsets=0.0, refusal=0.0, never=0.0, slopes=1):
    """As `maximum`, for three columns, with a logistic model of refusing whose slope in each group is `refusal`.

    It includes the chances of answering once reached, but not those of effort ending.
    """
    support, counts, refused, unreached = tabulate_fieldwork(X, y)
    n_groups, n_stages, n_points = counts.shape
    basis, ties = (support - np.nanmean(X)) / np.nanstd(X), counts.sum(axis=(0, 1))
    cuts = np.cumsum([n_points, n_groups, n_groups * n_stages, n_groups, n_groups * n_stages])

    def loss(vector):
        baseline, tilt, alpha, beta, refusing, _ = np.split(vector, cuts)
        masses = softmax(baseline + np.outer(tilt * tilted, basis), axis=1)[:, None]
        hazards = expit(alpha.reshape(n_groups, -1, 1) + (slopes * beta[:, None] + offsets)[..., None] * basis)
        refuses = expit(refusing.reshape(n_groups, -1, 1) + np.reshape(refusal, (-1, 1, 1)) * basis)
        away = masses * np.cumprod(1 - hazards, axis=1)
        found = np.concatenate([masses, away[:, :-1]], axis=1) * hazards
        total = xlogy(counts, found * (1 - refuses)).sum() + xlogy(refused, (found * refuses).sum(axis=2)).sum()
        return ties @ np.log(ties) - total - xlogy(unreached * (1 - np.reshape(never, (-1, 1))), away.sum(axis=2)).sum()

    return -minimize(loss, np.zeros(cuts[-1]), jac="3-point", options={"gtol": 1e-5}).fun


def fieldwork_statistic(X, y, **departure):
    """For two groups."""
    return 2 * (fieldwork_maximum(X, y, np.arange(2), **departure) - fieldwork_maximum(X, y, np.zeros(2), **departure))


def fieldwork_rates(X, y):
    """By (group, stage): the share who answer once reached, and the chance of effort lasting that long."""
    _, counts, refused, unreached = tabulate_fieldwork(X, y)
    group, attempt, _ = y.to_numpy(dtype=int).T
    had = np.array([[((group == g) & (attempt > k)).sum() for k in range(counts.shape[1])] for g in range(len(counts))])
    goes_on = had[:, 1:] / (had[:, 1:] + unreached[:, :-1])
    return counts.sum(axis=2) / (counts.sum(axis=2) + refused), np.cumprod(np.c_[np.ones(len(had)), goes_on], axis=1)
