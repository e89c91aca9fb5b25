"""The rows of a margin that add up others. A row is left out as a sum only if it equals the sum."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.spelling import TOTAL, fold, quote, tidy
from callbacktest._data.totals.amounts import SHARE_SLACK
from callbacktest._data.totals.bands import read_band
from callbacktest._utils.typing import Array

#: Labels that may stand for all of a variable's values.
EVERYONE = re.compile(
    rf"{TOTAL.pattern}|(all|both|total)( [^\W\d]+)*|total[ :,-].*|\w+ ?: ?total|"
    "overall|persons|people|alle|ensemble|tous|zusammen"
)
#: Codes that do, in SDMX files. They are too short to be taken for it unless the figures agree.
TOTAL_CODE = re.compile("_?t|tot|_z")
# What figures may have been rounded to.
_STEPS = 10.0 ** np.arange(-6, 7)
# Offices perturb each cell for privacy, which moves a small sum by up to this share of the whole table.
_PERTURBATION = 1e-4
# How near a row must come to a sum, if only that shows it to be one.
_TIGHT = 0.002
_MOST_BANDS = 300


def rounding_step(figures: Array) -> float:
    """The largest power of ten that every figure is a multiple of."""
    multiples = figures.ravel() / _STEPS[:, None]
    return float(_STEPS[(np.abs(multiples - multiples.round()) < 1e-5).all(axis=1)].max(initial=0))


def are_shares(sums: Any, is_percent: bool = False) -> bool:
    return any((np.abs(sums / whole - 1) <= SHARE_SLACK).all() for whole in ((100,) if is_percent else (100, 1)))


def unnamed_sums(cells: Array, figures: Array, at: int, is_in_survey: Callable[[Any], bool]) -> list[Any]:
    """The labels of variable `at` that no word marks as sums, but that equal the sum of others in every crossing.

    Such a label is a code for the total, a band that holds other bands, or the only label that the survey lacks.
    """
    table = pd.DataFrame(cells).map(tidy)
    crossing = table.drop(columns=at).assign(every=0).apply(tuple, axis=1)
    by_label = pd.Series(figures).groupby([table[at], crossing]).sum().unstack(fill_value=0)
    labels = [each for each in by_label.index if not EVERYONE.fullmatch(fold(each)) or is_in_survey(each)]
    strangers = [each for each in labels if not is_in_survey(each)]
    bands = {label: band for label in labels[:_MOST_BANDS] if (band := read_band(label))}
    found = []
    for label in strangers:
        if TOTAL_CODE.fullmatch(fold(label)) or (len(strangers) == 1 and len(labels) > 2 and label not in bands):
            parts = [each for each in labels if each != label]
        elif label in bands and not bands[label].is_point:
            inside = [each for each in bands if each != label and bands[label].covers(bands[each])]
            parts = [each for each in inside if sum(bands[other].covers(bands[each]) for other in inside) == 1]
        else:
            continue
        if len(parts) > 1 and np.allclose(by_label.loc[parts].sum(), by_label.loc[label], rtol=_TIGHT, atol=0):
            found.append(label)
    return [each for each in dict.fromkeys(cells[:, at].tolist()) if tidy(each) in found]


def check_sums(what: str, cells: Array, figures: Array, is_whole: Array, is_stated: Array, *, has_unit: bool) -> None:
    """Refuse a row that is named as a sum, and does not equal it.

    Parameters
    ----------
    what : the margin, for the message
    cells, is_whole : (rows, variables) labels, and a mask of those that stand for all values
    is_stated : a mask of the rows with no label such as "not stated", since a sum may leave the others out
    has_unit : whether the figures are known to be shares
    """
    is_part: Any = ~is_whole.any(axis=1)
    codes = np.transpose([pd.factorize(pd.Series(each, dtype=object).map(tidy))[0] for each in cells.T])
    is_shares = has_unit or _add_up_as_shares(codes[is_part], figures[is_part])
    rounding = min(rounding_step(figures) / 2, SHARE_SLACK * np.abs(figures[is_part]).mean())
    for at in np.flatnonzero(~is_part).tolist():
        is_own = is_part & ((codes == codes[at]) | is_whole[at]).all(axis=1)
        # A subtotal adds up only the rows since the last one.
        is_recent = np.arange(len(figures)) > np.flatnonzero(~is_part[:at]).max(initial=-1)
        is_recent[at:] = False
        sums = [figures[is_own].sum(), figures[is_own & is_stated].sum()]
        sums += [figures[is_own & is_recent].sum()] * fold(cells[at, is_whole[at].argmax()]).startswith("sub")
        slack = max(SHARE_SLACK * sums[0], rounding * is_own.sum(), _PERTURBATION * figures[is_part].sum())
        if (np.abs(np.array(sums) - figures[at]) <= slack).any():
            continue
        # Among shares within groups, the row for all groups is their average, and that for everything is the whole.
        is_average = is_own.any() and figures[is_own].min() - slack <= figures[at] <= figures[is_own].max() + slack
        if is_shares and cells.shape[1] > 1 and (is_average or are_shares(figures[at])):
            continue
        within = _spelled(cells[at, ~is_whole[at]])
        raise ValueError(
            f"{what}{f' for {within}' * bool(within)} add up to {sums[0]:,.10g}, but their row "
            f"{quote(cells[at, is_whole[at].argmax()])} says {figures[at]:,.10g}. Is a value missing, or counted twice?"
        )


def _add_up_as_shares(codes: Array, figures: Array) -> bool:
    """Whether they add up to 1 or to 100, in all or for each value of some variable."""
    within = (np.bincount(own, figures)[np.unique(own)] for own in codes.T)
    return are_shares(figures.sum()) or any(map(are_shares, within))


def _spelled(labels: Sequence[Any] | Array) -> str:
    return " and ".join(map(quote, labels))
