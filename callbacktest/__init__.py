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
    from callbacktest._estimators.imputation import MultipleImputation
    from callbacktest._estimators.proxy_analysis import ProxySensitivityResult
    from callbacktest._estimators.rivals import compare_tests
    from callbacktest._estimators.selector import BasisSelector
    from callbacktest._estimators.splitter import StratifiedCallbackKFold
    from callbacktest._estimators.trials import AttritionResult
    from callbacktest._estimators.weighter import CallbackWeighter
    from callbacktest._inference.pooling import PooledTestResult
    from callbacktest._inference.result import LikelihoodRatioResult
    from callbacktest._io.roles.totals_file import read_totals
    from callbacktest._io.survey import read_survey
    from callbacktest._report.page import write_report
    from callbacktest.datasets._power import simulate_power

__all__ = [
    "AttritionResult",
    "BasisSelector",
    "BootstrapResult",
    "CallbackDRM",
    "CallbackELRTest",
    "CallbackWeighter",
    "FitCheckResult",
    "KnownCheckResult",
    "LikelihoodRatioResult",
    "MultipleImputation",
    "PooledTestResult",
    "ProxySensitivityResult",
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
    "read_totals",
    "simulate_power",
    "write_report",
]

# Names load on first use, so that `callbacktest --help` need not import the numerical stack.
_HOMES = {
    "_data.design": ["SurveyDesign"],
    "_data.records.contacts": ["first_contacts"],
    "_estimators.bootstrap": ["BootstrapResult"],
    "_estimators.checks": ["FitCheckResult", "KnownCheckResult", "SensitivityResult"],
    "_estimators.drm": ["CallbackDRM"],
    "_estimators.elr": ["CallbackELRTest"],
    "_estimators.imputation": ["MultipleImputation"],
    "_estimators.proxy_analysis": ["ProxySensitivityResult"],
    "_estimators.rivals": ["compare_tests"],
    "_estimators.selector": ["BasisSelector"],
    "_estimators.splitter": ["StratifiedCallbackKFold"],
    "_estimators.trials": ["AttritionResult"],
    "_estimators.weighter": ["CallbackWeighter"],
    "_inference.pooling": ["PooledTestResult"],
    "_inference.result": ["LikelihoodRatioResult"],
    "_io.roles.totals_file": ["read_totals"],
    "_io.survey": ["read_survey"],
    "_report.page": ["write_report"],
    "datasets._power": ["simulate_power"],
}

# A type checker that saw this would let any name pass.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names), None)
        return getattr(import_module(f"{__name__}.{home}"), name) if home else import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return list(__all__)
