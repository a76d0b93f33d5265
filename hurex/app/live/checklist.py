"""A live run's rows, as its checklist shows them."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hurex.app.live import marks
from hurex.app.live_runs import Live, loop_of
from hurex.app.reviews import Run, choices
from hurex.capture.procedures import Step
from hurex.capture.review import Row
from hurex.ingest.decisions import is_error
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import ANY, EOC, EOC_KINDS, EOO, MEANINGS, SUCCESS, TIMING
from hurex.taxonomy.proposals import CUE_TIME, NO_OPPORTUNITY, PUT_RIGHT_AT, pass_of

SLOTS = {
    **{name: MEANINGS[name].capitalize() for name in (SUCCESS, EOO, EOC, *EOC_KINDS, TIMING)},
    NO_OPPORTUNITY: "Does not count",
}
"""Each outcome has the same place in every row, so that a hand learns it."""


@dataclass(frozen=True, kw_only=True)
class Item:
    row: Row
    act: Row
    step: Step | None
    """None for an unplanned action."""
    time: float | None
    due: bool
    unreached: bool
    doubt: str
    heading: str = ""
    ends_pass: bool = False
    """It is the last row of its loop so far."""

    @property
    def task(self) -> str:
        return self.row["task_id"]

    @property
    def outcome(self) -> str:
        return self.row.get("outcome", "")

    @property
    def erred(self) -> bool:
        return is_error(self.outcome)

    @property
    def choices(self) -> list[str]:
        allowed = choices(self.row, HUREX) if self.step else [EOC, NO_OPPORTUNITY]
        return [each for each in allowed if each != ANY]

    @property
    def loop_pass(self) -> int:
        return pass_of(self.task)

    @property
    def cue_time(self) -> float | None:
        return marks.seconds_in(self.row.get(CUE_TIME, ""))

    @property
    def put_right_at(self) -> float | None:
        return marks.seconds_in(self.act.get(PUT_RIGHT_AT, ""))

    @property
    def due_by(self) -> float | None:
        return self.step.limit(self.cue_time, self.loop_pass) if self.step else None

    @property
    def part(self) -> str:
        """Its pass and its option, in words."""
        step, parts = self.step, []
        if step and step.loop:
            parts.append(f"Loop {step.loop}, pass {self.loop_pass}")
        if step and step.choice:
            parts.append(f"Branch {step.choice}, option {step.option}")
        return " · ".join(parts)


def items(live: Live, run: Run) -> list[Item]:
    # Blanks that would be successes are the steps that are due.
    standings = replace(run, overview=run.overview | {"watched": "yes"}).standings
    found = [
        Item(
            row=row,
            act=marks.line_of(run, marks.ACT, row["task_id"])[1],
            step=live.step_of(row),
            time=marks.time_of(run, row["task_id"]),
            due=standings[number].counts,
            unreached=standings[number].unreached,
            doubt=standings[number].doubt,
        )
        for number, row in run.steps.items()
    ]
    return _with_unplanned(live, _headed(live, _of_open_passes(live, found)), found)


def _of_open_passes(live: Live, everything: list[Item]) -> list[Item]:
    """A pass that has a mark is never hidden."""
    passes, found = dict(live.passes), list[Item]()
    for item in everything:
        if item.step and (item.outcome or item.cue_time is not None):
            loop = loop_of(item.step)
            passes[loop] = max(passes.get(loop, 1), item.loop_pass)
    last: dict[str, int] = {}
    for item in everything:
        if item.step and item.loop_pass <= passes.get(loop_of(item.step), 1):
            if item.step.loop:
                last[loop_of(item.step)] = len(found)
            found.append(item)
    return [replace(item, ends_pass=place in last.values()) for place, item in enumerate(found)]


def _headed(live: Live, steps: list[Item]) -> list[Item]:
    """A heading stands wherever the procedure, the pass or the option changes."""
    found, before, several = [], "", len(live.procedures) > 1
    for item in steps:
        title = " · ".join(filter(None, (item.row["procedure"] if several else "", item.part)))
        found.append(replace(item, heading="" if title == before else title or "Then"))
        before = title
    return found


def _with_unplanned(live: Live, steps: list[Item], everything: list[Item]) -> list[Item]:
    """Each below the step that the crew had reached."""
    below: dict[str, list[Item]] = {}
    tasks = {item.task for item in steps}
    for item in everything:
        if not item.step:
            task = live.unplanned.get(item.task, "")
            below.setdefault(task if task in tasks else "", []).append(item)
    return [*below.get("", []), *(each for s in steps for each in (s, *below.get(s.task, [])))]


def cues(found: list[Item]) -> list[Item]:
    """One item for each cue that may come at any time."""
    first: dict[str, Item] = {}
    for item in found:
        if item.step and item.step.cue and not item.step.loop:
            first.setdefault(item.step.cue.text, item)
    return list(first.values())
