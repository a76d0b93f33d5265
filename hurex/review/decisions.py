"""What a run's rows stand for: the outcome of each blank, or why it is still open.

Only an observer can tell of some options, passes and cues whether they occurred. `capture` proposes
their steps as not reached. An outcome for one such step shows that its parts occurred, which makes
their other steps due.

A row is one step of a run. `row.proposed` is the outcome that `capture` proposed from the log, and
`row.outcome` is the reviewer's decision, or blank. Three proposals are not outcomes:

- `UNOBSERVED`: the step was due, but no log can show it.
- `NOT_REACHED`: the step was not due.
- `UNGUIDED`: the log has an action that no step asks for.

A step's "parts" are the passes of a loop, the cue, and the option of a choice (a branch) on which
it depends; `row.captured` names them. A run is "watched" if the reviewer says that they saw it and
that every blank step went well. A row "counts" if it is to be stored, and is "open" while it still
needs a decision.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hurex.names import key, quote
from hurex.review.rows import Overview, Response
from hurex.taxonomy.outcomes import EOO, SUCCESS, find_outcome
from hurex.taxonomy.proposals import (
    NO_OPPORTUNITY,
    NOT_REACHED,
    STOPPED_AFTER,
    TO_THE_END,
    UNGUIDED,
    UNOBSERVED,
)

_LEFT_OUT = set(map(key, (NO_OPPORTUNITY, NOT_REACHED, UNOBSERVED, "not observed", "none")))
_NO_OPTION = (
    'give an outcome to a step of the option that was taken, or "no opportunity" if none was due.'
)
_TWO_OPTIONS = (
    "another option of its choice has an outcome too, and only one can be due. Clear one, and "
    "add a row for any act that strayed into it."
)
_OTHER_OPTION = (
    "you count another option of its choice than the proposed one. Give this step its outcome, "
    'or "no opportunity".'
)


class RowStatus(NamedTuple):
    """How a load takes one row."""

    outcome: str
    """The reviewer's, or the one that a blank stands for."""
    proposed: str
    """`capture`'s proposal, revised by what the reviewer has said of the other rows."""
    why_open: str
    """What the reviewer must still do. Blank if the row is decided."""
    conflict: str
    """Why the row's choice, or the place where its run stopped, is not settled."""
    unreached: bool
    """It comes after the step at which the reviewer says that the run stopped."""

    @property
    def open(self) -> bool:
        """Whether the row keeps its run from being loaded."""
        return bool(self.why_open)

    @property
    def counts(self) -> bool:
        """Whether the row is stored, as an opportunity or an unsafe act."""
        return not self.open and _counts(self.outcome)


def statuses(overview: Overview, rows: Sequence[Response]) -> list[RowStatus]:
    """Works out how a load takes each of one run's rows.

    `overview` has what the reviewer says of the whole run: whether it was watched, and where it
    stopped. `row.erred` says that they have decided on an error.
    """
    occurred = _parts_that_occurred(rows)
    proposals = [UNOBSERVED if _is_made_due(row, occurred) else row.proposed for row in rows]
    conflicts = _open_choice_conflicts(overview, rows, occurred) | _logged_choice_conflicts(rows)
    unreached: set[int] = set()
    if (stop := _index_of_stop(overview, rows)) is None:
        # This fault is the whole run's, so it is reported at the first row.
        typed = quote(overview.stopped_after)
        conflicts[0] = f"{STOPPED_AFTER} is {typed}. Give the task_id of one of its rows."
    else:
        for index, row in enumerate(rows[stop + 1 :], stop + 1):
            # A step after the stop was due all the same if the log shows it or its cue.
            absent_from_log = (
                proposals[index] in (UNOBSERVED, EOO, NOT_REACHED) and not row.cue_time
            )
            if absent_from_log and not row.outcome:
                proposals[index], conflicts[index] = NOT_REACHED, ""
                unreached.add(index)
    proposed_rows = list(zip(rows, proposals, strict=True))
    unlogged_errors = any(row.erred and proposed == UNOBSERVED for row, proposed in proposed_rows)
    result = []
    for index, (row, proposed) in enumerate(proposed_rows):
        outcome = _outcome(row, proposed, overview.watched.value, unlogged_errors)
        conflict = conflicts.get(index, "")
        why_open = _why_open(row, proposed, outcome, conflict)
        result.append(RowStatus(outcome, proposed, why_open, conflict, index in unreached))
    return result


def _counts(outcome: str) -> bool:
    """Whether a row with this outcome is stored: it is neither blank nor one that is left out."""
    return bool(outcome) and key(outcome) not in _LEFT_OUT


def _outcome(row: Response, proposed: str, watched: bool | None, unlogged_errors: bool) -> str:
    """Returns the reviewer's outcome, or the one that a blank stands for, or "" if undecided.

    `watched` is None while the reviewer has not said whether they watched the run.
    `unlogged_errors` is whether they have marked errors on steps that no log shows. Blank steps of
    that kind are then not simply left out, since counting only the errors would inflate the HEP.
    """
    if proposed == UNGUIDED and find_outcome(row.outcome) == SUCCESS:
        return NO_OPPORTUNITY  # harmless, and no step asked for it
    if row.outcome:
        return row.outcome
    if proposed == NOT_REACHED:
        return NOT_REACHED
    if proposed in (SUCCESS, UNOBSERVED) and watched:
        return SUCCESS
    if proposed == UNOBSERVED and (watched is False or not unlogged_errors):
        return UNOBSERVED
    return ""


def _why_open(row: Response, proposed: str, outcome: str, conflict: str) -> str:
    """Says what the reviewer must do about a row. Returns a blank if it is decided.

    `proposed`, `outcome` and `conflict` are as in `RowStatus`. `row.changed` is filled in if a
    later capture has changed the row since it was reviewed.
    """
    # A statement that the rest went well does not cover a row that has changed since.
    stale = row.changed and key(row.outcome) != key(proposed) and outcome != NOT_REACHED
    if outcome and not (conflict or stale):
        return ""
    run = f"record {quote(row.record)}"
    task = f"{run}, task {quote(row.task_id)}"
    if conflict:
        return f"{task}: {conflict}"
    if outcome:
        return (
            f"{task} has changed since the review. Check its outcome, then clear its cell under "
            "changed."
        )
    if proposed == UNOBSERVED:
        return (
            f"{run} has errors on steps that no log shows, and such steps that are blank. To "
            "count only the errors would inflate the HEP. Mark those, or set watched in the "
            "overview."
        )
    if proposed == SUCCESS:
        return (
            f"{run} has steps that match the log, which is not yet a success. Mark each, or set "
            "watched to yes in the overview if you saw the run and the rest went well."
        )
    proposal = f" ({proposed} is proposed)" if proposed else ""
    return f"{task} is open{proposal}. Give its outcome, or {quote(NO_OPPORTUNITY)}."


def _index_of_stop(overview: Overview, rows: Sequence[Response]) -> int | None:
    """Returns the index of the last row that the run reached; by default the last of all.

    Returns None if `overview.stopped_after` is the task id or step of no single row.
    """
    stop = overview.stopped_after
    if not (stop and rows) or key(stop) == TO_THE_END:
        return len(rows) - 1
    by_task = [index for index, row in enumerate(rows) if row.task_id == stop]
    matches = by_task or [index for index, row in enumerate(rows) if row.step == stop]
    return matches[0] if len(matches) == 1 else None


def _parts_that_occurred(rows: Sequence[Response]) -> set[str]:
    """Returns the passes, cues and options that are known to have occurred.

    An outcome that counts vouches for all its step's parts, and a cue's time for the cue and the
    passes. `pass_begun` says that an observer saw the step's pass begin.
    """
    occurred: set[str] = set()
    for row in rows:
        if _counts(row.outcome):
            occurred |= row.captured.parts
        if row.cue_time:
            occurred.add(row.captured.cue)
        if row.cue_time or row.captured.pass_begun:
            occurred.update(row.captured.passes)
    return occurred


def _is_made_due(row: Response, occurred: set[str]) -> bool:
    """Whether a step that was proposed as not reached is due, since all its parts occurred.

    `captured.required` says that the step is not optional. `captured.logged_choice` names its
    choice if `capture` proposed the option from the log.
    """
    captured = row.captured
    in_a_part = bool(captured.parts or captured.logged_choice)
    return captured.required and in_a_part and captured.parts <= occurred


def _open_choice_conflicts(
    overview: Overview, rows: Sequence[Response], occurred: set[str]
) -> dict[int, str]:
    """Checks that exactly one option is marked in each choice that no log can settle.

    Returns a message by the index of each row at fault. A choice with no mark is a fault only in a
    watched run, and only if its pass is among the parts that `occurred`.
    """
    answered_or_asked = {row.captured.choice for row in rows if row.outcome}
    option_taken: dict[str, str] = {}
    conflicts = {}
    for index, row in enumerate(rows):
        choice, option = row.captured.choice, row.captured.option
        if not choice:
            continue
        pass_occurred = occurred.issuperset(row.captured.passes)
        if _counts(row.outcome):
            if option_taken.setdefault(choice, option) != option:
                conflicts[index] = _TWO_OPTIONS
        elif overview.watched.value and choice not in answered_or_asked and pass_occurred:
            answered_or_asked.add(choice)  # one row of the choice is enough to ask at
            conflicts[index] = _NO_OPTION
    return conflicts


def _logged_choice_conflicts(rows: Sequence[Response]) -> dict[int, str]:
    """Finds the choices in which the reviewer counts another option than the log showed.

    In such a choice a blank no longer means what was proposed. Returns a message by the index of
    each of its blank rows.
    """
    logged_option_left_out, other_option_counted = set(), set()
    for row in rows:
        if not (row.outcome and row.captured.logged_choice):
            continue
        proposed_due, counts = row.proposed != NOT_REACHED, _counts(row.outcome)
        if proposed_due and not counts:
            logged_option_left_out.add(row.captured.logged_choice)
        elif counts and not proposed_due:
            other_option_counted.add(row.captured.logged_choice)
    switched_choices = logged_option_left_out & other_option_counted
    return {
        index: _OTHER_OPTION
        for index, row in enumerate(rows)
        if not row.outcome and row.captured.logged_choice in switched_choices
    }
