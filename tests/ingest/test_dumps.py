"""Backups restore exactly."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hurex
from hurex import DataError
from tests.files import FILES
from tests.ingest.helpers import counts, observed, same
from tests.notices import codes

AWKWARD = ["total", "Total", "NA", "", "'", "=1", "-", "1,5", "1.000", "007", "N", "yes", "0", "1"]
AWKWARD += [
    "1e300",
    "not recorded",
    'a"\r\nDiagnosing,EOO,,',
    "task_type",
    "\ufeffx",
    "\0",
    "2026-01-02",
]
texts = st.sampled_from(AWKWARD) | st.text(max_size=4)
headers = [
    "crew",
    "record",
    "step",
    "note",
    "time",
    "description",
    "x",
    "'y",
    "=z",
    "hep",
    "Unnamed: 0",
    "n",
]


@st.composite
def tables(draw):
    size = draw(st.integers(1, 4))

    def column(values):
        return draw(st.lists(values, min_size=size, max_size=size))

    table = {"task_type": column(st.sampled_from(["Diagnosing", "Dynamic manipulation"]))}
    if draw(st.booleans()):
        table["outcome"] = column(
            st.sampled_from(["success", draw(st.sampled_from(["EOO", "error"]))])
        )
    else:
        table |= {"opportunities": column(st.integers(2, 9)), "errors": column(st.integers(0, 2))}
    names = draw(st.lists(st.sampled_from(headers), max_size=3, unique=True))
    return pd.DataFrame(table | {name: column(texts) for name in names})


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    store = hurex.open(tmp_path_factory.mktemp("started") / "a.duckdb")
    store.load(FILES / "scenario_nbsp.csv")
    return store.path


@settings(max_examples=25)
@given(st.lists(tables(), min_size=1, max_size=3), st.sampled_from(["csv", "parquet"]))
@example([FILES / "level_total_then_dump.csv", FILES / "shift_per_file"], "csv")
@pytest.mark.slow
def test_whatever_loads_is_restored(started, sources, file_format):
    with tempfile.TemporaryDirectory() as folder:
        store, copy = (hurex.open(Path(folder, name)) for name in ("a.duckdb", "b.duckdb"))
        shutil.copy(started, store.path)
        for source in sources:
            try:
                store.load(source)
            except DataError as error:
                assert error.problems
        store.dump(dump := Path(folder, "dump"), file_format)
        copy.load(dump)
        same(store, copy)
        assert set(store.load(dump).table.status) == {"already loaded"}


def test_zeros_and_ones_stay_open_to_other_numbers(store, write):
    store.load(write("task_type,outcome,alarms\nDiagnosing,EOO,1\n"))
    store.dump("out")
    copy = hurex.open("copy.duckdb")
    copy.load("out")
    copy.load(write("task_type,outcome,alarms\nDiagnosing,EOO,4\n", "b.csv"))
    assert counts(copy, where="alarms>=1")["EOO"] == (2, 2)


def test_an_edited_dump_is_read_as_any_file(store, write):
    store.load(write("task_type,outcome,x\nDiagnosing,EOO,=a\n"))
    (path,) = map(Path, store.dump("out").table.file)
    path.write_text(path.read_text("utf-8").replace("EOO", "EOC"), "utf-8")
    copy = hurex.open("copy.duckdb")
    assert "dump_table_edited" in codes(copy.load("out"))
    assert counts(copy, where={"x": "=a"}) == {"EOO": (0, 1), "EOC": (1, 1)}


@pytest.mark.parametrize("columns", [1, 45])
def test_the_view_bears_free_text(store, columns):
    size = 30_000 // columns
    notes = {f"c{c}": [f"Remark {c} on row {n}" for n in range(size)] for c in range(columns)}
    store.load(pd.DataFrame({"task_type": "Diagnosing", "outcome": "EOO", **notes}))
    assert observed(store, "200MB")[list(notes)].to_dict("list") == notes
