"""Fits that converged but mislead: a pile of nonrespondents, a wild value, or too narrow a response basis."""

from __future__ import annotations

import numpy as np

from callbacktest._data.bases import RANK
from callbacktest._data.labels import Labels
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model
from callbacktest._inference.pile_up import PileUp, find_pile_up
from callbacktest._inference.richer import richer_test
from callbacktest._results.document import number, pvalue
from callbacktest._utils.messages import first_few, in_rows, listed


def pile_up(model: Model, hypotheses: Hypotheses, labels: Labels) -> str | None:
    """The warning for one of the `hypotheses`' models, which names the respondent and the remedy."""
    key = f"pile-up, {model.homogeneous}"
    if key not in hypotheses.remarks:
        columns = [at for at, each in enumerate(labels.categories) if each is None]
        found = find_pile_up(model, columns) if model.converged else None
        hypotheses.remarks[key] = None if found is None else _describe(found, model, labels)
    return hypotheses.remarks[key]


def _describe(found: PileUp, model: Model, labels: Labels) -> str:
    units, name = model.study.units, labels.outcomes[found.column]
    rows = labels.rows[np.sort(units.respondents[units.point == found.point])]
    value = number(model.study.sample.outcomes[found.column, found.point])
    who = f"the respondent{'s' * (len(rows) > 1)} {in_rows(rows)} ({name} {value})"
    where = "the pooled groups" if model.homogeneous else f"group {first_few(labels.groups[[found.group]])}"
    if not found.is_piled:
        return (
            f"One extreme value sways a mean: through {who}, that of {where} moves by a quarter or more. Check the "
            "value. If it is right, use the basis 'rank' or 'log' for r and q, and report quantiles."
        )
    is_tame = all(isinstance(part, str) and part in (RANK, "log", "log1p") for part in labels.r_basis.specs)
    remedy = "'rank'" if is_tame else "'rank' or 'log'"
    n_units = f"{found.n_units * len(rows):,.0f} units, " if model.study.weights is None else ""
    return (
        f"Nonrespondents pile up on {who}, who stand{'s' * (len(rows) == 1)} for {n_units}{found.share:.1%} of "
        f"{where}. The means and the p-value are not reliable. Check the value, and use the basis {remedy} for r and "
        "q."
    )


def narrow_response(hypotheses: Hypotheses, labels: Labels) -> str | None:
    if "narrow r" not in hypotheses.remarks:
        richer = richer_test(hypotheses)
        hypotheses.remarks["narrow r"] = (
            None
            if richer is None
            else (
                f"The difference may lie in who responds: r ({listed(labels.r_basis.names)}) cannot express what q "
                f"({listed(labels.q_basis.names)}) can, and when it may, the p-value is {pvalue(richer.pvalue)}. Give "
                "r_basis all that q_basis has."
            )
        )
    return hypotheses.remarks["narrow r"]


def distortions(hypotheses: Hypotheses, labels: Labels, *, with_refit: bool = True) -> list[str]:
    """What distorts the test. A pile in the null model is named only if the full model has none."""
    null, full = hypotheses.models
    pile = pile_up(full, hypotheses, labels) or pile_up(null, hypotheses, labels)
    return [text for text in (pile, with_refit and not pile and narrow_response(hypotheses, labels)) if text]
