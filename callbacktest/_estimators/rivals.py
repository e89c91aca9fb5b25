"""`compare_tests`: fit the callback test, and run its rivals on the same data."""

from __future__ import annotations

from typing import Any

import pandas as pd

from callbacktest._data.design import SurveyDesign
from callbacktest._estimators.elr import CallbackELRTest
from callbacktest._findings.about_fit import not_converged
from callbacktest._inference.respondent_tests import as_complete_data, classical_tests, why_no_comparison
from callbacktest._results.fitted import FittedModel
from callbacktest._results.tables import comparison_table
from callbacktest._utils.messages import option, warn_of
from callbacktest._utils.typing import Assumption, AttemptBins, Basis, Columns


def compare_tests(
    X: Any,
    y: Any,
    r_basis: Basis = "identity",
    q_basis: Basis = "identity",
    *,
    attempt_bins: AttemptBins = None,
    sample_weight: Any = None,
    design: SurveyDesign | None = None,
    nonrespondents: Assumption = "trend",
    covariates: Columns = None,
    cross_covariates: bool = False,
) -> pd.DataFrame:
    """Set the callback test beside tests that use respondents only.

    With two groups these are Welch's t, the Wilcoxon–Mann–Whitney and Kolmogorov–Smirnov tests,
    and Cai's test under the density ratio model. With more, one-way ANOVA and Kruskal–Wallis
    replace the first three. Labels with no order get Pearson's χ² test instead, and a vector outcome
    has only Cai's test as its rival.

    Under a design, the t and rank tests are Wald's, of the groups' weighted means and mean ranks, and the others
    get Rao and Scott's correction. Kolmogorov–Smirnov has no such form: ``attrs["left_out"]`` names it.

    Parameters
    ----------
    X, y, sample_weight, design
        As for `CallbackDRM.fit`.
    r_basis, q_basis, attempt_bins, nonrespondents, covariates, cross_covariates
        As for `CallbackELRTest`. Cai's test uses the same `q_basis` and covariates; the others ignore both.

    Returns
    -------
    DataFrame
        ``statistic``, ``df``, ``pvalue`` and ``converged`` for each test.

    Examples
    --------
    >>> from callbacktest import compare_tests
    >>> from callbacktest.datasets import load_example
    >>> table = compare_tests(*load_example(), r_basis="log", q_basis="log")
    >>> (table["pvalue"] < 0.05).to_dict()  # simulated with no true difference
    {'Callback ELR': False, 't-test': True, 'Wilcoxon': True, 'Kolmogorov-Smirnov': True, "Cai's ELR": True}
    """
    fitted = CallbackELRTest(
        r_basis,
        q_basis,
        attempt_bins=attempt_bins,
        nonrespondents=nonrespondents,
        covariates=covariates,
        cross_covariates=cross_covariates,
    )
    fitted.fit(X, y, sample_weight, design=design)
    return beside_rivals(fitted._fitted())


def beside_rivals(fit: FittedModel) -> pd.DataFrame:
    study = fit.model.study
    categories = fit.survey.categories[0]
    if reason := why_no_comparison(study):
        raise ValueError(f"{option('compare', python='compare_tests')} cannot be used here. {reason}")
    complete = as_complete_data(study)
    warn_of(not_converged(*complete.models))
    return comparison_table(
        fit.headline, classical_tests(study, bool(categories and not categories.has_scores)), complete.test
    )
