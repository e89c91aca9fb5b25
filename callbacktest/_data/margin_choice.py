"""Which columns of ``X`` the weights match, alone or crossed, and to what."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from callbacktest._data.auxiliaries import Labelled, Variable, frame_variable, margin_variable
from callbacktest._data.columns import Column, column_positions
from callbacktest._data.groups import find_groups
from callbacktest._data.spelling import label_key
from callbacktest._data.target import Target
from callbacktest._data.totals.agreement import Classes, reconcile
from callbacktest._data.totals.margins import Margin, Sampled, parts_of, read_margins
from callbacktest._data.value_labels import current_labels
from callbacktest._utils.messages import warn
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import as_list

#: Where the reader leaves the code of each labelled group, in ``X.attrs``.
GROUP_CODES = "group_codes"
# Sizes from different tables may differ by this share, which covers the rounding of published percentages.
_SIZE_SLACK = 0.02
_MOST_SPELLED = 1000


@dataclass(frozen=True)
class Matched:
    #: The positions of each auxiliary's columns, and its margin if it has totals.
    auxiliaries: list[tuple[list[int], Margin | None]]
    #: With the one that gives only the groups' sizes.
    margins: list[Margin]
    group_name: str

    @staticmethod
    def of(X: Any, columns: list[Column], auxiliary: Any, totals: Any, group: Column, counted: Array | None) -> Matched:
        """A column that is in a margin is matched only as the totals say."""
        names = [column.name for column in columns]
        asked = [] if auxiliary is None else as_list(auxiliary)
        named = [parts_of(each, names) if isinstance(each, str) else [each] for each in asked]
        groups = [] if totals is None else find_groups(group, counted)[0].tolist()
        codes = getattr(X, "attrs", {}).get(GROUP_CODES, {})

        @cache
        def spellings(name: str) -> set[str]:
            if name not in names:
                return set()
            own = columns[names.index(name)]
            labels = current_labels(X, own) or {}
            return {label_key(labels.get(each, each)) for each in own.coded[1][:_MOST_SPELLED].tolist()}

        crossings = [parts for parts in named if isinstance(parts[0], str)]
        sampled = Sampled(names, crossings, group.name, groups, [codes.get(each, each) for each in groups], spellings)
        margins = read_margins(totals, sampled)
        left = [([names.index(name) for name in each.names], each) for each in margins if each.names]
        covered = [set(parts) for parts, _ in left]
        found = list[tuple[list[int], Margin | None]]()
        for parts in named:
            own = column_positions(columns, [each for each in parts if each != group.name] or parts, "auxiliary")
            own = list(dict.fromkeys(own))
            if len(parts) > 1 and group.name in parts:
                _check_by_group(parts, [each for each in margins if set(each.names) == set(parts) - {group.name}])
            found += [each for each in left if set(each[0]) == set(own)]
            left = [each for each in left if set(each[0]) != set(own)]
            if not any(each >= set(own) for each in covered) and set(own) not in (set(each) for each, _ in found):
                found.append((own, None))
        return Matched([*found, *left], margins, group.name)

    def positions(self, with_totals: bool | None = None) -> list[int]:
        """Of all the columns, or of those that do or do not have totals."""
        own = (parts for parts, margin in self.auxiliaries if with_totals in (None, margin is not None))
        return list(dict.fromkeys(at for parts in own for at in parts))

    @property
    def group_shares(self) -> Array | None:
        """Of the population, if the totals give them."""
        given = [each.group_shares for each in self.margins if each.group_shares is not None]
        if any(not np.allclose(each, given[0], rtol=_SIZE_SLACK) for each in given):
            raise ValueError(
                f"The totals disagree on the groups' sizes. Correct those of {self.group_name!r}, or leave them out."
            )
        return given[0] if given else None

    def variables(self, X: Any, columns: list[Column], target: Target, classes: Target) -> list[Variable]:
        """`classes` has the groups in which the weights are made."""
        labelled = {at: Labelled(columns[at], current_labels(X, columns[at])) for at in self.positions()}
        found = []
        classed = {}
        for at, (positions, margin) in enumerate(self.auxiliaries):
            parts = [labelled[each] for each in positions]
            own = (
                margin_variable(parts, margin, target, len(classes.groups))
                if margin
                else frame_variable(parts, classes)
            )
            found.append(own)
            if margin and own.is_categorical and own.targets is not None:
                classed[at] = Classes(margin, own.cells[target.respondents], own.targets[: len(margin.targets)])
        reconcile(list(classed.values()), self.group_shares)
        for at, each in classed.items():
            found[at] = replace(
                found[at], targets=np.broadcast_to(each.targets, (len(classes.groups), each.targets.shape[1]))
            )
        return found

    def sizes(self, bases: Array, n_respondents: int) -> tuple[Array, str | None]:
        """What each group's weights sum to, and whether that is counted for "groups", for "all", or not at all."""
        shares = self.group_shares
        whole = self.population
        if whole is not None and whole < n_respondents:
            name = next(each.name or self.group_name for each in self.margins if each.sizes is not None)
            warn(
                "small_population",
                f"The totals of {name!r} were read as counts of a population of {whole:,.10g}, which is less than the "
                "respondents. If they are percentages, make them add up to 100.",
            )
        counted = "groups" if shares is not None else None if whole is None else "all"
        return (bases / bases.sum() if shares is None else shares) * (whole or bases.sum()), counted

    @property
    def population(self) -> float | None:
        """Its size, if the totals count it."""
        return next((float(each.sizes.sum()) for each in self.margins if each.sizes is not None), None)


def _check_by_group(parts: list[str], margins: list[Margin]) -> None:
    if margins and not any(each.is_by_group for each in margins):
        raise ValueError(
            f"The auxiliary {':'.join(parts)!r} is crossed with the group, but its totals are for all groups together. "
            f"Give them for each group, or name only {margins[0].name!r}."
        )
