"""The labelled result of ``check_known``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from callbacktest._data.known_variables import hidden_study, known_variables
from callbacktest._data.labels import Labels
from callbacktest._inference.homogeneity import holm
from callbacktest._inference.model import ASSUMPTIONS, Model
from callbacktest._inference.recovery import Frame, estimate_known, fit_known, resample_errors, unskewed
from callbacktest._inference.resampling import Resampling
from callbacktest._results.distortions import features_outside_q
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, number, pvalue
from callbacktest._results.headline import LEVEL
from callbacktest._results.tables import wald_pvalue
from callbacktest._utils.messages import for_caller, listed, option, quoted, warn
from callbacktest._utils.parallel import one_blas_thread
from callbacktest._utils.typing import Array
from callbacktest.exceptions import InferenceWarning

_ROUNDING = 1e-6
#: A variable is recovered if its error is shown to be within this many standard deviations.
TOLERANCE = 0.1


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
        whether that is above 5%. It is missing if a fit failed and no other row rejects. An imprecise estimate
        passes that test too, so read ``verdict``: ``"fails"`` if the test rejects, ``"recovers"`` if every error
        is shown to lie within 0.1 standard deviations, and else ``"inconclusive"``. ``bound`` is the largest
        error that a one-sided test at the 5% level does not rule out.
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

    @property
    def _doubt(self) -> str | None:
        """What to say first, if the check speaks against the model's own assumption."""
        own = self.verdicts.loc[self.nonrespondents]
        if not own["pvalue"] <= LEVEL:
            return None
        others = f'{_finding(self.verdicts)} The errors are least under "{self.verdicts["rms_error"].idxmin()}".'
        return (
            f'The assumption "{self.nonrespondents}" fails on variables that are known for everyone '
            f"(adjusted p = {pvalue(own['pvalue'])}): {_worst(self.table, self.nonrespondents)}. {others}"
            + " Each was left out of the raking for this check. Prefer intervals that allow for bias."
            * (not self.n_resamples)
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
        raise ValueError(
            f"{option('known', python='check_known')} needs attempts: complete data have no nonrespondents to recover."
        )
    design, variables = model.study.design, known_variables(Z, labels)
    weights = np.ones(len(labels.target.group)) if labels.weights is None else labels.weights
    # The truth is that of the sampled units, so only response makes an error, and no fpc shrinks it.
    frame = Frame(
        labels.target.group, weights, design and design.with_replacement(), np.array(list(variables.values()))
    )
    studies = [hidden_study(name, values, model.study, labels) for name, values in variables.items()]
    with one_blas_thread():
        models = fit_known(studies)
    estimates, converged = estimate_known(models)
    resampled = resample_errors(models, frame, plan)

    truth = frame.means(weights[None], frame.values)[0]
    spread = np.sqrt(frame.means(weights[None], (frame.values - truth[:, frame.group]) ** 2)[0])[:, None]
    error = (estimates - truth[:, None]) / spread
    se = np.ma.masked_invalid(resampled).std(axis=0, ddof=1).filled(np.nan) / spread
    se *= 1.0 if design is None else design.stretch
    df = len(resampled) - 1 if design is None else 1 / (1 / (len(resampled) - 1) + 1 / frame.design_df(design))
    # With no nonrespondents the error and its spread are both rounding.
    pvalues = wald_pvalue(error, np.maximum(se, _ROUNDING), df)
    if design is not None:
        pvalues = np.fmax(pvalues, wald_pvalue(unskewed(error / np.maximum(se, _ROUNDING), resampled), 1.0, df))
    columns = {"truth": truth[:, None], "estimate": estimates, "error": error, "pvalue": pvalues, "se": se}
    columns |= {"converged": converged[..., None], "df": np.asarray(df)}
    index = pd.MultiIndex.from_product(
        [list(variables), ASSUMPTIONS, labels.groups], names=["variable", "assumption", "group"]
    )
    table = pd.DataFrame(
        {name: np.broadcast_to(each, error.shape).ravel() for name, each in columns.items()}, index
    ).reset_index()
    n_failed = int(np.isnan(resampled).sum(axis=0).max())
    if n_failed:
        warn(
            InferenceWarning(
                f"Up to {n_failed} of {len(resampled)} resamples failed (known variables), and were left out."
            )
        )
    basis = f"The verdicts rest on {len(resampled):,} resamples.{_scope(model, labels)}"
    result = label_errors(table, model.study.assumption, basis, len(resampled), n_failed, model.loglik)
    if (result.verdicts["verdict"] == "recovers").any():
        return result
    tool = for_caller("CallbackWeighter", f"the command 'callbacktest weight', with them as {option('auxiliary')},")
    advice = f"These variables can do more than check: {tool} weights by them as well as by the calls."
    return replace(result, conclusion=f"{result.conclusion} {advice}")


def label_errors(
    table: pd.DataFrame, assumption: str, basis: str, n_resamples: int, n_failed: int, source: float
) -> KnownCheckResult:
    """`table` has the result's columns but ``pvalue_holm``, and then ``df``.

    `basis` says where its errors come from.
    """
    bounds = table["error"].abs() + special.stdtrit(table.pop("df").clip(upper=1e9), 1 - LEVEL) * table["se"]
    table["pvalue"] = table["pvalue"].where(table["converged"])
    adjusted = table.groupby("assumption")["pvalue"].transform(lambda each: holm(each.to_numpy()))
    table.insert(len(table.columns) - 1, "pvalue_holm", adjusted)
    fits = table.groupby(["variable", "assumption"])["converged"].all()
    if not fits.all():
        warn(
            ConvergenceWarning(
                f"{(~fits).sum()} of {len(fits)} fits of known variables did not converge; see the table."
            )
        )
    verdicts = _verdicts(table, bounds.to_numpy())
    return KnownCheckResult(
        table, verdicts, assumption, _conclusion(table, verdicts, basis), n_resamples, n_failed, source
    )


def _verdicts(table: pd.DataFrame, bounds: Array) -> pd.DataFrame:
    """All errors must be shown to be small, so their bounds need no adjustment for their number."""
    rows = table.assign(square=table["error"] ** 2, failed=table["pvalue"].isna(), bound=bounds)
    by_assumption = rows.groupby("assumption", sort=False)
    least, has_failed = by_assumption["pvalue_holm"].min(), by_assumption["failed"].any()
    recovers = (least > LEVEL).astype("boolean").mask(has_failed & ~(least <= LEVEL))
    bound = by_assumption["bound"].max().mask(has_failed)
    verdict = np.select([least <= LEVEL, bound <= TOLERANCE], ["fails", "recovers"], "inconclusive")
    columns = {"rms_error": np.sqrt(by_assumption["square"].mean()), "pvalue": least, "recovers": recovers}
    return pd.DataFrame({**columns, "bound": bound, "verdict": verdict})


def _finding(verdicts: pd.DataFrame) -> str:
    if passing := list(verdicts.index[verdicts["verdict"] == "recovers"]):
        return f"What is known is recovered under {_names(passing)}, to within {TOLERANCE} standard deviations."
    if (verdicts["verdict"] == "fails").all():
        return "No assumption recovers what is known."
    return "No assumption is shown to recover what is known."


def _names(assumptions: list[str]) -> str:
    return " and ".join(f'"{each}"' for each in assumptions)


def _worst(table: pd.DataFrame, assumption: str) -> str:
    rows = table[table["assumption"] == assumption]
    row = rows.loc[rows["error"].abs().where(rows["pvalue_holm"] <= LEVEL).idxmax()]
    return (
        f"it puts the mean of {row['variable']} in group {quoted(row['group'])} at {number(row['estimate'])}, where "
        f"the truth is {number(row['truth'])}, an error of {abs(row['error']):.2f} standard deviations"
    )


def _conclusion(table: pd.DataFrame, verdicts: pd.DataFrame, basis: str) -> str:
    sentences = [_finding(verdicts)]
    for assumption, row in verdicts.iterrows():
        if row["verdict"] == "fails":
            small = f", though all its errors lie within {TOLERANCE}" * bool(row["bound"] <= TOLERANCE)
            worst = _worst(table, str(assumption))
            sentences.append(f'"{assumption}" fails (adjusted p = {pvalue(row["pvalue"])}): {worst}{small}.')
        elif np.isnan(row["bound"]):
            sentences.append(f'Under "{assumption}" a fit did not converge, so there is no verdict.')
        elif row["verdict"] == "inconclusive":
            sentences.append(
                f'"{assumption}" is inconclusive: no error is beyond chance, but one of {row["bound"]:.2f} standard '
                "deviations is not ruled out."
            )
    errors = ", ".join(f'{error:.3f} under "{assumption}"' for assumption, error in verdicts["rms_error"].items())
    return " ".join(
        [
            *sentences,
            f"The root mean square error, in standard deviations, is {errors}.",
            "The p-values are adjusted for the number of variables and groups. The outcome may behave otherwise than "
            "these variables do.",
            basis,
        ]
    )


def _scope(model: Model, labels: Labels) -> str:
    """How the estimator that was checked differs from the one that gives the outcome's means."""
    if len(labels.groups) == 1 or not (model.homogeneous or features_outside_q(model, labels)):
        return ""
    rests = "the groups being alike" if model.homogeneous else f"q ({listed(labels.q_basis.names)})"
    return (
        f" This check adds each variable to q, so it judges only the correction for nonresponse. The estimates of "
        f"{labels.outcome_phrase} also rest on {rests}, which it does not check."
    )
