"""``check_fit``, ``check_known`` and ``sensitivity``: their results, and the steps from numbers to those."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from callbacktest._data.known_variables import hidden_study, known_variables
from callbacktest._data.preparation import rebinned_studies
from callbacktest._findings import about_results
from callbacktest._findings.about_fit import swayed
from callbacktest._inference import goodness
from callbacktest._inference.departures import DRIFT, NEVER, REFUSAL, refit_studies, trace
from callbacktest._inference.functionals import check_probs
from callbacktest._inference.recovery import Frame, recover
from callbacktest._inference.resampling import Resampling
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.check_tables import KnownErrors, departure_tables, hidden_errors, observed_against_fitted
from callbacktest._results.fitted import Fitted, FittedModel
from callbacktest._utils.messages import Finding, option, warn_of
from callbacktest._utils.validation import check_probability
from callbacktest._words import conclusions
from callbacktest._words.document import Paragraph, Summary
from callbacktest._words.model_sections import TITLES
from callbacktest._words.phrases import sentences


class _Printed:
    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())


@dataclass(frozen=True, eq=False, repr=False)
class FitCheckResult(_Printed):
    """How well the model fits the respondents, as returned by ``check_fit``.

    Attributes
    ----------
    table : DataFrame
        Observed and fitted numbers of respondents and mean outcomes (or shares of categories), by group and stage, with
        the standard error of each observed mean under the model, or under the survey design.
    statistic, pvalue : float
        The Cramér–von Mises distance between observed and fitted outcomes, and its bootstrap
        p-value. A small p-value is evidence against the bases or the callback model.
    n_resamples, n_failed : int
    slope_test : LikelihoodRatioResult or None
        The test that later stages share the slope of the first two, calibrated by the same
        resamples; None with two stages.
    conclusion : str
        The findings in plain words, with what could not be checked.
    converged : bool
    testable : bool
        False if the model must fit exactly, as for a binary outcome with two stages. `pvalue` is then NaN.

    Examples
    --------
    >>> from callbacktest import CallbackDRM
    >>> from callbacktest.datasets import load_example
    >>> check = CallbackDRM("log", "log").fit(*load_example()).check_fit(99, random_state=0)
    >>> check.pvalue > 0.05, check.slope_test is None
    (True, True)
    """

    table: pd.DataFrame
    statistic: float
    pvalue: float
    n_resamples: int
    n_failed: int
    slope_test: LikelihoodRatioResult | None
    conclusion: str
    converged: bool
    testable: bool = True
    #: The log-likelihood or the like of what was checked, by which a summary knows it.
    _source: float | None = None
    _findings: Sequence[Finding] = ()

    def summary(self) -> Summary:
        """The conclusion and the table, as text or notebook HTML."""
        return Summary.of({TITLES["fit_check"]: [Paragraph(self.conclusion), *conclusions.fit_tables(self.table)]})


@dataclass(frozen=True, eq=False, repr=False)
class KnownCheckResult(_Printed):
    """Whether each assumption recovers variables that are known for everyone, as returned by ``check_known``.

    Attributes
    ----------
    table : DataFrame
        A row for each ``variable``, ``assumption`` and ``group``: the ``truth``, which is the mean over all
        sampled units; its ``estimate`` from respondents; their difference as ``error``, in standard
        deviations of the variable within the group; the ``pvalue`` for an error of 0; the error's bootstrap
        ``se``; ``converged``; and ``adjusted_pvalue``, or ``pvalue_holm``, adjusted over the assumption's rows.
    verdicts : DataFrame
        For each assumption: ``rms_error``; ``pvalue``, the least adjusted one; and ``recovers``, which is
        whether that is above 5%. It is missing if a fit failed and no other row rejects. An imprecise estimate
        passes that test too, so read ``verdict``: ``"fails"`` if the test rejects, ``"recovers"`` if every error
        is shown to lie within 0.1 standard deviations, and else ``"inconclusive"``. ``bound`` is the largest
        error that a one-sided test at the 5% level does not rule out. For a weighter, ``"fails"`` means that the rest
        cannot do
        without some auxiliary. It is no fault of the weights, which match them all.
    nonrespondents : str
        The assumption of the model that was checked.
    conclusion : str
        The findings in plain words.
    n_resamples, n_failed : int
        Resamples drawn, and the most that failed for any one variable and assumption.

    Examples
    --------
    >>> from callbacktest import CallbackDRM, datasets, first_contacts
    >>> sample, calls = datasets.load_fieldwork()  # simulated
    >>> columns = {"unit": "id", "attempt": "visit", "result": "result", "units": sample["id"]}
    >>> table = sample.join(first_contacts(calls, **columns, reached=["Interview", "Refusal", "Appointment"]), on="id")
    >>> model = CallbackDRM("log", "log").fit(table[["income"]], table[["region", "attempt", "reached"]])
    >>> model.check_known(table[["floor_area"]], 49, random_state=0).verdicts["verdict"].to_dict()
    {'trend': 'inconclusive', 'last': 'fails', 'ignorable': 'fails'}
    """

    table: pd.DataFrame
    verdicts: pd.DataFrame
    nonrespondents: str
    conclusion: str
    n_resamples: int
    n_failed: int
    #: The log-likelihood or the like of what was checked, by which a summary knows it.
    _source: float | None = None
    _findings: Sequence[Finding] = ()

    def summary(self) -> Summary:
        """The conclusion and the table, as text or notebook HTML."""
        return Summary.of({TITLES["known_check"]: [Paragraph(self.conclusion), conclusions.known_table(self.table)]})


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult(_Printed):
    """The test under departures from the callback model, as returned by ``sensitivity``.

    Attributes
    ----------
    table : DataFrame
        A row for each refit. ``departure`` is ``"drift"``, ``"never_respond"`` or ``"refusal"``;
        ``group`` is the one group that departs, or None for all; ``term`` is the column of r involved;
        ``size`` is the drift, the share or the slope. Then come ``statistic``, ``pvalue``, ``converged``,
        ``on_grid`` (False for a size added to locate a peak or a tipping point) and the means, or shares.
    max_pvalue : float
        The largest p-value in the table. Rejecting only when it is small is valid for any
        departure in the table.
    tipping_points : DataFrame
        For each direction of departure, the row of `table` nearest to no departure whose verdict
        at level `alpha` is not the plain test's. Directions that never turn have no row.
    tipping_drift, tipping_share, tipping_refusal : float or None
        The smallest departure of each kind that overturns the conclusion.
    binnings : DataFrame or None
        The test under each neighbouring ``attempt_bins``, with ``statistic``, ``pvalue``, ``converged`` and
        the means, then ``reversed`` for whether groups change places; None if there is no other way to bin.
        These are other models, and are not in `table`.
    reversals : DataFrame
        For each direction of departure, the nearest row of `table` in which the test rejects, as the plain
        one does, but two groups have changed places.
    conclusion : str
        All this in plain words.
    alpha : float
    n_failed : int
        Refits that did not converge. They count towards `max_pvalue`, but not as tipping points.

    Examples
    --------
    >>> from callbacktest import CallbackELRTest
    >>> from callbacktest.datasets import load_example
    >>> model = CallbackELRTest("log", "log").fit(*load_example())
    >>> result = model.sensitivity(drifts=[-0.1, 0.1], shares=[0.2])
    >>> result.max_pvalue >= model.pvalue_
    True
    """

    table: pd.DataFrame
    max_pvalue: float
    tipping_points: pd.DataFrame
    tipping_drift: float | None
    tipping_share: float | None
    conclusion: str
    alpha: float
    n_failed: int
    tipping_refusal: float | None = None
    binnings: pd.DataFrame | None = None
    reversals: pd.DataFrame | None = None

    def summary(self) -> Summary:
        """The conclusion and the p-values on the grids, as text or notebook HTML."""
        tables = conclusions.sensitivity_tables(self.table, self.binnings)
        return Summary.of({TITLES["sensitivity"]: [Paragraph(self.conclusion), *tables]})


Check = FitCheckResult | KnownCheckResult


def _concluded(fit: FittedModel, table: pd.DataFrame, parts: Iterable[str]) -> str:
    """A check's conclusion. It repeats any warning about an extreme respondent, since it is printed on its own."""
    if found := swayed(fit):
        table.attrs["distorted"] = True
    return sentences(*(each.message for each in found), *parts)


def run_fit_check(fit: FittedModel, plan: Resampling) -> FitCheckResult:
    unordered = [at for at, each in enumerate(fit.survey.categories) if each is not None and not each.has_scores]
    check = goodness.check_fit(fit.model, plan, unordered)
    table = observed_against_fitted(fit)
    conclusion = _concluded(fit, table, conclusions.fit_conclusion(fit, check))
    status = fit.model.converged, check.n_resamples > 0, fit.model.loglik
    return FitCheckResult(table, *check, conclusion, *status, about_results.failed_fit_check(check))


def run_known_check(fit: FittedModel, Z: Any, plan: Resampling) -> KnownCheckResult:
    survey = fit.survey
    design = fit.survey.design
    if not survey.has_attempts:
        raise ValueError(
            f"{option('known', python='check_known')} needs attempts: complete data have no nonrespondents to recover."
        )
    variables = known_variables(Z, survey)
    weights = np.ones(len(survey.target.group)) if survey.weights is None else survey.weights
    # The truth is that of the sampled units, so only response makes an error, and no fpc shrinks it.
    frame = Frame(survey.target.group, weights, design and design.with_replacement(), np.array([*variables.values()]))
    studies = [hidden_study(name, values, fit.model.study, survey) for name, values in variables.items()]
    recovery, n_failed = recover(studies, frame, plan)
    warn_of(about_results.failed_known_resamples(n_failed, plan.n_resamples))
    return known_result(
        fit, hidden_errors(fit, list(variables), recovery), fit.model.loglik, int(plan.n_resamples), n_failed
    )


def known_result(
    fit: Fitted, errors: KnownErrors, source: float, n_resamples: int = 0, n_failed: int = 0
) -> KnownCheckResult:
    converged = errors.table.groupby(["variable", "assumption"])["converged"].all()
    warn_of(about_results.unsound_rows(converged, "fits of known variables"))
    is_model = isinstance(fit, FittedModel)
    conclusion = sentences(
        *(
            conclusions.known_conclusion(fit, errors, n_resamples)
            if isinstance(fit, FittedModel)
            else conclusions.left_out_conclusion(errors)
        )
    )
    found = (about_results.failed_known_check if is_model else about_results.needed_auxiliary)(fit, errors)
    return KnownCheckResult(
        errors.table, errors.verdicts, fit.assumption, conclusion, n_resamples, n_failed, source, found
    )


def run_sensitivity(
    fit: FittedModel,
    given: Mapping[str, Sequence[float]],
    binnings: Any,
    alpha: float,
    n_jobs: int | None,
    verbose: int,
) -> SensitivityResult:
    """Refit under each departure from the model. `given` holds the grid of sizes for each kind of departure."""
    if not fit.survey.has_attempts:
        raise ValueError("sensitivity needs attempts: complete data have no callback model to depart from.")
    grids = {kind: np.asarray(grid, dtype=float).ravel().tolist() for kind, grid in given.items()}
    check_probs("shares", given[NEVER])
    for name, kind in (("drifts", DRIFT), ("refusals", REFUSAL)):
        if not np.isfinite(grids[kind]).all():
            raise ValueError(f"{name} must be finite numbers; got {given[kind]!r}.")
    features = fit.features(fit.measures)
    if not (curves := trace(fit.hypotheses, grids, features, check_probability("alpha", alpha), n_jobs, verbose)):
        raise ValueError(
            "drifts or shares must not be empty, unless refusals can be tried: they need reached units with no "
            "answer, and no covariates."
        )
    bins, studies = rebinned_studies(fit.hypotheses.study, fit.survey, binnings)
    found = departure_tables(
        fit, curves, grids, [*zip(bins, refit_studies(studies, features, alpha, n_jobs), strict=True)], alpha
    )
    warn_of(about_results.failed_refits(found.n_failed, len(found.table)))
    smallest = found.tipping_points.groupby("departure")["size"].first().to_dict()
    return SensitivityResult(
        table=found.table,
        max_pvalue=found.max_pvalue,
        tipping_points=found.tipping_points,
        tipping_drift=smallest.get(DRIFT),
        tipping_share=smallest.get(NEVER),
        tipping_refusal=smallest.get(REFUSAL),
        conclusion=_concluded(fit, found.table, conclusions.sensitivity_conclusion(fit, found, bool(grids[REFUSAL]))),
        binnings=None if found.binnings is None else found.binnings.drop(columns="overturns"),
        reversals=found.reversals,
        alpha=alpha,
        n_failed=found.n_failed,
    )
