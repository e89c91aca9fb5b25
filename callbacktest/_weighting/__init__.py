"""Weights from callbacks and auxiliaries, and their errors: arrays in, frozen results out."""
