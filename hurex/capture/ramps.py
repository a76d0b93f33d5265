"""A control on its way to a value. It is judged by where it comes to rest."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from hurex.capture.entries import Entry
from hurex.capture.plan import Plan, bits

MOMENT = 3
"""Seconds for which a value can stand without having come to rest."""
PAUSE, _SLOWER = 60, 3
"""A steady ramp may pause for a minute, or for three times its shortest pause."""


class Ramps:
    """For the controls that some step sets to a quantity."""

    def __init__(self, plan: Plan) -> None:
        self.wanted = {
            device: [plan.steps[place].wanted for place in own]
            for device, own in plan.asking.items()
            if any(plan.steps[place].wanted.is_quantity for place in own)
        }
        self.stopped_by: dict[str, set[str]] = {}
        """For a device, the controls that must have come to rest when it is used."""
        for control in self.wanted:
            for place in _between(plan, plan.asking[control]):
                for device in plan.devices[place] - {control}:
                    self.stopped_by.setdefault(device, set()).add(control)

    def is_wanted(self, entry: Entry) -> bool:
        return any(each.is_met_by(entry.value) for each in self.wanted[entry.device])

    def on_the_way(self, entries: list[Entry]) -> set[Entry]:
        """The entries from which a control moved on steadily to a value that a step asks for."""
        found: set[Entry] = set()
        for move in self._moves(entries) if self.wanted else ():
            ends = [place for place, entry in enumerate(move) if self.is_wanted(entry)]
            if ends and ends[-1]:
                unwanted = ends[-1] + 1 - len(ends)
                found.update(_without_rest(move[: ends[-1] + 1], steady=unwanted > 1))
        return found

    def _moves(self, entries: list[Entry]) -> Iterator[list[Entry]]:
        """Each control's entries, in runs that only rise or only fall."""
        moves: dict[str, list[Entry]] = {}
        for entry in entries:
            for control in moves.keys() & self.stopped_by.get(entry.device, ()):
                yield moves.pop(control)
            if entry.device not in self.wanted or entry.value.number is None:
                continue
            move = moves.setdefault(entry.device, [])
            if len(move) > 1 and _change(move[-2], move[-1]) * _change(move[-1], entry) <= 0:
                yield move
                move = moves[entry.device] = move[-1:]
            move.append(entry)
        yield from moves.values()


def _between(plan: Plan, places: list[int]) -> Iterator[int]:
    """The steps that come between two of these, or between two passes of one."""
    loops = {(plan.steps[p].procedure, plan.steps[p].loop) for p in places if plan.steps[p].loop}
    for place, step in enumerate(plan.steps):
        precedes = any(plan.ancestors[other] >> place & 1 for other in places)
        if (precedes and plan.ancestors[place] & bits(places)) or (
            step.procedure,
            step.loop,
        ) in loops:
            yield place


def _change(before: Entry, after: Entry) -> float:
    return (after.value.number or 0) - (before.value.number or 0)


def _without_rest(move: list[Entry], steady: bool) -> list[Entry]:
    """One wrong value is no ramp, unless it lasts only a moment."""
    pauses = [after.elapsed - before.elapsed for before, after in itertools.pairwise(move)]
    longest = max(PAUSE, _SLOWER * min(pauses)) if steady else MOMENT
    return [entry for entry, pause in zip(move, pauses, strict=False) if pause <= longest]
