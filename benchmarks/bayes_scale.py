"""The commands that sample, at five seeds and at ten times the data (12 minutes)."""

import tempfile
from pathlib import Path

from harness import HUREX, SAMPLING, measure, sample, verdict, write_log

LOG = Path(__file__).resolve().parent.parent / "sample_data/synthetic_log.csv"

with tempfile.TemporaryDirectory() as name:
    small, large = Path(name, "small.duckdb"), Path(name, "large.duckdb")
    measure([*HUREX, "load", LOG, "--db", small])
    rows = len(LOG.read_text().splitlines()) - 1
    larger_log = write_log(Path(name, "large.csv"), 10 * rows)
    measure([*HUREX, "load", "--synthetic", larger_log, "--db", large])
    again = 0
    for command in SAMPLING:
        for seed in range(1, 6):
            again += not sample(f"{command} --seed {seed}", small, "sample data")[1]
    for command in SAMPLING:
        sample(command, large, "ten times the data")
raise SystemExit(0 if verdict("runs on the sample data that needed a second try", again, 0) else 1)
