"""A trial's attrition section: each group's response rate, who was lost, and the three tests."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from callbacktest._data.questionnaire import Questionnaire
from callbacktest._data.trial_inputs import Baseline, baselines, check_attrition, sampled_units, unasked
from callbacktest._results.fitted import Fitted
from callbacktest._results.tables import ordered_index
from callbacktest._utils.messages import option
from callbacktest._utils.typing import Array
from callbacktest._weighting.attrition_tests import NOT_TESTED, ClassMeans
from callbacktest._weighting.sampled import SampledUnits


class AttritionTables(NamedTuple):
    rates: pd.DataFrame
    balance: pd.DataFrame
    tests: pd.DataFrame


def attrition_tables(fit: Fitted, item: int | None) -> AttritionTables:
    """For the survey as a whole; or for one item, whose skippers then count as lost."""
    survey = fit.survey
    group = survey.target.group.astype(np.intp)
    has_answer = np.zeros(len(group), dtype=bool)
    has_answer[survey.target.respondents] = True
    if item is not None and isinstance(survey, Questionnaire):
        has_answer &= ~survey.items[item].is_missing | unasked(survey, item)
    check_attrition(survey, [has_answer], option("attrition", python="attrition()"))

    units = sampled_units(survey)
    n_groups = len(survey.groups)
    response = ClassMeans.of(units, 1.0 * has_answer[None], group, n_groups)
    tests = {"rate": response.test([list(range(n_groups))]), "respondents": NOT_TESTED, "population": NOT_TESTED}
    # The classes are each group's respondents, and then each group's nonrespondents.
    class_of = group + n_groups * ~has_answer
    classes = list(range(2 * n_groups))
    if known := list(baselines(survey)):
        means = ClassMeans.of(units, np.vstack([each.columns for each in known]), class_of, len(classes))
        tests["respondents"] = means.test([classes[:n_groups], classes[n_groups:]])
        tests["population"] = means.test([classes])
    return AttritionTables(
        _rates(fit, units, has_answer, response),
        _balance(fit, known, units.base, class_of),
        pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="test")),
    )


def _rates(fit: Fitted, units: SampledUnits, has_answer: Array, response: ClassMeans) -> pd.DataFrame:
    rates = response.means[:, 0]
    variances = np.diag(response.covariance)
    of_differences = variances[1:] + variances[0] - 2 * response.covariance[0, 1:]
    columns = {
        "units": [round(units.people(each).sum()) for each in units.groups],
        "respondents": [round(units.people(each)[has_answer[each.rows]].sum()) for each in units.groups],
        "rate": rates,
        "difference": np.r_[np.nan, rates[1:] - rates[0]],
        "se": np.r_[np.nan, np.sqrt(of_differences.clip(0))],
    }
    return pd.DataFrame(columns, pd.Index(fit.survey.groups, name="group"))


@np.errstate(invalid="ignore")
def _balance(fit: Fitted, known: list[Baseline], base: Array, class_of: Array) -> pd.DataFrame:
    """A number's mean is among those who have it."""
    groups = fit.survey.groups.tolist()
    rows = {}
    for baseline in known:
        for label, values, is_given in zip(baseline.labels, baseline.columns, baseline.is_given, strict=True):
            sums, totals = (np.bincount(class_of, base * is_given * each, 2 * len(groups)) for each in (values, 1))
            for group, means in zip(groups, (sums / totals).reshape(2, -1).T, strict=True):
                rows[baseline.name, label, group] = means
    index = ordered_index(list(rows), ["variable", "value", "group"])
    return pd.DataFrame(list(rows.values()), index, ["respondents", "nonrespondents"], dtype=float)
