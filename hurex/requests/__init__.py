"""One request for each analysis: its options, each with its type, default, label and help.

`shared` has the options that several analyses take. No module here imports a numeric library, so
that the command line starts quickly.
"""
