"""What the checks on a model have in common."""

from __future__ import annotations

from collections.abc import Iterable

from callbacktest._results.fit_check import FitCheckResult
from callbacktest._results.known import KnownCheckResult

Check = FitCheckResult | KnownCheckResult


def failed_checks(checks: Iterable[Check | None]) -> list[str]:
    """A sentence for each check that speaks against the model."""
    return [doubt for check in checks if check is not None and (doubt := check._doubt)]
