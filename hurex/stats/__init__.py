"""The estimators: counts or times in, results out. They run no SQL, and print nothing."""

MIN_CREWS = 4
"""Fewer say too little about how crews differ, so records take their place."""
MIN_ERRORS = 8
"""Kim et al. (2016) interpret no model with fewer errors."""
