"""Calibrated beside published SPAR-H on SACADA, with the shipped crosswalk and default priors."""

import tempfile

from sacada_data import open_store

with tempfile.TemporaryDirectory() as folder:
    print(open_store(folder).calibrate(validate=True, folds="fold"))
