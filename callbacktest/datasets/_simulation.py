"""Draw a survey from the callback model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from callbacktest._data.bases import evaluate_basis
from callbacktest._utils.parallel import generator
from callbacktest._utils.typing import Array, Basis, Seed
from callbacktest._utils.validation import check_count


def make_callback_data(
    n_units: int | ArrayLike = 1000,
    *,
    outcomes: Any = None,
    alpha: ArrayLike = ((-0.5, 0.5), (0.0, 1.0)),
    beta: ArrayLike = -0.5,
    r_basis: Basis = "log",
    drift: ArrayLike = 0.0,
    random_state: Seed = None,
    answer: ArrayLike | None = None,
    give_up: ArrayLike | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate a survey from the callback model. The defaults are one of the paper's null scenarios.

    Parameters
    ----------
    n_units : int or sequence of int, default=1000
        Sampled units in each group.
    outcomes : distribution or sequence of distributions, optional
        One for all groups or one for each: a frozen SciPy distribution, or a function
        ``f(rng, size)``. By default, standard log-normal.
    alpha : array-like of shape (n_groups, n_attempts), default=((-0.5, 0.5), (0.0, 1.0))
        Response intercepts. A single row serves every group.
    beta : float or array-like of shape (n_groups,) or (n_groups, r), default=-0.5
        Response slopes.
    r_basis : str, callable, transformer or tuple of these, default="log"
    drift : float or array-like shaped as `beta`, default=0
        Added to the slopes at each further attempt, in the units of `beta`. Any value but 0
        breaks the callback model.
    random_state : int, Generator or RandomState, optional
    answer : float or array-like of shape (n_groups,) or (n_groups, n_attempts), optional
        The chance that a unit answers once reached; the others refuse. `alpha` and `beta` then
        describe being reached.
    give_up : float or array-like shaped as `answer`, optional
        The chance that effort ends after an attempt that reached nobody.

    Returns
    -------
    X : DataFrame
        ``outcome``, missing for nonrespondents.
    y : DataFrame
        ``group`` (0, 1, ...) and ``attempt`` (1, 2, ..., and one more than the last for nonrespondents).
        With `answer` or `give_up` there is a third column, ``reached``, and ``attempt`` is the one
        that first reached a unit, or else the number made.

    Examples
    --------
    >>> from scipy import stats
    >>> from callbacktest.datasets import make_callback_data
    >>> X, y = make_callback_data(500, outcomes=[stats.gamma(2.8), stats.gamma(2.5)], random_state=0)
    >>> X.shape, sorted(y["attempt"].unique().tolist())
    ((1000, 1), [1, 2, 3])
    >>> list(make_callback_data(answer=[0.5, 0.7], give_up=0.1)[1].columns)
    ['group', 'attempt', 'reached']
    """
    rng = generator(random_state)
    intercepts = np.atleast_2d(np.asarray(alpha, dtype=float))
    laws = list(outcomes) if isinstance(outcomes, list | tuple) else [outcomes]
    given = {"n_units": np.atleast_1d(n_units), "outcomes": laws, "alpha": intercepts}
    given |= {"beta": np.atleast_1d(beta), "drift": np.atleast_1d(drift)}
    given |= {
        name: np.atleast_1d(value) for name, value in (("answer", answer), ("give_up", give_up)) if value is not None
    }
    lengths = {name: len(value) for name, value in given.items() if len(value) != 1}  # type: ignore[arg-type]
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The arguments disagree on the number of groups: {lengths}.")
    n_groups = max(lengths.values(), default=2)
    sizes = [check_count("n_units", size) for size in np.broadcast_to(n_units, n_groups)]
    values = np.concatenate([_draw(laws[at % len(laws)], rng, size) for at, size in enumerate(sizes)])
    group = np.repeat(np.arange(n_groups), sizes)

    basis = evaluate_basis(r_basis, "r_basis", values)
    slope, change = (_by_unit(name, value, basis, group) for name, value in (("beta", beta), ("drift", drift)))
    n_attempts = intercepts.shape[1]
    attempt = np.full(len(group), n_attempts + 1)
    for stage in reversed(range(n_attempts)):
        chance = expit(intercepts[group % len(intercepts), stage] + slope + stage * change)
        attempt[rng.random(len(group)) < chance] = stage + 1
    y = {"group": group, "attempt": attempt}
    answers = attempt <= n_attempts
    if answer is not None or give_up is not None:
        ends = rng.random((len(group), n_attempts)) < _chances("give_up", give_up, 0.0, group, n_attempts)
        ends[:, -1] = True
        effort = 1 + ends.argmax(axis=1)
        y |= {"attempt": np.minimum(attempt, effort), "reached": attempt <= effort}
        willing = _chances("answer", answer, 1.0, group, n_attempts)[np.arange(len(group)), y["attempt"] - 1]
        answers = y["reached"] & (rng.random(len(group)) < willing)
    values[~answers] = np.nan
    names = ["outcome"] if values.shape[1] == 1 else [f"outcome_{at}" for at in range(values.shape[1])]
    return pd.DataFrame(values, columns=names), pd.DataFrame(y)


def _draw(law: Any, rng: np.random.Generator, size: int) -> Array:
    if law is None:
        return rng.lognormal(size=(size, 1))
    if not (hasattr(law, "rvs") or callable(law)):
        raise TypeError(f"outcomes must be frozen SciPy distributions or functions f(rng, size); got {law!r}.")
    drawn = law.rvs(size=size, random_state=rng) if hasattr(law, "rvs") else law(rng, size)
    return np.array(drawn, dtype=float).reshape(size, -1)


def _by_unit(name: str, slopes: ArrayLike, basis: Array, group: Array) -> Array:
    """Each unit's slopes times its basis."""
    table = np.atleast_1d(np.asarray(slopes, dtype=float))
    table = table.reshape(len(table), -1)
    if table.shape[1] not in (1, len(basis)):
        raise ValueError(f"{name} has {table.shape[1]} slopes for a group, but r_basis has {len(basis)} columns.")
    return (table[group % len(table)].T * basis).sum(axis=0)


def _chances(name: str, given: ArrayLike | None, default: float, group: Array, n_attempts: int) -> Array:
    """(units, attempts)"""
    table = np.atleast_1d(np.asarray(default if given is None else given, dtype=float))
    table = table.reshape(len(table), -1)
    if table.shape[1] not in (1, n_attempts) or not ((table >= 0) & (table <= 1)).all():
        raise ValueError(
            f"{name} must be chances from 0 to 1, for each group or each group and attempt; got {given!r}."
        )
    return np.broadcast_to(table[group % len(table)], (len(group), n_attempts))
