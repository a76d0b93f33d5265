"""The simulator's action logs, as each run's entries in the order of time.

An *entry* is one action or alarm in a log, and `record` is a run's id. A *position* is an index
into a file's table, from 0, and a *row* is the number that its user sees. A column's `codes` give
each row's index into its distinct `values`. `ACTIONS.fields` and `RUNS.fields` are the known
columns of a log and of a table of runs. The column `STAGE` says whether an action was begun,
completed or given up.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.capture import clock
from hurex.capture.entries import Entry, LogFile, RunTimes
from hurex.capture.lifecycle import STAGE
from hurex.capture.runs import Run
from hurex.capture.sources import ACTIONS, RUNS, Reader, is_reserved
from hurex.errors import DataError, UsageError, refuse
from hurex.names import key, plain, quote
from hurex.notices import note
from hurex.requests.data import Source
from hurex.tables.decompress import inner_name
from hurex.tables.table import Column, Table
from hurex.tables.times import SECONDS, STAMP, clock_text
from hurex.taxonomy import CATALOGUE

_LONG_WAIT_SECONDS = 3600
_MOST_DISTINCT_VALUES = 1_000


class Log:
    """All the log files of a capture. A run's entries are made only when they are asked for.

    Attributes:
        rows_by_run: For each run, its files with the positions of its completed actions there.
        tags: Every logged tag, by its key.
        possible_value_columns: The further columns of the files that have no column of values.
        overviews: Tables with a row for each run, and the columns that do not change within one.
        clock_went_back: For each run whose clock goes back, the file and row where it does.
        clock_went_forward: The same for each run whose clock may have skipped an hour.
        entries_before_start: For each run that has such entries, how many were left out.
        runs_without_start: The runs whose time counts from their first entry.
        _path_by_run: For a run that is named after its file, that file.
        _details_by_run: By run and column, the crew, scenario or procedure that was first given.
    """

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.rows_by_run: dict[str, list[tuple[LogFile, np.ndarray]]] = {}
        self.tags: dict[str, str] = {}
        self.possible_value_columns: list[Column] = []
        self.overviews: list[Table] = []
        self.clock_went_back: dict[str, str] = {}
        self.clock_went_forward: dict[str, str] = {}
        self.entries_before_start: dict[str, int] = {}
        self.runs_without_start: set[str] = set()
        self._path_by_run: dict[str, Path] = {}
        self._details_by_run: dict[tuple[str, str], str] = {}

    def add(self, source: Source, with_runs: bool) -> None:
        """Reads one log file or data frame, and notes which of its rows belong to each run.

        `with_runs` says that there is no table of runs, so the crew, the scenario and so on are
        taken from the log's own columns, and added to `overviews`.
        """
        table = self.reader.read(source, ACTIONS, with_runs)
        if not table.get("record"):
            if isinstance(source, pd.DataFrame):
                raise DataError('A data frame of actions needs a column "record".')
            table.columns.append(table.constant("record", self._run_named_after(Path(source))))
        file = LogFile.from_table(table, self.reader)
        self.tags |= dict(zip(file.devices, file.tag.texts, strict=True))  # a device is a tag's key
        if table.column("value").blank.all():
            self.possible_value_columns += [
                column
                for column in table.columns
                if column.name not in (*ACTIONS.fields, STAGE)
                and len(column.values) <= _MOST_DISTINCT_VALUES
            ]
        first_positions, first_positions_of_new_runs = [], []
        for record, positions in _positions_by_text(table.column("record")).items():
            first_positions.append(positions[0])
            if record not in self.rows_by_run:
                first_positions_of_new_runs.append(positions[0])
                self.rows_by_run[record] = []
            completed = positions[file.is_completed[positions]]
            if len(completed):
                self.rows_by_run[record].append((file, completed))
        if with_runs:
            overview = _columns_constant_within_runs(table, self.reader)
            self._check_same_runs(overview.take(np.array(first_positions, int)))
            self.overviews.append(overview.take(np.array(first_positions_of_new_runs, int)))

    def _run_named_after(self, path: Path) -> str:
        """The id of the run in a file with no column `record`. No other file may give the same."""
        record = plain(inner_name(path).stem)
        first_path = self._path_by_run.setdefault(record, path)
        if first_path.resolve() != path.resolve():
            raise refuse(
                str(path),
                f"it would be the run {quote(record)}, and so would {first_path}. Rename one, or "
                'give both a column "record".',
            )
        return record

    def _check_same_runs(self, overview: Table) -> None:
        """Reports a run whose crew, scenario or procedure differs from that in an earlier file."""
        for row, cells in overview.records():
            for name in ("crew", "scenario", "procedure"):
                if not (text := cells.get(name)):
                    continue
                earlier = self._details_by_run.setdefault((cells["record"], name), text)
                if earlier != text:
                    message = (
                        f"an earlier log has {quote(earlier)} for {quote(cells['record'])}. Give "
                        "each run an id of its own, or correct one."
                    )
                    self.reader.problems.append(overview.column(name).place.problem(row, message))

    def entries(self, run: Run) -> list[Entry]:
        """A run's entries from all its files, in the order of time from its start.

        The list is empty if the run has a problem, which the reader then holds.
        """
        parts = [(file, file.run_times(rows)) for file, rows in self.rows_by_run[run.record]]
        if not parts:
            return []
        seconds = np.concatenate([times.seconds for _, times in parts])
        kinds = np.concatenate([times.kinds for _, times in parts])
        zones = np.concatenate([times.zones for _, times in parts])
        try:
            remaining = clock.seconds_since_start(seconds, kinds, zones, run.start).round(6)
        except UsageError as error:
            self.reader.problems.append(run.problem(f"in {quote(run.record)}, " + error.message))
            return []
        if not run.start and kinds[0] != SECONDS:
            self.runs_without_start.add(run.record)
        entries: list[Entry] = []
        for file, times in parts:
            # The files' times were joined in this order, so each takes its own from the front.
            elapsed, remaining = np.split(remaining, [len(times.positions)])
            self._record_clock_change(run.record, file, times, elapsed)
            entries += _without_duplicates(file.entries(times.positions, elapsed), entries)
        entries.sort(key=lambda entry: entry.elapsed)
        # Snapshots in which nothing changes have no entries.
        return self._drop_before_start(run, entries) if entries else []

    def _record_clock_change(
        self, record: str, file: LogFile, times: RunTimes, elapsed: np.ndarray
    ) -> None:
        """Records where a run's clock went back in this file, or may have gone forward.

        `times` are the run's times in the file, and `elapsed` the same as seconds since its start.
        Only a timestamp with no time zone can skip an hour at the start of summer time.
        """

        def file_and_row(position: int) -> str:
            return f"{file.label}, row {file.rows[times.positions[position]]}"

        is_local_time = times.kinds[0] == STAMP and np.isnan(times.zones[0])
        if times.hour_added_from is not None:
            where = f"{file.label}, row {times.hour_added_from}; an hour was added from there"
            self.clock_went_back[record] = where
        elif is_local_time and (skip := clock.find_skipped_hour(times.seconds)) is not None:
            self.clock_went_forward[record] = file_and_row(skip)
        elif (jump := clock.find_jump_back(elapsed)) is not None:
            self.clock_went_back[record] = file_and_row(jump)

    def _drop_before_start(self, run: Run, entries: list[Entry]) -> list[Entry]:
        """The entries from the run's start on. A start that seems wrong is reported."""
        kept = [entry for entry in entries if entry.elapsed >= 0]
        if not kept:
            message = f"all entries of {quote(run.record)} are before its start. Correct that."
            self.reader.problems.append(run.problem(message))
            return []
        # A wait of over an hour that is also longer than the rest of the run suggests a bad start.
        if kept[0].elapsed > max(_LONG_WAIT_SECONDS, kept[-1].elapsed / 2):
            notice = note(
                "first_entry_late",
                "The first entry of {record} comes {wait} after its start. If that is wrong, give "
                "or correct the start.",
                record=run.record,
                wait=clock_text(kept[0].elapsed),
            )
            self.reader.notices.append(notice)
        if len(kept) < len(entries):
            self.entries_before_start[run.record] = len(entries) - len(kept)
        return kept


def _positions_by_text(column: Column) -> dict[str, np.ndarray]:
    """For each text but the blank, in order of appearance, the positions of its rows."""
    if not len(column.codes):
        return {}
    order = np.argsort(column.codes, kind="stable")
    group_starts = np.flatnonzero(np.diff(column.codes[order])) + 1
    groups = np.split(order, group_starts)
    groups.sort(key=lambda positions: positions[0])
    return {text: positions for positions in groups if (text := column.text(positions[0]))}


def _without_duplicates(entries: list[Entry], earlier: list[Entry]) -> list[Entry]:
    """The `entries` whose time, device and value are not among the `earlier` files' entries.

    Exports may overlap, and an action that two of them hold happened once.
    """
    if not earlier:
        return entries
    known = {(entry.elapsed, entry.device, entry.value.state) for entry in earlier}
    return [e for e in entries if (e.elapsed, e.device, e.value.state) not in known]


def _columns_constant_within_runs(table: Table, reader: Reader) -> Table:
    """A log with only the columns that do not change within a run, and so describe it.

    A column that is known to describe runs may be filled in just one of each run's rows.
    """
    record, constant, reserved = table.column("record"), [], []
    for column in table.columns:
        name = column.name.removeprefix("case:")  # how process mining marks a run's attribute
        if name != "record" and key(column.name) in map(key, (*ACTIONS.fields, STAGE)):
            continue
        if name not in RUNS.fields and is_reserved(name):  # a review has another use for it
            reserved.append(column.place.header)
            continue
        attribute = CATALOGUE.get(key(name))
        describes_runs = name in RUNS.fields or bool(attribute and attribute.scope == "record")
        positions = np.flatnonzero(~column.blank) if describes_runs else np.arange(len(table))
        if name == "date":  # a run may go on past midnight, and has the date of its first row
            _, first_of_each_run = np.unique(record.codes[positions], return_index=True)
            positions = positions[first_of_each_run]
        # Each run's cells are compared with one of them; -1 stands for a run that has none.
        reference_by_run = np.full(len(record.values), -1)
        reference_by_run[record.codes[positions]] = positions
        reference = reference_by_run[record.codes]
        agrees = column.codes[reference[positions]] == column.codes[positions]
        if agrees.all():
            constant.append(replace(column.take(reference), name=name, rows=column.rows))
        elif describes_runs:
            notice = note(
                "changes_within_run",
                "{cell}: it changes within a run, so it is not used. Give it in a table of runs.",
                cell=column.place.label_at(int(column.rows[positions[agrees.argmin()]])),
            )
            reader.notices.append(notice)
    if reserved:
        notice = note(
            "reserved_column_not_copied",
            "column {names:list} is not copied to the review, which has another use for that name. "
            "To keep it, rename it in a mapping.",
            names=reserved,
        )
        reader.notices.append(notice.about(table.label))
    return replace(table, columns=constant)
