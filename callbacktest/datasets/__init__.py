"""Simulated surveys with callback records."""

from callbacktest.datasets._examples import load_example
from callbacktest.datasets._simulation import make_callback_data

__all__ = ["load_example", "make_callback_data"]
