import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hurex
from tests.files import FAULTS
from tests.ingest.helpers import counts, refused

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
    plant.dump("shared", file_format, anonymous=True, keep="validated")
    other = hurex.open("other.duckdb")
    other.load("shared")
    for by in (None, "validated", "year"):
        pd.testing.assert_frame_equal(other.hep(by=by).table, plant.hep(by=by).table)
    assert set(other.load("shared").table.status) == {"already loaded"}


def test_no_name_is_left(plant, run):
    shown = run("dump shared --anonymous --keep scenario --keep Validated").stdout
    written = " ".join(f"{p.name} {p.read_text('utf-8')}" for p in Path("shared").iterdir())
    hashes = list(plant.sources().table.sha256)
    # A random name may hold any digits, but never as a whole cell.
    leaks = [f",{text}," if text.isdigit() else text for text in (*SECRETS, *hashes)]
    assert not [text for text in leaks if text.lower() in written.lower()]
    assert all(
        text in shown for text in ("S0, S1, S2", "level 0, level 1", "may still tell a crew")
    )


def test_a_review_loses_its_evidence_and_keeps_its_times(runs):
    result = runs.dump("shared", anonymous=True, keep=["step"])
    treatment = result.tables["columns"].set_index("column").treatment
    assert list(treatment[["evidence", "reviewer", "elapsed"]]) == ["dropped", "replaced", "kept"]
    other = hurex.open("other.duckdb")
    other.load("shared")
    ours, theirs = (each.timing(where="step=4.2", available=600).table for each in (runs, other))
    pd.testing.assert_frame_equal(ours, theirs)


def test_two_plants_dumps_keep_their_crews_and_their_clean_runs_apart(write):
    pooled = hurex.open("pooled.duckdb")
    for name in ("one", "two"):
        plant = hurex.open(f"{name}.duckdb")
        plant.load(write(f"record,crew,task_type,outcome\n{name},A,Diagnosing,success"))
        plant.dump(name, anonymous=True)
        pooled.load(name)
    assert pooled.hep(by="crew").table.crew.nunique() == 2


def test_a_dump_is_refused_beside_its_store_and_beside_another(plant):
    before, other = counts(plant), hurex.open("other.duckdb")
    for name in ("one", "two"):
        plant.dump(name, anonymous=True)
    assert "same runs under other names" in refused(plant, "one")
    assert "same runs under other names" in refused(other, "one", "two")
    other.load("one")
    assert "2 problems" in refused(other, "two")
    assert "same runs under other names" in refused(other, "spring1.csv")
    assert counts(plant) == counts(other) == before


def written(folder):
    return " ".join(f"{p.name} {p.read_text('utf-8')}" for p in Path(folder).iterdir())


def test_the_people_of_a_plants_export(store, run):
    store.load(path := FAULTS / "data" / "people_columns.csv")
    run("dump shared --anonymous")
    given, shared = pd.read_csv(path, dtype=str), pd.read_csv(next(Path("shared").glob("0*")))
    safe = ["task_type", "outcome", "leadership"]
    assert list(shared.columns[shared.columns.get_loc("synthetic") + 1 :]) == safe[2:]
    assert set(given.drop(columns=safe).stack().dropna()).isdisjoint(shared.astype(str).stack())
    assert "9100" in run("dump b --anonymous --keep badge").stdout
    assert "9100" in written("b")
    assert "not a known column" in run("dump c --anonymous --keep bagde", status=2).stderr
    assert "Only an anonymous dump" in run("dump c --keep badge", status=2).stderr


def test_known_levels_and_flags_stay(store, write):
    header = "task_type,outcome,leadership,sparh_stress,failed_component,Kim was ill"
    rows = ["Diagnosing,EOO,democratic,high,yes,yes", "Diagnosing,success,as Kim,Kim's,no,no"]
    store.load(write("\n".join([header, *rows])))
    store.dump("shared", anonymous=True)
    assert "kim" not in written("shared").lower()
    other = hurex.open("other.duckdb")
    other.load("shared")
    (source,) = json.loads(Path("shared/hurex-dump.json").read_text())["sources"]
    (flag,) = (name for name in source["types"] if name.startswith("flag-"))
    known = {"leadership": "democratic", "sparh_stress": "high", "failed_component": True}
    for name, level in (known | {flag: True}).items():
        assert counts(other, where={name: level})["EOO"] == (1, 1)


# Each is marked, since any short text may occur in a dump by chance.
words = st.text("abcxyz가나ÄÖ 019-", max_size=6).map(lambda text: f"zq{text}qz")
numbers = st.integers(10**5, 10**6).map(lambda number: f"{number}.125")
days = st.dates(pd.Timestamp("2001-01-02").date(), pd.Timestamp("2001-12-31").date()).map(str)
KNOWN = ["operator", "procedure", "step", "note", "time", "task_id", "reviewer", "leadership"]
KNOWN += ["sparh_stress", "proposed", "date"]
values = st.one_of(*(st.lists(each, min_size=1, max_size=4) for each in (words, numbers, days)))
headings = words | words.map("sparh_{}".format) | st.sampled_from(KNOWN)


@settings(max_examples=20)
@given(
    st.dictionaries(headings, values | st.just(["yes", "no"]), max_size=6),
    st.lists(words, min_size=4, max_size=4, unique=True),
    st.integers(0, 999),
)
def test_no_heading_or_value_gets_out(columns, names, seed):
    random, run = np.random.default_rng(seed), np.arange(12).repeat(10)
    table = {
        "record": [f"{names[0]}{n}" for n in run],
        "crew": np.take(names, run % 4),
        "scenario": np.take(names, run % 3),
        "task_type": random.choice(["Diagnosing", "Directing manipulation"], len(run)),
        "outcome": random.choice(["success", "EOO", "EOC"], len(run), p=[0.8, 0.1, 0.1]),
    }
    own = {hurex.names.key(n): (n, np.take(v, run % len(v))) for n, v in columns.items()}
    with tempfile.TemporaryDirectory() as folder:
        plant, other = (hurex.open(Path(folder, name)) for name in ("a.duckdb", "b.duckdb"))
        plant.load(pd.DataFrame(table | dict(own.values())), name=names[1])
        plant.dump(shared := Path(folder, "shared"), anonymous=True)
        text = written(shared)
        assert "zq" not in text and ".125" not in text
        assert "2001-" not in text.replace("2001-01-01", "")
        other.load(shared)
        pd.testing.assert_frame_equal(other.hep().table, plant.hep().table)


@pytest.mark.parametrize("heading", ["Observed by", "Assessor", "관찰자"])
def test_whoever_watched_is_not_named(store, write, heading):
    store.load(write(f"task_type,outcome,{heading}\nDiagnosing,EOO,Jansen\n"))
    (path,) = store.dump("shared", anonymous=True).table.file
    assert "Jansen" not in Path(path).read_text("utf-8")
