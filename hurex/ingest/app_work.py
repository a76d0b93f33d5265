"""What people made in the app, as a part of a backup: one zip file within the dump.

The app's folder has a SQLite file, `DATABASE`, and the subfolders in `_PARTS`. A backup, or dump,
is known by its manifest, which `archives.manifest_of` returns; that is empty for any other file.
"""

from __future__ import annotations

import filecmp
import sqlite3
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hurex.errors import HurexError, refuse
from hurex.files import is_database, replacing, scratch_in
from hurex.ingest import archives
from hurex.names import listed, plural
from hurex.notices import Notice, note
from hurex.store import app_format
from hurex.store.app_folder import DATABASE, FILES, MAPPINGS, PROFILES, REVIEWS, safe_name

ARCHIVE = "app.zip"
_PARTS = (FILES, MAPPINGS, PROFILES, REVIEWS)


@contextmanager
def _database(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(path)) as connection:
            yield connection
    except sqlite3.Error as error:
        raise HurexError(f"{path} cannot be read: {error}. Check the file and the disk.") from error


def _rows(connection: sqlite3.Connection) -> Generator[str, None, None]:
    """Yields an INSERT statement for each row of the app's database."""
    for line in connection.iterdump():
        if line.startswith("INSERT") and not line.startswith('INSERT INTO "sqlite_sequence"'):
            yield line


def _migrated_rows(path: Path) -> list[str]:
    """The rows of the app's database in the current format, in which any two can be compared."""
    with _database(path) as connection, closing(sqlite3.connect(":memory:")) as copy:
        connection.backup(copy)
        app_format.migrate(copy)
        return list(_rows(copy))


def _has_work(path: Path) -> bool:
    """Whether the app's database has any row. One that the app has only opened has none."""
    if not path.is_file():
        return False
    with _database(path) as connection, closing(_rows(connection)) as rows:
        return any(rows)


def members(root: Path) -> list[Path]:
    """Lists the files of the app's folder that go into a backup.

    Backups that were dropped there are left out, or each would hold all those before it.
    """
    files = (path for part in _PARTS for path in sorted((root / part).glob("[!.]*")))
    members = [path for path in files if path.is_file() and not archives.manifest_of(path)]
    return [root / DATABASE, *members] if _has_work(root / DATABASE) else members


def pack(root: Path, files: list[Path], path: Path) -> None:
    """Writes these files of the app's folder `root` into a zip file at `path`."""
    with (
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
        scratch_in(path.parent) as folder,
    ):
        for file in files:
            name = file.relative_to(root).as_posix()
            if name == DATABASE:
                # One consistent state, though a run is being marked, and without deleted rows.
                with _database(file) as connection:
                    connection.execute("VACUUM INTO ?", [str(folder / name)])
            archive.write(folder / name if name == DATABASE else file, name)


def unpack(path: Path, folder: Path) -> list[Path]:
    """Unzips the app's part of a backup into an empty folder. Returns the paths within that."""
    files = []
    with archives.opened(path) as archive:
        for member in archive.infolist():
            part, _, name = member.filename.rpartition("/")
            file = Path(part, name)
            if name != safe_name(name) or not (part in _PARTS or member.filename == DATABASE):
                raise refuse(path.name, "it has a file that is not the app's. Make the dump again.")
            (folder / part).mkdir(exist_ok=True)
            archives.extract(archive, member, folder / file)
            if is_database(folder / file):  # a store, whose SQL views could read other files
                raise refuse(path.name, f"{name} in it is a store. Make the dump again.")
            files.append(file)
    return files


def restore(folder: Path, files: list[Path], root: Path, dry_run: bool) -> list[Notice]:
    """Copies unpacked files from `folder` into the app's folder `root`, and overwrites none.

    `files` are paths within either folder. With `dry_run`, nothing is copied. The notices name the
    files that are restored, and those of which `root` has a different version.
    """

    def is_there(file: Path) -> bool:
        """Whether `root` has the file. A database with no rows counts as absent."""
        return _has_work(root / file) if file == Path(DATABASE) else (root / file).exists()

    def is_same(file: Path) -> bool:
        """Whether both copies have the same bytes, or for the database the same rows."""
        if file == Path(DATABASE):
            return _migrated_rows(root / file) == _migrated_rows(folder / file)
        return filecmp.cmp(root / file, folder / file, shallow=False)

    new = [file for file in files if not is_there(file)]
    differing = [file for file in files if file not in new and not is_same(file)]
    if not dry_run:
        for file in new:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(root / file) as scratch:
                scratch.write_bytes((folder / file).read_bytes())
    notices = []
    if new:
        notices.append(
            note(
                "app_work_restored",
                "{verb} to {folder}: {files}.",
                verb="Would be restored" if dry_run else "Restored",
                folder=root.name,
                files=_described(new),
            )
        )
    if differing:
        notices.append(
            note(
                "app_work_not_restored",
                "Not restored, as {folder} has its own: {files}. To get all that the "
                "backup holds, restore it into an empty folder.",
                folder=root.name,
                files=_described(differing),
            )
        )
    return notices


def _described(files: list[Path]) -> str:
    """Says in words what these files of the app's folder are."""
    phrases = []
    if Path(DATABASE) in files:
        phrases.append("the procedures, reviews and runs in progress")
    nouns = {FILES: "dropped file", MAPPINGS: "mapping", PROFILES: "profile", REVIEWS: "workbook"}
    for part, noun in nouns.items():
        if names := [file.name for file in files if file.parent.name == part]:
            phrases.append(f"{plural(len(names), noun)} ({listed(names, 3)})")
    return "; ".join(phrases)
