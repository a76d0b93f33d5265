"""Aligning a run's log to its steps: which step each entry belongs to.

1. A step whose device no other step asks for, and that is always logged at its value, is done at
   its first entry. Such steps are the *anchors*.
2. The anchors and the cues give each step a *window*, the span in which it can be done in order.
3. `candidate_alignments` searches for the cheapest alignment of the other entries.
4. An entry that is still unmatched may repeat a step, or belong to one far out of order.
5. `step_matches` finds the steps that were done too early, or not left as they were set.
6. What remains is unguided.

An *entry* is one line of the log: a device, its value, and `elapsed`, the seconds since the run's
start. A step goes by its index in `path.graph.steps`. It is *due* if this run called for it. An
action is *unguided* if no step asks for it. A *look-alike* is a device that may be mistaken for a
step's own.

`matches` has a `StepMatch` for each step: `done` is the entry that executed the step rightly, or
None; `wrong` has the wrong attempts, `repeats` the entries that did it again, and `early` those
that did it too soon and undid that.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple, cast

from hurex.capture.candidate_alignments import (
    OMISSION_COST,
    OUT_OF_ORDER_COST,
    UNGUIDED_COST,
    WRONG_ACTION_COST,
    AlignmentProblem,
    best_matches,
)
from hurex.capture.entries import Entry
from hurex.capture.expected_path import ExpectedPath
from hurex.capture.step_graph import StepGraph, StepTimes
from hurex.capture.step_matches import StepMatch, revise_matches

_SAME_ACT_SECONDS = 60
"""Within this time, an unguided action and its repeat are one act."""


class Alignment(NamedTuple):
    """The entries of each step, and the actions that no step asks for."""

    matches: list[StepMatch]
    unguided: list[Entry]

    def out_of_order(self, path: ExpectedPath) -> dict[int, int]:
        """The due steps that are out of order, each with a step on whose wrong side it was done.

        A step that was corrected later is a wrong action, and not also one out of order. A control
        that was set rightly and drifted later counts at the time when it was set.
        """
        times = []
        for match, is_due in zip(self.matches, path.due, strict=True):
            right_first_try = match.set_before_drift if match.wrong else match.done
            times.append(right_first_try.elapsed if right_first_try and is_due else None)
        return _order_violations(path.graph, times)

    def cost(self, path: ExpectedPath) -> float:
        """The sum of its deviations' costs. Steps are out of order in pairs, so each has half."""
        total = UNGUIDED_COST * len(self.unguided)
        total += OUT_OF_ORDER_COST * len(self.out_of_order(path)) / 2
        for step, match, is_due in zip(path.graph.steps, self.matches, path.due, strict=True):
            if match.wrong or match.early:
                total += WRONG_ACTION_COST
            elif is_due and step.is_required and not match.done:
                total += OMISSION_COST
        return total


def align(path: ExpectedPath, entries: list[Entry]) -> Alignment:
    """Aligns a crew's actions, in the order of time and without the cues, to the run's steps."""
    matches = [StepMatch() for _ in path.graph.steps]
    ambiguous = _match_anchors(path, entries, matches)  # the entries that no anchor has taken
    if not ambiguous:
        return Alignment(matches, revise_matches(path, matches, [], entries))
    problem = _alignment_problem(path, entries, matches)
    matched_positions = set()
    for position, step_index, is_right, _ in best_matches(problem, ambiguous):
        matches[step_index].add(ambiguous[position], is_right)
        matched_positions.add(position)

    # Each `_match_` call adds the entry to a step in `matches` if it can. The others stay.
    unmatched = [e for position, e in enumerate(ambiguous) if position not in matched_positions]
    unmatched = [e for e in unmatched if not _match_as_repeat(path, matches, e)]
    for is_right in (True, False):  # first as a step done rightly, and then as a wrong attempt
        unmatched = [e for e in unmatched if not _match_out_of_order(problem, matches, e, is_right)]
    # A value that a control only passed on its way to a target is no action of its own.
    unmatched = [e for e in unmatched if e not in path.ramp_entries]
    unmatched = revise_matches(path, matches, unmatched, entries)
    return Alignment(matches, _unguided_actions(problem, matches, unmatched, entries))


def _match_anchors(
    path: ExpectedPath, entries: list[Entry], matches: list[StepMatch]
) -> list[Entry]:
    """Fills in `matches` for the anchors, and returns the entries that no anchor has taken.

    An anchor shares its device with no other step, and all its entries have the value that it asks
    for.
    """
    entries_by_step: dict[int, list[Entry]] = {}
    for entry in entries:
        indices = path.steps_asking_for(entry)
        if indices and path.graph.has_unique_device[indices[0]]:
            entries_by_step.setdefault(indices[0], []).append(entry)
    matched_ids: set[int] = set()
    for index, step_entries in entries_by_step.items():
        step, (first, *repeats) = path.graph.steps[index], step_entries
        # If the step has several entries, or needed none, one may be a wrong attempt at a
        # look-alike's step. That is left to the search.
        has_surplus_entry = repeats or step.optional or not path.due[index]
        if has_surplus_entry and any(map(path.look_alike_steps, step_entries)):
            continue
        if all(step.target.is_met_by(entry.value) for entry in step_entries):
            matches[index].done, matches[index].repeats = first, repeats
            matched_ids.update(map(id, step_entries))
    return [entry for entry in entries if id(entry) not in matched_ids]


def _alignment_problem(
    path: ExpectedPath, entries: list[Entry], matches: list[StepMatch]
) -> AlignmentProblem:
    """Prepares the search: each step's window, and the entries that repeat the one before them.

    So far, `matches` is filled in only for the anchors. No window opens before the step's cue.
    """
    anchor_times = [
        match.done.elapsed if match.done and is_due else None
        for match, is_due in zip(matches, path.due, strict=True)
    ]
    starts, ends = _windows(path.graph, anchor_times)
    for index, status in enumerate(path.statuses):
        if status.cue:  # the entry that cued the step in this run
            starts[index] = max(starts[index], status.cue.elapsed)
    duplicates = {
        entry
        for previous, entry in itertools.pairwise(entries)
        if entry.device == previous.device and entry.value.state == previous.value.state
    }
    return AlignmentProblem(
        path,
        is_anchor=[match.done is not None for match in matches],
        window_starts=starts,
        window_ends=ends,
        duplicates=duplicates,
    )


def _order_violations(graph: StepGraph, times: StepTimes) -> dict[int, int]:
    """Maps each step that was done out of order to a step on whose wrong side it was done.

    `times` has the time of each step, or None if it was not done. A step that came too soon is
    mapped to its prerequisite that was done last. Any other that came too late is mapped to its
    successor that was done first. So if A must precede B and B came first, the result is
    {B: A, A: B}.
    """
    violations = {}
    for index, prerequisite in enumerate(graph.last_prerequisites(times)):
        if prerequisite is not None and _is_earlier(times[index], times[prerequisite]):
            violations[index] = prerequisite
    if violations:
        for index, successor in enumerate(graph.first_successors(times)):
            if successor is not None and _is_earlier(times[successor], times[index]):
                violations.setdefault(index, successor)
    return violations


def _is_earlier(first: float | None, second: float | None) -> bool:
    """False for equal times, and for a step that was not done: those break no order."""
    return first is not None and second is not None and first < second


def _windows(graph: StepGraph, anchor_times: StepTimes) -> tuple[list[float], list[float]]:
    """For each step, from when and until when it can be done in order with the anchors.

    A window runs from the last anchor that must precede the step to the first that must follow it,
    and is infinite on a side that has none. `anchor_times` is None for a step that is no due
    anchor.
    """
    # Of two anchors out of order either may be the misplaced one, so each takes whichever of
    # the two times makes the windows wider.
    earliest, latest = list(anchor_times), list(anchor_times)
    for index, other in _order_violations(graph, anchor_times).items():
        both = [cast(float, anchor_times[i]) for i in (index, other)]
        earliest[index], latest[index] = min(both), max(both)
    starts = [
        -math.inf if prerequisite is None else cast(float, earliest[prerequisite])
        for prerequisite in graph.last_prerequisites(earliest)
    ]
    ends = [
        math.inf if successor is None else cast(float, latest[successor])
        for successor in graph.first_successors(latest)
    ]
    # An anchor can have had a wrong attempt only before it was done.
    for index, time in enumerate(anchor_times):
        if time is not None:
            ends[index] = min(ends[index], time)
    return starts, ends


def _match_as_repeat(path: ExpectedPath, matches: list[StepMatch], entry: Entry) -> bool:
    """Adds the entry to a step that it only does again. Returns whether there is such a step."""
    graph, indices = path.graph, path.steps_asking_for(entry)
    # A control may pass through its target before it is set wrongly, and then corrected.
    for index in indices:
        match = matches[index]
        precedes_mistake = match.done and match.wrong and entry.elapsed <= match.wrong[0].elapsed
        if (
            precedes_mistake
            and graph.has_unique_device[index]
            and graph.steps[index].target.is_met_by(entry.value)
        ):
            match.repeats.append(entry)
            return True
    # Otherwise it can repeat only the step that was last done on its device.
    done_times = {
        index: done.elapsed
        for index in indices
        if (done := matches[index].done) and done.elapsed <= entry.elapsed
    }
    if not done_times:
        return False
    latest = max(reversed(done_times), key=lambda index: done_times[index])
    if graph.steps[latest].target.is_met_by(entry.value):
        matches[latest].repeats.append(entry)
        return True
    return False


def _match_out_of_order(
    problem: AlignmentProblem, matches: list[StepMatch], entry: Entry, is_right: bool
) -> bool:
    """Adds the entry to the nearest step that is not done, however far out of order that is.

    With `is_right`, the entry must execute the step. Otherwise it must be the first wrong attempt
    at a step that would else be omitted. Returns whether there is such a step.

    The nearest step is the one whose window is closest in time to the entry.
    """
    open_steps = [
        index
        for index in problem.path.candidate_steps(entry)
        if not matches[index].done and problem.executes(index, entry) == is_right
    ]
    if not is_right:
        required = problem.required  # bit i is set if step i is omitted unless it gets an entry
        open_steps = [i for i in open_steps if required & (1 << i) and not matches[i].wrong]
    if not open_steps:
        return False
    nearest = min(open_steps, key=lambda i: problem.seconds_outside_window(i, entry.elapsed))
    matches[nearest].add(entry, is_right)
    return True


def _unguided_actions(
    problem: AlignmentProblem,
    matches: list[StepMatch],
    unmatched: list[Entry],
    entries: list[Entry],
) -> list[Entry]:
    """The unmatched entries that count as unguided actions. `entries` are all the run's actions.

    Two kinds do not count. An entry that puts a wrongly operated device back is added to the wrong
    attempts, in `matches`, of the step that the device was mistaken for. An entry that repeats the
    unmatched one just before it, within `_SAME_ACT_SECONDS`, is a key pressed twice.
    """
    if not unmatched:
        return []
    # For each wrong attempt that was made on a look-alike, the step that it was meant for.
    intended_step = {
        entry: index
        for index, match in enumerate(matches)
        for entry in match.wrong
        if entry.device not in problem.path.graph.steps[index].devices
    }
    unmatched_set, unguided = set(unmatched), []
    previous_by_device: dict[str, Entry] = {}
    for entry in entries:
        previous = previous_by_device.get(entry.device)
        previous_by_device[entry.device] = entry
        if entry not in unmatched_set:
            continue
        if previous in intended_step and previous.value.state != entry.value.state:
            matches[intended_step[previous]].wrong.append(entry)
            continue
        is_pressed_twice = (
            previous in unmatched_set
            and entry in problem.duplicates
            and entry.elapsed <= previous.elapsed + _SAME_ACT_SECONDS
        )
        if not is_pressed_twice:
            unguided.append(entry)
    return unguided
