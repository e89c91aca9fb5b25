"""Headings, paragraphs and tables that print as text and display as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

_WIDTH = 88
# In characters: what fits across a phone, and the length from which a label is broken over lines.
_PHONE_WIDTH, _LABEL_WRAP = 45, 16


@dataclass(frozen=True)
class Heading:
    text: str

    def plain(self) -> str:
        return f"{self.text}\n{'-' * min(len(self.text), _WIDTH)}"

    def html(self) -> str:
        return f"<h3>{escape(self.text)}</h3>"


@dataclass(frozen=True)
class Paragraph:
    text: str
    #: A caution stands out from the text around it.
    caution: bool = False

    def plain(self) -> str:
        first, rest = ("! ", "  ") if self.caution else ("", "")
        return textwrap.fill(self.text, _WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)

    def html(self) -> str:
        text = escape(self.text)
        return f'<p class="caution"><strong>Caution.</strong> {text}</p>' if self.caution else f"<p>{text}</p>"


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: How many columns at the left hold labels rather than numbers.
    n_labels: int = 1

    @staticmethod
    def of(frame: pd.DataFrame) -> Table:
        """A data frame with its index, rounded for reading. Convergence shows only if some row lacks it."""
        if "converged" in frame and frame["converged"].all():
            frame = frame.drop(columns="converged")
        names = ["" if name is None else str(name) for name in frame.index.names]
        keys = frame.index if len(names) > 1 else [(key,) for key in frame.index]
        cells = [[_cell(str(name), value) for value in values] for name, values in frame.items()]
        rows = [[*map(str, key), *row] for key, row in zip(keys, zip(*cells, strict=True), strict=True)]
        header = [_COLUMN_NAMES.get(name, name) for name in (*names, *map(str, frame.columns))]
        return Table(header, rows, len(names))

    @staticmethod
    def by_group(group_name: str, groups: list[str], rows: Sequence[tuple[str, list[str]]]) -> Table:
        """Groups across the page, unless there are more of them than lines to show."""
        if len(groups) <= max(4, len(rows)):
            return Table([group_name, *groups], [[name, *cells] for name, cells in rows])
        lines = [[group, *(cells[at] for _, cells in rows)] for at, group in enumerate(groups)]
        return Table([group_name, *(name for name, _ in rows)], lines)

    def plain(self) -> str:
        lines = [self.header, *self.rows] if any(self.header) else list(self.rows)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if at < self.n_labels else cell.rjust(width)
                for at, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        )

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            kinds = ("label" if at < self.n_labels else "number" for at in range(len(cells)))
            inner = (f'<{tag} class="{kind}">{escape(cell)}</{tag}>' for kind, cell in zip(kinds, cells, strict=True))
            return f"<tr>{''.join(inner)}</tr>"

        head = f"<thead>{row('th', self.header)}</thead>" if any(self.header) else ""
        body = "".join(row("td", cells) for cells in self.rows)
        # On a phone, a wide table puts each row's labels on a line above its numbers.
        n_numbers = len(self.header) - self.n_labels
        columns = list(zip(*self.rows, [max(name.split() or [""], key=len) for name in self.header], strict=True))
        width = sum(min(max(map(len, column)), _LABEL_WRAP) + 2 for column in columns)
        wide = f' class="wide" style="--numbers: {min(n_numbers, 5)}"' if n_numbers and width > _PHONE_WIDTH else ""
        return f'<div class="table"><table{wide}>{head}<tbody>{body}</tbody></table></div>'


Block = Heading | Paragraph | Table


class Summary(str):
    """Text that shows as itself at a prompt, and with real tables in a notebook."""

    _html: str

    @staticmethod
    def of(blocks: Iterable[Block]) -> Summary:
        blocks = list(blocks)
        text = "".join(block.plain() + ("\n" if isinstance(block, Heading) else "\n\n") for block in blocks)
        summary = Summary(text.rstrip())
        summary._html = "\n".join(block.html() for block in blocks)
        return summary

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        # The classes keep notebooks from typesetting labels such as "$10k-$20k" as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._html}</div>'


_COLUMN_NAMES = {
    "pvalue": "p-value",
    "pvalue_holm": "Holm p-value",
    "se": "std. error",
    "n_observed": "observed",
    "n_fitted": "fitted",
    "mean_observed": "observed mean",
    "mean_fitted": "fitted mean",
}


def number(value: float) -> str:
    """Four significant digits, and all the digits of a number in the thousands."""
    if np.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value + 0.0:#.4g}".rstrip(".") if value else "0"


def percent(share: float) -> str:
    return "n/a" if np.isnan(share) else f"{round(share, 12) + 0.0:.1%}"


def pvalue(value: float, log10: float | None = None, digits: int = 4) -> str:
    """A p-value with its digits, however small."""
    if value < 1e-300 and log10 is not None and np.isfinite(log10):
        return f"{10 ** (log10 % 1):.3f}e{int(log10 // 1)}"
    return (
        "n/a"
        if np.isnan(value)
        else "<1e-300"
        if value == 0
        else f"{value:.{digits}g}"
        if value >= 1e-4
        else f"{value:.{digits - 1}e}"
    )


def _cell(column: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return pvalue(value) if column.startswith("pvalue") else number(value)
    return "" if value is None or value is pd.NA else f"{value:,}" if isinstance(value, int) else str(value)
