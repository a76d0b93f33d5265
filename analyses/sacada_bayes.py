"""Held-out log loss of `hurex bayes --effects` on SACADA, with the default priors (4 minutes)."""

import tempfile

from sacada_data import open_store

with tempfile.TemporaryDirectory() as folder:
    result = open_store(folder).effects(validate=True, folds="fold")
print(result.tables["validation"].round(4).to_string(index=False), *result.notices, sep="\n")
