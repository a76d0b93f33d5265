"""A procedure and its steps, as the table of steps describes them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from hurex.capture.cues import Cue
from hurex.capture.values import Wanted
from hurex.names import level_key


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    procedure: str
    name: str
    row: int
    task_type: str
    instruction: str
    operator: str
    actions: tuple[str, ...]
    """Any one will do. With none, no log can show the step."""
    wanted: Wanted
    optional: bool
    within: float | None
    """From its cue if it has one, and else from the run's start."""
    groups: tuple[str, ...]
    attributes: dict[str, str]
    cue: Cue | None = None
    continuous: bool = False
    """It has a cue, and no place in the order."""
    choice: str = ""
    option: str = ""
    loop: str = ""

    @cached_property
    def expected(self) -> str:
        actions = " or ".join(self.actions)
        return f"{actions} = {self.wanted.text}" if self.wanted.text else actions

    @cached_property
    def devices(self) -> frozenset[str]:
        return frozenset(map(level_key, self.actions))

    @cached_property
    def group_keys(self) -> frozenset[str]:
        return frozenset(map(level_key, self.groups))

    @property
    def is_required(self) -> bool:
        """Whether a log without it shows an omission, if it was due."""
        return bool(self.actions) and not self.optional

    def limit(self, cue: float | None, loop_pass: int) -> float | None:
        """By when it is to be done. A limit from the run's start holds for the first pass only."""
        if self.within is None:
            return None
        if self.cue:
            return None if cue is None else cue + self.within
        return self.within if loop_pass <= 1 else None


@dataclass(frozen=True, eq=False)
class Procedure:
    name: str
    steps: list[Step]
    before: list[list[int]]
    """For each step, the places of its direct prerequisites."""

    def place_of(self, name: str) -> int | None:
        return next((i for i, step in enumerate(self.steps) if step.name == name), None)

    def repeats_choice(self, choice: str) -> bool:
        """Whether it lies in a loop, and so is made anew in each pass."""
        return choice in self._repeated

    @cached_property
    def _repeated(self) -> set[str]:
        loops: dict[str, set[str]] = {}
        for step in self.steps:
            loops.setdefault(step.choice, set()).add(step.loop)
        return {choice for choice, own in loops.items() if choice and len(own) == 1 and all(own)}
