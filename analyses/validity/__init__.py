"""The validity table: every estimator on every truth. See `__main__`."""
