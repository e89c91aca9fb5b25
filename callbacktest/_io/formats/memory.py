"""Refuse at once a file that would not fit in memory."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from callbacktest._utils.messages import option

# The peak of reading and fitting, for each cell in use and for each row.
_BYTES_A_CELL, _BYTES_A_ROW = 25, 60
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The least of the machine's memory and any cap on this process, in bytes; infinite if none is known."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_room(n_rows: int, n_columns: int, other_bytes: int = 0) -> None:
    """`n_rows` may be an estimate. `other_bytes` is what must be held beside the columns in use."""
    needed, limit = n_rows * (_BYTES_A_ROW + _BYTES_A_CELL * n_columns) + other_bytes, memory_limit()
    if needed > limit:
        size = f"about {float(f'{n_rows:.2g}'):,.0f} rows, which need" if n_rows else "so much data that it needs"
        raise ValueError(
            f"The file has {size} about {needed / 1e9:.1f} GB of memory, and the limit here is {limit / 1e9:.1f} GB. "
            f"Aggregate it to a row for each distinct group, attempt and outcome with {option('count')}, rounding the "
            "outcome if need be; or take a random sample, or allow more memory."
        )
