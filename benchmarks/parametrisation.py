"""Could the stated model be sampled in place of the guided one? (4 minutes)

It would do if it passed the checks on every case, in at most 1.5 times the time. Give it the
air-traffic counts to add them.
"""

import sys
import tempfile
import time
from pathlib import Path

import hurex

ROOT = Path(__file__).parent.parent
CASES = [("calibrate", ROOT / "tests/data/faults/calibrate_confounded_task.csv")]
CASES += [("bayes", Path(path)) for path in sys.argv[1:]]

for command, path in CASES:
    with tempfile.TemporaryDirectory() as folder:
        store = hurex.open(Path(folder, "s.duckdb"))
        store.load(path)
        for sampler in ("guided", "stated"):
            start = time.perf_counter()
            checks = getattr(store, command)(sampler=sampler).posterior.diagnostics
            seconds = time.perf_counter() - start
            print(f"{command} {path.name}, {sampler}: {seconds:.0f} s, {checks}", flush=True)
