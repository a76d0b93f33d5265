"""`hurex psa` against SAPHIRE's own totals and worksheets, on a generic PWR model.

Give the MAR-D export of that model, from curtlsmith/KUREAS.
"""

import sys
import tempfile
from pathlib import Path

from hurex.psa import analyse

if len(sys.argv) < 2:
    raise SystemExit(f"Usage: python {sys.argv[0]} MODEL")
model = sys.argv[1]
listing = analyse(model)
totals = listing.tables["totals"].query("kind == 'sequence' and stated > 0")
gap = (totals.total / totals.stated - 1).abs().max()
print(f"{len(totals)} sequences, all within {gap:.3%} of SAPHIRE's totals")
sheets = listing.tables["worksheets"]
print(f"{sheets.reproduces.sum()} of {len(sheets)} worksheets reproduce")

with tempfile.TemporaryDirectory() as folder:
    new = Path(folder, "new.csv")
    new.write_text("name,mean\nMSS-XHE-XM-SGISO,0.05\n")
    for method in ("sum", "bound"):
        found, floored, raised = (
            analyse(model, "*-XHE-X[MED]-*", "CD", method=method, **options)
            for options in ({}, {"joint_floor": 1e-5}, {"set": new})
        )
        (total,), combined = found.tables["totals"].itertuples(), found.tables["combinations"]
        print(f"\nCD by the {method}: {total.cut_sets:,} cut sets, {total.total:.4E}")
        print(f"{len(found.table)} human events, with a share of {found.human_share:.3f}")
        print(found.table.set_index("event").iloc[:4, 2:4].round(5))
        print(f"{len(combined)} combinations in {combined.cut_sets.sum():,} cut sets", end=", ")
        print(f"share {found.combined_share:.3f}; all dependent {found.all_dependent:.3E}")
        for name, result in (("floor of 1E-5", floored), ("MSS-XHE-XM-SGISO at 0.05", raised)):
            print(f"{name}: {result.tables['totals'].after[0]:.4E}")
