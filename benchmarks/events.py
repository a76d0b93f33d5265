"""`recovery`, `dependence` and `hfe` beside `hep`, on the sample log and on ten like it."""

import statistics
import tempfile
from pathlib import Path

import pandas as pd
from harness import HUREX, measure, verdict

import hurex
from hurex.samples import sample_text
from hurex.samples.synthetic import synthetic_log

OWN_STEPS = "steps: [{name: Step, errors: A8, hfe: H, observed_as: [1, 2, 3, 4, 5, 6]}]"


def store_of(path: Path, copies: int) -> Path:
    """The steps are numbered, so that an event can have runs of its own."""
    log = pd.concat([synthetic_log(2016 + seed, f"SYN{seed}") for seed in range(copies)])
    place = log.elapsed.astype(int).groupby(log.record).rank().astype(int)
    hurex.open(path).load(log.assign(step=place))
    return path


def seconds(command: list, store: Path) -> float:
    return statistics.median(measure([*HUREX, *command, "--db", store])[0] for _ in range(3))


with tempfile.TemporaryDirectory() as name:
    folder, met = Path(name), []
    small, large = (store_of(folder / f"{copies}.duckdb", copies) for copies in (1, 10))
    (folder / "types.yaml").write_text(sample_text("tube_rupture.yaml"))
    (folder / "own.yaml").write_text(OWN_STEPS)
    commands = {
        "recovery": ["recovery"],
        "hep --unrecovered": ["hep", "--unrecovered"],
        "dependence": ["dependence"],
        "hfe from task types": ["hfe", folder / "types.yaml"],
        "hfe from own runs": ["hfe", folder / "own.yaml"],
    }
    for label, command in commands.items():
        peer, own, tenfold = seconds(["hep"], small), *(seconds(command, s) for s in (small, large))
        print(f"{label}: {own:.2f} s, hep {peer:.2f} s, ten times the log {tenfold:.2f} s")
        met += [verdict("over hep", own / peer, 3), verdict("tenfold", tenfold / own, 10)]
raise SystemExit(0 if all(met) else 1)
