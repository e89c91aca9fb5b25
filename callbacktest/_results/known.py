"""The labelled result of ``check_known``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.known import hidden_study, known_variables
from callbacktest._data.labels import Labels
from callbacktest._inference.homogeneity import holm
from callbacktest._inference.known import Frame, estimate_known, resample_errors
from callbacktest._inference.model import ASSUMPTIONS, Model
from callbacktest._inference.resampling import Resampling
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, number, pvalue
from callbacktest._results.headline import LEVEL
from callbacktest._results.tables import wald_pvalue
from callbacktest._utils.messages import quoted, warn
from callbacktest._utils.parallel import one_blas_thread
from callbacktest.exceptions import InferenceWarning

_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class KnownCheckResult:
    """Whether each assumption recovers variables that are known for everyone, as returned by ``check_known``.

    Attributes
    ----------
    table : DataFrame
        A row for each ``variable``, ``assumption`` and ``group``: the ``truth``, which is the mean over all
        sampled units; its ``estimate`` from respondents; their difference as ``error``, in standard
        deviations of the variable within the group; the ``pvalue`` for an error of 0; the error's bootstrap
        ``se``; ``pvalue_holm``, adjusted over the assumption's rows; and ``converged``.
    verdicts : DataFrame
        For each assumption: ``rms_error``; ``pvalue``, the least adjusted one; and ``recovers``, which is
        whether that is above 5%. It is missing if a fit failed and no other row rejects.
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
    >>> model.check_known(table[["floor_area"]], 49, random_state=0).verdicts["recovers"].to_dict()
    {'trend': True, 'last': False, 'ignorable': False}
    """

    table: pd.DataFrame
    verdicts: pd.DataFrame
    nonrespondents: str
    conclusion: str
    n_resamples: int
    n_failed: int

    @property
    def _doubt(self) -> str | None:
        """What to say first, if the check speaks against the model's own assumption."""
        own = self.verdicts.loc[self.nonrespondents]
        if not own["pvalue"] <= LEVEL:
            return None
        passing = _passing(self.verdicts)
        others = f"The check passes under {_names(passing)}" if passing else "No assumption passes"
        others += f', and the errors are least under "{self.verdicts["rms_error"].idxmin()}".'
        return (
            f'The assumption "{self.nonrespondents}" fails on variables that are known for everyone '
            f"(p = {pvalue(own['pvalue'])}): {_worst(self.table, self.nonrespondents)}. {others}"
        )

    def summary(self) -> Summary:
        """The conclusion and the table, as text or notebook HTML."""
        return Summary.of([Heading("Known variables"), *known_blocks(self)])

    def __repr__(self) -> str:
        return str(self.summary())


def known_blocks(result: KnownCheckResult) -> list[Block]:
    shown = result.table.set_index(["variable", "assumption", "group"])[
        ["truth", "estimate", "error", "pvalue", "converged"]
    ]
    return [Paragraph(result.conclusion), Table.of(shown.rename(columns={"error": "error, SDs"}))]


def run_known_check(model: Model, labels: Labels, Z: Any, plan: Resampling) -> KnownCheckResult:
    if labels.stages is None:
        raise ValueError("check_known needs attempts: complete data have no nonrespondents to recover.")
    design, variables = model.study.design, known_variables(Z, labels)
    weights = np.ones(len(labels.target.group)) if labels.weights is None else labels.weights
    # The truth is that of the sampled units, so only response makes an error, and no fpc shrinks it.
    frame = Frame(
        labels.target.group, weights, design and design.with_replacement(), np.array(list(variables.values()))
    )
    studies = [hidden_study(name, values, model.study, labels) for name, values in variables.items()]
    with one_blas_thread():
        estimates, converged = estimate_known(studies)
    resampled = resample_errors(studies, frame, plan)

    truth = frame.means(weights[None], frame.values)[0]
    spread = np.sqrt(frame.means(weights[None], (frame.values - truth[:, frame.group]) ** 2)[0])[:, None]
    error = (estimates - truth[:, None]) / spread
    se = np.ma.masked_invalid(resampled).std(axis=0, ddof=1).filled(np.nan) / spread
    se *= 1.0 if design is None else design.stretch
    df = len(resampled) - 1 if design is None else 1 / (1 / (len(resampled) - 1) + 1 / frame.design_df(design))
    # With no nonrespondents the error and its spread are both rounding.
    pvalues = wald_pvalue(error, np.maximum(se, _ROUNDING), df)
    pvalues[~converged] = np.nan
    adjusted = np.stack([holm(each.ravel()).reshape(each.shape) for each in pvalues.swapaxes(0, 1)], axis=1)
    columns = {"truth": truth[:, None], "estimate": estimates, "error": error, "pvalue": pvalues, "se": se}
    columns |= {"pvalue_holm": adjusted, "converged": converged[..., None]}
    index = pd.MultiIndex.from_product(
        [list(variables), ASSUMPTIONS, labels.groups], names=["variable", "assumption", "group"]
    )
    table = pd.DataFrame(
        {name: np.broadcast_to(each, error.shape).ravel() for name, each in columns.items()}, index
    ).reset_index()

    n_failed = int(np.isnan(resampled).sum(axis=0).max())
    if not converged.all():
        warn(
            ConvergenceWarning(
                f"{(~converged).sum()} of {converged.size} fits of known variables did not converge; see the table."
            )
        )
    if n_failed:
        warn(
            InferenceWarning(
                f"Up to {n_failed} of {len(resampled)} resamples failed (known variables), and were left out."
            )
        )
    verdicts = _verdicts(table)
    return KnownCheckResult(
        table, verdicts, model.study.assumption, _conclusion(table, verdicts, len(resampled)), len(resampled), n_failed
    )


def _verdicts(table: pd.DataFrame) -> pd.DataFrame:
    by_assumption = table.assign(square=table["error"] ** 2, failed=table["pvalue"].isna()).groupby(
        "assumption", sort=False
    )
    least = by_assumption["pvalue_holm"].min()
    recovers = (least > LEVEL).astype("boolean").mask(by_assumption["failed"].any() & ~(least <= LEVEL))
    return pd.DataFrame({"rms_error": np.sqrt(by_assumption["square"].mean()), "pvalue": least, "recovers": recovers})


def _passing(verdicts: pd.DataFrame) -> list[str]:
    return list(verdicts.index[verdicts["recovers"].fillna(False)])


def _names(assumptions: list[str]) -> str:
    return " and ".join(f'"{each}"' for each in assumptions)


def _worst(table: pd.DataFrame, assumption: str) -> str:
    rows = table[table["assumption"] == assumption]
    row = rows.loc[rows["error"].abs().where(rows["pvalue_holm"] <= LEVEL).idxmax()]
    return (
        f"it puts the mean of {row['variable']} in group {quoted(row['group'])} at {number(row['estimate'])}, where "
        f"the truth is {number(row['truth'])}, an error of {abs(row['error']):.2f} standard deviations"
    )


def _conclusion(table: pd.DataFrame, verdicts: pd.DataFrame, n_resamples: int) -> str:
    passing = _passing(verdicts)
    sentences = [
        f"What is known is recovered under {_names(passing)}." if passing else "No assumption recovers what is known."
    ]
    for assumption, row in verdicts.iterrows():
        if pd.isna(row["recovers"]):
            sentences.append(f'Under "{assumption}" a fit did not converge, so there is no verdict.')
        elif not row["recovers"]:
            sentences.append(f'"{assumption}" fails (p = {pvalue(row["pvalue"])}): {_worst(table, str(assumption))}.')
    errors = ", ".join(f'{error:.3f} under "{assumption}"' for assumption, error in verdicts["rms_error"].items())
    return " ".join(
        [
            *sentences,
            f"The root mean square error, in standard deviations, is {errors}.",
            f"The verdicts rest on {n_resamples:,} resamples, and allow for the number of variables and groups. A pass "
            "is no proof: the outcome may behave otherwise, and an imprecise estimate passes easily.",
        ]
    )
