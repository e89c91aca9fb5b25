"""Inference on fitted models: tests, resampling, sensitivity, fit checks and survey designs."""
