"""The app's HEP page beside `hurex hep`, on a million rows. The app keeps no results."""

import statistics
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

from harness import HUREX, measure, verdict, write_log

opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(*addresses: str) -> float:
    start = time.perf_counter()
    for address in addresses:
        with opener.open(address) as answer:
            assert b'class="error"' not in answer.read()
    return time.perf_counter() - start


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    db = ["--db", folder / "s.duckdb"]
    measure([*HUREX, "load", "--synthetic", write_log(folder / "log.csv", 1_000_000), *db])
    command = [*HUREX, "app", "--no-browser", "--port", "0", *db]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            home = server.stdout.readline().strip()
            page, plot = home.replace("/?", "/heps?"), home.replace("/?", "/heps/plot.svg?")
            runs = [
                (
                    fetch(page),
                    measure([*HUREX, "hep", *db])[0],
                    fetch(page, plot),
                    measure([*HUREX, "hep", *db, "--plot", folder / "p.svg"])[0],
                )
                for _ in range(5)
            ]
        finally:
            server.terminate()
page, table, both, plotted = map(statistics.median, zip(*runs, strict=True))
print(
    f"Medians of 5: page {page:.2f} s, hep {table:.2f} s; with plots {both:.2f} and {plotted:.2f} s"
)
met = [verdict("page / hep", page / table, 1), verdict("the same with plots", both / plotted, 1)]
raise SystemExit(0 if all(met) else 1)
