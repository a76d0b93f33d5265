"""Signs that the inputs do not belong together, which would otherwise read as deviations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from hurex.capture.entries import Entry
from hurex.capture.plan import Plan
from hurex.capture.proposals import Proposal
from hurex.capture.runs import Run
from hurex.errors import Problem
from hurex.names import level_key, listed, quote
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import NOT_REACHED, UNOBSERVED, WDIR, WQTY

_FEWEST_STEPS, _LEAST_SHARE = 3, 0.2


def foreign_tags(run: Run, plan: Plan, entries: list[Entry]) -> Problem | None:
    """If most of a log's tags are unknown, and next to none of the steps' tags occur in it."""
    tags = {entry.device: entry.tag for entry in entries}
    unknown = [t for d, t in tags.items() if d not in plan.asking and not plan.mistaken_for(t)]
    due = [
        step
        for procedure, reached in zip(run.procedures, run.reached, strict=True)
        for step in procedure.steps[:reached]
        if step.actions and not step.optional
    ]
    known = len(tags) - len(unknown)
    if len(due) < _FEWEST_STEPS or known >= len(unknown):
        return None
    seen = sum(any(level_key(action) in tags for action in step.actions) for step in due)
    if seen > _LEAST_SHARE * len(due):
        return None
    return run.problem(
        f"the log of {quote(run.record)} has the tags of only {seen} of its {len(due)} logged "
        f"steps. It has {listed(map(quote, unknown), 3)}, and the steps ask for "
        f"{listed((quote(step.actions[0]) for step in due), 3)}. Check the run's procedure, or "
        "translate the tags under [codes.action] in a mapping."
    )


class Doubts:
    """Gathers what deserves a notice, over all runs."""

    def __init__(self) -> None:
        self.stopped: list[str] = []
        self.overrun: list[str] = []
        self.unstarted: list[str] = []
        self.valued = Counter[str]()

    def add(self, run: Run, plan: Plan, proposals: list[Proposal], from_first_entry: bool) -> None:
        pairs = list(zip(plan.steps, proposals, strict=False))
        shown = [p.proposed for _, p in pairs if p.proposed not in (UNOBSERVED, NOT_REACHED)]
        if shown[-_FEWEST_STEPS:] == [EOO] * _FEWEST_STEPS:
            self.stopped.append(run.record)
        if any(p.proposed == NOT_REACHED and p.first_action is not None for _, p in pairs):
            self.overrun.append(run.record)
        if from_first_entry and any(step.within is not None for step in plan.steps):
            self.unstarted.append(run.record)
        self.valued.update(
            "wrong" if p.proposed in (WDIR, WQTY) else "right"
            for step, p in pairs
            if step.wanted.text and p.first_action is not None
        )

    def notices(self) -> Iterator[str]:
        if self.stopped:
            yield (
                f"The last steps are all missing in {listed(self.stopped, 5)}. If a run was "
                "stopped early, give its last_step, or those steps will read as omissions."
            )
        if self.overrun:
            yield f"The log shows steps after the last_step of {listed(self.overrun, 5)}. Check it."
        if self.unstarted:
            yield (
                f"With no start for {listed(self.unstarted, 5)}, time counts from the first entry, "
                "so a late step may seem to be in time."
            )
        if self.valued["wrong"] > max(self.valued["right"], _FEWEST_STEPS):
            yield (
                "Most logged values are not what their steps ask for. If the simulator has other "
                "words for them, translate those under [codes.value] in a mapping."
            )
