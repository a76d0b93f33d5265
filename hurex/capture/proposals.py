"""From a run's aligned entries to a proposal for each step, and the evidence for it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hurex.capture.alignment import Found, align, out_of_order
from hurex.capture.entries import Entry
from hurex.capture.plan import Plan
from hurex.capture.runs import Run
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
)

_PLACE = re.compile(r" \[.*?, row \d+\]")
_MOST_CITED = 3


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


def without_places(evidence: str) -> str:
    """What happened, which stays the same when a log is renamed or grows."""
    return _PLACE.sub("", evidence)


def _when(entry: Entry) -> str:
    return f"at {clock_text(entry.elapsed)} [{entry.file}, row {entry.row}]"


def _cited(entry: Entry) -> str:
    value = f" = {entry.value.text}" if entry.value.text else ""
    return f"{entry.tag}{value} {_when(entry)}"


def _several(entries: list[Entry]) -> str:
    more = len(entries) - _MOST_CITED
    return ", ".join(map(_cited, entries[:_MOST_CITED])) + (f" and {more} more" if more > 0 else "")


class _Judge:
    """Proposes for the steps of one run."""

    def __init__(
        self, plan: Plan, found: list[Found], due: Sequence[bool], end: Entry | None
    ) -> None:
        self.plan, self.found, self.due, self.end = plan, found, due, end
        # A step that was put right later is a wrong action, and not also one out of order.
        self.times = [
            each.done.elapsed if each.done and own and not each.wrong else None
            for each, own in zip(found, due, strict=True)
        ]
        self.misplaced = out_of_order(plan, self.times)

    def verdict(self, place: int) -> tuple[str, float | None, str]:
        """The proposal, the elapsed time and the evidence."""
        step, own = self.plan.steps[place], self.found[place]
        if not self.due[place]:
            shown = f", though the log has {_cited(own.done)}" if own.done else ""
            return NOT_REACHED, None, f"after the run's last step{shown}"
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
        return (
            EOO,
            self.end.elapsed,
            f"no entry for {step.expected}; the log ends {_when(self.end)}",
        )

    def _wrong(self, place: int) -> tuple[str, float, str]:
        step, own = self.plan.steps[place], self.found[place]
        first = own.wrong[0]
        kind = WQTY if step.wanted.is_quantity else WDIR
        if first.device not in self.plan.devices[place]:
            kind = WDEV
        evidence = f"{_several(own.wrong)}, in place of {step.expected}"
        if earlier := [each for each in own.repeats if each.elapsed <= first.elapsed]:
            evidence += f", after {_several(earlier)}"
        if own.done:
            return kind, own.done.elapsed, f"{evidence}; put right: {_cited(own.done)}"
        return kind, first.elapsed, evidence

    def _done(self, place: int, done: Entry) -> tuple[str, float, str]:
        step, repeats = self.plan.steps[place], self.found[place].repeats
        kind, evidence = SUCCESS, _cited(done)
        if step.within is not None and done.elapsed > step.within:
            kind, evidence = LATE, f"{evidence}, past the limit of {clock_text(step.within)}"
        if (other := self.misplaced.get(place)) is not None:
            name, theirs = self.plan.steps[other].name, self.found[other].done
            assert theirs
            if done.elapsed < theirs.elapsed:
                evidence += f", before step {name} {_when(theirs)}, which should come first"
            else:
                evidence += f", after step {name} {_when(theirs)}, which should follow it"
            kind = ORDER
        if step.wanted.text and not done.value.text:
            evidence += f"; the log has no value to set against {step.wanted.text}"
        if repeats:
            evidence += f"; again: {_several(repeats)}"
        return kind, done.elapsed, evidence


def propose_for(
    run: Run, plan: Plan, entries: list[Entry], unguided_type: str | None
) -> list[Proposal]:
    """A proposal for each step in the procedures' order, then one for each unguided action."""
    due = [
        place < reached
        for procedure, reached in zip(run.procedures, run.reached, strict=True)
        for place in range(len(procedure.steps))
    ]
    found, unguided = align(plan, due, entries)
    judge, proposals = _Judge(plan, found, due, entries[-1] if entries else None), []
    for place, (step, own) in enumerate(zip(plan.steps, found, strict=True)):
        kind, elapsed, evidence = judge.verdict(place)
        first = own.wrong[0] if own.wrong else own.done
        proposals.append(
            Proposal(
                record=run.record,
                procedure=step.procedure,
                step=step.name,
                action=";".join(step.actions) or None,
                proposed=kind,
                elapsed=elapsed,
                evidence=evidence,
                task_id=f"{step.procedure} #{step.name}",
                task_type=step.task_type,
                operator=(first and first.operator) or step.operator or None,
                recovered=bool(own.done) if own.wrong else None,
                first_action=first.elapsed if first else None,
            )
        )
    seen = Counter[str]()
    for entry in unguided:
        seen[entry.device] += 1
        proposals.append(
            Proposal(
                record=run.record,
                procedure=None,
                step=None,
                action=entry.tag,
                proposed=UNGUIDED,
                elapsed=entry.elapsed,
                evidence=f"{_cited(entry)}, which no step asks for",
                task_id=f"unguided {entry.tag} ({seen[entry.device]})",
                task_type=unguided_type,
                operator=entry.operator or None,
                first_action=entry.elapsed,
            )
        )
    return proposals
