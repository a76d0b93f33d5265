"""From a capture's proposals to the review in which a person decides them.

A review has an *overview* row for each run, a *response* row for each step and each action that no
step asks for, and an *act* row for each deviation. `as_captured` fills in a row's hidden cell, with
the `Captured` notes and with checksums by which a person's later changes show.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from hurex.capture import runs as captured_runs
from hurex.capture.expected_path import CUE, OPTION, PASS
from hurex.capture.procedures import Procedure, Step
from hurex.capture.proposals import Proposal
from hurex.names import by_numbers
from hurex.review.cells import NO, UNANSWERED, YES, Captured, Time, checksum
from hurex.review.rows import Act, Overview, Response, Row
from hurex.review.runs import Review
from hurex.tables.table import cell_text
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import DEVIATIONS


def draft_review(
    proposals: pd.DataFrame,
    runs: Collection[captured_runs.Run],
    synthetic: bool,
    log_doubts: Mapping[str, list[str]],
) -> Review:
    """Makes a review with a response for each proposal, and an act for each proposed deviation.

    `proposals` has a column for each field of `Proposal`. `log_doubts` has, by run id, the reasons
    to doubt a log. A response's `kind` describes its step without the step's id, so that a later
    capture can find the row again.
    """
    rows: list[Row] = [_overview(run, synthetic, log_doubts.get(run.record)) for run in runs]
    procedures = {procedure.name: procedure for run in runs for procedure in run.procedures}
    steps: dict[tuple[str | None, str | None], Step] = {}
    kinds: dict[Step, str] = {}
    for procedure in procedures.values():
        steps |= {(procedure.name, step.name): step for step in procedure.steps}
        kinds |= _kinds(procedure)
    table = proposals[list(Proposal._fields)].astype(object)
    for values in table.where(table.notna(), None).itertuples(index=False):
        proposal = Proposal(*values)
        step = steps.get((proposal.procedure, proposal.step))
        response = _response(proposal, step)
        kind = kinds[step] if step else proposal.task_id
        if response.loop_pass > 1:
            kind += f" in pass {response.loop_pass}"
        # What the row's time is, where the step was never done rightly.
        notes = Captured(
            time_is_run_end=proposal.proposed == EOO, time_is_mistake=proposal.recovered is False
        )
        if step and (proposal.due_if or step.choice):
            notes = _with_parts(notes, procedures[step.procedure], step, proposal)
        rows.append(response.as_captured(notes, kind))
        if proposal.proposed in DEVIATIONS:
            rows.append(_act(response, proposal).as_captured())
    return Review.from_rows(rows)


def _overview(run: captured_runs.Run, synthetic: bool, log_doubts: list[str] | None) -> Overview:
    """Returns a run's row of the overview, with any reasons to doubt its log."""
    overview = Overview.from_cells({"record": run.record, **run.overview})
    if synthetic:
        overview = overview.with_cells({"synthetic": "true"})
    if log_doubts:
        overview = replace(overview, log_doubts=f"Check the log: {'; '.join(log_doubts)}.")
    return overview.as_captured()


def _time(seconds: float | None) -> Time:
    """Returns a time that is written as a number of seconds, or as a blank for None."""
    return Time(seconds, cell_text(seconds))


def _response(proposal: Proposal, step: Step | None) -> Response:
    """Returns a proposal's row, with its step's words, attributes, cue and time limit.

    `step` is None for an action that no step asks for.
    """
    response = Response(
        record=proposal.record,
        task_id=proposal.task_id,
        procedure=proposal.procedure or "",
        step=proposal.step or "",
        loop_pass=proposal.loop_pass or 1,
        instruction=step.instruction if step else "",
        action=step.expected if step else proposal.action or "",
        task_type=proposal.task_type or "",
        operator=proposal.operator or "",
        proposed=proposal.proposed,
        evidence=proposal.evidence,
        elapsed=_time(proposal.elapsed),
    )
    if not step:
        return response
    if step.attributes:
        response = response.with_cells(step.attributes)
    if step.cue:
        response = replace(response, on_cue=step.cue.text, cue_time=_time(proposal.cue_time))
    # Any time of the cue will do here. A limit from the run's start holds only in the first pass.
    has_time_limit = step.limit(cue=0, loop_pass=response.loop_pass) is not None
    if has_time_limit:
        response = replace(response, within=_time(step.within))
    return response


def _act(response: Response, proposal: Proposal) -> Act:
    """Returns what the log shows of a deviation: who, when, and whether it was recovered."""
    return Act(
        record=response.record,
        task_id=response.task_id,
        operator=response.operator,
        time=Time.on_clock(proposal.first_action),
        recovered={True: YES, False: NO, None: UNANSWERED}[proposal.recovered],
        put_right_at=response.elapsed if proposal.recovered else Time(),
    )


def _kinds(procedure: Procedure) -> dict[Step, str]:
    """Describes each step without its id, as in "Directing manipulation 2/3".

    That is the second of three steps with the same task type, instruction and action. The rank goes
    by the steps' ids, whose order stays if rows are moved or renumbered.
    """
    identical: dict[tuple[str, ...], list[Step]] = {}
    for step in sorted(procedure.steps, key=lambda step: by_numbers(step.name)):
        identical.setdefault((step.task_type, step.instruction, step.expected), []).append(step)
    return {
        step: f"{step.task_type} {rank}/{len(steps)}"
        for steps in identical.values()
        for rank, step in enumerate(steps, 1)
    }


def _with_parts(notes: Captured, procedure: Procedure, step: Step, proposal: Proposal) -> Captured:
    """Adds to `notes` the parts of the procedure that decide whether a step was due.

    The parts are a loop's passes, a cue, a choice and its option. `proposal.due_if` lists those
    that only an observer can confirm. Each is named by a checksum, which all its steps share. A
    choice whose option the log shows is noted as `logged_choice`. `required` says that the step is
    due whenever its unconfirmed parts occurred.
    """

    def part(*names: object) -> str:
        """The checksum that names one part of this procedure."""
        return checksum("", repr((procedure.name, *names)))

    unconfirmed, loop_pass = (proposal.due_if or "").split(";"), proposal.loop_pass
    pass_of_choice = loop_pass if procedure.repeats_choice(step.choice) else None
    choice = (step.choice, pass_of_choice)
    # No pass takes place without the earlier ones.
    passes = range(2, (loop_pass or 0) + 1) if PASS in unconfirmed else ()
    return replace(
        notes,
        required=bool(proposal.due_if) and not step.optional,
        passes=tuple(part(step.loop, number) for number in passes),
        cue=part(step.cue.text, step.loop, loop_pass) if CUE in unconfirmed and step.cue else "",
        choice=part(*choice) if OPTION in unconfirmed else "",
        option=part(*choice, step.option) if OPTION in unconfirmed else "",
        logged_choice=part(*choice) if step.choice and OPTION not in unconfirmed else "",
    )
