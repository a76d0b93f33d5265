"""The app's own folder, beside the store. A request names a file only through this."""

from __future__ import annotations

import hashlib
import re
import shutil
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from werkzeug.datastructures import FileStorage

from hurex.errors import UsageError, refuse
from hurex.files import holds_database, replacing, write_text
from hurex.ingest.dump import MANIFEST
from hurex.names import file_key, quote

FILES, MAPPINGS, PROFILES, REVIEWS, JOBS = "files", "mappings", "profiles", "reviews", "jobs"
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f\ud800-\udfff]')
_DEVICE = re.compile(
    r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]|conin\$|conout\$) *(\..*)?", re.IGNORECASE
)
_LONGEST_NAME, _LARGEST_BACKUP = 200, 20 * 10**9

_LONGEST_PATH, _SHORTEST_STEM = 259, 16
"""Windows' usual limit; and what is kept of a name however deep the store lies."""
_BELOW_BACKUP = 80
"""For the names of a backup's own files."""
_ROOM = 40
"""For the part of the folder, a scratch name's prefix, and endings such as " (2)" and ".toml"."""


def safe_name(typed: str) -> str:
    """A name that means one plain file on every system. Letters of any script stay."""
    name = _FORBIDDEN.sub("_", re.split(r"[/\\]", typed)[-1]).strip(". ")
    if not name or len(name.encode()) > _LONGEST_NAME:
        raise UsageError(f"{quote(typed)} cannot name a file. Give it a short, plain name.")
    return f"_{name}" if _DEVICE.fullmatch(name) else name


def _units(text: str) -> int:
    """Its length as Windows counts it."""
    return len(text.encode("utf-16-le", "replace")) // 2


class Folder:
    """It is made when something is first put into it."""

    def __init__(self, db: Path) -> None:
        self.root = db.with_name(f"{db.stem}-app")

    def made(self, part: str = "") -> Path:
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self.root / part).mkdir(exist_ok=True)
        return self.root / part

    def place(self, part: str, name: str) -> Path:
        """Whether or not there is a file yet."""
        path = self.root / part / name
        if name != safe_name(name) or path.is_symlink():
            raise UsageError(f"{quote(name)} is not a file in the app's folder.")
        return path

    def new_name(self, typed: str, below: int = 0) -> str:
        """A safe name, cut so that its path fits Windows. A digest keeps cut names apart.

        `below` is the room to leave for names inside it, if it is a folder.
        """
        name = safe_name(typed)
        stem, suffix = Path(name).stem, Path(name).suffix
        if len(suffix) > _SHORTEST_STEM:
            stem, suffix = name, ""
        left = _LONGEST_PATH - _ROOM - below - _units(f"{self.root.absolute()}{suffix}")
        left = max(left, _SHORTEST_STEM)
        if _units(stem) <= left:
            return name
        mark = "~" + hashlib.sha256(file_key(name).encode()).hexdigest()[:8]
        while _units(stem + mark) > left:
            stem = stem[:-1]
        return stem + mark + suffix

    def chosen_name(self, typed: str, suffix: str, known: Iterable[str]) -> str:
        """For a name that a person typed: the one of `known` that it means, or else a new one.

        A slash there is no folder, but a part of a date such as 11/24.
        """
        name = safe_name(re.sub(r"[/\\]", "-", typed.removesuffix(suffix))) + suffix
        spellings = file_key(name), file_key(self.new_name(name))
        return next((each for each in known if file_key(each) in spellings), self.new_name(name))

    def find(self, part: str, name: str) -> Path:
        if not (path := self.place(part, name)).exists():
            raise UsageError(f"{quote(name)} is no longer in the app's folder. Drop it again.")
        return path

    def names(self, part: str) -> list[str]:
        return sorted(path.name for path in (self.root / part).glob("[!.]*"))

    def receive(self, part: str, uploads: Iterable[FileStorage]) -> list[str]:
        """A file takes the place of an earlier copy of that name."""
        named = [(self.new_name(each.filename), each) for each in uploads if each.filename]
        if twice := [n for n, times in Counter(file_key(n) for n, _ in named).items() if times > 1]:
            raise UsageError(f"Two files are named {quote(twice[0])}. Rename one.")
        for name, upload in named:
            # A database can hold views that read other files.
            if holds_database(upload.stream):
                raise UsageError(
                    f"{name} is a store. Drop a backup of it, or open it with hurex app --db."
                )
            upload.stream.seek(0)
            self.made(part)
            with replacing(self.place(part, name)) as scratch:
                upload.save(scratch)
        return [name for name, _ in named]

    def write(self, part: str, name: str, text: str) -> None:
        self.made(part)
        write_text(self.place(part, name), text)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix=".scratch-", dir=self.made()) as name:
            yield Path(name)

    def unpack(self, name: str) -> str:
        """A backup's zip file, as a folder among the files. Returns that folder's name."""
        target = self.place(FILES, self.new_name(f"{Path(name).stem}.restored", _BELOW_BACKUP))
        try:
            with zipfile.ZipFile(self.find(FILES, name)) as archive, self.scratch() as scratch:
                members = {safe_name(m.filename): m for m in archive.infolist() if not m.is_dir()}
                if MANIFEST not in members:
                    raise refuse(name, "it is no backup of a store. Unzip it, and drop its tables.")
                if sum(member.file_size for member in members.values()) > _LARGEST_BACKUP:
                    raise refuse(name, "it holds over 20 GB. Unzip it, and use hurex load.")
                (scratch / "whole").mkdir()
                for own, member in members.items():
                    with (
                        archive.open(member) as packed,
                        (scratch / "whole" / own).open("wb") as file,
                    ):
                        shutil.copyfileobj(packed, file)
                shutil.rmtree(target, ignore_errors=True)
                (scratch / "whole").rename(target)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise refuse(name, "it is damaged or locked by a password. Make it again.") from error
        return target.name


def zip_folder(folder: Path, path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder))
