"""The public reader, which returns what ``fit`` takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict, overload

import numpy as np
import pandas as pd

from callbacktest._data.design import SurveyDesign
from callbacktest._io.declared import Codes
from callbacktest._io.loading import load_survey
from callbacktest._io.source import Source

if TYPE_CHECKING:
    from typing_extensions import Unpack

_MAX_REPEATED_ROWS = 50_000_000


class _Options(TypedDict, total=False):
    attempt: str | None
    groups: Sequence[object] | None
    na_values: Codes | Mapping[str, Codes] | None
    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    file_format: str | None
    reached: str | None
    calls: Source | None
    id: str | None
    result: str | Sequence[str] | None
    reached_codes: Sequence[object] | None
    calls_id: str | None
    calls_sheet: str | int | None
    drop_incomplete: bool
    covariates: str | Sequence[str] | None
    lonely_psu: str


@overload
def read_survey(
    path: Source,
    *,
    outcome: str | Sequence[str],
    group: str | None = None,
    count: str | None = None,
    weights: None = None,
    strata: None = None,
    clusters: None = None,
    fpc: None = None,
    **options: Unpack[_Options],
) -> tuple[pd.DataFrame, pd.DataFrame]: ...
@overload
def read_survey(
    path: Source,
    *,
    outcome: str | Sequence[str],
    group: str | None = None,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    fpc: str | None = None,
    **options: Unpack[_Options],
) -> tuple[pd.DataFrame, pd.DataFrame, SurveyDesign]: ...
def read_survey(
    path: Source,
    *,
    outcome: str | Sequence[str],
    group: str | None = None,
    attempt: str | None = None,
    count: str | None = None,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    groups: Sequence[object] | None = None,
    na_values: Codes | Mapping[str, Codes] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    file_format: str | None = None,
    reached: str | None = None,
    calls: Source | None = None,
    id: str | None = None,
    result: str | Sequence[str] | None = None,
    reached_codes: Sequence[object] | None = None,
    calls_id: str | None = None,
    calls_sheet: str | int | None = None,
    drop_incomplete: bool = False,
    covariates: str | Sequence[str] | None = None,
    fpc: str | None = None,
    lonely_psu: str = "fail",
) -> tuple[pd.DataFrame, pd.DataFrame] | tuple[pd.DataFrame, pd.DataFrame, SurveyDesign]:
    """Read the outcome, the group and the attempt from a survey file.

    The file may be delimited text, Excel, Parquet, Stata, SPSS or SAS, compressed or not. It needs a row
    for each sampled unit, nonrespondents included, or else a column of counts.

    Parameters
    ----------
    path : str, path or file object
        The file, or ``"-"`` for standard input.
    outcome : str or list of str
        The outcome column or columns, missing for nonrespondents. Column names are matched without
        regard to letter case or stray spaces.
    group : str, optional
        The column of group labels. Value labels name the groups. Without it, all units are one group.
    attempt : str, optional
        The column with the attempt that got the response. For a nonrespondent it may hold anything.
        With `reached`, the attempt that first reached the unit, or else the number made. With `calls`,
        the column of the call log that orders each unit's calls. Omit it for complete data.
    count : str, optional
        For an aggregated table, the column that says how many units each row stands for. Rows are
        repeated that many times.
    weights, strata, clusters : str, optional
        The columns of the survey design. They cannot be combined with `count`.
    groups : list, optional
        The groups to compare, by label or code, the baseline first. Other rows are left out, or given
        weight 0 if there is a design.
    na_values : list or dict, optional
        Codes that mark a missing outcome, beside empty cells, ``NA``, ``.`` and the like: values,
        labels, or ranges such as ``"7-9"``. A dict gives the codes of each column, and may include the
        group, attempt and design columns.
    sheet : str or int, optional
        The name of an Excel sheet, or its position counted from 1. By default, the one with the columns.
    encoding : str, optional
        The text encoding, if it is neither Unicode nor Western European.
    delimiter : str, optional
        One character. By default, the comma, semicolon, tab, bar or space that separates the names.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as ``1.234`` that leave it open.
    file_format : str, optional
        ``"csv"``, ``"tsv"``, ``"xlsx"``, ``"xls"``, ``"parquet"``, ``"dta"``, ``"sav"``, ``"por"``,
        ``"sas7bdat"`` or ``"xpt"``. By default, found from the content.
    reached : str, optional
        The column that says whether each unit was ever reached: true or false, yes or no, 1 or 0, or
        else codes, with `reached_codes`.
    calls : str, path or file object, optional
        A call log in any of these formats, from which `first_contacts` finds the attempt and ``reached``.
    id : str, optional
        The column that names each unit, in the survey and in the call log.
    result : str or list of str, optional
        The column of the call log that holds each call's result. Several columns are the results of the
        first, second and later attempts, in the call log or else in the survey file.
    reached_codes : list, optional
        The results that count as reaching a unit, by label or code.
    calls_id : str, optional
        The call log's column of IDs, if it is not called as `id` is.
    calls_sheet : str or int, optional
        As `sheet`, for the call log.
    drop_incomplete : bool, default=False
        Leave out rows that lack a group, a covariate or a needed attempt, and count them in the notes.
    covariates : str or list of str, optional
        Categorical columns to put in `X` after the outcome. They are read as the group is.
    fpc : str, optional
        The column for the finite population correction.
    lonely_psu : str, default="fail"
        As for `SurveyDesign`.

    Returns
    -------
    X : pandas.DataFrame
        The outcome, NaN for nonrespondents, indexed by the row's number in the file.
        ``X.attrs["notes"]`` says what the reader decided or left out. Text is a categorical. A labelled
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
    survey = load_survey(
        path,
        outcome=outcome,
        group=group,
        attempt=attempt,
        count=count,
        weights=weights,
        strata=strata,
        clusters=clusters,
        groups=groups,
        na_values=na_values,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        file_format=file_format,
        reached=reached,
        calls=calls,
        id=id,
        result=result,
        reached_codes=reached_codes,
        calls_id=calls_id,
        calls_sheet=calls_sheet,
        drop_incomplete=drop_incomplete,
        covariates=covariates,
        fpc=fpc,
    )
    X, y = survey.X, survey.y
    if survey.counts is not None:
        if (total := survey.counts.astype(float).sum()) > _MAX_REPEATED_ROWS:
            raise ValueError(
                f"Column {survey.counts.name!r} adds up to {total:,.0f} units, too many to give each a row. "
                "Read the table with pandas and pass the counts to fit as sample_weight, or use the command "
                "line's --count, which repeats nothing."
            )
        repeated = np.repeat(np.arange(len(X)), survey.counts)
        X, y = X.iloc[repeated], y.iloc[repeated]
    X.attrs["notes"] = survey.notes
    design = survey.design(lonely_psu)
    return (X, y) if design is None else (X, y, design)
