"""Opening the store for one call, and selecting what the call asks about.

A `Selection` is the chosen rows of one taxonomy, a set of task types. `path` is the store's file.
`task` names the task types to keep, `where` has filters such as "crew=A", and `taxonomy` names a
taxonomy; each may be None. `fixed` is "scenario" if figures are to be about the observed scenarios
only.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.requests.shared import Names, Where
from hurex.store import connection
from hurex.store.catalog import Catalog
from hurex.store.selection import Selection, one_taxonomy, select, taxonomies_for


@contextmanager
def catalog(path: Path) -> Iterator[Catalog]:
    """Opens the store at `path` for reading."""
    with connection.reading(path) as database:
        yield Catalog(database)


@contextmanager
def each_taxonomy(
    path: Path, task: Names, where: Where, taxonomy: str | None, fixed: str | None = None
) -> Iterator[list[Selection]]:
    """Opens the store, and makes a selection for each taxonomy that the request can mean.

    If a filter fails while several taxonomies are in play, the error also suggests choosing one.
    """
    with catalog(path) as opened:
        taxonomies = taxonomies_for(opened, task, taxonomy)
        try:
            yield [select(opened, each, task, where, fixed) for each in taxonomies]
        except UsageError as error:
            if len(taxonomies) == 1:
                raise
            message = Message(
                "{error} Or choose one {option.taxonomy}: {names:list}.",
                error=error.message,
                names=[each.name for each in taxonomies],
            )
            raise UsageError(message) from error


@contextmanager
def single(
    path: Path, task: Names, where: Where, taxonomy: str | None, fixed: str | None = None
) -> Iterator[Selection]:
    """Opens the store and makes one selection, for an analysis that cannot mix taxonomies."""
    with catalog(path) as opened:
        yield select(opened, one_taxonomy(opened, task, taxonomy), task, where, fixed)
