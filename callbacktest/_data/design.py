"""The survey design that the user describes: weights, strata and clusters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from callbacktest._data.columns import row_labels
from callbacktest._inference.coded_design import CodedDesign
from callbacktest._utils.messages import first_few, in_rows, option
from callbacktest._utils.typing import Array
from callbacktest._utils.validation import LonelyPsu, check_choice


class SurveyDesign:
    """The sampling design of a survey, to pass to ``fit(X, y, design=...)``.

    Each argument has one entry for each row of the data, nonrespondents included, and is
    matched to the data by position.

    Parameters
    ----------
    weights : array-like, optional
        Base weights, the inverse chances of selection, *before* any adjustment for
        nonresponse. Their scale does not matter. A row of weight 0 is left out of the fit,
        but its cluster still counts, which is how to analyse a subpopulation.
    strata : array-like, optional
        Stratum labels. Each stratum needs two or more clusters, unless `lonely_psu` says otherwise.
    clusters : array-like, optional
        Labels of the primary sampling units. One label in two strata is two clusters.
        By default each row is its own cluster.
    fpc : array-like, optional
        For the finite population correction: the number of clusters in each row's stratum of the
        population or, if all values are at most 1, the share of them that was sampled. Without it,
        clusters are taken as drawn with replacement. It shrinks the variance of sampling, and not that of
        who responds, so a census with nonresponse is allowed.
    lonely_psu : {"fail", "certainty", "remove", "adjust", "average"}, default="fail"
        What to do with a stratum that has one cluster, as R's ``survey.lonely.psu`` does. ``"certainty"`` takes it
        for a census, ``"remove"`` gives it no variance, ``"adjust"`` measures it from the overall mean, and
        ``"average"`` gives it the mean variance of the other strata.

    Notes
    -----
    Only the first stage of sampling is described, so `fpc` leaves out the variance of later stages.

    Examples
    --------
    >>> from callbacktest import SurveyDesign
    >>> SurveyDesign(weights=[1, 2, 1, 3], strata=["a", "a", "b", "b"], clusters=[1, 2, 1, 2])
    SurveyDesign(4 rows, 2 strata, 4 clusters)
    """

    def __init__(
        self,
        weights: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        *,
        fpc: ArrayLike | None = None,
        lonely_psu: LonelyPsu = "fail",
    ) -> None:
        check_choice("lonely_psu", lonely_psu, LonelyPsu)
        self.weights = weights
        self.strata = strata
        self.clusters = clusters
        self.fpc = fpc
        given = {name: _series(name, value) for name, value in vars(self).items() if value is not None}
        lengths = {name: len(column) for name, column in given.items()}
        if not given:
            raise ValueError("SurveyDesign needs at least one of weights, strata and clusters.")
        if len(set(lengths.values())) > 1:
            raise ValueError(f"The design's columns differ in length: {lengths}. Each needs one entry a row.")
        n_rows = max(lengths.values())
        self.lonely_psu = lonely_psu
        self._indexes = {f"the design's {name}": row_labels(getattr(self, name)) for name in given}
        stratum, names = _codes("stratum", given["strata"]) if strata is not None else (np.zeros(n_rows, int), [])
        within = _codes("cluster", given["clusters"])[0] if clusters is not None else np.arange(n_rows)
        # Sorting by stratum first keeps each stratum's clusters together, which resampling relies on.
        cluster, distinct = pd.factorize(stratum * n_rows + within, sort=True)
        base = _weights(given["weights"]) if weights is not None else np.ones(n_rows)
        # The likelihood takes weights that average 1, and the weighter gives them their scale back.
        self._scale = float(base[base > 0].mean())
        scaled = base / self._scale
        of_cluster = distinct // n_rows
        remarks = []
        if within.max() + 1 < len(distinct):
            remarks.append(
                "Some cluster labels occur in more than one stratum, and count as different clusters: "
                f"{within.max() + 1:,} labels make {len(distinct):,} clusters. If a cluster really spans strata, "
                "leave out the strata."
            )
        factor = (
            np.ones(stratum.max() + 1)
            if fpc is None
            else 1 - _fractions(given["fpc"], stratum, np.bincount(of_cluster))
        )
        coded = CodedDesign(
            scaled, cluster, of_cluster, factor, np.zeros(len(factor), dtype=bool), remarks=tuple(remarks)
        )
        self._coded = _with_lone_clusters(coded, names, lonely_psu)

    def __repr__(self) -> str:
        coded = self._coded
        n_strata = coded.stratum.max() + 1
        strata = f"{n_strata:,} {'stratum' if n_strata == 1 else 'strata'}"
        return f"SurveyDesign({len(coded.cluster):,} rows, {strata}, {len(coded.stratum):,} clusters)"


def coded_design(design: object, n_rows: int) -> CodedDesign:
    """The design's codes, once it is known to describe these rows."""
    if not isinstance(design, SurveyDesign):
        raise TypeError(f"design must be a SurveyDesign, not {type(design).__name__}.")
    if len(design._coded.cluster) != n_rows:
        raise ValueError(
            f"The design has {len(design._coded.cluster):,} rows and the data have {n_rows:,}. It needs "
            "one entry for each sampled unit, nonrespondents included. Cross-validation does not split a design."
        )
    return design._coded


def _series(name: str, values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if np.ndim(values) != 1:
        raise ValueError(f"The design's {name} must be one column of values, such as df['{name}'].")
    return pd.Series(values.to_numpy() if hasattr(values, "to_numpy") else values)


def _place(column: pd.Series, bad: Array) -> str:
    return in_rows(column.index[bad]) + ("" if column.name is None else f" of column {column.name!r}")


def _codes(role: str, column: pd.Series) -> tuple[Array, Any]:
    codes, labels = pd.factorize(column, sort=True)
    if (codes < 0).any():
        raise ValueError(
            f"The {role} is missing {_place(column, codes < 0)}. Every sampled unit needs one, "
            "nonrespondents included: take it from the sample file."
        )
    return codes.astype(np.int64), labels


def _numbers(column: pd.Series) -> Array:
    numbers = column if column.dtype.kind in "fiu" else pd.to_numeric(column.astype(object), errors="coerce")
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def _weights(column: pd.Series) -> Array:
    weights = _numbers(column)
    if not np.isfinite(weights).all():
        raise ValueError(
            f"The weight is missing or not a finite number {_place(column, ~np.isfinite(weights))}. Every "
            "sampled unit needs its base weight, nonrespondents included: take it from the sample file."
        )
    if (weights < 0).any():
        raise ValueError(
            f"The weight is negative {_place(column, weights < 0)}. Use base weights (inverse chances of "
            "selection), not calibrated ones, and check for a missing-value code."
        )
    if not weights.any():
        raise ValueError("Every design weight is zero. Use base weights (inverse chances of selection).")
    return weights


def _fractions(column: pd.Series, stratum: Array, n_sampled: Array) -> Array:
    """Each stratum's sampling fraction."""
    values = _numbers(column)
    if not (values >= 0).all():
        raise ValueError(
            f"The fpc is missing or negative {_place(column, ~(values >= 0))}. Every sampled unit needs its stratum's."
        )
    own = np.empty(len(n_sampled))
    own[stratum] = values
    if (varies := ~np.isclose(values, own[stratum])).any():
        raise ValueError(
            f"The fpc varies within a stratum, {_place(column, varies)}. It describes the first stage of sampling."
        )
    if (own <= 1).all():
        return own
    if (own < n_sampled).any():
        raise ValueError(
            f"The fpc is smaller than the number of clusters sampled {_place(column, (own < n_sampled)[stratum])}. "
            "Give each stratum's number of clusters in the population, or sampling fractions throughout."
        )
    return n_sampled / own


def _with_lone_clusters(coded: CodedDesign, names: Any, lonely_psu: str) -> CodedDesign:
    """A lone cluster needs no remedy if it is its whole stratum, or lies outside the domain."""
    is_used = np.bincount(coded.stratum, np.bincount(coded.cluster, coded.weights)) > 0
    lone = (np.bincount(coded.stratum) == 1) & is_used & (coded.factor > 0)
    if lone.any() and len(names) and lonely_psu == "fail":
        raise ValueError(
            f"Only one cluster was sampled in stratum {first_few(names[lone])}, so its variance cannot be "
            f"estimated. Merge each such stratum with a similar one, or choose a rule with {option('lonely_psu')}."
        )
    if coded.df < 1:
        raise ValueError(
            "The design has only one cluster with positive weight in each stratum, so no variance can be "
            "estimated. Check the cluster column, or merge strata."
        )
    remarks = ["Its finite population correction shrinks the variance of sampling, not of response."] * coded.is_finite
    remarks += (
        [f'The rule "{lonely_psu}" is applied to stratum {first_few(names[lone])}, with one cluster.']
        if lone.any()
        else []
    )
    return replace(
        coded,
        factor=np.where(lone & (lonely_psu == "certainty"), 0.0, coded.factor),
        is_adjusted=lone & (lonely_psu == "adjust"),
        inflation=is_used.sum() / (is_used & ~lone).sum() if lonely_psu == "average" else 1.0,
        remarks=(*coded.remarks, *remarks),
    )
