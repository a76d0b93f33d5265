"""Where the app keeps what belongs with a store. A backup and an unload need to know too."""

from __future__ import annotations

import re
from pathlib import Path

from hurex.errors import UsageError
from hurex.names import quote

FILES, MAPPINGS, PROFILES, REVIEWS, JOBS = "files", "mappings", "profiles", "reviews", "jobs"
DATABASE, SHARED = "reviews.sqlite", "anonymous.zip"
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f\ud800-\udfff]')
_DEVICE = re.compile(
    r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]|conin\$|conout\$) *(\..*)?", re.IGNORECASE
)
_LONGEST_NAME = 200


def app_folder_of(db: Path) -> Path:
    """The app's folder for the store at `db`."""
    return db.with_name(f"{db.stem}-app")


def safe_name(typed: str) -> str:
    """A user's name for a file, made safe on every system. Letters of any script stay.

    Any folder is dropped, forbidden characters become _, and a name that Windows keeps for a
    device, such as NUL, gets _ in front.
    """
    name = _FORBIDDEN.sub("_", re.split(r"[/\\]", typed)[-1]).strip(". ")
    if not name or len(name.encode()) > _LONGEST_NAME:
        raise UsageError(f"{quote(typed)} cannot name a file. Give it a short, plain name.")
    return f"_{name}" if _DEVICE.fullmatch(name) else name
