"""`write_report`, and the page for a test."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from callbacktest._data.bases import describe
from callbacktest._estimators.view import model_view, weighter_in
from callbacktest._inference.respondent_tests import why_no_comparison
from callbacktest._io.formats.writing import check_destination, replacing
from callbacktest._report.analysis import Analysis, Plan, analyse, for_page, with_report_steps
from callbacktest._report.model_pictures import pictures
from callbacktest._report.trial_steps import TrialPlan, pictured_sections, run_trial
from callbacktest._report.weights_page import render_weights, trial_steps_of
from callbacktest._utils.parallel import as_seed
from callbacktest._utils.typing import Columns, Reference, Seed, Where
from callbacktest._words import model_sections
from callbacktest._words.conclusions import firmness
from callbacktest._words.document import Paragraph
from callbacktest._words.headline import conclusion
from callbacktest._words.html_page import FirstScreen, settings_table, whole_page
from callbacktest._words.phrases import unsound_mark
from callbacktest._words.response import reading_blocks, response_blocks
from callbacktest._words.summary import assumption_blocks, main_blocks
from callbacktest._words.trial_sections import bounds_beside_test
from callbacktest.plots._figures import require_matplotlib


def write_report(
    model: Any,
    path: str | os.PathLike[str],
    *,
    calibration: Reference | None = None,
    n_resamples: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    known: Any = None,
    by: Columns = None,
    where: Where | None = None,
    statistics: str | Sequence[str] | None = None,
) -> Path:
    """Run the whole analysis of a fitted model, and write it as one self-contained page.

    Its estimates come from each group fitted alone, as from ``estimates(borrow=False)``. It needs matplotlib.
    If anything fails, a file already at `path` is left as it was.

    Parameters
    ----------
    model : fitted CallbackELRTest, CallbackDRM, CallbackWeighter, a Pipeline ending in one, or BasisSelector
        A weighter gets a methods report, which has a trial's effects and attrition if it is standardised. It takes no
        `calibration` or `known`, and resamples only for the bounds.
    path : str or path
    calibration : {"chi2", "bootstrap"}, optional
        Of the headline p-value. By default the bootstrap for a selector, and χ² otherwise.
    n_resamples : int, optional
        For every step that resamples. By default each has its own number.
    random_state : int, Generator or RandomState, optional
        The page records an integer seed that repeats it, drawn afresh if none is given. A weighter's is then 0.
    n_jobs, verbose
        As for `CallbackDRM.test`.
    known : array-like, optional
        Variables known for every unit, for `CallbackDRM.check_known`.
    by, where, statistics
        For a weighter, add a section with these results, as from `CallbackWeighter.estimates`.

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
    asked = {"by": by, "where": where, "statistics": statistics}
    if weighter := weighter_in(model):
        if not (calibration is None and known is None):
            raise ValueError(
                "A weighter's report has linearised tests and checks its own auxiliaries, so it takes no calibration "
                "or known."
            )
        of_bounds = {"random_state": 0 if random_state is None else as_seed(random_state), "n_jobs": n_jobs}
        of_bounds |= {} if n_resamples is None else {"n_resamples": n_resamples}
        trial = run_trial(weighter, TrialPlan((), trial_steps_of(weighter), {"by": by, "where": where}, of_bounds))
        save(render_weights(weighter, {}, [], verbose, [], asked, trial), destination)
        return Path(path)
    if any(each is not None for each in asked.values()):
        raise ValueError("by, where and statistics are for a CallbackWeighter. The paper's model compares its groups.")
    steps = [] if known is None else ["known_check"]
    borrow = model_view(model).is_alike
    plan = Plan(steps, as_seed(random_state), calibration, n_resamples, n_jobs, verbose, known=known, borrow=borrow)
    save(render(analyse(model, with_report_steps(model, plan)), {}, []), destination)
    return Path(path)


def report_destination(path: str | os.PathLike[str]) -> Path:
    """Find out before the long work whether the page can be drawn and saved."""
    require_matplotlib()
    return check_destination(path, "report", "report.html")


def save(page: str, destination: Path) -> None:
    with replacing(destination) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def render(analysis: Analysis, settings: Mapping[str, str], notes: Sequence[str]) -> str:
    """The page. `settings` and `notes` say where the data came from and how they were read."""
    analysis = for_page(analysis)
    fit = analysis.fit
    plan = analysis.plan
    drawn = pictures(analysis)
    # The first picture is that of the main table.
    own = drawn.get("assumptions") or drawn["estimates"]
    picture = own.pop(0)
    further: list[Any] = []
    if analysis.trial.bounds is not None:
        further.append(Paragraph(bounds_beside_test(analysis.trial.bounds)))
    if analysis.sensitivity is not None and fit.headline.converged:
        further.append(Paragraph(firmness(fit, analysis.sensitivity.conclusion)))
    first = FirstScreen(conclusion(fit), [*main_blocks(fit), *analysis.other_pvalues], [picture], further)
    steps = analysis.sections | {"selection": model_sections.ranking_blocks(fit)}
    if "sensitivity" in steps and fit.headline.converged:
        # Its conclusion is on the first screen.
        steps["sensitivity"] = [steps["sensitivity"][0], *steps["sensitivity"][2:]]
    if fit.has_groups and (reason := why_no_comparison(fit.model.study)):
        steps["comparison"] = [Paragraph(f"Not run. {reason}")]
    sections: dict[str, list[Any]] = {
        "What this assumes": model_sections.assumption_lines(fit),
        "What each assumption implies": [*assumption_blocks(fit), *drawn.get("assumptions", [])]
        if fit.survey.has_attempts
        else [],
        **pictured_sections(analysis.estimator, analysis.trial),
        "Who responded": [*response_blocks(fit), *reading_blocks(fit.survey, notes)],
    }
    for key, title in model_sections.TITLES.items():
        if steps.get(key):
            sections[title + unsound_mark(fit.headline.converged)] = [*steps[key], *drawn.get(key, [])]
    run = {
        "Within": "" if analysis.model is analysis.estimator else describe(analysis.model),
        "Resamples": "each step's default" if plan.n_resamples is None else str(plan.n_resamples),
        "Seed": str(plan.seed),
    }
    sections["How to repeat this analysis"] = [
        model_sections.model_table(fit),
        settings_table(settings, analysis.estimator, run),
    ]
    return whole_page(fit, analysis.findings, first, sections)
