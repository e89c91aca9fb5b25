"""Margins that share a part, as fine and coarse bands of age do, must agree on it. Published ones are rounded apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from callbacktest._data.totals.amounts import SHARE_SLACK
from callbacktest._data.totals.margins import COUNT_SLACK, Margin
from callbacktest._utils.messages import note
from callbacktest._utils.typing import Array

# A part with fewer respondents may be shared by chance.
_LEAST_IN_PART = 30
_FEW_RESPONDENTS = 2000
_EXACT = 1e-13
_MAX_ROUNDS = 200


@dataclass
class Classes:
    """A margin's cell for each respondent, or -1; and its (groups or 1, cells) targets, which may be changed."""

    margin: Margin
    cells: Array
    targets: Array


def reconcile(classes: list[Classes], group_shares: Array | None) -> None:
    """Make each margin agree with the finer ones, where they differ only by rounding."""
    ordered = sorted(classes, key=lambda each: (not each.margin.is_by_group, -each.targets.shape[1]))
    ties = [tie for pair in combinations(ordered, 2) for tie in _ties(*pair, group_shares)]
    for finer, coarser, _, _, gap in ties:
        if gap > _EXACT:
            note(
                "totals_understood",
                f"The totals of {coarser.margin.name!r} differ from those of {finer.margin.name!r} by up to "
                f"{100 * gap:.2g} points, as rounding could make them. They were made to agree with the second.",
            )
    for _ in range(_MAX_ROUNDS * any(tie[-1] > _EXACT for tie in ties)):
        for finer, coarser, fine, coarse, _ in ties:
            wanted = _shares(finer, coarser, fine, group_shares)
            found = coarser.targets @ coarse
            coarser.targets = coarser.targets * ((wanted / np.where(found > 0, found, 1)) @ coarse.T)


def _shares(finer: Classes, coarser: Classes, parts: Array, group_shares: Array | None) -> Array:
    shares = finer.targets @ parts
    return shares if len(shares) == len(coarser.targets) else (group_shares @ shares)[None]


def _ties(
    finer: Classes, coarser: Classes, group_shares: Array | None
) -> Iterator[tuple[Classes, Classes, Array, Array, float]]:
    """If they share parts: both, the (cells, parts) indicators of each, and how far apart their shares are."""
    if len(finer.targets) != len(coarser.targets) and group_shares is None:
        return
    sizes = finer.targets.shape[1], coarser.targets.shape[1]
    # Usually a few respondents show that some cell meets all of the other margin's, so that they share no part.
    for some in (slice(None, None, 1 + len(finer.cells) // _FEW_RESPONDENTS), slice(None)):
        pairs = (finer.cells[some].astype(np.intp) + 1) * (sizes[1] + 1) + coarser.cells[some] + 1
        together = np.bincount(pairs, minlength=(sizes[0] + 1) * (sizes[1] + 1)).reshape(sizes[0] + 1, -1)[1:, 1:]
        if together.all(axis=0).any() or together.all(axis=1).any():
            return
    if not (together.any(axis=0).all() and together.any(axis=1).all()):
        return
    links = sparse.csr_array(together)
    n_parts, part = connected_components(sparse.bmat([[None, links], [links.T, None]]), directed=False)
    if n_parts == 1:
        return
    fine, coarse = np.split(np.eye(n_parts)[part], sizes[:1])
    gaps = np.abs(_shares(finer, coarser, fine, group_shares) - coarser.targets @ coarse).max(axis=0)
    rounding = finer.margin.rounding * fine.sum(axis=0) + coarser.margin.rounding * coarse.sum(axis=0)
    if (gaps <= rounding.clip(COUNT_SLACK, SHARE_SLACK) + _EXACT).all():
        yield finer, coarser, fine, coarse, float(gaps.max())
    elif np.count_nonzero(together.sum(axis=0) @ coarse >= _LEAST_IN_PART) > 1:
        raise ValueError(
            f"No weights can meet the targets of both {finer.margin.name!r} and {coarser.margin.name!r}: for the same "
            f"respondents, they disagree by {100 * gaps.max():.2g} points, which is more than rounding. Correct one, "
            "or leave it out."
        )
