"""The sections about the paper's model: its test, and each further step of an analysis."""

from __future__ import annotations

import math

import pandas as pd

from callbacktest._data.bases import describe
from callbacktest._inference.model import IGNORABLE
from callbacktest._inference.pooling import PooledTestResult
from callbacktest._inference.resampled_estimates import Replicates
from callbacktest._inference.result import LikelihoodRatioResult
from callbacktest._results.fitted import FittedModel
from callbacktest._results.imputed import AnyModel
from callbacktest._results.verdicts import least_pvalue, rejects
from callbacktest._utils.messages import listed, option
from callbacktest._words.document import Block, Paragraph, Table
from callbacktest._words.headline import assumed
from callbacktest._words.phrases import (
    event,
    percent,
    pvalue_of,
    resamples,
    sentences,
    spelled,
    statistic,
    title,
    unsound_mark,
    when,
)

TITLES = {
    "known_check": "Known variables",
    "selection": "Choice of bases",
    "comparison": "Beside the usual tests",
    "pairwise": "Pairs of groups",
    "estimates": "Population estimates",
    "standardized": "Standardised estimates",
    "mechanisms": "Response mechanisms",
    "sensitivity": "Sensitivity to the callback model",
    "fit_check": "Fit checks",
    "coefficients": "Coefficients",
}
FITTED_ALONE = "Each group's estimates come from its own respondents alone, so they do not rest on q."
_INTERVAL = ["estimate", "lower", "upper", "se"]


def _calibration(result: LikelihoodRatioResult) -> str:
    if isinstance(result, PooledTestResult):
        effect = "" if result.design_effect is None else f", design effect {result.design_effect:.2f}"
        return f"pooled over {result.n_imputations} imputations{effect}"
    if result.calibration == "rao-scott":
        return f"Rao-Scott correction, design effect {result.design_effect:.2f}"
    if result.calibration == "chi2":
        return "chi-square"
    repeated = when(result.accounts_for_selection, ", repeating the selection")
    least = when(math.isclose(result.pvalue, least_pvalue(result)), "; the least that they can give")
    return (
        resamples(
            result.n_resamples, result.n_failed, "bootstrap resamples" + when(result.design_effect, " of the design")
        )
        + repeated
        + least
    )


def test_blocks(fit: AnyModel) -> list[Block]:
    """Where the verdict's p-value comes from."""
    result = fit.headline
    survey = fit.survey
    if not fit.has_groups:
        return []
    under = f'under "{fit.assumption}"' if survey.has_attempts else "for complete data (Cai's test)"
    freedom = f"{result.df} degree{when(result.df != 1, 's')} of freedom"
    text = sentences(
        f"Statistic {under}: {statistic(result.statistic)}{unsound_mark(result.converged)} on {freedom} "
        f"({_calibration(result)}).",
        when(
            fit.selection,
            f"The chosen bases are {listed(survey.r_basis.names) or 'none'} for r, and "
            f"{listed(survey.q_basis.names)} for q.",
        ),
        f"Imputation accounts for {percent(result.fraction_missing)} of the variance."
        if isinstance(result, PooledTestResult)
        else "",
    )
    return [Paragraph(text)]


def other_pvalue(headline: LikelihoodRatioResult, other: LikelihoodRatioResult) -> Block:
    """Under the calibration that does not lead."""
    ignoring = when(other.accounts_for_selection is False, ", ignoring the selection")
    text = f"For comparison, p = {pvalue_of(other)} ({_calibration(other)}{ignoring})."
    if other.calibration == "bootstrap" and rejects(other) != rejects(headline):
        text += " That is the other verdict, so the answer depends on the calibration of the p-value."
    return Paragraph(text)


def model_table(fit: AnyModel) -> Table:
    survey = fit.survey
    covariates = fit.survey.covariates
    models = [fit.model] if isinstance(fit, FittedModel) else [each.model for each in fit.imputations]
    model = models[0]
    converged = all(each.converged for each in models)
    r, q = (
        ", ".join(each.names) + when(each.dropped, f" (dropped as redundant: {', '.join(each.dropped)})")
        for each in (survey.r_basis, survey.q_basis)
    )
    rows = {
        "Test": when(fit.has_groups, "empirical likelihood ratio"),
        "Response depends on (r)": r,
        "Groups may differ in (q)": when(fit.has_groups, q),
    }
    for name, each in zip(survey.outcomes, survey.categories, strict=True):
        if each is not None and each.has_scores and each.labels != each.values.tolist():
            rows[f"Scores of {name}"] = listed(map("{:g} = {}".format, each.values, each.labels), 12)
    if covariates is not None:
        combinations = f"{model.fit.layout.n_patterns} combinations{when(covariates.is_crossed, ', crossed')}"
        rows["Covariates, in r and q"] = f"{', '.join(covariates.names)} ({combinations})"
    rows["Log-likelihood"] = when(len(models) == 1, f"{model.loglik:,.2f}{when(survey.design, ' (weighted)')}")
    rows["Solver"] = f"{'EM' if model.em else 'Newton'}, {'converged' if converged else 'did not converge'}"
    return Table.of_settings(rows)


def assumption_lines(fit: FittedModel) -> list[Block]:
    """All that the test takes as true."""
    survey = fit.survey
    shape = f"It also assumes that the log-odds of {event(survey)} are linear in {', '.join(survey.r_basis.names)}."
    power = (
        f"The test looks for differences between groups that move the mean of {' or '.join(survey.q_basis.names)}. It "
        "may miss differences of another kind."
    )
    simple = "Units were sampled independently, with equal chances within a group: no design was given."
    lines = (
        when(survey.has_attempts, sentences(assumed(fit), when(fit.assumption != IGNORABLE, shape))),
        when(fit.has_groups, power),
        simple if survey.design is None else "Units were sampled as the survey design describes.",
    )
    return [Paragraph(line) for line in lines if line]


def ranking_blocks(fit: AnyModel) -> list[Block]:
    """A selection's candidates, from best to worst."""
    if (selection := fit.selection) is None:
        return []
    results = selection.results
    names = selection.parameters
    rows = []
    for at in results["rank"].argsort():
        fault = "failed" if math.isnan(results["loglik"][at]) else "not converged"
        gap = fault if results["error"][at] else f"{selection.gaps[at]:.2f}"
        rows.append([*(describe(results[name][at]) for name in names), gap])
    is_one = isinstance(fit, FittedModel)
    criterion = when(not is_one, "mean ") + selection.criterion.upper()
    header = [*(name.removeprefix("param_") for name in names), f"{criterion} above the best"]
    as_given = (
        f"{'Apart from the bootstrap p-value, every' if is_one else 'Every'} figure takes the winning bases as given."
    )
    discount = f"The likelihood and the sample size are divided by a design effect of {selection.design_effect:.2f}."
    return [Table(header, rows, len(names)), Paragraph(sentences(when(fit.survey.design, discount), as_given))]


def comparison_blocks(fit: FittedModel, table: pd.DataFrame) -> list[Block]:
    naive = "Only the first allows for nonresponse. The others can find a difference that is not there, or miss one."
    adjusted = "Only the two likelihood ratio tests allow for the covariates."
    left_out = table.attrs["left_out"]
    designed = sentences(
        "All allow for the survey design.", when(left_out, f"{listed(left_out)} has no such form, and is left out.")
    )
    lead = filter(
        None,
        (when(fit.survey.has_attempts, naive), when(fit.survey.given, adjusted), when(fit.survey.design, designed)),
    )
    return [Table.of(table.drop(columns=["statistic", "df"])), *map(Paragraph, lead)]


def pairwise_blocks(table: pd.DataFrame) -> list[Block]:
    lead = "Each pair is tested inside the model of all groups. Holm's p-values allow for the number of pairs."
    pairs = table.set_index(["group_1", "group_2"]).rename_axis(["group", "against"])
    return [Paragraph(lead), Table.of(pairs[["statistic", "df", "pvalue", "adjusted_pvalue", "converged"]])]


def coefficient_blocks(fit: FittedModel, table: pd.DataFrame) -> list[Block]:
    origin = "the profile information" if fit.survey.design is None else "the survey design"
    lead = f"With 95% intervals from {origin}. Theta tilts a group's distribution from the baseline's."
    return [Paragraph(lead), Table.of(table[[*_INTERVAL, "converged"]])]


def standardised_blocks(fit: FittedModel) -> list[Block]:
    own, pooled = (fit.means(fit.masses(standardize)) for standardize in (False, True))
    rows = []
    for which, estimate in enumerate(fit.answer().shown):
        errors = fit.nonrespondents(0, estimate).least_se
        for at, group in enumerate(fit.groups):
            cells = (spelled(estimate.measure, each[which, at], se=errors[at]) for each in (own, pooled))
            rows.append([f"{title(estimate.measure)}, {group}", *cells])
    lead = "Each group as it is, and with the mix of covariates of all groups pooled."
    both = when(fit.survey.has_attempts, f'Both assume "{fit.assumption}".')
    return [Paragraph(sentences(lead, both)), Table(["", "whole group", "standardised"], rows)]


def _source(replicates: Replicates) -> str:
    kind = "resamples of the fitted model" if replicates.df is None else "Rao-Wu replicates of the design"
    return f"from {resamples(replicates.n_resamples, replicates.n_failed, kind)}"


def borrowing(fit: FittedModel) -> str:
    """What the estimates of one group owe to the others."""
    if fit.allows_for_q:
        return (
            f"The estimates and their errors take the groups to differ only through q "
            f"({', '.join(fit.survey.q_basis.names)}), and the intervals are widened to hold without that. To "
            f"publish estimates, fit each group alone with {option('borrow', False)}."
        )
    return when(fit.is_alike, "They also take the groups to be alike.") or when(fit.is_alone, FITTED_ALONE)


def estimate_blocks(fit: FittedModel, replicates: Replicates, table: pd.DataFrame) -> list[Block]:
    survey = fit.survey
    condition = when(survey.has_attempts, f', under "{fit.assumption}"')
    lead = sentences(
        f"Estimates for all sampled units{condition}.",
        f"The 95% intervals are {_source(replicates)}{when(condition, ', and take that assumption as true')}.",
        borrowing(fit),
        when(
            replicates.open_tails is not None,
            "Ranks flatten the extremes, so the intervals also allow for the same fit with open ends.",
        ),
    )
    return [Paragraph(lead), Table.of(table.dropna(subset="estimate")[_INTERVAL])]


def mechanism_blocks(fit: FittedModel, replicates: Replicates, table: pd.DataFrame) -> list[Block]:
    first, *others = fit.groups
    lead = (
        f"Alpha is the log-odds of {event(fit.survey)} at a stage, and beta is how the outcome changes them. The table "
        f"gives the values for {first} less those for {others[0] if len(others) == 1 else 'each other group'}, with "
        f"errors {_source(replicates)}."
    )
    return [Paragraph(lead), Table.of(table.rename(columns={"estimate": table.columns.name}))]
