"""What the app keeps of a live run, besides its review."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property

from hurex.app.clock import Setting
from hurex.app.database import Database
from hurex.app.procedures import frame_of, parsed
from hurex.capture.procedures import Step
from hurex.capture.review import Row

_COLUMNS = ("id", "review", "second_to")


@dataclass(kw_only=True)
class Live:
    id: int = 0
    review: str
    second_to: int | None = None
    """The first observer's id, if this is the second's. The second's marks are never loaded."""
    record: str
    token: str
    """Under this a browser keeps the taps that it could not send."""
    steps: list[Row]
    """As they stood when the run began."""
    clock: list[Setting] = field(default_factory=list)
    passes: dict[str, int] = field(default_factory=dict)
    """How many of each loop are on the checklist, by `loop_of`."""
    unplanned: dict[str, str] = field(default_factory=dict)
    """For each such action, the task below which it stands."""
    logged: bool = False
    """The simulator's log has been added."""
    own_times: dict[str, Row] = field(default_factory=dict)
    """For each task, the cells with the observer's times as they were before any log."""
    notices: list[str] = field(default_factory=list)
    """From that log."""
    own_marks: dict[str, list[Row]] | None = None
    """The finished review, as it was before the observers could see each other's."""
    settled: dict[str, str] = field(default_factory=dict)
    """For each task on which they differed, whose mark stands."""

    @cached_property
    def _steps(self) -> dict[tuple[str, str], Step]:
        procedures = parsed(frame_of(self.steps)).values()
        return {(step.procedure, step.name): step for each in procedures for step in each.steps}

    @property
    def procedures(self) -> list[str]:
        return list(dict.fromkeys(step["procedure"] for step in self.steps))

    def step_of(self, row: Row) -> Step | None:
        return self._steps.get((row.get("procedure", ""), row.get("step", "")))


def loop_of(step: Step) -> str:
    return f"{step.procedure};{step.loop}"


def _from_row(number: int, review: str, second_to: int | None, facts: str) -> Live:
    live = Live(id=number, review=review, second_to=second_to, **json.loads(facts))
    live.clock = [Setting(*each) for each in live.clock]
    return live


class LiveRuns:
    def __init__(self, database: Database) -> None:
        self.database = database

    def _where(self, condition: str, *parameters: object) -> list[Live]:
        query = f"SELECT id, review, second_to, facts FROM live WHERE {condition}"
        return [_from_row(*row) for row in self.database.rows(query, *parameters)]

    def get(self, number: int) -> Live | None:
        return next(iter(self._where("id = ?", number)), None)

    def of_review(self, name: str) -> Live | None:
        return next(iter(self._where("review = ?", name)), None)

    def partner(self, live: Live) -> Live | None:
        """The other observer's."""
        return next(iter(self._where("second_to = ? OR id = ?", live.id, live.second_to)), None)

    def latest(self, most: int, skipped: int = 0) -> list[Live]:
        """The first observers', newest first."""
        return self._where("second_to IS NULL ORDER BY id DESC LIMIT ? OFFSET ?", most, skipped)

    def seconds(self) -> list[Live]:
        return self._where("second_to IS NOT NULL ORDER BY second_to")

    def review_names(self) -> set[str]:
        return {name for (name,) in self.database.rows("SELECT review FROM live")}

    def overviews(self) -> list[tuple[str, Row]]:
        """The first observers', newest first, each with its first procedure."""
        found = self.database.rows(
            "SELECT json_extract(facts, '$.steps[0].procedure'), cells FROM live "
            "JOIN line USING (review) WHERE sheet = 'overview' AND second_to IS NULL "
            "ORDER BY live.id DESC"
        )
        return [(procedure, json.loads(cells)) for procedure, cells in found]

    def put(self, live: Live) -> None:
        facts = {name: value for name, value in asdict(live).items() if name not in _COLUMNS}
        own = live.id or None, live.review, live.second_to, json.dumps(facts)
        live.id = self.database.change("REPLACE INTO live VALUES (?, ?, ?, ?)", *own)

    def delete(self, live: Live) -> None:
        self.database.change("DELETE FROM tap WHERE live = ?", live.id)
        self.database.change("DELETE FROM live WHERE id = ?", live.id)
