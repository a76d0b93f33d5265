"""How an error changes the chance of the next one in its run."""
