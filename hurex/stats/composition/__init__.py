"""The chance that any of several steps fails, from the rates of their task types."""
