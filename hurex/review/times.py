"""The times that the store keeps for a row, given the outcome that was decided.

`capture` fills in a row's `elapsed` from the log, for the outcome that it proposes. The reviewer
may decide on another outcome, or type a time. `row.captured.wrote(column, text)` says whether a
text is `capture`'s own. `overview.watched_for` is the run's length by its observer's clock.
"""

from __future__ import annotations

from typing import NamedTuple

from hurex.review.rows import Act, Overview, Response, is_error
from hurex.tables.table import cell_text
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import EOO, TIMING, find_outcome


class StoredTimes(NamedTuple):
    """All are in seconds, and all but `since_cue` count from the run's start."""

    elapsed: float | None
    """When the step was finished. For an unrecovered omission, how long the run was watched."""
    since_cue: float | None
    """From the step's cue, the signal that made it due, to `elapsed`."""
    due_by: float | None
    """The step's deadline."""
    watched_for: float | None
    """How long the run lasted."""
    put_right_at: float | None
    """When the crew recovered from the error."""


def stored_times(
    overview: Overview, row: Response, act: Act, outcome: str, last_time: float | None
) -> StoredTimes:
    """Works out the times to store for one step, whose decided outcome is `outcome`.

    `act` has the details of any error. `last_time` is the latest `elapsed` of the run. A step with
    a recovered error is finished when it is recovered. An unrecovered omission is never finished,
    so it gets the run's length.
    """
    omitted = find_outcome(outcome) == EOO
    recovered = bool(act.recovered.value) and is_error(outcome)
    put_right_at = act.put_right_at.seconds if recovered else None
    elapsed = _elapsed_for_outcome(row, outcome, recovered, last_time)
    if put_right_at is not None:
        # If `capture` wrote this time of recovery as the row's `elapsed`, that cell stands, since a
        # person may have corrected it. An omission always takes the time of recovery.
        if omitted or not row.captured.wrote("elapsed", cell_text(put_right_at)):
            elapsed = put_right_at
    elif omitted and overview.watched_for.seconds is not None:
        elapsed = overview.watched_for.seconds
    elif recovered and not omitted and elapsed is not None and clock_text(elapsed) == act.time.text:
        elapsed = None  # it is the time of the mistake, and not of the recovery

    cue, limit = row.cue_time.seconds, row.within.seconds
    # The time limit counts from the cue if the step has one, and else from the run's start.
    start = cue if row.on_cue else 0.0
    return StoredTimes(
        elapsed=elapsed,
        since_cue=None if elapsed is None or cue is None else round(elapsed - cue, 6),
        due_by=None if start is None or limit is None else round(start + limit, 6),
        watched_for=overview.watched_for.seconds,
        put_right_at=put_right_at,
    )


def is_elapsed_captured(row: Response) -> bool:
    """Whether `capture`, and not a person, wrote the row's `elapsed`.

    If the row lacks the hidden cell `captured`, that is assumed whenever it has a proposal.
    """
    if not row.captured:
        return bool(row.proposed)
    return row.captured.wrote("elapsed", row.elapsed.text)


def _elapsed_for_outcome(
    row: Response, outcome: str, recovered: bool, last_time: float | None
) -> float | None:
    """Returns the row's `elapsed`, unless `capture` wrote it for another outcome than `outcome`.

    For an omission, `capture` writes how long the run was watched; for anything else, the time of
    the action. So a step that the reviewer turns into an omission gets `last_time`, the run's
    latest time, and a proposed omission that was in fact done gets None. A step that was finished
    after its logged mistake gets None too, since the log does not say when.
    """
    if not is_elapsed_captured(row):
        return row.elapsed.seconds
    omitted = find_outcome(outcome) == EOO
    proposed_omitted = row.captured.time_is_run_end if row.captured else row.proposed == EOO
    if omitted != proposed_omitted:
        return last_time if omitted else None
    finished_later = recovered or find_outcome(outcome) == TIMING
    if finished_later and row.captured.time_is_mistake and not omitted:
        return None
    return row.elapsed.seconds
