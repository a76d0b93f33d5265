"""Free text, dumps and folders of small logs, each beside the plain case in the same run."""

import shutil
import statistics
import tempfile
from pathlib import Path

import pandas as pd
from harness import HUREX, measure, verdict, write_log

ROWS, SAMPLE_ROWS = 200_000, 10_804


def with_remarks(log: Path, header: str) -> Path:
    """The log with one more column, which is different in each row."""
    path = log.with_name(f"{header}.csv")
    with log.open() as rows, path.open("w") as file:
        file.write(f"{next(rows).rstrip()},{header}\n")
        for n, row in enumerate(rows):
            file.write(f"{row.rstrip()},The crew paused at reading {n} and then went on\n")
    return path


def summary(runs: list) -> tuple[float, float]:
    """Median seconds and peak GB."""
    return statistics.median(run[0] for run in runs), max(run[1] for run in runs)


def load(source: Path, folder: Path, runs: int = 1) -> tuple[float, float]:
    """Into a new `folder`/s.duckdb."""
    found = []
    for _ in range(runs):
        (store := folder / "s.duckdb").unlink(missing_ok=True)
        found.append(measure([*HUREX, "load", "--synthetic", source, "--db", store]))
    return summary(found)


def dump(folder: Path) -> tuple[float, float]:
    """Three times: on a virtual machine, one large write can take 25 times as long as the next."""
    found = []
    for _ in range(3):
        shutil.rmtree(folder / "dump", ignore_errors=True)
        found.append(measure([*HUREX, "dump", folder / "dump", "--db", folder / "s.duckdb"]))
    return summary(found)


def round_trip(folder: Path, rows: int, runs: int) -> dict[str, tuple[float, float]]:
    found = {
        "load": load(with_remarks(write_log(folder / "log.csv", rows), "comment"), folder, runs)
    }
    found["dump"] = dump(folder)
    found["restore"] = load(folder / "dump", folder)
    print(
        f"{rows:,} rows:", *(f"{name} {s:.1f} s, {gb:.2f} GB;" for name, (s, gb) in found.items())
    )
    return found


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    small = round_trip(folder, ROWS, runs=3)
    note = load(with_remarks(folder / "log.csv", "note"), folder, runs=3)[0]
    met = [verdict("load, comment / note", small["load"][0] / note, 2)]
    met += [verdict(f"{step}, GB", small[step][1], 1) for step in ("dump", "restore")]
    large = round_trip(folder, 10 * ROWS, runs=1)
    met += [
        verdict(f"{step}, ten times the rows", large[step][0] / small[step][0], 12)
        for step in small
    ]

    runs = pd.read_csv(write_log(folder / "all.csv", SAMPLE_ROWS), dtype=str).groupby("record")
    (folder / "runs").mkdir()
    for record, own in runs:
        own.to_csv(folder / "runs" / f"{record}.csv", index=False)
    # In turns, since the machine's speed drifts.
    turns = [[load(folder / source, folder)[0] for source in ("all.csv", "runs")] for _ in range(7)]
    one, many = map(statistics.median, zip(*turns, strict=True))
    print(f"{len(runs)} logs {many:.1f} s, one file {one:.1f} s")
    met.append(verdict("folder / one file", many / one, 4))
raise SystemExit(0 if all(met) else 1)
