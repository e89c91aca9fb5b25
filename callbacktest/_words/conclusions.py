"""What ``check_fit``, ``check_known`` and ``sensitivity`` find, in words, and their tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from callbacktest._inference.departures import DRIFT, NEVER, REFUSAL
from callbacktest._inference.goodness import RESPONDENTS_PER_SLOPE, FitCheck
from callbacktest._inference.model import LAST
from callbacktest._results.check_tables import TOLERANCE, Departures, KnownErrors
from callbacktest._results.fitted import FittedModel
from callbacktest._utils.messages import counted, for_caller, listed, option, quoted
from callbacktest._words.document import Block, Table
from callbacktest._words.phrases import (
    assumptions,
    higher,
    marked,
    number,
    pvalue,
    pvalue_of,
    resamples,
    sentences,
    spelled,
    title,
    unreached,
    when,
)

# For each kind of departure: the one that overturns a conclusion, a range that does not, and a table's caption.
_TURNS = {
    DRIFT: "the response slope drifts by {size:+g} per SD of {term} from one attempt stage to the next ({where})",
    NEVER: "{size:.1%} of {who} would never answer, whatever their outcome ({where})",
    REFUSAL: "the log-odds of refusing, once reached, change by {size:+g} per SD of {term} ({where})",
}
_HOLDS = {
    DRIFT: "for slope drifts from {low:+g} to {high:+g} per SD",
    NEVER: "if up to {high:.0%} of {who} would never answer, in all groups or in one",
    REFUSAL: "for refusal slopes from {low:+g} to {high:+g} per SD",
}
_CAPTIONS = {DRIFT: "Drift per SD of {term}", NEVER: "Share never answering", REFUSAL: "Refusal slope per SD of {term}"}
_CHI_SQUARE = "The sensitivity analysis uses chi-square p-values."
_FINDS = "The test finds"
HIDDEN_VARIABLES = (
    "Each variable is known for every unit. It was hidden for nonrespondents and estimated from the rest, to see "
    "which assumption finds the truth."
)


def fit_conclusion(fit: FittedModel, check: FitCheck) -> Iterator[str]:
    yield when(not fit.model.converged, "The fit did not converge, so these checks should not be reported.")
    if not check.n_resamples:
        yield (
            "Nothing can be tested: the model has a parameter for every number that the respondents supply, so it "
            "would fit them exactly even if it were wrong. More stages, or known variables, would allow a check."
        )
        return
    source = "resamples" if fit.survey.design is None else "replicates of the design"
    basis = f"p = {pvalue(check.pvalue)} from {resamples(check.n_resamples, check.n_failed, source)}"
    if math.isnan(check.pvalue):
        yield f"The goodness-of-fit test could not be run ({basis})."
    elif check.misfits:
        yield f"The model does not fit the respondents' outcomes ({basis}): try richer bases before trusting the test."
    else:
        yield f"The respondents' outcomes show no clear misfit ({basis})."
    if fit.survey.has_attempts:
        yield _common_slope(fit, check)
        alike = (
            "those who refuse resemble those who answer"
            if fit.survey.has_reached
            else "nonrespondents resemble late respondents"
        )
        yield f"No check can show that {alike}: see the sensitivity analysis."


def _common_slope(fit: FittedModel, check: FitCheck) -> str:
    test = check.slope_test
    n_stages = len(fit.survey.stage_labels)
    if n_stages == 3 and fit.assumption == LAST:
        return 'Under "last" the third stage has no slope, so the common slope cannot be checked.'
    if n_stages < 3:
        return (
            "With two stages the common slope cannot be checked: a slope that drifts between attempts can fit almost "
            "as well, and can change the conclusion."
        )
    if test is None:
        return (
            f"The common slope cannot be checked, as no stage after the second has {RESPONDENTS_PER_SLOPE} "
            "respondents in a group for each slope."
        )
    if not test.converged or math.isnan(test.pvalue):
        return "The test of the common slope did not converge."
    finding = "do not share the slope of" if check.slopes_differ else "show no clear change of slope from"
    figures = f"statistic {test.statistic:.2f}, {test.df} df, p = {pvalue_of(test)}"
    return f"Later stages {finding} the first two ({figures}); a steady drift can pass this check."


def fit_tables(table: pd.DataFrame) -> list[Block]:
    if len(measures := table.attrs["measures"]) == 1:
        return [Table.of(table)]
    parts = {
        key: table[[f"{kind}_observed[{key}]", f"{kind}_fitted[{key}]", f"se[{key}]"]].set_axis(
            ["observed", "fitted", "se"], axis=1
        )
        for kind, _, key in measures
    }
    name = " or ".join(dict.fromkeys(f"{each.kind} of" for each in measures))
    return [Table.of(table[["n_observed", "n_fitted"]]), Table.of(pd.concat(parts, names=[name]))]


def recovered(errors: KnownErrors) -> str:
    if passing := errors.having("recovers"):
        return f"What is known is recovered under {assumptions(passing)}, to within {TOLERANCE} standard deviations."
    is_certain = len(errors.having("fails")) == len(errors.verdicts)
    return "No assumption recovers what is known." if is_certain else "No assumption is shown to recover what is known."


def worst_error(errors: KnownErrors, assumption: str) -> str:
    row = errors.worst(assumption)
    return (
        f"it puts the mean of {row['variable']} in group {quoted(row['group'])} at {number(row['estimate'])}, where "
        f"the truth is {number(row['truth'])}, an error of {abs(row['error']):.2f} standard deviations"
    )


def left_out_conclusion(errors: KnownErrors) -> Iterator[str]:
    yield "Each auxiliary was left out of the raking in turn, and estimated from the rest."
    yield "The weights themselves match them all, so an error here is no fault of theirs."
    yield "It shows what an auxiliary adds, and how far off an outcome as closely tied to response would be."
    for assumption, row in errors.verdicts.iterrows():
        if row["verdict"] == "fails":
            worst = errors.worst(assumption)
            size = f"{abs(worst['error']):.2f} standard deviations, in {worst['variable']}"
            yield f'Under "{assumption}" the worst beyond chance is {size} (adjusted p = {pvalue(row["pvalue"])}).'
        elif math.isnan(row["bound"]):
            yield f'Under "{assumption}" a fit did not converge.'
        else:
            yield f'Under "{assumption}" no error is beyond chance, and none is likely to pass {row["bound"]:.2f}.'
    yield _typical_errors(errors)


def _typical_errors(errors: KnownErrors) -> str:
    sizes = ", ".join(f'{error:.3f} under "{name}"' for name, error in errors.verdicts["rms_error"].items())
    return f"The root mean square error, in standard deviations, is {sizes}."


def known_conclusion(fit: FittedModel, errors: KnownErrors, n_resamples: int) -> Iterator[str]:
    yield recovered(errors)
    for assumption, row in errors.verdicts.iterrows():
        if row["verdict"] == "fails":
            small = when(row["bound"] <= TOLERANCE, f", though all its errors lie within {TOLERANCE}")
            worst = worst_error(errors, assumption)
            yield f'"{assumption}" fails (adjusted p = {pvalue(row["pvalue"])}): {worst}{small}.'
        elif math.isnan(row["bound"]):
            yield f'Under "{assumption}" a fit did not converge, so there is no verdict.'
        elif row["verdict"] == "inconclusive":
            yield (
                f'"{assumption}" is inconclusive: no error is beyond chance, but one of {row["bound"]:.2f} standard '
                "deviations is not ruled out."
            )
    yield _typical_errors(errors)
    yield "The p-values are adjusted for the number of variables and groups."
    yield "The outcome may behave otherwise than these variables do."
    yield f"The verdicts rest on {n_resamples:,} resamples."
    if fit.model.homogeneous or fit.outside_q:
        rests = "the groups being alike" if fit.model.homogeneous else f"q ({listed(fit.survey.q_basis.names)})"
        yield (
            "This check adds each variable to q, so it judges only the correction for nonresponse. The model's "
            f"estimates of {fit.analyses[0]} also rest on {rests}, which it does not check."
        )
    if not errors.having("recovers"):
        tool = for_caller("CallbackWeighter", f"the command 'callbacktest weight', with them as {option('auxiliary')},")
        yield f"These variables can do more than check: {tool} weights by them as well as by the calls."


def known_table(table: pd.DataFrame) -> Table:
    columns = ["truth", "estimate", "error", "adjusted_pvalue", "converged"]
    shown = table.set_index(["variable", "assumption", "group"])[columns]
    return Table.of(shown.rename(columns={"error": "error, SDs"}))


def where(group: Any) -> str:
    return "all groups" if group is None else f"{group} only"


def departures_explained(fit: FittedModel) -> str:
    refusals = (
        " Under a refusal slope of 0.25, those who refuse lie about a quarter of an SD above those who answer at the "
        "same stage."
    )
    return (
        "The test is repeated as if the model were wrong in a known way. Under a drift, the outcome sways response by "
        "more, or less, at each later stage; it is measured in log-odds per standard deviation (SD). Under a share, "
        f"that many of the unreached would never answer whatever their outcome.{when(fit.survey.has_reached, refusals)}"
        + when(fit.headline.calibration == "bootstrap", f" {_CHI_SQUARE}")
    )


def firmness(fit: FittedModel, conclusion: str) -> str:
    """The conclusion of the sensitivity analysis, less its first sentence, which a page's verdict has said."""
    rest = conclusion.partition("). ")[2] if conclusion.startswith(_FINDS) else conclusion
    return sentences("How firm is the verdict?", when(fit.headline.calibration == "bootstrap", _CHI_SQUARE), rest)


def sensitivity_conclusion(fit: FittedModel, found: Departures, asked_for_refusals: bool) -> Iterator[str]:
    table = found.table
    failed = f"{found.n_failed} of {len(found.table)} refits did not converge"
    if not fit.has_groups:
        yield "There is one group, so the departures act on its estimates alone."
        for measure in fit.shown:
            values = table.loc[table["converged"], measure.column(fit.groups[0])]
            yield f"{title(measure)} runs from {spelled(measure, values.min())} to {spelled(measure, values.max())}."
        yield when(found.n_failed, f"{failed}, and are left out.")
    elif not found.plain["converged"]:
        yield "No conclusion: the fit with no departure did not converge."
    else:
        yield from _tipping(found, unreached(fit.survey))
        yield when(found.n_failed, f"{failed}, so the picture is incomplete.")
    if found.binnings is not None and not math.isnan(found.plain["pvalue"]):
        yield from _binnings(found.binnings)
    if fit.survey.given and fit.survey.has_reached and asked_for_refusals:
        yield "Refusers who differ were not tried: refusals does not support covariates."


def _tipping(found: Departures, who: str) -> Iterator[str]:
    def departure(row: pd.Series) -> str:
        return _TURNS[row["departure"]].format(size=row["size"], term=row["term"], where=where(row["group"]), who=who)

    turns = []
    holds = []
    points = found.tipping_points
    for kind, tried in found.table.groupby("departure", sort=False):
        if len(own := points[points["departure"] == kind]):
            turns.append(departure(own.iloc[0]))
        elif tried["size"].any() and tried["converged"].all() and kind not in set(found.reversals["departure"]):
            holds.append(_HOLDS[kind].format(low=tried["size"].min(), high=tried["size"].max(), who=who))
    finding = "a difference" if found.rejects else "no evidence of a difference"
    yield f"{_FINDS} {finding} at the {100 * found.alpha:g}% level (p = {pvalue(found.plain['pvalue'])})."
    yield when(turns, f"The conclusion is overturned if {', or if '.join(turns)}.")
    yield when(holds, f"It holds {', and '.join(holds)}.")
    if found.rankings:
        yield (
            f"The direction of the difference depends on the departure: if {departure(found.reversals.iloc[0])}, the "
            f"test rejects too, but {higher(found.rankings[0])}."
        )
    yield f"The largest p-value over all departures is {pvalue(found.max_pvalue)}."


def _bins(bins: list[Any]) -> str:
    return ", ".join(map(str, bins))


def _binnings(binnings: pd.DataFrame) -> Iterator[str]:
    if len(sound := binnings[binnings["converged"]]):
        low = pvalue(sound["pvalue"].min())
        high = pvalue(sound["pvalue"].max())
        changes = {"overturns": "the conclusion changes", "reversed": "the direction of the difference is reversed"}
        verdict = ", and ".join(
            f"{change} with bins {listed(f'[{_bins(bins)}]' for bins in sound.loc[sound[column], 'attempt_bins'])}"
            for column, change in changes.items()
            if sound[column].any()
        )
        extent = f"is {low}" if low == high else f"runs from {low} to {high}"
        others = counted(len(sound), "other binning")
        yield f"Under {others} of the attempts the p-value {extent}, and {verdict or 'the conclusion holds'}."
    yield when(len(sound) < len(binnings), f"{counted(len(binnings) - len(sound), 'other binning')} did not converge.")


def sensitivity_tables(table: pd.DataFrame, binnings: pd.DataFrame | None) -> Iterator[Block]:
    """The p-values on each grid; or for one group, the estimates."""
    grid = table[table["on_grid"]]
    if grid["statistic"].isna().all():
        estimates = grid.filter(regex=r"^share\[" if grid.columns.str.startswith("share[").any() else r"^mean\[")
        index = pd.MultiIndex.from_arrays([grid["departure"], grid["term"].fillna(""), grid["size"].map("{:g}".format)])
        yield Table.of(estimates.assign(converged=grid["converged"]).set_axis(index))
        return
    for (kind, term), rows in grid.fillna({"term": ""}).groupby(["departure", "term"], sort=False):
        columns: dict[str, list[str]] = {}
        for row in rows.itertuples():
            columns.setdefault(f"p, {where(row.group)}", []).append(marked(pvalue(row.pvalue), row.converged))
        sizes = [f"{size:g}" if kind != NEVER else f"{100 * size:g}%" for size in rows["size"].unique()]
        yield Table([_CAPTIONS[kind].format(term=term), *columns], list(zip(sizes, *columns.values(), strict=True)))
    if binnings is not None:
        index = pd.Index(binnings["attempt_bins"].map(_bins), name="Other bins")
        yield Table.of(binnings[["statistic", "pvalue", "converged"]].set_axis(index))
