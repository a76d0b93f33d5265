"""A table with a row for each cut set, such as SAPHIRE's own report, and a table of its events.

    #,    Prob./Freq., Total %, Cut Sets
    FEED, 2.5E-3,      100%,    Displaying 2 of 2 cut sets
    1,    2.0E-3,      80%,     FW-XHE-START
    2,    5.0E-4,      20%,     FW-PMP-A, FW-XHE-SWAP

Its rows are ragged, and SAPHIRE's header may stand a column to the right of them.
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
from hurex.psa.cut_sets import CutSets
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
    """The places of the columns."""

    events: list[int]
    identifier: int | None
    value: int | None
    end_state: int | None
    kind: str


@dataclass
class _List:
    """The cut sets of one outcome, by the row on which each starts."""

    stated: float = math.nan
    terms: dict[int, list[int]] = field(default_factory=dict)
    rows: dict[int, list[_Row]] = field(default_factory=dict)
    labels: set[tuple[str, ...]] = field(default_factory=set)


def _header(path: Path) -> tuple[Table, list[str], list[_Row]]:
    """The table that has cut sets, the keys of its header, and the rows under that."""
    found = []
    for table in read_tables(path, _OPTIONS):
        cells = zip(*(column.cells() for column in table.columns), strict=True)
        rows = [_Row(n, list(own)) for n, own in zip(table.rows.tolist(), cells, strict=True)]
        for place, row in enumerate(rows[:50]):
            keys = [key(cell) for cell in row.cells]
            named = any(_EVENTS.fullmatch(k) or _CUT_SETS.fullmatch(k) for k in keys)
            if named and (len(keys) == 1 or sum(map(bool, keys)) > 1):
                found.append((table, keys, rows[place + 1 :]))
                break
    if len(found) > 1:
        sheets = listed(str(table.sheet) for table, _, _ in found)
        raise refuse(path.name, f"several sheets could be meant ({sheets}). Keep one.")
    if not found:
        raise refuse(path.name, 'no column is headed "cut sets" or "events". Name the one.')
    return found[0]


def is_its_layout(path: Path) -> bool:
    with suppress(DataError):
        _, keys, _ = _header(path)
        return not {"cutset", "event"} <= set(keys) and any(
            name in ("cutsets", "events", "event1", "inputs", "probfreq") for name in keys
        )
    return False


def _terms(cell: str, model: Model) -> list[int | str]:
    """An unknown name stays text. A dot or a space joins events only if each part is one."""

    def term(text: str) -> int | str:
        code = model.code(plain(text).removeprefix("/").strip())
        return text if code is None else 2 * code + text.startswith("/")

    if isinstance(whole := term(cell), int):
        return [whole]
    found: list[int | str] = []
    for text in table_file.events_in(cell):
        ways = ([term(part) for part in parts] for parts in ([text], text.split(), text.split(".")))
        found += next((way for way in ways if all(isinstance(t, int) for t in way)), [text])
    return found


def _layout(keys: list[str], rows: list[_Row], model: Model) -> _Layout:
    first = next(
        place
        for pattern in (_EVENTS, _CUT_SETS)
        for place, name in sorted(enumerate(keys), key=lambda each: each[1] == "cutset")
        if pattern.fullmatch(name)
    )

    def known(place: int) -> int:
        return sum(isinstance(t, int) for row in rows[:50] for t in _terms(row.cells[place], model))

    blanks = next(place for place, name in enumerate(keys) if name)
    shift = max((0, blanks), key=lambda each: known(first - each))
    keys, first = keys[shift:] + [""] * shift, first - shift

    def before(pattern: re.Pattern[str]) -> int | None:
        return next((n for n, name in enumerate(keys[:first]) if pattern.fullmatch(name)), None)

    events = [n for n, name in enumerate(keys) if n > first and _EVENTS.fullmatch(name)]
    # Further cells with no heading of their own go on from a column of events.
    for place in range(first + 1, len(keys)):
        if not keys[place] and place - 1 in (first, *events):
            events.append(place)
    values = [n for n, name in enumerate(keys) if _VALUE.fullmatch(name)]
    return _Layout(
        events=[first, *events],
        identifier=before(_IDENTIFIER),
        value=values[0] if len(values) == 1 else None,
        end_state=keys.index("endstate") if "endstate" in keys else None,
        kind=FAULT_TREE if keys[0].startswith("faulttree") else END_STATE,
    )


def _events(path: Path) -> Model:
    """A model that has no outcomes yet."""
    optional = ("probability", "frequency", "description", "synthetic")
    table = read_table(path, ["name"], optional, ids=["name"])
    problems, name = table.misspelt(["name", *optional]), table.column("name")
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
    def __init__(self, table: Table, layout: _Layout, model: Model, name: str) -> None:
        self.table, self.layout, self.model, self.name = table, layout, model, name
        self.lists: dict[str, _List] = {}
        self.problems, self.notices = list(table.problems), list(model.notices)
        self._known: dict[str, list[int | str]] = {}
        self._label: tuple[str, ...] = ()

    def fault(self, row: _Row, message: str) -> None:
        self.problems.append(Problem(self.table.file, self.table.sheet, row.number, None, message))

    def _cell(self, row: _Row, place: int | None) -> str:
        return "" if place is None else plain(row.cells[place])

    def _value(self, row: _Row) -> float:
        return number(self._cell(row, self.layout.value).replace(",", "."))

    def add(self, row: _Row) -> None:
        layout, identifier = self.layout, self._cell(row, self.layout.identifier)
        cells = [row.cells[place] for place in layout.events if row.cells[place]]
        displaying = _DISPLAYING.match(plain(",".join(cells)))
        if displaying or (key(identifier) == "total" and not cells):
            self._start_list(row, identifier, displaying)
        elif not cells:
            self.fault(row, "it has no events. Add them, or delete the row.")
        elif layout.identifier is not None and not identifier:
            self.fault(row, "it has events and no number. Put each cut set on one row.")
        else:
            own = self.lists.setdefault(self._cell(row, layout.end_state) or self.name, _List())
            # Numbers may start again for each sequence, which then stands before them.
            before = row.cells[: layout.identifier or 0]
            label = code_key(identifier), *(before if any(before) else self._label[1:])
            if not (identifier and label == self._label and own.rows):
                if identifier and label in own.labels:
                    self.fault(
                        row, f"{identifier} is given twice. Give each cut set its own number."
                    )
                own.rows[row.number], self._label = [], label
                own.labels.add(label)
            cut_set = next(reversed(own.rows))
            own.rows[cut_set].append(row)
            own.terms.setdefault(cut_set, []).extend(self._terms(row, cells))

    def _start_list(self, row: _Row, name: str, displaying: re.Match[str] | None) -> None:
        """At the line on which a tool states an outcome's total."""
        self._label = ()
        self.name = self.name if key(name) in ("", "total") else name
        if self.name in self.lists and self.lists[self.name].terms and displaying:
            self.fault(row, f"a second list of {self.name} starts here. Keep one, or name it.")
        self.lists.setdefault(self.name, _List()).stated = self._value(row)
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
        return self._terms(row, [row.cells[n] for n in self.layout.events if row.cells[n]])

    def _terms(self, row: _Row, cells: list[str]) -> list[int]:
        found = []
        for cell in cells:
            if cell not in self._known:
                self._known[cell] = _terms(cell, self.model)
            found += self._known[cell]
        for text in (each for each in found if isinstance(each, str)):
            advice = hint(text, self.model.names) if len(self.problems) < 20 else ""
            self.fault(row, f"{self.model.values_file} has no {quote(text)}. {advice}".strip())
        return [each for each in found if isinstance(each, int)]

    def outcome(self, name: str, own: _List) -> Outcome:
        """A row's own value shows whether all its events were found, with the right values."""
        terms = np.array([term for each in own.terms.values() for term in each], np.int64)
        cut_sets = CutSets(terms, np.array([*map(len, own.terms.values())], int))
        products = cut_sets.products(self.model.values[USUAL])
        for (row, *more), product in zip(own.rows.values(), products.tolist(), strict=True):
            # In a row for each event, the value may be that event's.
            of_events = more and all(len(self._terms_of(each)) == 1 for each in (row, *more))
            if not of_events and abs(self._value(row) - product) > _ROUNDING * product:
                self.fault(
                    row,
                    f"it states {self._value(row):.3E}, and its events give {product:.3E}. Check "
                    f"that the row has them all, and that {self.model.values_file} has the values "
                    "with which the model was solved.",
                )
        return Outcome(
            kind=self.layout.kind,
            name=name,
            cut_sets=cut_sets,
            file=self.table.label,
            stated=own.stated,
        )


def read(path: Path, events: Path) -> Model:
    model, (table, keys, rows) = _events(events), _header(path)
    reader = _Reader(table, _layout(keys, rows, model), model, path.stem)
    for row in rows:
        # Joined reports repeat their header.
        if [key(cell) for cell in row.cells[:2]] != keys[:2] or not any(keys[:2]):
            reader.add(row)
    lists = {name: own for name, own in reader.lists.items() if own.terms or len(reader.lists) == 1}
    outcomes = [] if reader.problems else [reader.outcome(*each) for each in lists.items()]
    if reader.problems:
        raise DataError("The model cannot be used.", reader.problems)
    return replace(model, name=path.stem, outcomes=outcomes, notices=reader.notices)
