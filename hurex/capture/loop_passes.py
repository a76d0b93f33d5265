"""Where each pass of a loop begins: the division of its entries with the fewest deviations.

This is a search through the entries in time, as in `readings`, whose costs it shares. It only
draws the lines between passes. A set of steps is a number with a bit for each.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from hurex.capture.costs import MISPLACED, OMITTED, RETRY, UNGUIDED, WRONG, WRONG_AGAIN
from hurex.capture.entries import Entry
from hurex.capture.plan import Plan, bits
from hurex.capture.ramps import MOMENT, PAUSE

# In a loop, a step that comes again suggests another pass. It is a mere repeat if that pass would
# lack over two steps. Twice in a row it is a retry, unless that pass would lack only one.
_REPEAT, _DOUBLE = 2 * OMITTED + 0.1, OMITTED + 0.1
_MARGIN, _MOST_READINGS = _REPEAT, 40


class _Event(NamedTuple):
    """What an entry could be."""

    does: tuple[int, ...] = ()
    tries: tuple[int, ...] = ()
    """The steps that it would do wrongly."""
    undoes: int = 0
    """Those of `tries` whose own device it is."""
    cues: int = 0
    others: tuple[int, ...] = ()
    """The steps outside the loop that it would do."""
    unused: float = _REPEAT
    """The cost of taking it as none of these."""
    may_begin: bool = True


class _State(NamedTuple):
    """The first three are of the pass under way."""

    done: int = 0
    tried: int = 0
    cued: int = 0
    others: int = 0
    """The steps outside the loop that have had their entry."""
    left: bool = False
    """One of those comes after the loop."""

    @property
    def begun(self) -> bool:
        return bool(self.done or self.tried or self.cued)


class _Move(NamedTuple):
    state: _State
    cost: float
    new_pass: bool = False


_Starts = tuple[int, "_Starts"] | None
"""The events at which passes begin, last first."""


class Loop:
    def __init__(self, plan: Plan, places: list[int]) -> None:
        """`plan` has each step once, and `places` are the loop's."""
        self.plan, self.places, own = plan, places, bits(places)
        steps, outside = plan.steps, set(range(len(plan.steps))) - set(places)
        self.earlier = {p for p in outside if any(plan.ancestors[each] >> p & 1 for each in places)}
        self.later = {p for p in outside if plan.ancestors[p] & own}
        self._roots = bits(p for p in places if not plan.ancestors[p] & own)
        self._following = {p: bits(q for q in places if plan.ancestors[q] >> p & 1) for p in places}
        self._required = bits(p for p in places if steps[p].is_required)
        self._with_cue = bits(p for p in places if steps[p].cue)
        self._choices: dict[str, dict[str, int]] = {}
        for place in places:
            options = self._choices.setdefault(steps[place].choice, {})
            options[steps[place].option] = options.get(steps[place].option, 0) | 1 << place
        self._moves = functools.lru_cache(100_000)(lambda s, e: list(self._each_move(s, e)))
        self._double = _DOUBLE if self._missing(_State(), -1) <= 2 else RETRY
        self._events: dict[tuple[object, ...], list[_Event]] = {}

    @property
    def is_logged(self) -> bool:
        return any(self.plan.steps[place].actions for place in self.places)

    def passes(
        self, entries: list[Entry], moving: Collection[Entry], reached: int
    ) -> dict[Entry, int]:
        """From 1, for the entries that could be the loop's. `reached` are the last pass's steps."""
        found = list(self._among(entries, moving))
        ranked: list[tuple[_State, tuple[float, _Starts]]] = [(_State(), (0.0, None))]
        doubted_until = 0
        for number, (_, event) in enumerate(found):
            before = ranked[0][1][0]
            best: dict[_State, tuple[float, _Starts]] = {}
            for state, (cost, starts) in ranked:
                for after, more, new_pass in self._moves(state, event):
                    if after not in best or cost + more < best[after][0]:
                        best[after] = cost + more, (number, starts) if new_pass else starts
            ranked = sorted(best.items(), key=lambda each: each[1][0])[:_MOST_READINGS]
            least = ranked[0][1][0]
            # A pass that was given up costs all its omissions at once, and at first looks worse
            # than a repeat. So after such a jump, all readings stay for the length of a pass.
            if least - before > _DOUBLE:
                doubted_until = number + len(self.places)
            if number >= doubted_until:
                ranked = [each for each in ranked if each[1][0] <= least + _MARGIN]
        _, (_, starts) = min(ranked, key=lambda e: e[1][0] + OMITTED * self._missing(e[0], reached))
        beginnings = set()
        while starts:
            beginnings.add(starts[0])
            starts = starts[1]
        numbers, current = dict[Entry, int](), 1
        for number, (entry, _) in enumerate(found):
            current += number in beginnings
            numbers.setdefault(entry, current)
        return numbers

    def _among(
        self, entries: list[Entry], moving: Collection[Entry]
    ) -> Iterator[tuple[Entry, _Event]]:
        opens, closes = self._span(entries)
        found = [(entry, event) for entry in entries for event in self._events_of(entry)]
        found = [
            (e, event) for e, event in found if not event.others or opens <= e.elapsed <= closes
        ]
        # Once the crew has left the loop, a cue alone begins no further pass.
        while len(found) > 1 and found[-1][1].cues and found[-1][0].elapsed > closes:
            found.pop()
        standing = self._standing(entries)
        last: tuple[Entry, _Event] | None = None
        for entry, event in found:
            if event.cues and entry in standing:
                continue
            if moving and entry in moving:
                yield entry, event._replace(unused=RETRY)
            elif last and last[1] == event:
                yield entry, self._again(event, last[0], entry)
            else:
                yield entry, event
            last = entry, event

    def _again(self, event: _Event, before: Entry, entry: Entry) -> _Event:
        """For an entry that could be just what the one before it could."""
        pause = entry.elapsed - before.elapsed
        if before.device != entry.device:
            return event._replace(unused=RETRY) if event.cues else event
        if before.value.state != entry.value.state and pause <= PAUSE:  # a control is trimmed
            return event._replace(unused=RETRY, may_begin=pause > MOMENT)
        return event._replace(unused=RETRY if pause <= MOMENT else min(self._double, event.unused))

    def _standing(self, entries: list[Entry]) -> set[Entry]:
        """A reading that stays beyond its limit is one cue, however often it is logged."""
        found = set()
        for cue in {self.plan.steps[place].cue for place in self.places}:
            if cue and cue.wanted.is_quantity:
                readings = [e for e in entries if e.device in cue.devices and e.value.text]
                for before, entry in itertools.pairwise(readings):
                    if cue.is_given_by(before.device, before.value):
                        found.add(entry)
        return found

    def _span(self, entries: list[Entry]) -> tuple[float, float]:
        """From the last step before the loop to the first after it, by those that are certain."""
        plan, times = self.plan, dict[int, float]()
        for entry in entries:
            for place in plan.asking.get(entry.device, ())[:1]:
                repeated = place in self.earlier and plan.steps[place].loop
                if plan.exclusive[place] and (repeated or place not in times):
                    times[place] = entry.elapsed
        opens = max((times[p] for p in self.earlier & times.keys()), default=-math.inf)
        closes = min((times[p] for p in self.later & times.keys()), default=math.inf)
        return (opens, closes) if opens <= closes else (-math.inf, math.inf)

    def _events_of(self, entry: Entry) -> list[_Event]:
        """As an action, and as a cue."""
        if (seen := (entry.tag, entry.value)) in self._events:
            return self._events[seen]
        steps, asking = self.plan.steps, self.plan.asking.get(entry.device, [])
        met = [place for place in asking if steps[place].wanted.is_met_by(entry.value)]
        does = tuple(place for place in met if place in self.places)
        undoes = [place for place in asking if place in self.places and place not in met]
        alike = [place for place in self.plan.mistaken_for(entry.tag) if place in self.places]
        events = self._events[seen] = []
        if does or undoes or alike:
            others = tuple(place for place in met if place not in does)
            unused = _REPEAT if does else UNGUIDED
            events.append(_Event(does, (*undoes, *alike), bits(undoes), 0, others, unused))
        given = (
            p
            for p in self.places
            if (cue := steps[p].cue) and cue.is_given_by(entry.device, entry.value)
        )
        if cues := bits(given):
            events.append(_Event(cues=cues))
        return events

    def _each_move(self, state: _State, event: _Event) -> Iterator[_Move]:
        yield from self._outside(state, event)
        yield from (inside := list(self._inside(state, event)))
        is_new = event.unused > RETRY and not bits(event.does) & state.tried
        if is_new and any(not move.cost for move in inside):
            return  # it is just what the pass under way needs
        missing = self._missing(state, -1)
        begins = (bits(event.does) | event.cues) & self._roots and event.unused == _REPEAT
        # A first step that comes after a whole pass always begins another.
        if missing or not (begins and state.done):
            yield _Move(state, event.unused)
        if state.begun and event.may_begin:
            fresh = _State(others=state.others, left=state.left)
            for after, cost, _ in self._inside(fresh, event):
                yield _Move(after, cost + OMITTED * missing, new_pass=True)

    def _outside(self, state: _State, event: _Event) -> Iterator[_Move]:
        for place in event.others:
            step = self.plan.steps[place]
            if (place in self.earlier and state.begun) or state.others >> place & 1:
                continue
            used = state.others if step.loop else state.others | 1 << place
            saves = step.is_required and not (step.loop or step.choice or step.cue)
            after = state._replace(others=used, left=state.left or place in self.later)
            yield _Move(after, -OMITTED if saves else RETRY)

    def _inside(self, state: _State, event: _Event) -> Iterator[_Move]:
        done, tried, cued, _, left = state
        if event.cues & ~cued:
            yield _Move(state._replace(cued=cued | event.cues), 0)
        for place in (*event.does, *event.tries):
            bit = 1 << place
            misplaced = left or done & self._following[place] or bit & self._with_cue & ~cued
            cost = MISPLACED if misplaced and not tried & bit else 0
            options = self._choices[self.plan.steps[place].choice].values()
            if any((done | tried) & option for option in options if not option & bit):
                cost += UNGUIDED
            if place in event.does and not done & bit:
                yield _Move(state._replace(done=done | bit), cost)
            elif place in event.tries and (
                not done & bit or (event.undoes & bit and not event.does)
            ):
                cost += WRONG_AGAIN if tried & bit else WRONG
                yield _Move(state._replace(done=done & ~bit, tried=tried | bit), cost)

    def _missing(self, state: _State, reached: int) -> int:
        """How many steps the pass would omit if it ended here."""
        seen, uncued = state.done | state.tried, self._with_cue & ~state.cued
        lacking, count = self._required & reached & ~seen & ~uncued, 0
        for options in map(dict.values, self._choices.values()):
            taken = [each for each in options if each & (seen | state.cued)]
            # `each & -each` is an option's first step.
            possible = taken or [each for each in options if not each & -each & uncued]
            if len(options) == 1:
                possible = list(options)
            count += min(((lacking & each).bit_count() for each in possible), default=0)
        return count
