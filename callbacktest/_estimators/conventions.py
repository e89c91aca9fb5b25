"""What every estimator here has, the selector included: scikit-learn's conventions, its findings and its summary."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from callbacktest._estimators.checks import Check
from callbacktest._estimators.trials import run_bounds
from callbacktest._findings import about_fit, about_weights
from callbacktest._findings.about_results import unsound_assumptions, unsound_rows
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results import tables
from callbacktest._results.bound_tables import OneFit
from callbacktest._results.fitted import Fitted, FittedModel, FittedWeights
from callbacktest._results.measures import Answer, Test
from callbacktest._utils.messages import Finding, warn_of
from callbacktest._utils.typing import Columns, OutcomeLimits, Seed
from callbacktest._words.document import Summary
from callbacktest._words.summary import summary_sections

_PRIVATE_FIT_STATE = ("_model", "_candidates", "_hypotheses", "_labels", "_weights", "_pooled")
_OF_RESPONDENTS = ("weights_", "support_", "masses_")
# Two fits of one model agree to this, and fits of two models practically never do.
_SAME_FIT = 1e-6


class SurveyConventions(BaseEstimator):
    """What scikit-learn expects of any estimator here."""

    def __sklearn_tags__(self) -> Tags:
        """A missing outcome marks a nonrespondent, and the groups are in ``y``."""
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        return tags

    def __dir__(self) -> list[str]:
        """Without computing the attributes that hold a number for each respondent, which may warn."""
        return [name for name in object.__dir__(self) if name in _OF_RESPONDENTS or hasattr(self, name)]

    def _get_fitted_attr_html(self, doc_link: str = "") -> dict[str, Any]:
        """In a notebook, scikit-learn would show every fitted attribute, and some hold the respondents' answers."""
        return {}

    def _forget_fit(self) -> None:
        """Delete the fitted attributes, so that they cannot pass for the results of a fit that fails."""
        for name in [name for name in vars(self) if name.endswith("_") or name in _PRIVATE_FIT_STATE]:
            delattr(self, name)


class SurveyEstimator(SurveyConventions):
    """Base class of the estimators that are fitted to one table."""

    def _fitted(self) -> OneFit:
        raise NotImplementedError

    def diagnostics(self, test: LikelihoodRatioResult | None = None, *, checks: Sequence[Check] = ()) -> pd.DataFrame:
        """What speaks against the fit, and what else the analyst should know of it. It raises no warning.

        Parameters
        ----------
        test, checks
            As for `summary`, which shows the same findings.

        Returns
        -------
        DataFrame
            A row for each finding: its stable ``code``; its ``level``, ``"caution"`` or ``"note"``; its ``outcome``
            and its ``group``, which are None unless it is about just one; and the ``message``.

        Examples
        --------
        >>> from callbacktest import BasisSelector, CallbackDRM, datasets
        >>> selector = BasisSelector(CallbackDRM()).fit(*datasets.load_example())
        >>> selector.diagnostics()["code"].tolist()
        ['overcorrection', 'selection_ignored']
        """
        return diagnostics_of(self._fitted(), test, checks)

    def summary(
        self, test: LikelihoodRatioResult | None = None, *, checks: Sequence[Check] = (), details: bool = False
    ) -> Summary:
        """The verdict, its table and the cautions, as text or notebook HTML.

        Parameters
        ----------
        test : LikelihoodRatioResult, optional
            A result of this model's ``test`` to show in place of the default one, such as a bootstrap's.
        checks : sequence of results of ``check_fit`` and ``check_known``, optional
            Those that speak against the model lead the cautions.
        details : bool, default=False
            Add all that the answer rests on: every estimate under each assumption, the counts, and the model or the
            weights.

        Returns
        -------
        str

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> print(model.summary().splitlines()[0])
        Does the distribution of income differ by region?
        """
        return summary_of(self._fitted(), test, checks, details)

    def attrition_bounds(
        self,
        outcomes: Columns = None,
        *,
        limits: OutcomeLimits = None,
        shift: float = 0.25,
        confidence_level: float = 0.95,
        n_resamples: int = 200,
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Bounds on each group's difference from the first, in means and shares, that need no model of response.

        They use only the answers, the attempts, the base weights and the design. There are four methods:

        - ``"worst"`` supposes only that the outcome lies within its `limits`. It is about everyone.
        - ``"lee"`` supposes random assignment, and that whoever answers in the group with the lower rate would answer
          in the other. It is about those who would answer in both.
        - ``"attempts"`` also supposes that units rank alike by reluctance in both groups, and is about the same people.
          It uses the attempts as they were recorded, and has no row without them.
        - ``"shift"`` supposes that the nonrespondents' mean is within `shift` standard deviations of that of their
          group's respondents. It is about everyone.

        Parameters
        ----------
        outcomes : list of str or int, optional
            By default, all of them.
        limits : pair of float, or a mapping or list with a pair for each outcome, optional
            The least and the greatest possible outcome. By default, and for a None, the most extreme answers.
        shift : float, default=0.25
        confidence_level : float, default=0.95
        n_resamples : int, default=200
            The replicates behind the intervals.
        random_state : int, Generator or RandomState, default=0
            The same seed gives the same numbers for any `n_jobs`.
        n_jobs : int, optional
            Workers, as in joblib.

        Returns
        -------
        DataFrame
            Indexed by outcome, statistic, group and method. ``least`` and ``greatest`` are the bounds, and ``lower``
            and ``upper`` are Imbens and Manski's interval for the difference itself. In the rows ``"shift"``,
            ``tipping_shift`` is the least shift at which that interval holds 0. ``attrs["notes"]`` says why any method
            has no row, and ``attrs["n_failed"]`` counts the replicates that failed.

        Examples
        --------
        >>> from callbacktest import CallbackDRM, datasets
        >>> model = CallbackDRM("log", "log").fit(*datasets.load_example())
        >>> model.attrition_bounds().loc["income", "mean", "South - North"].loc[:, :"upper"].round(-2)
                    least  greatest    lower    upper
        method
        worst    -53400.0   40400.0 -57700.0  43600.0
        lee       -5000.0   12600.0  -7200.0  15100.0
        attempts  -5000.0   12600.0  -7200.0  15100.0
        shift      2600.0    8400.0    600.0  10400.0
        """
        plan = Resampling(n_resamples, random_state, n_jobs)
        return run_bounds([self._fitted()], outcomes, limits, shift, confidence_level, plan)


def diagnostics_of(fit: Fitted, test: object, checks: Sequence[Check]) -> pd.DataFrame:
    return tables.diagnostics_table(findings_of(_leading_with(fit, test), checks))


def summary_of(fit: Fitted, test: object, checks: Sequence[Check], details: bool) -> Summary:
    fit = _leading_with(fit, test)
    return Summary.of(summary_sections(fit, findings_of(fit, checks), details))


def _leading_with(fit: Fitted, test: object) -> Fitted:
    """The fit with this `test` as its headline, once that is known to be a test of the same model."""
    if test is None:
        return fit
    if not (isinstance(test, LikelihoodRatioResult) and isinstance(fit, FittedModel)):
        raise TypeError(f"test must be a result of test(), not {type(test).__name__}. Checks go in checks=.")
    own = fit.hypotheses.test
    if not (np.isclose(test.statistic, own.statistic, _SAME_FIT, _SAME_FIT, equal_nan=True) and test.df == own.df):
        raise ValueError(
            f"This test is another model's: its statistic is {test.statistic:.6f} on {test.df} df, and this model's "
            f"is {own.statistic:.6f} on {own.df}. Pass a result of this model's own test()."
        )
    return replace(fit, chosen_test=test)


def findings_of(fit: Fitted, checks: Iterable[Check | None] = (), warned: Iterable[Finding] = ()) -> list[Finding]:
    """All of a fit's findings: first those of the `checks`, and last whatever else was `warned` of along the way."""
    found: list[Finding] = []
    for check in (each for each in checks if each is not None):
        if not isinstance(check, Check):
            raise TypeError(f"checks must be results of check_fit and check_known, not {type(check).__name__}.")
        if check._source is not None and not np.isclose(fit.fingerprints, check._source, 1e-12, _SAME_FIT).any():
            raise ValueError(f"This {type(check).__name__} is another model's. Pass a check of this model.")
        found += check._findings
    if isinstance(fit, FittedModel):
        found += about_fit.all_findings(fit)
    elif isinstance(fit, FittedWeights):
        found += about_weights.all_findings(fit)
    return list(dict.fromkeys([*found, *warned]))


def need_groups(fit: Fitted, method: str) -> None:
    if not fit.has_groups:
        more = " Or name a column with by=." if isinstance(fit, FittedWeights) else ""
        raise ValueError(f"{method} needs two groups, and column {fit.group_name!r} has a single group.{more}")


def need_attempts(fit: Fitted) -> None:
    if not fit.survey.has_attempts:
        raise ValueError("compare_assumptions needs attempts: without them, as for complete data, there is only one.")


def reported_assumptions(fit: Fitted, answers: Mapping[tuple[int, str], Answer]) -> pd.DataFrame:
    warn_of(unsound_assumptions(fit, answers))
    return tables.assumptions_table(fit, answers)


def reported_pairs(fit: Fitted, tests: Mapping[tuple[int, int], Test]) -> pd.DataFrame:
    table = tables.pairwise_table(fit, tests)
    warn_of(unsound_rows(table["converged"], "pairwise tests"))
    return table
