"""A table of text, which every kind of file becomes. Columns hold each distinct value once."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import Problem
from hurex.names import hint, key, near
from hurex.notices import Notice, note

MAX_COLUMNS = 1_000
MAX_CELL = 100_000
UNCALCULATED = (
    "its formula was never calculated, so the cell has no value. Open the workbook in Excel or "
    "LibreOffice, recalculate it, and save it."
)
_BLANK = pa.scalar("")
_FEW = 200
"""Up to so many values, Python is done before a call to Arrow has begun."""


@dataclass(frozen=True)
class ReadOptions:
    """What a caller or a mapping knows of a file before it is read."""

    expected: frozenset[str] = frozenset()
    """Keys of headers to look for, so that title rows can be told from the header."""
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    skip_rows: int = 0
    ids: frozenset[str] = frozenset()
    """Keys of the headers under which a number is read as its cell shows it, such as 007."""
    header: tuple[str, ...] = ()
    """The columns' names, for a file that has none."""
    ragged: bool = False
    """Take every row as it is, of any length, under a spreadsheet's letters."""


@dataclass(frozen=True)
class Place:
    """Where a column stands in the user's file."""

    file: str
    sheet: str | None
    header: str
    position: int = 0
    typed: bool = False
    """The file has real numbers, which come here with a decimal point."""
    delimiter: str | None = None
    """That of a delimited text file, in which a stray quote can join rows."""
    merged: tuple[int, ...] = ()
    """The rows whose value here comes from a merged cell above."""

    @property
    def semicolons(self) -> bool:
        """Whether the delimiter is a semicolon, as in the countries that write decimal commas."""
        return self.delimiter == ";"

    def problem(self, row: int | None, message: str) -> Problem:
        """A problem with the column's cell in one row, or with the whole column."""
        return Problem(self.file, self.sheet, row, self.header, message)

    @property
    def label(self) -> str:
        """The file, any sheet and the header, as a message names them."""
        return self.label_at(None)

    def label_at(self, row: int | None) -> str:
        """The file, any sheet, any row and the header, as a message names them."""
        sheet = f'sheet "{self.sheet}"' if self.sheet else ""
        return ", ".join(filter(None, (self.file, sheet, f"row {row}" if row else "", self.header)))

    def cell(self, row: int) -> str:
        """A spreadsheet's name for the column's cell in one row, such as C7."""
        return f"{letters(self.position)}{row}"


@dataclass(frozen=True, eq=False)
class Column:
    """A dictionary-encoded column of text: its distinct values, and a code for each row."""

    name: str
    codes: np.ndarray
    """For each row, the index of its text in `values`."""
    values: pa.Array
    """Distinct, trimmed and all in use; a blank cell is the empty text."""
    rows: np.ndarray
    """The rows' numbers in the user's file."""
    place: Place

    @cached_property
    def texts(self) -> list[str]:
        """The distinct values as a list, in the order of their codes."""
        return list(self.values.to_pylist())

    @property
    def blank(self) -> np.ndarray:
        """For each row, whether its cell is blank."""
        return np.asarray(self.codes == self._blank_code)

    @cached_property
    def _blank_code(self) -> int:
        """The code of the empty text, or -1 if no cell is blank."""
        if len(self.values) > _FEW:
            return int(pc.index(self.values, _BLANK).as_py())
        return self.texts.index("") if "" in self.texts else -1

    def may_hold(self, letters: str) -> bool:
        """A quick test of whether any value may have one of these letters.

        A column with few values is searched. For a larger one the answer is always True.
        """
        return len(self.values) > _FEW or not set(letters).isdisjoint("".join(self.texts))

    def text(self, index: int) -> str:
        """The text of the row at this index."""
        return str(self.values[int(self.codes[index])].as_py())

    def cells(self) -> list[str]:
        """Each row's text."""
        return [self.texts[code] for code in self.codes.tolist()]

    def first_row(self, code: int) -> int:
        """The number of the first row that holds the value with this code."""
        return int(self.rows[np.argmax(self.codes == code)])

    def recoded(self, texts: Sequence[str] | pa.Array) -> Column:
        """The column with a new text for each distinct value. Those that become equal merge."""
        if isinstance(texts, list) and len(texts) <= _FEW and texts == self.texts:
            return self
        merged = pc.utf8_trim_whitespace(pa.array(texts, pa.string())).dictionary_encode()
        smallest_signed_type = np.min_scalar_type(-len(texts) - 1)
        new_code_of = merged.indices.to_numpy().astype(smallest_signed_type)  # by old code
        return replace(self, codes=new_code_of[self.codes], values=merged.dictionary)

    def take(self, index: np.ndarray) -> Column:
        """The column with only the rows at these indices. An index of -1 gives a blank."""
        # A blank row is appended, which is the one that an index of -1 selects.
        values = pa.concat_arrays([self.values, pa.array([""])])
        codes = np.append(self.codes, len(self.values))[index]
        used = np.bincount(codes, minlength=len(values)) > 0
        rows = np.append(self.rows, 0)[index]
        new_code_of = np.cumsum(used) - 1  # by old code, once the unused values are dropped
        taken = replace(self, codes=new_code_of[codes], rows=rows)
        return taken.recoded(values.filter(pa.array(used)))

    def arrow(self) -> pa.DictionaryArray:
        """The column as an Arrow array for SQL, with blanks as nulls."""
        return pa.DictionaryArray.from_arrays(pa.array(self.codes, mask=self.blank), self.values)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of one file or sheet, with the notices and problems of reading them."""

    file: str
    sheet: str | None
    header_row: int
    """The header's row in the file, from 1; 0 if no row has it."""
    rows: np.ndarray
    """The rows' numbers in the file."""
    columns: list[Column]
    notices: list[Notice] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    readable: bool = True
    """False for a sheet that is hidden or beyond a limit; `problems` says which."""

    @classmethod
    def unreadable(cls, place: Place, problems: list[Problem]) -> Table:
        """An empty table that stands for a sheet which could not be read, with the reasons."""
        return cls(
            place.file,
            place.sheet,
            header_row=0,
            rows=np.zeros(0, int),
            columns=[],
            problems=problems,
            readable=False,
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def label(self) -> str:
        """The file and any sheet, as a message names them."""
        return f'{self.file}, sheet "{self.sheet}"' if self.sheet else self.file

    def add_notice(self, notice: Notice) -> None:
        """Records a notice, with this table as its subject."""
        self.notices.append(notice.about(self.label))

    def get(self, name: str) -> Column | None:
        """The column with this name, whatever its case and punctuation; None if there is none."""
        wanted = key(name)
        return next((column for column in self.columns if key(column.name) == wanted), None)

    def column(self, name: str) -> Column:
        """The column with this name, or a blank one if the table has none."""
        return self.get(name) or self.constant(name, "")

    def take(self, index: np.ndarray) -> Table:
        """The table with only the rows at these indices."""
        rows = self.rows[index]
        columns = [replace(column.take(index), rows=rows) for column in self.columns]
        return replace(self, rows=rows, columns=columns)

    def take_joined(self, index: np.ndarray) -> Table:
        """Like `take`, but a column joined from another sheet keeps that sheet's row numbers."""
        return replace(self, rows=self.rows[index], columns=[c.take(index) for c in self.columns])

    def constant(self, name: str, text: str) -> Column:
        """A new column with this text in every row. It is not added to the table."""
        place = Place(self.file, self.sheet, name, position=-1)
        codes = np.zeros(len(self), np.int8)
        return Column(name, codes, pa.array([text.strip()]), self.rows, place)

    def problem(self, message: str, column: str | None = None) -> Problem:
        """A problem that points to the header's row."""
        return Problem(self.file, self.sheet, self.header_row or None, column, message)

    def unknown_columns(self, allowed: Sequence[str]) -> list[Problem]:
        """A problem for each column that is not allowed, since it would silently do nothing."""
        return [
            self.problem(f"this column is unknown. {hint(column.name, allowed)}", column.name)
            for column in self.columns
            if key(column.name) not in map(key, allowed)
        ]

    def misspelt_columns(self, allowed: Sequence[str]) -> list[Problem]:
        """A problem for each column that looks like a misspelling of an allowed one.

        Any other unknown columns are the user's own, and only get a notice.
        """
        strays = self.unknown_columns(allowed)
        if others := [str(p.column) for p in strays if not near(str(p.column), allowed)]:
            self.notices.append(
                note(
                    "unused_columns",
                    "Columns of {file} that are not used: {names:list:8}.",
                    file=self.file,
                    names=others,
                )
            )
        return [each for each in strays if each.column not in others]

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's number and cells, for the small tables that are read one row at a time."""
        for index, row in enumerate(self.rows):
            yield int(row), {c.name: c.texts[c.codes[index]] for c in self.columns}


def letters(position: int) -> str:
    """A spreadsheet's name for the column at a position that counts from 0."""
    return (letters(position // 26 - 1) if position > 25 else "") + chr(65 + position % 26)


def cell_text(value: object) -> str:
    """A typed cell as the text that its author would have typed."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal):
        if math.isnan(value):
            return ""
        whole = math.isfinite(value) and abs(float(value)) < 1e18 and value == int(value)
        return str(int(value)) if whole else str(value)
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dt.timedelta):
        return str(dt.timedelta(seconds=value.total_seconds()))
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(value)
