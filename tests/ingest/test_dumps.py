"""Backups restore exactly; and what release 0.1 wrote opens whole."""

import shutil
import tempfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hurex
from hurex import DataError
from hurex.files import digest
from tests.files import DATA, FILES, unpack
from tests.ingest.helpers import counts, notices, refused


def observed(store, memory="1GB"):
    with duckdb.connect(
        store.path, read_only=True, config={"memory_limit": memory, "threads": 1}
    ) as connection:
        connection.execute("SET temp_directory = ''")
        return connection.sql("FROM observation ORDER BY source, source_row, outcome, crew").df()


def same(one, other):
    for result in (
        observed,
        lambda s: s.sources().table,
        lambda s: s.acts().table,
        lambda s: s.hep(by="crew").table,
    ):
        pd.testing.assert_frame_equal(result(one), result(other))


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
    assert "was edited after the dump" in notices(copy, "out")
    assert counts(copy, where={"x": "=a"}) == {"EOO": (0, 1), "EOC": (1, 1)}


@pytest.mark.parametrize("columns", [1, 45])
def test_the_view_bears_free_text(store, columns):
    size = 30_000 // columns
    notes = {f"c{c}": [f"Remark {c} on row {n}" for n in range(size)] for c in range(columns)}
    store.load(pd.DataFrame({"task_type": "Diagnosing", "outcome": "EOO", **notes}))
    assert observed(store, "200MB")[list(notes)].to_dict("list") == notes


@pytest.fixture
def released(store):
    """Never regenerate this file, or format-1-dump.zip: release 0.1 wrote them."""
    unpack("format-1-untidy.duckdb", store.path)
    return store


def test_a_released_store_knows_its_files(released, write):
    before = counts(released)
    own = ["step_1.10_shown_by_format.xlsx", "scenario_nbsp.csv", "level_total_then_dump.csv"]
    result = released.load([FILES / name for name in (*own, "xlsx_and_its_csv_copy_time_only")])
    assert set(result.table.status) == {"already loaded"}
    assert "reads differently now" in " ".join(result.notices)
    assert counts(released) == before
    assert counts(released, where="scenario=Tube rupture")["EOO"] == (2, 3)
    assert "comments.csv" in refused(
        released, write("task_type,outcome,record\nPredicting,EOO,R0\n")
    )
    released.load(FILES / own[0], replace=True)
    assert counts(released, where="crew=007")["EOO"] == (1, 2)


def test_a_released_stores_view_is_mended_by_any_command(released):
    before = observed(released)
    assert released.hep("Predicting", "EOO").table.errors[0] == 12
    with duckdb.connect(released.path, read_only=True) as connection:
        assert "lookup" not in connection.sql("SELECT sql FROM duckdb_views()").fetchall()[0][0]
    pd.testing.assert_frame_equal(observed(released), before)


def test_a_released_store_and_dump_restore_whole(released):
    shutil.unpack_archive(DATA / "format-1-dump.zip", "old")
    released.dump("new")
    old, new = hurex.open("old.duckdb"), hurex.open("new.duckdb")
    old.load("old")
    new.load("new")
    same(released, new)
    pd.testing.assert_frame_equal(observed(old), observed(released))
    assert list(old.sources().table.sha256) == list(released.sources().table.sha256)
    assert set(released.load("old").table.status) == {"already loaded"}
    for copy in (old, new):
        assert (
            copy.load(FILES / "step_1.10_shown_by_format.xlsx").table.status[0] == "already loaded"
        )


def test_a_released_source_that_todays_checks_would_refuse(released):
    path = FILES / "pivot_count_of_outcome.csv"
    with duckdb.connect(released.path) as connection:
        connection.execute("UPDATE source SET sha256 = ? WHERE id = 2", [digest(path)])
        connection.execute("UPDATE record SET name = '7' WHERE source_id = 1")
    assert "reads differently now" in notices(released, path)
    assert "looks like a table of counts" in refused(released, path, replace=True)
    padded = pd.DataFrame({"record": ["007", "008"], "task_type": "Diagnosing", "outcome": "EOO"})
    assert '"007" already loaded' in refused(released, padded)
