"""From a run's aligned entries to a proposal for each step, and the evidence for it."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from hurex.capture.alignment import Alignment
from hurex.capture.entries import Entry
from hurex.capture.evidence import cited, named, not_due, several, unasked, when
from hurex.capture.expected_path import Course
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


class _Judge:
    """Proposes for the steps of one run."""

    def __init__(self, course: Course, alignment: Alignment, end: Entry | None) -> None:
        self.course, self.plan, self.found, self.end = course, course.plan, alignment.found, end
        self.misplaced = alignment.misplaced(course)

    def verdict(self, place: int) -> tuple[str, float | None, str]:
        """The proposal, the elapsed time and the evidence."""
        if not self.course.due[place]:
            return NOT_REACHED, None, not_due(self.course, place, self.found[place].done)
        kind, elapsed, evidence = self._of_due(place)
        step, task = self.plan.steps[place], self.course.tasks[place]
        if task.cue:
            evidence += f"; its cue: {cited(task.cue)}"
        if task.assumed:
            evidence += f"; the log shows no option of {step.choice}, so the first is taken as due"
        if task.loop_pass:
            evidence = f"pass {task.loop_pass}: {evidence}"
        return kind, elapsed, evidence

    def _of_due(self, place: int) -> tuple[str, float | None, str]:
        step, own = self.plan.steps[place], self.found[place]
        if not (step.actions and self.end):
            why = "there is no log" if step.actions else "the step has no action for a log to show"
            if step.optional:
                return NOT_REACHED, None, f"optional, and {why}; give an outcome if it was due"
            return UNOBSERVED, None, why
        if own.wrong:
            return self._wrong(place)
        if own.done:
            return self._done(place, own.done)
        if step.optional:
            return NOT_REACHED, None, f"optional, and no entry for {step.expected}"
        return EOO, self.end.elapsed, f"no entry for {step.expected}; the log ends {when(self.end)}"

    def _wrong(self, place: int) -> tuple[str, float, str]:
        step, own = self.plan.steps[place], self.found[place]
        first = own.wrong[0]
        kind = WQTY if step.wanted.is_quantity else WDIR
        if first.device not in self.plan.devices[place]:
            kind = WDEV
        evidence = f"{several(own.wrong)}, in place of {step.expected}"
        if earlier := [e for e in (*own.early, *own.repeats) if e.elapsed <= first.elapsed]:
            evidence += f", after {several(earlier)}"
        if own.done:
            return kind, own.done.elapsed, f"{evidence}; put right: {cited(own.done)}"
        return kind, first.elapsed, evidence

    def _done(self, place: int, done: Entry) -> tuple[str, float, str]:
        step, own, cue = self.plan.steps[place], self.found[place], self.course.tasks[place].cue
        kind, evidence = SUCCESS, cited(done)
        if (limit := self.course.limit(place)) is not None and done.elapsed > limit:
            kind, evidence = LATE, f"{evidence}, past the limit of {clock_text(step.within or 0)}"
        if cue and done.elapsed < cue.elapsed:
            kind, evidence = ORDER, f"{evidence}, before its cue"
        if (other := self.misplaced.get(place)) is not None:
            name, theirs = (
                named(self.course, other),
                self.found[other].first_set or self.found[other].done,
            )
            assert theirs
            if done.elapsed < theirs.elapsed:
                evidence += f", before {name} {when(theirs)}, which should come first"
            else:
                evidence += f", after {name} {when(theirs)}, which should follow it"
            kind = ORDER
        if own.early:
            kind, evidence = ORDER, f"too early: {several(own.early)}; put right: {evidence}"
        if step.wanted.text and not done.value.text:
            evidence += f"; the log has no value to set against {step.wanted.text}"
        if own.repeats:
            evidence += f"; again: {several(own.repeats)}"
        return kind, done.elapsed, evidence


def of_steps(
    record: str, course: Course, alignment: Alignment, end: Entry | None
) -> list[Proposal]:
    """In the procedures' order. `end` is the log's last entry."""
    judge, proposals = _Judge(course, alignment, end), []
    rows = zip(course.plan.steps, course.tasks, alignment.found, strict=True)
    for place, (step, task, own) in enumerate(rows):
        kind, elapsed, evidence = judge.verdict(place)
        mistakes = own.wrong or own.early
        first = mistakes[0] if mistakes else own.done
        cue = task.cue.elapsed if task.cue and not task.excused else None
        proposals.append(
            Proposal(
                record=record,
                procedure=step.procedure,
                step=step.name,
                action=";".join(step.actions) or None,
                proposed=kind,
                elapsed=elapsed,
                evidence=evidence,
                task_id=task_id(step.procedure, step.name, task.loop_pass),
                task_type=step.task_type,
                operator=(first and first.operator) or step.operator or None,
                recovered=bool(own.done) if mistakes else None,
                first_action=first.elapsed if first else None,
                loop_pass=task.loop_pass or None,
                cue_time=cue,
                since_cue=None if cue is None or elapsed is None else round(elapsed - cue, 6),
                due_if=";".join(task.unknown) if task.unknown and not task.excused else None,
            )
        )
    return proposals


def of_unguided(
    record: str, course: Course, alignment: Alignment, task_type: str | None
) -> list[Proposal]:
    seen, proposals = Counter[str](), []
    for entry in alignment.unguided:
        seen[entry.device] += 1
        proposals.append(
            Proposal(
                record=record,
                procedure=None,
                step=None,
                action=entry.tag,
                proposed=UNGUIDED,
                elapsed=entry.elapsed,
                evidence=f"{cited(entry)}, {unasked(course, alignment.found, entry)}",
                task_id=f"unguided {entry.tag} ({seen[entry.device]})",
                task_type=task_type,
                operator=entry.operator or None,
                first_action=entry.elapsed,
            )
        )
    return proposals
