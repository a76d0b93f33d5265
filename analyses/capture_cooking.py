"""Precision and recall of `hurex capture` against CaptainCook4D's own error labels.

Give the folder with steps.csv, runs.csv, actions.csv and labels.csv (record, step, missing, order).
"""

import sys
from pathlib import Path

import pandas as pd

from hurex.capture import propose

if len(sys.argv) < 2:
    raise SystemExit(f"Usage: python {sys.argv[0]} FOLDER")
folder = Path(sys.argv[1])
result = propose(folder / "steps.csv", folder / "actions.csv", runs=folder / "runs.csv")
labels = pd.read_csv(folder / "labels.csv", dtype={"record": str, "step": str})
steps = labels.merge(result.table, on=["record", "step"], how="left", validate="one_to_one")
print(f"{len(result.runs)} runs, {len(steps):,} steps")
for label, proposal in (("missing", "EOO"), ("order", "order")):
    labelled, proposed = steps[label] == 1, steps.proposed == proposal
    both = (labelled & proposed).sum()
    print(
        f"{proposal}: {labelled.sum()} labelled, {proposed.sum()} proposed; "
        f"precision {both / proposed.sum():.3f}, recall {both / labelled.sum():.3f}"
    )
unseen = ((steps.other == 1) & (steps.proposed == "success")).sum()
print(f"{unseen} steps match the log, and yet have another error by the labels")
