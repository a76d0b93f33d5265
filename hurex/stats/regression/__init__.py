"""`hurex fit`: stepwise logistic regression. Start with `models`."""
