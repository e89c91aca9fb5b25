"""Refuse at once the work that would not fit in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_PROCESS = Path("/proc/self")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# Less than this is not worth the time that a check takes.
_TRIFLE = 20e6


class Memory:
    """What this process may still take: of the machine's memory, or under the tightest cap on it."""

    def __init__(self) -> None:
        used = psutil.Process().memory_info()
        each = ((limit - getattr(used, kind, 0), limit) for limit, kind in _limits() if limit > 0)
        tightest: tuple[float, float] = min(each, default=(float("inf"), float("inf")))
        self.free, self.limit = tightest

    def require(self, needed: float, subject: str, remedy: str) -> None:
        """`subject` is what needs the bytes, up to and with its verb."""
        if needed > self.free:
            raise ValueError(
                f"{subject} about {_gigabytes(needed)} of memory. The limit here is {_gigabytes(self.limit)}, of which "
                f"{_gigabytes(max(self.free, 0))} is free. {remedy}, or allow more memory."
            )


def require_memory(needed: float, subject: str, remedy: str) -> None:
    if needed > _TRIFLE:
        Memory().require(needed, subject, remedy)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{1 + (size < 1e9)}f} GB"


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _limits() -> Iterator[tuple[int, str]]:
    """Each with psutil's name for the part of the process's memory that counts against it."""
    yield psutil.virtual_memory().total, "rss"
    with suppress(ImportError):
        import resource

        yield resource.getrlimit(resource.RLIMIT_AS)[0], "vms"
        yield resource.getrlimit(resource.RLIMIT_DATA)[0], "data"
    # A control group is bound by every group above it. Version 2 lists no controller, and version 1 a folder for each.
    own = dict(re.findall(r"^\d+:(?:.*\b(memory)\b.*)?:/(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE))
    for controller, name in ("", "memory.max"), ("memory", "memory.limit_in_bytes"):
        group = Path(own.get(controller, ""))
        for each in (group, *group.parents):
            with suppress(ValueError):
                yield int(_text(_CONTROL_GROUPS / controller / each / name)), "rss"
