"""The table of runs: who ran which procedures, from when, and how far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hurex.capture.procedures import Procedure
from hurex.capture.sources import RUNS, Reader, split_list
from hurex.errors import Problem, UsageError
from hurex.names import hint, key, pick, plain, quote
from hurex.tables.dates import read_dates
from hurex.tables.table import Column, Table
from hurex.tables.times import MISSING


class Moment(NamedTuple):
    """A time, as `read_times` gives it."""

    seconds: float
    kind: int
    zone: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    record: str
    procedures: tuple[Procedure, ...]
    reached: tuple[int, ...]
    """For each procedure, how many of its steps were expected."""
    start: Moment | None
    overview: dict[str, str]
    """Its scenario, crew, date and attributes."""
    place: Problem
    """Where it stands, with no message yet."""

    def problem(self, message: str) -> Problem:
        return self.place._replace(message=message)


def read_runs(
    tables: Sequence[Table], procedures: dict[str, Procedure], reader: Reader
) -> dict[str, Run]:
    runs: dict[str, Run] = {}
    for table in tables:
        attributes = ["scenario", "crew", *reader.attributes(table, RUNS)]
        dates, starts = _dates(table.column("date"), reader), _starts(table.column("start"), reader)
        for (row, cells), date, start in zip(table.records(), dates, starts, strict=True):
            record, own, reached = cells["record"], tuple[Procedure, ...](), tuple[int, ...]()
            with reader.at(table, row, "procedure"):
                own = _procedures(cells.get("procedure", ""), procedures)
                with reader.at(table, row, "last_step"):
                    reached = _reached(cells.get("last_step", ""), own, reader.notices)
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
                    procedures=own,
                    reached=reached,
                    start=start,
                    overview={name: cells.get(name, "") for name in attributes} | {"date": date},
                    place=table.column("record").place.problem(row, ""),
                )
    return runs


def _dates(column: Column, reader: Reader) -> list[str]:
    dates = read_dates(column.texts, reader.mapping.dates, typed=bool(column.place.sheet))
    reader.report(column, dates.faults)
    return column.recoded(dates.standard(column.texts)).cells()


def _starts(column: Column, reader: Reader) -> list[Moment | None]:
    times = reader.times(column, reader.time_unit)
    reader.report(column, times.faults)
    return [
        None
        if times.kind[code] == MISSING
        else Moment(times.seconds[code], times.kind[code], times.zone[code])
        for code in column.codes
    ]


def _procedures(text: str, known: dict[str, Procedure]) -> tuple[Procedure, ...]:
    if not text and len(known) == 1:
        return tuple(known.values())
    if not (named := split_list(text)):
        raise UsageError("it is blank. Name the run's procedure.")
    names = [each.name for each in known.values()]
    found = tuple(known[key(pick(name, names, "procedure"))] for name in named)
    if len(set(found)) < len(found):
        raise UsageError("a procedure is named twice. Describe its second pass as one of its own.")
    return found


def _reached(text: str, procedures: tuple[Procedure, ...], notices: list[str]) -> tuple[int, ...]:
    """From a last step for each procedure; or from one, where the whole run stopped."""
    names = [plain(name) for name in text.split(";")]
    whole = [len(each.steps) for each in procedures]
    if not any(names):
        return tuple(whole)
    if len(names) == 1 and len(procedures) > 1:
        having = [i for i, each in enumerate(procedures) if each.place_of(names[0]) is not None]
        last = having[-1] if having else len(procedures) - 1
        if len(having) > 1:
            notices.append(
                f"last_step {names[0]} is taken as that of {procedures[last].name}, the last "
                "procedure that has it. To say otherwise, give one for each, separated by ;."
            )
        unreached = [0] * len(procedures[last + 1 :])
        return (*whole[:last], _through(names[0], procedures[last]), *unreached)
    if len(names) != len(procedures):
        raise UsageError("give one step, or one for each of the run's procedures, separated by ;.")
    return tuple(map(_through, names, procedures))


def _through(name: str, procedure: Procedure) -> int:
    if not name:
        return len(procedure.steps)
    if (place := procedure.place_of(name)) is None:
        advice = hint(name, [step.name for step in procedure.steps])
        raise UsageError(f"{procedure.name} has no step {quote(name)}. {advice}")
    return place + 1
