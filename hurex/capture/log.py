"""The simulator's action logs, as each run's entries in the order of time."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.capture.clock import going_back, set_forward, since_start
from hurex.capture.entries import Entry, LogFile
from hurex.capture.runs import Run
from hurex.capture.sources import ACTIONS, RUNS, Reader, is_taken
from hurex.capture.stages import STAGE
from hurex.errors import DataError, UsageError, refuse
from hurex.names import key, listed, plain, quote
from hurex.requests.data import Source
from hurex.tables.decompress import inner_name
from hurex.tables.table import Column, Table
from hurex.tables.times import SECONDS, STAMP, clock_text
from hurex.taxonomy import CATALOGUE

_LONG_WAIT = 3600
_MOST_TEXTS = 1_000


class Log:
    """All the files. A run's entries are made when they are asked for."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.parts: dict[str, list[tuple[LogFile, np.ndarray]]] = {}
        """For each run, its files and its completed actions there. A run may have none."""
        self.tags: dict[str, str] = {}
        """All that were logged, by their keys."""
        self.unvalued: list[Column] = []
        """The further columns of the files that have no column of values."""
        self.set_back: dict[str, str] = {}
        """For each run whose clock goes back, where it does."""
        self.set_forward: dict[str, str] = {}
        self.overviews: list[Table] = []
        """A row for each run, with the columns that do not change within one."""
        self.early: dict[str, int] = {}
        """For each run, its entries from before its start."""
        self.unstarted: set[str] = set()
        """The runs whose time counts from their first entry."""
        self._paths: dict[str, Path] = {}
        self._described: dict[tuple[str, str], str] = {}

    def _named_after(self, path: Path) -> str:
        record = plain(inner_name(path).stem)
        if (other := self._paths.setdefault(record, path)).resolve() != path.resolve():
            raise refuse(
                str(path),
                f"it would be the run {quote(record)}, and so would {other}. Rename one, or give "
                'both a column "record".',
            )
        return record

    def add(self, source: Source, with_runs: bool) -> None:
        reader = self.reader
        table = reader.read(source, ACTIONS, with_runs)
        if not table.get("record"):
            if isinstance(source, pd.DataFrame):
                raise DataError('A data frame of actions needs a column "record".')
            table.columns.append(table.constant("record", self._named_after(Path(source))))
        record, file = table.column("record"), LogFile.of(table, reader)
        self.tags |= dict(zip(file.devices, file.tag.texts, strict=True))
        if table.column("value").blank.all():
            others = (c for c in table.columns if c.name not in (*ACTIONS.fields, STAGE))
            self.unvalued += [column for column in others if len(column.values) <= _MOST_TEXTS]
        order = np.argsort(record.codes, kind="stable")
        groups = (
            np.split(order, np.flatnonzero(np.diff(record.codes[order])) + 1) if len(order) else []
        )
        groups = sorted((at for at in groups if record.text(at[0])), key=lambda at: at[0])
        new = [at[0] for at in groups if record.text(at[0]) not in self.parts]
        for at in groups:
            parts = self.parts.setdefault(record.text(at[0]), [])
            if file.counts[at].any():
                parts.append((file, at[file.counts[at]]))
        if with_runs:
            overview = _overview(table, reader)
            self._check_same_runs(overview.take(np.array([at[0] for at in groups], int)))
            self.overviews.append(overview.take(np.array(new, int)))

    def _check_same_runs(self, overview: Table) -> None:
        """Two files may share a run, but two runs may not share an id."""
        for row, cells in overview.records():
            for name in ("crew", "scenario", "procedure"):
                if not (text := cells.get(name)):
                    continue
                if (before := self._described.setdefault((cells["record"], name), text)) != text:
                    message = (
                        f"an earlier log has {quote(before)} for {quote(cells['record'])}. Give "
                        "each run an id of its own, or correct one."
                    )
                    self.reader.problems.append(overview.column(name).place.problem(row, message))

    def entries(self, run: Run) -> list[Entry]:
        """Empty if the run has a problem, which the reader then holds."""
        parts = [(file, file.timed(at)) for file, at in self.parts[run.record]]
        if not parts:
            return []
        seconds, kinds, zones = (
            np.concatenate([getattr(timed, name) for _, timed in parts])
            for name in ("seconds", "kinds", "zones")
        )
        try:
            elapsed = since_start(seconds, kinds, zones, run.start).round(6)
        except UsageError as error:
            self.reader.problems.append(run.problem(f"in {quote(run.record)}, {error}"))
            return []
        if not run.start and kinds[0] != SECONDS:
            self.unstarted.add(run.record)
        found: list[Entry] = []
        for file, timed in parts:
            times, elapsed = np.split(elapsed, [len(timed.at)])
            own = file.entries(timed.at, times)
            if len(timed.set_back):
                where = f"{file.label}, row {timed.set_back[0]}; an hour was added from there"
                self.set_back[run.record] = where
            elif (
                timed.kinds[0] == STAMP
                and np.isnan(timed.zones[0])
                and len(skips := set_forward(timed.seconds))
            ):
                self.set_forward[run.record] = f"{file.label}, row {file.rows[timed.at[skips[0]]]}"
            elif (place := going_back(times)) is not None:
                self.set_back[run.record] = f"{file.label}, row {file.rows[timed.at[place]]}"
            # Exports overlap, and an entry that two of them hold happened once.
            seen = {(each.elapsed, each.device, each.value.state) for each in found}
            found += (
                [e for e in own if (e.elapsed, e.device, e.value.state) not in seen]
                if seen
                else own
            )
        found.sort(key=lambda entry: entry.elapsed)
        kept = [entry for entry in found if entry.elapsed >= 0]
        if not found:  # snapshots in which nothing changes
            return []
        if not kept:
            message = f"all entries of {quote(run.record)} are before its start. Correct that."
            self.reader.problems.append(run.problem(message))
        elif kept[0].elapsed > max(_LONG_WAIT, kept[-1].elapsed / 2):
            self.reader.notices.append(
                f"The first entry of {run.record} comes {clock_text(kept[0].elapsed)} after its "
                "start. If that is wrong, give or correct the start."
            )
        if 0 < len(kept) < len(found):
            self.early[run.record] = len(found) - len(kept)
        return kept


def _overview(table: Table, reader: Reader) -> Table:
    """The columns that do not change within a run. What describes a run may be given just once."""
    record, constant, taken = table.column("record"), [], []
    for column in table.columns:
        name = column.name.removeprefix("case:")
        if name != "record" and key(column.name) in map(key, (*ACTIONS.fields, STAGE)):
            continue
        if name not in RUNS.fields and is_taken(name):
            taken.append(column.place.header)
            continue
        known = CATALOGUE.get(key(name))
        of_run = name in RUNS.fields or bool(known and known.scope == "record")
        given = np.flatnonzero(~column.blank) if of_run else np.arange(len(table))
        if name == "date":  # a run may go on past midnight, and has the date of its first row
            given = given[np.unique(record.codes[given], return_index=True)[1]]
        source = np.full(len(record.values), -1)
        source[record.codes[given]] = given
        same = column.codes[source[record.codes[given]]] == column.codes[given]
        if same.all():
            constant.append(replace(column.take(source[record.codes]), name=name, rows=column.rows))
        elif of_run:
            message = "it changes within a run, so it is not used. Give it in a table of runs."
            row = int(column.rows[given[same.argmin()]])
            reader.notices.append(column.place.problem(row, message).describe())
    if taken:
        reader.notices.append(
            f"{table.label}: column {listed(taken)} is not copied to the review, which has another "
            "use for that name. To keep it, rename it in a mapping."
        )
    return replace(table, columns=constant)
