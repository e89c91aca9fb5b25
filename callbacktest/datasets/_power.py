"""Size and power by simulation, for planning a survey."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from callbacktest._estimators.elr import CallbackELRTest
from callbacktest._estimators.rivals import compare_tests
from callbacktest._results.tables import CALLBACK
from callbacktest._utils.messages import held_warnings, warn
from callbacktest._utils.parallel import generator, run_seeded
from callbacktest._utils.typing import (
    Assumption,
    Basis,
    Seed,
)
from callbacktest._utils.validation import check_count, check_probability
from callbacktest.datasets._simulation import make_callback_data
from callbacktest.exceptions import InferenceWarning

_BATCH = 10


def simulate_power(
    n_units: int | ArrayLike = 1000,
    *,
    q_basis: Basis = "log",
    r_basis: Basis = "log",
    n_simulations: int = 1000,
    level: float = 0.05,
    rivals: bool = False,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    nonrespondents: Assumption = "trend",
    **scenario: Any,
) -> pd.DataFrame:
    """How often the test rejects on simulated surveys: its size if the groups are alike, else its power.

    Parameters
    ----------
    n_units : int or sequence, default=1000
        Sampled units in each group. A sequence gives a power curve, with a row for each entry;
        an entry may itself list one size for each group, as in ``[(500, 800)]``.
    q_basis, r_basis : str, callable, transformer or tuple of these, default="log"
        The test's bases. `r_basis` also generates the responses.
    n_simulations : int, default=1000
    level : float, default=0.05
    rivals : bool, default=False
        Also run the respondents-only tests of `compare_tests`, at their nominal level.
    random_state, n_jobs, verbose
        As for `CallbackDRM.test`.
    nonrespondents : {"trend", "last", "ignorable"}, default="trend"
        What the test assumes. The simulated surveys always follow the trend.
    **scenario
        ``outcomes``, ``alpha``, ``beta``, ``drift``, ``answer`` and ``give_up``, as for
        `datasets.make_callback_data`.

    Returns
    -------
    DataFrame
        ``n_units``, ``test``, ``power``, its Monte Carlo error ``se``, ``n_simulations`` and ``n_failed``.
        A survey that could not be fitted, or did not converge, counts as not rejecting.

    Examples
    --------
    >>> from scipy import stats
    >>> from callbacktest import simulate_power
    >>> shifted = [stats.lognorm(1, scale=2), stats.lognorm(1)]
    >>> simulate_power(500, outcomes=shifted, n_simulations=20, random_state=0)[["n_units", "power"]]
       n_units  power
    0      500    1.0
    """
    total = check_count("n_simulations", n_simulations)
    level = check_probability("level", level)
    rng = generator(random_state)
    rows = []
    settings = {"r_basis": r_basis, "q_basis": q_basis, "nonrespondents": nonrespondents}
    sizes: Any = n_units
    for size in sizes if np.iterable(sizes) else [sizes]:
        task = partial(_simulate, {"n_units": size, "r_basis": r_basis, **scenario}, settings, rivals)
        batches = run_seeded(task, total, _BATCH, rng, n_jobs, f"{size} units" if verbose else None)
        outcomes = [each for batch in batches for each in batch]
        errors = [each for each in outcomes if isinstance(each, ValueError)]
        if len(errors) == total:
            raise errors[0]
        pvalues = pd.DataFrame([each if isinstance(each, dict) else {} for each in outcomes])
        for test, column in pvalues.items():
            power = float((column <= level).mean())
            rows.append((size, test, power, np.sqrt(power * (1 - power) / total), total, int(column.isna().sum())))
        if n_failed := int(pvalues.isna().any(axis=1).sum()):
            cause = f"One error was: {errors[0]}" if errors else "Their fits did not converge."
            message = f"{n_failed} of {total} simulated surveys of {size} units failed. {cause}"
            warn("failed_simulations", message, InferenceWarning)
    return pd.DataFrame(rows, columns=["n_units", "test", "power", "se", "n_simulations", "n_failed"])


def _simulate(
    scenario: dict[str, Any], settings: dict[str, Any], rivals: bool, rng: np.random.Generator, size: int
) -> list[dict[str, float] | ValueError]:
    """Each survey's p-values by test, or the error that its data raised."""
    results: list[dict[str, float] | ValueError] = []
    for _ in range(size):
        X, y = make_callback_data(**scenario, random_state=rng)
        try:
            with held_warnings():
                if rivals:
                    table = compare_tests(X, y, **settings)
                    results.append(table["pvalue"].where(table["converged"]).to_dict())
                else:
                    test = CallbackELRTest(**settings).fit(X, y)
                    results.append({CALLBACK: test.pvalue_ if test.converged_ else np.nan})
        except ValueError as error:
            results.append(error)
    return results
