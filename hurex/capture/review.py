"""A review as rows of text: the HuREX templates, filled in with the proposals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from hurex.capture.expected_path import CUE, OPTION, PASS
from hurex.capture.procedures import Procedure, Step
from hurex.capture.runs import Run
from hurex.errors import DataError, Problem
from hurex.ingest.marks import TIME_OF_MISTAKE, TIME_WATCHED, cell_mark
from hurex.ingest.open_parts import ALWAYS, OF_CHOICE, OF_CUE, OF_LOGGED_CHOICE, OF_OPTION, OF_PASS
from hurex.ingest.review import is_review
from hurex.names import by_numbers, key, plain, printable, quote
from hurex.tables.reader import read_tables
from hurex.tables.table import ReadOptions, Table, cell_text
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import (
    CAPTURED,
    CUE_TIME,
    DEVIATIONS,
    LOG_DOUBTS,
    ON_CUE,
    PUT_RIGHT_AT,
    STOPPED_AFTER,
    WITHIN,
)

Row = dict[str, str]
COLUMNS = {
    "overview": ("record", "scenario", "crew", "date", "reviewer", "watched", STOPPED_AFTER),
    "response": (
        *("record", "procedure", "step", "instruction", "action", "proposed", "outcome"),
        *("evidence", "changed", "elapsed", "operator", "note", "task_type", "task_id"),
    ),
    "ua": ("record", "task_id", "operator", "time", "description", "recovered"),
    "withdrawn": ("record", "task_id", "proposed", "outcome", "evidence"),
}
"""Attributes follow these. `withdrawn` has the decisions whose rows a later capture has lost."""
OURS = ("record", "task_id", "procedure", "step", "instruction", "action", "proposed", "evidence")
"""The cells that are never a person's."""


@dataclass
class Review:
    sheets: dict[str, list[Row]] = field(default_factory=lambda: {name: [] for name in COLUMNS})

    def renamed(self, prefix: str) -> Review:
        """With this before each run's id."""
        return Review(
            {
                name: [row | {"record": plain(prefix + row["record"])} for row in rows]
                for name, rows in self.sheets.items()
            }
        )

    def columns(self, sheet: str) -> list[str]:
        names = dict.fromkeys(
            [*COLUMNS[sheet], *(name for row in self.sheets[sheet] for name in row)]
        )
        return [*(name for name in names if name != CAPTURED), CAPTURED]


def _stamped(row: Row, kind: str = "", *facts: str) -> Row:
    """With the marks of its cells, after one for `kind`."""
    names = [name for name in row if row[name] and (name == "task_id" or name not in OURS)]
    marks = [cell_mark(name, row[name]) for name in names]
    return row | {CAPTURED: " ".join([cell_mark("", kind), *marks, *facts])}


def is_added(row: Row) -> bool:
    """By the reviewer, who typed it or copied another and changed its id."""
    marks = row.get(CAPTURED, "").split()
    copied = marks and cell_mark("task_id", row.get("task_id", "")) not in marks
    return bool(copied or not row["proposed"])


def task_of(row: Row) -> tuple[str, ...]:
    """What a row's step is, whatever its number, and whatever a person has typed since."""
    names = ("record", "procedure", "instruction", "action")
    kind, _, _ = row.get(CAPTURED, "").partition(" ")
    return (*(plain(printable(row.get(name, ""))) for name in names), kind)


def _kinds(procedure: Procedure) -> dict[Step | None, str]:
    """Each step's task type, and its place among the steps that are the same as it.

    That goes by their ids, which neither moving rows nor renumbering them puts in another order.
    """
    alike: dict[tuple[str, ...], list[Step]] = {}
    for step in sorted(procedure.steps, key=lambda step: by_numbers(step.name)):
        alike.setdefault((step.task_type, step.instruction, step.expected), []).append(step)
    return {
        step: f"{step.task_type} {place}/{len(own)}"
        for own in alike.values()
        for place, step in enumerate(own, 1)
    }


def typed_cells(row: Row) -> Row:
    """Those that a person has filled in or changed."""
    marks = set(row.get(CAPTURED, "").split())
    cells = {
        name: text
        for name, text in row.items()
        if text and name not in (*OURS, CAPTURED, "changed") and cell_mark(name, text) not in marks
    }
    # To empty this cell is to say that it is not known.
    if not row.get("recovered") and marks & {cell_mark("recovered", w) for w in ("yes", "no")}:
        cells["recovered"] = ""
    return cells


def _part_marks(
    procedure: Procedure, step: Step, loop_pass: int | None, due_if: str | None
) -> list[str]:
    """What a load needs to know of the options, passes and cues of a step. See `open_parts`."""

    def mark(kind: str, *names: object) -> str:
        return kind + cell_mark("", repr((procedure.name, *names)))

    unknown, marks = (due_if or "").split(";"), []
    choice = step.choice, loop_pass if procedure.repeats_choice(step.choice) else None
    if due_if and not step.optional:
        marks.append(ALWAYS)
    if PASS in unknown:  # no pass takes place without the earlier ones
        marks += [mark(OF_PASS, step.loop, n) for n in range(2, (loop_pass or 0) + 1)]
    if CUE in unknown and step.cue:
        marks.append(mark(OF_CUE, step.cue.text, step.loop, loop_pass))
    if OPTION in unknown:
        marks += [mark(OF_CHOICE, *choice), mark(OF_OPTION, *choice, step.option)]
    elif step.choice:
        marks.append(mark(OF_LOGGED_CHOICE, *choice))
    return marks


def drafted(
    proposals: pd.DataFrame,
    runs: Collection[Run],
    synthetic: bool,
    doubts: dict[str, list[str]] | None = None,
) -> Review:
    review = Review()
    steps: dict[tuple[str, str], Step] = {}
    kinds: dict[Step | None, str] = {}
    for run in runs:
        mark = {"synthetic": "true"} if synthetic else {}
        if doubts and run.record in doubts:
            mark[LOG_DOUBTS] = f"Check the log: {'; '.join(doubts[run.record])}."
        review.sheets["overview"].append(_stamped({"record": run.record, **run.overview, **mark}))
    procedures = {procedure.name: procedure for run in runs for procedure in run.procedures}
    for procedure in procedures.values():
        steps |= {(procedure.name, step.name): step for step in procedure.steps}
        kinds |= _kinds(procedure)
    for each in proposals.astype(object).where(proposals.notna(), None).to_dict("records"):
        row = {name: cell_text(each[name]) for name in COLUMNS["response"] if name in each}
        if step := steps.get((row["procedure"], row["step"])):
            row |= {"instruction": step.instruction, "action": step.expected, **step.attributes}
        facts = [TIME_WATCHED] if row["proposed"] == EOO else []
        kind = kinds.get(step, row["task_id"])
        if step and step.cue:
            row |= {ON_CUE: step.cue.text, CUE_TIME: cell_text(each[CUE_TIME])}
        if step and step.limit(cue=0, loop_pass=each["loop_pass"] or 0) is not None:
            row[WITHIN] = cell_text(step.within)
        if (each["loop_pass"] or 0) > 1:
            kind += f" in pass {each['loop_pass']}"
        if step and (each["due_if"] or step.choice):
            facts += _part_marks(
                procedures[step.procedure], step, each["loop_pass"], each["due_if"]
            )
        if each["recovered"] is False:
            facts.append(TIME_OF_MISTAKE)
        review.sheets["response"].append(_stamped(row, kind, *facts))
        if row["proposed"] in DEVIATIONS:
            act = {name: row[name] for name in ("record", "task_id", "operator")}
            if each["first_action"] is not None:
                act["time"] = clock_text(each["first_action"])
            if each["recovered"] is not None:
                act["recovered"] = "yes" if each["recovered"] else "no"
            if each["recovered"]:
                act[PUT_RIGHT_AT] = row["elapsed"]
            review.sheets["ua"].append(_stamped(act))
    return review


def read_review(path: Path) -> Review:
    names = {key(name): name for own in COLUMNS.values() for name in (*own, CAPTURED)}
    ids = frozenset(map(key, ("record", "task_id", "procedure", "step", "crew", "scenario")))
    tables = {
        key(t.sheet or ""): t for t in read_tables(path, ReadOptions(frozenset(names), ids=ids))
    }
    if "response" not in tables or not is_review(tables["response"]):
        raise DataError(f"{path} is not a review, and was left as it is. Choose a new name.")
    review = Review()
    for sheet in COLUMNS.keys() & tables.keys():
        problems = list(tables[sheet].problems)
        if not tables[sheet].get("record"):
            problems.append(tables[sheet].problem('there is no column "record". Put it back.'))
        if problems:
            raise DataError(f"{path} cannot be read, and was left as it is.", problems)
        review.sheets[sheet] = [
            {names.get(key(name), name): text for name, text in cells.items()}
            for _, cells in tables[sheet].records()
        ]
    if problems := _strays(tables):
        raise DataError(f"{path} cannot be used, and was left as it is.", problems)
    return review


def _strays(tables: dict[str, Table]) -> list[Problem]:
    """Rows that belong to no single run, and so would be in no one's view."""
    columns = {
        n: t.column("record") for n, t in tables.items() if n in ("overview", "response", "ua")
    }
    runs = Counter(columns["overview"].cells() if "overview" in columns else ())
    return [
        column.place.problem(row, f"the overview must list record {quote(text)} once. Correct one.")
        for column in columns.values()
        for row, text in zip(column.rows.tolist(), column.cells(), strict=True)
        if not text or runs[text] != 1
    ]
