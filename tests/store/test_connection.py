import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from hurex import StoreError, UsageError
from hurex.store.connection import reading, scratch, without_waiting
from hurex.store.faults import _explanation
from tests.files import DATA, unpack


@pytest.mark.parametrize("command", ["hep", "acts", "sources", "status", "unload x", "dump x"])
def test_a_missing_store_is_not_created(run, command):
    assert "There is no store at hurex.duckdb" in run(command, status=1).stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize("kind", ["csv", "empty", "duckdb", "sqlite"])
def test_a_foreign_file_is_left_alone(run, write, samples, kind):
    path = Path(f"other.{kind}")
    if kind in ("duckdb", "sqlite"):
        with closing({"duckdb": duckdb, "sqlite": sqlite3}[kind].connect(path)) as connection:
            connection.execute("CREATE TABLE mine (x INTEGER)")
    else:
        write("a,b\n1,2\n" if kind == "csv" else "", path)
    before = path.read_bytes()
    assert "is not a hurex store" in run("hep --db", path, status=1).stderr
    assert "is not a hurex" in run("load --db", path, samples / "opera_counts.csv", status=1).stderr
    assert path.read_bytes() == before


def test_a_newer_format(store, samples, run):
    store.load(samples / "opera_counts.csv")
    with duckdb.connect(store.path) as connection:
        connection.execute("UPDATE hurex_meta SET value = '99' WHERE name = 'format_version'")
    assert "store format 99, which is newer" in run("hep", status=1).stderr


def test_a_locked_store(store, samples, run):
    store.load(samples / "opera_counts.csv")
    holder = "import duckdb; c = duckdb.connect('hurex.duckdb'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder], **pipes) as process:
        process.stdout.readline()
        assert "in use by another program" in run("hep", status=1).stderr
        assert "in use by" in run("load", samples / "synthetic_log.csv", status=1).stderr
        process.communicate(b"\n")


@pytest.mark.parametrize("read_only", [True, False])
def test_a_short_lock_is_waited_for(store, samples, monkeypatch, read_only):
    store.load(samples / "opera_counts.csv")
    monkeypatch.setattr("hurex.store.connection.PATIENCE", 60)
    holder = (
        f"import duckdb, sys, time; c = duckdb.connect('hurex.duckdb', read_only={read_only}); "
    )
    holder += "print(flush=True); sys.stdin.read(); time.sleep(0.5)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder], **pipes) as process:
        process.stdout.readline()
        with without_waiting(), pytest.raises(StoreError, match="in use by another program"):
            store.unload("opera_counts.csv")
        process.stdin.close()
        assert len(store.sources().table) == 1
        assert store.unload("opera_counts.csv").table.status.tolist() == ["unloaded"]


def test_a_connection_left_open_in_a_notebook(store, samples):
    store.load(samples / "opera_counts.csv")
    with duckdb.connect(store.path), pytest.raises(StoreError, match="another connection of this"):
        store.hep()
    with duckdb.connect(store.path, read_only=True):
        assert len(store.sources().table) == 1
        with pytest.raises(StoreError, match="another connection of this.*not for a change"):
            store.unload("opera_counts.csv")


def test_reading_leaves_a_callers_own_lock_in_place(store, samples):
    store.load(samples / "opera_counts.csv")
    writer = [sys.executable, "-c", f"import duckdb; duckdb.connect({str(store.path)!r})"]
    with duckdb.connect(store.path, read_only=True):
        store.hep()
        assert subprocess.run(writer, capture_output=True).returncode
    assert not subprocess.run(writer, capture_output=True).returncode


def test_the_flat_view_returns_the_log(synthetic, samples):
    log = pd.read_csv(samples / "synthetic_log.csv", true_values=["yes"], false_values=["no"])
    with duckdb.connect(synthetic.path, read_only=True) as connection:
        flat = connection.sql("FROM observation ORDER BY source_row").df()
    for name in log.columns:
        assert flat[name].isna().equals(log[name].isna())
        assert list(flat[name].dropna()) == list(log[name].dropna())


def test_a_format_1_store_opens_whole(store, write, run_csv):
    """Never regenerate these files: they stand for the stores that users already have."""
    unpack("format-1.duckdb", store.path)
    for name, command in {
        "hep": "hep --interval jeffreys",
        "by": "hep --interval jeffreys --taxonomy hurex --by crew,time_pressure,minutes_elapsed",
        "acts": "acts",
        "sources": "sources",
    }.items():
        expected = pd.read_csv(DATA / f"format-1-{name}.csv")
        both = "" if name == "sources" else " --where synthetic=true --where synthetic=false"
        pd.testing.assert_frame_equal(run_csv(command + both)[expected.columns], expected)
    store.load(write("task_type,outcome\nPredicting,EOO\n"))
    assert store.hep("Predicting", "EOO").table.errors[0] == 1


def another_program_can_write(store):
    script = f"import duckdb; duckdb.connect({str(store.path)!r})"
    return subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_a_store_is_locked_from_its_first_reader_to_its_last(store, write):
    store.load(write("task_type,outcome\nPredicting,EOO\n"))
    with reading(store.path):
        store.hep()
        assert not another_program_can_write(store)
    with pytest.raises(UsageError) as kept:
        store.hep(by="nothing")
    assert kept.traceback and another_program_can_write(store)


def test_a_store_that_was_swapped_for_another_is_read_afresh(store, opera, synthetic):
    for other in (opera, synthetic):
        shutil.copy(other.path, store.path)
        assert store.hep().synthetic == (other is synthetic)


def test_threads_read_side_by_side(opera, synthetic):
    stores = [opera, synthetic] * 8
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda each: each.sources().table.source[0], stores)
    assert list(found) == ["opera_counts.csv", "synthetic_log.csv"] * 8


def test_a_damaged_store_does_not_hinder_the_next(store, synthetic):
    content = bytearray(synthetic.path.read_bytes())
    content[20_000::1_000] = bytes(len(content[20_000::1_000]))
    store.path.write_bytes(content)
    with pytest.raises(StoreError, match="is damaged. Restore a copy"):
        store.hep()
    shutil.copy(synthetic.path, store.path)
    assert store.hep("Directing manipulation", "EOO").table.errors[0] == 52


def test_a_scratch_table_ends_with_the_call():
    for _ in range(2):
        with scratch() as connection:
            assert connection.execute("SHOW TABLES").fetchall() == []
            connection.execute("CREATE TABLE mine (x INTEGER)")


@pytest.mark.parametrize("folder", ["checksums", "quotas", "Read-only"])
def test_a_folders_name_is_not_taken_for_the_cause(folder):
    path = Path(folder, "a.duckdb")
    text = f'IO Error: Cannot open file "{path}": Zugriff verweigert'
    assert "cannot be opened or written" in _explanation(path, OSError(text))
