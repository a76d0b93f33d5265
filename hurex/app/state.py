"""What all pages share."""

from __future__ import annotations

import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flask import current_app, g, has_request_context, request

from hurex.app.database import Database
from hurex.app.folder import Folder
from hurex.app.jobs import Jobs
from hurex.app.live_runs import LiveRuns
from hurex.app.procedures import Procedures
from hurex.app.reviews import Reviews
from hurex.warehouse.api import Warehouse
from hurex.warehouse.records import SourcesResult


class State:
    """The store, the app's folder and what is kept there."""

    def __init__(self, db: Path) -> None:
        self.store = Warehouse(db)
        self.sources()  # a file that is no store is refused before anything is served
        self.folder = Folder(self.store.path)
        self.jobs, self.database = Jobs(self.folder), Database(self.folder)
        self.lives = LiveRuns(self.database)
        self.reviews = Reviews(self.database, self.lives)
        self.procedures = Procedures(self.database)
        self._lock = threading.Lock()

    def one_at_a_time(self, view: Callable[..., Any]) -> Callable[..., Any]:
        """Wraps a view so that it never runs beside another.

        One process cannot both read and write a store, and matplotlib's style is global.
        """

        @functools.wraps(view)
        def locked(**arguments: object) -> object:
            with self._lock:
                return view(**arguments)

        return locked

    def sources(self) -> SourcesResult | None:
        """Lists the store's sources. Returns None while it is empty."""
        if not (has_request_context() and request.method == "GET"):
            return self._sources()
        # A page asks several times, and such a request changes nothing.
        if "sources" not in g:
            g.sources = self._sources()
        sources: SourcesResult | None = g.sources
        return sources

    def _sources(self) -> SourcesResult | None:
        sources = self.store.sources() if self.store.path.exists() else None
        return sources if sources and len(sources.table) else None

    def version(self) -> str:
        """Returns a digest that differs whenever the store's content does."""
        sources = self.sources()
        listing = sources.table.to_csv() if sources else ""
        return hashlib.sha256(listing.encode()).hexdigest()


def state() -> State:
    """Returns the state of the app that is serving this request."""
    shared: State = current_app.extensions["hurex"]
    return shared
