"""Task types and their taxonomies; HuREX's is Table II of Kim et al. (2016).

EOO is an error of omission, and EOC one of commission, whose kinds are wrong device (WDEV), wrong
direction (WDIR) and wrong quantity (WQTY). ANY is an error of any mode. Names are compared by their
`key`, which ignores case, spaces and punctuation.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from hurex.errors import UsageError
from hurex.names import key, listed, near, quote
from hurex.taxonomy.outcomes import ANY, EOC, EOC_KINDS, EOO, OUTCOMES, SUCCESS, TIMING, rule


@dataclass(frozen=True)
class TaskType:
    """One kind of task, with its cognitive activity and the error modes that it can have."""

    name: str
    activity: str | None
    error_modes: tuple[str, ...]
    has_opportunities: bool = True
    """False for acts that answer no instruction, and so have no opportunities and no HEP."""
    aliases: tuple[str, ...] = ()

    @property
    def short(self) -> str:
        """The last part of its name, after any dash."""
        return re.split(" [-–—] ", self.name)[-1]

    @property
    def modes(self) -> tuple[str, ...]:
        """The modes that get a HEP of their own: some of EOO, EOC and timing, or else ANY.

        A kind of commission among its `error_modes`, such as WDEV, counts as EOC.
        """
        named = set(self.error_modes)
        return tuple(m for m in (EOO, EOC, TIMING) if rule(m).errors & named) or (ANY,)

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The outcomes that a performance of it may have."""
        allowed = {*self.error_modes, *self.modes, *([SUCCESS] if self.has_opportunities else [])}
        return tuple(outcome for outcome in OUTCOMES if outcome in allowed)


@dataclass(frozen=True)
class Taxonomy:
    """A set of task types, which can be looked up by their names and aliases."""

    name: str
    task_types: tuple[TaskType, ...]

    @cached_property
    def _by_key(self) -> dict[str, list[TaskType]]:
        """The task types that each name, short name or alias could mean, by its key.

        A full name means only its own task type, even if it is also another's short name.
        """
        by_short_name: dict[str, list[TaskType]] = {}
        for task in self.task_types:
            for name_key in {key(name) for name in (task.short, *task.aliases)}:
                by_short_name.setdefault(name_key, []).append(task)
        return by_short_name | {key(task.name): [task] for task in self.task_types}

    @property
    def unguided(self) -> str | None:
        """The name of the task type for an action that no step asks for, if there is one.

        It is the last that has commissions but no opportunities: in HuREX, unguided manipulation.
        """
        acts = [
            task for task in self.task_types if not task.has_opportunities and EOC in task.modes
        ]
        return acts[-1].name if acts else None

    def find(self, text: str) -> TaskType | None:
        """The task type that a text names; None if it names none, or could mean several."""
        matches = self._by_key.get(key(text), [])
        return matches[0] if len(matches) == 1 else None

    def explain(self, text: str) -> str:
        """Why `text` names no single task type, and what it may have meant."""
        matches = self._by_key.get(key(text)) or self._similar(text)
        if not matches:
            names = listed((task.short for task in self.task_types), 6)
            return f"{quote(text)} is unknown. The {self.name} task types are {names}."
        fault = "ambiguous" if sum(key(text) in key(t.name) for t in matches) > 1 else "unknown"
        suggestions = " or ".join(quote(self.label(task.name)) for task in matches)
        return f"{quote(text)} is {fault}. Did you mean {suggestions}?"

    def _similar(self, text: str) -> list[TaskType]:
        """The task types whose short names are like a text, or else those whose full names are."""
        by_short_name = {task.short: task for task in self.task_types}
        by_full_name = {task.name: task for task in self.task_types}
        for by_name in (by_short_name, by_full_name):
            if names := near(text, by_name):
                return list(dict.fromkeys(by_name[name] for name in names))
        return []

    def task(self, text: str) -> TaskType:
        """The task type that a text names.

        Raises:
            UsageError: It names none, or could mean several.
        """
        if task := self.find(text):
            return task
        raise UsageError(f"Task type {self.explain(text)}")

    def label(self, name: str) -> str:
        """The short name of the task type `name`, or `name` if the short one is ambiguous."""
        task = self.find(name)
        return task.short if task and self.find(task.short) is task else name


GATHERING = "Information gathering and reporting"
PLANNING = "Response planning and instruction"
INTERPRETING = "Situation interpreting"
ACTION = "Action"
_BOTH = (EOO, EOC)

HUREX = Taxonomy(
    "hurex",
    (
        *(
            TaskType(name, GATHERING, _BOTH)
            for name in (
                "Checking discrete state - Verifying alarm occurrence",
                "Checking discrete state - Verifying state of indicator",
                "Checking discrete state - Synthetically verifying information",
                "Measuring parameter - Reading simple value",
                "Measuring parameter - Comparing parameter",
                "Measuring parameter - Comparing in graph constraint",
                "Measuring parameter - Comparing for abnormality",
                "Measuring parameter - Evaluating trend",
            )
        ),
        TaskType("Entering step in procedure", PLANNING, (EOO,), aliases=("Entering step",)),
        TaskType("Transferring procedure", PLANNING, _BOTH),
        TaskType("Transferring step in procedure", PLANNING, _BOTH, aliases=("Transferring step",)),
        TaskType("Directing information gathering", PLANNING, _BOTH),
        TaskType("Directing manipulation", PLANNING, _BOTH),
        TaskType("Directing notification/request", PLANNING, _BOTH),
        TaskType("Diagnosing", INTERPRETING, _BOTH),
        TaskType("Identifying overall status", INTERPRETING, _BOTH),
        TaskType("Predicting", INTERPRETING, _BOTH),
        TaskType("Manipulation - Simple (discrete) control", ACTION, (EOO, "WDEV", "WDIR")),
        TaskType("Manipulation - Simple (continuous) control", ACTION, (EOO, *EOC_KINDS)),
        TaskType("Manipulation - Dynamic manipulation", ACTION, (EOO, *EOC_KINDS)),
        TaskType(
            "Notifying/requesting to MCR outside",
            ACTION,
            _BOTH,
            aliases=("Notifying/requesting to the outside of the MCR",),
        ),
        TaskType(
            "Unauthorized control - Unguided response planning and instruction",
            "Other",
            (EOC,),
            has_opportunities=False,
        ),
        TaskType(
            "Unauthorized control - Unguided manipulation", "Other", (EOC,), has_opportunities=False
        ),
        TaskType(
            "Timing error",
            "Other",
            (TIMING,),
            has_opportunities=False,
            aliases=("Timing error (too fast/too late)",),
        ),
    ),
)
