"""What every report shares: the page around its sections, and the table of settings."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from callbacktest._data.bases import describe
from callbacktest._results.fitted import Fitted, FittedModel
from callbacktest._utils.messages import Finding
from callbacktest._version import __version__
from callbacktest._words.document import Paragraph, Table, html
from callbacktest._words.headline import lead, question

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
_PAPER = (
    "X. Wang, T. Yu, C. Wang and P. Li, “A semiparametric two-sample homogeneity test with nonignorable nonresponse "
    "using callback data”"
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


def whole_page(
    fit: Fitted, findings: Sequence[Finding], opening: Iterable[Any], sections: Mapping[str, Sequence[Any]]
) -> str:
    """The cautions, the verdict in a box, the `opening` blocks and pictures, and each section that has any."""
    *cautions, verdict = lead(fit, findings)
    parts = [html(cautions), f'<div class="verdict">{verdict.html()}</div>', html(opening)]
    parts += [f"<section>\n<h2>{escape(title)}</h2>\n{html(own)}\n</section>" for title, own in sections.items() if own]
    if notes := [Paragraph(each.message) for each in findings if each.level == "note"]:
        parts.insert(2, html(notes))
    style = files("callbacktest").joinpath("_words/page.css").read_text(encoding="utf-8")
    footer = _OF_TEST if isinstance(fit, FittedModel) else _OF_WEIGHTS
    return _PAGE.format(title=escape(question(fit)), style=style, body="\n".join(parts), footer=escape(footer))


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
