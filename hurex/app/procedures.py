"""The procedures that the app keeps, each as the rows of a table of steps."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from hurex.app.database import Database
from hurex.capture.procedures import Procedure
from hurex.capture.sources import STEPS, Reader
from hurex.capture.steps import read_steps
from hurex.errors import DataError, Problem, UsageError
from hurex.ingest.mapping import load_mapping
from hurex.names import key, plain, quote
from hurex.requests.data import Source
from hurex.review.rows import Cells

MOST_STEPS = 500


@dataclass(kw_only=True)
class SavedProcedure:
    """A procedure in the app. It is kept as it is typed, faults and all, so no work is lost."""

    id: int | None = None
    name: str
    steps: list[Cells] = field(default_factory=list)
    guessed: bool = False
    """Its task types are suggestions, which nobody has confirmed."""
    saved_by: str = ""
    """A token of the page that last saved it, by which another tab's change shows."""

    @property
    def rows(self) -> list[Cells]:
        """Its steps as rows of a table of steps, each with the procedure's name."""
        return [{"procedure": self.name, **step} for step in self.steps]

    def problems(self) -> dict[int | None, list[Problem]]:
        """Returns its faults by the index of their step, or under None if they are of the whole."""
        if not self.steps:
            return {None: [Problem.of_file("", "It has no steps yet.")]}
        problems: dict[int | None, list[Problem]] = {}
        try:
            parse_steps(frame_of(self.rows))
        except DataError as error:
            for problem in error.problems:
                index = problem.row - 1 if problem.row else None  # rows count from 1
                problems.setdefault(index, []).append(problem)
        return problems

    @property
    def ready(self) -> bool:
        """Whether a run can begin with it: it has no fault, and its task types are confirmed."""
        return not (self.guessed or self.problems())


def frame_of(rows: list[Cells]) -> pd.DataFrame:
    """Returns a table of steps with these rows, and with blanks for any required column."""
    frame = pd.DataFrame(rows, dtype=object)
    return frame.reindex(columns=list(dict.fromkeys([*STEPS.required, *frame]))).fillna("")


def parse_steps(steps: Source) -> dict[str, Procedure]:
    """Reads a table of steps, by the key of each procedure's name. A fault is a `DataError`."""
    reader = Reader(load_mapping(name=None), encoding=None)
    procedures = read_steps(steps, reader)
    if reader.problems:
        raise DataError("The steps cannot be used.", reader.problems)
    return procedures


def in_file(path: Path) -> list[SavedProcedure]:
    """Reads the procedures of a file with a table of steps, which must have no fault."""
    by_key = {name: SavedProcedure(name=each.name) for name, each in parse_steps(path).items()}
    reader = Reader(load_mapping(name=None), encoding=None)
    for _, cells in reader.read(path, STEPS).records():
        steps = by_key[key(cells.pop("procedure"))].steps
        steps.append({name: text for name, text in cells.items() if text})
    return list(by_key.values())


class Procedures:
    """The procedures in the app's database."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def all(self) -> list[SavedProcedure]:
        """Lists the procedures in the order of their names."""
        rows = self.database.rows("SELECT id, facts FROM procedure")
        saved = [SavedProcedure(**json.loads(facts), id=number) for number, facts in rows]
        return sorted(saved, key=lambda each: key(each.name))

    def get(self, number: int) -> SavedProcedure | None:
        """Finds the procedure with this id."""
        return next((each for each in self.all() if each.id == number), None)

    def named(self, name: str) -> SavedProcedure | None:
        """Finds the procedure with this name, however it is spelt."""
        return next((each for each in self.all() if key(each.name) == key(name)), None)

    def put(self, procedure: SavedProcedure) -> int:
        """Saves a procedure, and returns its id. Its name must be usable and its own."""
        procedure.name = plain(procedure.name)
        if not key(procedure.name) or ";" in procedure.name:
            raise UsageError('Not saved. Give the procedure a name, without a ";".')
        if (other := self.named(procedure.name)) and other.id != procedure.id:
            raise UsageError(f"Not saved: {quote(other.name)} exists. Choose another name.")
        if len(procedure.steps) > MOST_STEPS:
            raise UsageError(f"Not saved: it has over {MOST_STEPS} steps. Split the procedure.")
        facts = {name: value for name, value in asdict(procedure).items() if name != "id"}
        statement = "REPLACE INTO procedure VALUES (?, ?)"
        return self.database.change(statement, procedure.id, json.dumps(facts))

    def delete(self, number: int) -> None:
        """Deletes a procedure. The runs that began with it have their own copies."""
        self.database.change("DELETE FROM procedure WHERE id = ?", number)
