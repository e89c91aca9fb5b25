"""What every report shares: the page around its sections, and the table of settings."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

from callbacktest._data.bases import describe
from callbacktest._results.fitted import Fitted, FittedModel
from callbacktest._utils.messages import Finding
from callbacktest._version import __version__
from callbacktest._words.document import Block, Paragraph, Table, html
from callbacktest._words.headline import Conclusion, caution_blocks, question, verdict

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
</body>
</html>
"""
# Beyond so many, the minor cautions get a closed section.
_MOST_MINOR = 2
_PAPER = (
    "X. Wang, T. Yu, C. Wang and P. Li, “A semiparametric two-sample homogeneity test with nonignorable nonresponse "
    "using callback data” (2026, arXiv:2604.21735)"
)
_OF_TEST = (
    f"The test is from {_PAPER}. Refusals and uneven effort, other assumptions about nonrespondents, more than two "
    "groups, the bootstrap test, sensitivity, the checks and survey designs are additions by callbacktest, supported "
    "by simulation only."
)
_OF_WEIGHTS = (
    f'The callback model behind "trend" is from {_PAPER}. Joining it with raking, the other assumptions and the '
    "allowance for bias are additions by callbacktest, supported by simulation and by a few real surveys."
)


class FirstScreen(NamedTuple):
    """What a page shows before any section is opened."""

    conclusion: Conclusion
    #: The main table, and then what explains it.
    table: Sequence[Block]
    picture: Sequence[Any]
    #: What follows the cautions.
    further: Sequence[Block] = ()


def whole_page(
    fit: Fitted, findings: Sequence[Finding], first: FirstScreen, sections: Mapping[str, Sequence[Any]]
) -> str:
    """The verdict, its table beside its picture, the cautions, and a closed section for each that has any blocks."""
    cautions = caution_blocks(findings)
    minor = [each for each in cautions if getattr(each, "is_minor", False)]
    folded = minor if len(minor) > _MOST_MINOR else []
    rest = [Paragraph(text) for text in [first.conclusion.rest(details=False)] if text]
    parts = [
        f'<div class="verdict">{verdict(first.conclusion, findings).html()}</div>',
        f'<div class="answer"><div>{html(first.table)}</div>{html(first.picture)}</div>',
        html([*(each for each in cautions if each not in folded), *rest, *first.further]),
    ]
    sections = {
        f"{len(folded)} smaller things to check": folded,
        "Notes": [Paragraph(each.message) for each in findings if each.level == "note"],
        **sections,
        "Sources": [Paragraph(_OF_TEST if isinstance(fit, FittedModel) else _OF_WEIGHTS)],
    }
    parts += [
        f"<details>\n<summary><h2>{escape(title)}</h2></summary>\n{html(own)}\n</details>"
        for title, own in sections.items()
        if own
    ]
    style = files("callbacktest").joinpath("_words/page.css").read_text(encoding="utf-8")
    return _PAGE.format(title=escape(question(fit)), style=style, body="\n".join(parts))


def settings_table(before: Mapping[str, str], estimator: Any, after: Mapping[str, str]) -> Table:
    def spelled(name: str, value: Any) -> str:
        if name == "totals" and hasattr(value, "columns"):
            return f"<a table of {len(value):,} rows>"
        if name == "universe" and value:
            return repr({key: own if isinstance(own, Mapping | str) else "<a mask>" for key, own in value.items()})
        return repr(value) if "basis" not in name or isinstance(value, str) else describe(value)

    arguments = ", ".join(f"{name}={spelled(name, value)}" for name, value in estimator.get_params(deep=False).items())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn", "pandas"))
    settings = {
        **before,
        "Estimator": f"{type(estimator).__name__}({arguments})",
        **after,
        "Version": f"callbacktest {__version__}, on Python {platform.python_version()} with {libraries}",
    }
    return Table.of_settings(settings)
