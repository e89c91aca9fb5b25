"""The numerical core: arrays in, frozen dataclasses out. It knows no labels."""
