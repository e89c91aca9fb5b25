"""The options of reading a survey. `read_survey` and both commands take theirs from here.

Nothing here imports the numerical stack, since ``--help`` needs it.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import IO, Any, Literal, TypeAlias, TypedDict, get_args

from callbacktest._utils.messages import option
from callbacktest._utils.validation import LonelyPsu, as_list

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
Names: TypeAlias = str | Sequence[str]
Codes: TypeAlias = str | float | Sequence[str | float]

DATA = "data"
DESIGN = "survey design"
FILE = "file details, found from the content unless given"
WEIGHTING = "weighting"
SUBPOPULATIONS = "subpopulations and filter questions"
RESPONSE = "who responded; without this, anyone with an item"
FIELDWORK = "who was reached; without this, refusers count as never found"


@dataclass(frozen=True)
class Declaration:
    #: The heading in ``--help``, and what stands there for the value. Without that it is a switch.
    section: str
    metavar: str | None
    #: Other options are named in backticks. ``--help`` shows the first paragraph, and Python all of it.
    help: str
    #: If it takes several values, how the command line gives them.
    several: Literal["by repeating", "with commas", "either way"] | None = None
    #: If it is not the option's name with hyphens.
    flag: str | None = None
    choices: tuple[str, ...] | None = None
    #: Whether `read_survey` takes it, and which commands do.
    in_python: bool = True
    commands: tuple[str, ...] = ("test", "weight")


def _declare(*declaration: Any, default: Any = None, **more: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(*declaration, **more)})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """In the order of `read_survey`'s signature, so new ones go last. Those that take several values hold lists."""

    # fmt: off
    outcome: Names = _declare(
        DATA, "COLUMN",
        "The outcome, missing for nonrespondents; or several, with commas or by a pattern such as q*.\n\n"
        "Column names are matched without regard to letter case or stray spaces.",
        default=MISSING, several="by repeating",
    )
    group: str | None = _declare(
        DATA, "COLUMN",
        "The group, known for every unit. Without it, all units are one group.\n\nValue labels name the groups.",
    )
    attempt: Names | None = _declare(
        DATA, "COLUMN",
        "The attempt that got the response. With `reached`, the one that first reached the unit, or else the number "
        "made. With `calls`, each call's number or time, or several columns such as date,time. Omit it for complete "
        "data.\n\nWithout those two, it may hold anything for a nonrespondent.",
    )
    count: str | None = _declare(
        DATA, "COLUMN",
        "How many units each row of an aggregated table stands for.\n\n"
        "Rows are repeated that many times. It cannot be combined with a survey design.",
    )
    weights: str | None = _declare(DESIGN, "COLUMN", "The base weights.")
    strata: str | None = _declare(DESIGN, "COLUMN", "The strata.")
    clusters: str | None = _declare(DESIGN, "COLUMN", "The primary sampling units.")
    groups: Sequence[object] | None = _declare(
        DATA, "A,B",
        "The groups to compare, by label or code, the baseline first.\n\n"
        "Other rows are left out, or given weight 0 if there is a design.",
        several="with commas",
    )
    na_values: Codes | Mapping[str, Codes] | None = _declare(
        DATA, "-9,7-9",
        "Codes, labels or ranges for a missing outcome; COLUMN=CODE for another column.\n\n"
        "Empty cells, ``NA``, ``.`` and the like need not be listed. A dict gives the codes of each column.",
        several="either way",
    )
    sheet: str | int | None = _declare(FILE, "NAME", "An Excel sheet, by name or by position from 1.")
    encoding: str | None = _declare(FILE, "NAME", "The text encoding, if neither Unicode nor Western European.")
    delimiter: str | None = _declare(FILE, "CHAR", "One character, or tab.")
    decimal: str | None = _declare(FILE, "CHAR", "The decimal mark, a point or a comma, for numbers such as 1.234.")
    file_format: str | None = _declare(
        FILE, "NAME", "One of csv, tsv, xlsx, xls, parquet, dta, sav, por, sas7bdat and xpt.", flag="--format"
    )
    reached: str | None = _declare(
        FIELDWORK, "COLUMN",
        "Whether each unit was ever reached, answering or not.\n\n"
        "It holds true or false, yes or no, 1 or 0; or else codes, with `reached_codes`.",
    )
    calls: Source | None = _declare(
        FIELDWORK, "FILE",
        "A log of calls, which gives the attempt and who was reached. It may be the sample's own file, with a row for "
        "each call.\n\nWith no `attempt`, a unit's calls are in the order of the rows.",
    )
    id: Names | None = _declare(FIELDWORK, "COLUMN", "Names each unit in every file. Several, as psu,hh, make one ID.")
    result: Names | None = _declare(
        FIELDWORK, "COLUMNS",
        "Each call's result; or a column for each attempt, in the log or else in the sample. A pattern "
        "such as call*_result names them in the order of their numbers.",
        several="either way",
    )
    reached_codes: Sequence[object] | None = _declare(
        FIELDWORK, "A,B*",
        "The results that count as reaching a unit, by label or code. B* is all that start with B, and 1-5 a "
        "range of codes.",
        several="either way",
    )
    calls_id: Names | None = _declare(FIELDWORK, "COLUMN", "The log's column of IDs, if it has another name.")
    calls_sheet: str | int | None = _declare(FIELDWORK, "NAME", "The log's Excel sheet.")
    drop_incomplete: bool = _declare(
        DATA, None, "Leave out, and count, rows that lack a group, a covariate or a needed attempt.", default=False
    )
    covariates: Names | None = _declare(
        DATA, "A,B",
        "Categorical columns known for every unit, given which the groups are compared.\n\n"
        "They follow the outcome in ``X``, and are read as the group is.",
        several="either way", commands=("test",),
    )
    fpc: str | None = _declare(
        DESIGN, "COLUMN", "Each stratum's number of clusters in the population, or its sampling fraction."
    )
    lonely_psu: LonelyPsu = _declare(
        DESIGN, "RULE",
        "For a stratum with one cluster, as in R's survey: fail (the default), certainty, remove, adjust or average.",
        default="fail", choices=get_args(LonelyPsu),
    )
    ineligible_codes: Sequence[object] | None = _declare(
        FIELDWORK, "A,B*",
        "A unit whose last result is one of these, such as a vacant address, leaves the sample and is counted.\n\n"
        "With a design it gets weight 0.",
        several="either way",
    )
    answers: Source | None = _declare(
        FIELDWORK, "FILE",
        "The interviews, for respondents only, to be joined to the sample on `id`.\n\n"
        "It gives the outcomes, and any other column that the sample lacks.",
    )
    answers_id: Names | None = _declare(FIELDWORK, "COLUMN", "The interviews' column of IDs, if it has another name.")
    answers_sheet: str | int | None = _declare(FIELDWORK, "NAME", "The interviews' Excel sheet.")
    mailings: Sequence[object] | None = _declare(
        FIELDWORK, "DATES",
        "The days of the mailings, as 2024-03-04,2024-03-11. Then `attempt` is the date of response, and becomes the "
        "number of mailings on or before it.",
        several="either way",
    )
    time_format: str | None = _declare(
        FIELDWORK, "FORMAT",
        "For dates that could be read in two ways, such as %d/%m/%Y; or number, to sort numbers as they are.",
    )
    auxiliary: Names | None = _declare(
        WEIGHTING, "A,B",
        "Columns known for every unit, to be matched in each group: numbers by their mean, and text or labelled codes "
        "value by value. A:B crosses two.\n\nThey follow the outcome in ``X``, for `CallbackWeighter`. Name here too "
        "those that have totals.",
        several="either way", commands=("weight",),
    )
    categorical: Names | None = _declare(
        WEIGHTING, "A,B", "More auxiliaries, whose numbers are only codes.", several="either way", commands=("weight",)
    )
    respondent: str | Mapping[str, Codes] | None = _declare(
        RESPONSE, "COLUMN[=A,B]",
        "Who counts as a respondent, whatever the outcomes hold: those with true, yes or 1, or with these codes.\n\n"
        "Write ``\"consent=Yes\"`` or ``{\"consent\": \"Yes\"}``. ``y`` then ends with the column ``responded``.",
        commands=("weight",),
    )
    disposition: str | None = _declare(
        RESPONSE, "COLUMN",
        "The final dispositions, for AAPOR's rates. They also say who responded, was reached or is ineligible, unless "
        "another option does.",
        commands=("weight",),
    )
    disposition_codes: str | Mapping[str, Codes] | None = _declare(
        RESPONSE, "LIST",
        "Their meanings: 'complete=1; partial=2; refusal=3,4; noncontact=5; other=6; unknown=7; ineligible=8'.\n\n"
        "Or a dict with those keys. Codes are written as for `reached_codes`, and each needs a meaning.",
        commands=("weight",),
    )
    known: Names | None = _declare(
        DATA, "A,B", "Check each assumption on these columns, known for every unit.",
        several="either way", in_python=False, commands=("test",),
    )
    not_applicable: Codes | None = _declare(
        SUBPOPULATIONS, "CODES", "Those who have such a code were not asked that item. Written as for `na_values`.",
        several="either way", in_python=False, commands=("weight",),
    )
    # fmt: on
    #: Set by the command that weights: the outcomes are items that stand alone, and these columns have totals.
    is_questionnaire: bool = False
    with_totals: Sequence[str] = ()
    #: Those that have totals if the file has them: the totals' further columns, and names that may be crossings.
    may_have_totals: Sequence[str] = ()
    #: Columns of which it matters only whether the file has them.
    looked_for: Sequence[str] = ()
    #: Once the file is read: the columns of each auxiliary that was named, which are several if it is crossed.
    crossings: Sequence[Sequence[str]] = ()
    #: The columns that define subpopulations or universes; and for each filter question, those of its universe.
    subpopulations: Sequence[str] = ()
    universes: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            value = getattr(self, name)
            if declared.several and value is not None and not isinstance(value, Mapping):
                object.__setattr__(self, name, as_list(value))
        if not self.outcome or self.groups == []:
            raise ValueError(f"{option('outcome')} and {option('groups')} cannot be empty lists.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'{option("decimal")} must be "." or ","; got {self.decimal!r}.')
        for first, others, reason in _CONFLICTS:
            if self._has(first) and (other := next(filter(self._has, others), None)):
                raise ValueError(f"Give {option(first)} or {option(other)}, not both: {reason}.")
        for given, needed, what in _NEEDS:
            if (
                all(map(self._has, given))
                and not (self.is_questionnaire and given == ["id"])
                and not any(map(self._has, needed))
            ):
                raise ValueError(f"{' with '.join(map(option, given))} needs {' or '.join(map(option, needed))}{what}.")

    def _has(self, name: str) -> bool:
        return getattr(self, name) is not None and getattr(self, name) != []

    @property
    def has_design(self) -> bool:
        return any(map(self._has, _DESIGN))

    @property
    def keeps_codes(self) -> bool:
        """Whether it matters why an item is missing, since that may tell who was asked it."""
        return bool(self.not_applicable) or not all(self.universes.values())

    @property
    def auxiliaries(self) -> list[str]:
        return self.names("auxiliary", "categorical", "with_totals")

    def names(self, *options: str) -> list[str]:
        """The columns that these options name."""
        return [name for each in filter(self._has, options) for name in as_list(getattr(self, each))]


class _Required(TypedDict):
    outcome: Names


class ReadKeywords(_Required, total=False):
    """The reading options for type checkers, less the design's columns, which change what `read_survey` returns."""

    group: str | None
    attempt: Names | None
    count: str | None
    groups: Sequence[object] | None
    na_values: Codes | Mapping[str, Codes] | None
    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    decimal: Literal[".", ","] | None
    file_format: Literal["csv", "tsv", "xlsx", "xls", "parquet", "dta", "sav", "por", "sas7bdat", "xpt"] | None
    reached: str | None
    calls: Source | None
    id: Names | None
    result: Names | None
    reached_codes: Sequence[object] | None
    calls_id: Names | None
    calls_sheet: str | int | None
    drop_incomplete: bool
    covariates: Names | None
    lonely_psu: LonelyPsu
    ineligible_codes: Sequence[object] | None
    answers: Source | None
    answers_id: Names | None
    answers_sheet: str | int | None
    mailings: Sequence[object] | None
    time_format: str | None
    auxiliary: Names | None
    categorical: Names | None
    respondent: str | Mapping[str, Codes] | None
    disposition: str | None
    disposition_codes: str | Mapping[str, Codes] | None


DECLARED: dict[str, Declaration] = {
    each.name: each.metadata["declaration"] for each in fields(ReadOptions) if each.metadata
}
_DESIGN = ("weights", "strata", "clusters", "fpc")
_CONFLICTS = [
    ("count", (*_DESIGN, "calls", "answers"), "the second needs one row for each unit"),
    ("mailings", ("calls", "result"), "each says how attempts are counted"),
    ("reached", ("calls", "result"), "each says who was reached"),
]
# Options given together, those of which one must come with them, and what that one is.
_NEEDS = [
    (["reached"], ["attempt"], ""),
    (["disposition"], ["disposition_codes"], ", which says what each means"),
    (["disposition_codes"], ["disposition"], ""),
    (["calls"], ["id"], ", the column that names each unit in both files"),
    (["calls"], ["result"], ", the column of each call's result"),
    (["result"], ["reached_codes"], ", the results that count as reaching a unit"),
    (["reached_codes"], ["result", "reached"], ""),
    (["calls_id"], ["calls"], ""),
    (["calls_sheet"], ["calls"], ""),
    (["answers"], ["id"], ", the column that names each unit in both files"),
    (["answers_id"], ["answers"], ""),
    (["answers_sheet"], ["answers"], ""),
    (["id"], ["calls", "result", "answers"], ""),
    (["ineligible_codes"], ["result", "reached"], ", the column that holds them"),
    (["ineligible_codes"], ["reached_codes"], ""),
    (["mailings"], ["attempt"], ", the date of response"),
    (["time_format"], ["attempt"], ""),
    (["result", "attempt"], ["calls"], ", to name the file of calls"),
]
