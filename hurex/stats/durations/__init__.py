"""Models of how long a step takes. Each gives the chance of needing longer than some time.

The finer rules, which the manual leaves out:

- Each tail's chance falls exponentially in log t, in t or in t². The few times at either end cannot
  show how crews hang together, so there the design effect is at least that at the nearer third.
"""
