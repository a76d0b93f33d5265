"""A backup is whole or refused, and what is removed leaves the disk."""

import os
import shutil
import sqlite3
import stat
import zipfile
from pathlib import Path

import duckdb
import pytest

import hurex
from hurex import HurexError
from hurex.app.database import Database
from hurex.app.folder import Folder
from hurex.files import digest
from tests.files import DATA, FAULTS
from tests.ingest.helpers import counts, refused
from tests.notices import codes, notice

CASES = FAULTS / "data"


@pytest.fixture
def plant():
    """A store and its app's folder, as release 0.3 left them. Never regenerate that file."""
    shutil.unpack_archive(DATA / "format-2-app-folder.zip", "plant")
    return hurex.open("plant/hurex.duckdb")


def contents(root):
    found = {p.relative_to(root): p.read_bytes() for p in Path(root).rglob("*") if p.is_file()}
    database = sqlite3.connect(Path(root, "reviews.sqlite"))
    version = database.execute("PRAGMA user_version").fetchall()
    found[Path("reviews.sqlite")] = [*database.iterdump(), version]
    database.close()
    return found


@pytest.mark.parametrize("backup", ["made", "made.zip", DATA / "format-2-dump.zip"])
def test_an_apps_folder_comes_back(plant, run, backup):
    assert "app's procedures" in run("dump made --db", plant.path).stderr
    shutil.make_archive("made", "zip", base_dir="made")
    assert "Would be restored" in run("load --dry-run --db new/other.duckdb", backup).stderr
    assert not Path("new").exists()
    run("load --db new/other.duckdb", backup)
    assert contents("new/other-app") == contents("plant/hurex-app")
    assert {path.parts[0] for path in contents("new/other-app")} == {
        *("files", "mappings", "profiles", "reviews", "reviews.sqlite")
    }
    again = hurex.open("new/other.duckdb").load(backup)
    assert set(again.table.status) == {"already loaded"} and "estored" not in repr(again)
    assert counts(hurex.open("new/other.duckdb")) == counts(plant)


def test_work_is_backed_up_before_there_is_a_store(plant, store, run):
    plant.path.unlink()
    plant.dump("made")
    assert "Restored to hurex-app" in run("load made").stderr
    assert contents("hurex-app") == contents("plant/hurex-app")


def test_a_restore_overwrites_nothing(plant, store, write):
    plant.dump("made")
    own = write("# mine", "hurex-app/mappings/strict.toml")
    kept = notice(store.load("made"), "app_work_not_restored")
    assert kept.values["files"] == "1 mapping (strict.toml)"
    assert own.read_text() == "# mine"


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_a_dump_that_is_killed_at_any_point(plant, monkeypatch, file_format):
    """Each file appears by a rename, so these are all the states that a kill can leave."""
    states, rename = [], os.replace

    def watched(scratch, target):
        states.append(shutil.copytree("made", f"killed-{len(states)}"))
        rename(scratch, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        plant.dump("made", file_format)
    assert len(states) == 4
    for folder in states:
        assert "not finished" in (said := refused(hurex.open(), folder)) or "no tables" in said
    assert not list(Path().glob("hurex*"))


@pytest.mark.parametrize("name", ["002-grades_csv.csv", "app.zip"])
@pytest.mark.parametrize("kept", [None, -3, 0.5])
def test_a_dump_that_was_copied_in_part(plant, store, name, kept):
    plant.dump("made")
    whole = (path := Path("made", name)).read_bytes()
    path.unlink()
    if kept:
        path.write_bytes(whole[: kept if kept < 0 else whole.index(b"\n", len(whole) // 2) + 1])
    assert "The dump is not whole" in refused(store, "made")
    assert not list(Path().glob("hurex*"))


@pytest.mark.parametrize(
    "name", ["../outside.txt", "files/../../outside.txt", "jobs/a", "files/db"]
)
def test_a_backup_writes_only_the_apps_own_files(plant, store, name):
    plant.dump("made")
    before = digest(archive := Path("made/app.zip"))
    with zipfile.ZipFile(archive, "a") as packed:
        packed.write(plant.path, "files/db") if name == "files/db" else packed.writestr(name, "x")
    manifest = Path("made/hurex-dump.json")
    manifest.write_text(manifest.read_text().replace(before, digest(archive)))
    assert "Make the dump again" in refused(store, "made")


def on_disk(text):
    return [path for path in Path().rglob("*") if path.is_file() and text in path.read_bytes()]


@pytest.mark.parametrize("replace", [False, True])
def test_what_is_removed_leaves_the_disk(store, write, samples, replace):
    note = write((CASES / "private_note.csv").read_bytes(), "hurex-app/files/private_note.csv")
    other = write((CASES / "july.csv").read_bytes(), "hurex-app/files/july.csv")
    store.load(note, other)
    store.report(Path("hurex-app/jobs/1/study.html"), validate=False)
    store.dump("made")
    shutil.make_archive("hurex-app/files/backup", "zip", "made")
    shutil.move("made", "hurex-app/files/backup.restored")
    with duckdb.connect(store.path) as connection:
        connection.execute("CREATE TABLE mine AS SELECT 7 AS x")
    store.path.chmod(0o640)
    assert store.path in on_disk(b"Zulu")
    if replace:
        store.load(write("record,crew,task_type,outcome\nZ1,KZ,Diagnosing,EOO"), replace=True)
    else:
        assert "app_copies_deleted" in codes(store.unload("private_note.csv"))
    assert not on_disk(b"Zulu")
    assert list(Path("hurex-app").glob("*/*")) == [other]
    assert counts(store, where="crew=A")["EOO"] == (1, 2)
    assert os.name != "posix" or stat.S_IMODE(store.path.stat().st_mode) == 0o640
    with duckdb.connect(store.path, read_only=True) as connection:
        assert connection.sql(
            "SELECT x, (SELECT count(*) FROM hurex_meta) FROM mine"
        ).fetchall() == [(7, 2)]
        assert connection.sql("SELECT sum(count) FROM observation").fetchall() == [(4 + replace,)]


def test_a_rewrite_that_fails_is_said_and_done_later(store, monkeypatch):
    store.load(CASES / "private_note.csv", CASES / "july.csv")

    def full(*_, **__):
        raise duckdb.IOException("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(HurexError, match="can still be read"):
        patch.setattr("hurex.store.engine.copy", full)
        store.unload("private_note.csv")
    store.load(CASES / "real_runs.csv")
    assert not on_disk(b"Zulu")
    assert os.listdir() == ["hurex.duckdb"]


def test_the_same_work_in_an_older_format_is_no_other_work(plant):
    plant.dump("made")
    assert Database(Folder(plant.path)).rows("PRAGMA user_version") == [(3,)]
    assert "app_work_not_restored" not in codes(plant.load("made"))
