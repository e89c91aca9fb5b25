"""The tests that see only respondents."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from callbacktest._inference.hypotheses import Hypotheses
from callbacktest._inference.model import Study

_MAX_EXPANDED_ROWS = 50_000_000
_OF_MANY = {"ANOVA": stats.f_oneway, "Kruskal-Wallis": stats.kruskal}
_OF_TWO = {
    "t-test": partial(stats.ttest_ind, equal_var=False),
    "Wilcoxon": stats.mannwhitneyu,
    "Kolmogorov-Smirnov": stats.ks_2samp,
}


def why_no_comparison(study: Study) -> str | None:
    counts = study.sample.at_risk[0, :, 0]
    if len(counts) == 1:
        return "A comparison needs two groups, and there is one."
    if study.design is not None:
        return "The rival tests do not support a survey design, and would ignore its weights and clusters."
    if (counts != np.rint(counts)).any() or counts.sum() > _MAX_EXPANDED_ROWS:
        return f"The rival tests need whole frequencies that add to at most {_MAX_EXPANDED_ROWS:,} respondents."
    return None


def classical_tests(study: Study, is_unordered: bool) -> dict[str, Any]:
    """SciPy's results, by name. A vector outcome has none."""
    (values, *others), counts = study.sample.outcomes, study.sample.at_risk[0, :, 0]
    if others:
        return {}
    if is_unordered:
        category = np.unique(values, return_inverse=True)[1]
        return {"Chi-square": stats.chi2_contingency([np.bincount(category, row) for row in counts])}
    samples = [np.repeat(values, row.astype(int)) for row in counts]
    return {name: test(*samples) for name, test in (_OF_MANY if len(samples) > 2 else _OF_TWO).items()}


def as_complete_data(study: Study) -> Hypotheses:
    """Those of Cai's test: the same likelihood, with the respondents taken for the whole sample."""
    sample = study.sample
    complete = replace(
        sample,
        response_basis=sample.response_basis[:1],
        at_risk=sample.at_risk[:, :, :1],
        unseen=np.zeros_like(sample.unseen[..., :1]),
    )
    return Hypotheses(replace(study, sample=complete, em_tolerances=None))
