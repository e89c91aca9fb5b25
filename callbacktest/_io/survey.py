"""The public reader, which returns what ``fit`` takes."""

from __future__ import annotations

import inspect
import textwrap
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from callbacktest._data.design import SurveyDesign
from callbacktest._io.options import DECLARED, ReadKeywords, ReadOptions, Source
from callbacktest._io.roles.loading import load_survey

if TYPE_CHECKING:
    from typing_extensions import Unpack

_MAX_REPEATED_ROWS = 50_000_000


@overload
def read_survey(
    path: Source,
    *,
    weights: None = None,
    strata: None = None,
    clusters: None = None,
    fpc: None = None,
    **options: Unpack[ReadKeywords],
) -> tuple[pd.DataFrame, pd.DataFrame]: ...
@overload
def read_survey(
    path: Source,
    *,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    fpc: str | None = None,
    **options: Unpack[ReadKeywords],
) -> tuple[pd.DataFrame, pd.DataFrame, SurveyDesign]: ...
def read_survey(path: Source, **options: Any) -> tuple[Any, ...]:
    """Read the outcome, the group and the attempt from a survey file.

    The file may be delimited text, Excel, Parquet, Stata, SPSS or SAS, compressed or not. It needs a row
    for each sampled unit, nonrespondents included, or else a column of counts.

    Parameters
    ----------
    path : str, path or file object
        The file, or ``"-"`` for standard input.
    {options}

    Returns
    -------
    X : pandas.DataFrame
        The outcome, NaN for nonrespondents, indexed by the row's number in the file.
        ``X.attrs["notes"]`` says what the reader decided or left out, and ``X.attrs["rows"]`` counts what
        became of every row. Text is a categorical. A labelled
        variable keeps its codes, and ``X.attrs["value_labels"]`` gives ``fit`` their labels, for as long as
        the codes and the index stay as they were read.
    y : pandas.DataFrame
        The group, as a categorical whose first category is the baseline, the attempt, and ``reached``
        if it is known.
    design : SurveyDesign
        Only if `weights`, `strata`, `clusters` or `fpc` is given.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous, lacks a column, or has a number that cannot be read.
    ImportError
        If the format needs a library that is not installed.

    Warns
    -----
    DataWarning
        If a value looks like an undeclared missing code, or the reader made a choice that could be wrong.

    Examples
    --------
    >>> import io
    >>> from callbacktest import read_survey
    >>> file = io.StringIO("Region;Visit;Income\\nNorth;1;1.250,50\\nSouth;refused;-9\\nSouth;2;980\\n")
    >>> X, y = read_survey(file, outcome="income", group="region", attempt="visit", na_values=[-9])
    >>> y.join(X)
        Region  Visit  Income
    row
    2    North    1.0  1250.5
    3    South    NaN     NaN
    4    South    2.0   980.0
    """
    inspect.signature(read_survey).bind(path, **options)
    survey = load_survey(path, chosen := ReadOptions(**options))
    X = survey.X
    y = survey.y
    if survey.counts is not None:
        if (total := survey.counts.astype(float).sum()) > _MAX_REPEATED_ROWS:
            raise ValueError(
                f"Column {survey.counts.name!r} adds up to {total:,.0f} units, too many to give each a row. "
                "Read the table with pandas and pass the counts to fit as sample_weight, or use the command "
                "line, which repeats nothing."
            )
        repeated = np.repeat(np.arange(len(X)), survey.counts)
        X = X.iloc[repeated]
        y = y.iloc[repeated]
        X.attrs["rows"] |= {"n_rows": len(X), "n_respondents": int(survey.responded[repeated].sum())}
    design = survey.design(chosen.lonely_psu)
    return (X, y) if design is None else (X, y, design)


def _publish_options(function: Any) -> None:
    """Give `read_survey` the options' own signature and help."""
    parameters = [inspect.Parameter("path", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation="Source")]
    entries = []
    for each in (each for each in fields(ReadOptions) if each.name in DECLARED and DECLARED[each.name].in_python):
        default = inspect.Parameter.empty if each.default is MISSING else each.default
        kind = str(each.type).replace("Names", "str | Sequence[str]").replace("Codes", "value | list")
        kind = kind.replace("LonelyPsu", "str")
        parameters.append(
            inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        )
        text = textwrap.wrap(" ".join(DECLARED[each.name].help.split()), 96)
        entries += [f"{each.name} : {kind.replace(' | None', ', optional')}", *(f"    {line}" for line in text)]
    function.__signature__ = inspect.Signature(parameters)
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", "\n".join(entries))


_publish_options(read_survey)
