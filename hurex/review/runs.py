"""A review: the runs under review, each with its rows.

Each response (one step of a run) has the outcome that `capture` `proposed`, and the `outcome` that
the reviewer typed, which may be blank; `decision` is that in its standard spelling. The proposal
`UNOBSERVED` means that no log can show the step. `overview.watched` is the reviewer's answer to
whether they saw the run and every blank step went well; it is false while unanswered. A response's
`RowStatus` says whether it `counts` (would be stored), is `open` (still needs a decision), or is
`unreached` (comes after the run stopped).
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from hurex.names import plain, printable
from hurex.review.cells import YES
from hurex.review.decisions import RowStatus, statuses
from hurex.review.rows import Act, Overview, Response, Row, Withdrawn
from hurex.taxonomy.outcomes import EOO, SUCCESS
from hurex.taxonomy.proposals import NOT_REACHED, UNOBSERVED

_Row = TypeVar("_Row", bound=Row)


@dataclass(frozen=True)
class Run:
    """One crew's run of a scenario. It never changes; `with_rows` gives a changed copy."""

    overview: Overview
    responses: tuple[Response, ...] = ()
    acts: tuple[Act, ...] = ()

    @property
    def record(self) -> str:
        """The run's id."""
        return self.overview.record

    @property
    def rows(self) -> tuple[Row, ...]:
        """The overview, the responses and the acts."""
        return (self.overview, *self.responses, *self.acts)

    def response(self, task_id: str) -> Response | None:
        """Finds the response with this task id."""
        return next((row for row in self.responses if row.task_id == task_id), None)

    def act(self, task_id: str) -> Act:
        """Returns the details of this task's unsafe act, which are blank if it has none yet."""
        act = next((act for act in self.acts if task_id and act.task_id == task_id), None)
        return act or Act(record=self.record, task_id=task_id)

    def counterpart(self, row: Row) -> Row | None:
        """Finds the run's row on the same sheet as this one, and for the same task."""
        if isinstance(row, Response):
            return self.response(row.task_id)
        return self.act(row.task_id) if isinstance(row, Act) else self.overview

    def marked_at(self, row: Response) -> float | None:
        """Returns when a step was done, or for an omission when an observer noticed it.

        The time is in seconds from the run's start, or None if none was recorded.
        """
        return (self.act(row.task_id).time if row.outcome == EOO else row.elapsed).seconds

    @property
    def most_passes(self) -> int:
        """The highest pass of any loop that has rows."""
        return max((row.loop_pass for row in self.responses), default=1)

    def with_rows(self, *rows: Row) -> Run:
        """Returns a copy in which each row replaces that of its task, or else is added."""
        overview, responses, acts = self.overview, self.responses, self.acts
        for row in rows:
            if isinstance(row, Overview):
                overview = row
            elif isinstance(row, Response):
                responses = _put(responses, row)
            elif isinstance(row, Act):
                acts = _put(acts, row)
        return Run(overview, responses, acts)

    def without(self, task_id: str) -> Run:
        """Returns a copy that lacks this task's response and act."""
        responses = tuple(row for row in self.responses if row.task_id != task_id)
        acts = tuple(act for act in self.acts if act.task_id != task_id)
        return Run(self.overview, responses, acts)

    def as_watched(self) -> Run:
        """Returns a copy whose blanks are successes, so that the steps that count are those due."""
        return self.with_rows(replace(self.overview, watched=YES))

    @cached_property
    def with_statuses(self) -> list[tuple[Response, RowStatus]]:
        """Each response, with how a load would take it."""
        return list(zip(self.responses, statuses(self.overview, self.responses), strict=True))

    @cached_property
    def deviations(self) -> list[tuple[Response, RowStatus]]:
        """The rows that need a decision of their own, and those where the reviewer saw an error.

        A row needs its own decision if `capture` proposed a departure from the procedure, or if a
        later capture has `changed` it.
        """
        expected = (SUCCESS, UNOBSERVED, NOT_REACHED)
        return [
            (row, status)
            for row, status in self.with_statuses
            if (row.proposed not in expected or row.changed or row.erred) and not status.unreached
        ]

    @property
    def counted(self) -> list[Response]:
        """The responses that a load would store."""
        return [row for row, status in self.with_statuses if status.counts]

    @property
    def undecided(self) -> int:
        """The number of deviations that are open."""
        return sum(status.open for _, status in self.deviations)

    @property
    def unmarked(self) -> int:
        """The number of rows, other than the `undecided` deviations, that wait for the reviewer.

        A row waits if it is open, or if it is a blank step that no log shows and the reviewer has
        not yet said whether they watched the run.
        """

        def waits(row: Response, status: RowStatus) -> bool:
            blank = row.proposed == UNOBSERVED and not row.outcome and not status.unreached
            return status.open or (blank and not self.overview.watched)

        return sum(waits(row, status) for row, status in self.with_statuses) - self.undecided

    @property
    def may_have_stopped(self) -> bool:
        """Whether the reviewer must still say how far the run got.

        That is so if a run has no log, and the reviewer marked successes but left the last step
        blank: the blanks at the end may then be steps that were never reached.
        """
        due = self.counted
        if self.overview.stopped_after or not due or due[-1].outcome:
            return False
        has_log = any(row.proposed == SUCCESS for row in due)
        return not has_log and any(row.decision == SUCCESS for row in due)

    @property
    def finished(self) -> bool:
        """Whether the run can be loaded: some step counts, and no question is open."""
        return bool(self.counted) and not (self.undecided or self.unmarked or self.may_have_stopped)


def _put(rows: tuple[_Row, ...], new: _Row) -> tuple[_Row, ...]:
    """Returns the rows with `new` in the place of its task's row, or else at the end."""
    for index, row in enumerate(rows):
        if row.task_id == new.task_id:
            return (*rows[:index], new, *rows[index + 1 :])
    return (*rows, new)


@dataclass
class Review:
    """The runs that are reviewed together, as in one workbook."""

    runs: list[Run] = field(default_factory=list)
    withdrawn: list[Withdrawn] = field(default_factory=list)

    @classmethod
    def from_rows(cls, rows: Iterable[Row]) -> Review:
        """Groups rows of any sheets into runs, in the order of their overviews."""
        rows = list(rows)
        responses: dict[str, list[Response]] = {}
        acts: dict[str, list[Act]] = {}
        for row in rows:
            if isinstance(row, Response):
                responses.setdefault(row.record, []).append(row)
            elif isinstance(row, Act):
                acts.setdefault(row.record, []).append(row)
        runs = [
            Run(row, tuple(responses.get(row.record, ())), tuple(acts.get(row.record, ())))
            for row in rows
            if isinstance(row, Overview)
        ]
        return cls(runs, [row for row in rows if isinstance(row, Withdrawn)])

    def rows(self) -> Iterator[Row]:
        """Yields the rows of all sheets, run by run."""
        for run in self.runs:
            yield from run.rows
        yield from self.withdrawn

    @property
    def responses(self) -> list[Response]:
        """The responses of all runs, in the workbook's order."""
        return [row for run in self.runs for row in run.responses]

    def run(self, record: str) -> Run | None:
        """Finds the run with this id."""
        return next((run for run in self.runs if run.record == record), None)

    def with_responses(self, record: str, change: Callable[[Response], Response]) -> Review:
        """Returns a copy in which each response of one run has gone through `change`."""
        runs = [
            replace(run, responses=tuple(map(change, run.responses)))
            if run.record == record
            else run
            for run in self.runs
        ]
        return Review(runs, list(self.withdrawn))

    def digest(self) -> str:
        """Returns the SHA-256 of the runs' filled cells. Stores keep it, so its rule is fixed.

        It ignores what a trip through a workbook changes, such as a control character.
        """
        rows = []
        for row in (row for run in self.runs for row in run.rows):
            cells = {column: plain(printable(text)) for column, text in row.cells().items()}
            filled = [(column, text) for column, text in cells.items() if text]
            rows.append([row.sheet, sorted(filled)])
        return hashlib.sha256(json.dumps(rows).encode()).hexdigest()

    def renamed(self, prefix: str) -> Review:
        """Returns a copy in which each run's id begins with `prefix`."""
        rows = (replace(row, record=plain(prefix + row.record)) for row in self.rows())
        return Review.from_rows(rows)
