"""The warnings that callbacktest raises.

A fit that does not converge raises scikit-learn's ``ConvergenceWarning``.
"""

__all__ = ["CallbackWarning", "DataWarning", "DistortionWarning", "InferenceWarning"]


class CallbackWarning(UserWarning):
    """Base class of this package's warnings.

    Attributes
    ----------
    code : str
        The finding's stable name, as in ``diagnostics()``. Our ``ConvergenceWarning`` has it too.

    Examples
    --------
    >>> import warnings
    >>> from callbacktest.exceptions import CallbackWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", CallbackWarning)  # stop at the first one
    """

    code: str


class DataWarning(CallbackWarning):
    """The data can be analysed, but may not mean what the analysis takes them to mean.

    Examples
    --------
    >>> from callbacktest.exceptions import CallbackWarning, DataWarning
    >>> issubclass(DataWarning, CallbackWarning)
    True
    """


class DistortionWarning(DataWarning):
    """The fit converged, but one extreme respondent or too narrow a model distorts it.

    Examples
    --------
    >>> from callbacktest.exceptions import DataWarning, DistortionWarning
    >>> issubclass(DistortionWarning, DataWarning)
    True
    """


class InferenceWarning(CallbackWarning):
    """Some resamples, candidates or refits failed, or a result leaves something out.

    Examples
    --------
    >>> from callbacktest.exceptions import CallbackWarning, InferenceWarning
    >>> issubclass(InferenceWarning, CallbackWarning)
    True
    """
