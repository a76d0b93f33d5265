"""The entries of each step, and their revision in the light of each device's whole history.

The search matches one entry at a time. Only the history shows that a step was done too early and
then done again, or that a control was set rightly and then left its range.

An *entry* is one line of the log: a device, its value, and `elapsed`, the seconds since the run's
start. A step goes by its `index` in `path.graph.steps` and in `matches`. Its *target* is the value
that it asks for, and its *cue* the alarm or reading that makes it due. A *look-alike* is a device
that may be mistaken for the step's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from hurex.capture.entries import Entry
from hurex.capture.expected_path import ExpectedPath


@dataclass
class StepMatch:
    """The entries of one step."""

    done: Entry | None = None
    """The one that executed it rightly."""
    wrong: list[Entry] = field(default_factory=list)
    """A wrong value, or a look-alike device. If the step was corrected, `done` comes after them."""
    repeats: list[Entry] = field(default_factory=list)
    early: list[Entry] = field(default_factory=list)
    """Before `done`: doing it too soon, and undoing that."""
    set_before_drift: Entry | None = None
    """The one that set a control rightly, if the control later left its range."""

    @property
    def entries(self) -> list[Entry]:
        """All the entries that belong to the step."""
        done = [self.done] if self.done else []
        return [*self.early, *self.wrong, *done, *self.repeats]

    def add(self, entry: Entry, is_right: bool) -> None:
        """Records an entry as the step's execution, or as a wrong attempt at it."""
        if is_right:
            self.done = entry
        else:
            self.wrong.append(entry)

    def release(self, entries: list[Entry]) -> None:
        """Takes these entries out of the step's wrong attempts and repeats."""
        self.wrong = [entry for entry in self.wrong if entry not in entries]
        self.repeats = [entry for entry in self.repeats if entry not in entries]


def revise_matches(
    path: ExpectedPath, matches: list[StepMatch], unmatched: list[Entry], entries: list[Entry]
) -> list[Entry]:
    """Changes `matches` where a step was done too early, or was not left as it was set.

    `entries` are all the run's actions, and `unmatched` are those that belong to no step so far.
    Returns the entries that belong to no step afterwards.
    """
    unmatched_devices = {entry.device for entry in unmatched}
    # Only a step whose device may have a history beyond its one execution needs a second look.
    suspects = []
    for index in path.graph.topological_order:
        match = matches[index]
        if not (match.done and path.due[index]):
            continue
        is_cued_and_repeated = match.repeats and path.statuses[index].cue
        if match.wrong or match.done.device in unmatched_devices or is_cued_and_repeated:
            suspects.append(index)
    if not suspects:
        return unmatched
    histories = _DeviceHistories(path, matches, entries)
    for index in suspects:
        histories.mark_too_early(index)
    released = []
    for index in suspects:
        released += _release_late_look_alikes(matches[index])
        histories.mark_drift(index)
    return [entry for entry in (*unmatched, *released) if histories.step_of(entry) is None]


def _release_late_look_alikes(match: StepMatch) -> list[Entry]:
    """Removes and returns a step's wrong attempts if they are on a look-alike, after it was done.

    Such an action cannot have been made in place of the step.
    """
    if not (match.done and match.wrong):
        return []
    first = match.wrong[0]
    if first.device == match.done.device or first.elapsed <= match.done.elapsed:
        return []
    released, match.wrong = match.wrong, []
    return released


class _DeviceHistories:
    """A run's entries by device, with the matches that they may change."""

    def __init__(self, path: ExpectedPath, matches: list[StepMatch], entries: list[Entry]) -> None:
        self.path, self.matches = path, matches
        self.entries_by_device: dict[str, list[Entry]] = {}
        for entry in entries:
            self.entries_by_device.setdefault(entry.device, []).append(entry)

    def step_of(self, entry: Entry) -> int | None:
        """The step that an entry now belongs to, if any."""
        candidates = self.path.candidate_steps(entry)
        return next((index for index in candidates if entry in self.matches[index].entries), None)

    def mark_too_early(self, index: int) -> None:
        """Revises a step that was done before its time, undone, and done again in time.

        The entries before the second execution become its `early` ones. If the first came before
        the step's cue, it need not have been undone.
        """
        match, cue = self.matches[index], self.path.statuses[index].cue
        assert match.done
        history = self._history_around(index, match.done)
        on_target = [self._is_on_target(index, entry) for entry in history]
        first_execution = on_target.index(True)
        first_time = history[first_execution].elapsed
        cue_time = cue.elapsed if cue else -math.inf
        due_from = max(self._last_prerequisite_time(index), cue_time)
        if first_time >= due_from or any(entry.elapsed < first_time for entry in match.wrong):
            return
        for second_execution in range(first_execution + 1, len(history)):
            needs_doing_again = (
                not all(on_target[first_execution:second_execution]) or first_time < cue_time
            )
            if (
                on_target[second_execution]
                and needs_doing_again
                and history[second_execution].elapsed >= due_from
            ):
                episode = history[first_execution : second_execution + 1]
                for owner in {self.step_of(entry) for entry in episode}:
                    self.matches[index if owner is None else owner].release(episode)
                match.early, match.done = (
                    history[first_execution:second_execution],
                    history[second_execution],
                )
                return

    def mark_drift(self, index: int) -> None:
        """Revises a step whose device left its target after the step was done.

        This applies if the target is a quantity, or if the device was once set wrongly. The later
        entries off target become `wrong`. `done` becomes the entry that finally returned to the
        target, or None, and the other entries on target become `repeats`. Any other step stays as
        it is: to undo it is a separate act.
        """
        match, step = self.matches[index], self.path.graph.steps[index]
        assert match.done
        was_set_wrongly = any(entry.device == match.done.device for entry in match.wrong)
        if not (step.target.is_quantity or was_set_wrongly):
            return
        history = self._history_around(index, match.done)
        later = history[history.index(match.done) + 1 :]
        later = [entry for entry in later if self.step_of(entry) in (None, index)]
        off_target = [entry for entry in later if not self._is_on_target(index, entry)]
        if not off_target:
            return
        back_on_target = later[later.index(off_target[-1]) + 1 :]
        correction = back_on_target[0] if back_on_target else None
        match.release(later)
        if not match.wrong:
            match.set_before_drift = match.done
        match.wrong = sorted([*match.wrong, *off_target], key=lambda entry: entry.elapsed)
        match.repeats += [match.done, *(e for e in later if e not in (*off_target, correction))]
        match.done = correction

    def _is_on_target(self, index: int, entry: Entry) -> bool:
        return self.path.graph.steps[index].target.is_met_by(entry.value)

    def _history_around(self, index: int, done: Entry) -> list[Entry]:
        """The unbroken stretch of the device's entries around `done` that no other step owns.

        `done` is the entry that executed the step at `index`. In a loop, only the step's pass
        counts.
        """
        history = [e for e in self.entries_by_device[done.device] if self.path.is_in_pass(index, e)]

        def may_belong_here(entry: Entry) -> bool:
            """Whether it is this step's or no step's, or is a repeat that undoes this step."""
            owner = self.step_of(entry)
            if owner is None or owner == index:
                return True
            # What undoes this step may have been taken for a repeat of the one before it.
            undoes = entry in self.matches[owner].repeats and not self._is_on_target(index, entry)
            return undoes and entry.elapsed <= done.elapsed

        first = last = history.index(done)
        while first > 0 and may_belong_here(history[first - 1]):
            first -= 1
        while last + 1 < len(history) and may_belong_here(history[last + 1]):
            last += 1
        return history[first : last + 1]

    def _last_prerequisite_time(self, index: int) -> float:
        """When the last of a step's prerequisites was done; minus infinity if none was."""
        times = (
            match.done.elapsed
            for other, match in enumerate(self.matches)
            if match.done and self.path.graph.precedes(other, index)
        )
        return max(times, default=-math.inf)
