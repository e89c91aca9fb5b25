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
    with files("callbacktest").joinpath("data/example.csv").open("rb") as file:
        table = pd.read_csv(file)
    return table[["income"]], table[["region", "attempt"]]
