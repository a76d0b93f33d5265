"""What can be reproduced of Table IV in Kim et al. (2016), whose row-level data is not public."""

import tempfile
from pathlib import Path

import hurex

SAMPLES = Path(__file__).parent.parent / "sample_data"
PRINTED_ODDS_RATIOS = {
    "Evaluating trend": 7.184e07,
    "Directing information gathering": 4.847e08,
    "Simple (discrete) control": 1.226e09,
}
PRINTED_INTERCEPTS = {
    ("Reading simple value", "EOC"): -4.796,
    ("Entering step", "EOO"): -5.338,
    ("Transferring procedure", "EOO"): -5.537,
    ("Transferring step", "EOO"): -2.125,
    ("Directing information gathering", "EOO"): -5.889,
    ("Directing notification/request", "EOO"): -4.049,
    ("Directing notification/request", "EOC"): -6.244,
    ("Dynamic manipulation", "EOC"): -5.094,
    ("Notifying/requesting to MCR outside", "EOO"): -5.138,
    ("Notifying/requesting to MCR outside", "EOC"): -4.842,
}

with tempfile.TemporaryDirectory() as folder:
    store = hurex.open(Path(folder, "separated.duckdb"))
    store.load(SAMPLES / "opera_separated.csv")
    print("Separated EOC models: printed odds ratio, then Firth's with its 90% interval")
    for task, printed in PRINTED_ODDS_RATIOS.items():
        row = store.fit(task, "EOC").table.iloc[1]
        print(
            f"  {task:32} {row.term} {printed:.1E} {row.odds_ratio:6.1f} "
            f"({row.lower:.1f} to {row.upper:.0f}), separated: {row.separated}"
        )

    store = hurex.open(Path(folder, "counts.duckdb"))
    store.load(SAMPLES / "opera_counts.csv")
    print("Intercept-only models: printed, computed")
    for (task, mode), printed in PRINTED_INTERCEPTS.items():
        value = store.fit(task, mode).table.coefficient[0]
        mark = "" if round(value, 3) == printed else "  differs"
        print(f"  {task:36} {mode} {printed} {value:.3f}{mark}")
