"""Reading a request's choices, and making addresses that change some of them.

The request is the web request; its arguments come from the address or the form. `part` names a
subfolder of the app's folder.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from flask import request, url_for

from hurex.app.state import state
from hurex.errors import UsageError
from hurex.names import pick, quote
from hurex.store.app_folder import FILES, MAPPINGS

FILTERS = ("taxonomy", "task", "mode", "where", "level", "fixed")


def text(name: str) -> str | None:
    """One argument of the request, or None if it is blank."""
    return request.values.get(name, "").strip() or None


def texts(name: str) -> list[str]:
    """All values of a repeated argument, each once."""
    return list(dict.fromkeys(each for each in request.values.getlist(name) if each.strip()))


def flag(name: str) -> bool:
    """Whether an argument is filled in."""
    return bool(text(name))


def number(name: str, what: str = "") -> float | None:
    """A number, with a decimal point or comma. `what` names its field in a message."""
    if not (typed := text(name)):
        return None
    try:
        return float(typed.replace(",", "."))
    except ValueError:
        raise UsageError((what or name) + f" must be a number; {quote(typed)} is not.") from None


def choice(name: str, choices: Iterable[str]) -> str | None:
    """An argument that must be one of these."""
    return pick(typed, choices, name) if (typed := text(name)) else None


def file(name: str, part: str = FILES) -> Path | None:
    """The file in the app's folder that an argument names."""
    return state().folder.find(part, typed) if (typed := text(name)) else None


def files(name: str) -> list[Path]:
    """The dropped files that a repeated argument names."""
    return [state().folder.find(FILES, each) for each in texts(name)]


def mapping() -> Path | str | None:
    """The chosen mapping: a saved file, or the built-in one."""
    return "sacada" if text("map") == "sacada" else file("map", MAPPINGS)


def taxonomy() -> str | None:
    """The chosen taxonomy, or by default the first. None unless the store has several."""
    sources = state().sources()
    names = sorted(set(sources.table.taxonomy)) if sources else []
    return (choice("taxonomy", names) or names[0]) if len(names) > 1 else None


def address(
    endpoint: str,
    keep: Iterable[str] | None = None,
    route: Mapping[str, Any] | None = None,
    **changes: object,
) -> str:
    """Builds the address of the page `endpoint`, carrying over this request's arguments.

    `keep` names the only arguments to carry over; None means all but the secrets. `route` fills in
    the variables of the path. `changes` sets arguments or, with None, removes them.
    """
    names = [n for n in request.values if n not in ("token", "secret")] if keep is None else keep
    chosen = {name: texts(name) for name in names} | changes
    query = urlencode({name: value for name, value in chosen.items() if value}, doseq=True)
    return url_for(endpoint, **(route or {})) + (f"?{query}" if query else "")
