"""Reviews in progress, with the rows of their workbooks."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from hurex.app.database import Database
from hurex.capture.review import Review, Row
from hurex.errors import UsageError
from hurex.ingest.decisions import Standing, is_error, standings
from hurex.ingest.mapping import parse_mapping
from hurex.names import quote
from hurex.taxonomy import HUREX, Taxonomy
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS, TIMING, find_outcome
from hurex.taxonomy.proposals import (
    NO_OPPORTUNITY,
    NOT_REACHED,
    STOPPED_AFTER,
    UNGUIDED,
    UNOBSERVED,
)


def outcome_of(row: Row) -> str:
    return find_outcome(row.get("outcome", "")) or row.get("outcome", "")


def choices(row: Row, taxonomy: Taxonomy) -> list[str]:
    """The outcomes that a load would accept for this row."""
    task = taxonomy.find(row.get("task_type", ""))
    found = list(task.outcomes if task else OUTCOMES)
    if row["proposed"] != UNGUIDED and any(TIMING in t.error_modes for t in taxonomy.task_types):
        found.append(TIMING)
    return list(dict.fromkeys([*found, NO_OPPORTUNITY, *filter(None, [outcome_of(row)])]))


@dataclass(frozen=True)
class Run:
    """One record's rows, by ids that are new whenever the review is captured again."""

    id: int
    overview: Row
    steps: dict[int, Row]
    acts: dict[int, Row]

    @property
    def record(self) -> str:
        return self.overview["record"]

    @cached_property
    def standings(self) -> dict[int, Standing]:
        said = (self.overview.get(name, "") for name in ("watched", STOPPED_AFTER))
        found = standings(list(self.steps.values()), *said)
        return dict(zip(self.steps, found, strict=True))

    @cached_property
    def deviations(self) -> list[int]:
        """The rows that need a decision of their own, and those where the reviewer saw an error."""
        usual = (SUCCESS, UNOBSERVED, NOT_REACHED)
        return [
            number
            for number, row in self.steps.items()
            if row["proposed"] not in usual
            or row.get("changed")
            or is_error(row.get("outcome", ""))
            if not self.standings[number].unreached
        ]

    @property
    def undecided(self) -> int:
        return sum(self.standings[number].open for number in self.deviations)

    @property
    def unmarked(self) -> int:
        """The other open rows. Until the reviewer has said what blanks mean, all of those too."""
        waiting = {number for number, each in self.standings.items() if each.open}
        if not self.overview.get("watched"):
            blank = (n for n, row in self.steps.items() if not row.get("outcome"))
            blank = (n for n in blank if not self.standings[n].unreached)
            waiting.update(n for n in blank if self.steps[n]["proposed"] == UNOBSERVED)
        return len(waiting) - self.undecided

    @property
    def may_have_stopped(self) -> bool:
        """A checklist whose successes were ticked off, until the marks end."""
        due = [row for n, row in self.steps.items() if self.standings[n].counts]
        if self.overview.get(STOPPED_AFTER) or not due or due[-1].get("outcome"):
            return False
        logged = any(row["proposed"] == SUCCESS for row in due)
        return not logged and any(find_outcome(row.get("outcome", "")) == SUCCESS for row in due)

    @property
    def finished(self) -> bool:
        counts = any(each.counts for each in self.standings.values())
        return counts and not (self.undecided or self.unmarked or self.may_have_stopped)

    def act_of(self, step: Row) -> int | None:
        task = step.get("task_id")
        return next(
            (n for n, act in self.acts.items() if task and act.get("task_id") == task), None
        )


class Reviews:
    def __init__(self, database: Database) -> None:
        self.database = database

    def mappings(self) -> dict[str, str | None]:
        """Each review's name, with the text of the mapping that has its taxonomy."""
        return dict(self.database.rows("SELECT name, mapping FROM review ORDER BY name"))

    def having(self, record: str) -> list[str]:
        """The names of those with this run."""
        query = "SELECT review FROM line WHERE sheet = 'overview' AND record = ? ORDER BY id"
        return [name for (name,) in self.database.rows(query, record)]

    def taxonomy(self, name: str) -> Taxonomy:
        text = self.mappings()[name]
        return parse_mapping(text, name).taxonomy if text else HUREX

    def _lines(self, name: str, record: str | None = None) -> list[tuple[int, str, Row]]:
        if name not in self.mappings():
            raise UsageError(f"There is no review {quote(name)}.")
        with self.database.transaction() as connection:
            found = connection.execute(
                "SELECT id, sheet, cells FROM line "
                "WHERE review = ? AND record = coalesce(?, record) ORDER BY id",
                [name, record],
            )
            return [(number, sheet, json.loads(cells)) for number, sheet, cells in found]

    def whole(self, name: str) -> Review:
        review = Review()
        for _, sheet, row in self._lines(name):
            review.sheets[sheet].append(row)
        return review

    def runs(self, name: str, record: str | None = None) -> list[Run]:
        lines = self._lines(name, record)
        runs = {
            row["record"]: Run(n, row, {}, {}) for n, sheet, row in lines if sheet == "overview"
        }
        for number, sheet, row in lines:
            if sheet in ("response", "ua") and (run := runs.get(row["record"])):
                (run.steps if sheet == "response" else run.acts)[number] = row
        return list(runs.values())

    def records(self, name: str) -> list[str]:
        with self.database.transaction() as connection:
            query = "SELECT record FROM line WHERE review = ? AND sheet = 'overview' ORDER BY id"
            return [record for (record,) in connection.execute(query, [name])]

    def put(self, name: str, review: Review, mapping: str | None) -> None:
        lines = (
            (name, sheet, row["record"], json.dumps(row))
            for sheet, rows in review.sheets.items()
            for row in rows
        )
        with self.database.transaction() as connection:
            connection.execute("DELETE FROM line WHERE review = ?", [name])
            connection.execute("REPLACE INTO review VALUES (?, ?)", [name, mapping])
            connection.executemany("INSERT INTO line VALUES (NULL, ?, ?, ?, ?)", lines)

    def save(self, name: str, rows: Iterable[tuple[int | None, str, Row]]) -> None:
        """Each row with its id, or None for a new one, and its sheet."""
        lines = (
            (number, name, sheet, row["record"], json.dumps(row)) for number, sheet, row in rows
        )
        with self.database.transaction() as connection:
            connection.executemany("REPLACE INTO line VALUES (?, ?, ?, ?, ?)", lines)

    def remove(self, lines: Iterable[int]) -> None:
        with self.database.transaction() as connection:
            connection.executemany("DELETE FROM line WHERE id = ?", ([each] for each in lines))

    def delete(self, name: str) -> None:
        with self.database.transaction() as connection:
            connection.execute("DELETE FROM line WHERE review = ?", [name])
            connection.execute("DELETE FROM review WHERE name = ?", [name])
