"""The table of runs: who ran which procedures, from when, and how far.

Within `with reader.at(table, row, column)`, a `UsageError` is recorded as a problem with that cell,
and reading goes on after the block.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hurex.capture.procedures import Procedure
from hurex.capture.sources import RUNS, Reader, split_list
from hurex.errors import Problem, UsageError
from hurex.names import hint, key, pick, plain, quote
from hurex.notices import Notice, note
from hurex.tables.dates import read_dates
from hurex.tables.table import Column, Table
from hurex.tables.times import MISSING


class Moment(NamedTuple):
    """A time, as `read_times` gives it."""

    seconds: float
    kind: int
    """Whether it was written as seconds, a time of day or a timestamp."""
    zone: float
    """Seconds ahead of UTC; NaN if not given."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One crew's run through one or more procedures."""

    record: str
    procedures: tuple[Procedure, ...]
    reached: tuple[int, ...]
    """For each procedure, how many of its steps were expected."""
    start: Moment | None
    overview: dict[str, str]
    """Its scenario, crew, date and attributes."""
    place: Problem
    """The file and row that describe it, as a problem with no message yet."""

    def problem(self, message: str) -> Problem:
        """A problem that points to the run's row."""
        return self.place._replace(message=message)


def read_runs(
    tables: Sequence[Table], procedures: dict[str, Procedure], reader: Reader
) -> dict[str, Run]:
    """Reads the runs in these tables, by their ids. Their problems go to `reader`.

    `procedures` are those that a run may name. A column that a table of runs does not define is an
    attribute, such as a PSF.
    """
    runs: dict[str, Run] = {}
    for table in tables:
        attributes = ["scenario", "crew", *reader.attributes(table, RUNS)]
        dates = _read_run_dates(table.column("date"), reader)
        starts = _read_starts(table.column("start"), reader)
        for (row, cells), date, start in zip(table.records(), dates, starts, strict=True):
            record = cells["record"]
            followed: tuple[Procedure, ...] = ()
            reached: tuple[int, ...] = ()
            with reader.at(table, row, "procedure"):
                followed = _pick_procedures(cells.get("procedure", ""), procedures)
                with reader.at(table, row, "last_step"):
                    reached = _count_reached(cells.get("last_step", ""), followed, reader.notices)
            with reader.at(table, row, "record"):
                if not record:
                    raise UsageError("it is blank. Give every run its id.")
                if record in runs:
                    raise UsageError(
                        f"{quote(record)} is also in row {runs[record].place.row}. Give a run one "
                        "row, and separate its procedures by ;."
                    )
                runs[record] = Run(
                    record=record,
                    procedures=followed,
                    reached=reached,
                    start=start,
                    overview={name: cells.get(name, "") for name in attributes} | {"date": date},
                    place=table.column("record").place.problem(row, ""),
                )
    return runs


def _read_run_dates(column: Column, reader: Reader) -> list[str]:
    """Each row's date, written as 2025-03-24; blank if it has none."""
    dates = read_dates(column.texts, reader.mapping.dates, typed=bool(column.place.sheet))
    reader.report(column, dates.faults)
    return column.recoded(dates.standard(column.texts)).cells()


def _read_starts(column: Column, reader: Reader) -> list[Moment | None]:
    """Each row's start, in the unit of the logs; None for a blank."""
    times = reader.times(column, reader.time_unit)
    reader.report(column, times.faults)
    return [
        None
        if times.kind[code] == MISSING
        else Moment(times.seconds[code], times.kind[code], times.zone[code])
        for code in column.codes
    ]


def _pick_procedures(text: str, procedures: dict[str, Procedure]) -> tuple[Procedure, ...]:
    """The procedures that a cell names. It may be blank if there is only one."""
    if not text and len(procedures) == 1:
        return tuple(procedures.values())
    if not (names := split_list(text)):
        raise UsageError("it is blank. Name the run's procedure.")
    valid_names = [procedure.name for procedure in procedures.values()]
    picked = tuple(procedures[key(pick(name, valid_names, "procedure"))] for name in names)
    if len(set(picked)) < len(picked):
        raise UsageError("a procedure is named twice. Describe its second pass as one of its own.")
    return picked


def _count_reached(
    last_step: str, procedures: tuple[Procedure, ...], notices: list[Notice]
) -> tuple[int, ...]:
    """How many steps of each of its procedures a run reached.

    `last_step` is blank if the run reached all. Or it names a step for each procedure, separated by
    semicolons. Or it names the one step where the run stopped: the procedures before that step's
    were then completed, and those after it were not begun.
    """
    names = [plain(name) for name in last_step.split(";")]
    lengths = [len(procedure.steps) for procedure in procedures]
    if not any(names):
        return tuple(lengths)
    if len(names) == len(procedures):
        return tuple(map(_count_steps_through, names, procedures))
    if len(names) > 1:
        raise UsageError("give one step, or one for each of the run's procedures, separated by ;.")
    (name,) = names
    having_step = [i for i, each in enumerate(procedures) if each.index_of(name) is not None]
    stopped_in = having_step[-1] if having_step else len(procedures) - 1
    if len(having_step) > 1:
        notice = note(
            "last_step_ambiguous",
            "last_step {step} is taken as that of {procedure}, the last procedure that has it. To "
            "say otherwise, give one for each, separated by ;.",
            step=name,
            procedure=procedures[stopped_in].name,
        )
        notices.append(notice)
    not_begun = [0] * len(procedures[stopped_in + 1 :])
    return (*lengths[:stopped_in], _count_steps_through(name, procedures[stopped_in]), *not_begun)


def _count_steps_through(name: str, procedure: Procedure) -> int:
    """The number of steps up to and including the named one; all of them for a blank."""
    if not name:
        return len(procedure.steps)
    index = procedure.index_of(name)
    if index is None:
        advice = hint(name, [step.name for step in procedure.steps])
        raise UsageError(f"{procedure.name} has no step {quote(name)}. {advice}")
    return index + 1
