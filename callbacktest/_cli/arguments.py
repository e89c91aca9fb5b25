"""The commands and their flags. Nothing here imports the numerical stack."""

from __future__ import annotations

import argparse
import csv
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from callbacktest._version import __version__

_BASES = ("identity", "log", "log1p", "sqrt", "square", "rank", "categories")
_MAY_START_WITH_MINUS = ("--na-values", "--drifts", "--refusals", "--groups", "--reached-codes")
_EXAMPLE = """example, on simulated data:
  callbacktest example sample > sample.csv
  callbacktest example calls > calls.csv
  callbacktest test sample.csv --outcome income --group region --r-basis log --q-basis log \\
    --calls calls.csv --id id --attempt visit --result result --reached-codes Interview,Refusal,Appointment"""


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

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"callbacktest: error: {message} (see {self.prog} --help)\n")


def _items(text: str) -> list[str]:
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True), [])]


def _numbers(kind: Callable[[str], float], example: str) -> Callable[[str], list[float]]:
    def parse(text: str) -> list[float]:
        try:
            return [kind(item) for item in _items(text)]
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected a list such as {example}, got {text!r}") from None

    return parse


def _bins(text: str) -> str | list[float]:
    return "auto" if text.strip().lower() == "auto" else _numbers(int, "2,4, or auto")(text)


def _at_least(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"\d+", text) or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number, at least {least}, got {text!r}")
        return int(text)

    return parse


def _basis(text: str) -> str | tuple[str, ...]:
    names = _items(text.lower())
    if not names or set(names) - set(_BASES):
        raise argparse.ArgumentTypeError(f"expected one or more of {', '.join(_BASES)}, got {text!r}")
    return names[0] if len(names) == 1 else tuple(names)


def build_parser() -> argparse.ArgumentParser:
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
        "sampled unit; a nonrespondent is a row whose outcome is missing.",
        epilog=_EXAMPLE,
    )
    example = commands.add_parser("example", help="print a small simulated survey as CSV")
    example.add_argument(
        "table",
        metavar="TABLE",
        nargs="?",
        choices=("sample", "calls", "questionnaire", "totals"),
        help="sample and calls are a survey with a call log; questionnaire and totals are one with many questions; "
        "without it, a survey in one file",
    )
    for add_flags in (_data_flags, _fieldwork_flags, _file_flags, _model_flags, _analysis_flags, _output_flags):
        add_flags(test)
    return parser


def _data_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("file", metavar="FILE", help="CSV, TSV, Excel, Parquet, Stata, SPSS or SAS; - for standard input")
    add("--outcome", metavar="COLUMN", required=True, action="append", help="repeat it for a vector outcome")
    add(
        "--group",
        metavar="COLUMN",
        help="known for every unit, nonrespondents included; omit it to estimate without testing",
    )
    add(
        "--attempt",
        metavar="COLUMN",
        help="the attempt that got the response; with --reached, the one that first reached the unit, or else the "
        "number made; with --calls, each call's number or time; omit for complete data",
    )
    add(
        "--covariates",
        metavar="A,B",
        type=_items,
        action="extend",
        help="categorical columns known for every unit; compare the groups given these",
    )
    add("--count", metavar="COLUMN", help="how many units each row of an aggregated table stands for")
    add("--weights", metavar="COLUMN", help="survey base weights")
    add("--strata", metavar="COLUMN", help="survey strata")
    add("--clusters", metavar="COLUMN", help="primary sampling units")
    add("--fpc", metavar="COLUMN", help="each stratum's number of clusters in the population, or its sampling fraction")
    add(
        "--lonely-psu",
        choices=("fail", "certainty", "remove", "adjust", "average"),
        default="fail",
        help="for a stratum with one cluster, as in R's survey (default: fail)",
    )
    add("--groups", metavar="A,B", type=_items, help="the groups to compare, the baseline first")
    add(
        "--na-values",
        metavar="-9,7-9",
        type=_items,
        action="extend",
        help="codes, labels or ranges for a missing outcome; COLUMN=CODE for another column",
    )
    add("--drop-incomplete", action="store_true", help="leave out, and count, rows that lack a group or an attempt")


def _fieldwork_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("who was reached; without this, refusers count as never found").add_argument
    add("--reached", metavar="COLUMN", help="whether each unit was ever reached, answering or not")
    add("--calls", metavar="FILE", help="a log of calls, from which to find the attempt and who was reached")
    add("--id", metavar="COLUMN", help="names each unit, in both files")
    add(
        "--result",
        metavar="COLUMNS",
        type=_items,
        action="extend",
        help="each call's result, or one column for each attempt",
    )
    add(
        "--reached-codes",
        metavar="A,B*",
        type=_items,
        action="extend",
        help="the results that count as reached; B* is all that start with B",
    )
    add("--calls-id", metavar="COLUMN", help="the log's column of IDs, if it has another name")
    add("--calls-sheet", metavar="NAME", help="the log's Excel sheet")


def _file_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("file details, found from the content unless given").add_argument
    add(
        "--format",
        dest="file_format",
        metavar="NAME",
        help="csv, tsv, xlsx, xls, parquet, dta, sav, por, sas7bdat, xpt",
    )
    add("--sheet", metavar="NAME", help="an Excel sheet, by name or position from 1")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--delimiter", metavar="CHAR", help="one character, or tab")
    add("--decimal", metavar="CHAR", help="the decimal mark: . or ,")


def _model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--attempt-bins",
        metavar="2,4",
        type=_bins,
        help="the last attempt of each stage but the final one; auto for up to three stages of about equal size",
    )
    add(
        "--r-basis",
        metavar="NAMES",
        type=_basis,
        help=f"how response depends on the outcome: {', '.join(_BASES)} (default: identity). To test with no reason to "
        "prefer another, use rank",
    )
    add(
        "--q-basis",
        metavar="NAMES",
        type=_basis,
        help="how the groups may differ, such as rank or identity,log (default: identity); best the same as r",
    )
    add(
        "--nonrespondents",
        choices=("trend", "last", "ignorable"),
        default="trend",
        help="those never reached continue the trend, are like the last stage, or are like respondents; all three are "
        "shown, and this one leads (default: trend)",
    )
    add("--cross-covariates", action="store_true", help="give each combination of the covariates its own effect")
    add(
        "--select",
        action="store_true",
        help="choose the bases not given; the p-value then allows for the choice",
    )
    add("--criterion", choices=("bic", "aic"), help="for --select (default: bic)")
    add(
        "--solver",
        choices=("newton", "em"),
        default="newton",
        help="em is the paper's algorithm (default: newton)",
    )


def _analysis_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("further analysis").add_argument
    add(
        "--bootstrap",
        metavar="N",
        type=_at_least(2),
        help="add intervals and a bootstrap p-value; N is used for all resampling",
    )
    add(
        "--calibration",
        choices=("chi2", "bootstrap"),
        help="of the headline p-value (default: chi2, or bootstrap with --select)",
    )
    add("--standardize", action="store_true", help="add estimates at the pooled mix of covariates")
    add("--compare", action="store_true", help="add the tests that see only respondents")
    add("--pairwise", action="store_true", help="test each pair of groups")
    add("--coefficients", action="store_true", help="add the parameters with standard errors")
    add("--sensitivity", action="store_true", help="repeat the test under departures from the model")
    add(
        "--drifts",
        metavar="-0.2,0.2",
        type=_numbers(float, "-0.2,0.2"),
        help="slope drifts to try; implies --sensitivity",
    )
    add(
        "--shares",
        metavar="0.1,0.5",
        type=_numbers(float, "0.1,0.5"),
        help="shares who would never answer; implies --sensitivity",
    )
    add(
        "--refusals",
        metavar="-0.2,0.2",
        type=_numbers(float, "-0.2,0.2"),
        help="how far those who refuse may lie from those who answer, in SDs; implies --sensitivity",
    )
    add("--check-fit", action="store_true", help="check the model against the respondents")
    add(
        "--known",
        metavar="A,B",
        type=_items,
        action="extend",
        help="check each assumption on columns known for every unit",
    )
    add("--seed", metavar="N", type=_at_least(0), help="for resampling (default: drawn afresh, and shown)")
    add("--jobs", metavar="N", type=int, help="parallel workers; -1 for all cores (default: 1)")


def _output_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of text")
    add("--report", metavar="FILE", help="also write the whole analysis as one HTML page")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # argparse would take the value in "--na-values -9,999" for a flag.
    words: list[str] = []
    for word in argv:
        if words and words[-1] in _MAY_START_WITH_MINUS and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = build_parser()
    arguments = parser.parse_args(words)
    if arguments.command == "test":
        if arguments.criterion and not arguments.select:
            parser.error("--criterion needs --select")
        if arguments.select and arguments.r_basis and arguments.q_basis:
            parser.error("--select has nothing to choose when both --r-basis and --q-basis are given")
        if arguments.standardize and not arguments.covariates:
            parser.error("--standardize needs --covariates")
        if arguments.cross_covariates and not arguments.covariates:
            parser.error("--cross-covariates needs --covariates")
        if arguments.jobs == 0:
            parser.error("--jobs cannot be 0")
    return arguments
