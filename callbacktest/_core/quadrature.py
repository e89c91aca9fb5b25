"""Sums over a large support, taken on a few nodes.

When r and q are one and the same column x, every sum in the likelihood is Σ_j n_j f(x_j) for a smooth f. On a short
panel of x, f is as good as its polynomial through a few nodes, so the counts can be handed to those nodes once and for
all. The nodes are Gauss's for the pooled respondents, which keeps their weights positive. Other counts may go negative.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from callbacktest._core.problem import Problem
from callbacktest._core.sample import Sample
from callbacktest._utils.typing import Array

# In standard deviations of x.
_PANEL = 0.5
_WORKING_NODES, _CHECKING_NODES = 7, 10
# A maximum can rest on the most extreme respondents, so these stay as they are.
_EXTREMES = 4
_LEAST_SAVING = 4


class _Panel(NamedTuple):
    points: Array
    nodes: Array
    #: (points, nodes): the Lagrange polynomials.
    shares: Array


@dataclass(frozen=True)
class Rule:
    """A way to move the counts of one survey from its support to nodes."""

    panels: list[_Panel]

    @property
    def nodes(self) -> Array:
        return np.concatenate([panel.nodes for panel in self.panels])

    def applied(self, problem: Problem) -> Problem:
        basis = np.vander(self.nodes, 2, increasing=True).T[None].copy()
        at_risk, weights = (
            np.concatenate([counts[..., panel.points] @ panel.shares for panel in self.panels], axis=-1)
            for counts in (problem.at_risk, problem.weights)
        )
        return replace(problem, response_basis=basis, tilt_basis=basis, at_risk=at_risk, weights=weights)


class Quadrature(NamedTuple):
    """A rule to climb on, and a finer one that must agree with it at the top."""

    working: Rule
    checking: Rule


def quadrature_of(sample: Sample) -> Quadrature | None:
    """For one survey; None if its bases are not one shared column, or if nodes would save little."""
    basis, weights = sample.response_basis, sample.weights[0]
    if sample.patterns is not None or len(basis) != 2 or not np.array_equal(basis, sample.tilt_basis):
        return None
    order = np.argsort(basis[1], kind="stable")
    starts = np.flatnonzero(np.diff(np.floor(basis[1, order] / _PANEL))) + 1
    panels = np.split(order, np.union1d(starts, [_EXTREMES, len(order) - _EXTREMES]))
    if not weights.all() or _LEAST_SAVING * sum(min(len(each), _CHECKING_NODES) for each in panels) > len(order):
        return None
    working, checking = (
        Rule([_panel(points, basis[1, points], weights[points], n_nodes) for points in panels])
        for n_nodes in (_WORKING_NODES, _CHECKING_NODES)
    )
    return Quadrature(working, checking)


def _panel(points: Array, x: Array, weights: Array, n_nodes: int) -> _Panel:
    """The nodes are the eigenvalues of multiplying by x, among the polynomials that the weights make orthonormal."""
    if len(points) <= n_nodes:
        return _Panel(points, x, np.eye(len(points)))
    middle, half, root = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2 or 1.0, np.sqrt(weights)[:, None]
    polynomials = np.linalg.qr(root * chebvander((x - middle) / half, n_nodes - 1))[0]
    nodes, axes = np.linalg.eigh((polynomials.T * x) @ polynomials)
    peaked = polynomials @ axes
    return _Panel(points, nodes, peaked / root * (root.T @ peaked))
