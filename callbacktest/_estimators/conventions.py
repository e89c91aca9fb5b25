"""What scikit-learn asks of every estimator here, the selector included."""

from __future__ import annotations

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from callbacktest._inference.model import ASSUMPTIONS

_PRIVATE_FIT_STATE = ("_model", "_models", "_hypotheses", "_labels", "_weighted")


def survey_tags(tags: Tags) -> Tags:
    """A missing outcome marks a nonrespondent, and the groups are in ``y``."""
    tags.input_tags.allow_nan = True
    tags.target_tags.required = True
    return tags


def forget_fit(estimator: BaseEstimator) -> None:
    """If the coming fit fails, the last one's numbers must not pass for its results."""
    for name in [name for name in vars(estimator) if name.endswith("_") or name in _PRIVATE_FIT_STATE]:
        delattr(estimator, name)


def check_assumption(nonrespondents: object) -> None:
    if not (isinstance(nonrespondents, str) and nonrespondents in ASSUMPTIONS):
        raise ValueError(f"nonrespondents must be 'trend', 'last' or 'ignorable'; got {nonrespondents!r}.")


def check_calibration(calibration: str) -> None:
    if calibration not in ("chi2", "bootstrap"):
        raise ValueError(f"calibration must be 'chi2' or 'bootstrap'; got {calibration!r}.")
