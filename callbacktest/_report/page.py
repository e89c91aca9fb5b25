"""`write_report`, and the page for a test."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from callbacktest._data.bases import describe
from callbacktest._estimators.view import is_weighter
from callbacktest._inference.model import IGNORABLE
from callbacktest._report.analysis import Analysis, Plan, analyse, as_seed, report_steps
from callbacktest._report.frame import (
    PAPER,
    html,
    lead,
    other_notes,
    report_destination,
    save,
    section,
    settings_table,
    whole_page,
)
from callbacktest._report.pictures import pictures
from callbacktest._report.sections import TITLES, other_pvalues, sections, sensitivity_basis
from callbacktest._report.weights_page import render_weights
from callbacktest._results.assumptions import assumption_blocks
from callbacktest._results.comparison import why_no_comparison
from callbacktest._results.document import Block, Paragraph, Table
from callbacktest._results.headline import headline
from callbacktest._results.response import assumed, event, response_blocks, result_blocks
from callbacktest._results.summary import model_table, question, test_blocks, unsound_mark
from callbacktest._utils.typing import Seed

_FOOTER = (
    f"The test is from {PAPER}. Refusals and uneven effort, other assumptions about nonrespondents, more than two "
    "groups, the bootstrap test, sensitivity, the checks and survey designs are additions by callbacktest, supported "
    "by simulation only."
)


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
    model : fitted CallbackELRTest, CallbackDRM, CallbackWeighter, a Pipeline ending in one, or BasisSelector
        A weighter gets a methods report, to which only `verbose` applies among the arguments below.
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
    destination = report_destination(path)
    if is_weighter(model):
        if not (calibration is None and n_resamples is None and known is None):
            raise ValueError(
                "A weighter's report resamples nothing and checks its own auxiliaries, so it takes no calibration, "
                "n_resamples or known."
            )
        save(render_weights(model, {}, [], verbose), destination)
        return Path(path)
    steps = report_steps(model) | (set() if known is None else {"known_check"})
    plan = Plan(steps, as_seed(random_state), calibration, n_resamples, n_jobs, verbose, known=known)
    save(render(analyse(model, plan), {}, []), destination)
    return Path(path)


def render(analysis: Analysis, settings: Mapping[str, str], notes: Sequence[str]) -> str:
    """The page. `settings` and `notes` say where the data came from and how they were read."""
    hypotheses, model, labels = analysis.view.parts
    mark, found, drawn = unsound_mark(analysis.test.converged), sections(analysis), pictures(analysis)
    if len(labels.groups) > 1 and (reason := why_no_comparison(model.study)):
        found["comparison"] = [Paragraph(f"Not run. {reason}")]
    firmness = []
    if analysis.sensitivity is not None and analysis.test.converged:
        firmness.append(Paragraph(f"How firm is that? {sensitivity_basis(analysis)}{analysis.sensitivity.conclusion}"))
    parts = [
        lead(headline(hypotheses, labels, analysis.test, analysis.doubts)),
        html([*drawn.get("assumptions", []), *assumption_blocks(hypotheses, model, labels), *firmness]),
        html([*test_blocks(analysis.test, model, labels), *other_pvalues(analysis)]),
        section("What this assumes", _assumptions(analysis)),
        section(
            "Who responded",
            [*response_blocks(model, labels), *result_blocks(labels.account), *map(Paragraph, other_notes(notes))],
        ),
        *(section(title + mark, [*found[key], *drawn.get(key, [])]) for key, title in TITLES.items() if key in found),
        section("How to repeat this analysis", [model_table(model, labels), _settings(analysis, settings)]),
    ]
    return whole_page(question(labels), parts, _FOOTER)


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
    settings = {
        **({} if analysis.model is estimator else {"Within": describe(analysis.model)}),
        "Resamples": "each step's default" if plan.n_resamples is None else str(plan.n_resamples),
        "Seed": str(plan.seed),
    }
    return settings_table(given, estimator, settings)
