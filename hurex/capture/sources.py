"""Reading the three tables of a capture through one mapping.

The tables are the steps, the runs and the action logs, and each is a *form*. A *mapping* is the
user's TOML file that adapts an export: `columns` gives the file's header (`old`) for each of
hurex's names (`new`), `codes` translates values, `constants` adds columns, and `drop` leaves out
rows. `key(name)` is a name without case, spacing and punctuation.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.capture.lifecycle import STAGE
from hurex.errors import DataError, Problem, UsageError, refuse
from hurex.ingest import applying, fields
from hurex.ingest.attributes import read_attribute
from hurex.ingest.mapping import Mapping
from hurex.ingest.review import KEPT
from hurex.messages import Message
from hurex.names import hint, key, listed, near, plain, quote
from hurex.notices import Notice, note
from hurex.requests.data import Source
from hurex.tables import structured, xes
from hurex.tables.reader import read_tables
from hurex.tables.table import Column, Place, ReadOptions, Table
from hurex.tables.times import Times, read_times
from hurex.taxonomy import CATALOGUE
from hurex.taxonomy.proposals import CAPTURED, CUE_TIME, LOG_DOUBTS, STOPPED_AFTER


class Form(NamedTuple):
    """One of the three kinds of table, with its columns."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of all its columns."""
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
_FORM_NAMES = (STEPS.name, RUNS.name, ACTIONS.name)
_FIELD_BY_KEY = {key(name): name for form in (STEPS, RUNS, ACTIONS) for name in form.fields}
_ID_COLUMNS = (
    *("record", "procedure", "step", "action", "after", "group", "last_step", "crew", "scenario"),
    *("on_cue", "one_of", "in_loop"),
)
_LOG_SYNONYMS = {
    "record": (xes.TRACE_NAME,),
    "time": ("time:timestamp",),
    "action": ("concept:name",),
    "operator": ("org:resource",),
    "value": ("new value", "new state"),
    STAGE: (xes.LIFECYCLE,),
}
# A review has columns of these names, with a meaning of its own.
_RESERVED = (
    *fields.FIELDS,
    *KEPT,
    "watched",
    "changed",
    CUE_TIME,
    LOG_DOUBTS,
    STOPPED_AFTER,
    CAPTURED,
)
_ALWAYS_ALLOWED = ("note", "synthetic", "reviewer")


class Reader:
    """Reads a capture's tables through its mapping, and collects their problems and notices."""

    def __init__(self, mapping: Mapping, encoding: str | None) -> None:
        self.mapping, self.encoding = mapping, encoding
        self.problems: list[Problem] = []
        self.notices: list[Notice] = []
        self.headers: list[str] = []
        """Those of all the tables so far, before the mapping renames any."""
        self.cues: set[str] = set()
        """The devices that give cues, and that no step asks for."""
        self.cue_column = Place("", None, "")
        """Where the steps have their cues, whose faults show only once the logs are read."""
        self.time_unit = mapping.time_unit
        """That of the logs' bare numbers, and so of the runs' starts."""

    def options(self, form: Form) -> ReadOptions:
        """How to open a file of this form. A mapping's settings for reading apply only to logs.

        The `expected` names tell the header from title rows. Under the headers `ids`, a workbook's
        number is read as its cell shows it, such as 007.
        """
        columns = self.mapping.columns
        names = [*form.fields, *columns.values(), *itertools.chain(*_LOG_SYNONYMS.values())]
        mapped_ids = [old for new, old in columns.items() if _field_name(new) in _ID_COLUMNS]
        options = self.mapping.read_options if form is ACTIONS else ReadOptions()
        return replace(
            options,
            expected=frozenset(map(key, names)),
            ids=frozenset(map(key, (*_ID_COLUMNS, *mapped_ids))),
            encoding=self.encoding or options.encoding,
        )

    def read(self, source: Source, form: Form, with_runs: bool = False) -> Table:
        """The one table of this form in a file or a data frame, with the mapping applied.

        `with_runs` says that a log has to describe its runs too.

        Raises:
            DataError: No table has the form's columns, or several do, or the table is faulty.
        """
        if isinstance(source, pd.DataFrame):
            if (frame := structured.read_frame(source, f"the {form.name}' data frame")) is None:
                raise DataError(f"The data frame of {form.name} has no columns.")
            tables = [frame]
        else:
            tables = [t for t in read_tables(Path(source), self.options(form)) if t.readable]
        if form is ACTIONS:
            tables = [self._add_file_name_columns(table, source) for table in tables]
        self.headers += [column.name for table in tables for column in table.columns]
        table = self._pick_sheet([self._apply_mapping(t, form, with_runs) for t in tables], form)
        if problems := _blocking_problems(table, form):
            raise DataError(f"The {form.name} cannot be used.", problems)
        self.notices += table.notices
        return table

    def _pick_sheet(self, tables: list[Table], form: Form) -> Table:
        """Chooses the table that has the form's required columns.

        Of several, it takes the sheet that is named after the form, and refuses the file if none
        is. If no table has the columns, it returns the first, for the caller to report what is
        missing.
        """
        fitting = [table for table in tables if all(map(table.get, form.required))]
        if named := [table for table in fitting if key(table.sheet or "") == form.name]:
            # A log that names its procedures also has the columns of runs.
            if unread := [str(t.sheet) for t in fitting if key(t.sheet or "") not in _FORM_NAMES]:
                notice = note(
                    "like_sheets_not_read",
                    "not read, though with the columns of {form}: sheet {sheets:list}. Copy any "
                    "rows that count to {sheet_read}.",
                    form=form.name,
                    sheets=unread,
                    sheet_read=named[0].sheet,
                )
                self.notices.append(notice.about(named[0].file))
            fitting = named
        if len(fitting) > 1:
            sheets = listed(str(table.sheet) for table in fitting)
            message = f"several sheets could be meant ({sheets}). Name one {quote(form.name)}."
            raise refuse(fitting[0].file, message)
        return (fitting or tables)[0]

    def form_of(self, path: Path) -> Form | None:
        """Which of the three tables a file is. None if it has outcomes, or is none of them.

        Steps count only if they have a column of actions, and logs and runs only if they have no
        task types.
        """
        try:
            (table, *_) = (t for t in read_tables(path, self.options(ACTIONS)) if t.readable)
        except DataError:
            return None
        for form in (ACTIONS, STEPS, RUNS):
            mapped = self._apply_mapping(replace(table, problems=[]), form, with_runs=False)
            has_counts_of_outcomes = any(map(mapped.get, fields.COUNTS))
            if mapped.get("outcome") or has_counts_of_outcomes:
                return None
            if not all(map(mapped.get, form.required)):
                continue
            if form is STEPS:
                return STEPS if mapped.get("action") else None
            if not mapped.get("task_type"):
                return form
        return None

    def _add_file_name_columns(self, table: Table, source: Source) -> Table:
        """The table with the columns that the mapping's `from_name` finds in its file's name."""
        if not (pattern := self.mapping.from_name):
            return table
        if isinstance(source, pd.DataFrame):
            raise refuse(table.file, "it has no file name, which the mapping's from_name needs.")
        return applying.add_constants(Mapping(constants=pattern.cells(Path(source))), table)

    def _apply_mapping(self, table: Table, form: Form, with_runs: bool) -> Table:
        """The table with standard names for its columns, and the mapping's codes and constants.

        A log gets no constants, unless `with_runs` says that it has to describe its runs too.
        """
        if form is ACTIONS:
            mapping = _mapping_for_log(self.mapping, table)
        else:
            mapping = _mapping_for_steps_or_runs(self.mapping, table, form)
        # A mapping may translate only some actions and values. The others get no notice.
        table = applying.apply(mapping, table, partial_codes=("action", "value"))
        columns = [replace(column, name=_field_name(column.name)) for column in table.columns]
        table = replace(table, columns=columns)
        for name, text in self.mapping.constants.items():
            if _constant_belongs_in(name, RUNS if with_runs else form) and not table.get(name):
                table.columns.append(table.constant(_field_name(name), text))
        return table

    def check_mapping(self) -> None:
        """Reports each header that the mapping names and no table has. It would do nothing."""
        present = set(map(key, self.headers))
        for new, old in self.mapping.columns.items():
            if key(old) not in present:
                message = f"it takes {new} from {quote(old)}, which is not a column."
                advice = hint(old, dict.fromkeys(self.headers))
                self.problems.append(Problem.of_file("the mapping", f"{message} {advice}"))
        # [drop] may also name a column that renaming, unpivoting or a log's synonym brings about.
        known = [*self.headers, *self.mapping.columns]
        if unpivot := self.mapping.unpivot:
            known += [unpivot.names_to, unpivot.values_to]
        known += [new for new, names in _LOG_SYNONYMS.items() if present & set(map(key, names))]
        for name in (name for name in self.mapping.drop if key(name) not in map(key, known)):
            message = f"[drop] names {quote(name)}, which is not a column. {hint(name, known)}"
            self.problems.append(Problem.of_file("the mapping", message))

    def report(
        self, column: Column, faults: dict[int, str], among: np.ndarray | bool = True
    ) -> None:
        """Adds a problem for each row of the column whose text is faulty.

        `faults` has a message for each faulty text, by its index in `column.texts`. Only the rows
        in the mask `among` are reported.
        """
        for position in np.flatnonzero(np.isin(column.codes, list(faults)) & among).tolist():
            message = faults[int(column.codes[position])]
            self.problems.append(column.place.problem(int(column.rows[position]), message))

    def times(self, column: Column, unit: str | None) -> Times:
        """Parses a column of times as the mapping says. The caller must report their faults.

        `unit` is that of bare numbers, and None means seconds.
        """
        mapping = self.mapping
        times = read_times(
            column, decimal=mapping.decimal, dates=mapping.dates, clock=mapping.clock, unit=unit
        )
        # Keep the reading of "5:30" (h:mm or m:ss): a run's start must be read as its log was.
        self.mapping = replace(mapping, clock=times.clock or mapping.clock)
        self.notices += [notice.about(column.place.label) for notice in times.notices]
        return times

    @contextmanager
    def at(self, table: Table, row: int, name: str) -> Iterator[None]:
        """Turns a `UsageError` in the block into a problem with the cell in this row and column."""
        try:
            yield
        except UsageError as error:
            self.problems.append(table.column(name).place.problem(row, error.message))

    def attributes(self, table: Table, form: Form) -> list[str]:
        """The names of the columns that are not the form's own, and so are attributes such as PSFs.

        A reserved name, or a value that does not fit the catalogue's type, is a problem. A name
        that is not in the catalogue gets a notice.
        """
        names, unknown = [], []
        for column in table.columns:
            name = column.name
            if name in form.fields:
                continue
            if is_reserved(name):
                message = f"this column has no meaning among the {form.name}. Rename or delete it."
                self.problems.append(table.problem(message, column.place.header))
            elif attribute := CATALOGUE.get(key(name)):
                typed = read_attribute(column, attribute.kind, attribute, self.mapping.decimal)
                self.report(column, typed.faults)
            elif key(name) not in _ALWAYS_ALLOWED:
                meant = near(name, form.optional, cutoff=0.8)
                unknown.append(f"{name} (or is it {quote(meant[0])}?)" if meant else name)
            names.append(name)
        if unknown:
            notice = note(
                "taken_as_attributes", "taken as attributes: {names:list}.", names=unknown
            )
            self.notices.append(notice.about(table.label))
        return names

    def stop_at_problems(self) -> None:
        """Raises a `DataError` with all the problems so far, if there are any."""
        if self.problems:
            raise DataError("Nothing was captured.", self.problems)


def _field_name(header: str) -> str:
    """The standard spelling of a header, if it is a column of any form; else the header itself."""
    return _FIELD_BY_KEY.get(key(header), header)


def _mapping_for_log(mapping: Mapping, table: Table) -> Mapping:
    """The mapping as it applies to this log: it renames only columns that the log has.

    Where the mapping names no header, those in `_LOG_SYNONYMS` are tried.
    """
    defaults = {
        new: old
        for new, synonyms in _LOG_SYNONYMS.items()
        for old in synonyms
        if table.get(old) and not table.get(new)
    }
    stated = {_field_name(new): old for new, old in mapping.columns.items()}
    columns = {new: old for new, old in (defaults | stated).items() if table.get(old)}
    # If the mapping takes "time" from "Clock", a column that the log calls "time" is ignored.
    displaced = set(map(key, columns)) - set(map(key, columns.values()))
    # In a log, a blank only says that nothing happened.
    unpivot = replace(mapping.unpivot, skip_blanks=True) if mapping.unpivot else None
    return replace(mapping, columns=columns, ignore=(*mapping.ignore, *displaced), unpivot=unpivot)


def _mapping_for_steps_or_runs(mapping: Mapping, table: Table, form: Form) -> Mapping:
    """The mapping without what is meant for the logs, or for the other of these two tables."""
    form_keys = set(map(key, form.fields))
    columns = {}
    for new, old in mapping.columns.items():
        can_be_renamed = table.get(old) and not table.get(new) and key(old) not in form_keys
        is_for_another_form = key(new) in _FIELD_BY_KEY and key(new) not in form_keys
        if can_be_renamed and not is_for_another_form:
            columns[new] = old
    # A log's tags and values are translated into the steps' own words, so those stay as they are.
    codes = {name: c for name, c in mapping.codes.items() if key(name) not in ("action", "value")}
    drop = mapping.drop if form is RUNS else {}  # runs can be left out, but steps cannot
    return replace(mapping, columns=columns, codes=codes, drop=drop, legend_row=False, unpivot=None)


def _blocking_problems(table: Table, form: Form) -> list[Problem]:
    """The problems that leave a table unusable as this form, such as a missing column."""
    headers = [column.place.header for column in table.columns]
    problems = list(table.problems)
    for name in form.required:
        if not table.get(name):
            message = Message(
                'there is no column "{name}". It has {headers:list:12}. Rename one, or give '
                '{option.mapping} a .toml file that has, under [columns]: {name} = "your column"',
                name=name,
                headers=headers,
            )
            problems.append(table.problem(message))
    if problems:
        return problems
    if not len(table):
        return [table.problem("there is a header and no rows. Add the data.")]
    if form is ACTIONS and table.column("action").blank.all():
        message = Message(
            "the column is blank in every row. Fill it in, or give {option.mapping} a .toml file "
            'that has, under [columns]: action = "your column". It has {headers:list:12}.',
            headers=headers,
        )
        return [table.problem(message, table.column("action").place.header)]
    return []


def is_reserved(name: str) -> bool:
    """Whether a review has another use for this name than as an attribute."""
    return key(name) in (*map(key, _RESERVED), *_FIELD_BY_KEY) and key(name) not in _ALWAYS_ALLOWED


def _constant_belongs_in(name: str, form: Form) -> bool:
    """Whether a mapping's constant belongs in this kind of table.

    A form's own column goes to that form. An attribute that describes a task goes to the steps, and
    any other to the runs.
    """
    if form is ACTIONS:
        return False
    if key(name) in _FIELD_BY_KEY:
        return _FIELD_BY_KEY[key(name)] in form.fields
    attribute = CATALOGUE.get(key(name))
    describes_tasks = attribute is not None and attribute.scope == "task"
    return form is (STEPS if describes_tasks else RUNS)


def split_list(text: str) -> list[str]:
    """The items of a cell that separates them by semicolons."""
    return [plain(item) for item in text.split(";") if item.strip()]
