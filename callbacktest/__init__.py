"""Compare outcome distributions across groups when who responds depends on the outcome."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from callbacktest._version import __version__

if TYPE_CHECKING:
    from callbacktest import datasets, exceptions, plots
    from callbacktest._data.design import SurveyDesign
    from callbacktest._data.records.contacts import first_contacts
    from callbacktest._estimators.bootstrap import BootstrapResult
    from callbacktest._estimators.checks import FitCheckResult, KnownCheckResult, SensitivityResult
    from callbacktest._estimators.drm import CallbackDRM
    from callbacktest._estimators.elr import CallbackELRTest
    from callbacktest._estimators.rivals import compare_tests
    from callbacktest._estimators.selector import BasisSelector
    from callbacktest._estimators.splitter import StratifiedCallbackKFold
    from callbacktest._estimators.weighter import CallbackWeighter
    from callbacktest._inference.result import LikelihoodRatioResult
    from callbacktest._io.survey import read_survey
    from callbacktest._report.page import write_report
    from callbacktest.datasets._power import simulate_power

__all__ = [
    "BasisSelector",
    "BootstrapResult",
    "CallbackDRM",
    "CallbackELRTest",
    "CallbackWeighter",
    "FitCheckResult",
    "KnownCheckResult",
    "LikelihoodRatioResult",
    "SensitivityResult",
    "StratifiedCallbackKFold",
    "SurveyDesign",
    "__version__",
    "compare_tests",
    "datasets",
    "exceptions",
    "first_contacts",
    "plots",
    "read_survey",
    "simulate_power",
    "write_report",
]

# Names load on first use, so that `callbacktest --help` need not import the numerical stack.
_HOMES = {
    "BasisSelector": "_estimators.selector",
    "BootstrapResult": "_estimators.bootstrap",
    "CallbackDRM": "_estimators.drm",
    "CallbackELRTest": "_estimators.elr",
    "CallbackWeighter": "_estimators.weighter",
    "FitCheckResult": "_estimators.checks",
    "KnownCheckResult": "_estimators.checks",
    "LikelihoodRatioResult": "_inference.result",
    "SensitivityResult": "_estimators.checks",
    "StratifiedCallbackKFold": "_estimators.splitter",
    "SurveyDesign": "_data.design",
    "compare_tests": "_estimators.rivals",
    "first_contacts": "_data.records.contacts",
    "read_survey": "_io.survey",
    "simulate_power": "datasets._power",
    "write_report": "_report.page",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
