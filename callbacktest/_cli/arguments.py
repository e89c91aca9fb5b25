"""The commands and their flags. Nothing here imports the numerical stack."""

from __future__ import annotations

import argparse
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import MISSING, fields
from typing import Any, NoReturn

from callbacktest._cli.argument_files import with_files_read
from callbacktest._io.options import (
    DATA,
    DECLARED,
    DESIGN,
    FIELDWORK,
    FILE,
    RESPONSE,
    SUBPOPULATIONS,
    WEIGHTING,
    ReadOptions,
)
from callbacktest._utils.validation import MAX_REPLICATES, MAX_RESAMPLES, as_list, comma_list, too_many_resamples
from callbacktest._version import __version__

_BASES = ("identity", "log", "log1p", "sqrt", "square", "rank", "categories")
_UNPOOLED = (
    *("compare", "pairwise", "coefficients", "standardize", "report"),
    *("known", "check_fit", "sensitivity", "drifts", "shares", "refusals"),
)
_TAKEN = re.compile(r"|row|unit|status|replicate_.*")
_EXAMPLE = """example, on simulated data:
  callbacktest example sample > sample.csv
  callbacktest example calls > calls.csv
  callbacktest test sample.csv --outcome income --group region --r-basis log --q-basis log \\
    --calls calls.csv --id id --attempt visit --result result --reached-codes Interview,Refusal,Appointment"""

_WEIGHT_EXAMPLE = """example, on simulated data:
  callbacktest example questionnaire > survey.csv
  callbacktest example totals > totals.csv
  callbacktest weight survey.csv --outcome 'income,trust,h*' --group region --attempt attempt --reached reached \\
    --auxiliary floor_area,dwelling,area --totals totals.csv --id id --output weights.csv --replicates 200"""
_FROM_A_FILE = "\n\nAny arguments may stand in a file, named as @survey.args, with comments after #."


class _Once(argparse.Action):
    """Store a value. By default argparse lets the last of two win, in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("given", {})
        if given.setdefault(self.dest, values) != values:
            advice = " Separate a list's items with commas." if isinstance(values, list) else ""
            advice += " Name only the first stage of sampling." if self.dest == "clusters" else ""
            parser.error(f"{flag} takes one value, and was given twice.{advice}")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous when a flag is added.
        super().__init__(**options, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter)
        self.register("action", None, _Once)

    def value_flags(self) -> set[str]:
        """The flags that take a value, in any command."""
        own = {flag for action in self._actions if action.nargs != 0 for flag in action.option_strings}
        commands = [
            each for action in self._actions if isinstance(action.choices, dict) for each in action.choices.values()
        ]
        return own.union(*(each.value_flags() for each in commands))

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"callbacktest: error: {message} (see {self.prog} --help)\n")


_SEVERAL: dict[str | None, dict[str, Any]] = {
    None: {},
    "by repeating": {"action": "append"},
    "with commas": {"type": comma_list},
    "either way": {"type": comma_list, "action": "extend"},
}


def spell_flag(name: str, value: Any) -> str:
    """An option as a flag, with any value as it would be typed."""
    flag = (name in DECLARED and DECLARED[name].flag) or "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    if value is False:
        return flag.replace("--", "--no-", 1)
    text = shlex.quote(",".join(map(str, as_list(value))))
    return f"{flag}={text}" if isinstance(value, list) else f"{flag} {text}"


def _numbers(kind: Callable[[str], float], example: str) -> Callable[[str], list[float]]:
    def parse(text: str) -> list[float]:
        try:
            return [kind(item) for item in comma_list(text)]
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected a list such as {example}, got {text!r}") from None

    return parse


def _bins(text: str) -> str | list[float]:
    return "auto" if text.strip().lower() == "auto" else _numbers(int, "2,4, or auto")(text)


def _at_least(least: int, most: int | None = None) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"\d+", text) or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number, at least {least}, got {text!r}")
        if most is not None and int(text) > most:
            raise argparse.ArgumentTypeError(f"the number {too_many_resamples(int(text), most)}")
        return int(text)

    return parse


def _condition(text: str) -> tuple[str, list[str]]:
    column, _, values = text.partition("=")
    if not (column.strip() and comma_list(values)) or column[-1] in "<>!" or values[0] == "=":
        raise argparse.ArgumentTypeError(
            f"expected a column and its values, as in tenure=rented or age=18-34,35-59; got {text!r}"
        )
    return column.strip(), comma_list(values)


def _universe(text: str) -> tuple[str, tuple[str, list[str]] | None]:
    """The condition is None for those who answered."""
    head, equals, values = text.partition("=")
    item, _, column = head.rpartition(":")
    if not item.strip() or not (equals or column.strip() == "answered"):
        raise argparse.ArgumentTypeError(
            f"expected an item and who was asked, as in rent:tenure=rented or rent:answered; got {text!r}"
        )
    return item.strip(), _condition(f"{column}={values}") if equals else None


def _limits(text: str) -> tuple[str | None, tuple[float | None, ...]]:
    """The item, or None for all; and its limits, with None for an end that is left empty."""
    item, _, pair = text.rpartition(":")
    try:
        low, high = (float(each) if each.strip() else None for each in pair.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected the least and the greatest outcome, as in 0,100 or score:0,100; got {text!r}"
        ) from None
    return item.strip() or None, (low, high)


def _basis(text: str) -> str | tuple[str, ...]:
    names = comma_list(text.lower())
    if not names or set(names) - set(_BASES):
        raise argparse.ArgumentTypeError(f"expected one or more of {', '.join(_BASES)}, got {text!r}")
    return names[0] if len(names) == 1 else tuple(names)


def build_parser() -> _Parser:
    parser = _Parser(
        prog="callbacktest",
        description="Do these groups have the same outcome distribution, when who responds depends on the outcome?",
        epilog=_EXAMPLE,
    )
    parser.add_argument("--version", action="version", version=f"callbacktest {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    test = commands.add_parser(
        "test",
        help="test a survey file",
        usage="%(prog)s FILE --outcome COLUMN --group COLUMN --attempt COLUMN [options]",
        description="Test whether the groups share one outcome distribution. FILE needs a row for each\n"
        "sampled unit; a nonrespondent is a row whose outcome is missing." + _FROM_A_FILE,
        epilog=_EXAMPLE,
    )
    weight = commands.add_parser(
        "weight",
        help="weight a survey with many questions",
        usage="%(prog)s FILE --outcome A,B --attempt COLUMN --auxiliary X,Y --output FILE [options]",
        description="Weight a survey by its callbacks and by what is known of everyone, and estimate and test\n"
        "each item. FILE needs a row for each sampled unit." + _FROM_A_FILE,
        epilog=_WEIGHT_EXAMPLE,
    )
    example = commands.add_parser("example", help="print a small simulated survey as CSV")
    example.add_argument(
        "table",
        metavar="TABLE",
        nargs="?",
        choices=("sample", "calls", "questionnaire", "totals", "trial", "trial-calls"),
        help="sample and calls are a survey with a call log; questionnaire and totals are one with many questions; "
        "trial and trial-calls are a randomised trial with its call log; without it, a survey in one file",
    )
    _reading_flags(test, "test")
    _model_flags(test)
    _analysis_flags(test)
    _attrition_flags(test.add_argument_group("attrition").add_argument)
    _output_flags(test)
    sections = _reading_flags(weight, "weight")
    _weighting_flags(sections[WEIGHTING].add_argument)
    _subpopulation_flags(sections[SUBPOPULATIONS].add_argument)
    _trial_flags(weight.add_argument_group("trials").add_argument)
    _export_flags(_output_flags(weight))
    return parser


def _reading_flags(parser: argparse.ArgumentParser, command: str) -> dict[str, Any]:
    sections = {
        title: parser.add_argument_group(title)
        for title in (DATA, RESPONSE, FIELDWORK, WEIGHTING, SUBPOPULATIONS, DESIGN, FILE)
    }
    sections[DATA].add_argument(
        "file", metavar="FILE", help="CSV, TSV, Excel, Parquet, Stata, SPSS or SAS; - for standard input."
    )
    for each in (
        each for each in fields(ReadOptions) if each.name in DECLARED and command in DECLARED[each.name].commands
    ):
        declared = DECLARED[each.name]
        text = re.sub(r"`(\w+)`", lambda name: spell_flag(name[1], None), declared.help.partition("\n")[0])
        details: dict[str, Any] = {"action": "store_true"}
        if declared.metavar is not None:
            details = {"metavar": declared.metavar, "choices": declared.choices, **_SEVERAL[declared.several]}
            details |= {"required": True} if each.default is MISSING else {"default": each.default}
        sections[declared.section].add_argument(
            spell_flag(each.name, None), dest=each.name, help=text.replace("%", "%%"), **details
        )
    return sections


def _weighting_flags(add: Callable[..., Any]) -> None:
    add(
        "--totals",
        metavar="FILE",
        action="append",
        help="The population's counts, shares or means: as variable, value and total; a column for each variable; or a "
        "cross table. Repeat it for more files.",
    )
    add("--totals-sheet", metavar="NAME", action="append", help="An Excel sheet to use (default: all with totals).")
    add("--totals-decimal", metavar="CHAR", choices=(".", ","), help="Their decimal mark, for figures such as 510.000.")
    add(
        "--totals-scale",
        metavar="N",
        type=float,
        help="What their counts are multiplied by, such as 1000, where a table does not state its unit clearly.",
    )
    add(
        "--bounds",
        metavar="0.3,3",
        type=_numbers(float, "0.3,3"),
        help="The least and greatest adjustment of a base weight, over the average one.",
    )
    _assumption_flags(add, "last", "auto", "rank")
    add("--sensitivity", action="store_true", help="Show each estimate if response depends on the outcome itself.")


def _subpopulation_flags(add: Callable[..., Any]) -> None:
    add(
        "--by",
        metavar="A,B",
        help="Give results for the values of these columns, crossed, in place of the groups.",
        **_SEVERAL["either way"],
    )
    add(
        "--where",
        metavar="COLUMN=A,B",
        type=_condition,
        action="append",
        help="Describe only those with these values. Repeat it to narrow further.",
    )
    add(
        "--universe",
        metavar="ITEM:COLUMN=A,B",
        type=_universe,
        action="append",
        help="Who was asked a filter question; or ITEM:answered, if a blank means not asked. ITEM may be a pattern.",
    )
    add(
        "--statistics",
        metavar="NAMES",
        help="Among mean, total, median, 'quantile 0.9', gini and share.",
        **_SEVERAL["either way"],
    )


def _trial_flags(add: Callable[..., Any]) -> None:
    add(
        "--standardize",
        action="store_true",
        help="Weight every group to one mix of the auxiliaries and the strata: covariate adjustment for a trial.",
    )
    add(
        "--effects",
        action="store_true",
        help="Lead with each group's difference from the first, which is the control; --by then gives subgroups.",
    )
    _attrition_flags(add)


def _attrition_flags(add: Callable[..., Any]) -> None:
    add("--attrition", action="store_true", help="Add the response rates, the tests of attrition and the bounds.")
    add(
        "--limits",
        metavar="[ITEM:]0,100",
        type=_limits,
        action="append",
        help="The least and greatest possible outcome, for the worst-case bounds (default: the extreme answers). "
        "Repeat it for more items.",
    )
    add(
        "--shift",
        metavar="SD",
        type=float,
        help="For the bounds: how far the nonrespondents' mean may lie from the respondents' (default: 0.25).",
    )


def _assumption_flags(add: Callable[..., Any], assumption: str, bins: str | None, basis: str | None) -> None:
    """With each command's defaults."""
    add(
        "--nonrespondents",
        choices=("trend", "last", "ignorable"),
        default=assumption,
        help="Those never reached continue the trend, are like the last stage, or are like respondents. All three are "
        f"shown, and this one leads (default: {assumption}).",
    )
    add(
        "--attempt-bins",
        metavar="2,4",
        type=_bins,
        default=bins,
        help="The last attempt of each stage but the final one; or auto, for up to three stages of about equal size "
        f"(default: {bins or 'a stage for each attempt'}).",
    )
    bases = {
        "--r-basis": f"How response depends on the outcome: {', '.join(_BASES)}. With no reason for another, use rank",
        "--q-basis": "How the groups may differ, such as rank or identity,log; best the same as r",
    }
    for flag, text in bases.items():
        add(flag, metavar="NAMES", type=_basis, default=basis, help=f"{text} (default: {basis or 'identity'}).")


def _export_flags(add: Callable[..., Any]) -> None:
    add("--output", metavar="FILE", help="Write each unit's weight to a .csv, .tsv, .parquet, .dta or .sav file.")
    add("--weight-name", metavar="NAME", help="The heading of the weights in that file (default: weight).")
    add("--output-for", metavar="ITEM", help="Write one item's weights, which also correct for those who skipped it.")
    add(
        "--scale",
        choices=("mean1", "sample", "population"),
        help="The weights sum to the respondents, the sampled units or the population (default: the last, if known).",
    )
    add(
        "--replicates",
        metavar="N",
        type=_at_least(0, MAX_REPLICATES),
        help="Add so many replicate weights, for other software's errors.",
    )
    _resampling_flags(add)


def _resampling_flags(add: Callable[..., Any]) -> None:
    add("--seed", metavar="N", type=_at_least(0), help="For resampling (default: drawn afresh, and shown).")
    add("--jobs", metavar="N", type=int, help="Parallel workers; -1 for all cores (default: 1).")


def _model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    _assumption_flags(add, "trend", None, None)
    add("--cross-covariates", action="store_true", help="Give each combination of the covariates its own effect.")
    add(
        "--select",
        action="store_true",
        help="Choose the bases not given; the p-value then allows for the choice.",
    )
    add("--imputations", action="store_true", help="The outcomes are imputations of one variable: pool their results.")
    add("--criterion", choices=("bic", "aic"), help="For --select (default: bic).")
    add(
        "--solver",
        choices=("newton", "em"),
        default="newton",
        help="The solver em is the paper's algorithm (default: newton).",
    )


def _analysis_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("further analysis").add_argument
    add(
        "--bootstrap",
        metavar="N",
        type=_at_least(2, MAX_RESAMPLES),
        help="Add intervals and a bootstrap p-value; N is used for all resampling.",
    )
    add(
        "--calibration",
        choices=("chi2", "bootstrap"),
        help="Of the headline p-value (default: chi2, or bootstrap with --select).",
    )
    add("--no-borrow", action="store_true", help="Estimate each group from its own respondents, with intervals.")
    add("--standardize", action="store_true", help="Add estimates at the pooled mix of covariates.")
    add("--compare", action="store_true", help="Add the tests that see only respondents.")
    add("--pairwise", action="store_true", help="Test each pair of groups.")
    add("--coefficients", action="store_true", help="Add the parameters with standard errors.")
    add("--sensitivity", action="store_true", help="Repeat the test under departures from the model.")
    for flag, example, text in (
        ("--drifts", "-0.2,0.2", "Slope drifts to try"),
        ("--shares", "0.1,0.5", "Shares who would never answer"),
        ("--refusals", "-0.2,0.2", "How far those who refuse may lie from those who answer, in SDs"),
    ):
        add(flag, metavar=example, type=_numbers(float, example), help=f"{text}; implies --sensitivity.")
    add("--check-fit", action="store_true", help="Check the model against the respondents.")
    _resampling_flags(add)


def _output_flags(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    add = parser.add_argument_group("output").add_argument
    add("--details", action="store_true", help="Print all that the answer rests on, and not only a screen.")
    add("--json", action="store_true", help="Print one JSON object instead of text.")
    add("--report", metavar="FILE", help="Also write the whole analysis as one HTML page.")
    return add


def _unpooled_steps(arguments: argparse.Namespace) -> list[str]:
    """The flags given that ask for a step with no rule for pooling."""
    steps = [spell_flag(name, None) for name in _UNPOOLED if getattr(arguments, name) not in (None, False)]
    return steps + ["--calibration bootstrap"] * (arguments.calibration == "bootstrap")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The result also has the `words` that it came from, and the `argument_files` that held any."""
    parser = build_parser()
    files = list[str]()
    try:
        given = with_files_read(argv, value_flags := parser.value_flags(), files)
    except ValueError as error:
        parser.error(str(error))
    # argparse would take the value in "--na-values -9,999" for a flag.
    words: list[str] = []
    for word in given:
        if words and words[-1] in value_flags and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    arguments = parser.parse_args(words, argparse.Namespace(words=given, argument_files=files))
    if vars(arguments).get("jobs") == 0:
        parser.error("--jobs cannot be 0")
    if arguments.command != "example":
        for name in ("limits", "shift"):
            if getattr(arguments, name) is not None and not arguments.attrition:
                parser.error(f"--{name} needs --attrition")
    if arguments.command == "weight":
        if arguments.replicates == 1:
            parser.error("--replicates needs at least 2 for a variance, and 200 is usual")
        if arguments.weight_name is not None and _TAKEN.fullmatch(arguments.weight_name.strip().lower()):
            parser.error("--weight-name needs a name that the file does not use otherwise, such as final_weight")
        needs = dict.fromkeys(("replicates", "output_for", "scale", "weight_name"), "output")
        for name, needed in (
            needs | dict.fromkeys(("totals_sheet", "totals_decimal", "totals_scale"), "totals")
        ).items():
            if getattr(arguments, name) and getattr(arguments, needed) is None:
                parser.error(f"{spell_flag(name, None)} needs --{needed}")
    if arguments.command == "test":
        if arguments.criterion and not arguments.select:
            parser.error("--criterion needs --select")
        if arguments.select and arguments.r_basis and arguments.q_basis:
            parser.error("--select has nothing to choose when both --r-basis and --q-basis are given")
        if arguments.standardize and not arguments.covariates:
            parser.error("--standardize needs --covariates")
        if arguments.cross_covariates and not arguments.covariates:
            parser.error("--cross-covariates needs --covariates")
        if arguments.imputations and (steps := _unpooled_steps(arguments)):
            parser.error(
                f"{' and '.join(steps)} cannot be pooled over --imputations. Run such a step on one imputation at a "
                "time, by naming that column alone as the --outcome"
            )
    return arguments
