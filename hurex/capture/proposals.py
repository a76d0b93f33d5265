"""From a run's aligned entries to a proposal for each step, and the evidence for it.

An *entry* is one line of the log, with `elapsed`, its seconds since the run's start. A step goes by
its `index` in `path.graph.steps`. It is *due* if this run called for it, and its *cue* is the alarm
or reading that made it due. An *unguided* action is one that no step asks for. In a step's *match*,
`done` is the entry that executed it rightly, or None; `wrong` has the wrong attempts, `repeats` the
entries that did it again, and `early` those that did it too soon and undid that.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from hurex.capture.alignment import Alignment
from hurex.capture.entries import Entry
from hurex.capture.evidence import (
    cite,
    cite_all,
    cite_time,
    explain_not_due,
    explain_unguided,
    step_label,
)
from hurex.capture.expected_path import ExpectedPath
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import EOO, SUCCESS
from hurex.taxonomy.proposals import (
    LATE,
    NOT_REACHED,
    ORDER,
    UNGUIDED,
    UNOBSERVED,
    WDEV,
    WDIR,
    WQTY,
    task_id,
)


class Proposal(NamedTuple):
    """One row of a capture: the outcome proposed for a step, or for an unguided action."""

    record: str
    procedure: str | None
    step: str | None
    action: str | None
    proposed: str
    elapsed: float | None
    evidence: str
    task_id: str
    task_type: str | None
    operator: str | None = None
    recovered: bool | None = None
    first_action: float | None = None
    """When the act began. `elapsed` is when the step was done rightly, if it ever was."""
    loop_pass: int | None = None
    cue_time: float | None = None
    since_cue: float | None = None
    due_if: str | None = None
    """What only an observer can tell, as some of pass, option and cue, separated by ;."""


class _Verdict(NamedTuple):
    """The outcome proposed for one step, its time if it has one, and the evidence in words."""

    proposed: str
    elapsed: float | None
    evidence: str


class _StepJudge:
    """Decides what to propose for each step of one run."""

    def __init__(self, path: ExpectedPath, alignment: Alignment, last_entry: Entry | None) -> None:
        self.path, self.steps, self.matches = path, path.graph.steps, alignment.matches
        self.last_entry = last_entry
        """The last entry of the run's log; None if there is no log."""
        self.out_of_order = alignment.out_of_order(path)
        """For each step that is out of order, a step on whose wrong side it was done."""

    def verdict(self, index: int) -> _Verdict:
        """The verdict on any step, with its cue and its pass in the evidence."""
        if not self.path.due[index]:
            reason = explain_not_due(self.path, index, self.matches[index].done)
            return _Verdict(NOT_REACHED, None, reason)
        proposed, elapsed, evidence = self._judge_due_step(index)
        step, status = self.steps[index], self.path.statuses[index]
        if status.cue:
            evidence += f"; its cue: {cite(status.cue)}"
        if status.option_assumed:
            evidence += f"; the log shows no option of {step.choice}, so the first is taken as due"
        if status.loop_pass:
            evidence = f"pass {status.loop_pass}: {evidence}"
        return _Verdict(proposed, elapsed, evidence)

    def _judge_due_step(self, index: int) -> _Verdict:
        """A step that was due is unobserved, done wrongly, done or omitted."""
        step, match, last_entry = self.steps[index], self.matches[index], self.last_entry
        if not (step.actions and last_entry):
            why = "there is no log" if step.actions else "the step has no action for a log to show"
            if step.optional:
                evidence = f"optional, and {why}; give an outcome if it was due"
                return _Verdict(NOT_REACHED, None, evidence)
            return _Verdict(UNOBSERVED, None, why)
        if match.wrong:
            return self._judge_wrong_action(index)
        if match.done:
            return self._judge_right_action(index, match.done)
        if step.optional:
            return _Verdict(NOT_REACHED, None, f"optional, and no entry for {step.expected}")
        evidence = f"no entry for {step.expected}; the log ends {cite_time(last_entry)}"
        return _Verdict(EOO, last_entry.elapsed, evidence)

    def _judge_wrong_action(self, index: int) -> _Verdict:
        """A step's first wrong attempt decides between a wrong device, quantity and direction."""
        step, match = self.steps[index], self.matches[index]
        first = match.wrong[0]
        if first.device not in step.devices:
            proposed = WDEV
        else:
            proposed = WQTY if step.target.is_quantity else WDIR
        evidence = f"{cite_all(match.wrong)}, in place of {step.expected}"
        if earlier := [e for e in (*match.early, *match.repeats) if e.elapsed <= first.elapsed]:
            evidence += f", after {cite_all(earlier)}"
        if not match.done:
            return _Verdict(proposed, first.elapsed, evidence)
        return _Verdict(proposed, match.done.elapsed, f"{evidence}; put right: {cite(match.done)}")

    def _judge_right_action(self, index: int, done: Entry) -> _Verdict:
        """A step that was done rightly is out of order, or else late, or else a success."""
        step, match, cue = self.steps[index], self.matches[index], self.path.statuses[index].cue
        proposed, evidence = SUCCESS, cite(done)
        deadline = self.path.deadline(index)
        if deadline is not None and done.elapsed > deadline:
            proposed = LATE
            evidence += f", past the limit of {clock_text(step.within or 0)}"
        if cue and done.elapsed < cue.elapsed:
            proposed = ORDER
            evidence += ", before its cue"
        if index in self.out_of_order:
            proposed = ORDER
            evidence += f", {self._explain_order(done, self.out_of_order[index])}"
        if match.early:
            proposed = ORDER
            evidence = f"too early: {cite_all(match.early)}; put right: {evidence}"
        if step.target.text and not done.value.text:  # the step asks for a value
            evidence += f"; the log has no value to set against {step.target.text}"
        if match.repeats:
            evidence += f"; again: {cite_all(match.repeats)}"
        return _Verdict(proposed, done.elapsed, evidence)

    def _explain_order(self, done: Entry, other_index: int) -> str:
        """Says that the entry `done` came on the wrong side of the step at `other_index`."""
        other_match = self.matches[other_index]
        # A control that drifted after it was set counts at the time when it was set.
        other_entry = other_match.set_before_drift or other_match.done
        assert other_entry
        other_step = f"{step_label(self.path, other_index)} {cite_time(other_entry)}"
        if done.elapsed < other_entry.elapsed:
            return f"before {other_step}, which should come first"
        return f"after {other_step}, which should follow it"


def step_proposals(
    record: str, path: ExpectedPath, alignment: Alignment, last_entry: Entry | None
) -> list[Proposal]:
    """A proposal for each step of a run, in the procedures' order.

    `last_entry` is the last of the run's log, or None if there is no log.
    """
    judge, proposals = _StepJudge(path, alignment, last_entry), []
    for index, step in enumerate(path.graph.steps):
        status, match = path.statuses[index], alignment.matches[index]
        proposed, elapsed, evidence = judge.verdict(index)
        mistakes = match.wrong or match.early
        first_attempt = mistakes[0] if mistakes else match.done
        may_be_due = not status.not_due_because  # due, or due if an observer confirms it
        cue_time = status.cue.elapsed if status.cue and may_be_due else None
        since_cue = None if cue_time is None or elapsed is None else round(elapsed - cue_time, 6)
        proposals.append(
            Proposal(
                record=record,
                procedure=step.procedure,
                step=step.name,
                action=";".join(step.actions) or None,
                proposed=proposed,
                elapsed=elapsed,
                evidence=evidence,
                task_id=task_id(step.procedure, step.name, status.loop_pass),
                task_type=step.task_type,
                operator=(first_attempt and first_attempt.operator) or step.operator or None,
                recovered=bool(match.done) if mistakes else None,
                first_action=first_attempt.elapsed if first_attempt else None,
                loop_pass=status.loop_pass or None,
                cue_time=cue_time,
                since_cue=since_cue,
                due_if=";".join(status.due_if) if status.due_if and may_be_due else None,
            )
        )
    return proposals


def unguided_proposals(
    record: str, path: ExpectedPath, alignment: Alignment, task_type: str | None
) -> list[Proposal]:
    """A proposal for each action of a run that no step asks for, numbered within its device.

    `record` is the run's id, and `task_type` is the taxonomy's type for such actions, if it has
    one.
    """
    count_by_device, proposals = Counter[str](), []
    for entry in alignment.unguided:
        count_by_device[entry.device] += 1
        proposals.append(
            Proposal(
                record=record,
                procedure=None,
                step=None,
                action=entry.tag,
                proposed=UNGUIDED,
                elapsed=entry.elapsed,
                evidence=f"{cite(entry)}, {explain_unguided(path, alignment.matches, entry)}",
                task_id=f"unguided {entry.tag} ({count_by_device[entry.device]})",
                task_type=task_type,
                operator=entry.operator or None,
                first_action=entry.elapsed,
            )
        )
    return proposals
