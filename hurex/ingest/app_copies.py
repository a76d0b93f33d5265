"""Deleting the app's copies of a source that has left the store."""

from __future__ import annotations

import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from hurex.errors import HurexError
from hurex.ingest import archives, inputs
from hurex.notices import Notice, note
from hurex.store.app_folder import FILES, JOBS, REVIEWS, SHARED, app_folder_of


def _copies(root: Path, digests: Collection[str]) -> Iterator[Path]:
    """Yields the paths in the app's folder `root` that hold data of these sources.

    A source is one file, or a set of files that are loaded together, and `digests` are the sources'
    SHA-256. Yielded are the files themselves, the backups whose manifest names a source, the
    folders of reports that name one, and the anonymous dump (`SHARED`) in any case.
    """

    def mentions_a_digest(content: bytes) -> bool:
        return any(each.encode() in content for each in digests)

    for subfolder in (FILES, REVIEWS):
        entries = sorted((root / subfolder).glob("[!.]*"))
        files = [path for path in entries if path.is_file()]
        loaded_together = [group for group in inputs.grouped(files) if len(group) > 1]
        for group in (*([path] for path in files), *loaded_together):
            if inputs.digest_of(group) in digests:
                yield from group
        yield from (path for path in entries if mentions_a_digest(archives.manifest_of(path)))
    # A report lists each unsafe act, with its notes.
    reports = sorted((root / JOBS).glob("*/*.html"))
    yield from (path.parent for path in reports if mentions_a_digest(path.read_bytes()))
    yield from root.glob(SHARED)


def forget(db: Path, digests: Collection[str]) -> list[Notice]:
    """Deletes the app's copies of the sources with these SHA-256 digests, and says which went.

    `db` is the store's file, beside which the app has its folder.
    """
    root = app_folder_of(db)
    try:
        copies = list(dict.fromkeys(_copies(root, digests))) if digests else []
        for path in copies:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
    except OSError as error:
        raise HurexError(
            f"The store was changed, but the app's copy {error.filename} could not be deleted: "
            f"{error.strerror}. Close it wherever it is open, and delete it yourself."
        ) from error
    if not copies:
        return []
    names = [path.relative_to(root).as_posix() for path in copies]
    return [
        note(
            "app_copies_deleted",
            "Deleted from {folder} too: {files:list:6}.",
            folder=root.name,
            files=names,
        )
    ]
