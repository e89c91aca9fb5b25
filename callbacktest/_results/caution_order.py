"""How much each caution matters, so that a reader meets the gravest first."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum

from sklearn.exceptions import ConvergenceWarning

from callbacktest._utils.messages import Finding
from callbacktest.exceptions import DistortionWarning


class Gravity(IntEnum):
    #: The numbers should not be reported.
    UNSOUND = 0
    #: There is evidence that the answer is biased.
    DISTORTED = 1
    #: The answer is less certain than it looks, or the data may have been misread.
    DOUBTFUL = 2
    #: A few rows or a setting deserve a look, and the answer hardly depends on them.
    MINOR = 3


_DISTORTED = {
    *("failed_fit_check", "failed_known_check", "band_beyond_survey", "totals_of_all_groups"),
    *("no_nonrespondents", "interviews_only", "rows_are_calls"),
}
_MINOR = {
    *("known_variable_missing", "id_as_variable", "constant_covariate", "redundant_auxiliary", "outside_universe"),
    *("category_spelling", "encoding", "footer_rows", "unused_missing_codes", "missing_group", "call_without_result"),
    *("answered_ineligible", "id_spelling", "formula_id", "weight_name", "failed_candidates", "other_warning"),
}


def gravity(caution: Finding) -> Gravity:
    if caution.category is ConvergenceWarning:
        return Gravity.UNSOUND
    if caution.category is DistortionWarning or caution.code in _DISTORTED:
        return Gravity.DISTORTED
    return Gravity.MINOR if caution.code in _MINOR else Gravity.DOUBTFUL


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """The cautions among these findings."""
    return sorted((each for each in findings if each.level == "caution"), key=gravity)
