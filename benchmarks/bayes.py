"""The commands that sample, beside release 0.2: first with an empty cache, then again (8 minutes).

The release is taken from this repository's history, and runs with the same libraries.
"""

import compileall
import os
import subprocess
import tempfile
from pathlib import Path

from harness import HUREX, SAMPLING, measure, sample, verdict

ROOT, RELEASE = Path(__file__).resolve().parent.parent, "ba22448"


def twice(code: Path, command: str, folder: Path) -> list[float]:
    os.environ["PYTHONPATH"] = str(code)
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={tempfile.mkdtemp(dir=folder)}"
    return [sample(command, folder / "s.duckdb", code.name)[0] for _ in range(2)]


met: list[bool] = []
with tempfile.TemporaryDirectory() as name:
    folder, released = Path(name), Path(name, "release")
    released.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "hurex"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=released, check=True)
    compileall.compile_dir(released, quiet=1)
    measure([*HUREX, "load", ROOT / "sample_data/synthetic_log.csv", "--db", folder / "s.duckdb"])
    os.chdir(folder)  # Python would take hurex from the current folder before any other
    for command in SAMPLING:
        (first, again), (first_then, again_then) = (
            twice(code, command, folder) for code in (ROOT, released)
        )
        met += [
            verdict(f"{command}, first run / release", first / first_then, 1.5),
            verdict(f"{command}, repeated / release", again / again_then, 1.5),
        ]
raise SystemExit(0 if all(met) else 1)
