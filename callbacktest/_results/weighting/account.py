"""The sections of the weighter's summary, which its report shares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from callbacktest._data.auxiliaries import MEAN
from callbacktest._data.bases import describe
from callbacktest._inference.homogeneity import holm
from callbacktest._inference.model import ASSUMPTIONS, IGNORABLE, LAST
from callbacktest._inference.statistics import Statistic
from callbacktest._results.assumptions import clause, unseen_units
from callbacktest._results.checks import Check, failed_checks, refuse_foreign_checks
from callbacktest._results.document import Block, Heading, Paragraph, Summary, Table, number, percent, pvalue
from callbacktest._results.headline import LEVEL
from callbacktest._results.response import account_blocks, count_tables, design_blocks
from callbacktest._results.weighting.frames import (
    balance_table,
    comparison_of,
    domains,
    estimates_table,
    figures_of,
    fingerprint,
    tests_table,
)
from callbacktest._results.weighting.weighted import Weighted
from callbacktest._utils.messages import first_few, held_warnings, listed
from callbacktest._utils.typing import Array
from callbacktest._weighting.allowance import LEAST_AUXILIARIES
from callbacktest._weighting.sampled import Source

# An outcome that fewer of the respondents answered may have been asked of only some.
_FEW_ANSWERS = 0.5


def summarise(weighted: Weighted, checks: Sequence[Check]) -> Summary:
    refuse_foreign_checks(checks, [fingerprint(weighted)])
    blocks: list[Block] = [
        Heading(title(weighted)),
        *lead_blocks(weighted, [*failed_checks(checks), *doubts(weighted)]),
    ]
    sections = {
        "Tests": test_blocks(weighted),
        "Estimates": estimate_blocks(weighted),
        "The allowance for bias": allowance_blocks(weighted),
        "What would erase each difference": erasure_blocks(weighted),
        "Under each assumption": assumption_blocks(weighted),
        "The weights": weight_blocks(weighted),
        "Who responded": response_blocks(weighted),
    }
    return Summary.of(blocks + [block for name, own in sections.items() if own for block in (Heading(name), *own)])


def title(weighted: Weighted) -> str:
    names, target = weighted.survey.names, weighted.survey.target
    what = names[0] if len(names) == 1 else f"{len(names)} outcomes"
    return f"Weighted estimates of {what}" + f" by {target.group_name}" * (len(target.groups) > 1)


def _has_groups(weighted: Weighted) -> bool:
    return len(weighted.survey.target.groups) > 1


def quiet_tests(weighted: Weighted) -> pd.DataFrame | None:
    """The tests, without the warnings that `doubts` repeats; None if there are none."""
    if not _has_groups(weighted) or all(comparison_of(weighted, at).error for at in range(len(weighted.survey.items))):
        return None
    with held_warnings():
        return tests_table(weighted)


def doubts(weighted: Weighted) -> list[str]:
    """Everything that speaks against the data, the weights or some outcome."""
    survey = weighted.survey
    with held_warnings() as held:
        skipped = estimates_table(weighted, 0.95).attrs["skipped"]
    found, rates = [*survey.doubts, *weighted.cautions, *map(str, held)], []
    for at, (name, item) in enumerate(zip(survey.names, survey.items, strict=True)):
        if name not in skipped and _has_groups(weighted) and (error := comparison_of(weighted, at).error):
            found.append(f"{name!r} has no test. {error}")
        rates.append(1 - item.is_missing[survey.target.respondents].mean())
    if rare := [
        name for name, rate in zip(survey.names, rates, strict=True) if rate < _FEW_ANSWERS and name not in skipped
    ]:
        found.append(
            f"Most respondents did not answer {first_few(rare)}, and those who did stand for them all. If a question "
            "was asked of only some, its estimates do not describe the population."
        )
    return found


def lead_blocks(weighted: Weighted, cautions: Sequence[str]) -> list[Block]:
    """The cautions, then the verdict."""
    verdict = " ".join(["Read this with the cautions above."] * bool(cautions) + [*_verdict(weighted)])
    return [*(Paragraph(text, caution=True) for text in dict.fromkeys(cautions)), Paragraph(verdict)]


def _verdict(weighted: Weighted) -> Iterator[str]:
    yield assumed(weighted)
    if (tests := quiet_tests(weighted)) is None:
        yield "There is one group, so nothing is tested." if not _has_groups(weighted) else "Nothing could be tested."
        return
    sound = ~tests.index.isin(tests.attrs["not_converged"])
    plain = tests.index[sound & (tests["adjusted_pvalue"] <= LEVEL)]
    wide = tests.index[sound & (holm(tests["wide_pvalue"].to_numpy()) <= LEVEL)]
    level = f"At the {LEVEL:.0%} level" + f", allowing for {len(tests)} tests," * (len(tests) > 1)
    by = weighted.survey.target.group_name
    if not len(plain):
        what = f"the distribution of {tests.index[0]}" if len(tests) == 1 else "any outcome"
        yield f"{level} the data do not show that {what} differs by {by}. Nor do they show that it is the same."
    else:
        yield f"{level} the data give evidence of a difference by {by} in {listed(plain, 12)}."
        if tests["wide_pvalue"].isna().all():
            yield "That does not allow for any bias that is left."
        elif len(wide) == len(plain):
            yield "That stands with the allowance for bias."
        else:
            lost = listed(plain.difference(wide, sort=False), 12)
            yield f"Allowing for bias{' as well' * (len(tests) > 1)}, that is no longer shown for {lost}."
    turned, reversed_ = _dependence(weighted)
    if turned:
        yield f"Tested alone, {listed(turned, 12)} would get the other verdict under another assumption."
    if reversed_:
        yield f"The direction of the difference in {listed(reversed_, 12)} depends on the assumption."


def _dependence(weighted: Weighted) -> tuple[list[str], list[str]]:
    """The outcomes whose verdict changes with the assumption, and those in which groups change places."""
    turned, reversed_, n_groups = [], [], len(weighted.survey.target.groups)
    for at, name in enumerate(weighted.survey.names if weighted.survey.has_attempts else []):
        tests = {each: test for each in ASSUMPTIONS if (test := comparison_of(weighted, at, each)).converged}
        if len({test.value[2] <= LEVEL for test in tests.values()}) > 1:
            turned.append(name)
        found = (figures_of(weighted, at, each).value for each, test in tests.items() if test.value[2] <= LEVEL)
        limits = [each.table[each.is_shown, n_groups:-1] for each in found]
        signs = [1 * (each[..., 2] > 0) - (each[..., 3] < 0) for each in limits]
        if any((first * second < 0).any() for first, second in combinations(signs, 2)):
            reversed_.append(name)
    return turned, reversed_


def assumed(weighted: Weighted) -> str:
    survey, names = weighted.survey, weighted.survey.auxiliaries.names
    given = f", given {listed(names, 8)}" * bool(names)
    if weighted.assumption == IGNORABLE or not survey.has_attempts:
        return f'These figures assume that nonrespondents are like respondents{given} ("ignorable").'
    refusers = "those who refused or skipped are like those who answered at the same stage, and that "
    return (
        f"These figures assume that {refusers * survey.target.has_reached}{unseen_units(survey.target)} "
        f"{clause(weighted.assumption, survey.target)}{given}."
    )


def test_blocks(weighted: Weighted) -> list[Block]:
    if (tests := quiet_tests(weighted)) is None:
        return []
    is_many, is_wide = len(tests) > 1, tests["wide_pvalue"].notna().any()
    columns = {"p-value": tests["pvalue"]}
    columns |= {"Holm": tests["adjusted_pvalue"]} if is_many else {}
    columns |= {"wide": tests["wide_pvalue"]} if is_wide else {}
    columns |= {"wide, Holm": holm(tests["wide_pvalue"].to_numpy())} if is_many and is_wide else {}
    rows = [
        [_marked(weighted, str(name)), number(statistic), f"{df:.0f}", *(pvalue(each, digits=2) for each in pvalues)]
        for name, statistic, df, *pvalues in zip(
            tests.index, tests["statistic"], tests["df"], *columns.values(), strict=True
        )
    ]
    legend = (
        "Each is Wald's test that the groups have one distribution, judged by their weighted means of q "
        f"({describe(weighted.survey.q_basis)}), or by their shares of categories with no order."
        + " Holm's p-value allows for the number of outcomes." * is_many
        + " The wide p-value allows for bias." * bool(is_wide)
    )
    return [Table(["outcome", "statistic", "df", *columns], rows), Paragraph(legend)]


def _marked(weighted: Weighted, name: str) -> str:
    return name + " (not converged)" * (not figures_of(weighted, weighted.survey.position(name)).converged)


def shown_rows(
    weighted: Weighted, assumption: str | None = None, items: Sequence[int] | None = None
) -> Iterator[tuple[int, str, Statistic, Array]]:
    """For each mean or share: its outcome, its label, its statistic, and its (domains, columns) figures."""
    for at, name in enumerate(weighted.survey.names):
        if (items is None or at in items) and (found := figures_of(weighted, at, assumption).value) is not None:
            rows = [each for each in zip(*found, strict=True) if each[3]]
            # Of two shares, the second says all that the first does.
            for statistic, label, table, _ in rows[len(rows) == 2 :]:
                is_share = statistic.kind == "share"
                yield at, f"{name} = {label.removeprefix('share ')}" if is_share else name, statistic, table


def spelled(value: float, is_share: bool, is_difference: bool = False) -> str:
    """A difference of shares is in percentage points, which the caller names."""
    if is_share and is_difference and np.isfinite(value):
        return f"{100 * value:+.1f}"
    return percent(value) if is_share else number(value)


def estimate_blocks(weighted: Weighted) -> list[Block]:
    places, rows = domains(weighted) if _has_groups(weighted) else domains(weighted)[:1], []
    n_groups = len(weighted.survey.target.groups)
    for at, label, statistic, table in shown_rows(weighted):
        is_share = statistic.kind == "share"
        label += " (not converged)" * (not figures_of(weighted, at).converged)
        for row, (place, figures) in enumerate(zip(places, table, strict=False)):
            is_difference = n_groups <= row < len(places) - 1
            estimate, _, *limits = (spelled(each, is_share, is_difference) for each in figures)
            estimate += " points" * (is_share and is_difference)
            wide = "n/a" if np.isnan(figures[4]) else " to ".join(limits[2:])
            rows.append([label * (place == places[0]), str(place), estimate, " to ".join(limits[:2]), wide])
    header = ["mean or share", weighted.survey.target.group_name, "estimate", "95% interval", "allowing for bias"]
    kept = [at for at in range(5) if (at != 1 or len(places) > 1) and (at != 4 or any(row[4] != "n/a" for row in rows))]
    return [Table([header[at] for at in kept], [[row[at] for at in kept] for row in rows], 1 + (len(places) > 1))]


def allowance_blocks(weighted: Weighted) -> list[Block]:
    biases, groups = weighted.checks(weighted.solution()).biases, weighted.survey.target.groups.tolist()
    if all(np.isnan(each.size) for each in biases):
        return [
            Paragraph(
                f"There is none: it needs {LEAST_AUXILIARIES} auxiliaries, each of which can be estimated from the "
                "others. The intervals and p-values take the assumption as true."
            )
        ]
    places = domains(weighted)
    order = [*groups, places[-1], *places[len(groups) : -1]] if len(groups) > 1 else groups
    sizes = listed((f"{each.size:.3f} for {place}" for place, each in zip(order, biases, strict=False)), 12)
    return [
        Paragraph(
            f"Each of {biases[len(groups)].n_auxiliaries} auxiliaries was left out in turn, and estimated from the "
            f"rest. Beyond chance, the typical error in standard deviations was {sizes}. The wide intervals and "
            "p-values add such an error, worked out for each outcome's own respondents. They suppose that the "
            "outcome is no more tied to response than the auxiliaries are, which the data cannot confirm."
        )
    ]


def erasure_blocks(weighted: Weighted) -> list[Block]:
    survey, groups, rows = weighted.survey, weighted.survey.target.groups.tolist(), []
    for at, label, statistic, table in shown_rows(weighted) if len(groups) > 1 else ():
        is_share = statistic.kind == "share"
        is_missing = survey.items[at].is_missing
        unseen = np.array([group.shares @ is_missing[group.rows] for group in survey.units.groups])
        for other in range(1, len(groups)):
            apart = table[len(groups) + other - 1, 0]
            shifts = [_shift(sign * apart, unseen[own], is_share) for sign, own in ((1, 0), (-1, other))]
            difference = spelled(apart, is_share, True) + " points" * is_share
            rows.append([label, *[str(groups[other])] * (len(groups) > 2), difference, *shifts])
    if not rows:
        return []
    second = str(groups[1]) if len(groups) == 2 else "that group"
    header = [
        "mean or share",
        *[survey.target.group_name] * (len(groups) > 2),
        "difference",
        f"in {groups[0]}",
        f"or in {second}",
    ]
    lead = (
        f"Each difference from {groups[0]} would vanish if one group's nonrespondents, those who skipped the question "
        "included, lay on average this far from what the weights assume of them. The units are the outcome's own."
    )
    return [Paragraph(lead), Table(header, rows, 1 + (len(groups) > 2))]


def _shift(apart: float, unseen: float, is_share: bool) -> str:
    if not unseen or (is_share and abs(apart) > unseen):
        return "impossible"
    return f"{100 * apart / unseen:+.1f} points" if is_share else "+" * bool(apart > 0) + number(apart / unseen)


def assumption_blocks(weighted: Weighted) -> list[Block]:
    survey, groups = weighted.survey, weighted.survey.target.groups.tolist()
    if not survey.has_attempts:
        return []
    cells: dict[tuple[int, str, str], dict[str, str]] = {}
    for assumption in (weighted.assumption, *ASSUMPTIONS):
        for at, label, statistic, table in shown_rows(weighted, assumption):
            is_share = statistic.kind == "share"
            is_sound = figures_of(weighted, at, assumption).converged
            if len(groups) > 1 and (test := comparison_of(weighted, at, assumption).value) and is_sound:
                cells.setdefault((at, survey.names[at], "p-value"), {})[assumption] = pvalue(test[2], digits=2)
            for group, figures in zip(groups, table, strict=False):
                own = cells.setdefault((at, label, str(group)), {})
                own |= {assumption: spelled(figures[0], is_share)} if is_sound else {}
    rows = [
        [*key[1:][: 1 + (len(groups) > 1)], *(own.get(each, "failed") for each in ASSUMPTIONS)]
        for key, own in sorted(cells.items(), key=lambda pair: pair[0][0])
    ]
    trend, last, ignorable = (clause(each, survey.target) for each in ASSUMPTIONS)
    legend = (
        f"The columns assume that {unseen_units(survey.target)} {trend}, that they {last}, or that they {ignorable}. "
        "All are then raked alike, and their p-values do not allow for bias."
    )
    return [
        Table(
            ["mean or share", survey.target.group_name][: 1 + (len(groups) > 1)] + list(ASSUMPTIONS),
            rows,
            1 + (len(groups) > 1),
        ),
        Paragraph(legend),
    ]


def weight_blocks(weighted: Weighted) -> list[Block]:
    survey, solution, columns = weighted.survey, weighted.solution(), []
    for group, shares, size in zip(
        solution.calibration.groups, solution.calibration.weights, survey.units.sizes, strict=True
    ):
        people, base = survey.units.people(group)[group.respondents], group.base[group.respondents]
        each, ratios, effective = shares * size / people, shares / base * base.sum(), 1 / (shares**2 / people).sum()
        columns.append(
            {
                "Respondents": f"{people.sum():,.0f}",
                "Sum of weights": number(size),
                "Least weight": number(each.min()),
                "Greatest weight": number(each.max()),
                "Adjustment over its average": f"{ratios.min():.2f} to {ratios.max():.2f}",
                "Coefficient of variation": f"{np.sqrt(max(people.sum() / effective - 1, 0)):.2f}",
                "Effective sample size": f"{effective:,.0f}",
            }
        )
    rows = [(name, [column[name] for column in columns]) for name in columns[0]]
    table = Table.by_group(survey.target.group_name, [str(group) for group in survey.target.groups], rows)
    whose = f" They are those of {survey.names[0]}, as the trend gives each outcome its own." * (
        weighted.assumption not in (LAST, IGNORABLE)
    )
    legend = f"{method(weighted)}{whose} The effective sample size is Kish's, which counts only the weights' spread."
    return [table, Paragraph(legend), *map(Paragraph, solution.notes)]


def method(weighted: Weighted) -> str:
    """What the weights were raked to."""
    units, names = weighted.survey.units, weighted.survey.auxiliaries.names
    parts = [
        f"{listed(own, 30)} in {source.value if _has_groups(weighted) else source.value.split(' of ')[0]}"
        for source in Source
        if (own := [name for name, each in zip(names, units.auxiliaries, strict=True) if each.source is source])
    ]
    if not parts:
        return "With no auxiliaries, the weights were not raked."
    bounded = (
        ""
        if units.bounds is None
        else f", with adjustments held from {units.bounds[0]:g} to {units.bounds[1]:g} times their average"
    )
    return f"The weights were raked to match {', and '.join(parts)}{bounded}."


def response_blocks(weighted: Weighted) -> list[Block]:
    survey, design = weighted.survey, weighted.survey.units.design
    rule = "A unit with any outcome is a respondent. For one outcome, those who skipped it count as refusing."
    lead = [Paragraph(rule)] * (len(survey.items) > 1)
    return [
        *lead,
        *count_tables(survey.target, survey.weights if design is None else None),
        *design_blocks(design),
        *account_blocks(survey.account, survey.target),
    ]


def balance_blocks(weighted: Weighted) -> list[Block]:
    table, rows = balance_table(weighted, None), []
    for (name, value, group), figures in zip(table.index, table.to_numpy(), strict=True):
        cells = [spelled(each, value != MEAN) for each in figures]
        rows.append([f"{name} = {value}" if value != MEAN else name, *[str(group)] * _has_groups(weighted), *cells])
    header = ["mean or share", *[weighted.survey.target.group_name] * _has_groups(weighted), *table]
    return [Table(header, rows, 1 + _has_groups(weighted))]
