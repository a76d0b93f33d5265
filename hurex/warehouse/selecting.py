"""Opening the store for one call, and selecting what the call asks about."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hurex.errors import StoreError, UsageError
from hurex.requests.shared import Names, Where
from hurex.store import connection, view
from hurex.store.catalog import Catalog
from hurex.store.selection import Selection, one_taxonomy, select, taxonomies_for


@contextmanager
def catalog(path: Path) -> Iterator[Catalog]:
    with connection.reading(path) as database:
        outdated = view.is_unsafe(database)
        yield Catalog(database)
    if outdated:
        # For those who query the store from outside. If it is in use or read-only, next time.
        with (
            suppress(StoreError),
            connection.without_waiting(),
            connection.writing(path) as database,
        ):
            view.refresh(database)


@contextmanager
def each_taxonomy(
    path: Path, task: Names, where: Where, taxonomy: str | None, fixed: str | None = None
) -> Iterator[list[Selection]]:
    """A selection for each taxonomy that the request can mean."""
    with catalog(path) as opened:
        chosen = taxonomies_for(opened, task, taxonomy)
        try:
            yield [select(opened, each, task, where, fixed) for each in chosen]
        except UsageError as error:
            if len(chosen) == 1:
                raise
            names = ", ".join(each.name for each in chosen)
            raise UsageError(f"{error} Or choose one --taxonomy: {names}.") from error


@contextmanager
def single(
    path: Path, task: Names, where: Where, taxonomy: str | None, fixed: str | None = None
) -> Iterator[Selection]:
    """For a model, which never pools taxonomies."""
    with catalog(path) as opened:
        yield select(opened, one_taxonomy(opened, task, taxonomy), task, where, fixed)
