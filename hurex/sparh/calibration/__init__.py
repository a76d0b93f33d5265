"""SPAR-H multipliers from data. `api` has the steps in their order.

The finer rules, which the manual leaves out:

- Any error is a failure unless a mode is given. Opportunities rated as certain failure are not
  fitted. A worksheet with no data stays wholly as published.
- A log multiplier's prior is normal about the published one, m, with the spread
  `multiplier_sd` + `sd_misfit` × max(1, |m|). All share `sd_misfit`, which the data estimates.
  A level with no data gets `multiplier_sd` alone.
- `mode_logit` and `cell_logit` are for a worksheet's typical context.
- A multiplier is the posterior median of the average over task types, once each draw has been put
  in the published order. `calc` does its arithmetic with medians, and takes the mean and the
  interval from the joint draws.
- A profile from one task type, or from release 0.1, has no spread between task types, and says so.
- The profile keeps the doubts of its calibration, and gives them back wherever it is used.
- Validation scores the profile without knowledge of task type or crew. Where task types differ
  widely, their plain rates win.
"""

from hurex.sparh.calibration.api import CalibrationResult, calibrate
from hurex.sparh.calibration.rated import CalibrationInputs

__all__ = ["CalibrationInputs", "CalibrationResult", "calibrate"]
