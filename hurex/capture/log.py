"""The simulator's action logs, as each run's entries in the order of time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.capture.clock import since_start
from hurex.capture.runs import Run
from hurex.capture.sources import ACTIONS, RUNS, Reader, Source
from hurex.capture.values import Value, read_values
from hurex.errors import DataError, UsageError, refuse
from hurex.names import key, level_key, plain, plural, quote
from hurex.tables.table import Table
from hurex.tables.times import MISSING, SECONDS, Times, clock_text
from hurex.taxonomy import CATALOGUE

_LIFECYCLE = "lifecycle:transition"
_LONG_WAIT = 3600


class Entry(NamedTuple):
    elapsed: float
    device: str
    """The key of `tag`."""
    tag: str
    value: Value
    operator: str
    file: str
    row: int


@dataclass(frozen=True, eq=False)
class _File:
    """One log's columns as codes into its distinct values, which keeps a long log small."""

    label: str
    rows: np.ndarray
    time: np.ndarray
    times: Times
    tag: np.ndarray
    tags: list[str]
    devices: list[str]
    value: np.ndarray
    values: list[Value]
    operator: np.ndarray
    operators: list[str]

    def entries(self, at: np.ndarray, elapsed: np.ndarray) -> list[Entry]:
        columns = (elapsed, self.tag[at], self.value[at], self.operator[at], self.rows[at])
        devices, tags, values, operators = self.devices, self.tags, self.values, self.operators
        return [
            Entry(time, devices[tag], tags[tag], values[value], operators[who], self.label, row)
            for time, tag, value, who, row in zip(*(c.tolist() for c in columns), strict=True)
        ]


class Log:
    """All the files. A run's entries are made when they are asked for."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.parts: dict[str, list[tuple[_File, np.ndarray]]] = {}
        self.overviews: list[Table] = []
        """A row for each run, with the columns that do not change within one."""
        self.early: dict[str, int] = {}
        """For each run, its entries from before its start."""
        self.unstarted: set[str] = set()
        """The runs whose time counts from their first entry."""
        self._paths: dict[str, Path] = {}
        self._described: dict[tuple[str, str], str] = {}

    def _named_after(self, path: Path) -> str:
        record = plain(path.stem)
        if (other := self._paths.setdefault(record, path)).resolve() != path.resolve():
            raise refuse(
                str(path),
                f"it would be the run {quote(record)}, and so would {other}. Rename one, or give "
                'both a column "record".',
            )
        return record

    def add(self, source: Source, with_runs: bool) -> None:
        reader = self.reader
        table = self._performed(reader.read(source, ACTIONS, with_runs))
        if not table.get("record"):
            if isinstance(source, pd.DataFrame):
                raise DataError('A data frame of actions needs a column "record".')
            table.columns.append(table.constant("record", self._named_after(Path(source))))
        record, time, tag, value, operator = map(
            table.column, ("record", "time", "action", "value", "operator")
        )
        times = reader.times(time)
        values, unclear = read_values(value, reader.mapping.decimal)
        blank = np.flatnonzero(times.kind == MISSING).tolist()
        reader.report(
            time,
            {c: "it is blank. Give every action its time." for c in blank if c not in times.faults},
        )
        reader.report(
            record,
            {
                c: "it is blank. Give every action its run."
                for c, t in enumerate(record.texts)
                if not t
            },
        )
        reader.report(value, unclear)
        file = _File(
            label=table.label,
            rows=table.rows,
            time=time.codes,
            times=times,
            tag=tag.codes,
            tags=tag.texts,
            devices=[level_key(text) for text in tag.texts],
            value=value.codes,
            values=values,
            operator=operator.codes,
            operators=operator.texts,
        )
        order = np.argsort(record.codes, kind="stable")
        groups = (
            np.split(order, np.flatnonzero(np.diff(record.codes[order])) + 1) if len(order) else []
        )
        groups.sort(key=lambda at: at[0])
        new = [at[0] for at in groups if record.text(at[0]) not in self.parts]
        for at in groups:
            self.parts.setdefault(record.text(at[0]), []).append((file, at))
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

    def _performed(self, table: Table) -> Table:
        """Without the rows that name no action, or only its beginning."""
        left_out = {"with no action": table.column("action").blank}
        stage = table.column(_LIFECYCLE)
        if "complete" in (stages := [text.casefold() for text in stage.texts]):
            other = [each not in ("", "complete") for each in stages]
            left_out["that complete no action"] = np.take(other, stage.codes)
        for why, rows in left_out.items():
            if rows.any():
                first, count = table.rows[rows][0], plural(rows.sum(), "row")
                self.reader.notices.append(
                    f"{table.label}: left out {count} {why} (first: row {first})."
                )
        dropped = np.any(list(left_out.values()), axis=0)
        return table.take(np.flatnonzero(~dropped)) if dropped.any() else table

    def entries(self, run: Run) -> list[Entry]:
        """Empty if the run has a problem, which the reader then holds."""
        parts = self.parts[run.record]
        codes = [(file.times, file.time[at]) for file, at in parts]
        seconds, kinds, zones = (
            np.concatenate([getattr(times, name)[own] for times, own in codes])
            for name in ("seconds", "kind", "zone")
        )
        try:
            elapsed = since_start(seconds, kinds, zones, run.start).round(6)
        except UsageError as error:
            self.reader.problems.append(run.problem(f"in {quote(run.record)}, {error}"))
            return []
        if not run.start and kinds[0] != SECONDS:
            self.unstarted.add(run.record)
        found: list[Entry] = []
        for file, at in parts:
            own, elapsed = file.entries(at, elapsed[: len(at)]), elapsed[len(at) :]
            # Exports overlap, and an entry that two of them hold happened once.
            seen = {(each.elapsed, each.device, each.value.state) for each in found}
            found += (
                [e for e in own if (e.elapsed, e.device, e.value.state) not in seen]
                if seen
                else own
            )
        found.sort(key=lambda entry: entry.elapsed)
        kept = [entry for entry in found if entry.elapsed >= 0]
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
    record, constant = table.column("record"), []
    for column in table.columns:
        name = column.name.removeprefix("case:")
        if name != "record" and key(column.name) in map(key, (*ACTIONS.fields, _LIFECYCLE)):
            continue
        known = CATALOGUE.get(key(name))
        of_run = name in RUNS.fields or bool(known and known.scope == "record")
        given = np.flatnonzero(~column.blank) if of_run else np.arange(len(table))
        source = np.full(len(record.values), -1)
        source[record.codes[given]] = given
        same = column.codes[source[record.codes[given]]] == column.codes[given]
        if same.all():
            constant.append(replace(column.take(source[record.codes]), name=name, rows=column.rows))
        elif of_run:
            message = "it changes within a run, so it is not used. Give it in a table of runs."
            row = int(column.rows[given[same.argmin()]])
            reader.notices.append(column.place.problem(row, message).describe())
    return replace(table, columns=constant)
