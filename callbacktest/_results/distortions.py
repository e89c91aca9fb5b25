"""Fits that converged but mislead: a pile of nonrespondents, a wild value, or too narrow a basis."""

from __future__ import annotations

import numpy as np

from callbacktest._core.rates import share
from callbacktest._data.bases import RANK
from callbacktest._data.labels import Labels
from callbacktest._inference.combinations import combination_counts, combination_pvalue
from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Model
from callbacktest._inference.pile_up import PileUp, find_pile_up
from callbacktest._inference.richer import departure_pvalue, own_masses, richer_test
from callbacktest._results.document import number, percent, pvalue
from callbacktest._results.measures import Measure, find_measures, measure_values
from callbacktest._utils.messages import first_few, in_rows, listed, option
from callbacktest._utils.parallel import one_blas_thread

_DEPARTURE_LEVEL, _COMBINATION_LEVEL = 0.02, 0.01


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
                f"{option('r_basis')} all that {option('q_basis')} has."
            )
        )
    return hypotheses.remarks["narrow r"]


def distortions(hypotheses: Hypotheses, labels: Labels, *, with_refit: bool = True) -> list[str]:
    """What distorts the test. A pile in the null model is named only if the full model has none."""
    null, full = hypotheses.models
    pile = pile_up(full, hypotheses, labels) or pile_up(null, hypotheses, labels)
    found = (pile, with_refit and not pile and narrow_response(hypotheses, labels), _interaction(hypotheses, labels))
    return [text for text in found if text]


def _interaction(hypotheses: Hypotheses, labels: Labels) -> str | None:
    """With main effects alone, a difference in how the covariates combine can only be read as one in outcomes."""
    full = hypotheses.models[1]
    if labels.covariates is None or not full.converged or (chance := combination_pvalue(full)) > _COMBINATION_LEVEL:
        return None
    known, fitted = combination_counts(full)
    group, pattern = divmod(int(share((known - fitted) ** 2, fitted).argmax()), known.shape[1])
    has, expected = (percent(counts[group, pattern] / known[group].sum()) for counts in (known, fitted))
    return (
        f"The groups differ in how the covariates combine, which their main effects miss (p = {pvalue(chance)}): "
        f"{has} of group {first_few(labels.groups[[group]])} have {labels.covariates.describe(pattern)}, and the model "
        f"expects {expected}. The test can take that for a difference in {labels.outcome_phrase}. Give "
        f"{option('cross_covariates', True)}."
    )


def features_outside_q(model: Model, labels: Labels) -> list[Measure]:
    """The means and shares that q cannot express. A group's estimate of those borrows from the other groups."""
    sample = model.study.sample
    if sample.n_groups == 1:
        return []
    weights, found = sample.weights[0] / sample.weights.sum(), []
    for measure in (each for each in find_measures(model, labels) if each.is_shown):
        centred = measure.values - weights @ measure.values
        centred /= np.abs(centred).max() or 1.0
        if ((sample.tilt_basis @ (weights * centred)) ** 2).sum() < (1 - 1e-9) * (weights @ centred**2):
            found.append(measure)
    return found


def narrow_tilt(model: Model, hypotheses: Hypotheses, labels: Labels) -> str | None:
    """The warning for means or shares that q pulls away from those of the groups' own weighted respondents."""
    if model.homogeneous or not model.converged:
        return None
    if "narrow q" not in hypotheses.remarks:
        hypotheses.remarks["narrow q"] = _departure(model, labels)
    return hypotheses.remarks["narrow q"]


def _departure(model: Model, labels: Labels) -> str | None:
    measures = features_outside_q(model, labels)
    if not measures:
        return None
    values = measure_values(measures)
    with one_blas_thread():
        chance = departure_pvalue(model, values, _DEPARTURE_LEVEL)
    if not chance <= _DEPARTURE_LEVEL:
        return None
    fitted, own = model.masses @ values.T, own_masses(model) @ values.T
    group, at = divmod(int((np.abs(fitted - own) / values.std(axis=1)).argmax()), len(measures))
    measure = measures[at]
    remedy = "'categories'" if measure.kind == "share" else "'identity'" if "log" in labels.q_basis.specs else "'log'"
    return (
        f"The estimates depart from the groups' own respondents by more than chance (p = {pvalue(chance)}): "
        f"{measure.phrase} in group {first_few(labels.groups[[group]])} is {measure.spell(fitted[group, at])} under q "
        f"({listed(labels.q_basis.names)}), and {measure.spell(own[group, at])} among its weighted respondents. The "
        f"test is unharmed. For estimates, add {remedy} to {option('q_basis')}, or fit each group alone."
    )
