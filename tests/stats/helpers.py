import json
from pathlib import Path

import pandas as pd

R = json.loads((Path(__file__).parent / "r" / "reference.json").read_text())
CELL = {"task": "Directing manipulation", "mode": "EOO"}


def load(store, errors, opportunities=100, **columns):
    """Counts of crews and records."""
    rows = pd.DataFrame({"errors": errors, "opportunities": opportunities, **columns})
    store.load(rows.assign(task_type=columns.get("task_type", "Diagnosing")))
    return store


def only(result):
    (row,) = result.table.itertuples()
    return row
