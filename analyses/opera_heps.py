"""Table III of Kim et al. (2016), from the published counts and from the synthetic log."""

import tempfile
from pathlib import Path

import pandas as pd

import hurex

SAMPLES = Path(__file__).parent.parent / "sample_data"

published = pd.read_csv(SAMPLES / "opera_published_heps.csv", dtype=str)
table = published.set_index(["task_type", "error_mode"])[["published_hep"]]
with tempfile.TemporaryDirectory() as folder:
    for name in ("opera_counts", "synthetic_log"):
        store = hurex.open(Path(folder, f"{name}.duckdb"))
        store.load(SAMPLES / f"{name}.csv")
        heps = store.hep().table.set_index(["task_type", "error_mode"]).hep
        table[name] = heps.map("{:.3E}".format)

agree = table.nunique(axis=1) == 1
print(table.to_string())
print(f"{agree.sum()} of {len(table)} agree to four digits.")
raise SystemExit(0 if agree.all() else 1)
