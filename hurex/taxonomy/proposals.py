"""What `capture` can propose for a step, and the words of a review that a load must know.

`capture` compares a simulator's logs with a procedure, and proposes an outcome for each step. A
review is the workbook in which a person confirms those. A pass is one time through a step that the
procedure repeats in a loop, counted from 1.
"""

from __future__ import annotations

import re

from hurex.taxonomy.outcomes import EOC_KINDS, EOO, SUCCESS

WDEV, WDIR, WQTY = EOC_KINDS
ORDER, LATE, UNGUIDED = "order", "late", "unguided"
UNOBSERVED, NOT_REACHED = "unobserved", "not_reached"
DEVIATIONS = (EOO, *EOC_KINDS, ORDER, LATE, UNGUIDED)
PROPOSALS = (SUCCESS, *DEVIATIONS, UNOBSERVED, NOT_REACHED)

NO_OPPORTUNITY = "no opportunity"
"""The outcome with which a reviewer leaves a row out."""
CUE_TIME, SINCE_CUE = "cue_time", "since_cue"
"""A review has the cue's time, from the run's start. The store keeps the time since the cue."""
LOG_DOUBTS, STOPPED_AFTER = "log_doubts", "stopped_after"
"""Columns of a review's overview."""
TO_THE_END = "end"
WITHIN, ON_CUE, DUE_BY = "within", "on_cue", "due_by"
"""A review has a step's limit and its cue. The store keeps the limit, from the run's start."""
STEP_INSTRUCTION = "step_instruction"
"""The store's name for a review's `instruction`."""
WATCHED_FOR = "watched_for"
"""How long a run lasted, by its observer's clock."""
PUT_RIGHT_AT, AGREED_CAUSE, AGREED_ACTION = OF_ACTS = (
    "put_right_at",
    "agreed_cause",
    "agreed_action",
)
"""What a review may say of an unsafe act, besides what any log may."""

CAPTURED = "captured"
"""The hidden column of a review from which a later capture can tell what a person has typed."""
REVIEW = "review"
"""The layout of such a source."""


def task_id(procedure: str, step: str, loop_pass: int) -> str:
    """Returns the id of one pass of a step, such as "E-3 #4 (pass 2)"."""
    return in_pass(f"{procedure} #{step}", loop_pass)


def in_pass(first_pass_id: str, loop_pass: int) -> str:
    """Returns a step's task id in the pass `loop_pass`, from its id in the first pass."""
    return f"{first_pass_id} (pass {loop_pass})" if loop_pass > 1 else first_pass_id


def split_pass(task: str) -> tuple[str, int]:
    """Splits a task id into the step's id in its first pass, and the pass. It undoes `in_pass`."""
    match = re.fullmatch(r"(.*) \(pass ([2-9]|[1-9]\d{1,8})\)", task)
    return (match[1], int(match[2])) if match else (task, 1)


def pass_of(task: str) -> int:
    """Returns the pass that a task id names. It is 1 outside loops."""
    _, loop_pass = split_pass(task)
    return loop_pass
