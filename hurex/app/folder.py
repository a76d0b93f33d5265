"""The app's own folder, beside the store. A request names a file only through this.

A "part" is one of its subfolders, such as that of the dropped files or that of the mappings.
"""

from __future__ import annotations

import hashlib
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from werkzeug.datastructures import FileStorage

from hurex.errors import UsageError
from hurex.files import holds_database, replacing, scratch_in, write_text
from hurex.names import file_key, quote
from hurex.store.app_folder import app_folder_of, safe_name

_LONGEST_PATH, _SHORTEST_STEM = 259, 16
"""Windows' usual limit; and what is kept of a name however deep the store lies."""
_RESERVED_LENGTH = 40
"""For the part of the folder, a scratch name's prefix, and endings such as " (2)" and ".toml"."""


def _units(text: str) -> int:
    """A text's length as Windows counts it, in UTF-16 units."""
    return len(text.encode("utf-16-le", "replace")) // 2


class Folder:
    """The app's folder beside a store. It is made when something is first put into it."""

    def __init__(self, db: Path) -> None:
        self.root = app_folder_of(db)

    def made(self, part: str = "") -> Path:
        """The folder, or one part of it, which is made if need be."""
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self.root / part).mkdir(exist_ok=True)
        return self.root / part

    def place(self, part: str, name: str) -> Path:
        """The path for a file of this name, which need not exist. It cannot leave the folder."""
        path = self.root / part / name
        if name != safe_name(name) or path.is_symlink():
            raise UsageError(f"{quote(name)} is not a file in the app's folder.")
        return path

    def new_name(self, typed: str) -> str:
        """A safe name, cut so that its path fits Windows. A digest keeps cut names apart."""
        name = safe_name(typed)
        stem, suffix = Path(name).stem, Path(name).suffix
        if len(suffix) > _SHORTEST_STEM:
            stem, suffix = name, ""
        longest_stem = _LONGEST_PATH - _RESERVED_LENGTH - _units(f"{self.root.absolute()}{suffix}")
        longest_stem = max(longest_stem, _SHORTEST_STEM)
        if _units(stem) <= longest_stem:
            return name
        digest = "~" + hashlib.sha256(file_key(name).encode()).hexdigest()[:8]
        while _units(stem + digest) > longest_stem:
            stem = stem[:-1]
        return stem + digest + suffix

    def chosen_name(self, typed: str, suffix: str, known: Iterable[str]) -> str:
        """Returns the file name, ending in `suffix`, for a name that a person typed.

        It is the matching one of the `known` names if there is one, and else a new one. A typed
        slash becomes a dash, since it is a part of a date such as 11/24, and no folder.
        """
        name = safe_name(re.sub(r"[/\\]", "-", typed.removesuffix(suffix))) + suffix
        spellings = file_key(name), file_key(self.new_name(name))
        return next((each for each in known if file_key(each) in spellings), self.new_name(name))

    def find(self, part: str, name: str) -> Path:
        """The path of a file that must exist."""
        if not (path := self.place(part, name)).exists():
            raise UsageError(f"{quote(name)} is no longer in the app's folder. Drop it again.")
        return path

    def names(self, part: str) -> list[str]:
        """The names of the files in one part of the folder, without the hidden ones."""
        return sorted(path.name for path in (self.root / part).glob("[!.]*"))

    def receive(self, part: str, uploads: Iterable[FileStorage]) -> list[str]:
        """Saves uploads, and returns their names. Each replaces an earlier file of its name."""
        named = [(self.new_name(each.filename), each) for each in uploads if each.filename]
        uses = Counter(file_key(name) for name, _ in named)
        if twice := [name for name, times in uses.items() if times > 1]:
            raise UsageError(f"Two files are named {quote(twice[0])}. Rename one.")
        for name, upload in named:
            # A database can hold views that read other files.
            if holds_database(upload.stream):
                raise UsageError(
                    f"{name} is a store. Drop a backup of it, or start the app with it."
                )
            upload.stream.seek(0)
            self.made(part)
            with replacing(self.place(part, name)) as scratch:
                upload.save(scratch)
        return [name for name, _ in named]

    def write(self, part: str, name: str, text: str) -> None:
        """Saves a text file in one part of the folder."""
        self.made(part)
        write_text(self.place(part, name), text)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder, which is as private as the app's own."""
        with scratch_in(self.made()) as scratch:
            yield scratch


def zip_folder(folder: Path, path: Path) -> None:
    """Packs all that a folder holds into a zip file."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder))
