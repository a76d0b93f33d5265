"""Whole-process times of the commands that sample, each with an empty compilation cache."""

import io
import os
import tempfile
from pathlib import Path

import pandas as pd
from harness import HUREX, measure, verdict

RUNS = [
    ("bayes", "opera", 40),
    ("bayes --effects", "synthetic", 180),
    ("sparh calibrate", "synthetic", 120),
]

met = []
with tempfile.TemporaryDirectory() as folder:
    measure([*HUREX, "demo", folder])
    for number, (command, store, target) in enumerate(RUNS):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={Path(folder, str(number))}"
        options = [
            "--db",
            Path(folder, f"{store}.duckdb"),
            "--table",
            "diagnostics",
            "--format",
            "csv",
        ]
        seconds, _, output = measure([*HUREX, *command.split(), *options])
        diagnostics = pd.read_csv(io.StringIO(output))
        print(diagnostics.round(3).to_string(index=False))
        met += [
            verdict(f"{command}, {store}, seconds", seconds, target),
            diagnostics.converged.all(),
        ]
raise SystemExit(0 if all(met) else 1)
