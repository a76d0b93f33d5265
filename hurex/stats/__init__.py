"""Counts in, results out: no SQL, files or printing."""

MIN_CREWS = 4
"""Fewer say too little about how crews differ, so records take their place."""
MIN_ERRORS = 8
"""Kim et al. (2016) interpret no model with fewer errors."""
