"""Loads counts of crews and records."""

import pandas as pd


def load(store, errors, opportunities=100, **columns):
    rows = pd.DataFrame({"errors": errors, "opportunities": opportunities, **columns})
    store.load(rows.assign(task_type=columns.get("task_type", "Diagnosing")))
    return store
