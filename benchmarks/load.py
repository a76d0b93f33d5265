"""`hurex load` beside bare DuckDB, and `hurex hep` beside R's data.table.

Needs Rscript with data.table and 4 GB of disk. --quick leaves out the 10 million rows.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from harness import HUREX, measure, verdict, write_log

BARE = (
    "import duckdb, sys; "
    "duckdb.connect(sys.argv[1])"
    ".execute('CREATE TABLE t AS FROM read_csv(?)', [sys.argv[2]]).close()"
)
COUNT = (
    "library(data.table); setDTthreads(0); d <- fread(commandArgs(TRUE)[1]); "
    "print(d[, .N, by = .(task_type, outcome)])"
)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    log = write_log(folder / "log.csv", 1_000_000)
    runs = [
        (
            measure([sys.executable, "-c", BARE, folder / f"bare{n}.duckdb", log]),
            measure([*HUREX, "load", "--synthetic", log, "--db", folder / f"{n}.duckdb"]),
        )
        for n in range(3)
    ]
    bare, load = (statistics.median(run[i][0] for run in runs) for i in range(2))
    # These are short, so a busy moment would sway a median of three.
    counts = [
        (
            measure(["Rscript", "-e", COUNT, log]),
            measure([*HUREX, "hep", "--db", folder / "0.duckdb"]),
        )
        for _ in range(11)
    ]
    r, hep = (statistics.median(run[i][0] for run in counts) for i in range(2))
    print(f"Medians: DuckDB {bare:.2f} s, load {load:.2f} s, R {r:.2f} s, hep {hep:.2f} s")
    met = [
        verdict("load / DuckDB, 1 million rows", load / bare, 3),
        verdict("load, GB", max(run[1][1] for run in runs), 2),
        verdict("hep / data.table", hep / r, 1),
    ]
    if "--quick" not in sys.argv:
        log = write_log(log, 10_000_000)
        seconds, memory, _ = measure(
            [*HUREX, "load", "--synthetic", log, "--db", folder / "10.duckdb"]
        )
        print(f"10 million rows: {seconds:.1f} s")
        met += [
            verdict("10 million / 1 million", seconds / load, 12),
            verdict("load, GB", memory, 4),
        ]
raise SystemExit(0 if all(met) else 1)
