"""Compare outcome distributions across groups when who responds depends on the outcome."""

from callbacktest._version import __version__

__all__ = ["__version__"]
