"""What every report shares: the page around its sections, the table of settings, and saving."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from callbacktest._data.bases import describe
from callbacktest._io.formats.writing import check_destination, replacing
from callbacktest._report.pictures import Picture
from callbacktest._results.document import Block, Table
from callbacktest._version import __version__
from callbacktest.plots._figures import require_matplotlib

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>{title}</h1>
{body}
</main>
<footer>{footer}</footer>
</body>
</html>
"""
PAPER = (
    "X. Wang, T. Yu, C. Wang and P. Li, “A semiparametric two-sample homogeneity test with nonignorable nonresponse "
    "using callback data”"
)


def whole_page(title: str, parts: Iterable[str], footer: str) -> str:
    style = files("callbacktest").joinpath("_report/page.css").read_text(encoding="utf-8")
    return _PAGE.format(title=escape(title), style=style, body="\n".join(parts), footer=escape(footer))


def html(blocks: Iterable[Block | Picture]) -> str:
    return "\n".join(block.html() for block in blocks)


def lead(blocks: list[Block]) -> str:
    """The cautions, and then the verdict in a box."""
    return f'{html(blocks[:-1])}\n<div class="verdict">{blocks[-1].html()}</div>'


def section(title: str, blocks: Iterable[Block | Picture]) -> str:
    return f"<section>\n<h2>{escape(title)}</h2>\n{html(blocks)}\n</section>"


def other_notes(notes: Iterable[str]) -> list[str]:
    """Without those that the table of results repeats."""
    return [note for note in notes if not note.startswith("Results counted as")]


def settings_table(before: Mapping[str, str], estimator: Any, after: Mapping[str, str]) -> Table:
    def spelled(name: str, value: Any) -> str:
        if name == "totals" and hasattr(value, "columns"):
            return f"<a table of {len(value):,} rows>"
        return repr(value) if "basis" not in name or isinstance(value, str) else describe(value)

    arguments = ", ".join(f"{name}={spelled(name, value)}" for name, value in estimator.get_params(deep=False).items())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn", "pandas"))
    settings = {
        **before,
        "Estimator": f"{type(estimator).__name__}({arguments})",
        **after,
        "Version": f"callbacktest {__version__}, on Python {platform.python_version()} with {libraries}",
    }
    return Table(["", ""], list(settings.items()), n_labels=2)


def report_destination(path: str | os.PathLike[str]) -> Path:
    """Find out before the long work whether the page can be drawn and saved."""
    require_matplotlib()
    return check_destination(path, "report", "report.html")


def save(page: str, destination: Path) -> None:
    with replacing(destination) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
