"""Reading a timeline: consecutive subtasks, with their durations and levels."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.names import key, quote
from hurex.notices import Notice
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, Profile

_COLUMNS = ("subtask", "duration", "hfe", "worksheet", "note")


LevelShares = Callable[[Worksheet], list[np.ndarray]]
"""Gives the levels' shares for each factor of a worksheet; a cell with ? takes those."""


@dataclass(frozen=True, eq=False)
class Subtask:
    """One row of a timeline."""

    name: str
    hfe: str
    """The name of the human failure event to which it belongs."""
    duration: float
    sheet: Worksheet
    shares: list[list[np.ndarray]]
    """For each factor: the levels' probabilities at the start and, if it changes, at the end."""


def _parse_shares(
    profile: Profile, sheet: Worksheet, name: str, text: str, usual_shares: LevelShares
) -> np.ndarray:
    """The probability of each level of the factor `name`, from a cell's text.

    The text is like "high", "high|extreme" (equally likely) or "high:0.7|extreme:0.3". A blank is
    nominal, and "?" takes the `usual_shares`.
    """
    if text.strip() == "?":
        return np.asarray(usual_shares(sheet)[list(sheet.factors).index(name)])
    shares, options = np.zeros(len(sheet.factors[name].levels)), (text or NOMINAL).split("|")
    for option in options:
        level, colon, weight = option.partition(":")
        value = float(pd.to_numeric(weight.replace(",", "."), errors="coerce")) if colon else 1
        only_others_have_weights = not colon and ":" in text
        if not 0 < value < math.inf or only_others_have_weights:
            raise UsageError(f"{quote(text)}: give every level a weight above 0, or none.")
        shares[profile.level_index(sheet, name, level.strip())] += value
    return np.asarray(shares / shares.sum())


def _parse_ends(
    profile: Profile, sheet: Worksheet, name: str, text: str, usual_shares: LevelShares
) -> list[np.ndarray]:
    """The probabilities of the levels of the factor `name`, at a subtask's start and at its end.

    "high -> extreme" gives both, and a text without an arrow only the first. A factor that the
    worksheet lacks gives neither, and its levels must be blank or nominal.
    """
    ends = text.replace("→", "->").split("->", 1)
    if len(ends) > 1 and not all(map(str.strip, ends)):
        raise UsageError("give a level on both sides of the arrow.")
    if name in sheet.factors:
        return [_parse_shares(profile, sheet, name, end.strip(), usual_shares) for end in ends]
    if any(key(end) not in ("", NOMINAL) for end in ends):
        raise UsageError(f"the {sheet.name} worksheet has no such factor. Leave it blank.")
    return []


def read_subtasks(
    path: PathLike,
    profile: Profile,
    default_worksheet: str,
    usual_shares: LevelShares,
    notices: list[Notice],
) -> list[Subtask]:
    """Reads a timeline's rows. Raises `DataError` with the problems of all that are faulty.

    Without a column `hfe`, all rows belong to one event, named "all". There may be a column
    for each factor of the `profile`. The notices from reading the file are added to `notices`.
    """
    from hurex.tables.numbers import read_numbers
    from hurex.tables.reader import read_table
    from hurex.tables.totals import TOTAL

    factors = list(dict.fromkeys(n for sheet in profile.worksheets.values() for n in sheet.factors))
    allowed = [*_COLUMNS, *factors]
    table = read_table(path, required=("subtask", "duration"), optional=allowed)
    problems = table.unknown_columns(allowed)
    notices += table.notices
    # The durations' values and faults are by code: the index among the column's distinct texts.
    durations, subtasks = read_numbers(table.column("duration")), []
    for code, (row, cells) in zip(table.column("duration").codes, table.records(), strict=True):
        column = "subtask"  # the one being read, which a problem then names
        try:
            if any(TOTAL.fullmatch(cells.get(name, "")) for name in ("subtask", "hfe")):
                raise UsageError("this looks like a total, not a subtask. Delete or rename it.")
            column = "duration"
            if durations.values.get(code, 0) <= 0:
                raise UsageError(durations.faults.get(code, "it must be a number above 0."))
            column = "worksheet"
            sheet, shares = profile.worksheet(cells.get("worksheet") or default_worksheet), []
            for column in factors:
                text = cells.get(column, "")
                if ends := _parse_ends(profile, sheet, column, text, usual_shares):
                    shares.append(ends)
            column = "hfe"
            if not (hfe := cells.get("hfe", "all")):
                raise UsageError("it is blank. Name the event on each of its rows.")
            name, duration = cells["subtask"] or f"row {row}", durations.values[code]
            subtasks.append(Subtask(name, hfe=hfe, duration=duration, sheet=sheet, shares=shares))
        except UsageError as error:
            problems.append(Problem(table.file, table.sheet, row, column, error.message))
    if problems:
        raise DataError("The timeline cannot be used.", problems)
    return subtasks
