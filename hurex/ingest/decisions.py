"""What a review's rows stand for: the outcome of each blank, or why it is still open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hurex.ingest.open_parts import Marked, parts_of
from hurex.names import key, quote
from hurex.taxonomy.attributes import flag_of
from hurex.taxonomy.outcomes import EOO, SUCCESS, find_outcome
from hurex.taxonomy.proposals import (
    CAPTURED,
    CUE_TIME,
    NO_OPPORTUNITY,
    NOT_REACHED,
    STOPPED_AFTER,
    TO_THE_END,
    UNGUIDED,
    UNOBSERVED,
)

LEFT_OUT = set(map(key, (NO_OPPORTUNITY, NOT_REACHED, UNOBSERVED, "not observed", "none")))


@dataclass
class ReviewRow:
    number: int
    record: str
    task: str
    proposed: str
    outcome: str
    watched: str
    changed: str
    captured: str
    cue_time: str
    step: str
    stopped_after: str
    unreached: bool = False
    """It comes after the step at which the reviewer says that the run stopped."""
    doubt: str = ""
    """Why its choice is not settled."""


def decide(rows: list[ReviewRow]) -> list[str | None]:
    """Fills in the blank outcomes. Returns for each row why it is open, if it is."""
    _open_parts(rows)
    _after_stops(rows)
    told = {row.record for row in rows if row.proposed == UNOBSERVED and is_error(row.outcome)}
    return [_decide(row, errors_told=row.record in told) for row in rows]


class Standing(NamedTuple):
    open: bool
    counts: bool
    """It is an opportunity, or an unsafe act."""
    unreached: bool = False
    doubt: str = ""


def standings(
    rows: Sequence[dict[str, str]], watched: str, stopped_after: str = ""
) -> list[Standing]:
    """How a load would take each of one run's rows."""
    flag, own = flag_of(watched), []
    for row in rows:
        proposed, outcome, changed = (row.get(n, "") for n in ("proposed", "outcome", "changed"))
        own.append(
            ReviewRow(
                number=0,
                record="",
                task=row.get("task_id", ""),
                proposed=proposed,
                outcome=outcome,
                watched=flag,
                changed=changed,
                captured=row.get(CAPTURED, ""),
                cue_time=row.get(CUE_TIME, ""),
                step=row.get("step", ""),
                stopped_after=stopped_after,
            )
        )
    still_open = [message is not None for message in decide(own)]
    return [
        Standing(
            is_open,
            counts=not is_open and key(row.outcome) not in LEFT_OUT,
            unreached=row.unreached,
            doubt=row.doubt,
        )
        for row, is_open in zip(own, still_open, strict=True)
    ]


def _open_parts(rows: list[ReviewRow]) -> None:
    """The steps of an option, a pass or a cue that took place are as any that no log shows."""
    marked = [row for row in rows if ":" in row.captured]
    parts = parts_of(
        [
            Marked(
                record=row.record,
                marks=row.captured.split(),
                proposed_due=row.proposed != NOT_REACHED,
                decided=bool(row.outcome),
                counts=bool(row.outcome) and key(row.outcome) not in LEFT_OUT,
                cued=bool(row.cue_time),
                watched=row.watched == "true",
            )
            for row in marked
        ]
    )
    for place, row in enumerate(marked):
        row.doubt = parts.doubts.get(place, "")
        if place in parts.due:
            row.proposed = UNOBSERVED


def _after_stops(rows: list[ReviewRow]) -> None:
    """A blank step after the stop was not due, unless the log shows it or its cue."""
    runs: dict[str, list[ReviewRow]] = {}
    for row in rows:
        if row.stopped_after and key(row.stopped_after) != TO_THE_END:
            runs.setdefault(row.record, []).append(row)
    for own in runs.values():
        stop = own[0].stopped_after
        places = [n for n, row in enumerate(own) if stop == row.task]
        places = places or [n for n, row in enumerate(own) if stop == row.step]
        if len(places) != 1:
            own[0].doubt = f"{STOPPED_AFTER} is {quote(stop)}. Give the task_id of one of its rows."
            continue
        for row in own[places[0] + 1 :]:
            unseen = row.proposed in (UNOBSERVED, EOO, NOT_REACHED) and not row.cue_time
            if unseen and not row.outcome:
                row.proposed, row.doubt, row.unreached = NOT_REACHED, "", True


def is_error(outcome: str) -> bool:
    return find_outcome(outcome) not in (None, SUCCESS)


def _decide(row: ReviewRow, errors_told: bool) -> str | None:
    """Fills in the outcome that a blank stands for; or says why the row is open."""
    where = f"record {quote(row.record)}"
    if row.doubt:
        return f"{where}, task {quote(row.task)}: {row.doubt}"
    # A statement that the rest went well does not cover a row that has changed since.
    stale = row.changed and key(row.outcome) != key(row.proposed)
    if row.proposed == UNGUIDED and find_outcome(row.outcome) == SUCCESS:
        row.outcome = NO_OPPORTUNITY  # harmless, and no step asked for it
    elif row.outcome:
        pass
    elif row.proposed == NOT_REACHED:
        row.outcome = NOT_REACHED
    elif row.proposed in (SUCCESS, UNOBSERVED) and row.watched == "true":
        row.outcome = SUCCESS
    elif row.proposed == UNOBSERVED and (row.watched or not errors_told):
        row.outcome = UNOBSERVED
    elif row.proposed == UNOBSERVED:
        return (
            f"{where} has errors on steps that no log shows, and such steps that are blank. To "
            "count only the errors would inflate the HEP. Mark those, or set watched in the "
            "overview."
        )
    elif row.proposed == SUCCESS:
        return (
            f"{where} has steps that match the log, which is not yet a success. Mark each, or set "
            "watched to yes in the overview if you saw the run and the rest went well."
        )
    else:
        proposed = f" ({row.proposed} is proposed)" if row.proposed else ""
        return (
            f"{where}, task {quote(row.task)} is open{proposed}. Give its outcome, or "
            f"{quote(NO_OPPORTUNITY)}."
        )
    if stale and row.outcome != NOT_REACHED:
        return (
            f"{where}, task {quote(row.task)} has changed since the review. Check its "
            "outcome, then clear its cell under changed."
        )
    return None
