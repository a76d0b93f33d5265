"""Following a run through procedures that branch, loop and wait for cues.

Loops are written out pass by pass, and each choice is given an option. What remains is a plain
list of steps in a partial order, which `alignment` matches.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hurex.capture.alignment import Alignment, align
from hurex.capture.choices import Choice, Option, choices_in
from hurex.capture.entries import Entry
from hurex.capture.expected_path import BEYOND, CUE, NO_CUE, NOT_TAKEN, OPTION, PASS, Course, Task
from hurex.capture.loop_passes import Loop
from hurex.capture.plan import Devices, Plan, bits
from hurex.capture.procedures import Procedure
from hurex.capture.ramps import Ramps
from hurex.capture.runs import Run

SPARE_PASSES = 3
"""Further passes on offer to an observer, where no log shows how many there were."""
_PLANS_KEPT = 500


class _Slot(NamedTuple):
    place: int
    """In the plan that has each step once."""
    loop_pass: int


class Follower:
    """For the runs of one set of procedures."""

    def __init__(
        self, procedures: Sequence[Procedure], known: Devices, spare_passes: int = SPARE_PASSES
    ) -> None:
        self._spare_passes = spare_passes
        self.plan = plan = Plan.of(procedures, known)
        self._ramps = Ramps(plan)
        self._only_cues = known.cues - plan.asking.keys()
        self._is_list = not any(step.cue or step.choice or step.loop for step in plan.steps)
        self._repeated = {
            (each.name, step.choice)
            for each in procedures
            for step in each.steps
            if each.repeats_choice(step.choice)
        }
        self._loops = {
            name: Loop(plan, [place for place, own in enumerate(self.plan.loops) if own == name])
            for name in dict.fromkeys(self.plan.loops)
            if name[1]
        }
        self._written_out = functools.lru_cache(_PLANS_KEPT)(self._write_out)
        self._narrowed = functools.lru_cache(_PLANS_KEPT)(self._narrow)

    def follow(self, run: Run, entries: list[Entry]) -> tuple[Course, Alignment]:
        moving = self._ramps.on_the_way(entries)
        passing = {entry for entry in moving if not self._ramps.is_wanted(entry)}
        kept = [entry for entry in entries if entry not in passing] if passing else entries
        actions = [entry for entry in kept if entry.device not in self._only_cues]
        reached = [
            place < number
            for procedure, number in zip(run.procedures, run.reached, strict=True)
            for place in range(len(procedure.steps))
        ]
        if self._is_list:
            kinds = Task(excused=BEYOND), Task()
            course = Course(self.plan, [kinds[each] for each in reached], reached, moving=moving)
            return course, align(course, actions)
        whole = replace(self._with_every_option(entries, kept, reached, moving), moving=moving)
        stops = {
            each.steps[number - 1]
            for each, number in zip(run.procedures, run.reached, strict=True)
            if 0 < number < len(each.steps)
        }
        return self._best(whole, choices_in(whole, kept, self._repeated, stops), actions)

    def _with_every_option(
        self, entries: list[Entry], kept: list[Entry], reached: list[bool], moving: set[Entry]
    ) -> Course:
        """`kept` are the `entries` without the values that a ramp only passed."""
        last_pass = bits(place for place, own in enumerate(reached) if own)
        passes = {
            name: loop.passes(kept, moving, last_pass)
            for name, loop in self._loops.items()
            if entries and loop.is_logged
        }
        counts = {name: max(own.values(), default=1) for name, own in passes.items()}
        for name in self._loops.keys() - passes.keys():
            counts[name] = 1 + self._spare_passes if reached[self._loops[name].places[0]] else 1
        plan, slots = self._written_out(tuple(counts[name] for name in self._loops))
        cues = [entry for entry in entries if entry.device in plan.known.cues]
        entered = {
            step.procedure for step, own in zip(self.plan.steps, reached, strict=True) if own
        }
        tasks = []
        for step, (place, number) in zip(plan.steps, slots, strict=True):
            name = self.plan.loops[place]
            own = passes.get(name)
            cue = None
            if step.cue:
                given = (e for e in cues if step.cue.is_given_by(e.device, e.value))
                cue = next((e for e in given if own is None or own.get(e) == number), None)
            # A run that stopped in a loop had gone through its earlier passes.
            earlier_pass = (
                own is not None and number < counts[name] and reached[self._loops[name].places[0]]
            )
            excused, unknown = "", [PASS] if number > 1 and own is None else []
            if not (
                reached[place] or earlier_pass or (step.continuous and step.procedure in entered)
            ):
                excused, unknown = BEYOND, []
            elif step.cue and not entries:
                unknown.append(CUE)
            elif step.cue and not cue:
                excused = NO_CUE
            tasks.append(Task(number, excused, tuple(unknown), cue))
        return Course(plan, tasks, [], passes)

    def _write_out(self, counts: tuple[int, ...]) -> tuple[Plan, list[_Slot]]:
        """Further passes stand after their loop's last row."""
        base, passes = self.plan, dict(zip(self._loops, counts, strict=True))
        slots = []
        for place, name in enumerate(self.plan.loops):
            slots.append(_Slot(place, 1 if name in passes else 0))
            if name in passes and place == self._loops[name].places[-1]:
                own = self._loops[name].places
                slots += [_Slot(p, n) for n in range(2, passes[name] + 1) for p in own]
        at, before = {slot: place for place, slot in enumerate(slots)}, []
        for place, number in slots:
            name, earlier = self.plan.loops[place], []
            for other in base.before[place]:
                theirs = self.plan.loops[other]
                earlier.append(
                    at[_Slot(other, number if theirs == name else passes.get(theirs, 0))]
                )
            if number > 1 and all(self.plan.loops[other] != name for other in base.before[place]):
                earlier += [at[_Slot(other, number - 1)] for other in self._loops[name].places]
            before.append(earlier)
        return Plan([base.steps[place] for place, _ in slots], before, base.known), slots

    def _best(
        self, whole: Course, choices: list[Choice], actions: list[Entry]
    ) -> tuple[Course, Alignment]:
        """Changes one choice at a time, for as long as that leaves fewer deviations."""
        taken = [choice.possible[0] if choice.possible else [] for choice in choices]
        course = self._taking(whole, choices, taken)
        best = align(course, actions)
        others = [(n, o) for n, c in enumerate(choices) if not c.unknown for o in c.possible]
        improved = any(len(c.possible) > 1 for c in choices)
        while improved and (least := best.cost(course)):
            improved = False
            for number, option in others:
                if option is taken[number] or not least:
                    continue
                changed = [*taken[:number], option, *taken[number + 1 :]]
                tried = self._taking(whole, choices, changed)
                found = align(tried, actions)
                if (cost := found.cost(tried)) < least - 1e-9:
                    taken, course, best, least, improved = changed, tried, found, cost, True
        return course, best

    def _taking(self, whole: Course, choices: list[Choice], taken: list[Option]) -> Course:
        tasks = list(whole.tasks)
        for choice, chosen in zip(choices, taken, strict=True):
            for option in choice.options:
                for place in option:
                    tasks[place] = _in_option(tasks[place], choice, option, chosen)
        absent = frozenset(p for p, task in enumerate(tasks) if task.excused in (NO_CUE, NOT_TAKEN))
        untaken = frozenset(p for p in absent if tasks[p].excused == NOT_TAKEN)
        plan = self._narrowed(whole.plan, absent, untaken) if absent else whole.plan
        due = [not (task.excused or task.unknown) for task in tasks]
        return replace(whole, plan=plan, tasks=tasks, due=due)

    def _narrow(self, plan: Plan, absent: frozenset[int], untaken: frozenset[int]) -> Plan:
        """Nothing waits for an option that was not taken, nor for what only that comes after."""
        before = [[] if place in untaken else own for place, own in enumerate(plan.before)]
        return Plan(plan.steps, before, plan.known, absent)


def _in_option(task: Task, choice: Choice, option: Option, chosen: Option) -> Task:
    if choice.unknown and (option in choice.possible or not choice.possible):
        return task if task.excused else task._replace(unknown=(*task.unknown, OPTION))
    if not chosen:
        return task._replace(excused=NO_CUE, unknown=())
    if option is not chosen:
        return task._replace(excused=NOT_TAKEN, unknown=())
    return task._replace(assumed=True) if choice.assumed else task
