"""One log file's rows, and the entries that they hold for a run.

`positions` are indices into a file's table, from 0. `rows` are the numbers that its user sees.

A column's *codes* give each row's index into its distinct texts, and `times`, `devices` and
`values` have one item for each distinct text. A time's *kind* is `SECONDS` (a bare number), `CLOCK`
(a time of day) or `STAMP` (a date and time), and its *zone* is NaN if the log gives none. A *cue*
is an alarm or a reading that makes a step due.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hurex.capture import clock
from hurex.capture.lifecycle import completed_rows
from hurex.capture.sources import Reader
from hurex.capture.values import Value, read_values
from hurex.names import level_key
from hurex.notices import note
from hurex.tables.dates import read_dates
from hurex.tables.table import Column, Table
from hurex.tables.times import CLOCK, DAY, DAYS, MISSING, SECONDS, STAMP, Times


class Entry(NamedTuple):
    """One action or cue in a run's log."""

    elapsed: float
    """Seconds since the run's start."""
    device: str
    """`tag` without its case and punctuation."""
    tag: str
    value: Value
    operator: str
    file: str
    row: int


class RunTimes(NamedTuple):
    """The times of a run's rows in one file, in the order of logging. Arrays have shape (rows,)."""

    positions: np.ndarray
    seconds: np.ndarray
    kinds: np.ndarray
    zones: np.ndarray
    hour_added_from: int | None
    """The first row to which an hour was added, if the clock had lost one."""


@dataclass(frozen=True, eq=False)
class LogFile:
    """One log, with its columns as codes into their distinct values to keep a long one small."""

    label: str
    rows: np.ndarray
    is_completed: np.ndarray
    """For each row, whether it is a completed action."""
    time_codes: np.ndarray
    times: Times
    date: Column | None
    """The column of dates, if there is one and the log has times of day that need it."""
    date_by_code: dict[int, dt.date]
    tag: Column
    devices: list[str]
    """For each distinct tag, its key."""
    value_codes: np.ndarray
    values: list[Value]
    operator: Column
    is_snapshots: bool
    """Each row gives the state of every tag, so only a change is an action."""
    cues: Collection[str]
    """The devices that give cues, and that no step asks for."""

    @classmethod
    def from_table(cls, table: Table, reader: Reader) -> LogFile:
        """Parses a log's times and values. Its problems and notices go to `reader`.

        `faults` are messages by the code of a faulty text. A faulty time, run or value is reported
        only in the rows of completed actions.
        """
        is_completed = completed_rows(table, reader.cues, reader.notices)
        time, times = table.column("time"), _read_log_times(table, reader)
        blank_times = np.flatnonzero(times.kind == MISSING).tolist()
        faults = dict.fromkeys(blank_times, "it is blank. Give every action its time.")
        reader.report(time, faults | times.faults, among=is_completed)
        record = table.column("record")
        blank_records = [code for code, text in enumerate(record.texts) if not text]
        faults = dict.fromkeys(blank_records, "it is blank. Give every action its run.")
        reader.report(record, faults, among=is_completed)
        tag, value = table.column("action"), table.column("value")
        values, faults = read_values(value, reader.mapping.decimal)
        reader.report(value, faults, among=is_completed)
        date = table.get("date") if (times.kind == CLOCK).any() else None
        return cls(
            label=table.label,
            rows=table.rows,
            is_completed=is_completed,
            time_codes=time.codes,
            times=times,
            date=date,
            date_by_code=_read_log_dates(date, record, reader) if date else {},
            tag=tag,
            devices=[level_key(text) for text in tag.texts],
            value_codes=value.codes,
            values=values,
            operator=table.column("operator"),
            is_snapshots=bool(reader.mapping.unpivot) and _was_mostly_filled(table),
            cues=reader.cues,
        )

    def run_times(self, positions: np.ndarray) -> RunTimes:
        """The times of the rows at `positions`, which are one run's, with the oldest first.

        Times of day get their dates if the date changes. An hour is added where the clock lost one,
        by showing only minutes and seconds or by being set back at the end of summer time.
        """
        codes = self.time_codes[positions]
        seconds, kinds = self.times.seconds[codes], self.times.kind[codes]
        zones, midnights = self.times.zone[codes], self._midnights(positions)
        if midnights is not None:
            seconds = np.where(kinds == CLOCK, seconds + midnights, seconds)
            kinds = np.where(kinds == CLOCK, STAMP, kinds)
        if clock.is_newest_first(seconds):
            positions, seconds, kinds, zones = (a[::-1] for a in (positions, seconds, kinds, zones))
        hour_added_from = None
        is_clock_without_zone = kinds[0] != SECONDS and np.isnan(zones[0])
        if is_clock_without_zone:
            minutes_only = self.times.clock == "m:ss"
            seconds, hour_lost_at = clock.unwrap_hours(seconds, kinds[0], minutes_only)
            if len(hour_lost_at):
                hour_added_from = int(self.rows[positions[hour_lost_at[0]]])
        return RunTimes(positions, seconds, kinds, zones, hour_added_from)

    def _midnights(self, positions: np.ndarray) -> np.ndarray | None:
        """The start of each row's day, in seconds since 1970.

        None unless the date changes: a single date is the run's, which may go on past midnight.
        """
        if self.date is None:
            return None
        dates = [self.date_by_code.get(code) for code in self.date.codes[positions].tolist()]
        stated = [date for date in dates if date]
        if len(set(stated)) < 2:
            return None
        days, current = [], stated[0]
        for date in dates:
            current = date or current  # a blank has the date above it
            days.append((current - dt.date(1970, 1, 1)).days)
        return np.array(days, np.int64) * DAY

    def entries(self, positions: np.ndarray, elapsed: np.ndarray) -> list[Entry]:
        """The entries in these rows, whose times since their run's start are `elapsed`."""
        if self.is_snapshots:
            changes = self._state_changes(positions, elapsed)
            positions, elapsed = positions[changes], elapsed[changes]
        cells = zip(
            elapsed.tolist(),
            self.tag.codes[positions].tolist(),
            self.value_codes[positions].tolist(),
            self.operator.codes[positions].tolist(),
            self.rows[positions].tolist(),
            strict=True,
        )
        devices, tags, operators = self.devices, self.tag.texts, self.operator.texts
        values, file = self.values, self.label
        return [
            Entry(time, devices[tag], tags[tag], values[value], operators[operator], file, row)
            for time, tag, value, operator, row in cells
        ]

    @cached_property
    def _state_codes(self) -> np.ndarray:
        """For each distinct value, a number for its state; -1 for a blank."""
        _, codes = np.unique([value.state for value in self.values], return_inverse=True)
        return np.where([bool(value.text) for value in self.values], codes, -1)

    def _state_changes(self, positions: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """The indices into `positions` at which a tag has a new state.

        A tag's first state is no change, except for a cue, which may stand from the beginning.
        """
        tags, states = self.tag.codes[positions], self._state_codes[self.value_codes[positions]]
        filled = np.flatnonzero(states >= 0)
        by_tag_and_time = filled[np.lexsort([elapsed[filled], tags[filled]])]
        tags, states = tags[by_tag_and_time], states[by_tag_and_time]
        is_cue = np.array([device in self.cues for device in self.devices])[tags]
        is_first_of_tag = np.diff(tags, prepend=-1) != 0
        has_changed = np.diff(states, prepend=-1) != 0
        is_entry = np.where(is_first_of_tag, is_cue, has_changed)
        return np.sort(by_tag_and_time[is_entry])


def _read_log_times(table: Table, reader: Reader) -> Times:
    """Parses a log's column of times, and tells `reader` the unit of its bare numbers."""
    time, unit = table.column("time"), reader.mapping.time_unit
    times = reader.times(time, unit)
    if not unit and clock.are_spreadsheet_days(time, times, table.column("record")):
        notice = note(
            "spreadsheet_days",
            'read as a spreadsheet\'s days. If they are seconds, put time_unit = "s" in a mapping.',
        )
        reader.notices.append(notice.about(time.place.label))
        unit, times = DAYS, reader.times(time, DAYS)
    reader.time_unit = unit
    return times


def _read_log_dates(date: Column, record: Column, reader: Reader) -> dict[int, dt.date]:
    """Parses a log's distinct dates, and returns them by code. `record` has each row's run.

    A run with a single date does not use it for its times, so a faulty date is reported only in a
    run that has several.
    """
    is_from_workbook = bool(date.place.sheet)
    dates = read_dates(date.texts, order=reader.mapping.dates, typed=is_from_workbook)
    pairs = np.column_stack([record.codes, date.codes])[~date.blank]
    run_of_each_pair = np.unique(pairs, axis=0)[:, 0]
    has_several_dates = np.bincount(run_of_each_pair, minlength=len(record.values)) > 1
    reader.report(date, dates.faults, among=has_several_dates[record.codes])
    return dates.values


def _was_mostly_filled(unpivoted: Table) -> bool:
    """Whether over half the cells of a log with a column for each tag had a value.

    `unpivoted` is that log with one row for each filled cell, and the cell's tag under `action`.
    """
    cells = len(np.unique(unpivoted.rows)) * len(unpivoted.column("action").values)
    return 2 * len(unpivoted) > cells
