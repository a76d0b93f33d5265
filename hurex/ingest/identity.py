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
    """What identifies one crew's run of one scenario. What is not known is blank."""

    record: str = ""
    crew: str = ""
    scenario: str = ""
    date: str = ""
    """In ISO form, with any time."""

    @classmethod
    def of(cls, cells: Mapping[str, str]) -> Run:
        """The run that a row describes, from its cells as a person typed them."""
        record, crew, scenario, date = (plain(cells.get(name, "")) for name in cls._fields)
        dates = read_dates([date])
        return cls(record, crew, scenario, dates.standard([date])[0] if dates.values else date)

    @property
    def day(self) -> str:
        """Its date without any time."""
        return self.date[:_DAY]

    @property
    def facts(self) -> str:
        """Its crew, scenario and date in words, as far as they are known."""
        crew = f"crew {self.crew}" if self.crew else ""
        return ", ".join(filter(None, (crew, self.scenario, self.date)))

    def agrees_with(self, other: Run) -> bool:
        """Whether the two have the same crew, scenario and date, as far as both state them."""
        if _differ(self.crew, other.crew) or _differ(self.scenario, other.scenario):
            return False
        return self.date.startswith(other.date) or other.date.startswith(self.date)


def _differ(first: str, second: str) -> bool:
    """Whether both names are stated, and differ in more than their spelling."""
    return bool(first and second) and first != second and level_key(first) != level_key(second)


class Runs:
    """The runs of one source or review. `run in runs` says whether one of them is that run."""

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

    def may_share_a_run(self, other: Runs) -> bool:
        """Whether two sets of runs could still share one, given that no id or date shows it.

        They cannot if both have ids or both have dates, which would have shown it. Nor can they if
        all their runs name a crew and no crew is in both; likewise for scenarios.
        """
        if (self.by_id and other.by_id) or (self.by_day and other.by_day):
            return False
        for name in ("crew", "scenario"):
            ours = {level_key(getattr(run, name)) for run in self.all}
            theirs = {level_key(getattr(run, name)) for run in other.all}
            if "" not in ours | theirs and ours.isdisjoint(theirs):
                return False
        return True

    def clashes(self, new: Runs) -> str:
        """Describes the ids whose crew, scenario or date differs in `new`; blank if none does."""
        return listed(
            (
                f"{quote(name)} was {run.facts}, and is {new.by_id[name].facts} here"
                for name, run in self.by_id.items()
                if name in new.by_id and run not in new
            ),
            most=2,
        )
