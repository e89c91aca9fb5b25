"""The account of a survey's files, which the reader leaves in ``X.attrs["rows"]`` for summaries to show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypedDict

#: What may become of a row of the sample, and the words for it.
DISPOSITIONS = {
    "other_group": "Not in a chosen group",
    "ineligible": "Ineligible",
    "incomplete": "Left out as incomplete",
    "never_worked": "Never worked",
    "never_reached": "Never reached",
    "reached_without_answer": "Reached, no answer",
    "answered": "Answered",
}
ELIGIBLE = ("answered", "reached_without_answer", "never_reached", "never_worked")
#: The final dispositions of AAPOR's Standard Definitions, and its symbols for them.
FINAL = {
    "complete": "I",
    "partial": "P",
    "refusal": "R",
    "noncontact": "NC",
    "other": "O",
    "unknown": "U",
    "ineligible": "",
}


class Account(TypedDict):
    #: For each ``group``: its ``rows_read``, each disposition, and its rows of ``calls`` and ``answers``.
    groups: list[dict[str, Any]]
    #: For each further file: its ``rows_read``, and how many were ``matched`` to a unit or ``unmatched``.
    calls: dict[str, int] | None
    answers: dict[str, int] | None
    #: Each ``result``, its ``code`` if that is a label, what it was ``read_as``, and its ``count``.
    results: list[dict[str, Any]] | None
    #: For each ``group``, the units that its rates count, those left out as incomplete included: each disposition
    #: from ``ineligible`` on, the ``weight`` of the eligible and the ``weight_answered``; and any ``final``
    #: dispositions.
    rate_counts: list[dict[str, Any]]
    #: As `results`, for the final dispositions.
    dispositions: list[dict[str, Any]] | None
    #: The rows of the table that was returned, and those of them that responded, even if their weight is 0.
    n_rows: int
    n_respondents: int


def current_account(attrs: Mapping[str, Any], n_rows: int, n_respondents: Any) -> Account | None:
    """None if there is none, or if rows or answers have since been dropped."""
    account: Any = attrs.get("rows")
    if not isinstance(account, dict) or account.get("n_rows") != n_rows:
        return None
    return account if account.get("n_respondents") == n_respondents else None  # type: ignore[return-value]
