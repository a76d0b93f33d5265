"""Counts in, results out: no SQL, files or printing."""

DEFAULT_DRAWS = 1_500
DEFAULT_LEVEL = 0.9
DEFAULT_SEED = 2016
MIN_ERRORS = 8
"""Kim et al. (2016) interpret no model with fewer errors."""
