"""Each step of an analysis as paragraphs and tables, for the terminal and for the page."""

from __future__ import annotations

from callbacktest._report.analysis import Analysis
from callbacktest._results.assumptions import clause, unseen_units
from callbacktest._results.bootstrap import BootstrapResult, has_open_tails, shown_estimates
from callbacktest._results.document import Block, Paragraph, Table, pvalue
from callbacktest._results.estimates import standardised_blocks
from callbacktest._results.fit_check import fit_check_blocks
from callbacktest._results.headline import LEVEL
from callbacktest._results.known_check import known_blocks
from callbacktest._results.ranking import ranking_blocks
from callbacktest._results.response import event
from callbacktest._results.sensitivity import sensitivity_blocks
from callbacktest._results.summary import calibration_phrase

TITLES = {
    "known_check": "Known variables",
    "selection": "Choice of bases",
    "comparison": "The test beside those that see only respondents",
    "pairwise": "Pairs of groups",
    "estimates": "Population estimates",
    "standardized": "Standardised estimates",
    "mechanisms": "Response mechanisms",
    "sensitivity": "Sensitivity to the callback model",
    "fit_check": "Fit checks",
    "coefficients": "Coefficients",
}
_INTERVAL = ["estimate", "lower", "upper", "se"]
_DEPARTURES = (
    "The test is repeated as if the model were wrong in a known way. Under a drift, the outcome sways response by "
    "more, or less, at each later stage; it is measured in log-odds per standard deviation (SD). Under a share, "
    "that many of the unreached would never answer whatever their outcome."
)
_REFUSALS = (
    " Under a refusal slope of 0.25, those who refuse lie about a quarter of an SD above those who answer at the same "
    "stage."
)
_KNOWN = (
    "Each variable is known for every unit. It was hidden for nonrespondents and estimated from the rest, to see "
    "which assumption finds the truth."
)
_POOLED = " They also take the groups to differ only through q ({}), which shapes each difference shown."
_OPEN_TAILS = " Ranks flatten the extremes, so the intervals also allow for the same fit with open ends."
_NAIVE = (
    "All but the first test ignore nonrespondents. If the groups respond differently, they can find a "
    "difference that is not there, or miss one that is."
)


def other_pvalues(analysis: Analysis) -> list[Block]:
    """The p-value under the calibration that is not the headline."""
    other = analysis.asymptotic if analysis.test.calibration == "bootstrap" else analysis.bootstrap_test
    if other is None:
        return []
    ignoring = ", ignoring the selection" if other.accounts_for_selection is False else ""
    shown = pvalue(other.pvalue, other.log10_pvalue)
    text = f"For comparison, p = {shown} ({calibration_phrase(other)}{ignoring})."
    if other.calibration == "bootstrap" and (other.pvalue <= LEVEL) != (analysis.test.pvalue <= LEVEL):
        text += " That is the other verdict, so the answer depends on the calibration of the p-value."
    return [Paragraph(text)]


def sensitivity_basis(analysis: Analysis) -> str:
    """A sentence to explain why the sensitivity analysis starts from another p-value than the headline."""
    return "The sensitivity analysis uses chi-square p-values. " if analysis.test.calibration == "bootstrap" else ""


def sections(analysis: Analysis) -> dict[str, list[Block]]:
    """The blocks of each step that was run, keyed and ordered as `TITLES`."""
    found: dict[str, list[Block]] = {}
    labels = analysis.view.labels
    if analysis.known_check is not None:
        found["known_check"] = [Paragraph(_KNOWN), *known_blocks(analysis.known_check)]
    if analysis.selector is not None:
        given = Paragraph("Apart from the bootstrap p-value, every figure takes the winning bases as given.")
        found["selection"] = [*ranking_blocks(analysis.selector.results_, analysis.selector.criterion), given]
    if analysis.comparison is not None:
        why = [Paragraph(_NAIVE)] if analysis.has_attempts else []
        why += [Paragraph("Only the two likelihood ratio tests allow for the covariates.")] * (
            labels.covariates is not None
        )
        found["comparison"] = [*why, Table.of(analysis.comparison.drop(columns="df"))]
    if analysis.pairwise is not None:
        pairs = analysis.pairwise.rename(columns={"group_1": "group", "group_2": "against"})
        found["pairwise"] = [
            Paragraph(
                "Each pair is tested inside the model of all groups. Holm's p-values allow for the number of pairs."
            ),
            Table.of(pairs.set_index(["group", "against"])),
        ]
    if analysis.bootstrap is not None:
        assumed = (
            f", if {unseen_units(labels)} {clause(analysis.bootstrap.nonrespondents, labels)}" * analysis.has_attempts
        )
        found["estimates"] = [
            Paragraph(
                f"Estimates for all sampled units{assumed}. The 95% intervals are {_source(analysis.bootstrap)}"
                + (", and take that assumption as true." if assumed else ".")
                + _POOLED.format(", ".join(labels.q_basis.names)) * (len(labels.groups) > 1)
                + _OPEN_TAILS * has_open_tails(analysis.bootstrap)
            ),
            Table.of(shown_estimates(analysis.bootstrap).dropna(subset="estimate")[_INTERVAL]),
        ]
        if analysis.has_attempts and len(labels.groups) > 1:
            found["mechanisms"] = _mechanisms(analysis, analysis.bootstrap)
    if "standardized" in analysis.plan.steps:
        found["standardized"] = standardised_blocks(analysis.view.model, labels)
    if analysis.sensitivity is not None:
        _, *tables = sensitivity_blocks(analysis.sensitivity)
        finding = Paragraph(sensitivity_basis(analysis) + analysis.sensitivity.conclusion)
        found["sensitivity"] = [
            Paragraph(_DEPARTURES + _REFUSALS * analysis.view.labels.has_reached),
            finding,
            *tables,
        ]
    if analysis.fit_check is not None:
        found["fit_check"] = fit_check_blocks(analysis.fit_check)
    if analysis.coefficients is not None:
        origin = "the survey design" if analysis.has_design else "the profile information"
        found["coefficients"] = [
            Paragraph(f"With 95% intervals from {origin}. Theta tilts a group's distribution from the baseline's."),
            Table.of(analysis.coefficients[[*_INTERVAL, "converged"]]),
        ]
    return found


def _source(bootstrap: BootstrapResult) -> str:
    kind = "resamples of the fitted model" if bootstrap.method == "model" else "Rao-Wu replicates of the design"
    return f"from {bootstrap.n_resamples:,} {kind}" + (
        f" ({bootstrap.n_failed:,} failed)" if bootstrap.n_failed else ""
    )


def _mechanisms(analysis: Analysis, bootstrap: BootstrapResult) -> list[Block]:
    groups = analysis.estimator.groups_
    others = groups[1] if len(groups) == 2 else "each other group"
    lead = (
        f"Alpha is the log-odds of {event(analysis.view.labels)} at a stage, and beta is how the outcome "
        f"changes them. The table gives the values for {groups[0]} less those for {others}, with errors "
        f"{_source(bootstrap)}."
    )
    return [Paragraph(lead), Table.of(bootstrap.phi_difference())]
