"""The commands that sample, beside release 0.1: first with an empty cache, then again (20 minutes).

The release is taken from this repository's history, and runs with the same libraries.
"""

import io
import os
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from harness import HUREX, measure, verdict

ROOT, RELEASE = Path(__file__).resolve().parent.parent, "dbed624"


def twice(code: Path, command: str, folder: Path) -> list[float]:
    os.environ["PYTHONPATH"] = str(code)
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={tempfile.mkdtemp(dir=folder)}"
    options = ["--db", folder / "s.duckdb", "--table", "diagnostics", "--format", "csv"]
    times = []
    for _ in range(2):
        seconds, memory, output = measure([*HUREX, *command.split(), *options])
        checks = pd.read_csv(io.StringIO(output)).round(3).to_dict("records")
        print(f"{code.name}, {command}: {seconds:.0f} s, {memory:.1f} GB, {checks}", flush=True)
        met.append(code != ROOT or all(c["converged"] and not c["retried"] for c in checks))
        times.append(seconds)
    return times


met: list[bool] = []
with tempfile.TemporaryDirectory() as name:
    folder, released = Path(name), Path(name, "release")
    released.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "hurex"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=released, check=True)
    measure([*HUREX, "load", ROOT / "sample_data/synthetic_log.csv", "--db", folder / "s.duckdb"])
    for command in ("bayes", "sparh calibrate", "bayes --effects"):
        (first, again), (first_then, again_then) = (
            twice(code, command, folder) for code in (ROOT, released)
        )
        met += [
            verdict(f"{command}, first run / release", first / first_then, 1),
            verdict(f"{command}, repeated / release", again / again_then, 0.5),
        ]
raise SystemExit(0 if all(met) else 1)
