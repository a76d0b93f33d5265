"""What the sampler runs: one PyMC graph for all data, and the arrays that fit a design to it."""
