"""Reading settings files, and writing results without leaving half a file."""

from __future__ import annotations

import glob
import hashlib
import os
import re
import secrets
import shutil
import stat
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from hurex.errors import DataError, HurexError
from hurex.names import hint, quote

PathLike = str | os.PathLike[str]
PAGE_SUFFIXES = (".html", ".htm")
FORMULA_START = r"[=+\-@\t\r]"
"""Text that begins so would be run by a spreadsheet that opens a CSV file."""


@contextmanager
def replacing(path: PathLike, like: PathLike | None = None) -> Iterator[Path]:
    """Yields a scratch path that takes the place of `path` once it is wholly written.

    It gets the permissions of the file `like`, which by default is the one that it replaces.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{os.getpid()}-{target.name}")
    try:
        if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
            yield Path(path)  # a device or pipe is written to, never replaced
            return
        if is_database(target):
            raise HurexError(f"{path} is a database and will not be overwritten. Use a new name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            # On Windows a mode says only "read-only", and a file takes its folder's rights.
            rights_from = Path(like or target)
            rights = rights_from.stat() if rights_from.is_file() and os.name == "posix" else None
            if rights:
                scratch.touch(0o600)  # private until it is whole
            yield scratch
            if rights:
                take_rights(scratch, rights)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise HurexError(
            f"{path} cannot be written: {error.strerror or error}. "
            "Check the folder and the free space, and close the file if it is open elsewhere."
        ) from error


def take_rights(path: Path, earlier: os.stat_result) -> None:
    """Gives a file the group and the mode of the one that it replaces."""
    mode = stat.S_IMODE(earlier.st_mode)
    try:
        shutil.chown(path, group=earlier.st_gid)
    except OSError:
        mode &= ~stat.S_IRWXG  # they were meant for another group
    with suppress(OSError):  # some file systems have no modes
        path.chmod(mode)


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yields a new hidden folder within `folder`, and deletes it afterwards.

    `tempfile` is not used: on Windows it mistakes a lack of permission for a name that is taken,
    and tries other names for hours.
    """
    scratch = folder / f".scratch-{secrets.token_hex(4)}"
    scratch.mkdir(0o700)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def is_database(path: Path) -> bool:
    """Whether this is a DuckDB file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return holds_database(file)


def holds_database(file: IO[bytes]) -> bool:
    """Whether an open file begins as a DuckDB file does."""
    return file.read(12)[8:] == b"DUCK"


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    """Writes a text file whole, or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding=encoding, newline="")


def read_text(path: PathLike) -> str:
    """A settings file's text, as Notepad or any other editor saves Unicode."""
    try:
        data = Path(path).read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from error


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """The settings in a TOML text. `origin` names it in an error."""
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{origin} is not valid TOML: {error}. Put text, and names with spaces, in quotes."
        ) from error


Kinds = Mapping[str, type | tuple[type, ...]]
_KIND_NAMES = {str: "text in quotes", bool: "true or false", list: "a list", dict: "a table"}


def checked(
    entry: object, kinds: Kinds, place: str, required: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Checks one table of a settings file, such as a TOML file, and returns it.

    `kinds` has the allowed type or types of each setting, and `required` names those that must be
    given. `place` says in an error where the table is.
    """
    if not isinstance(entry, dict):
        raise DataError(f"{place} must be a table with the keys {', '.join(kinds)}.")
    for name, value in entry.items():
        if name not in kinds:
            raise DataError(f"{place}: {quote(name)} is not a setting. {hint(name, kinds)}")
        kind = kinds[name]
        allowed = kind if isinstance(kind, tuple) else (kind,)
        if type(value) not in allowed:
            wanted = dict.fromkeys(_KIND_NAMES.get(k, "a number") for k in allowed)
            raise DataError(f"{place}: {name} must be {' or '.join(wanted)}.")
    for name in required:
        if name not in entry:
            raise DataError(f"{place}: {name} is missing. Add a line for it.")
    return entry


def refuse_existing(path: PathLike) -> None:
    """Refuses to write over a starter file, which the user may since have filled in."""
    if Path(path).exists():
        raise HurexError(f"{path} already exists and was left as it is. Choose a new name.")


def expanded(path: PathLike) -> list[Path]:
    """The files that * and ? match, since Windows leaves that to the program.

    A path that exists is never a pattern, and neither are brackets.
    """
    text = os.fspath(path)
    if os.path.lexists(text) or not re.search(r"[*?]", text):
        return [Path(text)]
    matches = sorted(map(Path, glob.glob(text.replace("[", "[[]"))))
    # Excel keeps a hidden ~$ file beside a workbook that is open.
    return [each for each in matches if not each.name.startswith("~$")] or [Path(text)]


def digest(path: Path) -> str:
    """A file's SHA-256, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
