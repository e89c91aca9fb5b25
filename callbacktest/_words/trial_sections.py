"""A trial's effects, its attrition and its bounds, in words and tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from callbacktest._data.auxiliaries import MEAN
from callbacktest._inference.result import LEVEL
from callbacktest._results.attrition_tables import AttritionTables
from callbacktest._utils.messages import listed
from callbacktest._words.document import Block, Paragraph, Table
from callbacktest._words.headline import Conclusion, verdict
from callbacktest._words.phrases import and_listed, condition, marked, percent, pvalue, rounded, sentences, when
from callbacktest._words.weight_sections import auxiliary_label

EFFECTS = "Effects"
ATTRITION = "Attrition"
BOUNDS = "Bounds on the difference"

_SHARE = "share "
_NULLS = {
    "rate": "The groups respond at the same rate",
    "respondents": "They are alike among respondents, and among the lost",
    "population": "The lost are also like the respondents",
}
_SUPPOSED = {
    "worst": '"worst" supposes only that the missing outcomes lie within their limits{limits}.',
    "shift": '"shift" supposes that their mean is within {shift:g} standard deviations of the respondents\'. Both are '
    "about everyone.",
    "lee": '"lee" is about those who would answer in either group. It supposes random assignment, and that whoever '
    "answers in the group with the lower rate would answer in the other.",
    "attempts": '"attempts" is about the same people, and also supposes that units rank alike by reluctance in both '
    "groups.",
}


def distinct_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows to show. Categories have only their shares, and the first of two shares is left out."""
    by_outcome: dict[str, list[str]] = {}
    for outcome, statistic in dict.fromkeys(key[:2] for key in table.index):
        by_outcome.setdefault(outcome, []).append(statistic)
    shown = set()
    for outcome, statistics in by_outcome.items():
        shares = [each for each in statistics if each.startswith(_SHARE)]
        shown |= {(outcome, each) for each in (shares[1:] if len(shares) == 2 else shares or statistics)}
    return table[[key[:2] in shown for key in table.index]]


def measure_label(outcome: str, statistic: str) -> str:
    return f"{outcome} = {statistic.removeprefix(_SHARE)}" if is_share(statistic) else outcome


def is_share(statistic: str) -> bool:
    return statistic.startswith(_SHARE)


def _difference(value: float, statistic: str, error: float) -> str:
    """A difference of shares is in percentage points."""
    return f"{100 * value + 0.0:+.1f}" if is_share(statistic) and math.isfinite(value) else rounded(value, error)


def _range(ends: Iterable[float], statistic: str, error: float) -> str:
    texts = [_difference(each, statistic, error) for each in ends]
    return "n/a" if "n/a" in texts else " to ".join(texts)


def _without_repeats(rows: Sequence[list[str]], n_labels: int) -> list[list[str]]:
    """Blank each label that only repeats the row above."""
    found = [list(row) for row in rows]
    for row, whole, above in zip(found[1:], rows[1:], rows, strict=False):
        for at in range(n_labels):
            row[at] = when(whole[: at + 1] != above[: at + 1], whole[at])
    return found


def _table(columns: Mapping[str, bool], rows: Sequence[list[str]], n_labels: int) -> Table:
    """A table of the columns that are marked as needed."""
    table = Table(list(columns), _without_repeats(rows, n_labels), n_labels)
    return table.without(*(at for at, is_needed in enumerate(columns.values()) if not is_needed))


def _names(keys: Iterable[tuple[Any, ...]], contrasts: Sequence[str], place: int) -> list[str]:
    """The name of each row's measure, with its contrast, which is at that `place` of its key, if there are several."""
    return [measure_label(*key[:2]) + when(len(contrasts) > 1, f" ({key[place]})") for key in keys]


def effect_blocks(table: pd.DataFrame) -> list[Block]:
    attrs = table.attrs
    shown = distinct_rows(table)
    contrasts = table.index.unique("group").tolist()
    everyone = table.index[0][2]
    n_tests = attrs["n_tests"]
    rows = []
    for (outcome, statistic, subgroup, contrast), row in shown.iterrows():
        error = row["se"]
        is_overall = subgroup == everyone
        rows.append(
            [
                marked(measure_label(outcome, statistic), outcome not in attrs["not_converged"]),
                str(subgroup),
                contrast,
                percent(row["control"]) if is_share(statistic) else rounded(row["control"], error),
                _difference(row["estimate"], statistic, error),
                _range(row[["lower", "upper"]], statistic, error),
                pvalue(row["pvalue"]),
                when(is_overall, pvalue(row["adjusted_pvalue"])),
                when(is_overall, pvalue(row["interaction_pvalue"])),
            ]
        )
    by = " and ".join(attrs["by"] or ())
    columns = {"outcome": True, by or "subgroup": bool(by), "groups": len(contrasts) > 1, "control": True}
    columns |= {"effect": True, f"{attrs['confidence_level']:.0%} interval": True, "p": True}
    columns |= {"Holm p": n_tests > 1, "same p": bool(by)}
    legend = sentences(
        when(len(contrasts) == 1, f"Each effect is {contrasts[0]}."),
        when(any(is_share(key[1]) for key in shown.index), "Effects on shares are in points."),
        when(n_tests > 1, "Holm's p-value allows for the number of tests."),
        when(by, f'"same p" tests that the effect does not depend on {by}.'),
        "A difference is an effect only if the groups were assigned at random.",
    )
    return [verdict(effect_conclusion(table), []), _table(columns, rows, 3), Paragraph(legend)]


def effect_conclusion(table: pd.DataFrame) -> Conclusion:
    attrs = table.attrs
    contrasts = table.index.unique("group").tolist()
    shown = distinct_rows(table)
    is_sound = [key[2] == table.index[0][2] and key[0] not in attrs["not_converged"] for key in shown.index]
    usable = shown[is_sound].dropna(subset="pvalue")
    if usable.empty:
        return Conclusion("No conclusion: no p-value could be computed from weights that converged.", [], [])
    found = usable[usable["adjusted_pvalue"] <= LEVEL]
    among = "" if attrs["where"] is None else f" among those with {condition(attrs['where'])}"
    level = f"at the {LEVEL:.0%} level" + when(attrs["n_tests"] > 1, f" and allowing for {attrs['n_tests']} tests")
    if found.empty:
        return Conclusion(
            f"The data do not show an effect{among}, {level}.", [], ["Nor do they show that there is none."]
        )
    finding = f"The data show an effect on {and_listed(_names(found.index, contrasts, 3))}{among}, {level}."
    doubtful = _names(found.index[(found["wide_lower"] <= 0) & (found["wide_upper"] >= 0)], contrasts, 3)
    limit = f"Allowing for bias from attrition, the interval includes 0 for {and_listed(doubtful)}."
    return Conclusion(finding, [limit] if doubtful else [], [])


def attrition_blocks(tables: AttritionTables, group_name: str, outcome: str | None, is_filter: bool) -> list[Block]:
    rates = [
        [
            str(row.Index),
            f"{row.units:,}",
            f"{row.respondents:,}",
            percent(row.rate),
            when(at, f"{100 * row.difference + 0.0:+.1f} ({100 * row.se:.1f})"),
        ]
        for at, row in enumerate(tables.rates.itertuples())
    ]
    tests = [
        [row.Index, _NULLS[row.Index], pvalue(row.pvalue)] for row in tables.tests.dropna(subset="pvalue").itertuples()
    ]
    balance = list(_baseline_rows(tables.balance))
    blocks: list[Block] = [
        Paragraph(_attrition_verdict(tables.tests["pvalue"], outcome)),
        Table([group_name, "units", "respondents", "rate", "difference in points (error)"], rates),
    ]
    plain = tables.rates["respondents"] / tables.rates["units"]
    if legend := sentences(
        when((plain - tables.rates["rate"]).abs().max() > 5e-4, "The rates use the base weights."),
        when(is_filter, f"Respondents who were not asked {outcome} are not counted as lost."),
    ):
        blocks.append(Paragraph(legend))
    if tests:
        blocks.append(Table(["test", "null hypothesis", "p"], tests, 2))
    if balance:
        blocks.append(Table(["baseline", group_name, "respondents", "lost"], _without_repeats(balance, 1), 2))
    return blocks


def _baseline_rows(balance: pd.DataFrame) -> Iterator[list[str]]:
    """A variable's means have the digits that tell them apart."""
    for (name, value, group), means in balance.iterrows():
        own = balance.xs(name).stack()
        cells = (rounded(each, own.max() - own.min()) if value == MEAN else percent(each) for each in means)
        yield [auxiliary_label(name, value), str(group), *cells]


def _attrition_verdict(pvalues: pd.Series, outcome: str | None) -> str:
    verb = "responded" if outcome is None else f"answered {outcome}"
    findings = {
        "rate": (f"The groups {verb} at different rates.", f"The data do not show that the groups {verb} unequally."),
        "respondents": (
            "They differ at baseline among those who answered, or among the lost, so a plain comparison of respondents "
            "may be biased.",
            "No difference between them is shown at baseline, among respondents or among the lost.",
        ),
        "population": (
            "The lost differ from the respondents, so an effect among respondents need not hold for everyone.",
            "The lost are not shown to differ from the respondents.",
        ),
    }
    # The last null includes the second, so its rejection says nothing more once that is rejected.
    tested = pvalues.drop("population") if pvalues["respondents"] <= LEVEL else pvalues
    return sentences(*(findings[name][int(own > LEVEL)] for name, own in tested.dropna().items())) or "No test applies."


def bound_blocks(table: pd.DataFrame) -> list[Block]:
    attrs = table.attrs
    shown = distinct_rows(table)
    contrasts = table.index.unique("group").tolist()
    methods = table.index.unique("method").tolist()
    rows = []
    for (outcome, statistic, contrast, method), row in shown.iterrows():
        # All of a difference's rows take the digits that the last one's margin justifies.
        last = shown.loc[outcome, statistic, contrast, methods[-1]]
        error = (last["upper"] - last["greatest"]) / 2
        tipping = row["tipping_shift"]
        rows.append(
            [
                measure_label(outcome, statistic),
                contrast,
                method,
                _range(row[["least", "greatest"]], statistic, error),
                _range(row[["lower", "upper"]], statistic, error),
                when(method == "shift", "never" if math.isinf(tipping) else rounded(tipping, 0.1)),
            ]
        )
    columns = {"outcome": True, "groups": len(contrasts) > 1, "method": True, "bounds": True}
    columns |= {f"{attrs['confidence_level']:.0%} interval": True, "tipping shift": True}
    means = [name for name, statistic in dict.fromkeys(key[:2] for key in shown.index) if not is_share(statistic)]
    ranges = listed((f"{name} from {attrs['limits'][name][0]:g} to {attrs['limits'][name][1]:g}" for name in means), 4)
    facts = {"limits": when(means, f" ({ranges})"), "shift": attrs["shift"]}
    legend = sentences(
        when(len(contrasts) == 1, f"Each difference is {contrasts[0]}."),
        when(any(is_share(key[1]) for key in shown.index), "Differences of shares are in points."),
        *(text.format(**facts) for method, text in _SUPPOSED.items() if method in methods),
        "The tipping shift is the least shift at which the interval holds 0.",
    )
    return [Paragraph(bounds_verdict(table)), _table(columns, rows, 3), Paragraph(legend)]


def bounds_verdict(table: pd.DataFrame) -> str:
    """Which differences are shown under which methods."""
    shown = distinct_rows(table).dropna(subset="lower")
    if shown.empty:
        return "No conclusion: the bounds have no intervals."
    contrasts = table.index.unique("group").tolist()
    clear = shown[(shown["lower"] > 0) | (shown["upper"] < 0)]
    methods_of: dict[str, list[str]] = {}
    for name, key in zip(_names(clear.index, contrasts, 2), clear.index, strict=True):
        methods_of.setdefault(name, []).append(f'"{key[3]}"')
    names_of: dict[str, list[str]] = {}
    for name, methods in methods_of.items():
        names_of.setdefault(" and ".join(filter(None, [", ".join(methods[:-1]), methods[-1]])), []).append(name)
    cases = "; and ".join(f"in {and_listed(names)} under {methods}" for methods, names in names_of.items())
    if not cases:
        return "Under every method of bounding, the interval includes a difference of 0."
    return f"The bounds' intervals show a difference {cases}."


def bounds_beside_test(table: pd.DataFrame) -> str:
    """The two methods that held their level on real fieldwork, for a page to show beside the p-value."""
    shown = distinct_rows(table)
    lead = "Bounds need no model of response."
    if len(differences := dict.fromkeys(key[:3] for key in shown.index)) > 1:
        return f"{lead} {bounds_verdict(table)}"
    ((outcome, statistic, contrast),) = differences
    rows = shown.droplevel([0, 1, 2])
    error = (rows.loc["shift", "upper"] - rows.loc["shift", "greatest"]) / 2
    by_attempts, by_shift = (
        _range(rows.loc[each, ["lower", "upper"]], statistic, error) for each in ("attempts", "shift")
    )
    return (
        f'{lead} Among equally willing respondents ("attempts"), the {table.attrs["confidence_level"]:.0%} '
        f"interval for {contrast} in {measure_label(outcome, statistic)} is {by_attempts}"
        f"{when(is_share(statistic), ' points')}. If nonrespondents lie within {table.attrs['shift']:g} standard "
        f'deviations of respondents ("shift"), it is {by_shift}.'
    )
