"""Paragraphs and tables that print as text and display as HTML."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from callbacktest._words.phrases import number, pvalue, rounded, statistic

_WIDTH = 88
# In characters: what fits across a phone, and the length from which a label is broken over lines.
_PHONE_WIDTH = 45
_LABEL_WRAP = 16


@dataclass(frozen=True)
class Paragraph:
    text: str
    #: A caution stands out from the text around it.
    caution: bool = False
    #: On a page, a minor caution stands out less.
    is_minor: bool = False

    def plain(self) -> str:
        first, rest = ("! ", "  ") if self.caution else ("", "")
        return textwrap.fill(self.text, _WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)

    def html(self) -> str:
        text = escape(self.text)
        if self.is_minor:
            return f'<p class="caution minor"><strong>Check.</strong> {text}</p>'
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
        errors = frame["se"] if "se" in frame else [math.nan] * len(frame)
        cells = [list(map(partial(_cell, str(name)), values, errors)) for name, values in frame.items()]
        rows = [[*map(str, key), *row] for key, row in zip(keys, zip(*cells, strict=True), strict=True)]
        header = [_COLUMN_NAMES.get(name, name) for name in (*names, *map(str, frame.columns))]
        return Table(header, rows, len(names))

    @staticmethod
    def of_settings(rows: Mapping[str, str]) -> Table:
        """Names and their values, less those that have none."""
        return Table(["", ""], [row for row in rows.items() if row[1]], n_labels=2)

    @staticmethod
    def by_group(group_name: str, groups: list[str], rows: Sequence[tuple[str, list[str]]]) -> Table:
        """Groups across the page, unless there are more of them than lines to show."""
        if len(groups) <= max(4, len(rows)):
            return Table([group_name, *groups], [[name, *cells] for name, cells in rows])
        lines = [[group, *(cells[at] for _, cells in rows)] for at, group in enumerate(groups)]
        return Table([group_name, *(name for name, _ in rows)], lines)

    def without(self, *columns: int) -> Table:
        header, *rows = (
            [cell for at, cell in enumerate(row) if at not in columns] for row in (self.header, *self.rows)
        )
        return Table(header, rows, self.n_labels - sum(at < self.n_labels for at in columns))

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


Block = Paragraph | Table
#: Blocks under their headings. A section with none is not shown.
Sections = dict[str, list[Block]]


def html(blocks: Iterable[Any]) -> str:
    """A page's pictures are blocks too."""
    return "\n".join(block.html() for block in blocks)


class Summary(str):
    """Text that shows as itself at a prompt, and with real tables in a notebook."""

    #: What it was made from.
    sections: Sections

    @staticmethod
    def of(sections: Sections) -> Summary:
        shown = {title: own for title, own in sections.items() if own}
        parts = (
            f"{title}\n{'-' * min(len(title), _WIDTH)}\n" + "\n\n".join(block.plain() for block in own)
            for title, own in shown.items()
        )
        summary = Summary("\n\n".join(parts).rstrip())
        summary.sections = shown
        return summary

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        body = "\n".join(f"<h3>{escape(title)}</h3>\n{html(own)}" for title, own in self.sections.items())
        # The classes keep notebooks from typesetting labels such as "$10k-$20k" as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


_COLUMN_NAMES = {
    "pvalue": "p-value",
    "adjusted_pvalue": "Holm p-value",
    "se": "std. error",
    "n_observed": "observed",
    "n_fitted": "fitted",
    "mean_observed": "observed mean",
    "mean_fitted": "fitted mean",
}


# The columns whose digits follow the row's standard error.
_ESTIMATED = ("estimate", "lower", "upper", "wide lower", "wide upper", "se", "mean_observed", "mean_fitted")


def _cell(column: str, value: Any, se: float) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, float):
        if "pvalue" in column:
            return pvalue(value)
        if column == "statistic":
            return statistic(value)
        return rounded(value, se) if column in _ESTIMATED or " - " in column else number(value)
    return "" if value is None or value is pd.NA else f"{value:,}" if isinstance(value, int) else str(value)
