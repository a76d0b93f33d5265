"""The methods of `Warehouse`, by subject. Each selects, counts, and calls one function.

An analysis is imported when it is called, so that a command loads only the libraries it needs.
"""
