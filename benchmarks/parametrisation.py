"""Could the plain model be sampled in place of the guided one? (4 minutes)

Both get the same sampler and seed, and the plain one cautious settings. It would do if it passed
the checks on every case, in at most 1.5 times the time. Give it the air-traffic counts to add them.
"""

import sys
import tempfile
import time
from pathlib import Path

import hurex
from hurex.stats.bayes.sampler import diagnose, quiet

ROOT = Path(__file__).parent.parent
CASES = [("calibrate", ROOT / "tests/data/faults/calibrate_confounded_task.csv")]
CASES += [("bayes", Path(path)) for path in sys.argv[1:]]

for command, path in CASES:
    with tempfile.TemporaryDirectory() as folder:
        store = hurex.open(Path(folder, "s.duckdb"))
        store.load(path)
        start = time.perf_counter()
        result = getattr(store, command)()
    guided, start = time.perf_counter() - start, time.perf_counter()
    with quiet():
        import nutpie
        import pytensor

        with pytensor.config.change_flags(cxx="", numba__fastmath=False):
            compiled = nutpie.compile_pymc_model(result.model)
        settings = {"draws": 1_500, "tune": 400, "chains": 4, "target_accept": 0.93, "seed": 2016}
        plain = diagnose(nutpie.sample(compiled, progress_bar=False, **settings))
    print(
        f"{command} {path.name}: plain / guided time {(time.perf_counter() - start) / guided:.2f}\n"
        f"  guided {result.posterior.diagnostics}\n  plain  {plain}",
        flush=True,
    )
