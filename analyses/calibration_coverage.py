"""Do the 90% intervals of `hurex sparh calibrate` cover known multipliers? Synthetic data.

Each run has 20,000 opportunities and its own multipliers, drawn without regard to the published
ones. It takes a few minutes.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import hurex

RUNS = 40
LEVELS = {
    "available_time": ["barely_adequate", "extra"],
    "stress": ["high", "extreme"],
    "complexity": ["moderate"],
    "procedures": ["poor"],
}
TASKS = ["Simple (discrete) control", "Simple (continuous) control", "Dynamic manipulation"]
random, found = np.random.default_rng(2016), []
contexts = itertools.product(TASKS, range(8), *(["nominal", *each] for each in LEVELS.values()))
rows = pd.DataFrame(contexts, columns=["task_type", "crew", *(f"sparh_{psf}" for psf in LEVELS)])

for run in range(RUNS):
    truth = {(psf, x): np.exp(random.uniform(-1, 2)) for psf in LEVELS for x in LEVELS[psf]}
    eta = logit(0.005) + random.normal(0, 0.7, 3)[pd.factorize(rows.task_type)[0]]
    eta += random.normal(0, 0.4, 8)[rows.crew]
    eta += sum((rows[f"sparh_{psf}"] == x) * np.log(m) for (psf, x), m in truth.items())
    n = 20_000 // len(rows)
    with tempfile.TemporaryDirectory() as folder:
        store = hurex.open(Path(folder, "s.duckdb"))
        counts = rows.assign(
            record=rows.crew, opportunities=n, errors=random.binomial(n, expit(eta))
        )
        store.load(counts, synthetic=True)
        for method in ("bayes", "firth"):
            table = store.calibrate(method=method, seed=run).table.query("worksheet == 'action'")
            table = table.set_index(["psf", "level"]).loc[list(truth)]
            found.append(table.assign(truth=list(truth.values()), method=method))

for method, table in pd.concat(found).groupby("method"):
    covered = table.truth.between(table["lower"], table["upper"]).mean()
    print(
        f"{method}: {covered:.1%} of {len(table)} covered; {table.converged.mean():.0%} converged"
    )
