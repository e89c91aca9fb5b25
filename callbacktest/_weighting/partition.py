"""The respondents of each domain, as positions that are quick to take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration

#: Positions among the respondents, in increasing order.
Members = Array | slice


def take(values: Array, members: Members) -> Array:
    """Along the last axis."""
    return values[..., members] if isinstance(members, slice) else values.take(members, axis=-1)


@dataclass(frozen=True)
class Partition:
    """A calibration's respondents, sorted into domains. Some may be in none."""

    #: For each domain: its members; and for each group that has any, their positions within it.
    members: list[Members]
    within: list[dict[int, Members]]

    @staticmethod
    def of(calibration: Calibration, domain: Array, size: int) -> Partition:
        """From each respondent's domain, or -1."""
        order, starts = np.argsort(domain.astype(np.int16), kind="stable"), calibration.starts
        _, *members = np.split(order, np.bincount(domain + 1, minlength=size + 1).cumsum()[:-1])
        within = []
        for own in members:
            parts = np.split(own, own.searchsorted(starts[1:-1]))
            within.append({group: _compact(part - starts[group]) for group, part in enumerate(parts) if len(part)})
        return Partition(list(map(_compact, members)), within)


def _compact(positions: Array) -> Members:
    is_run = len(positions) and positions[-1] - positions[0] + 1 == len(positions)
    return slice(positions[0], positions[-1] + 1) if is_run else positions
