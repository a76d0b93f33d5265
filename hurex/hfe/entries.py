"""A task analysis as entries of text that know their row, whichever format they came from."""

from __future__ import annotations

from dataclasses import dataclass, field

from hurex.errors import Problem
from hurex.notices import Notice

FIELDS = {
    "steps": (
        "id",
        "name",
        "plan",
        "errors",
        "recovery",
        "recovery_failure",
        "hfe",
        "task_type",
        "note",
        "observed_as",
    ),
    "events": (
        "hfe",
        "outcome",
        "diagnosis",
        "action",
        "after",
        "dependence",
        "recovery_in_psf",
        "recovers",
        "procedure",
        "last_step",
        "available_time",
        "cue_step",
        "hep",
        "error_factor",
        "method",
        "source",
        "use",
        "use_reason",
        "note",
    ),
    "drivers": ("hfe", "driver", "effect", "reason"),
    "settings": ("title", "synthetic", "psa_events", "joint_floor"),
}


@dataclass
class Entry:
    """One step, event, driver or set of settings, as typed. A missing field reads as blank."""

    file: str
    sheet: str | None
    row: int
    cells: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] | None = None
    """In YAML, the line of each cell."""

    def __getitem__(self, name: str) -> str:
        return self.cells.get(name, "")

    def problem(self, name: str | None, message: str) -> Problem:
        """A fault in the field `name`, at its row and column or at its line in YAML."""
        if self.lines is None:
            return Problem(self.file, self.sheet, self.row, name, message)
        return Problem.of_line(self.file, self.lines.get(name or "", self.row), message, name)


@dataclass
class Entries:
    """The entries of each section of `FIELDS`, with what was noticed in reading them."""

    sections: dict[str, list[Entry]] = field(default_factory=lambda: {name: [] for name in FIELDS})
    problems: list[Problem] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
