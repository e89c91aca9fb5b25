"""The test under other ways of merging attempts into stages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.labels import Labels
from callbacktest._data.preparation import restage
from callbacktest._data.stages import neighbouring_bins
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Study
from callbacktest._inference.ordering import ordering, reversal
from callbacktest._results.document import pvalue
from callbacktest._results.measures import Measure, measure_columns, measure_row, measure_values
from callbacktest._utils.messages import counted, listed
from callbacktest._utils.parallel import run_tasks
from callbacktest._utils.typing import Array


def rebinned_tests(
    hypotheses: Hypotheses,
    labels: Labels,
    measures: list[Measure],
    binnings: Sequence[Any] | None,
    alpha: float,
    n_jobs: int | None,
) -> pd.DataFrame | None:
    """A row for each of `binnings`, which are by default the neighbours of the model's own."""
    stages, histories = labels.stages, labels.target.histories
    if stages is None or histories is None:
        return None
    if binnings is None:
        chosen = neighbouring_bins(histories.contact_attempts, stages.bins)
    else:
        chosen = [bins for bins in (histories.bins(each, labels.weights) for each in binnings) if bins is not None]
    order = ordering(hypotheses.models[1], hypotheses.test, measure_values(measures), alpha)
    tasks = [(hypotheses.study, labels, measures, bins, order, alpha) for bins in chosen]
    refits = run_tasks(_refit, tasks, [1] * len(chosen), n_jobs, None)
    if binnings is not None and None in refits:
        raise ValueError(
            f"The binning {stages.as_given(chosen[refits.index(None)])} puts all respondents in a single stage."
        )
    rows = [[stages.as_given(bins), *refit] for bins, refit in zip(chosen, refits, strict=True) if refit is not None]
    columns = ["attempt_bins", "statistic", "pvalue", "converged", *measure_columns(measures, labels), "reversed"]
    return pd.DataFrame(rows, columns=columns) if rows else None


def _refit(
    study: Study, labels: Labels, measures: list[Measure], bins: Array, order: Array, alpha: float
) -> list[Any] | None:
    other = restage(study, labels, bins)
    if other is None:
        return None
    hypotheses = Hypotheses(other)
    test, means = hypotheses.test, measure_row(hypotheses.models[1].masses, measures, labels)
    swapped = reversal(order, ordering(hypotheses.models[1], test, measure_values(measures), alpha))
    return [test.statistic, test.pvalue, test.converged, *means.values(), swapped is not None]


def spelled(bins: list[Any]) -> str:
    return ", ".join(map(str, bins))


def binning_sentence(binnings: pd.DataFrame | None, plain: float, alpha: float) -> str:
    """To follow a conclusion whose p-value is `plain`."""
    if binnings is None or np.isnan(plain):
        return ""
    sound = binnings[binnings["converged"]]
    failed = f" {counted(len(binnings) - len(sound), 'other binning')} did not converge." * (len(sound) < len(binnings))
    if not len(sound):
        return failed
    low, high = pvalue(sound["pvalue"].min()), pvalue(sound["pvalue"].max())
    changes = {
        "the conclusion changes": (sound["pvalue"] <= alpha) != (plain <= alpha),
        "the direction of the difference is reversed": sound["reversed"],
    }
    verdict = ", and ".join(
        f"{change} with bins {listed(f'[{spelled(bins)}]' for bins in sound.loc[rows, 'attempt_bins'])}"
        for change, rows in changes.items()
        if rows.any()
    )
    extent = f"is {low}" if low == high else f"runs from {low} to {high}"
    verdict = verdict or "the conclusion holds"
    return f" Under {counted(len(sound), 'other binning')} of the attempts the p-value {extent}, and {verdict}.{failed}"
