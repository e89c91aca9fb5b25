"""Pickles from an earlier version, which either give the same numbers or say that they cannot."""

from __future__ import annotations

from pickle import UnpicklingError


def outdated(what: str) -> UnpicklingError:
    return UnpicklingError(
        f"This {what} was pickled by an earlier version of callbacktest, and this version cannot use it. Fit it again "
        "from the data, or load it with the version that wrote it."
    )
