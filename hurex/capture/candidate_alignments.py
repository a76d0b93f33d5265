"""A beam search for the alignment of a run's ambiguous entries that has the least cost.

This is an alignment as in conformance checking. The search goes through the entries in time. It
matches each to a step, as its right execution or as a wrong attempt, or else leaves it unmatched.
A required step that gets no entry is omitted.

An *entry* is one line of the log: a device, its value, and `elapsed`, the seconds since the run's
start. It *executes* a step if it has the step's device and value. It is *unguided* if no step
accounts for it, and *on a ramp* if its control was still on the way to a target value. A step is
*due* if this run called for it.

A step goes by its index in `path.graph.steps`, and an entry by its position in the list. A set of
steps is an integer (a `bitset`) in which bit i stands for step i: `1 << i` is step i alone, `a | b`
the union, `a & b` the intersection, and `a & ~b` the difference.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

from hurex.capture.entries import Entry
from hurex.capture.expected_path import ExpectedPath
from hurex.capture.step_graph import bitset

# The costs of deviations. Only their order matters: one misplaced or wrong action is a likelier
# explanation than an omission with an unguided action, and a second try costs next to nothing.
OMISSION_COST = 1.2
UNGUIDED_COST = 1.0
LATE_REPEAT_COST = 0.9
WRONG_ACTION_COST = 0.85
OUT_OF_ORDER_COST = 0.8
NOT_DUE_COST = 0.5
PAST_DEADLINE_COST = 0.3
WRONG_AGAIN_COST = 0.1
RETRY_COST = 0.06
_DELAY_COST = 1e-9
"""Times an entry's position, so that a step takes the first entry that will do."""

_NARROW_BEAM, _WIDE_BEAM = 0.4, 3.0
"""By how much a partial alignment may cost more than the best, and still be kept."""
_MAX_BEAM_SIZE = 500
_LONGEST_WAIT_SECONDS, _LOOK_AHEAD_ENTRIES = 3600, 10


@dataclass(frozen=True, eq=False)
class AlignmentProblem:
    """What is known of a run before its ambiguous entries are aligned.

    An *anchor* is a step whose entry was beyond doubt. A step's *window* is the span of time in
    which it can be done without breaking its order with any anchor.
    """

    path: ExpectedPath
    is_anchor: Sequence[bool]
    window_starts: Sequence[float]
    window_ends: Sequence[float]
    duplicates: Collection[Entry]
    """The entries that have the device and value of the one just before them in the log."""

    @cached_property
    def required(self) -> int:
        """The set of steps that will be omitted unless an entry is matched to them."""
        return bitset(
            index
            for index, step in enumerate(self.path.graph.steps)
            if self.path.due[index] and step.is_required and not self.is_anchor[index]
        )

    def executes(self, index: int, entry: Entry) -> bool:
        """Whether the entry has the device and the value that this step asks for."""
        step = self.path.graph.steps[index]
        return entry.device in step.devices and step.target.is_met_by(entry.value)

    def seconds_outside_window(self, index: int, elapsed: float) -> float:
        """How far a moment lies outside a step's window; 0 within it."""
        return max(self.window_starts[index] - elapsed, elapsed - self.window_ends[index], 0)


class Match(NamedTuple):
    """One entry matched to one step. The matches of an alignment are a linked list, last first."""

    entry_position: int
    step_index: int
    is_right: bool
    previous: Match | None


class _PartialAlignment(NamedTuple):
    """An alignment of the entries so far. `done`, `tried` and `passed` are sets of steps."""

    cost: float
    """Without omissions."""
    done: int = 0
    tried: int = 0
    """The steps with a wrong attempt."""
    passed: int = 0
    """The prerequisites of the steps that were done or tried. To do one now is out of order."""
    last_match: Match | None = None


class _Candidates(NamedTuple):
    """The steps that one entry could be matched to. The dicts are by the step's index."""

    right: dict[int, bool]
    """The steps that it would execute, and whether it lies in each one's window."""
    repeatable: dict[int, bool]
    """The steps of `right` that the device's previous entry, if any, executes too. The value is
    False if that entry lay outside the step's window, unless this entry is its duplicate."""
    wrong: dict[int, float]
    """The steps at which it could be a wrong attempt, with a small cost that breaks ties."""
    is_harmless: bool
    """It may stay unmatched cheaply: it is on a ramp, or is a duplicate that executes no step."""
    late: Collection[int]
    """Those of `right` for which it comes too long after their cue."""

    @property
    def steps(self) -> int:
        """The set of steps that the entry could be matched to, rightly or wrongly."""
        return bitset([*self.right, *self.wrong])


def best_matches(problem: AlignmentProblem, entries: list[Entry]) -> list[Match]:
    """The matches of the cheapest alignment found, in the order of time.

    An entry without a match is a repeat, or is unguided.
    """
    candidates: list[_Candidates] = []
    previous_by_device: dict[str, Entry] = {}
    for position, entry in enumerate(entries):
        previous = previous_by_device.get(entry.device)
        candidates.append(_find_candidates(problem, entries, position, previous))
        previous_by_device[entry.device] = entry
    cost, best = _beam_search(problem, candidates, _NARROW_BEAM)
    # Most runs need no wide search, since their only costs are those that no alignment can avoid.
    if cost > _lower_bound(problem, candidates) + _NARROW_BEAM:
        wide_cost, wide_best = _beam_search(problem, candidates, _WIDE_BEAM)
        if wide_cost < cost:
            best = wide_best
    matches, match = [], best.last_match
    while match:
        matches.append(match)
        match = match.previous
    return matches[::-1]


def _lower_bound(problem: AlignmentProblem, candidates: list[_Candidates]) -> float:
    """A cost that no alignment can avoid. `candidates` has one item for each entry.

    It is the cost of the entries that fit no step, and of the required steps that no entry fits.
    """
    unguided = sum(not (each.steps or each.is_harmless) for each in candidates)
    matchable = bitset(index for each in candidates for index in (*each.right, *each.wrong))
    omitted = problem.required & ~matchable
    return UNGUIDED_COST * unguided + OMISSION_COST * omitted.bit_count()


def _find_candidates(
    problem: AlignmentProblem, entries: list[Entry], position: int, previous: Entry | None
) -> _Candidates:
    """The steps that the entry at `position` could belong to.

    `previous` is the entry before it on the same device, if there is one. A wrong attempt is
    possible only at a due step, and within that step's window.
    """
    entry, path = entries[position], problem.path
    is_on_ramp = bool(path.ramp_entries) and entry in path.ramp_entries
    is_duplicate = entry in problem.duplicates
    right, wrong = {}, {}
    for index in path.candidate_steps(entry):
        is_in_window = not problem.seconds_outside_window(index, entry.elapsed)
        if problem.executes(index, entry):
            right[index] = is_in_window
        elif is_in_window and path.due[index] and not is_on_ramp:
            wrong[index] = _tie_break_cost(problem, index, entries, position)
    repeatable = dict.fromkeys(right, True)
    if previous:
        repeatable = {
            index: is_duplicate or not problem.seconds_outside_window(index, previous.elapsed)
            for index in right
            if problem.executes(index, previous)
        }
    late = []
    for index in right:
        cue_entry = path.statuses[index].cue  # such as the alarm that made the step due
        deadline = path.deadline(index) if cue_entry else None
        if deadline is not None and entry.elapsed > deadline:
            late.append(index)
    is_harmless = is_on_ramp or (is_duplicate and not right)
    return _Candidates(right, repeatable, wrong, is_harmless=is_harmless, late=late)


def _tie_break_cost(
    problem: AlignmentProblem, index: int, entries: list[Entry], position: int
) -> float:
    """A small cost of taking the entry at `position` as a wrong attempt at this step.

    A wrong attempt is likeliest at a step that is done soon after, that asks for the same device,
    and that is not optional.
    """
    entry, step = entries[position], problem.path.graph.steps[index]
    following = entries[position + 1 : position + _LOOK_AHEAD_ENTRIES]
    executions = (later.elapsed for later in following if problem.executes(index, later))
    done_at = next(executions, problem.window_ends[index])
    wait = min(done_at - entry.elapsed, _LONGEST_WAIT_SECONDS) / _LONGEST_WAIT_SECONDS
    cost = 0.01 * wait
    if entry.device not in step.devices:
        cost += 0.015
    if step.optional:
        cost += 0.02
    return cost


def _beam_search(
    problem: AlignmentProblem, candidates: list[_Candidates], beam_width: float
) -> tuple[float, _PartialAlignment]:
    """The total cost of the best alignment found, and that alignment.

    `candidates` has one item for each entry. A partial alignment's *score* is its cost so far, plus
    that of the required steps which it has passed or which no later entry can match. After each
    entry, only those whose score is within `beam_width` of the best are kept.
    """
    beam = [(0.0, _PartialAlignment(0.0))]
    for position, still_matchable in enumerate(_matchable_later(candidates)):
        best_by_state: dict[tuple[int, int, int], tuple[float, _PartialAlignment]] = {}
        for _, partial in beam:
            for extended in _extensions(problem, partial, position, candidates[position]):
                _, done, tried, passed, _ = extended
                untouched = problem.required & ~(done | tried)
                omitted = untouched & (passed | ~still_matchable)
                score = extended.cost + OMISSION_COST * omitted.bit_count()
                # Alignments that differ only in steps that are past have the same future.
                state = (done & still_matchable, tried & still_matchable, passed & still_matchable)
                if state not in best_by_state or score < best_by_state[state][0]:
                    best_by_state[state] = score, extended
        beam = sorted(best_by_state.values(), key=itemgetter(0))[:_MAX_BEAM_SIZE]
        best_score, _ = beam[0]
        beam = [(score, partial) for score, partial in beam if score <= best_score + beam_width]
    return beam[0]


def _matchable_later(candidates: list[_Candidates]) -> list[int]:
    """For each entry, the set of steps that some later entry could be matched to."""
    sets, later_steps = [], 0
    for of_entry in reversed(candidates):
        sets.append(later_steps)
        later_steps |= of_entry.steps
    return sets[::-1]


def _extensions(
    problem: AlignmentProblem, partial: _PartialAlignment, position: int, candidates: _Candidates
) -> Iterator[_PartialAlignment]:
    """Each way of extending an alignment by the entry at `position`, with its new cost.

    The entry may stay unmatched, execute a step, or be a wrong attempt at one. It is a *retry*,
    which is cheap to leave unmatched, if it is harmless or does a step again while that step is
    still in order.
    """
    cost, done, tried, passed, last_match = partial
    ancestors = problem.path.graph.ancestors  # for each step, the set of all its prerequisites
    in_order = {
        index: is_in_window and not passed & (1 << index)
        for index, is_in_window in candidates.right.items()
    }
    repeated = [index for index in candidates.repeatable if done & (1 << index)]
    is_retry = candidates.is_harmless or any(
        in_order[index] and candidates.repeatable[index] for index in repeated
    )

    # The entry stays unmatched.
    if is_retry:
        yield partial._replace(cost=cost + RETRY_COST)
    else:
        yield partial._replace(cost=cost + (LATE_REPEAT_COST if repeated else UNGUIDED_COST))

    # It executes a step. To correct a wrong attempt is never out of order.
    cost += position * _DELAY_COST
    for index, is_in_order in in_order.items():
        step_bit = 1 << index
        is_allowed = is_in_order or tried & step_bit
        if done & step_bit or (is_retry and not is_allowed):
            continue
        if not problem.path.due[index]:
            extra = NOT_DUE_COST
        else:
            extra = 0 if is_allowed else OUT_OF_ORDER_COST
        if index in candidates.late:
            extra += PAST_DEADLINE_COST
        match = Match(position, index, is_right=True, previous=last_match)
        now_passed = passed | ancestors[index]
        yield _PartialAlignment(cost + extra, done | step_bit, tried, now_passed, match)

    # It is a wrong attempt at a step that is still open.
    for index, tie_break in candidates.wrong.items():
        step_bit = 1 << index
        if (done | passed) & step_bit:
            continue
        extra = WRONG_AGAIN_COST if tried & step_bit else WRONG_ACTION_COST + tie_break
        match = Match(position, index, is_right=False, previous=last_match)
        now_passed = passed | ancestors[index]
        yield _PartialAlignment(cost + extra, done, tried | step_bit, now_passed, match)
