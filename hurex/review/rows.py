"""The rows of a review. Each field is the workbook's column of the same name.

`capture` drafts the rows from a procedure and a log, and proposes outcomes; a person then decides
them. The hidden cell `captured` has a checksum of each cell that `capture` wrote, which tells those
from typed cells. The proposal `UNGUIDED` marks an action that no step asks for.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from hurex.review.cells import NO_TIME, NOT_CAPTURED, UNANSWERED, Answer, Captured, Time, checksum
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS, TIMING, find_outcome
from hurex.taxonomy.proposals import CAPTURED, NO_OPPORTUNITY, UNGUIDED, pass_of

Cells = dict[str, str]
"""Some cells of a row as text, by column. That is how forms, workbooks and SQLite hold them."""

_NEVER_TYPED = (
    *("record", "task_id", "procedure", "step"),
    *("instruction", "action", "proposed", "evidence"),
)
"""The columns whose cells are `capture`'s alone."""
_PARSERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("elapsed", "cue_time", "within"), Time.parse),
    **dict.fromkeys(("watched_for", "time", "put_right_at"), Time.parse),
    **dict.fromkeys(("watched", "recovered"), Answer.parse),
    CAPTURED: Captured.parse,
}


def is_error(outcome: str) -> bool:
    """Whether an outcome, in any spelling, is an error mode."""
    return find_outcome(outcome) not in (None, SUCCESS)


@dataclass(frozen=True, kw_only=True)
class Row:
    """What the rows of all sheets share. A row never changes; `replace` gives a changed copy."""

    sheet: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]
    """Those that the sheet always has, in their order."""
    optional_columns: ClassVar[tuple[str, ...]] = ()
    """Those that it has only if a row needs them."""

    record: str = ""
    task_id: str = ""
    """Blank in the overview."""
    attributes: Mapping[str, str] = field(default_factory=dict)
    """The cells of all further columns: conditions, and a user's own."""
    captured: Captured = NOT_CAPTURED
    number: int = field(default=0, compare=False)
    """By this a page refers to the row: its id in the app."""

    @classmethod
    def from_cells(cls, cells: Mapping[str, str], number: int = 0) -> Self:
        """Reads a row from its cells."""
        return cls(number=number, **cls._parsed(cells, {}))

    def with_cells(self, cells: Mapping[str, str]) -> Self:
        """Returns a copy in which these cells are changed."""
        return replace(self, **self._parsed(cells, self.attributes))

    @classmethod
    def _parsed(cls, cells: Mapping[str, str], attributes: Mapping[str, str]) -> dict[str, Any]:
        """Turns cells into the values of fields, by the fields' names.

        A cell whose column is no field is added to a copy of `attributes`, the row's further cells
        so far.
        """
        further = dict(attributes)
        fields: dict[str, Any] = {"attributes": further}
        for column, text in cells.items():
            if column in cls.columns or column in cls.optional_columns or column == CAPTURED:
                fields[column] = _PARSERS.get(column, str)(text)
            else:
                further[column] = text
        return fields

    def cells(self) -> Cells:
        """Returns the row as text, from which `from_cells` makes the same row again."""
        cells = {column: str(getattr(self, column)) for column in self.columns}
        cells |= self.attributes
        for column in self.optional_columns:
            if self._needs(column):
                cells[column] = str(getattr(self, column))
        return cells | {CAPTURED: str(self.captured)}

    def _needs(self, optional_column: str) -> bool:
        return bool(getattr(self, optional_column))

    def as_captured(self, notes: Captured = NOT_CAPTURED, kind: str = "") -> Self:
        """Returns a copy whose hidden cell says that `capture` wrote each of the row's cells.

        `notes` has the other contents of the hidden cell. `kind` is a text that identifies the
        step, by which a later capture finds the row again; its checksum is kept. Cells that no
        person types need none, but the task id has one, to show a row copied under a new id.
        """
        checksums = [
            checksum(column, text)
            for column, text in self.cells().items()
            if text and (column == "task_id" or column not in _NEVER_TYPED)
        ]
        notes = replace(notes, kind=checksum("", kind), checksums=tuple(checksums))
        return replace(self, captured=notes)

    def typed_cells(self) -> Cells:
        """Returns the cells that a person has filled in or changed since the capture."""
        cells = self.cells()
        typed = {
            column: text
            for column, text in cells.items()
            if text and column not in (*_NEVER_TYPED, CAPTURED, "changed")
            if not self.captured.wrote(column, text)
        }
        # A person who clears the answer that `capture` gave says that recovery is not known.
        was_answered = any(self.captured.wrote("recovered", word) for word in ("yes", "no"))
        if was_answered and not cells.get("recovered"):
            typed["recovered"] = ""
        return typed


@dataclass(frozen=True, kw_only=True)
class Overview(Row):
    """What holds for a whole run. Its conditions are among the `attributes`."""

    sheet = "overview"
    columns = ("record", "scenario", "crew", "date", "reviewer", "watched", "stopped_after")
    optional_columns = ("log_doubts", "watched_for")

    scenario: str = ""
    crew: str = ""
    date: str = ""
    reviewer: str = ""
    watched: Answer = UNANSWERED
    """Yes means that the reviewer saw the run, and that each step left blank went well."""
    stopped_after: str = ""
    """The task id or the step after which the run stopped, or `TO_THE_END`."""
    log_doubts: str = ""
    watched_for: Time = NO_TIME
    """How long the run lasted, by its observer's clock."""

    @property
    def synthetic(self) -> bool:
        """Whether the run is marked as having no real crew."""
        return Answer.parse(self.attributes.get("synthetic", "")).value is True


@dataclass(frozen=True, kw_only=True)
class Response(Row):
    """One pass of a step, or an action that no step asks for: its proposal and its decision."""

    sheet = "response"
    columns = (
        *("record", "procedure", "step", "instruction", "action", "proposed", "outcome"),
        *("evidence", "changed", "elapsed", "operator", "note", "task_type", "task_id"),
    )
    optional_columns = ("on_cue", "cue_time", "within")

    procedure: str = ""
    step: str = ""
    loop_pass: int = 1
    """1 outside loops. It has no column: a workbook has it in the task id."""
    instruction: str = ""
    action: str = ""
    task_type: str = ""
    operator: str = ""
    proposed: str = ""
    evidence: str = ""
    outcome: str = ""
    """The reviewer's decision, as it was typed. `decisions` says what a blank stands for."""
    changed: str = ""
    """What a later capture has changed since the row was decided."""
    note: str = ""
    elapsed: Time = NO_TIME
    on_cue: str = ""
    cue_time: Time = NO_TIME
    within: Time = NO_TIME

    @classmethod
    def _parsed(cls, cells: Mapping[str, str], attributes: Mapping[str, str]) -> dict[str, Any]:
        fields = super()._parsed(cells, attributes)
        if "task_id" in cells:
            fields["loop_pass"] = pass_of(cells["task_id"])
        return fields

    def _needs(self, optional_column: str) -> bool:
        # An observer needs a cell in which to type the time of a cue.
        awaits_cue = optional_column == "cue_time" and bool(self.on_cue)
        return awaits_cue or super()._needs(optional_column)

    @property
    def decision(self) -> str:
        """The outcome in its standard spelling, if it has one."""
        return find_outcome(self.outcome) or self.outcome

    @property
    def erred(self) -> bool:
        """Whether the reviewer has decided that this was an error."""
        return is_error(self.outcome)

    @property
    def is_added(self) -> bool:
        """Whether the reviewer added the row, by typing it or by copying one under a new id."""
        copied = bool(self.captured) and not self.captured.wrote("task_id", self.task_id)
        return copied or not self.proposed

    def as_added(self) -> Response:
        """Returns a copy that passes for the reviewer's own, so that no capture takes it away."""
        return replace(self, proposed="", evidence="", captured=NOT_CAPTURED)

    def choices(self, taxonomy: Taxonomy) -> list[str]:
        """Lists the outcomes that a load would accept for this row, and the one that it has.

        These are the outcomes of its task type, or all if that is unknown. Any step may also have a
        timing error, if the taxonomy has that error mode at all.
        """
        task_type = taxonomy.find(self.task_type)
        outcomes = list(task_type.outcomes if task_type else OUTCOMES)
        if self.proposed != UNGUIDED and any(TIMING in t.error_modes for t in taxonomy.task_types):
            outcomes.append(TIMING)
        outcomes += [NO_OPPORTUNITY, self.decision]
        return list(dict.fromkeys(filter(None, outcomes)))


@dataclass(frozen=True, kw_only=True)
class Act(Row):
    """The details of an unsafe act, for the response with the same task id."""

    sheet = "ua"
    columns = ("record", "task_id", "operator", "time", "description", "recovered")
    optional_columns = ("put_right_at", "agreed_cause", "agreed_action")

    operator: str = ""
    time: Time = NO_TIME
    """When the error was made; for an omission, when it was noticed."""
    description: str = ""
    recovered: Answer = UNANSWERED
    put_right_at: Time = NO_TIME
    agreed_cause: str = ""
    agreed_action: str = ""


@dataclass(frozen=True, kw_only=True)
class Withdrawn(Row):
    """A decision whose row a later capture has lost. Other typed cells are its `attributes`."""

    sheet = "withdrawn"
    columns = ("record", "task_id", "proposed", "outcome", "evidence")

    proposed: str = ""
    outcome: str = ""
    evidence: str = ""


ROW_TYPES: dict[str, type[Row]] = {row.sheet: row for row in (Overview, Response, Act, Withdrawn)}
"""By the name of their sheet, in the workbook's order."""
