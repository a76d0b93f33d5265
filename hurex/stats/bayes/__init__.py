"""Hierarchical binomial models. PyMC is imported only when one is compiled."""
