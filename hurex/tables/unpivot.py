"""Turning columns into rows, as a mapping's `[unpivot]` asks.

A `Column` has its distinct texts in `values`, and for each row the index of its text in `codes`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hurex.errors import DataError
from hurex.files import Kinds, checked
from hurex.names import file_key, hint, key, listed, quote
from hurex.notices import note
from hurex.tables.table import Column, Table
from hurex.tables.totals import TOTAL

_SETTINGS: Kinds = {"columns": list, "names_to": str, "values_to": str, "skip_blanks": bool}


@dataclass(frozen=True)
class Unpivot:
    """Turns some columns into two: one with their headers, and one with their cells."""

    columns: tuple[str, ...]
    """Headers, in which * stands for any text."""
    names_to: str
    values_to: str
    skip_blanks: bool = False

    @classmethod
    def parse(cls, entry: object, place: str) -> Unpivot:
        """Checks a mapping's `[unpivot]` table. `place` names it in an error."""
        settings = checked(entry, _SETTINGS, place, required=("columns", "names_to", "values_to"))
        names = settings["names_to"].strip(), settings["values_to"].strip()
        if not settings["columns"] or any(isinstance(c, dict | list) for c in settings["columns"]):
            raise DataError(f'{place}: columns must list headers, such as ["Crew A", "Crew B"].')
        if not all(names) or key(names[0]) == key(names[1]):
            raise DataError(f'{place}: give two different names, such as "crew" and "outcome".')
        return cls(
            columns=tuple(map(str, settings["columns"])),
            names_to=names[0],
            values_to=names[1],
            skip_blanks=settings.get("skip_blanks", False),
        )

    def apply(self, table: Table) -> Table:
        """Returns the table in long form, with a row for each cell of the chosen columns.

        Rows keep their numbers in the file. A column of totals is left out unless it is chosen by
        its exact name. A blank cell is a problem, or with `skip_blanks` is left out.
        """
        selected = self.matching_columns(table)
        totals = [
            c for c in table.columns if TOTAL.fullmatch(c.name) and c.name not in self.columns
        ]
        if totals:
            names = [quote(column.name) for column in totals]
            table.add_notice(
                note(
                    "total_column",
                    "column {names:list} is a total, and is not counted.",
                    names=names,
                )
            )
        selected = [column for column in selected if column not in totals]
        if not selected:
            raise DataError("The mapping does not fit the file.", table.problems)
        others = [column for column in table.columns if column not in (*selected, *totals)]
        repeated_rows = np.arange(len(table)).repeat(len(selected))
        long = replace(table, columns=others).take(repeated_rows)
        headers, values = self._stack(selected, long.rows)
        long = replace(long, columns=[*long.columns, headers, values])
        return self._with_blanks_handled(long, values, selected)

    def _with_blanks_handled(self, long: Table, values: Column, selected: list[Column]) -> Table:
        """Drops the long table's rows whose `values` are blank, or else reports each as a problem.

        `selected` are the original columns, at whose cells the problems point.
        """
        if not values.blank.any():
            return long
        if self.skip_blanks:
            long.add_notice(
                note(
                    "blank_cells_skipped",
                    "{cells:plural:blank cell} taken as not observed.",
                    cells=int(values.blank.sum()),
                )
            )
            return long.take(np.flatnonzero(~values.blank))
        message = "it is blank. If that means not observed, add skip_blanks = true under [unpivot]."
        for column in selected:
            for row in column.rows[column.blank].tolist():
                long.problems.append(column.place.problem(row, message))
        return long

    def _stack(self, columns: list[Column], rows: np.ndarray) -> tuple[Column, Column]:
        """Makes the long table's two new columns: the headers and the cells of these `columns`.

        The cells are taken row by row. `rows` has the number in the file of each long row.
        """
        names = [column.name for column in columns]
        place = replace(columns[0].place, header=listed(names, most=3), merged=())
        name_codes = np.tile(np.arange(len(columns)), len(columns[0].codes))
        headers = Column(
            self.names_to, codes=name_codes, values=pa.array(names), rows=rows, place=place
        )
        # The columns' distinct texts are put end to end, so each one's codes get an offset.
        texts = pa.concat_arrays([column.values for column in columns])
        offsets = np.cumsum([0, *(len(column.values) for column in columns[:-1])])
        codes = (np.column_stack([column.codes for column in columns]) + offsets).ravel()
        # A place is where a column stands in the file. Its `merged` rows come from merged cells.
        merged = tuple(row for column in columns for row in column.place.merged)
        values = Column(self.values_to, codes, texts, rows, replace(place, merged=merged))
        return headers, values.recoded(texts)  # which gives equal texts one code

    def matching_columns(self, table: Table) -> list[Column]:
        """The table's columns that are to be unpivoted. A name that fits none becomes a problem."""
        selected = []
        for header in self.columns:
            pattern = re.compile(".*".join(map(re.escape, file_key(header).split("*"))))
            matching = [c for c in table.columns if pattern.fullmatch(file_key(c.name))]
            matching = matching or [c for c in table.columns if key(c.name) == key(header)]
            if not matching:
                advice = hint(header, [column.name for column in table.columns])
                message = f"the mapping's [unpivot] names {quote(header)}, which is no column."
                table.problems.append(table.problem(f"{message} {advice}"))
            selected += matching
        return [column for column in table.columns if column in selected]
