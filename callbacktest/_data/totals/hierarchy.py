"""One column of labels that holds several levels, told apart by their indentation or their punctuation."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from callbacktest._data.spelling import TOTAL, fold, tidy

#: Between the levels of a label or of a heading, as the US Census Bureau writes them.
LEVEL_MARK = "!!"


def label_paths(cells: list[Any]) -> list[tuple[str, ...]] | None:
    """Each row's label, after those of the rows that it stands under. None unless the labels have levels.

    A total that stands over every row is no level, so its own path is empty.
    """
    if not all(isinstance(cell, str) for cell in cells):
        return None
    if all(LEVEL_MARK in cell for cell in cells):
        paths = [tuple(map(_bare, cell.removeprefix(f"Estimate{LEVEL_MARK}").split(LEVEL_MARK))) for cell in cells]
    else:
        depths = _depths(cells)
        if depths[0] > min(depths) or len(set(depths)) == 1:
            return None
        paths = []
        above: list[tuple[int, str]] = []
        for depth, cell in zip(depths, cells, strict=True):
            above = [*(each for each in above if each[0] < depth), (depth, _bare(cell))]
            paths.append(tuple(label for _, label in above))
    return [path[1:] if TOTAL.fullmatch(fold(path[0])) else path for path in paths]


def _depths(cells: list[str]) -> list[int]:
    """If the indentation was lost, a colon at the end still marks the rows that others stand under."""
    indents = [len(cell) - len(cell.lstrip()) for cell in cells]
    if any(indents):
        return indents
    return [2 if not tidy(cell).endswith(":") else 0 if TOTAL.fullmatch(fold(cell)) else 1 for cell in cells]


def _bare(label: str) -> str:
    return tidy(label).removesuffix(":").strip()


def are_innermost(paths: list[tuple[str, ...]]) -> list[bool]:
    """A mask of the rows that no other stands under."""
    has_rows_under = [len(below) > len(own) for own, below in pairwise(paths)]
    return [bool(path) and not has for path, has in zip(paths, [*has_rows_under, False], strict=True)]
