"""SPAR-H multipliers from data. `api` has the steps in their order."""

from hurex.sparh.calibration.api import CalibrationResult, calibrate
from hurex.sparh.calibration.request import Request

__all__ = ["CalibrationResult", "Request", "calibrate"]
