"""Who checked the catheter's position, before and after training, through a mapping alone.

Give the folder with the Conformance Checking Challenge 2019's log.csv, and a steps.csv for it.
"""

import sys
from pathlib import Path

from hurex.capture import propose

if len(sys.argv) < 2:
    raise SystemExit(f"Usage: python {sys.argv[0]} FOLDER")
folder, mapping = Path(sys.argv[1]), Path(__file__).parents[1] / "etl" / "catheter.toml"
result = propose(folder / "steps.csv", folder / "log.csv", mapping=mapping)
table = result.table
table["round"] = [result.runs[record].overview["ROUND"] for record in table.record]
for name, own in table[table.action == "Check catheter position"].groupby("round", sort=False):
    print(f"{name}: checked in {(own.proposed != 'EOO').sum()} of {len(own)} runs")
print(table.groupby(["round", "proposed"]).size().unstack(fill_value=0), *result.notices, sep="\n")
