"""The procedures that the app keeps, each as the rows of a table of steps."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from hurex.app.database import Database
from hurex.capture.procedures import Procedure
from hurex.capture.review import Row
from hurex.capture.sources import STEPS, Reader
from hurex.capture.steps import read_steps
from hurex.errors import DataError, Problem, UsageError
from hurex.ingest.mapping import load_mapping
from hurex.names import key, plain, quote
from hurex.requests.data import Source

MOST_STEPS = 500


@dataclass(kw_only=True)
class Kept:
    """It is kept as it is typed, faults and all, so that no work is lost."""

    id: int | None = None
    name: str
    steps: list[Row] = field(default_factory=list)
    guessed: bool = False
    """Its task types are suggestions, which nobody has confirmed."""
    saved_by: str = ""
    """A token of the page that last saved it, by which another tab's change shows."""

    @property
    def rows(self) -> list[Row]:
        return [{"procedure": self.name, **step} for step in self.steps]

    def problems(self) -> dict[int | None, list[Problem]]:
        """By the place of their step, from 0."""
        if not self.steps:
            return {None: [Problem.of_file("", "It has no steps yet.")]}
        found: dict[int | None, list[Problem]] = {}
        try:
            parsed(frame_of(self.rows))
        except DataError as error:
            for problem in error.problems:
                place = problem.row - 1 if problem.row else None
                found.setdefault(place, []).append(problem)
        return found

    @property
    def ready(self) -> bool:
        return not (self.guessed or self.problems())


def frame_of(rows: list[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, dtype=object)
    return frame.reindex(columns=list(dict.fromkeys([*STEPS.required, *frame]))).fillna("")


def parsed(steps: Source) -> dict[str, Procedure]:
    reader = Reader(load_mapping(None), None)
    procedures = read_steps(steps, reader)
    if reader.problems:
        raise DataError("The steps cannot be used.", reader.problems)
    return procedures


def in_file(path: Path) -> list[Kept]:
    """The procedures of a table of steps that has no fault."""
    found = {name: Kept(name=each.name) for name, each in parsed(path).items()}
    for _, cells in Reader(load_mapping(None), None).read(path, STEPS).records():
        steps = found[key(cells.pop("procedure"))].steps
        steps.append({name: text for name, text in cells.items() if text})
    return list(found.values())


class Procedures:
    def __init__(self, database: Database) -> None:
        self.database = database

    def all(self) -> list[Kept]:
        found = self.database.rows("SELECT id, facts FROM procedure")
        kept = [Kept(**json.loads(facts), id=number) for number, facts in found]
        return sorted(kept, key=lambda each: key(each.name))

    def get(self, number: int) -> Kept | None:
        return next((each for each in self.all() if each.id == number), None)

    def named(self, name: str) -> Kept | None:
        return next((each for each in self.all() if key(each.name) == key(name)), None)

    def put(self, kept: Kept) -> int:
        kept.name = plain(kept.name)
        if not key(kept.name) or ";" in kept.name:
            raise UsageError('Not saved. Give the procedure a name, without a ";".')
        if (other := self.named(kept.name)) and other.id != kept.id:
            raise UsageError(f"Not saved: {quote(other.name)} exists. Choose another name.")
        if len(kept.steps) > MOST_STEPS:
            raise UsageError(f"Not saved: it has over {MOST_STEPS} steps. Split the procedure.")
        facts = {name: value for name, value in asdict(kept).items() if name != "id"}
        statement = "REPLACE INTO procedure VALUES (?, ?)"
        return self.database.change(statement, kept.id, json.dumps(facts))

    def delete(self, number: int) -> None:
        self.database.change("DELETE FROM procedure WHERE id = ?", number)
