"""The scikit-learn classes, which pass their work to the layers below."""
