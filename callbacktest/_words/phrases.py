"""How numbers, measures and assumptions are spelled, and how a finding's facts fill its template."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from string import Formatter
from typing import Any

from callbacktest._data.labels import Survey
from callbacktest._inference.model import IGNORABLE, LAST, TREND
from callbacktest._inference.result import LEVEL, LikelihoodRatioResult
from callbacktest._results.fitted import FittedWeights
from callbacktest._results.measures import Measure, Test
from callbacktest._results.verdicts import Ranking
from callbacktest._utils.messages import first_few, in_rows, listed, option, quoted

_MOST_DECIMALS = 6
_MOST_NAMED = 12
# The relative error that sets the digits of a mean in a finding, if its own is not at hand.
_USUAL_ERROR = 0.01
_CLAUSES = {
    TREND: "continue the trend from early to late {observed}",
    LAST: "are like those {verb} at the last stage",
    IGNORABLE: "are like respondents",
}


def when(condition: object, text: str) -> str:
    """Words that belong only in some cases."""
    return text if condition else ""


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def number(value: float) -> str:
    """Four significant digits, and all the digits of a number in the thousands."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value + 0.0:#.4g}".rstrip(".") if value else "0"


def rounded(value: float, error: float) -> str:
    """A number to the second significant digit of its error. One with no error has the digits of `number`."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return number(value)
    decimals = 1 - math.floor(math.log10(error))
    if decimals > _MOST_DECIMALS or abs(value) >= 1e15:
        return number(value)
    # The end of an interval must not seem to be 0 when it is only near it.
    if not round(value, decimals) and round(value, decimals + 2):
        decimals += 1 if round(value, decimals + 1) else 2
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def percent(share: float) -> str:
    return "n/a" if math.isnan(share) else f"{round(share, 12) + 0.0:.1%}"


def pvalue(value: float, log10: float = math.nan) -> str:
    """A p-value to two digits, however small. It has more if two would put it on the 5% level."""
    if value < 1e-300 and math.isfinite(log10):
        return f"{10 ** (log10 % 1):.1f}e{int(log10 // 1)}"
    if not value > 0:
        return "n/a" if math.isnan(value) else "<1e-300"
    if value < 1e-4:
        return f"{value:.1e}"
    digits = next((each for each in range(2, 6) if value == LEVEL or float(f"{value:.{each}g}") != LEVEL), 6)
    return f"{value:#.{digits}g}"


def pvalue_of(test: Test) -> str:
    return pvalue(test.pvalue, test.log10_pvalue if isinstance(test, LikelihoodRatioResult) else math.nan)


def statistic(value: float) -> str:
    """A test's statistic."""
    return f"{value:,.2f}" if abs(value) < 1e3 else number(value)


def spelled(measure: Measure, value: Any, is_difference: bool = False, se: Any = math.nan) -> str:
    """A mean or a share, with the digits that its margin of error justifies, if its standard error `se` is given.

    A difference of shares is in percentage points, which the caller names.
    """
    if measure.is_share and is_difference and math.isfinite(value):
        return f"{100 * value:+.1f}"
    return percent(value) if measure.is_share else rounded(value, 2 * float(se))


def title(measure: Measure) -> str:
    return f"Share {measure.key}" if measure.is_share else f"Mean {measure.outcome}"


def phrase(measure: Measure) -> str:
    """The title, for the middle of a sentence."""
    return f"the share of {measure.key}" if measure.is_share else f"the mean of {measure.outcome}"


def statistic_phrase(measure: Measure) -> str:
    """Any statistic of an outcome, for the middle of a sentence."""
    if measure.kind in ("mean", "share"):
        return phrase(measure)
    name = "Gini coefficient" if measure.kind == "gini" else measure.name.replace("quantile", "quantile at")
    return f"the {name} of {measure.outcome}"


def higher(ranking: Ranking) -> str:
    return f"{phrase(ranking.measure)} is higher in group {quoted(ranking.above)} than in {quoted(ranking.below)}"


def assumptions(names: list[str]) -> str:
    return " and ".join(f'"{each}"' for each in names)


def unreached(survey: Survey) -> str:
    """The words for the units that the assumption is about."""
    return "those never reached" if survey.has_reached else "nonrespondents"


def clause(assumption: str, survey: Survey) -> str:
    """What an assumption says that they do, with its name."""
    observed, verb = ("contacts", "reached") if survey.has_reached else ("respondents", "who answered")
    return f'{_CLAUSES[assumption].format(observed=observed, verb=verb)} ("{assumption}")'


def limiting_calibration(survey: Survey) -> str:
    """The name of the calibration that needs no resamples."""
    return "chi-square" if survey.design is None else "Rao-Scott"


def event(survey: Survey) -> str:
    """What the callback model describes."""
    return "being reached" if survey.has_reached else "answering"


def given(survey: Survey) -> str:
    """To follow a claim about the groups, or about nonrespondents."""
    return when(survey.given, f", given {and_listed(survey.given)}")


def and_listed(names: list[str]) -> str:
    """The first few names, with "and" before the last."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if 1 < len(names) <= _MOST_NAMED else listed(names, _MOST_NAMED)


def condition(values: Mapping[str, list[Any]]) -> str:
    """A ``where`` or a universe. One that was a boolean for each row has no values."""
    parts = (
        f"{name} = {' or '.join(map(str, own)) if len(own) < 4 else listed(own, 8)}" for name, own in values.items()
    )
    return " and ".join(parts) or "the condition given holds"


def within(fit: FittedWeights) -> str:
    return "" if fit.breakdown.where is None else f", where {condition(fit.breakdown.where)}"


def resamples(total: int, n_failed: int, kind: str) -> str:
    return f"{total:,} {kind}{when(n_failed, f', {n_failed:,} failed')}"


def marked(label: str, converged: bool) -> str:
    return label + when(not converged, " (not converged)")


def unsound_mark(converged: bool) -> str:
    return when(not converged, " (the fit did not converge)")


_SPELLINGS: dict[str, Callable[[Any], str]] = {
    "number": number,
    "percent": percent,
    "pvalue": pvalue,
    "quoted": first_few,
    "listed": listed,
    "rows": in_rows,
    "phrase": statistic_phrase,
    "s": lambda count: when(count != 1, "s"),
}


class Template(Formatter):
    """`str.format`, with `_SPELLINGS` as further formats, and three more.

    ``{:option solver=newton}`` is an option as the reader would type it. ``{value:measure}`` is a value of the fact
    ``measure``. ``{remedy:template}`` is a fact that is itself a template.
    """

    def __init__(self, facts: Mapping[str, Any]) -> None:
        self.facts = facts

    def get_value(self, key: int | str, args: Any, kwargs: Any) -> Any:
        return self.facts[key] if isinstance(key, str) else None

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.startswith("option "):
            name, _, choice = format_spec.removeprefix("option ").partition("=")
            return option(name, {"True": True, "False": False, "": None}.get(choice, choice))
        if format_spec == "measure":
            return spelled(self.facts["measure"], value, se=self.facts.get("se", _USUAL_ERROR * abs(value)))
        return (
            self.format(value)
            if format_spec == "template"
            else _SPELLINGS.get(format_spec, lambda each: format(each, format_spec))(value)
        )
