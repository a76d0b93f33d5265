"""10 million Monte Carlo tasks beside NumPy drawing only their eight levels."""

import statistics
import sys

from harness import HUREX, measure, verdict

TASKS = 10_000_000
DRAW = f"""
import time, numpy as np
from hurex import sparh
factors = sparh.load_profile().worksheets["action"].factors.values()
random = np.random.default_rng()
start = time.perf_counter()
for f in factors:
    random.choice(len(f.levels), {TASKS}, p=f.frequencies / f.frequencies.sum())
print(time.perf_counter() - start)
"""

runs = [
    (
        measure([sys.executable, "-c", DRAW]),
        measure([*HUREX, "sparh", "simulate", f"--draws={TASKS}"]),
    )
    for _ in range(3)
]
numpy = statistics.median(float(theirs[2]) for theirs, _ in runs)
hurex = statistics.median(ours[0] for _, ours in runs)
print(f"Medians of 3: NumPy's draws alone {numpy:.2f} s, hurex as a whole process {hurex:.2f} s")
met = [verdict("hurex / NumPy", hurex / numpy, 3), verdict("hurex, GB", runs[0][1][1], 1)]
raise SystemExit(0 if all(met) else 1)
