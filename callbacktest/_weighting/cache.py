"""The one place where a fitted weighter keeps what it has computed."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from callbacktest._utils.parallel import one_blas_thread

T = TypeVar("T")
#: The kind of result, and then whatever else tells it from others of that kind.
Key = tuple[Hashable, ...]

# The numbers that large results may hold, beyond the latest of each kind: about 100 MB.
_BUDGET = 12_000_000


class Cache:
    """Results by their keys. Any of them can be made again, with the same numbers.

    A *small* result, such as an estimate, is kept for good. A *large* one has arrays over the respondents, and is left
    out of a pickle. The latest large result of each kind is always kept, since the next outcome often needs it.
    """

    def __init__(self) -> None:
        self._small: dict[Key, Any] = {}
        #: Each with its size, and the least recently used first.
        self._large: dict[Key, tuple[Any, float]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_small": self._small, "_large": {}}

    def small(self, key: Key, make: Callable[[], T]) -> T:
        if key not in self._small:
            with one_blas_thread():
                self._small[key] = make()
        return cast(T, self._small[key])

    def large(self, key: Key, make: Callable[[], T], size: Callable[[T], float] | None = None) -> T:
        """`size` counts the numbers that a result holds. With it, earlier ones are kept too while they fit."""
        entry = self._large.pop(key, None)
        if entry is None:
            self._make_room(key[0])
            with one_blas_thread():
                result = make()
            entry = result, float("inf") if size is None else size(result)
        self._large[key] = entry
        return cast(T, entry[0])

    def _make_room(self, kind: Hashable) -> None:
        """Keep the most recently used results of this kind that fit in the budget together."""
        held = 0.0
        for key, (_, size) in reversed(list(self._large.items())):
            if key[0] == kind:
                held += size
                if held > _BUDGET:
                    self._large.pop(key, None)
