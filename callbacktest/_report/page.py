"""The self-contained HTML report."""

from __future__ import annotations

import os
import platform
import shutil
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any
from uuid import uuid4

from callbacktest._data.bases import describe
from callbacktest._inference.model import IGNORABLE
from callbacktest._report.analysis import Analysis, Plan, analyse, as_seed, report_steps
from callbacktest._report.pictures import Picture, pictures
from callbacktest._report.sections import TITLES, other_pvalues, sections, sensitivity_basis
from callbacktest._results.assumptions import assumption_blocks
from callbacktest._results.comparison import why_no_comparison
from callbacktest._results.document import Block, Paragraph, Table
from callbacktest._results.headline import headline
from callbacktest._results.response import assumed, event, response_blocks, result_blocks
from callbacktest._results.summary import model_table, question, test_blocks, unsound_mark
from callbacktest._utils.typing import Seed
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
<footer>The test is from X. Wang, T. Yu, C. Wang and P. Li, “A semiparametric two-sample homogeneity test with
nonignorable nonresponse using callback data”. Refusals and uneven effort, other assumptions about nonrespondents, more
than two groups, the bootstrap test, sensitivity, the checks and survey designs are additions by callbacktest, supported
by simulation only.</footer>
</body>
</html>
"""


def write_report(
    model: Any,
    path: str | os.PathLike[str],
    *,
    calibration: str | None = None,
    n_resamples: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    known: Any = None,
) -> Path:
    """Run the whole analysis of a fitted model, and write it as one self-contained page.

    It needs matplotlib. If anything fails, a file already at `path` is left as it was.

    Parameters
    ----------
    model : fitted CallbackELRTest, CallbackDRM, BasisSelector, or Pipeline ending in one of the first two
    path : str or path
    calibration : {"chi2", "bootstrap"}, optional
        Of the headline p-value. By default the bootstrap for a selector, and χ² otherwise.
    n_resamples : int, optional
        For every step that resamples. By default each has its own number.
    random_state : int, Generator or RandomState, optional
        The page records an integer seed that repeats it, drawn afresh if none is given.
    n_jobs, verbose
        As for `CallbackDRM.test`.
    known : array-like, optional
        Variables known for every unit, for `CallbackDRM.check_known`.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> from callbacktest import CallbackELRTest, write_report
    >>> from callbacktest.datasets import load_example
    >>> test = CallbackELRTest("log", "log").fit(*load_example())
    >>> write_report(test, "report.html", n_resamples=50, random_state=0).name
    'report.html'
    """
    destination = check_destination(path)
    steps = report_steps(model) | (set() if known is None else {"known_check"})
    plan = Plan(steps, as_seed(random_state), calibration, n_resamples, n_jobs, verbose, known=known)
    save(render(analyse(model, plan), {}, []), destination)
    return Path(path)


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Find out before the long work whether the page can be drawn and saved."""
    require_matplotlib()
    destination = Path(path).expanduser().resolve()
    if not destination.parent.is_dir():
        raise FileNotFoundError(f"Cannot write the report: there is no folder {str(destination.parent)!r}.")
    if destination.exists() and not destination.is_file():
        raise OSError(f"Cannot write the report: {str(path)!r} is not a file. Give a name such as report.html.")
    return destination


def save(page: str, destination: Path) -> None:
    """Replace the file in one step, so that it is never half written."""
    draft = destination.with_name(f".{uuid4().hex}.html")
    try:
        draft.write_text(page, encoding="utf-8", errors="replace")
        if destination.exists():
            shutil.copymode(destination, draft)
        draft.replace(destination)
    finally:
        draft.unlink(missing_ok=True)


def render(analysis: Analysis, settings: Mapping[str, str], notes: Sequence[str]) -> str:
    """The page. `settings` and `notes` say where the data came from and how they were read."""
    hypotheses, model, labels = analysis.view.parts
    mark, found, drawn = unsound_mark(analysis.test.converged), sections(analysis), pictures(analysis)
    if len(labels.groups) > 1 and (reason := why_no_comparison(model.study)):
        found["comparison"] = [Paragraph(f"Not run. {reason}")]
    *doubts, verdict = headline(hypotheses, labels, analysis.test, analysis.doubts)
    other_notes = [note for note in notes if not note.startswith("Results counted as")]
    firmness = []
    if analysis.sensitivity is not None and analysis.test.converged:
        firmness.append(Paragraph(f"How firm is that? {sensitivity_basis(analysis)}{analysis.sensitivity.conclusion}"))
    parts = [
        _html(doubts),
        f'<div class="verdict">{verdict.html()}</div>',
        _html([*drawn.get("assumptions", []), *assumption_blocks(hypotheses, model, labels), *firmness]),
        _html([*test_blocks(analysis.test, model, labels), *other_pvalues(analysis)]),
        _section("What this assumes", _assumptions(analysis)),
        _section(
            "Who responded",
            [*response_blocks(model, labels), *result_blocks(labels.account), *map(Paragraph, other_notes)],
        ),
        *(_section(title + mark, [*found[key], *drawn.get(key, [])]) for key, title in TITLES.items() if key in found),
        _section("How to repeat this analysis", [model_table(model, labels), _settings(analysis, settings)]),
    ]
    style = files("callbacktest").joinpath("_report/page.css").read_text(encoding="utf-8")
    return _PAGE.format(title=escape(question(labels)), style=style, body="\n".join(parts))


def _html(blocks: Iterable[Block | Picture]) -> str:
    return "\n".join(block.html() for block in blocks)


def _section(title: str, blocks: Iterable[Block | Picture]) -> str:
    return f"<section>\n<h2>{escape(title)}</h2>\n{_html(blocks)}\n</section>"


def _assumptions(analysis: Analysis) -> list[Block]:
    model, labels = analysis.view.model, analysis.view.labels
    lines = [
        "Units were sampled as the survey design describes."
        if analysis.has_design
        else "Units were sampled independently, with equal chances within a group: no design was given.",
    ]
    if len(labels.groups) > 1:
        lines.insert(
            0,
            "The test looks for differences between groups that move the mean of "
            f"{' or '.join(labels.q_basis.names)}. It may miss differences of another kind.",
        )
    if analysis.has_attempts:
        shape = f"It also assumes that the log-odds of {event(labels)} are linear in {', '.join(labels.r_basis.names)}."
        lines.insert(0, f"{assumed(model, labels)} {shape * (model.study.assumption != IGNORABLE)}")
    return [Paragraph(line) for line in lines]


def _settings(analysis: Analysis, given: Mapping[str, str]) -> Table:
    plan, estimator = analysis.plan, analysis.estimator
    arguments = ", ".join(
        f"{name}={value!r}" if "basis" not in name or isinstance(value, str) else f"{name}={describe(value)}"
        for name, value in estimator.get_params(deep=False).items()
    )
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn", "pandas"))
    settings = {
        **given,
        "Estimator": f"{type(estimator).__name__}({arguments})",
        **({} if analysis.model is estimator else {"Within": describe(analysis.model)}),
        "Resamples": "each step's default" if plan.n_resamples is None else str(plan.n_resamples),
        "Seed": str(plan.seed),
        "Version": f"callbacktest {__version__}, on Python {platform.python_version()} with {libraries}",
    }
    return Table(["", ""], list(settings.items()), n_labels=2)
