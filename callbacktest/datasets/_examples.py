"""The simulated surveys that ship with the package."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd


def load_example() -> tuple[pd.DataFrame, pd.DataFrame]:
    """A small simulated income survey, the one that ``callbacktest example`` prints.

    Both regions have the same log-normal incomes (mean 43,478). Richer households are harder to
    reach, far more so in the North, so the respondents of the two regions differ.

    Returns
    -------
    X : DataFrame
        ``income``, missing for nonrespondents.
    y : DataFrame
        ``region`` and ``attempt``.

    Examples
    --------
    >>> from callbacktest.datasets import load_example
    >>> X, y = load_example()
    >>> X.shape, list(y.columns)
    ((1800, 1), ['region', 'attempt'])
    """
    table = _read("example")
    return table[["income"]], table[["region", "attempt"]]


def load_fieldwork() -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated household survey with its call log, as ``callbacktest example sample`` and ``calls`` print them.

    Both regions have the same log-normal incomes (mean 43,478). Richer households are harder to
    reach, far more so in the North. Many of those reached refuse, whatever their income, and effort
    often ends early.

    Returns
    -------
    sample : DataFrame
        A row for each address. ``id``, ``region``, ``dwelling`` and ``floor_area`` are known for all;
        ``income`` and ``tenure`` come from the interview.
    calls : DataFrame
        A row for each visit, with ``id``, ``visit`` and ``result``.

    Examples
    --------
    >>> from callbacktest.datasets import load_fieldwork
    >>> sample, calls = load_fieldwork()
    >>> len(sample), sorted(calls["result"].unique())
    (4000, ['Appointment', 'Interview', 'No answer', 'Refusal'])
    """
    return _read("sample"), _read("calls")


def load_questionnaire(*, rent: bool = False) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A simulated survey of a dozen questions, as ``callbacktest example questionnaire`` and ``totals`` print it.

    The two regions are alike, with a mean income of 47,100, except that the South commutes longer and trusts less.
    Contact depends on wealth and work, refusal on deprivation and sex, and the regions differ in both.

    Parameters
    ----------
    rent : bool, default=False
        Add a filter question, ``rent``, which was put only to those whose ``tenure`` is not ``"Owner"``.

    Returns
    -------
    X : DataFrame
        ``floor_area``, ``dwelling``, ``area``, ``deprivation`` and ``intercom`` are known for every address.
        ``sex``, ``age_band`` and twelve outcomes come from the interview, and some of those were skipped.
    y : DataFrame
        ``region``, ``attempt`` and ``reached``.
    totals : DataFrame
        The population's counts of ``sex`` and ``age_band``.

    Examples
    --------
    >>> from callbacktest.datasets import load_questionnaire
    >>> X, y, totals = load_questionnaire()
    >>> X.shape, list(totals.columns)
    ((4000, 19), ['variable', 'value', 'total'])
    """
    table = _read("questionnaire")
    table = table.merge(_read("rent"), "left", "id") if rent else table
    return table.loc[:, "floor_area":], table[["region", "attempt", "reached"]], _read("totals")


def load_trial() -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated trial with its call log, as ``callbacktest example trial`` and ``trial-calls`` print them.

    Applicants were assigned to training or to a control at random, within sites. The two richer sites trained 60% of
    theirs, and the other two 40%. Training adds 1,500 to everyone's earnings, raises employment by about 6 points, and
    does nothing for wellbeing. The trained were easier to reach at the follow-up, as were those who earn more.

    Returns
    -------
    sample : DataFrame
        A row for each applicant. ``id``, ``site``, ``arm``, ``sex``, ``age`` and ``earnings_before`` are known for
        all. ``earnings``, ``employed`` and ``wellbeing`` come from the follow-up.
    calls : DataFrame
        A row for each call, with ``id``, ``call`` and ``result``.

    Examples
    --------
    >>> from callbacktest.datasets import load_trial
    >>> sample, calls = load_trial()
    >>> sample["arm"].value_counts().sort_index().to_dict()
    {'control': 1000, 'training': 1000}
    """
    return _read("trial"), _read("trial-calls")


def _read(name: str) -> pd.DataFrame:
    with files("callbacktest").joinpath(f"data/{name}.csv").open("rb") as file:
        return pd.read_csv(file)
