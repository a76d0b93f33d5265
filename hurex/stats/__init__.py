"""Counts in, results out: no SQL, files or printing."""

DEFAULT_DRAWS = 1_500
DEFAULT_LEVEL = 0.9
DEFAULT_SEED = 2016
MIN_CREWS = 4
"""Fewer say too little about how crews differ, so records take their place."""
MIN_ERRORS = 8
"""Kim et al. (2016) interpret no model with fewer errors."""
GUIDED, STATED = SAMPLERS = ("guided", "stated")
"""A change of variables that mixes well, or the Bayesian model just as it is written."""
