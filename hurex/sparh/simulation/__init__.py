"""The SPAR-H simulator: `api` for tasks and events, and `timelines` for a scenario over time.

The finer rules, which the manual leaves out:

- No floor applies. One task is enumerated up to 2 million contexts. HERA's frequencies were counted
  for action only.
- For subtasks, a certain failure first becomes the multiplier that brings NHEP * M to 1, shared
  equally as a product. The adjustment can then take such an event below 1.
- Continuous multipliers are lognormal, with the mean and variance of their levels' logs. That does
  not keep the mean HEP. In a timeline they move geometrically, and a duration does not scale a HEP.
- A driver's part is what goes if its factor is never worse than nominal. The parts overlap.
"""
