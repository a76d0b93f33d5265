"""Task types and their taxonomies; HuREX's is Table II of Kim et al. (2016)."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from hurex.errors import UsageError
from hurex.names import key, listed, near, quote
from hurex.taxonomy.outcomes import ANY, EOC, EOC_KINDS, EOO, OUTCOMES, SUCCESS, TIMING, rule


@dataclass(frozen=True)
class TaskType:
    name: str
    activity: str | None
    error_modes: tuple[str, ...]
    rated: bool = True
    """False for acts that answer no instruction, and so have no opportunities and no HEP."""
    aliases: tuple[str, ...] = ()

    @property
    def short(self) -> str:
        return re.split(" [-–—] ", self.name)[-1]

    @property
    def modes(self) -> tuple[str, ...]:
        """The modes that get a figure of their own."""
        named = set(self.error_modes)
        return tuple(m for m in (EOO, EOC, TIMING) if rule(m).errors & named) or (ANY,)

    @property
    def outcomes(self) -> tuple[str, ...]:
        allowed = {*self.error_modes, *self.modes, *([SUCCESS] if self.rated else [])}
        return tuple(outcome for outcome in OUTCOMES if outcome in allowed)


@dataclass(frozen=True)
class Taxonomy:
    name: str
    task_types: tuple[TaskType, ...]

    @cached_property
    def _by_key(self) -> dict[str, list[TaskType]]:
        found: dict[str, list[TaskType]] = {}
        for task in self.task_types:
            for spelled in {key(name) for name in (task.short, *task.aliases)}:
                found.setdefault(spelled, []).append(task)
        return found | {key(task.name): [task] for task in self.task_types}

    @property
    def unguided(self) -> str | None:
        """The task type of an action that no step asks for."""
        acts = [task for task in self.task_types if not task.rated and EOC in task.modes]
        return acts[-1].name if acts else None

    def find(self, text: str) -> TaskType | None:
        matches = self._by_key.get(key(text), [])
        return matches[0] if len(matches) == 1 else None

    def explain(self, text: str) -> str:
        """Why `text` names no single task type, and what it may have meant."""
        matches = self._by_key.get(key(text), [])
        if not matches:
            names = {task.short: task for task in self.task_types}
            meant = [names[name] for name in near(text, names)]
            names = {task.name: task for task in self.task_types}
            matches = list(dict.fromkeys(meant or [names[name] for name in near(text, names)]))
        if not matches:
            shown = listed((task.short for task in self.task_types), 6)
            return f"{quote(text)} is unknown. The {self.name} task types are {shown}."
        fault = "ambiguous" if sum(key(text) in key(t.name) for t in matches) > 1 else "unknown"
        meant_names = " or ".join(quote(self.label(task.name)) for task in matches)
        return f"{quote(text)} is {fault}. Did you mean {meant_names}?"

    def task(self, text: str) -> TaskType:
        if found := self.find(text):
            return found
        raise UsageError(f"Task type {self.explain(text)}")

    def label(self, name: str) -> str:
        """The shortest name that still tells a task type from the others."""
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
            rated=False,
        ),
        TaskType("Unauthorized control - Unguided manipulation", "Other", (EOC,), rated=False),
        TaskType(
            "Timing error",
            "Other",
            (TIMING,),
            rated=False,
            aliases=("Timing error (too fast/too late)",),
        ),
    ),
)
