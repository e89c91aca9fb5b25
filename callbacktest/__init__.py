"""Compare outcome distributions across groups when who responds depends on the outcome."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from callbacktest._version import __version__

if TYPE_CHECKING:
    from callbacktest import datasets, exceptions, plots
    from callbacktest._estimators.bootstrap_result import BootstrapResult
    from callbacktest._estimators.comparison import compare_tests
    from callbacktest._estimators.drm import CallbackDRM
    from callbacktest._estimators.elr import CallbackELRTest
    from callbacktest._estimators.fit_check_result import FitCheckResult
    from callbacktest._estimators.selector import BasisSelector
    from callbacktest._estimators.sensitivity_result import SensitivityResult
    from callbacktest._estimators.splitter import StratifiedCallbackKFold
    from callbacktest._inference.design import SurveyDesign
    from callbacktest._inference.result import LikelihoodRatioResult
    from callbacktest._io.survey import read_survey
    from callbacktest._power import simulate_power
    from callbacktest._report.page import write_report

__all__ = [
    "BasisSelector",
    "BootstrapResult",
    "CallbackDRM",
    "CallbackELRTest",
    "FitCheckResult",
    "LikelihoodRatioResult",
    "SensitivityResult",
    "StratifiedCallbackKFold",
    "SurveyDesign",
    "__version__",
    "compare_tests",
    "datasets",
    "exceptions",
    "plots",
    "read_survey",
    "simulate_power",
    "write_report",
]

# Names load on first use, so that `callbacktest --help` need not import the numerical stack.
_HOMES = {
    "BasisSelector": "_estimators.selector",
    "BootstrapResult": "_estimators.bootstrap_result",
    "CallbackDRM": "_estimators.drm",
    "CallbackELRTest": "_estimators.elr",
    "FitCheckResult": "_estimators.fit_check_result",
    "LikelihoodRatioResult": "_inference.result",
    "SensitivityResult": "_estimators.sensitivity_result",
    "StratifiedCallbackKFold": "_estimators.splitter",
    "SurveyDesign": "_inference.design",
    "compare_tests": "_estimators.comparison",
    "read_survey": "_io.survey",
    "simulate_power": "_power",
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
