"""The commands that sample, beside release 0.2: first with an empty cache, then again (12 minutes).

The release is taken from this repository's history, and runs with the same libraries.
"""

import compileall
import os
import subprocess
import tempfile
from pathlib import Path

from harness import HUREX, SAMPLING, measure, sample, verdict

ROOT, RELEASE = Path(__file__).resolve().parent.parent, "ba22448"


def once(code: Path, command: str, folder: Path) -> float:
    """Each version has a cache of its own, which starts empty and serves all three commands."""
    os.environ["PYTHONPATH"] = str(code)
    os.environ["NUMBA_CACHE_DIR"] = str(folder / f"cache of {code.name}")
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder / 'pytensor'}"
    return sample(command, folder / "s.duckdb", code.name)[0]


met: list[bool] = []
with tempfile.TemporaryDirectory() as name:
    folder, released = Path(name), Path(name, "release")
    released.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "hurex"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=released, check=True)
    compileall.compile_dir(released, quiet=1)
    measure([*HUREX, "load", ROOT / "sample_data/synthetic_log.csv", "--db", folder / "s.duckdb"])
    os.chdir(folder)  # Python would take hurex from the current folder before any other
    ours, theirs = (once(code, "bayes", folder) for code in (ROOT, released))
    met.append(verdict("bayes, first run / release", ours / theirs, 1.5))
    for command in SAMPLING:
        # Ours, theirs, theirs, ours, since the machine's speed drifts.
        a, b, c, d = (once(code, command, folder) for code in (ROOT, released, released, ROOT))
        met.append(verdict(f"{command}, repeated / release", (a + d) / (b + c), 1.5))
raise SystemExit(0 if all(met) else 1)
