"""Reading the three tables of a capture through one mapping."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.capture.stages import STAGE
from hurex.errors import DataError, Problem, UsageError, refuse
from hurex.ingest import fields
from hurex.ingest import mapping as mappings
from hurex.ingest.attributes import read_attribute
from hurex.ingest.mapping import Mapping
from hurex.ingest.review import KEPT
from hurex.names import hint, key, listed, near, plain, quote
from hurex.requests.data import Source
from hurex.tables import structured, xes
from hurex.tables.reader import read_tables
from hurex.tables.table import Column, Place, ReadOptions, Table
from hurex.tables.times import Times, read_times
from hurex.taxonomy import CATALOGUE
from hurex.taxonomy.proposals import CAPTURED, CUE_TIME, LOG_DOUBTS, STOPPED_AFTER


class Form(NamedTuple):
    """One kind of table."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)


STEPS = Form(
    "steps",
    ("procedure", "step", "task_type"),
    (
        *("instruction", "operator", "action", "value", "after", "optional", "within", "group"),
        *("on_cue", "one_of", "in_loop"),
    ),
)
RUNS = Form("runs", ("record", "procedure"), ("scenario", "crew", "date", "start", "last_step"))
ACTIONS = Form("actions", ("time", "action"), ("record", "value", "operator"))
_FORMS = (STEPS.name, RUNS.name, ACTIONS.name)
_FIELDS = {key(name): name for form in (STEPS, RUNS, ACTIONS) for name in form.fields}
_IDS = (
    *("record", "procedure", "step", "action", "after", "group", "last_step", "crew", "scenario"),
    *("on_cue", "one_of", "in_loop"),
)
_ALSO_CALLED = {
    "record": (xes.TRACE_NAME,),
    "time": ("time:timestamp",),
    "action": ("concept:name",),
    "operator": ("org:resource",),
    "value": ("new value", "new state"),
    STAGE: (xes.LIFECYCLE,),
}
# A review has columns of these names, with a meaning of its own.
_TAKEN = (
    *fields.FIELDS,
    *KEPT,
    "watched",
    "changed",
    CUE_TIME,
    LOG_DOUBTS,
    STOPPED_AFTER,
    CAPTURED,
)
_FREE = ("note", "synthetic", "reviewer")


class Reader:
    """Collects the problems and notices of all the tables."""

    def __init__(self, mapping: Mapping, encoding: str | None) -> None:
        self.mapping, self.encoding = mapping, encoding
        self.problems: list[Problem] = []
        self.notices: list[str] = []
        self.headers: list[str] = []
        self.cues: set[str] = set()
        """The devices that give cues, and that no step asks for."""
        self.cue_column = Place("", None, "")
        """Where the steps have their cues, whose faults show only once the logs are read."""
        self.time_unit = mapping.time_unit
        """That of the logs' bare numbers, and so of the runs' starts."""

    def options(self, form: Form) -> ReadOptions:
        """A mapping's settings for reading describe the simulator's files, and no others."""
        columns = self.mapping.columns
        names = [*form.fields, *columns.values(), *itertools.chain(*_ALSO_CALLED.values())]
        ids = [*_IDS, *(old for new, old in columns.items() if _FIELDS.get(key(new)) in _IDS)]
        own = self.mapping.read_options if form is ACTIONS else ReadOptions()
        return replace(
            own,
            expected=frozenset(map(key, names)),
            ids=frozenset(map(key, ids)),
            encoding=self.encoding or own.encoding,
        )

    def read(self, source: Source, form: Form, with_runs: bool = False) -> Table:
        """`with_runs` says that a log describes its runs too."""
        if isinstance(source, pd.DataFrame):
            if (frame := structured.read_frame(source, f"the {form.name}' data frame")) is None:
                raise DataError(f"The data frame of {form.name} has no columns.")
            found = [frame]
        else:
            found = [t for t in read_tables(Path(source), self.options(form)) if t.readable]
        if form is ACTIONS:
            found = [self._with_name(table, source) for table in found]
        self.headers += [column.name for table in found for column in table.columns]
        tables = [self._mapped(table, form, with_runs) for table in found]
        fitting = [table for table in tables if all(map(table.get, form.required))]
        if named := [t for t in fitting if key(t.sheet or "") == form.name]:
            # A log that names its procedures also has the columns of runs.
            unread = [str(t.sheet) for t in fitting if key(t.sheet or "") not in _FORMS]
            if unread:
                self.notices.append(
                    f"{named[0].file}: not read, though with the columns of {form.name}: sheet "
                    f"{listed(unread)}. Copy any rows that count to {named[0].sheet}."
                )
            fitting = named
        if len(fitting) > 1:
            sheets = listed(str(table.sheet) for table in fitting)
            message = f"several sheets could be meant ({sheets}). Name one {quote(form.name)}."
            raise refuse(fitting[0].file, message)
        table = (fitting or tables)[0]
        headers = listed((column.place.header for column in table.columns), 12)
        problems = table.problems + [
            table.problem(
                f'there is no column "{name}". It has {headers}. Rename one, or use --map '
                f'FILE.toml with, under [columns]: {name} = "your column"'
            )
            for name in form.required
            if not table.get(name)
        ]
        if not (problems or len(table)):
            problems.append(table.problem("there is a header and no rows. Add the data."))
        if not problems and form is ACTIONS and table.column("action").blank.all():
            message = (
                "the column is blank in every row. Fill it in, or use --map FILE.toml with, under "
                f'[columns]: action = "your column". It has {headers}.'
            )
            problems.append(table.problem(message, table.column("action").place.header))
        if problems:
            raise DataError(f"The {form.name} cannot be used.", problems)
        self.notices += table.notices
        return table

    def form_of(self, path: Path) -> Form | None:
        """Which of the three tables a file is. None if it has outcomes, or is none of them."""
        try:
            (table, *_) = (t for t in read_tables(path, self.options(ACTIONS)) if t.readable)
        except DataError:
            return None
        for form in (ACTIONS, STEPS, RUNS):
            own = self._mapped(replace(table, problems=[]), form, with_runs=False)
            if own.get("outcome") or any(map(own.get, fields.COUNTS)):
                return None
            if all(map(own.get, form.required)) and (form is STEPS) == bool(own.get("task_type")):
                return form if form is not STEPS or own.get("action") else None
        return None

    def _with_name(self, table: Table, source: Source) -> Table:
        """With the columns of the mapping's `from_name`."""
        if not (pattern := self.mapping.from_name):
            return table
        if isinstance(source, pd.DataFrame):
            raise refuse(table.file, "it has no file name, which the mapping's from_name needs.")
        return mappings.add_constants(Mapping(constants=pattern.cells(Path(source))), table)

    def _mapped(self, table: Table, form: Form, with_runs: bool) -> Table:
        own = set(map(key, form.fields))
        if form is ACTIONS:
            defaults = {
                new: old
                for new, names in _ALSO_CALLED.items()
                for old in names
                if table.get(old) and not table.get(new)
            }
            asked = {_FIELDS.get(key(new), new): old for new, old in self.mapping.columns.items()}
            columns = {new: old for new, old in (defaults | asked).items() if table.get(old)}
            # A log's own column gives way to the one that the mapping names.
            displaced = set(map(key, columns)) - set(map(key, columns.values()))
            mapping = replace(self.mapping, ignore=(*self.mapping.ignore, *displaced))
            codes = mapping.codes
            if mapping.unpivot:  # in a log, a blank only says that nothing happened
                mapping = replace(mapping, unpivot=replace(mapping.unpivot, skip_blanks=True))
        else:
            columns = {
                new: old
                for new, old in self.mapping.columns.items()
                if table.get(old) and not table.get(new) and key(old) not in own
                if key(new) in own or key(new) not in _FIELDS
            }
            drop = self.mapping.drop if form is RUNS else {}
            mapping = replace(self.mapping, legend_row=False, unpivot=None, drop=drop)
            # Tags are translated into the steps' own words, so those stay as they are.
            codes = {n: c for n, c in mapping.codes.items() if key(n) not in ("action", "value")}
        mapping = replace(mapping, columns=columns, codes=codes)
        table = mappings.apply(mapping, table, partial_codes=("action", "value"))
        table = replace(
            table,
            columns=[replace(c, name=_FIELDS.get(key(c.name), c.name)) for c in table.columns],
        )
        for name, text in self.mapping.constants.items():
            if _constant_of(name, RUNS if with_runs else form) and not table.get(name):
                table.columns.append(table.constant(_FIELDS.get(key(name), name), text))
        return table

    def check_mapping(self) -> None:
        """A misspelt header in a mapping would otherwise do nothing, silently."""
        present = set(map(key, self.headers))
        for new, old in self.mapping.columns.items():
            if key(old) not in present:
                message = f"it takes {new} from {quote(old)}, which is not a column."
                advice = hint(old, dict.fromkeys(self.headers))
                self.problems.append(Problem.of_file("the mapping", f"{message} {advice}"))
        known = [*self.headers, *self.mapping.columns]
        if wide := self.mapping.unpivot:
            known += [wide.names_to, wide.values_to]
        known += [new for new, names in _ALSO_CALLED.items() if present & set(map(key, names))]
        for name in (name for name in self.mapping.drop if key(name) not in map(key, known)):
            message = f"[drop] names {quote(name)}, which is not a column. {hint(name, known)}"
            self.problems.append(Problem.of_file("the mapping", message))

    def report(
        self, column: Column, faults: dict[int, str], among: np.ndarray | bool = True
    ) -> None:
        """Every row that holds one of these values."""
        for place in np.flatnonzero(np.isin(column.codes, list(faults)) & among).tolist():
            message = faults[int(column.codes[place])]
            self.problems.append(column.place.problem(int(column.rows[place]), message))

    def times(self, column: Column, unit: str | None) -> Times:
        """Its faults are the caller's to report."""
        mapping = self.mapping
        times = read_times(
            column, decimal=mapping.decimal, dates=mapping.dates, clock=mapping.clock, unit=unit
        )
        # A run's start must be read as its log was.
        self.mapping = replace(mapping, clock=times.clock or mapping.clock)
        self.notices += [column.place.problem(None, text).describe() for text in times.notices]
        return times

    @contextmanager
    def at(self, table: Table, row: int, name: str) -> Iterator[None]:
        """Turns a complaint about a cell into a problem at its place."""
        try:
            yield
        except UsageError as error:
            self.problems.append(table.column(name).place.problem(row, str(error)))

    def attributes(self, table: Table, form: Form) -> list[str]:
        """The names of its further columns. Their faults are found now, not after the review."""
        names, unknown = [], []
        for column in table.columns:
            name = column.name
            if name in form.fields:
                continue
            if is_taken(name):
                message = f"this column has no meaning among the {form.name}. Rename or delete it."
                self.problems.append(table.problem(message, column.place.header))
            elif known := CATALOGUE.get(key(name)):
                typed = read_attribute(column, known.kind, known, self.mapping.decimal)
                self.report(column, typed.faults)
            elif key(name) not in _FREE:
                meant = near(name, form.optional, 0.8)
                unknown.append(f"{name} (or is it {quote(meant[0])}?)" if meant else name)
            names.append(name)
        if unknown:
            self.notices.append(f"{table.label}: taken as attributes: {listed(unknown)}.")
        return names

    def stop_at_problems(self) -> None:
        if self.problems:
            raise DataError("Nothing was captured.", self.problems)


def is_taken(name: str) -> bool:
    """Whether a review has another use for this name than as an attribute."""
    return key(name) in (*map(key, _TAKEN), *_FIELDS) and key(name) not in _FREE


def _constant_of(name: str, form: Form) -> bool:
    """Whether a mapping's constant belongs in this kind of table."""
    if form is ACTIONS:
        return False
    if key(name) in _FIELDS:
        return _FIELDS[key(name)] in form.fields
    known = CATALOGUE.get(key(name))
    return (form is STEPS) == bool(known and known.scope == "task")


def split_list(text: str) -> list[str]:
    return [plain(item) for item in text.split(";") if item.strip()]
