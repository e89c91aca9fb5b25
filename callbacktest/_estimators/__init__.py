"""The scikit-learn estimators, and everything else that knows labels and pandas."""
