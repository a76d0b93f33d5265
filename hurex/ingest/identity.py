"""What makes a run the same run. A load, a capture and the app all ask here.

Two runs are one if they have the same id, or the same day where either has no id, and
nothing that both state of crew, scenario and date differs.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hurex.names import level_key, listed, plain, quote
from hurex.tables.dates import read_dates

_DAY = len("2026-01-13")


class Run(NamedTuple):
    """What is not known is blank."""

    record: str = ""
    crew: str = ""
    scenario: str = ""
    date: str = ""
    """In ISO form, with any time."""

    @classmethod
    def of(cls, cells: Mapping[str, str]) -> Run:
        """From a row as a person typed it."""
        record, crew, scenario, date = (plain(cells.get(name, "")) for name in cls._fields)
        dates = read_dates([date])
        return cls(record, crew, scenario, dates.standard([date])[0] if dates.values else date)

    @property
    def day(self) -> str:
        return self.date[:_DAY]

    @property
    def facts(self) -> str:
        said = (self.crew and f"crew {self.crew}", self.scenario, self.date)
        return ", ".join(filter(None, said))

    def agrees_with(self, other: Run) -> bool:
        names = ((self.crew, other.crew), (self.scenario, other.scenario))
        if any(a and b and a != b and level_key(a) != level_key(b) for a, b in names):
            return False
        return self.date.startswith(other.date) or other.date.startswith(self.date)


class Runs:
    """Those of one source or review."""

    def __init__(self, runs: Iterable[Run]) -> None:
        self.all = list(runs)
        self.by_id = {run.record: run for run in self.all if run.record}
        self.by_day: dict[str, list[Run]] = {}
        for run in self.all:
            if run.day:
                self.by_day.setdefault(run.day, []).append(run)

    def __contains__(self, run: Run) -> bool:
        if run.record and self.by_id:
            return run.record in self.by_id and run.agrees_with(self.by_id[run.record])
        return any(map(run.agrees_with, self.by_day.get(run.day, ())))

    def may_be(self, other: Runs) -> bool:
        """Whether they could still share a run, where ids and dates find none in common."""
        if (self.by_id and other.by_id) or (self.by_day and other.by_day):
            return False
        for name in ("crew", "scenario"):
            ours, theirs = ({level_key(getattr(r, name)) for r in e.all} for e in (self, other))
            if "" not in ours | theirs and ours.isdisjoint(theirs):
                return False
        return True

    def clashes(self, new: Runs) -> str:
        """In words, the ids that stand for other runs in `new`; blank if there are none."""
        return listed(
            (
                f"{quote(name)} was {run.facts}, and is {new.by_id[name].facts} here"
                for name, run in self.by_id.items()
                if name in new.by_id and run not in new
            ),
            2,
        )
