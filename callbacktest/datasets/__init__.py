"""Simulated surveys with callback records."""

from callbacktest.datasets._examples import load_example, load_fieldwork, load_questionnaire, load_trial
from callbacktest.datasets._simulation import make_callback_data

__all__ = ["load_example", "load_fieldwork", "load_questionnaire", "load_trial", "make_callback_data"]
