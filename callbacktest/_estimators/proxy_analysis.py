"""The result of the weighter's ``sensitivity``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from callbacktest._findings.about_weights import outcome_findings, weak_auxiliaries
from callbacktest._inference.functionals import check_probs
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.proxy_tables import curves, phi_table, tipping_table
from callbacktest._utils.messages import option, warn_of
from callbacktest._words.document import Paragraph, Summary
from callbacktest._words.proxy_sections import TITLE, proxy_blocks, proxy_conclusion


@dataclass(frozen=True, eq=False, repr=False)
class ProxySensitivityResult:
    """The weighter's estimates if response depends on the outcome itself, as returned by its ``sensitivity``.

    Attributes
    ----------
    table : DataFrame
        Indexed by ``outcome``, ``statistic``, ``group`` and ``phi``, for means, shares and their differences: the
        ``estimate``, its ``se``, the 95% limits ``lower`` and ``upper``, and the proxy's ``correlation`` with the
        outcome, or the least of the groups'. A row is NaN where the proxy is too weak to give a credible figure.
    tipping_points : DataFrame
        For each difference: whether it ``differs`` from 0 at φ = 0, by its interval; the least ``phi``, in steps of
        0.01, at which that verdict changes, or NaN; and the φ up to which it could be followed, ``known_up_to``.
    conclusion : str

    Examples
    --------
    >>> from callbacktest import CallbackWeighter, datasets
    >>> X, y, _ = datasets.load_questionnaire()
    >>> frame = ["floor_area", "deprivation"]
    >>> CallbackWeighter(frame).fit(X[[*frame, "income"]], y).sensitivity().tipping_points
                                     differs   phi  known_up_to
    outcome statistic group
    income  mean      South - North    False  0.99          1.0
    """

    table: pd.DataFrame
    tipping_points: pd.DataFrame
    conclusion: str
    _summary: Summary

    def summary(self) -> Summary:
        """Any cautions, the conclusion and the estimates, as text or notebook HTML."""
        return self._summary

    def __repr__(self) -> str:
        return str(self._summary)


def run_proxy_analysis(fit: FittedWeights, phis: Sequence[float]) -> ProxySensitivityResult:
    grid = np.unique(check_probs("phis", phis))
    if not len(grid):
        raise ValueError("phis is empty. Give numbers from 0 to 1.")
    if not fit.survey.units.auxiliaries:
        raise ValueError(
            f"{option('sensitivity')} needs a proxy for the outcome, and there is no auxiliary to make one from. Give "
            f"{option('auxiliary')} or {option('totals')}."
        )
    findings = [each for each in weak_auxiliaries(fit) + outcome_findings(fit) if each.level == "caution"]
    warn_of(findings)
    if not (found := curves(fit)):
        raise ValueError("None of these outcomes has estimates. See the warnings.")
    blocks = [*proxy_blocks(fit, found, grid), *(Paragraph(each.message, caution=True) for each in findings)]
    return ProxySensitivityResult(
        phi_table(fit, found, grid),
        tipping_table(fit, found),
        proxy_conclusion(fit, found),
        Summary.of({TITLE: blocks}),
    )
