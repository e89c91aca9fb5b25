"""Type aliases shared by the package, and the choices that its public arguments take."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.RandomState | None


class DataFrameLike(Protocol):
    """A data frame, of pandas or polars. Naming theirs would let anything pass where their stubs are absent."""

    @property
    def columns(self) -> Any: ...


class SeriesLike(Protocol):
    """A series, of pandas or polars."""

    def to_numpy(self) -> Any: ...


class Transformer(Protocol):
    def transform(self, X: Any, /) -> Any: ...


Assumption = Literal["trend", "last", "ignorable"]
Scale = Literal["mean1", "sample", "population"]
Solver = Literal["newton", "em"]
Reference = Literal["chi2", "bootstrap"]
BasisPart = Literal["identity", "log", "log1p", "sqrt", "square", "rank", "categories"] | Transformer | Callable
Basis = BasisPart | tuple[BasisPart, ...] | list[BasisPart]
AttemptBins = Literal["auto"] | list[Any] | tuple[Any, ...] | range | Array | None
#: Columns of ``X``, by name or position.
Columns = str | int | Iterable[str | int] | None
_Totals = Mapping[str, Any] | DataFrameLike | SeriesLike
PopulationTotals = _Totals | list[_Totals] | None
#: Who is in a subpopulation: a value or a list of values for some columns, or a boolean for each row.
Where = Mapping[Any, Any] | Array | SeriesLike | list[bool]
_Pair = tuple[float | None, float | None] | list[float | None]
#: The least and the greatest possible outcome: one pair for all outcomes, or a pair for each.
OutcomeLimits = _Pair | Sequence[_Pair] | Mapping[Any, _Pair] | None
Universes = Mapping[Any, Where | Literal["answered"]] | None
