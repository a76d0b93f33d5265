"""Runs an installed hurex on each file format, the main commands, a backup and the app.

It works in the current folder, on any system. A library's complaint is a failure too.
"""

import csv
import gzip
import io
import os
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent.parent / "tests" / "data"
HUREX = [sys.executable, "-m", "hurex"]


def hurex(line, *more):
    words = next(csv.reader([line], delimiter=" "))
    done = subprocess.run([*HUREX, *words, *more], capture_output=True, stdin=subprocess.DEVNULL)
    said = done.stderr.decode(errors="replace")
    assert not (done.returncode or re.search("Warning|Traceback|nanobind|fast sampler", said)), said
    return done.stdout


def heps(options):
    return pd.read_csv(io.BytesIO(hurex(f"hep --format csv {options}")))


def formats():
    """The workbooks have merged cells, without which two of their rows would lack a task type."""
    rows = {"task_type": "Diagnosing", "outcome": ["EOO", "success", "success"], "crew": "운전 1조"}
    table = pd.DataFrame(rows)
    for encoding in ("utf-16", "cp949"):
        table.assign(record=encoding).to_csv(f"{encoding}.csv", index=False, encoding=encoding)
    table.assign(record="parquet").to_parquet("log.parquet")
    table.assign(record="json").to_json("log.jsonl", orient="records", lines=True)
    Path("log.tsv.gz").write_bytes(gzip.compress(table.to_csv(sep="\t", index=False).encode()))
    hurex("load --db formats.duckdb *.csv log.*", *DATA.glob("formats/merged.*"))
    (row,) = heps("--db formats.duckdb --task Diagnosing --mode EOO --by crew").itertuples()
    assert (row.crew, row.errors, row.opportunities) == ("운전 1조", 8, 24), row


def commands():
    hurex("load synthetic_log.csv reviewed.xlsx")
    hurex("capture", *(f"tube_rupture_{name}.csv" for name in ("steps", "actions")))
    hurex("hep -o heps.xlsx --plot heps.png --export events.xml")
    hurex('fit --task "Directing manipulation" --mode EOO --validate --resamples 2')
    hurex("update --where source=reviewed.xlsx --export PLANT.MARD")
    hurex("trend --pool")
    hurex("timing --where step=4.6 --available 20min")
    hurex("hfe tube_rupture.yaml --db hurex.duckdb")
    hurex("recovery --pool")
    hurex("dependence")
    hurex("psa tube_rupture_psa.csv --hfe tube_rupture.yaml --db hurex.duckdb --save answers.xlsx")
    hurex("plan --task Diagnosing --odds-ratio 3")
    hurex("sparh calibrate --method firth --save plant.toml")
    hurex("sparh simulate --profile plant.toml")
    hurex("bayes --db opera.duckdb --save draws.nc")


def backup():
    hurex("unload reviewed.xlsx")
    hurex("load", DATA / "format-2-dump.zip")
    said = subprocess.run([*HUREX, "load", "*.none"], capture_output=True).stderr
    assert b"no such file" in said, said
    hurex("dump backup --format parquet")
    hurex("load backup --db restored.duckdb")
    pd.testing.assert_frame_equal(heps("--db restored.duckdb"), heps("--db hurex.duckdb"))
    assert b"UNSAT" in Path("restored.duckdb").read_bytes()
    hurex("unload grades.csv --db restored.duckdb")
    assert b"UNSAT" not in Path("restored.duckdb").read_bytes()
    assert not Path("restored-app/files/grades.csv").exists()


def app():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    command = [*HUREX, "app", "--no-browser", "--port", "0", "--db", "restored.duckdb"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            for path, text in {
                "heps": b"Directing manipulation",
                "review": b"January",
                "runs/2/checklist": b"Trip the reactor",
                "data/backup.zip": b"app.zip",
            }.items():
                with opener.open(address.replace("/?", f"/{path}?")) as answer:
                    assert text in answer.read(), path
        finally:
            server.kill()


formats()
hurex("demo")
os.chdir("hurex-demo")
for part in (commands, backup, app):
    part()
