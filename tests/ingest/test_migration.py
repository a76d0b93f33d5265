"""What release 0.1 wrote opens whole, and none of its files is counted twice."""

import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pytest

import hurex
from hurex.files import digest
from hurex.ingest import migration
from tests.files import DATA, FILES, SAMPLES, unpack
from tests.ingest.helpers import counts, observed, refused, same
from tests.notices import codes, notice

WORKBOOK = FILES / "step_1.10_shown_by_format.xlsx"
ITS_FILES = [
    WORKBOOK,
    FILES / "scenario_nbsp.csv",
    FILES / "level_total_then_dump.csv",
    FILES / "xlsx_and_its_csv_copy_time_only",
]


@pytest.fixture
def old(store):
    """Never regenerate this file, or format-1-dump.zip: release 0.1 wrote them."""
    unpack("format-1-untidy.duckdb", store.path)
    return store


@pytest.fixture(params=["as written", "migrated", "its dump", "a dump of the migrated store"])
def any_copy(request, old):
    """The sources of the old store, on each of the ways by which they can have come."""
    if request.param == "its dump":
        shutil.unpack_archive(DATA / "format-1-dump.zip", "dump")
    elif request.param != "as written":
        old.load(WORKBOOK)
    if request.param == "a dump of the migrated store":
        old.dump("dump")
    if "dump" in request.param:
        old.path.unlink()
        old.load("dump")
    return old


def query(store, sql):
    with duckdb.connect(store.path, read_only=True) as connection:
        return [value for (value,) in connection.sql(sql).fetchall()]


def fingerprints(store):
    return query(store, "SELECT fingerprint FROM source ORDER BY id")


def has_old_view(store):
    return "lookup" in query(store, "SELECT sql FROM duckdb_views() WHERE NOT internal")[0]


def figures(store):
    both = ["synthetic=true", "synthetic=false"]
    return [
        store.hep(taxonomy="hurex", by=["crew", "scenario"], where=both).table,
        store.acts(where=both).table,
        store.sources().table,
    ]


@pytest.mark.parametrize("name", ["format-1", "format-1-names", "format-1-untidy"])
def test_the_first_change_migrates_a_store_and_changes_no_figure(store, write, name):
    unpack(f"{name}.duckdb", store.path)
    before, rows = figures(store), observed(store)
    assert has_old_view(store)
    store.load(write("task_type,outcome\nPredicting,EOO\n"))
    *migrated, new = fingerprints(store)
    assert {text[:2] for text in migrated} == {"1:"} and new.startswith("2:")
    store.unload("log.csv")
    assert fingerprints(store) == migrated and not has_old_view(store)
    pd.testing.assert_frame_equal(observed(store), rows)
    for table, expected in zip(figures(store), before, strict=True):
        pd.testing.assert_frame_equal(table, expected)


def test_a_migrated_fingerprint_has_the_digest_that_a_load_gives(store):
    unpack("format-1.duckdb", store.path)
    store.unload("rail.csv")
    fresh = hurex.open("fresh.duckdb")
    fresh.load(SAMPLES / "opera_counts.csv")
    assert fingerprints(store)[0][2:] == fingerprints(fresh)[0][2:]


def test_reading_never_writes(old):
    Path("archive").mkdir()
    archived = hurex.open(shutil.copy(old.path, "archive"))
    before = old.path.read_bytes()
    archived.path.chmod(0o444)
    archived.path.parent.chmod(0o555)
    try:
        for number, store in enumerate((old, archived)):
            assert store.hep("Predicting", "EOO").table.errors[0] == 12
            store.dump(f"dump {number}")
            assert store.path.read_bytes() == before
        assert list(archived.path.parent.iterdir()) == [archived.path]
    finally:
        archived.path.parent.chmod(0o755)


def test_it_is_read_while_another_program_reads_it(old):
    holder = "import duckdb; c = duckdb.connect('hurex.duckdb', True); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder], **pipes) as process:
        process.stdout.readline()
        assert old.hep("Predicting", "EOO").table.errors[0] == 12
        process.communicate(b"\n")


def test_a_change_that_fails_undoes_the_migration(old, write, monkeypatch):
    before, rows = fingerprints(old), observed(old)
    old.load(WORKBOOK, dry_run=True)
    refused(old, write("task_type,outcome,record\nPredicting,EOO,R0\n"))

    def interrupted(connection):
        raise KeyboardInterrupt

    # This is the migration's last step.
    monkeypatch.setattr(migration.view, "refresh", interrupted)
    for change in (lambda: old.load(WORKBOOK), lambda: old.unload("run.csv")):
        with pytest.raises(KeyboardInterrupt):
            change()
    assert fingerprints(old) == before and has_old_view(old)
    pd.testing.assert_frame_equal(observed(old), rows)


def test_no_source_is_migrated_twice(old, write, monkeypatch):
    old.load(WORKBOOK)
    monkeypatch.setattr(migration, "fingerprint", lambda _: pytest.fail("It ran again."))
    old.load(write("task_type,outcome\nPredicting,EOO\n"))
    old.dump("dump")
    hurex.open("copy.duckdb").load("dump")


def test_an_old_source_among_current_ones(store):
    """Release 0.3 left the fingerprints of 0.1 in the stores that it changed."""
    store.load(SAMPLES / "opera_counts.csv", FILES / "scenario_nbsp.csv")
    first, second = fingerprints(store)
    with duckdb.connect(store.path) as connection:
        connection.execute("UPDATE source SET fingerprint = '9dc7417c560101b2-10804' WHERE id = 1")
    copy = pd.read_csv(SAMPLES / "opera_counts.csv")
    assert store.load(copy).table.status[0] == "already loaded"
    assert fingerprints(store) == [f"1:{first[2:]}", second]


def test_its_files_are_known(any_copy, write):
    before = counts(any_copy)
    result = any_copy.load(ITS_FILES)
    assert set(result.table.status) == {"already loaded"}
    assert notice(result, "reads_differently").values["name"] == WORKBOOK.name
    assert counts(any_copy) == before
    assert counts(any_copy, where="scenario=Tube rupture")["EOO"] == (2, 3)
    overlapping = write("task_type,outcome,record\nPredicting,EOO,R0\n")
    assert "comments.csv" in refused(any_copy, overlapping)
    any_copy.load(WORKBOOK, replace=True)
    assert counts(any_copy, where="crew=007")["EOO"] == (1, 2)


def test_a_store_and_its_dump_restore_whole(old):
    shutil.unpack_archive(DATA / "format-1-dump.zip", "old")
    old.dump("new")
    from_old, from_new = hurex.open("old.duckdb"), hurex.open("new.duckdb")
    from_old.load("old")
    from_new.load("new")
    same(old, from_new)
    pd.testing.assert_frame_equal(observed(from_old), observed(old))
    assert list(from_old.sources().table.sha256) == list(old.sources().table.sha256)
    assert set(old.load("old").table.status) == {"already loaded"}
    assert fingerprints(from_old) == fingerprints(from_new) == fingerprints(old)
    for copy in (from_old, from_new):
        assert copy.load(WORKBOOK).table.status[0] == "already loaded"


def test_a_file_that_todays_checks_would_refuse(any_copy):
    path = FILES / "pivot_count_of_outcome.csv"
    with duckdb.connect(any_copy.path) as connection:
        connection.execute("UPDATE source SET sha256 = ? WHERE id = 2", [digest(path)])
    assert "reads_differently" in codes(any_copy.load(path))
    assert "looks like a table of counts" in refused(any_copy, path, replace=True)


def test_a_record_that_lost_its_leading_zeros(any_copy):
    with duckdb.connect(any_copy.path) as connection:
        connection.execute("UPDATE record SET name = '7' WHERE source_id = 1")
    padded = pd.DataFrame({"record": ["007", "008"], "task_type": "Diagnosing", "outcome": "EOO"})
    assert '"007" already loaded' in refused(any_copy, padded)


def test_a_load_still_stores_ids_that_only_look_the_same(store, write):
    """So these are no matter for the migration, and nor are dates as text; see test_calendar."""
    for name, crew in (("a", "Crew 1"), ("b", "Crew\xa01")):
        mapping = write(f'constants.crew = "{crew}"', f"{name}.toml")
        log = write(f"task_type,outcome,record\nPredicting,EOO,{name}\n", f"{name}.csv")
        store.load(log, mapping=mapping)
    assert len(query(store, "SELECT DISTINCT crew FROM record")) == 2
    assert counts(store, where="crew=Crew 1")["EOO"] == (2, 2)
