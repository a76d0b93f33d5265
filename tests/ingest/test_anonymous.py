from pathlib import Path

import pandas as pd
import pytest

import hurex

HEADER = "record,crew,operator,scenario,task_type,outcome,date,time,note,description,Instructor,"
HEADER += "partner,Observation day,badge,validated"
SECRETS = [
    "Alder",
    "Birch",
    "Quill",
    "drill",
    "2025-03",
    "9:15",
    "sleepy",
    "Thorn",
    "4711",
    "spring",
]


@pytest.fixture
def plant(store, write):
    rows = [
        f"drill{n},{'Alder' if n % 2 else 'Birch'},Quill,S{n % 3},Diagnosing,{outcome},"
        f"2025-03-2{n},9:15,sleepy,{'sleepy' * (outcome != 'success')},Thorn,Quill,"
        f"2025-03-1{n},4711,level {n % 2}"
        for n in range(8)
        for outcome in ["success"] * 9 + ["EOO"] * (n % 4)
    ]
    store.load(
        write("\n".join([HEADER, *rows]), "spring1.csv"), mapping=write("# spring", "m.toml")
    )
    clean = "record,crew,task_type,outcome\ndrill9,Alder,Diagnosing,success"
    store.load(write(clean, "spring2.csv"), mapping="m.toml")
    return store


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_the_heps_stay_the_same(plant, file_format):
    plant.dump("shared", file_format, anonymous=True)
    other = hurex.open("other.duckdb")
    other.load("shared")
    for by in (None, "validated", "year"):
        pd.testing.assert_frame_equal(other.hep(by=by).table, plant.hep(by=by).table)
    assert set(other.load("shared").table.status) == {"already loaded"}


def test_no_name_is_left(plant, run):
    shown = run("dump shared --anonymous").stdout
    written = " ".join(f"{p.name} {p.read_text('utf-8')}" for p in Path("shared").iterdir())
    hashes = list(plant.sources().table.sha256)
    # A random name may hold any digits, but never as a whole cell.
    leaks = [f",{text}," if text.isdigit() else text for text in (*SECRETS, *hashes)]
    assert not [text for text in leaks if text.lower() in written.lower()]
    assert all(
        text in shown for text in ("S0, S1, S2", "level 0, level 1", "may still tell a crew")
    )


def test_a_review_loses_its_evidence_and_keeps_its_times(runs):
    result = runs.dump("shared", anonymous=True)
    treatment = result.tables["columns"].set_index("column").treatment
    assert list(treatment[["evidence", "reviewer", "elapsed"]]) == ["dropped", "replaced", "kept"]
    other = hurex.open("other.duckdb")
    other.load("shared")
    ours, theirs = (each.timing(where="step=4.2", available=600).table for each in (runs, other))
    pd.testing.assert_frame_equal(ours, theirs)


def test_two_plants_dumps_keep_their_crews_apart(plant):
    other = hurex.open("other.duckdb")
    for name in ("one", "two"):
        plant.dump(name, anonymous=True)
        other.load(name)
    assert other.hep(by="crew").table.crew.nunique() == 4


@pytest.mark.parametrize("heading", ["Observed by", "Assessor", "관찰자"])
def test_whoever_watched_is_not_named(store, write, heading):
    store.load(write(f"task_type,outcome,{heading}\nDiagnosing,EOO,Jansen\n"))
    (path,) = store.dump("shared", anonymous=True).table.file
    assert "Jansen" not in Path(path).read_text("utf-8")
