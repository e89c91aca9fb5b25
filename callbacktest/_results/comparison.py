"""The callback test beside the tests that see only respondents."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from callbacktest._core.fitting import fit_both
from callbacktest._data.labels import Labels
from callbacktest._inference.hypotheses import homogeneity_test
from callbacktest._inference.model import Model, Study
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.cautions import warn_unless_converged
from callbacktest._utils.messages import option

CALLBACK, CAI = "Callback ELR", "Cai's ELR"
_MAX_EXPANDED_ROWS = 50_000_000


def comparison_table(study: Study, labels: Labels, callback: LikelihoodRatioResult) -> pd.DataFrame:
    if reason := why_no_comparison(study):
        raise ValueError(f"{option('compare', python='compare_tests')} cannot be used here. {reason}")
    rows = {CALLBACK: _row(callback)}
    categories = labels.categories[0]
    if len(labels.outcomes) == 1 and categories is not None and not categories.has_scores:
        independence = stats.chi2_contingency(
            pd.DataFrame(study.sample.at_risk[0, :, 0].T).groupby(study.sample.outcomes[0]).sum()
        )
        rows["Chi-square"] = (float(independence.statistic), float(independence.dof), float(independence.pvalue), True)
    elif len(labels.outcomes) == 1:
        samples = [np.repeat(study.sample.outcomes[0], row.astype(int)) for row in study.sample.at_risk[0, :, 0]]
        for name, test in _rivals(len(samples)).items():
            result = test(*samples)
            rows[name] = (
                float(result.statistic),
                float(getattr(result, "df", np.nan)),
                float(result.pvalue),
                True,
            )
    rows[CAI] = _row(_cai(study))
    columns = ["statistic", "df", "pvalue", "converged"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), columns)


def _row(result: LikelihoodRatioResult) -> tuple[float, float, float, bool]:
    return result.statistic, float(result.df), result.pvalue, result.converged


def _rivals(n_groups: int) -> dict[str, Callable[..., Any]]:
    if n_groups > 2:
        return {"ANOVA": stats.f_oneway, "Kruskal-Wallis": stats.kruskal}
    return {
        "t-test": lambda first, second: stats.ttest_ind(first, second, equal_var=False),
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


def _cai(study: Study) -> LikelihoodRatioResult:
    """The same likelihood, with the respondents taken as complete data."""
    sample = study.sample
    complete = replace(
        sample,
        response_basis=sample.response_basis[:1],
        at_risk=sample.at_risk[:, :, :1],
        unseen=np.zeros_like(sample.unseen[..., :1]),
    )
    null, full = (Model(replace(study, sample=complete), fit) for fit in fit_both(complete, study.tolerances))
    warn_unless_converged(null, full)
    return homogeneity_test(null, full)
