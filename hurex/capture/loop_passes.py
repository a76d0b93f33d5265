"""Dividing a run's entries among the passes of a loop, so as to leave the fewest deviations.

This is a beam search through the entries in time, with the costs of `candidate_alignments`. It
only finds where each pass begins; the entries are aligned to the steps afterwards. The loop's
steps are its *body*, and a *pass* is one iteration of it.

An *entry* is one line of the log: a device, its value, and `elapsed`, the seconds since the run's
start. A *cue* is an alarm or a reading that makes a step due. A *look-alike* is a device that may
be mistaken for a step's own. A *choice* is a branch, of which one *option* is due. `ramp_entries`
are those of a control that was still on its way to a target value.

A step goes by its index in `graph.steps`. A set of steps is an integer (a `bitset`) in which bit i
stands for step i: `1 << i` is step i alone, `a | b` the union, `a & b` the intersection, and `a &
~b` the difference. `graph.ancestors[i]` is the set of all prerequisites of step i.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from hurex.capture.candidate_alignments import (
    OMISSION_COST,
    OUT_OF_ORDER_COST,
    RETRY_COST,
    UNGUIDED_COST,
    WRONG_ACTION_COST,
    WRONG_AGAIN_COST,
)
from hurex.capture.entries import Entry
from hurex.capture.ramps import MOMENT_SECONDS, PAUSE_SECONDS
from hurex.capture.step_graph import StepGraph, bitset
from hurex.capture.values import Value

_REPEAT_COST = 2 * OMISSION_COST + 0.1
"""A step that comes again suggests another pass, unless that would lack more than two steps."""
_DUPLICATE_COST = OMISSION_COST + 0.1
"""The same entry twice in a row is a retry, unless another pass would lack only one step."""
_BEAM_WIDTH, _MAX_BEAM_SIZE = _REPEAT_COST, 40
_ALL_STEPS = -1
"""The set with every bit."""


class _Event(NamedTuple):
    """What an entry could mean for the loop, either as an action or as a cue."""

    executes: tuple[int, ...] = ()
    """The steps of the body that it would do rightly."""
    attempts: tuple[int, ...] = ()
    """The steps of the body that it would do wrongly."""
    undoes: int = 0
    """The set of those `attempts` whose own device it is, and not a look-alike."""
    cues: int = 0
    """The set of the body's steps whose cue it gives."""
    executes_outside: tuple[int, ...] = ()
    """The steps outside the loop that it would do rightly."""
    skip_cost: float = _REPEAT_COST
    """The cost of taking it as none of these."""
    may_begin_pass: bool = True


class _State(NamedTuple):
    """A state of the search. `done`, `tried` and `cued` are sets of steps in the current pass."""

    done: int = 0
    tried: int = 0
    """The steps with a wrong attempt."""
    cued: int = 0
    done_outside: int = 0
    """The set of steps outside the loop that have had their entry."""
    has_left: bool = False
    """A step that comes after the loop has had its entry."""

    @property
    def has_begun(self) -> bool:
        """Whether anything has happened in the current pass."""
        return bool(self.done or self.tried or self.cued)


class _Transition(NamedTuple):
    """One way of taking an event: the state that follows, and the cost that it adds."""

    state: _State
    cost: float
    begins_pass: bool = False


class _Hypothesis(NamedTuple):
    """One division into passes of the events so far."""

    cost: float
    state: _State
    pass_starts: tuple[int, ...]
    """The positions of the events at which the second and later passes begin."""


class Loop:
    """One loop of a procedure, prepared for finding its passes in any run.

    `_before_loop` and `_after_loop` are Python sets of the outside steps that precede or follow a
    step of the body. These are bitsets within the body: `_first_steps`, which have no prerequisite
    there; `_descendants[i]`, which must follow step i; `_required`; and `_needing_cue`.
    `_options_by_choice` has a bitset for each option, and the steps outside all choices are the one
    option of the choice "".
    """

    def __init__(self, graph: StepGraph, body: list[int]) -> None:
        """`graph` has each step once, and `body` has the indices of the loop's steps."""
        self.graph, self.body = graph, body
        steps, body_set = graph.steps, bitset(body)
        outside = set(range(len(steps))) - set(body)
        self._before_loop = {i for i in outside if any(graph.precedes(i, j) for j in body)}
        self._after_loop = {i for i in outside if graph.ancestors[i] & body_set}
        self._first_steps = bitset(i for i in body if not graph.ancestors[i] & body_set)
        self._descendants = {i: bitset(j for j in body if graph.precedes(i, j)) for i in body}
        self._required = bitset(i for i in body if steps[i].is_required)
        self._needing_cue = bitset(i for i in body if steps[i].cue)
        self._options_by_choice = _option_sets(graph, body)
        # In a pass of two required steps or fewer, the same entry twice may be another pass.
        is_short = self._count_omissions(_State()) <= 2
        self._duplicate_cost = _DUPLICATE_COST if is_short else RETRY_COST
        self._cached_transitions = functools.lru_cache(100_000)(self._transitions)
        self._cached_events: dict[tuple[str, Value], list[_Event]] = {}

    @property
    def is_logged(self) -> bool:
        """Whether any of its steps has an action that a log can show."""
        return any(self.graph.steps[index].actions for index in self.body)

    def assign_passes(
        self, entries: list[Entry], ramp_entries: Collection[Entry], reached: int
    ) -> dict[Entry, int]:
        """The pass, from 1, of each entry that could be the loop's.

        `reached` is the set of steps up to the one at which the run was stopped. In the last pass,
        only those steps can count as omitted.
        """
        events = list(self._events_in_run(entries, ramp_entries))
        pass_starts = set(self._best_pass_starts([event for _, event in events], reached))
        passes: dict[Entry, int] = {}
        loop_pass = 1
        for position, (entry, _) in enumerate(events):
            if position in pass_starts:
                loop_pass += 1
            passes.setdefault(entry, loop_pass)
        return passes

    def _best_pass_starts(self, events: list[_Event], reached: int) -> tuple[int, ...]:
        """The positions of the events at which further passes begin, by a beam search.

        After each event, the cheapest hypothesis for each state is kept, if it is within
        `_BEAM_WIDTH` of the best. In the last pass, only the set of steps `reached` can be omitted.
        """
        beam = [_Hypothesis(0.0, _State(), ())]
        keep_all_until = 0
        for position, event in enumerate(events):
            previous_best = beam[0].cost
            best_by_state: dict[_State, _Hypothesis] = {}
            for cost, state, starts in beam:
                for new_state, extra, begins_pass in self._cached_transitions(state, event):
                    rival = best_by_state.get(new_state)
                    if rival is None or cost + extra < rival.cost:
                        new_starts = (*starts, position) if begins_pass else starts
                        best_by_state[new_state] = _Hypothesis(cost + extra, new_state, new_starts)
            beam = sorted(best_by_state.values(), key=lambda each: each.cost)[:_MAX_BEAM_SIZE]
            best_cost = beam[0].cost
            # A pass that was given up costs all its omissions at once, and at first looks worse
            # than a repeat. So after such a jump, all hypotheses stay for the length of a pass.
            if best_cost - previous_best > _DUPLICATE_COST:
                keep_all_until = position + len(self.body)
            if position >= keep_all_until:
                beam = [each for each in beam if each.cost <= best_cost + _BEAM_WIDTH]

        def final_cost(hypothesis: _Hypothesis) -> float:
            """The hypothesis's cost with the omissions of its last pass."""
            omissions = self._count_omissions(hypothesis.state, reached)
            return hypothesis.cost + OMISSION_COST * omissions

        return min(beam, key=final_cost).pass_starts

    def _events_in_run(
        self, entries: list[Entry], ramp_entries: Collection[Entry]
    ) -> Iterator[tuple[Entry, _Event]]:
        """The loop's events in a run, each with its entry. Ramps and repeats are cheap to skip."""
        start, end = self._time_span(entries)
        # Outside the loop's span of time, an entry that fits a step outside it is that step's.
        events = [
            (entry, event)
            for entry in entries
            for event in self._events_of(entry)
            if not event.executes_outside or start <= entry.elapsed <= end
        ]
        # Once the crew has left the loop, a cue alone begins no further pass.
        while len(events) > 1:
            last_entry, last_event = events[-1]
            if not (last_event.cues and last_entry.elapsed > end):
                break
            events.pop()
        continued_cues = self._continued_cues(entries)
        previous_entry, previous_event = None, None
        for entry, event in events:
            if event.cues and entry in continued_cues:
                continue
            if ramp_entries and entry in ramp_entries:
                yield entry, event._replace(skip_cost=RETRY_COST)
            elif previous_entry and event == previous_event:
                yield entry, self._discount_repeat(event, previous_entry, entry)
            else:
                yield entry, event
            previous_entry, previous_event = entry, event

    def _discount_repeat(self, event: _Event, previous: Entry, entry: Entry) -> _Event:
        """The event of `entry`, made cheaper to skip since the `previous` entry had it too.

        It costs only a retry if it gives the same cue from another device, adjusts a control within
        `PAUSE_SECONDS`, or comes again within `MOMENT_SECONDS`; an adjustment within that moment
        cannot begin a pass. An action on another device gets no discount, and any other repeat
        costs at most as much as a duplicate.
        """
        pause = entry.elapsed - previous.elapsed
        if previous.device != entry.device:
            return event._replace(skip_cost=RETRY_COST) if event.cues else event
        is_fine_adjustment = previous.value.state != entry.value.state and pause <= PAUSE_SECONDS
        if is_fine_adjustment:
            return event._replace(skip_cost=RETRY_COST, may_begin_pass=pause > MOMENT_SECONDS)
        if pause <= MOMENT_SECONDS:
            return event._replace(skip_cost=RETRY_COST)
        return event._replace(skip_cost=min(self._duplicate_cost, event.skip_cost))

    def _continued_cues(self, entries: list[Entry]) -> set[Entry]:
        """The readings of a gauge whose previous reading gave the cue already.

        A value that stays beyond its limit is one cue, however often it is logged.
        """
        continued = set()
        for cue in {self.graph.steps[index].cue for index in self.body}:
            if cue and cue.target.is_quantity:
                readings = [e for e in entries if e.device in cue.devices and e.value.text]
                for previous, entry in itertools.pairwise(readings):
                    if cue.is_given_by(previous.device, previous.value):
                        continued.add(entry)
        return continued

    def _time_span(self, entries: list[Entry]) -> tuple[float, float]:
        """The times of the last step before the loop and of the first step after it.

        Only steps that share no device count. Each has the time of its first entry, but a step of
        an earlier loop has that of its last. If the start would come after the end, the span is
        infinite.
        """
        graph = self.graph
        times: dict[int, float] = {}
        for entry in entries:
            indices = graph.steps_by_device.get(entry.device)
            if not indices or not graph.has_unique_device[indices[0]]:
                continue
            index = indices[0]
            is_in_earlier_loop = index in self._before_loop and graph.steps[index].loop
            if is_in_earlier_loop or index not in times:
                times[index] = entry.elapsed
        start = max((times[i] for i in self._before_loop & times.keys()), default=-math.inf)
        end = min((times[i] for i in self._after_loop & times.keys()), default=math.inf)
        return (start, end) if start <= end else (-math.inf, math.inf)

    def _events_of(self, entry: Entry) -> list[_Event]:
        """What an entry could mean for the loop: an action, a cue, both or nothing."""
        cache_key = (entry.tag, entry.value)
        if cache_key not in self._cached_events:
            events = (self._action_event(entry), self._cue_event(entry))
            self._cached_events[cache_key] = [event for event in events if event]
        return self._cached_events[cache_key]

    def _action_event(self, entry: Entry) -> _Event | None:
        """The entry as an action. None if it can belong to no step of the body."""
        steps, on_device = self.graph.steps, self.graph.steps_by_device.get(entry.device, [])
        on_target = [i for i in on_device if steps[i].target.is_met_by(entry.value)]
        executes = tuple(i for i in on_target if i in self.body)
        wrong_value = [i for i in on_device if i in self.body and i not in on_target]
        wrong_device = [i for i in self.graph.look_alike_steps(entry.tag) if i in self.body]
        if not (executes or wrong_value or wrong_device):
            return None
        return _Event(
            executes=executes,
            attempts=(*wrong_value, *wrong_device),
            undoes=bitset(wrong_value),
            executes_outside=tuple(i for i in on_target if i not in self.body),
            skip_cost=_REPEAT_COST if executes else UNGUIDED_COST,
        )

    def _cue_event(self, entry: Entry) -> _Event | None:
        """The entry as a cue. None if it gives none to a step of the body."""
        cued = bitset(
            index
            for index in self.body
            if (cue := self.graph.steps[index].cue) and cue.is_given_by(entry.device, entry.value)
        )
        return _Event(cues=cued) if cued else None

    def _transitions(self, state: _State, event: _Event) -> list[_Transition]:
        """Each way of taking an event: outside the loop, in this pass, skipped or in a new pass.

        To begin a new pass costs the omissions of the pass that it ends. The event is a *retry* if
        it is cheap to skip, or corrects a wrong attempt.
        """
        within_pass = list(self._transitions_within_pass(state, event))
        transitions = [*self._transitions_outside_loop(state, event), *within_pass]
        is_retry = event.skip_cost <= RETRY_COST or bitset(event.executes) & state.tried
        if not is_retry and any(transition.cost == 0 for transition in within_pass):
            return transitions  # it is just what the current pass needs
        omissions = self._count_omissions(state)
        is_first_step = (bitset(event.executes) | event.cues) & self._first_steps
        is_pass_complete = state.done and not omissions
        # A first step that comes after a complete pass always begins another.
        if not (is_first_step and is_pass_complete and event.skip_cost == _REPEAT_COST):
            transitions.append(_Transition(state, event.skip_cost))
        if state.has_begun and event.may_begin_pass:
            new_pass = _State(done_outside=state.done_outside, has_left=state.has_left)
            for new_state, cost, _ in self._transitions_within_pass(new_pass, event):
                total = cost + OMISSION_COST * omissions
                transitions.append(_Transition(new_state, total, begins_pass=True))
        return transitions

    def _transitions_outside_loop(self, state: _State, event: _Event) -> Iterator[_Transition]:
        """Each way of giving an event to a step outside the loop.

        The step must not have had its entry, nor lie before a loop that has begun. If the step is
        due in every run, the entry saves it from being omitted, so the cost is negative.
        """
        for index in event.executes_outside:
            step, step_bit = self.graph.steps[index], 1 << index
            if (index in self._before_loop and state.has_begun) or state.done_outside & step_bit:
                continue
            new_state = state._replace(
                # A step of another loop can have any number of entries.
                done_outside=state.done_outside if step.loop else state.done_outside | step_bit,
                has_left=state.has_left or index in self._after_loop,
            )
            is_always_due = step.is_required and not (step.loop or step.choice or step.cue)
            yield _Transition(new_state, -OMISSION_COST if is_always_due else RETRY_COST)

    def _transitions_within_pass(self, state: _State, event: _Event) -> Iterator[_Transition]:
        """Each way of taking an event in this pass: as a cue, or as a right or wrong action.

        A wrong value on the device of a step that was done undoes that step, which is then open
        again.
        """
        if event.cues & ~state.cued:
            yield _Transition(state._replace(cued=state.cued | event.cues), 0)
        for index in (*event.executes, *event.attempts):
            step_bit, cost = 1 << index, self._sequence_cost(state, index)
            is_open = not state.done & step_bit
            is_undone = event.undoes & step_bit and not event.executes
            if index in event.executes and is_open:
                yield _Transition(state._replace(done=state.done | step_bit), cost)
            elif index in event.attempts and (is_open or is_undone):
                cost += WRONG_AGAIN_COST if state.tried & step_bit else WRONG_ACTION_COST
                new_state = state._replace(
                    done=state.done & ~step_bit, tried=state.tried | step_bit
                )
                yield _Transition(new_state, cost)

    def _sequence_cost(self, state: _State, index: int) -> float:
        """The extra cost of acting now on the step at `index`.

        It is out of order if the crew has left the loop, a later step is done, or its cue has not
        come; but a second try is not charged for that. It is also unguided if another option of its
        choice was begun.
        """
        step_bit, cost = 1 << index, 0.0
        lacks_cue = step_bit & self._needing_cue & ~state.cued
        is_out_of_order = state.has_left or state.done & self._descendants[index] or lacks_cue
        if is_out_of_order and not state.tried & step_bit:
            cost += OUT_OF_ORDER_COST
        options = self._options_by_choice[self.graph.steps[index].choice]
        if any((state.done | state.tried) & option for option in options if not option & step_bit):
            cost += UNGUIDED_COST
        return cost

    def _count_omissions(self, state: _State, reached: int = _ALL_STEPS) -> int:
        """How many of the `reached` steps the current pass would omit if it ended here.

        A step whose cue has not come is not omitted. Of each choice, the possible option with the
        fewest omissions counts. The possible ones are those that were begun or cued, or else those
        whose first step waits for no cue.
        """
        acted_on, uncued = state.done | state.tried, self._needing_cue & ~state.cued
        lacking = self._required & reached & ~acted_on & ~uncued
        count = 0
        for options in self._options_by_choice.values():
            possible = options
            if len(options) > 1:
                begun = [option for option in options if option & (acted_on | state.cued)]
                possible = begun or [o for o in options if not _first_member(o) & uncued]
            count += min(((lacking & option).bit_count() for option in possible), default=0)
        return count


def _option_sets(graph: StepGraph, body: list[int]) -> dict[str, list[int]]:
    """For each choice among these steps, the set of steps of each option.

    The steps outside all choices are the one option of a choice with a blank name.
    """
    choices: dict[str, dict[str, list[int]]] = {}
    for index in body:
        step = graph.steps[index]
        choices.setdefault(step.choice, {}).setdefault(step.option, []).append(index)
    return {name: list(map(bitset, options.values())) for name, options in choices.items()}


def _first_member(steps: int) -> int:
    """The set that has only the first of these steps, which is the integer's lowest set bit."""
    return steps & -steps
