"""The commands and their flags. Nothing here imports the numerical stack."""

from __future__ import annotations

import argparse
import csv
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import MISSING, fields
from typing import Any, NoReturn

from callbacktest._io.options import DATA, DECLARED, DESIGN, FIELDWORK, FILE, ReadOptions
from callbacktest._utils.validation import as_list
from callbacktest._version import __version__

_BASES = ("identity", "log", "log1p", "sqrt", "square", "rank", "categories")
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


_SEVERAL: dict[str | None, dict[str, Any]] = {
    None: {},
    "by repeating": {"action": "append"},
    "with commas": {"type": _items},
    "either way": {"type": _items, "action": "extend"},
}


def spell_flag(name: str, value: Any) -> str:
    """An option as a flag, with any value as it would be typed."""
    flag = (name in DECLARED and DECLARED[name].flag) or "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    text = shlex.quote(",".join(map(str, as_list(value))))
    return f"{flag}={text}" if isinstance(value, list) else f"{flag} {text}"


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
    for add_flags in (_reading_flags, _model_flags, _analysis_flags, _output_flags):
        add_flags(test)
    return parser


def _reading_flags(parser: argparse.ArgumentParser) -> None:
    sections = {title: parser.add_argument_group(title) for title in (DATA, FIELDWORK, DESIGN, FILE)}
    sections[DATA].add_argument(
        "file", metavar="FILE", help="CSV, TSV, Excel, Parquet, Stata, SPSS or SAS; - for standard input"
    )
    for each in fields(ReadOptions):
        declared = DECLARED[each.name]
        text = re.sub(r"`(\w+)`", lambda name: spell_flag(name[1], None), declared.help.partition("\n")[0])
        details: dict[str, Any] = {"action": "store_true"}
        if declared.metavar is not None:
            details = {"metavar": declared.metavar, "choices": declared.choices, **_SEVERAL[declared.several]}
            details |= {"required": True} if each.default is MISSING else {"default": each.default}
        sections[declared.section].add_argument(
            spell_flag(each.name, None), dest=each.name, help=text.replace("%", "%%"), **details
        )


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
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-[\d.]", word):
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
