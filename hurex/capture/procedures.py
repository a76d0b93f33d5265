"""A procedure and its steps, as the table of steps describes them.

A *tag* is a device's name in the log. A *cue* is an alarm or a reading that makes a step due. A
*choice* is a branch, of which one *option* is due, and a *pass* is one iteration of a loop.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from hurex.capture.values import Cue, Target
from hurex.names import level_key


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One row of the table of steps."""

    procedure: str
    name: str
    row: int
    task_type: str
    instruction: str
    operator: str
    actions: tuple[str, ...]
    """Its tags, of which any one will do. With none, no log can show the step."""
    target: Target
    optional: bool
    within: float | None
    """The seconds allowed, from its cue if it has one, and else from the run's start."""
    groups: tuple[str, ...]
    """The groups of look-alikes that its devices are in."""
    attributes: dict[str, str]
    cue: Cue | None = None
    continuous: bool = False
    """It has a cue, and no place in the order."""
    choice: str = ""
    option: str = ""
    loop: str = ""
    """The names of the choice, the option and the loop that it is in; blank if it is in none."""

    @cached_property
    def expected(self) -> str:
        """What it asks for, in words such as "V1 or V2 = open"."""
        actions = " or ".join(self.actions)
        return f"{actions} = {self.target.text}" if self.target.text else actions

    @cached_property
    def devices(self) -> frozenset[str]:
        """Its tags without their case and punctuation, as entries are matched to them."""
        return frozenset(map(level_key, self.actions))

    @cached_property
    def group_keys(self) -> frozenset[str]:
        """Its groups without their case and punctuation."""
        return frozenset(map(level_key, self.groups))

    @property
    def is_required(self) -> bool:
        """Whether the step counts as omitted if it was due and the log does not show it."""
        return bool(self.actions) and not self.optional

    def limit(self, cue: float | None, loop_pass: int) -> float | None:
        """By when it is to be done, in seconds from the run's start; None if there is no limit.

        `cue` is when its cue came. A limit from the run's start holds for the first pass only.
        """
        if self.within is None:
            return None
        if self.cue:
            return None if cue is None else cue + self.within
        return self.within if loop_pass <= 1 else None


@dataclass(frozen=True, eq=False)
class Procedure:
    """Steps in the order of their rows, with the partial order in which they are to be done."""

    name: str
    steps: list[Step]
    prerequisites: list[list[int]]
    """For each step, the indices of its direct prerequisites."""

    def index_of(self, name: str) -> int | None:
        """The index of the step with this name, if there is one."""
        return next((i for i, step in enumerate(self.steps) if step.name == name), None)

    def repeats_choice(self, choice: str) -> bool:
        """Whether a choice lies wholly in one loop, and so is made anew in each pass."""
        return choice in self._choices_in_loops

    @cached_property
    def _choices_in_loops(self) -> set[str]:
        """The names of the choices whose steps all lie in one loop."""
        loops_by_choice: dict[str, set[str]] = {}
        for step in self.steps:
            if step.choice:
                loops_by_choice.setdefault(step.choice, set()).add(step.loop)
        return {
            name for name, loops in loops_by_choice.items() if len(loops) == 1 and "" not in loops
        }
