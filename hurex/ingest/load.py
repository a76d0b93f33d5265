"""A load: read and check every source, then write them all in one transaction or not at all."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import pandas as pd

from hurex.errors import DataError, Problem, UsageError
from hurex.files import expanded
from hurex.ingest import app_copies, app_work, archives, deduplication, inputs, restore
from hurex.ingest.checks import Checks
from hurex.ingest.fingerprint import RULE
from hurex.ingest.held import Held
from hurex.ingest.mapping import Mapping
from hurex.ingest.staging import stage
from hurex.names import listed, quote, storable
from hurex.requests.data import Source
from hurex.result import Progress, Result
from hurex.store import connection as store
from hurex.store import view, writer
from hurex.store.app_folder import root_of
from hurex.store.catalog import Catalog
from hurex.store.queries import source_totals
from hurex.tables.folders import files_in

_Reader: TypeAlias = tuple[str, Callable[[], inputs.Input | writer.Staged]]
_Work: TypeAlias = tuple[Path, list[Path]]
"""A folder with what the app had, and the places of the files in it."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LoadResult(Result):
    """`removed` has a row for each source that a replacement takes out."""

    view: ClassVar[str] = "loaded"
    removed: pd.DataFrame = field(default_factory=pd.DataFrame)
    dry_run: bool = False


class _Request(NamedTuple):
    folder: Path
    replacing: bool
    named: bool
    """The user chose the source's name."""
    known: list[tuple[str, str]]
    """Files that need no admission: each one's name, and that of the source that it is."""


class _RollBack(Exception):
    """Ends a dry run's transaction."""


def flattened(sources: Iterable[Source | Iterable[Source]]) -> list[Source]:
    single = str | os.PathLike | pd.DataFrame
    groups: list[Any] = [[each] if isinstance(each, single) else each for each in sources]
    flat = [source for group in groups for source in group]
    if not flat or not all(isinstance(each, single) for each in flat):
        raise UsageError("Name at least one file, folder or data frame to load.")
    return flat


def load(
    path: Path,
    sources: Iterable[Source],
    mapping: Mapping,
    *,
    name: str | None,
    replacing: bool,
    dry_run: bool,
    progress: Progress,
) -> LoadResult:
    released, work = _released(path, mapping), list[_Work]()
    with ExitStack() as unpacked:
        with store.for_checks() as connection:
            checks = Checks(connection)
            readers = list(_readers(sources, mapping, checks, progress, unpacked, work))
            staged, known = _staged(readers, name, {} if replacing else released, checks, progress)
        request = _Request(path.parent, replacing, named=name is not None, known=known)
        table = removed = pd.DataFrame(columns=["source", "status", "synthetic", "sha256"])
        if staged or known:
            with suppress(_RollBack), store.writing(path, keep=not dry_run) as connection:
                table, removed = _write(connection, staged, request, checks, progress)
                if dry_run or checks.problems:
                    raise _RollBack
        if checks.problems or not (staged or known or work):
            subject = (
                f"{readers[0][0]} was not loaded" if len(readers) == 1 else "Nothing was loaded"
            )
            raise DataError(f"{subject}; the store is unchanged.", checks.problems)
        for folder, places in work:
            checks.notices += app_work.restore(folder, places, root_of(path), dry_run)
    if dry_run:
        table["status"] = table.status.replace(
            {"loaded": "would load", "replaced": "would replace"}
        )
        checks.notices.append("This was a dry run: nothing was written.")
    else:
        checks.notices += app_copies.forget(path, set(removed.sha256) - set(table.sha256))
    return LoadResult(
        table=table,
        removed=removed,
        dry_run=dry_run,
        notices=tuple(dict.fromkeys(checks.notices)),
        synthetic=bool(table.synthetic.any()),
    )


def _staged(
    readers: list[_Reader],
    name: str | None,
    released: dict[str, str],
    checks: Checks,
    progress: Progress,
) -> tuple[list[writer.Staged], list[tuple[str, str]]]:
    """The sources that are ready, and those that `_Request.known` has."""
    staged, known = [], []
    if name is not None and (len(readers) > 1 or not name.strip()):
        raise UsageError("--name needs one source and a name that is not blank.")
    for label, read in readers:
        try:
            source = read()
        except DataError as error:
            checks.problems += error.problems or [Problem.of_file(label, str(error))]
            continue
        progress(f"Checking {label}", None)
        before = len(checks.problems)
        ready = source if isinstance(source, writer.Staged) else stage(source, checks)
        if ready:
            ready.source.name = storable(name or ready.source.name)
            staged.append(ready)
        elif isinstance(source, inputs.Input) and source.sha256 in released:
            # The store has this very file, which only today's checks would refuse.
            del checks.problems[before:]
            known.append((source.name, released[source.sha256]))
        del source
    return staged, known


def _released(path: Path, mapping: Mapping) -> dict[str, str]:
    """By hash, the whole files that release 0.1 loaded with this mapping.

    This also reports a foreign or locked store before a long read, and not after it.
    """
    if not path.exists():
        return {}
    with store.reading(path) as connection:
        found = connection.execute(
            "SELECT sha256, name FROM source "
            "WHERE NOT starts_with(fingerprint, ?) AND mapping IS NOT DISTINCT FROM ?",
            [RULE, mapping.text],
        ).fetchall()
    return {sha256: name for sha256, name in found if not mapping.sheet or mapping.sheet in name}


def _readers(
    sources: Iterable[Source],
    mapping: Mapping,
    checks: Checks,
    progress: Progress,
    unpacked: ExitStack,
    work: list[_Work],
) -> Iterator[_Reader]:
    """The app's part of each backup is added to `work`. What is unzipped ends with `unpacked`."""
    files: list[Path] = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            yield "The data frame", partial(inputs.from_frame, source, mapping)
            continue
        for path in expanded(source):
            if archives.is_zipped(path):
                path = unpacked.enter_context(archives.unpacked(path))
            if restore.is_dump(path):
                dump = restore.read(path, mapping.synthetic, checks.notices, progress)
                yield from dump.readers
                if dump.app:
                    folder = Path(unpacked.enter_context(tempfile.TemporaryDirectory()))
                    work.append((folder, app_work.unpack(dump.app, folder)))
            elif path.is_dir():
                files += files_in(path, checks.notices, mapping.read_options)
            else:
                files.append(path)
    for group in inputs.grouped(files):
        yield listed(p.name for p in group), partial(inputs.from_files, group, mapping, progress)


def _write(
    connection: store.Connection,
    staged: list[writer.Staged],
    request: _Request,
    checks: Checks,
    progress: Progress,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The totals of the sources that were given, and of those that they replace."""
    holdings = deduplication.Holdings(connection, request.folder)
    staged = [holdings.named_as_stored(each, request.named) for each in staged]
    # Every old version goes first, so that a record may move between two corrected files.
    outgoing, removed = [list[Held]() for _ in staged], pd.DataFrame(columns=["sha256"])
    if request.replacing:
        given = list(map(Held.of, staged))
        outgoing = [holdings.replaced_by(each, given, request.named) for each in given]
    if ids := [held.id for each in outgoing for held in each if held.id]:
        removed = source_totals(holdings.catalog)[holdings.catalog.sources.id.isin(ids)]
        writer.remove_sources(connection, ids)
        holdings = deduplication.Holdings(connection, request.folder)
    outcomes, admitted = [(name, held, "already loaded") for name, held in request.known], []
    checks.notices += [deduplication.read_differently(held) for _, held in request.known]
    for each, old in zip(staged, outgoing, strict=True):
        taken = any(held.id and held.name == each.source.name for held in holdings.sources)
        if old and taken and not request.named:
            each.source.name = old[-1].name  # its file's name belongs to other runs
        each = holdings.set_apart(holdings.named_as_stored(each, keep_name=True), checks.notices)
        name, verdict = each.source.name, holdings.admit(each, request.replacing)
        checks.problems += verdict.problems
        checks.notices += verdict.notices
        if old:
            checks.notices.append(f"{name} takes the place of {listed(h.name for h in old)}.")
            checks.notices += _leaving(old, staged)
        elif request.replacing and not verdict.same_as:
            if name.startswith(inputs.UNNAMED):
                raise UsageError("To replace a data frame, give the name that it was loaded under.")
            checks.notices.append(f"{name} replaces nothing: it was added as a new source.")
        if verdict.same_as:
            checks.notices.append(
                f"{name} has the same content as {quote(verdict.same_as)}, which is already "
                "loaded, so it is not counted twice."
            )
            outcomes.append((name, verdict.same_as, "already loaded"))
        elif not verdict.problems:
            admitted.append(each)
            outcomes.append((name, name, "replaced" if old else "loaded"))
    if checks.problems:
        return removed, removed
    progress(f"Writing {listed((each.source.name for each in admitted), 1)}", None)
    writer.add_sources(connection, admitted)
    view.refresh(connection)
    totals = source_totals(Catalog(connection)).set_index("source").to_dict("index")
    rows = [{"source": name, "status": status, **totals[at]} for name, at, status in outcomes]
    return pd.DataFrame(rows), removed


def _leaving(old: list[Held], staged: list[writer.Staged]) -> list[str]:
    """A notice on the records that a replacement does not bring back."""
    records = {name for held in old for name in held.records}
    gone = sorted(records.difference(*(each.records for each in staged)))
    return [f"Records that leave the store with it: {listed(gone, 10)}."] if gone else []
