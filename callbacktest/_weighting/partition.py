"""The respondents of each domain, as positions that are quick to take, and their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from callbacktest._utils.typing import Array
from callbacktest._weighting.calibration import Calibration
from callbacktest._weighting.cell_columns import CellColumns

#: Positions among the respondents, in increasing order.
Members = Array | slice


def take(values: Array, members: Members) -> Array:
    """The members' values, along the last axis."""
    return values[..., members] if isinstance(members, slice) else values.take(members, axis=-1)


@dataclass(frozen=True)
class Partition:
    """A calibration's respondents, sorted into domains. Some may be in none."""

    #: For each domain: its members; and for each group that has any, their positions within it.
    members: list[Members]
    within: list[dict[int, Members]]

    @staticmethod
    def of(calibration: Calibration, domain: Array, size: int) -> Partition:
        """Sort the respondents by their `domain`, which is -1 for those in none."""
        starts = calibration.starts
        order = np.argsort(domain.astype(np.int16), kind="stable")
        ends = np.bincount(domain + 1, minlength=size + 1).cumsum()
        members = np.split(order, ends[:-1])[1:]
        within = []
        for positions in members:
            parts = np.split(positions, positions.searchsorted(starts[1:-1]))
            within.append({group: _compact(part - starts[group]) for group, part in enumerate(parts) if len(part)})
        return Partition(list(map(_compact, members)), within)


def _compact(positions: Array) -> Members:
    """A slice, if the positions follow one another."""
    is_run = len(positions) and positions[-1] - positions[0] + 1 == len(positions)
    return slice(positions[0], positions[-1] + 1) if is_run else positions


@dataclass(frozen=True)
class DomainValues:
    """One group's values of some variables, split by domain. Each variable has a total in each domain."""

    #: The numbers of variables and of domains.
    shape: tuple[int, int]
    #: For each domain that the group has members in: their positions among its respondents, and their values.
    members: dict[int, Members]
    of_domain: dict[int, CellColumns]

    @staticmethod
    def of(values: CellColumns, partition: Partition, group: int) -> DomainValues:
        """Split the group's (variables, respondents) values. If they are in cells, those are its constraints' cells."""
        members = {domain: within[group] for domain, within in enumerate(partition.within) if group in within}
        of_domain = {domain: values.at(positions) for domain, positions in members.items()}
        return DomainValues((len(values), len(partition.members)), members, of_domain)

    def take(self, variables: Array) -> DomainValues:
        of_domain = {domain: values[variables.tolist()] for domain, values in self.of_domain.items()}
        return DomainValues((len(variables), self.shape[1]), self.members, of_domain)

    def sums(self, weights: Array) -> Array:
        """(variables, domains, sets): the totals under each of the (sets, respondents) weights."""
        sums = np.zeros((*self.shape, len(weights)))
        for domain, members in self.members.items() if len(weights) else ():
            sums[:, domain] = self.of_domain[domain].sums(take(weights, members)).T
        return sums

    def products(self, columns: CellColumns, weights: Array) -> Array:
        """(variables, domains, columns): Σ w y z, for the values y, the weights w and each of the columns z."""
        products = np.zeros((*self.shape, len(columns)))
        for domain, members in self.members.items():
            values = self.of_domain[domain]
            if values.cell is None or columns.cell is None:
                products[:, domain] = columns.at(members).sums(values.in_full * weights[members])
            else:
                products[:, domain] = (values.table * values.in_cells(weights[members])) @ columns.table.T
        return products
