"""What people made in the app, as a part of a backup: one zip file within the dump."""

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


def _rows(path: Path) -> Generator[str, None, None]:
    """The statements that would put them in."""
    with _database(path) as connection:
        inserts = (line for line in connection.iterdump() if line.startswith("INSERT"))
        yield from (
            line for line in inserts if not line.startswith('INSERT INTO "sqlite_sequence"')
        )


def _has_work(path: Path) -> bool:
    """A file that the app has only opened has no rows."""
    if not path.is_file():
        return False
    with closing(_rows(path)) as rows:
        return any(rows)


def members(root: Path) -> list[Path]:
    """Without the backups that were dropped, or each would hold all those before it."""
    files = (path for part in _PARTS for path in sorted((root / part).glob("[!.]*")))
    own = [path for path in files if path.is_file() and not archives.manifest_of(path)]
    return [root / DATABASE, *own] if _has_work(root / DATABASE) else own


def pack(root: Path, files: list[Path], path: Path) -> None:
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
    """Into an empty folder. Returns the files' places within that."""
    found = []
    with archives.opened(path) as archive:
        for member in archive.infolist():
            part, _, name = member.filename.rpartition("/")
            place = Path(part, name)
            if name != safe_name(name) or not (part in _PARTS or member.filename == DATABASE):
                raise refuse(path.name, "it has a file that is not the app's. Make the dump again.")
            (folder / part).mkdir(exist_ok=True)
            archives.extract(archive, member, folder / place)
            if is_database(folder / place):  # its views could read other files
                raise refuse(path.name, f"{name} in it is a store. Make the dump again.")
            found.append(place)
    return found


def restore(folder: Path, places: list[Path], root: Path, dry_run: bool) -> list[str]:
    """Nothing that the app has already is overwritten. Returns notices."""

    def is_there(place: Path) -> bool:
        return _has_work(root / place) if place == Path(DATABASE) else (root / place).exists()

    def is_same(place: Path) -> bool:
        if place == Path(DATABASE):
            return list(_rows(root / place)) == list(_rows(folder / place))
        return filecmp.cmp(root / place, folder / place, shallow=False)

    new = [place for place in places if not is_there(place)]
    kept = [place for place in places if place not in new and not is_same(place)]
    for place in () if dry_run else new:
        root.mkdir(0o700, parents=True, exist_ok=True)
        with replacing(root / place) as scratch:
            scratch.write_bytes((folder / place).read_bytes())
    notices = []
    if new:
        done = "Would be restored" if dry_run else "Restored"
        notices.append(f"{done} to {root.name}: {_described(new)}.")
    if kept:
        notices.append(
            f"Not restored, as {root.name} has its own: {_described(kept)}. To get all that the "
            "backup holds, restore it into an empty folder."
        )
    return notices


def _described(places: list[Path]) -> str:
    said = ["the procedures, reviews and runs in progress"] * (Path(DATABASE) in places)
    nouns = {FILES: "dropped file", MAPPINGS: "mapping", PROFILES: "profile", REVIEWS: "workbook"}
    for part, noun in nouns.items():
        if names := [place.name for place in places if place.parent.name == part]:
            said.append(f"{plural(len(names), noun)} ({listed(names, 3)})")
    return "; ".join(said)
