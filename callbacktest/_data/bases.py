"""Turn a name, callable, transformer or tuple of these into fitted basis columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from callbacktest._core.whitening import Whitening, whiten
from callbacktest._data.categories import MAX_CATEGORIES, Categories
from callbacktest._data.learned import Indicators, Ranks
from callbacktest._data.outcomes import Outcomes
from callbacktest._utils.messages import for_caller, option
from callbacktest._utils.typing import Array

MAX_COLUMNS = 50
# Frequencies are expanded to rows for a transformer's `fit`, up to this many.
_MAX_REPEATED_ROWS = 20_000_000

RANK = "rank"
CATEGORIES = "categories"
# The function, unless it is learned, and the pattern of its terms' names.
_NAMED: dict[str, tuple[Callable[[Array], Array] | None, str]] = {
    "identity": (np.asarray, "{}"),
    "log": (np.log, "log({})"),
    "log1p": (np.log1p, "log1p({})"),
    "sqrt": (np.sqrt, "sqrt({})"),
    "square": (np.square, "{}^2"),
    RANK: (None, "rank({})"),
    CATEGORIES: (None, "{}"),
}


@dataclass(frozen=True)
class _Named:
    """A named basis as fitted. It acts on each outcome column alone."""

    name: str
    functions: list[Callable[[Array], Array]]
    terms: list[str]

    def columns(self, values: Array) -> list[Array]:
        """The (terms, points) of each outcome column."""
        return [np.atleast_2d(function(column)) for function, column in zip(self.functions, values, strict=True)]


@dataclass(frozen=True)
class Support:
    """The respondents' distinct outcomes, on which a basis is fitted."""

    #: (outcome columns, support)
    values: Array
    weights: Array
    #: The number of respondents at each, which differs from the weight under a survey design.
    counts: Array
    #: The outcomes as the user gave them, and the row and support point of each respondent.
    outcomes: Outcomes
    rows: Array
    point: Array


@dataclass(frozen=True)
class FittedBasis:
    """A basis as fitted, with the names of the columns that were kept."""

    role: str
    #: The parts as the user gave them, and as fitted.
    specs: list[Any]
    parts: list[Any]
    frame_columns: list[str] | None
    whitening: Whitening
    names: list[str]
    dropped: list[str]

    def transform(self, outcomes: Outcomes, rows: Array) -> Array:
        """The whitened basis, with its row of ones, at some rows of new outcomes."""
        if not len(rows) or not self.names:
            return np.ones((1 + len(self.names), len(rows)))
        columns = _stack([_evaluate(part, outcomes.values[:, rows], self.frame_columns) for part in self.parts])
        _check_domain(self.role, self.parts, columns, outcomes, rows, np.arange(len(rows)))
        return self.whitening.apply(columns)


def no_basis(support: Support) -> tuple[FittedBasis, Array]:
    """The empty response basis of complete data."""
    whitened, whitening = whiten(support.values[:0], support.weights)
    return FittedBasis("r_basis", [], [], None, whitening, [], []), whitened


def fit_basis(spec: Any, role: str, support: Support, frame_columns: list[str] | None) -> tuple[FittedBasis, Array]:
    """Fit a basis, and evaluate it, whitened, on the support."""
    specs = flatten(spec, role)
    parts = [_fit_part(part, role, support, frame_columns) for part in specs]
    blocks = [_evaluate(part, support.values, frame_columns) for part in parts]
    columns = _stack(blocks)
    if len(columns) > MAX_COLUMNS:
        raise ValueError(
            f"{option(role)} has {len(columns):,} columns, and the limit is {MAX_COLUMNS}. X should hold only the "
            "outcome, not covariates; a basis of one to six columns is usual."
        )
    _check_domain(role, parts, columns, support.outcomes, support.rows, support.point)
    whitened, whitening = whiten(columns, support.weights)
    if len(whitened) == 1:
        raise ValueError(
            f"{_given(role)}{describe(spec)} is constant over the respondents of column {support.outcomes.names[0]!r}, "
            "so it cannot tell outcomes apart. Check the outcome, or choose another basis."
        )
    outcome_names = support.outcomes.names
    names = [
        name for part, block in zip(parts, blocks, strict=True) for name in _names(part, len(block), outcome_names)
    ]
    kept = [names[at] for at in whitening.kept]
    if len(set(kept)) < len(kept):
        kept = [f"{name}#{at}" for at, name in enumerate(kept)]
    dropped = [name for at, name in enumerate(names) if at not in whitening.kept]
    return FittedBasis(role, specs, parts, frame_columns, whitening, kept, dropped), whitened


def flatten(spec: Any, role: str) -> list[Any]:
    """The parts of a basis, each checked to be of a known kind."""
    if isinstance(spec, tuple | list) and len(spec):
        return [part for each in spec for part in flatten(each, role)]
    is_named = isinstance(spec, str) and spec in _NAMED
    if is_named or (not isinstance(spec, type) and (_is_transformer(spec) or callable(spec))):
        return [spec]
    raise ValueError(
        f"{option(role)} must be one of {', '.join(map(repr, _NAMED))}, a callable, a scikit-learn transformer "
        f"instance, or a tuple of these; got {spec!r}."
    )


def describe(spec: Any) -> str:
    """A short name for a basis."""
    if isinstance(spec, tuple | list):
        return f"({', '.join(map(describe, spec))})"
    if isinstance(spec, _Named):
        return spec.name
    return spec if isinstance(spec, str) else getattr(spec, "__name__", None) or " ".join(repr(spec).split())


def _is_transformer(part: Any) -> bool:
    return hasattr(part, "fit") and hasattr(part, "transform")


def _stack(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def _as_input(rows: Array, frame_columns: list[str] | None) -> Any:
    return rows if frame_columns is None else pd.DataFrame(rows, columns=frame_columns)


def _fit_named(
    name: str, role: str, values: Array, weights: Array, outcomes: Sequence[str], kinds: Sequence[Categories | None]
) -> _Named:
    """Labels with no order allow only indicators, so they get those whatever the name."""
    functions: list[Callable[[Array], Array]] = []
    terms: list[str] = []
    for column, outcome, categories in zip(values, outcomes, kinds, strict=True):
        if name == CATEGORIES or (categories is not None and not categories.has_scores):
            distinct = np.unique(column)
            if len(distinct) > MAX_CATEGORIES:
                raise ValueError(
                    f"{option(role, 'categories')} needs an outcome with at most {MAX_CATEGORIES} values, and column "
                    f"{outcome!r} has {len(distinct):,}. Use 'rank', or merge values."
                )
            functions.append(Indicators(distinct))
            terms += [
                f"{outcome} = {label}" for label in (categories or Categories.of_numbers(distinct)).name(distinct[1:])
            ]
        else:
            functions.append(_NAMED[name][0] or Ranks.of(column, weights))
            terms.append(_NAMED[name][1].format(outcome))
    return _Named(name, functions, terms)


def _fit_part(part: Any, role: str, support: Support, frame_columns: list[str] | None) -> Any:
    outcomes = support.outcomes
    if isinstance(part, str):
        return _fit_named(part, role, support.values, support.weights, outcomes.names, outcomes.categories)
    if any(categories is not None and not categories.has_scores for categories in outcomes.categories):
        raise ValueError(
            f"{_given(role)}{describe(part)} needs numbers, and the outcome is labels with no order. Use 'categories', "
            "or make the outcome an ordered categorical."
        )
    if not _is_transformer(part):
        return part
    transformer = clone(part)
    counts = support.counts
    rows = support.values.T
    with np.errstate(all="ignore"):
        if (counts == np.rint(counts)).all() and counts.sum() <= _MAX_REPEATED_ROWS:
            return transformer.fit(_as_input(np.repeat(rows, counts.astype(int), axis=0), frame_columns))
        weighting = {"sample_weight": counts} if has_fit_parameter(transformer, "sample_weight") else {}
        return transformer.fit(_as_input(rows.copy(), frame_columns), **weighting)


@np.errstate(all="ignore")
def _evaluate(part: Any, values: Array, frame_columns: list[str] | None) -> Array:
    """(basis columns, points) from (outcome columns, points)."""
    if isinstance(part, _Named):
        return _stack(part.columns(values))
    rows = values.T.copy()
    result = part.transform(_as_input(rows, frame_columns)) if _is_transformer(part) else part(rows)
    result = np.asarray(result.toarray() if sparse.issparse(result) else result, dtype=float)
    if result.ndim not in (1, 2) or len(result) != len(rows):
        raise ValueError(
            f"The basis {describe(part)} must return one row for each of the {len(rows)} rows it is given; "
            f"it returned shape {result.shape}."
        )
    return np.ascontiguousarray(result.reshape(len(rows), -1).T)


def _check_domain(role: str, parts: list[Any], columns: Array, outcomes: Outcomes, rows: Array, point: Array) -> None:
    if np.isfinite(columns).all():
        return
    bad = np.sort(rows[~np.isfinite(columns[:, point]).all(axis=0)])
    # A named basis acts on each outcome alone, so the column at fault can be told.
    with np.errstate(all="ignore"):
        named = [part.columns(outcomes.values[:, bad]) for part in parts if isinstance(part, _Named)]
    faults = [[(~np.isfinite(block)).sum() for block in blocks] for blocks in named]
    column = outcomes.columns[int(np.argmax(np.sum(faults, axis=0)))]
    raise ValueError(
        f"The outcome ({column.examples(bad)}) is outside the domain of {_given(role)}"
        f"{describe(parts[0] if len(parts) == 1 else parts)} {column.place(bad)}. Choose a basis that is "
        "defined there, such as 'rank', or 'log1p' for zeros; if the value is a missing code, blank it."
    )


def _names(part: Any, width: int, outcome_names: list[str]) -> list[str]:
    if isinstance(part, _Named):
        return part.terms
    try:
        names = [str(name) for name in part.get_feature_names_out(outcome_names)]
    except (AttributeError, TypeError, ValueError):
        names = []
    if len(names) == width and names != outcome_names:
        return names
    stem = f"{getattr(part, '__name__', type(part).__name__).strip('<>')}({', '.join(outcome_names)})"
    return [stem] if width == 1 else [f"{stem}[{at}]" for at in range(width)]


def evaluate_basis(spec: Any, role: str, rows: Array) -> Array:
    """(basis columns, rows): a basis as it stands, with no column dropped, for simulating data."""

    def fitted(part: Any) -> Any:
        if isinstance(part, str):
            return _fit_named(part, role, rows.T, np.ones(len(rows)), [""] * rows.shape[1], [None] * rows.shape[1])
        return clone(part).fit(rows) if _is_transformer(part) else part

    parts = [fitted(part) for part in flatten(spec, role)]
    columns = _stack([_evaluate(part, rows.T, None) for part in parts])
    if not np.isfinite(columns).all():
        raise ValueError(
            f"Some outcomes are outside the domain of {_given(role)}{describe(spec)}. Choose another basis."
        )
    return columns


def _given(role: str) -> str:
    """What comes before a basis in a message."""
    return option(role) + for_caller("=", " ")
