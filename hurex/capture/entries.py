"""One log file's rows, and the entries that they hold for a run."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hurex.capture import clock
from hurex.capture.sources import Reader
from hurex.capture.stages import performed
from hurex.capture.values import Value, read_values
from hurex.names import level_key
from hurex.tables.dates import read_dates
from hurex.tables.table import Column, Table
from hurex.tables.times import CLOCK, DAY, DAYS, MISSING, SECONDS, STAMP, Times


class Entry(NamedTuple):
    elapsed: float
    device: str
    """The key of `tag`."""
    tag: str
    value: Value
    operator: str
    file: str
    row: int


class Timed(NamedTuple):
    """A run's rows in one file, in the order in which they were logged. Each array is (rows,)."""

    at: np.ndarray
    seconds: np.ndarray
    kinds: np.ndarray
    zones: np.ndarray
    set_back: np.ndarray
    """The rows of the file from which an hour was added."""


@dataclass(frozen=True, eq=False)
class LogFile:
    """Its columns as codes into their distinct values, which keeps a long log small."""

    label: str
    rows: np.ndarray
    counts: np.ndarray
    """Whether each row is a completed action."""
    time: np.ndarray
    times: Times
    date: Column | None
    days: dict[int, dt.date]
    tag: Column
    devices: list[str]
    value: np.ndarray
    values: list[Value]
    operator: Column
    of_states: bool
    """Each row is a snapshot, so only a change is an action."""
    cues: Collection[str]

    @classmethod
    def of(cls, table: Table, reader: Reader) -> LogFile:
        tag, value = table.column("action"), table.column("value")
        counts, times = performed(table, reader.cues, reader.notices), _times(table, reader)
        time, record, date = table.column("time"), table.column("record"), table.get("date")
        no_time = np.flatnonzero(times.kind == MISSING).tolist()
        faults = dict.fromkeys(no_time, "it is blank. Give every action its time.") | times.faults
        reader.report(time, faults, among=counts)
        no_run = [code for code, text in enumerate(record.texts) if not text]
        faults = dict.fromkeys(no_run, "it is blank. Give every action its run.")
        reader.report(record, faults, among=counts)
        values, unclear = read_values(value, reader.mapping.decimal)
        reader.report(value, unclear, among=counts)
        if not (times.kind == CLOCK).any():
            date = None
        return cls(
            label=table.label,
            rows=table.rows,
            counts=counts,
            time=time.codes,
            times=times,
            date=date,
            days=_days(date, record, reader) if date else {},
            tag=tag,
            devices=[level_key(text) for text in tag.texts],
            value=value.codes,
            values=values,
            operator=table.column("operator"),
            of_states=bool(reader.mapping.unpivot) and _mostly_filled(table),
            cues=reader.cues,
        )

    def timed(self, at: np.ndarray) -> Timed:
        codes = self.time[at]
        seconds, kinds = self.times.seconds[codes], self.times.kind[codes]
        if (midnights := self._midnights(at)) is not None:
            seconds = np.where(kinds == CLOCK, seconds + midnights, seconds)
            kinds = np.where(kinds == CLOCK, STAMP, kinds)
        order = slice(None, None, -1 if clock.is_newest_first(seconds) else 1)
        at, seconds, zones = at[order], seconds[order], self.times.zone[codes][order]
        jumps = at[:0]
        if kinds[0] != SECONDS and np.isnan(zones[0]):
            seconds, jumps = clock.unwound(seconds, kinds[0], self.times.clock == "m:ss")
        return Timed(at, seconds, kinds[order], zones, self.rows[at[jumps]])

    def _midnights(self, at: np.ndarray) -> np.ndarray | None:
        """None unless the date changes. One date is the run's, which may go on past midnight."""
        if self.date is None:
            return None
        days = np.array([self.days.get(c, dt.date.min).toordinal() for c in self.date.codes[at]])
        given = np.flatnonzero(days > 1)
        if len(set(days[given])) < 2:
            return None
        # A blank has the date above it.
        days = days[given[(np.searchsorted(given, np.arange(len(at)), "right") - 1).clip(0)]]
        return np.asarray((days - dt.date(1970, 1, 1).toordinal()) * DAY)

    def entries(self, at: np.ndarray, elapsed: np.ndarray) -> list[Entry]:
        if self.of_states:
            changes = self._changes(at, elapsed)
            at, elapsed = at[changes], elapsed[changes]
        columns = (
            elapsed,
            self.tag.codes[at],
            self.value[at],
            self.operator.codes[at],
            self.rows[at],
        )
        devices, tags, values, people = (
            self.devices,
            self.tag.texts,
            self.values,
            self.operator.texts,
        )
        return [
            Entry(time, devices[tag], tags[tag], values[value], people[who], self.label, row)
            for time, tag, value, who, row in zip(*(c.tolist() for c in columns), strict=True)
        ]

    @cached_property
    def _states(self) -> np.ndarray:
        """For each distinct value, a number for its state; -1 for a blank."""
        states = np.unique([each.state for each in self.values], return_inverse=True)[1]
        return np.where([bool(each.text) for each in self.values], states, -1)

    def _changes(self, at: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """The places at which a tag has a new state. A cue may stand from the first row."""
        given = np.flatnonzero(self._states[self.value[at]] >= 0)
        order = given[np.lexsort([elapsed[given], self.tag.codes[at[given]]])]
        tag, state = self.tag.codes[at[order]], self._states[self.value[at[order]]]
        is_cue = np.array([device in self.cues for device in self.devices])[tag]
        first, changed = np.diff(tag, prepend=-1) != 0, np.diff(state, prepend=-1) != 0
        return np.sort(order[np.where(first, is_cue, changed)])


def _times(table: Table, reader: Reader) -> Times:
    time, unit = table.column("time"), reader.mapping.time_unit
    times = reader.times(time, unit)
    if not unit and clock.are_days(time, times, table.column("record")):
        message = (
            'read as a spreadsheet\'s days. If they are seconds, put time_unit = "s" in a mapping.'
        )
        reader.notices.append(time.place.problem(None, message).describe())
        unit, times = DAYS, reader.times(time, DAYS)
    reader.time_unit = unit
    return times


def _days(date: Column, record: Column, reader: Reader) -> dict[int, dt.date]:
    """A date need be clear only where it tells a run's entries apart."""
    dates = read_dates(date.texts, reader.mapping.dates, typed=bool(date.place.sheet))
    found = np.unique(np.column_stack([record.codes, date.codes])[~date.blank], axis=0)
    changing = np.bincount(found[:, 0], minlength=len(record.values)) > 1
    reader.report(date, dates.faults, among=changing[record.codes])
    return dates.values


def _mostly_filled(table: Table) -> bool:
    """Of an unpivoted table. With few cells filled, each of those is an action."""
    return 2 * len(table) > len(np.unique(table.rows)) * len(table.column("action").values)
