"""The steps that both commands take."""

from __future__ import annotations

import shlex
import signal
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from callbacktest._cli.interrupts import on_interrupt
from callbacktest._data.covariates import limit_values
from callbacktest._data.groups import limit_groups
from callbacktest._data.spelling import locate
from callbacktest._data.stages import limit_stages
from callbacktest._io.formats.column import FileColumn
from callbacktest._io.formats.writing import is_among
from callbacktest._io.options import DECLARED, ReadOptions
from callbacktest._report.trial_steps import TrialPlan
from callbacktest._utils.messages import Finding
from callbacktest._words.trial_sections import ATTRITION, BOUNDS

_HOPELESS = 1000


def read_options(arguments: Namespace, **more: Any) -> ReadOptions:
    return ReadOptions(**{name: value for name, value in vars(arguments).items() if name in DECLARED}, **more)


def spare_inputs(arguments: Namespace, flag: str, destination: Path) -> None:
    sources = [
        *(vars(arguments).get(name) for name in ("file", "calls", "answers")),
        *(vars(arguments).get("totals") or ()),
        *arguments.argument_files,
    ]
    if is_among(destination, sources):
        raise ValueError(f"{flag} names one of the input files or folders, and would overwrite it. Give another name.")


def typed_command(arguments: Namespace, seed: int | None) -> dict[str, str]:
    """For the report: a command that repeats this run."""
    more = ["--seed", str(seed)] if arguments.seed is None and seed is not None else []
    return {"Command": shlex.join(["callbacktest", *arguments.words, *more])}


def unwarned(notes: Iterable[str], warned: Iterable[Finding]) -> list[str]:
    said = {each.message for each in warned}
    return [note for note in notes if note not in said]


def attrition_plan(arguments: Namespace, outcomes: Sequence[str]) -> TrialPlan:
    """What ``--attrition``, ``--limits`` and ``--shift`` ask for."""
    of_bounds: dict[str, Any] = {} if arguments.shift is None else {"shift": arguments.shift}
    if arguments.limits:
        names = [item and outcomes[locate(item, outcomes, "outcome")] for item, _ in arguments.limits]
        if len(set(names)) < len(names) or (None in names and len(names) > 1):
            raise ValueError("Give --limits once for all outcomes, as in 0,100, or once for each, as in score:0,100.")
        pairs = [pair for _, pair in arguments.limits]
        of_bounds["limits"] = pairs[0] if None in names else dict(zip(names, pairs, strict=True))
    return TrialPlan([ATTRITION, BOUNDS] if arguments.attrition else [], of_bounds=of_bounds)


def refuse_hopeless(arguments: Namespace, columns: Mapping[str, FileColumn]) -> None:
    """With far more distinct values than `fit` would accept, there is no point in reading on."""
    rules: list[Any] = [(name, limit_values, _HOPELESS) for name in vars(arguments).get("covariates") or ()]
    rules += [(arguments.group, limit_groups, _HOPELESS)] * (not arguments.groups)
    rules += [(arguments.attempt, limit_stages, 10 * _HOPELESS)] * (
        not (arguments.calls or arguments.attempt_bins or arguments.mailings)
    )
    for name, rule, most in rules:
        if name in columns and len(columns[name].values) > most:
            rule(columns[name].name, columns[name].values)


def start_workers(n_jobs: int | None) -> None:
    """Start joblib's workers deaf to Ctrl-C, or each would print a traceback. This process stops them."""
    if n_jobs in (None, 1):
        return
    with on_interrupt(signal.SIG_IGN):
        # This returns as soon as they are launched, so this process is deaf only for a moment.
        starting = Parallel(n_jobs=n_jobs, return_as="generator")([delayed(int)()])
    list(starting)
