"""Simulated surveys with callback records."""

from callbacktest.datasets._examples import load_example, load_fieldwork
from callbacktest.datasets._simulation import make_callback_data

__all__ = ["load_example", "load_fieldwork", "make_callback_data"]
