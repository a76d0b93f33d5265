"""Models of how long a step takes. Each gives the chance of needing longer than some time."""
