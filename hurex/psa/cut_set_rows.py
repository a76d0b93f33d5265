"""A table with a row for each cut set, such as SAPHIRE's own report, and a table of its events.

    #,    Prob./Freq., Total %, Cut Sets
    FEED, 2.5E-3,      100%,    Displaying 2 of 2 cut sets
    1,    2.0E-3,      80%,     FW-XHE-START
    2,    5.0E-4,      20%,     FW-PMP-A, FW-XHE-SWAP

Its rows are ragged, and SAPHIRE's header may stand a column to the right of them.

A header's key is its text without case, spacing or punctuation. An outcome is the end state or
fault tree that a list of cut sets is of. A term is a number for an event's failure, or for its
success, which is written "/A". The `model` here has only the events and their values,
which are in `model.values[USUAL]`.
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hurex.errors import DataError, Problem, refuse
from hurex.names import code_key, hint, key, listed, plain, quote
from hurex.notices import doubt
from hurex.psa import table_file
from hurex.psa.cut_sets import CutSets, term_of
from hurex.psa.mard.events import number
from hurex.psa.model import END_STATE, FAULT_TREE, USUAL, Model, Outcome
from hurex.tables.reader import read_table, read_tables
from hurex.tables.table import ReadOptions, Table

_EVENTS = re.compile(r"(basic)?events?\d*|inputs?\d*")
_CUT_SETS = re.compile(r"(minimal)?cutsets?")
_VALUE = re.compile(r"(cutset)?(prob|freq).*")
_IDENTIFIER = re.compile(r"#|no|nr|number|id|rank|(cutset|mcs)(id|no|number)?|.*cs")
_DISPLAYING = re.compile(r"Displaying ([\d,]+) (?:of ([\d,]+) )?cut sets?\b", re.IGNORECASE)
_OPTIONS = ReadOptions(
    frozenset({"cutset", "cutsets", "event", "events", "probfreq", "probability", "frequency"}),
    ragged=True,
)
_ROUNDING = 0.05
"""A cut set's value may have two digits."""


class _Row(NamedTuple):
    number: int
    cells: list[str]


class _Layout(NamedTuple):
    """The indices of the columns, and the kind of outcome that the table is of."""

    events: list[int]
    identifier: int | None
    """The column that numbers the cut sets. This and the next two are None if there is none."""
    value: int | None
    end_state: int | None
    kind: str


@dataclass
class _CutSetList:
    """The cut sets of one outcome, by the row on which each starts."""

    stated: float = math.nan
    """The outcome's total, if the table states it."""
    terms: dict[int, list[int]] = field(default_factory=dict)
    rows: dict[int, list[_Row]] = field(default_factory=dict)
    labels: set[tuple[str, ...]] = field(default_factory=set)
    """For each cut set, its number followed by the cells that name its sequence."""


def _find_header(path: Path) -> tuple[Table, list[str], list[_Row]]:
    """The table that has cut sets, the keys of its header, and the rows under that."""
    candidates = []
    for table in read_tables(path, _OPTIONS):
        cells = zip(*(column.cells() for column in table.columns), strict=True)
        rows = [_Row(n, list(texts)) for n, texts in zip(table.rows.tolist(), cells, strict=True)]
        for index, row in enumerate(rows[:50]):
            keys = [key(cell) for cell in row.cells]
            has_events = any(_EVENTS.fullmatch(k) or _CUT_SETS.fullmatch(k) for k in keys)
            # One filled cell in a wider table is a title, such as "Cut sets", and no header.
            fills_a_header = len(keys) == 1 or sum(map(bool, keys)) > 1
            if has_events and fills_a_header:
                candidates.append((table, keys, rows[index + 1 :]))
                break
    if len(candidates) > 1:
        sheets = listed(str(table.sheet) for table, _, _ in candidates)
        raise refuse(path.name, f"several sheets could be meant ({sheets}). Keep one.")
    if not candidates:
        raise refuse(path.name, 'no column is headed "cut sets" or "events". Name the one.')
    return candidates[0]


def has_this_layout(path: Path) -> bool:
    """Whether the file looks like a table with a row for each cut set."""
    with suppress(DataError):
        _, keys, _ = _find_header(path)
        has_row_for_each_event = {"cutset", "event"} <= set(keys)
        return not has_row_for_each_event and any(
            name in ("cutsets", "events", "event1", "inputs", "probfreq") for name in keys
        )
    return False


def _terms_in_cell(cell: str, model: Model) -> list[int | str]:
    """The terms of the events in a cell, with any name that the model lacks left as text.

    A dot or a space separates events only if each part is one.
    """

    def term(text: str) -> int | str:
        """The term for "A" or "/A", or the text itself if the model has no event A."""
        code = model.code(plain(text).removeprefix("/").strip())
        return text if code is None else term_of(code, success=text.startswith("/"))

    if isinstance(single_event := term(cell), int):
        return [single_event]
    terms: list[int | str] = []
    for text in table_file.events_in(cell):
        for parts in ([text], text.split(), text.split(".")):
            of_parts = [term(part) for part in parts]
            if all(isinstance(each, int) for each in of_parts):
                terms += of_parts
                break
        else:
            terms.append(text)
    return terms


def _find_columns(keys: list[str], rows: list[_Row], model: Model) -> _Layout:
    """Finds the columns from the keys of the header, and from where the rows have known events."""
    # A column "cut set" may only number them, so any other header is preferred.
    by_preference = sorted(range(len(keys)), key=lambda column: keys[column] == "cutset")
    first_of_events = next(
        column
        for pattern in (_EVENTS, _CUT_SETS)
        for column in by_preference
        if pattern.fullmatch(keys[column])
    )

    def known_events(column: int) -> int:
        """How many of the model's events the first rows have in a column."""
        return sum(
            isinstance(t, int)
            for row in rows[:50]
            for t in _terms_in_cell(row.cells[column], model)
        )

    # The header may stand to the right of its rows. The shift that finds more events is taken.
    leading_blanks = next(column for column, name in enumerate(keys) if name)
    shift = max(
        (0, leading_blanks), key=lambda shifted_by: known_events(first_of_events - shifted_by)
    )
    keys, first_of_events = keys[shift:] + [""] * shift, first_of_events - shift

    def column_before_events(pattern: re.Pattern[str]) -> int | None:
        """The first column left of the events whose key matches, if any."""
        return next(
            (n for n, name in enumerate(keys[:first_of_events]) if pattern.fullmatch(name)), None
        )

    events = [n for n, name in enumerate(keys) if n > first_of_events and _EVENTS.fullmatch(name)]
    # Further cells with no heading of their own go on from a column of events.
    for column in range(first_of_events + 1, len(keys)):
        if not keys[column] and column - 1 in (first_of_events, *events):
            events.append(column)
    values = [n for n, name in enumerate(keys) if _VALUE.fullmatch(name)]
    return _Layout(
        events=[first_of_events, *events],
        identifier=column_before_events(_IDENTIFIER),
        value=values[0] if len(values) == 1 else None,
        end_state=keys.index("endstate") if "endstate" in keys else None,
        kind=FAULT_TREE if keys[0].startswith("faulttree") else END_STATE,
    )


def _read_event_table(path: Path) -> Model:
    """Reads the table of the events' values, as a model that has no outcomes yet."""
    optional = ("probability", "frequency", "description", "synthetic")
    table = read_table(path, ["name"], optional, ids=["name"])
    problems, name = table.misspelt_columns(["name", *optional]), table.column("name")
    problems += [
        name.place.problem(int(n), "it is blank. Fill it in.") for n in name.rows[name.blank]
    ]
    if not (table.get("probability") or table.get("frequency")):
        problems.append(table.problem('there is no column "probability". Rename one, or add it.'))
    if problems:
        raise DataError("The events cannot be used.", problems)
    _, events = table_file.read_events(table, name)
    return Model(
        name="",
        events=events.drop(columns="value"),
        values={USUAL: events.value.to_numpy()},
        values_file=table.label,
        outcomes=[],
        notices=table.notices,
        synthetic=table_file.is_synthetic(table),
    )


class _Reader:
    """Collects the rows of a table into cut sets, by their outcome.

    Attributes:
        name: That of the outcome being read, until the table names another.
        lists: The cut sets so far, by the name of their outcome.
        _terms_by_cell: The terms of each cell that has been read, since cells repeat.
        _label: The number of the last cut set, followed by the cells that name its sequence.
    """

    def __init__(self, table: Table, layout: _Layout, model: Model, name: str) -> None:
        self.table, self.layout, self.model, self.name = table, layout, model, name
        self.lists: dict[str, _CutSetList] = {}
        self.problems, self.notices = list(table.problems), list(model.notices)
        self._terms_by_cell: dict[str, list[int | str]] = {}
        self._label: tuple[str, ...] = ()

    def fault(self, row: _Row, message: str) -> None:
        """Records a problem in a row."""
        self.problems.append(Problem(self.table.file, self.table.sheet, row.number, None, message))

    def _cell(self, row: _Row, column: int | None) -> str:
        """A cell's text, which is empty if the table has no such column."""
        return "" if column is None else plain(row.cells[column])

    def _stated_value(self, row: _Row) -> float:
        """The probability or frequency on a row, or NaN."""
        return number(self._cell(row, self.layout.value).replace(",", "."))

    def add(self, row: _Row) -> None:
        """Takes the next row, which starts an outcome's list or holds events of a cut set."""
        layout, identifier = self.layout, self._cell(row, self.layout.identifier)
        cells = [row.cells[column] for column in layout.events if row.cells[column]]
        displaying = _DISPLAYING.match(plain(",".join(cells)))
        if displaying or (key(identifier) == "total" and not cells):
            self._start_list(row, identifier, displaying)
        elif not cells:
            self.fault(row, "it has no events. Add them, or delete the row.")
        elif layout.identifier is not None and not identifier:
            self.fault(row, "it has events and no number. Put each cut set on one row.")
        else:
            self._add_events(row, identifier, cells)

    def _add_events(self, row: _Row, identifier: str, cells: list[str]) -> None:
        """Starts a cut set with the events in `cells`, or continues the previous cut set.

        `identifier` is the cut set's number on this row, or empty if the table has no numbers. A
        row continues the previous cut set if it has the same number and sequence.
        """
        name = self._cell(row, self.layout.end_state) or self.name
        outcome = self.lists.setdefault(name, _CutSetList())
        # Numbers may start again for each sequence, which the cells left of the number then name.
        # If those cells are blank, the previous cut set's sequence goes on.
        sequence, previous_sequence = row.cells[: self.layout.identifier or 0], self._label[1:]
        label = code_key(identifier), *(sequence if any(sequence) else previous_sequence)
        continues_last = identifier and label == self._label and outcome.rows
        if not continues_last:
            if identifier and label in outcome.labels:
                self.fault(row, f"{identifier} is given twice. Give each cut set its own number.")
            outcome.rows[row.number], self._label = [], label
            outcome.labels.add(label)
        first_row = next(reversed(outcome.rows))  # That of the latest cut set.
        outcome.rows[first_row].append(row)
        outcome.terms.setdefault(first_row, []).extend(self._terms(row, cells))

    def _start_list(self, row: _Row, name: str, displaying: re.Match[str] | None) -> None:
        """Starts an outcome's list, at the row on which a tool states its total.

        `name` is the outcome's, unless it is blank or "Total". `displaying` is the match of
        SAPHIRE's "Displaying 2 of 5 cut sets" on that row, if any, with the two numbers as groups.
        """
        self._label = ()
        self.name = self.name if key(name) in ("", "total") else name
        if self.name in self.lists and self.lists[self.name].terms and displaying:
            self.fault(row, f"a second list of {self.name} starts here. Keep one, or name it.")
        self.lists.setdefault(self.name, _CutSetList()).stated = self._stated_value(row)
        if displaying and displaying[2] not in (None, displaying[1]):
            self.notices.append(
                doubt(
                    "report_incomplete",
                    "The report shows only {shown} of the {solved} cut sets of {outcome}, so its "
                    "total is too low. Export them all.",
                    shown=displaying[1],
                    solved=displaying[2],
                    outcome=self.name,
                )
            )

    def _terms_of(self, row: _Row) -> list[int]:
        """The terms in all of a row's columns of events."""
        return self._terms(row, [row.cells[n] for n in self.layout.events if row.cells[n]])

    def _terms(self, row: _Row, cells: list[str]) -> list[int]:
        """The terms in some of a row's cells. An event that the model lacks is a problem."""
        terms = []
        for cell in cells:
            if cell not in self._terms_by_cell:
                self._terms_by_cell[cell] = _terms_in_cell(cell, self.model)
            terms += self._terms_by_cell[cell]
        for text in (each for each in terms if isinstance(each, str)):
            advice = hint(text, self.model.names) if len(self.problems) < 20 else ""
            self.fault(row, f"{self.model.values_file} has no {quote(text)}. {advice}".strip())
        return [each for each in terms if isinstance(each, int)]

    def outcome(self, name: str, listing: _CutSetList) -> Outcome:
        """Makes an outcome of a list, and checks each cut set against the value on its row.

        The product of its events' values must be near that value. Otherwise an event was missed, or
        has another value than the one with which the model was solved. A row with no value passes.
        """
        terms = np.array([term for each in listing.terms.values() for term in each], np.int64)
        sizes = np.array([*map(len, listing.terms.values())], int)
        cut_sets = CutSets(terms, sizes)
        products = cut_sets.products(self.model.values[USUAL])
        for rows, product in zip(listing.rows.values(), products.tolist(), strict=True):
            # In a row for each event, the value may be that event's.
            if len(rows) > 1 and all(len(self._terms_of(row)) == 1 for row in rows):
                continue
            stated = self._stated_value(rows[0])
            if abs(stated - product) > _ROUNDING * product:
                self.fault(
                    rows[0],
                    f"it states {stated:.3E}, and its events give {product:.3E}. Check that the "
                    f"row has them all, and that {self.model.values_file} has the values with "
                    "which the model was solved.",
                )
        return Outcome(
            kind=self.layout.kind,
            name=name,
            cut_sets=cut_sets,
            file=self.table.label,
            stated=listing.stated,
        )


def read(path: Path, events: Path) -> Model:
    """Reads the cut sets at `path`, with their events' values from the table `events`."""
    model, (table, keys, rows) = _read_event_table(events), _find_header(path)
    reader = _Reader(table, _find_columns(keys, rows, model), model, path.stem)
    for row in rows:
        # Reports that were joined into one file repeat their header.
        is_header = [key(cell) for cell in row.cells[:2]] == keys[:2] and any(keys[:2])
        if not is_header:
            reader.add(row)
    # A list with no cut sets is dropped, unless it is the only one.
    lists = {
        name: listing
        for name, listing in reader.lists.items()
        if listing.terms or len(reader.lists) == 1
    }
    outcomes = [] if reader.problems else [reader.outcome(*each) for each in lists.items()]
    if reader.problems:
        raise DataError("The model cannot be used.", reader.problems)
    return replace(model, name=path.stem, outcomes=outcomes, notices=reader.notices)
