"""Held-out log loss on 200 random halves of the published OPERA counts (8 minutes)."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import hurex

counts = pd.read_csv(Path(__file__).parent.parent / "sample_data" / "opera_counts.csv").fillna(0)
outcomes = np.array([counts.opportunities - counts.eoo - counts.eoc, counts.eoo, counts.eoc], int).T
random, losses = np.random.default_rng(2016), []


def store_of(half, path):
    store = hurex.open(path)
    store.load(counts.assign(opportunities=half.sum(axis=1), eoo=half[:, 1], eoc=half[:, 2]))
    return store


for split in range(200):
    half = np.array([random.multivariate_hypergeometric(row, row.sum() // 2) for row in outcomes])
    with tempfile.TemporaryDirectory() as folder:
        train = store_of(half, Path(folder, "train.duckdb"))
        test = store_of(outcomes - half, Path(folder, "test.duckdb")).hep().table
        predictions = {
            "hurex bayes": train.bayes(seed=split).table["mean"],
            "one-third rule": train.hep().table.hep,
            "Jeffreys": train.hep().table.eval("(errors + 0.5) / (opportunities + 1)"),
        }
    e, n = test.errors, test.opportunities
    losses.append(
        {k: -(e * np.log(p) + (n - e) * np.log1p(-p)).sum() for k, p in predictions.items()}
    )

table = pd.DataFrame(losses)
print(table.mean().round(1).to_string())
for other in table.columns[1:]:
    gain = table[other] - table["hurex bayes"]
    print(f"Gain over {other}: {gain.mean():.1f} ± {gain.sem():.1f}, wins {(gain > 0).mean():.0%}")
