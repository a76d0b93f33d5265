"""A load: read and check every source, then write them all in one transaction or not at all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import pandas as pd

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike, expanded
from hurex.ingest import admission, dump, inputs
from hurex.ingest.checks import Checks
from hurex.ingest.fingerprint import RULE
from hurex.ingest.mapping import Mapping
from hurex.ingest.staging import stage
from hurex.names import listed, quote, storable
from hurex.result import Progress, Result
from hurex.store import connection as store
from hurex.store import view, writer
from hurex.store.catalog import Catalog
from hurex.store.queries import source_totals
from hurex.tables.folders import files_in

Source: TypeAlias = PathLike | pd.DataFrame


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LoadResult(Result):
    view: ClassVar[str] = "sources"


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
    released = _released(path, mapping)
    staged, names, known = [], [], []
    with store.for_checks() as connection:
        checks = Checks(connection)
        readers = list(_readers(sources, mapping, checks, progress))
        if name is not None and (len(readers) > 1 or not name.strip()):
            raise UsageError("--name needs one source and a name that is not blank.")
        for label, read in readers:
            names.append(label)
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
            elif isinstance(source, inputs.Input) and source.sha256 in released and not replacing:
                # The store has this very file, which only today's checks would refuse.
                del checks.problems[before:]
                known.append((source.name, released[source.sha256]))
            del source
    request = _Request(path.parent, replacing, named=name is not None, known=known)
    rows: list[dict[str, object]] = []
    if staged or known:
        with suppress(_RollBack), store.writing(path, keep=not dry_run) as connection:
            rows = _write(connection, staged, request, checks, progress)
            if dry_run or checks.problems:
                raise _RollBack
    if checks.problems or not (staged or known):
        subject = f"{names[0]} was not loaded" if len(names) == 1 else "Nothing was loaded"
        raise DataError(f"{subject}; the store is unchanged.", checks.problems)
    table = pd.DataFrame(rows)
    if dry_run:
        table["status"] = table.status.replace(
            {"loaded": "would load", "replaced": "would replace"}
        )
        checks.notices.append("This was a dry run: nothing was written.")
    notices = tuple(dict.fromkeys(checks.notices))
    return LoadResult(table=table, notices=notices, synthetic=bool(table.synthetic.any()))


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
    sources: Iterable[Source], mapping: Mapping, checks: Checks, progress: Progress
) -> Iterator[tuple[str, Callable[[], inputs.Input | writer.Staged]]]:
    files: list[Path] = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            yield "The data frame", partial(inputs.from_frame, source, mapping)
            continue
        for path in expanded(source):
            if (path / dump.MANIFEST).is_file():
                yield from dump.readers(path, mapping.synthetic, checks.notices, progress)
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
) -> list[dict[str, object]]:
    holdings = admission.Holdings(connection, request.folder)
    staged = [holdings.named_as_stored(each, request.named) for each in staged]
    # Every old version goes first, so that a record may move between two corrected files.
    outgoing = [holdings.replaced_by(each) if request.replacing else [] for each in staged]
    if ids := [held.id for each in outgoing for held in each if held.id]:
        writer.remove_sources(connection, ids)
        holdings = admission.Holdings(connection, request.folder)
    outcomes, admitted = [(name, held, "already loaded") for name, held in request.known], []
    checks.notices += [admission.read_differently(held) for _, held in request.known]
    for each, old in zip(staged, outgoing, strict=True):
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
        return []
    progress(f"Writing {listed((each.source.name for each in admitted), 1)}", None)
    writer.add_sources(connection, admitted)
    view.refresh(connection)
    totals = source_totals(Catalog(connection)).set_index("source").to_dict("index")
    return [{"source": name, "status": status, **totals[at]} for name, at, status in outcomes]


def _leaving(old: list[admission.Held], staged: list[writer.Staged]) -> list[str]:
    """A notice on the records that a replacement does not bring back."""
    records = {name for held in old for name in held.records if name}
    gone = sorted(records.difference(*(each.records for each in staged)))
    return [f"Records that leave the store with it: {listed(gone, 10)}."] if gone else []
