"""A backup as the one zip file that the app gives."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hurex.errors import DataError, refuse
from hurex.store.app_folder import safe_name

MANIFEST = "hurex-dump.json"
_LARGEST = 20 * 10**9


@contextmanager
def opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """Opens a zip file. A fault in it, or in a member that is read meanwhile, is a DataError."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST:
                raise refuse(path.name, "it holds over 20 GB. Unzip it, and use hurex load.")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise refuse(path.name, "it is damaged or locked by a password. Make it again.") from error
    except OSError as error:
        message = f"it cannot be unpacked: {error.strerror}. Check the path and the free space."
        raise refuse(path.name, message) from error


def extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> None:
    """Writes one member of an archive to `path`, whatever path the archive gives it."""
    with archive.open(member) as packed, path.open("wb") as file:
        shutil.copyfileobj(packed, file)


def _members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """The archive's files by their bare names, since a person may have zipped the folder too."""
    return {safe_name(each.filename): each for each in archive.infolist() if not each.is_dir()}


def is_zipped(path: Path) -> bool:
    """Whether it is a .zip file, and not a workbook that is only named like one."""
    if path.suffix.lower() != ".zip" or not path.is_file():
        return False
    with opened(path) as archive:
        return not {"[Content_Types].xml", "content.xml"} & set(archive.namelist())


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A temporary folder with the files of a zipped dump. Any other zip file is refused."""
    with tempfile.TemporaryDirectory(prefix="hurex-") as folder:
        with opened(path) as archive:
            if MANIFEST not in (members := _members(archive)):
                raise refuse(
                    path.name, "it is no backup of a store. Unzip it, and give its tables."
                )
            for name, member in members.items():
                extract(archive, member, Path(folder, name))
        yield Path(folder)


def manifest_of(path: Path) -> bytes:
    """The manifest of a dump, zipped or not. It is empty for anything else."""
    with suppress(OSError, KeyError, DataError):
        if path.is_dir():
            return (path / MANIFEST).read_bytes()
        if is_zipped(path):
            with opened(path) as archive:
                return archive.read(_members(archive)[MANIFEST])
    return b""
