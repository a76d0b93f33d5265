"""Do 90% intervals cover a known truth? Synthetic counts with OPERA's opportunities (5 minutes)."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import hurex
from hurex.taxonomy import HUREX

RUNS = 40
counts = pd.read_csv(Path(__file__).parent.parent / "sample_data" / "opera_counts.csv")
activity = pd.factorize(counts.task_type.map(lambda name: HUREX.task(name).activity))[0]
size, random = (len(counts), 2), np.random.default_rng(2016)

# None of these is the model's own prior. The last has no structure for pooling to find.
TRUTHS = {
    "activities differ": lambda: expit(
        -5.8 + random.normal(0, 0.8, (4, 2))[activity] + random.normal(0, 1.2, size)
    ),
    "heavy tails": lambda: expit(-5.8 + random.standard_t(3, size).clip(-5, 5)),
    "log-uniform, 1E-4 to 1E-1": lambda: 10 ** random.uniform(-4, -1, size),
}

for name, draw in TRUTHS.items():
    cells = []
    for run in range(RUNS):
        truth = draw()
        eoo = random.binomial(counts.opportunities, truth[:, 0])
        eoc = np.where(
            counts.eoc.isna(), 0, random.binomial(counts.opportunities - eoo, truth[:, 1])
        )
        with tempfile.TemporaryDirectory() as folder:
            store = hurex.open(Path(folder, "s.duckdb"))
            store.load(counts.assign(eoo=eoo, eoc=eoc), synthetic=True)
            table = store.bayes(seed=run).table.query("observed")
        known = pd.DataFrame(truth, counts.task_type, ["EOO", "EOC"]).stack()
        cells.append(table.join(known.rename("truth"), on=["task_type", "error_mode"]))
    table = pd.concat(cells)
    zero = table[table.errors == 0]
    error = {n: np.abs(np.log10(zero[n] / zero.truth)).mean() for n in ("median", "mean", "hep")}
    print(
        f"{name}: coverage {table.truth.between(table['lower'], table['upper']).mean():.1%} of "
        f"{len(table)} cells; {table.converged.mean():.0%} converged; mean |log10 error| in "
        f"{len(zero)} zero-error cells: posterior median {error['median']:.2f}, "
        f"posterior mean {error['mean']:.2f}, one-third rule {error['hep']:.2f}",
        flush=True,
    )
