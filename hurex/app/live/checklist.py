"""A live run's rows, in the order and under the headings that its checklist shows.

A pass is one time through a loop of the procedure, a cue is the signal that makes a step due, and
an option is one way through a branch (a step's `choice`). `Live` has the run's procedures.
`LiveState` has its rows after all marks so far, the `passes` begun in each loop, and for each
`unplanned` action the step that the crew had reached.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

from hurex.app.live_runs import Live
from hurex.capture.procedures import Step
from hurex.review.decisions import RowStatus
from hurex.review.rows import Act, Response
from hurex.review.taps import LiveState
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import EOC, EOC_KINDS, EOO, MEANINGS, SUCCESS, TIMING
from hurex.taxonomy.proposals import NO_OPPORTUNITY

SLOTS = {
    **{name: MEANINGS[name].capitalize() for name in (SUCCESS, EOO, EOC, *EOC_KINDS, TIMING)},
    NO_OPPORTUNITY: "Does not count",
}
"""The buttons' labels. Each outcome has the same place in every row, so that a hand learns it."""


@dataclass(kw_only=True)
class Item:
    """One row of the checklist."""

    row: Response
    act: Act
    step: Step | None
    """None for an unplanned action."""
    status: RowStatus
    """As if the blanks were successes, so a step that counts is one that is due."""
    time: float | None
    """When it was marked."""
    heading: str = ""
    ends_loop: bool = False
    """It is the last row of its loop so far."""

    @functools.cached_property
    def choices(self) -> list[str]:
        """The outcomes that it can be given."""
        return self.row.choices(HUREX) if self.step else [EOC, NO_OPPORTUNITY]

    @property
    def due_by(self) -> float | None:
        """Its time limit in seconds from the run's start, if it has one yet."""
        return self.step.limit(self.row.cue_time.seconds, self.row.loop_pass) if self.step else None

    @property
    def part(self) -> str:
        """Its pass and its option, in words."""
        step, parts = self.step, []
        if step and step.loop:
            parts.append(f"Loop {step.loop}, pass {self.row.loop_pass}")
        if step and step.choice:
            parts.append(f"Branch {step.choice}, option {step.option}")
        return " · ".join(parts)


def items(live: Live, now: LiveState) -> list[Item]:
    """Lists the checklist's rows: the steps of the passes so far, and the unplanned actions."""
    run = now.run
    everything = [
        Item(
            row=row,
            act=run.act(row.task_id),
            step=live.step_of(row),
            status=status,
            time=run.marked_at(row),
        )
        for row, status in run.as_watched().with_statuses
    ]
    steps = _of_passes_so_far(live, now, everything)
    _add_headings(steps, name_procedures=len(live.procedures) > 1)
    # An unplanned action stands below the step that the crew had reached, or else at the top.
    at_top: list[Item] = []
    below: dict[str, list[Item]] = {item.row.task_id: [] for item in steps}
    for item in everything:
        if not item.step:
            below.get(now.unplanned.get(item.row.task_id, ""), at_top).append(item)
    ordered = at_top
    for step in steps:
        ordered += [step, *below[step.row.task_id]]
    return ordered


def _of_passes_so_far(live: Live, now: LiveState, everything: list[Item]) -> list[Item]:
    """Selects the steps up to each loop's last pass that has begun, or has an outcome or a cue.

    Unplanned actions are left out. It also sets `ends_loop` on the last selected item of each loop.
    """
    # `flow_of` looks up a row's step, and gives None for an unplanned action.
    steps = [(item, live.setup.flow_of(item.row)) for item in everything]
    loops = [(item, step.loop) for item, step in steps if step]
    passes = dict(now.passes)
    for item, loop in loops:
        if item.row.outcome or item.row.cue_time.seconds is not None:
            passes[loop] = max(passes.get(loop, 1), item.row.loop_pass)
    shown = [(item, loop) for item, loop in loops if item.row.loop_pass <= passes.get(loop, 1)]
    last_of_loop = {loop: item for item, loop in shown if loop}
    for item in last_of_loop.values():
        item.ends_loop = True
    return [item for item, _ in shown]


def _add_headings(steps: list[Item], name_procedures: bool) -> None:
    """Gives a heading to each step at which the procedure, the pass or the option changes."""
    previous = ""
    for item in steps:
        title = " · ".join(filter(None, (item.row.procedure if name_procedures else "", item.part)))
        if title != previous:
            item.heading = title or "Then"
        previous = title


def cues(checklist: list[Item]) -> list[Item]:
    """Selects the first item for each cue that may come at any time, being outside all loops."""
    first: dict[str, Item] = {}
    for item in checklist:
        if item.step and item.step.cue and not item.step.loop:
            first.setdefault(item.step.cue.text, item)
    return list(first.values())
