"""Collecting the problems and notices of a load, with checks that take a whole column at once.

A column's `codes` give each row's index into its distinct `texts` (also held as `values`), and its
`rows` are the row numbers that the user sees.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from hurex.errors import Problem
from hurex.names import quote
from hurex.notices import Notice, note
from hurex.store.connection import Connection
from hurex.tables.table import Column


class Checks:
    """Collects every problem and notice of one load."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.problems: list[Problem] = []
        self.notices: list[Notice] = []

    def query(self, sql: str, **tables: dict[str, object]) -> list[tuple[Any, ...]]:
        """The rows of a query on `tables`, each of which is given as its columns by name."""
        for name, columns in tables.items():
            self.connection.register(name, pa.table(columns))
        return self.connection.execute(sql).fetchall()

    def add_notice(self, column: Column, notice: Notice) -> None:
        """Adds a notice about a column, after the names of its file, sheet and header."""
        self.notices.append(notice.about(column.place.label))

    def report(self, column: Column, sql: str, **tables: dict[str, object]) -> None:
        """Adds a problem in the column for each (row number, message) that a query yields."""
        self.problems += [column.place.problem(*fault) for fault in self.query(sql, **tables)]

    def values(
        self, column: Column, faults: dict[int, str], codes: np.ndarray | None = None
    ) -> None:
        """Adds a problem for every row whose code has a message in `faults`.

        The codes are the column's own, which index its distinct values, unless `codes` has others.
        """
        if not faults:
            return
        codes = column.codes if codes is None else codes
        faulty = np.isin(codes, list(faults))
        messages = (faults[code] for code in codes[faulty].tolist())
        # Rows that were unpivoted share a row number.
        distinct = dict.fromkeys(zip(column.rows[faulty].tolist(), messages, strict=True))
        self.problems += [column.place.problem(row, message) for row, message in distinct]

    def rows(self, column: Column, faulty: np.ndarray, message: str) -> None:
        """Adds a problem in the column for every row where `faulty` is true."""
        if faulty.any():
            self.values(column, {1: message}, faulty.astype(np.int8))

    def one_per_record(self, column: Column, record: Column) -> Column:
        """Checks that each run has one value, and returns the column with it in the blanks too.

        `record` is the column of run ids. Each further value within a run is a problem.
        """
        blank = column.blank
        if blank.all() or len(column.values) == 1:
            return column
        # Usually every row has the same value as the last row of its run, and nothing is to do.
        last_code = np.zeros(len(record.values), column.codes.dtype)
        last_code[record.codes] = column.codes
        if (last_code[record.codes] == column.codes).all():
            return column
        first_of_each_value = self.query(
            """SELECT run, code, min(i) AS first FROM cell WHERE filled
            GROUP BY ALL ORDER BY first""",
            cell={
                "run": record.codes,
                "code": column.codes,
                "filled": ~blank & ~record.blank,
                "i": np.arange(len(blank), dtype=np.int32),
            },
        )
        # For each run, the index of its first filled row; -1 if it has none.
        first_filled = np.full(len(record.values), -1)
        for run, _, index in first_of_each_value:
            first = first_filled[run]
            if first < 0:
                first_filled[run] = index
                continue
            message = (
                f"record {quote(record.text(index))} has {quote(column.text(index))} here and "
                f"{quote(column.text(first))} in row {column.rows[first]}. "
                "It holds for a whole record: correct one, or give each run its own id."
            )
            self.problems.append(column.place.problem(int(column.rows[index]), message))
        fill_from = first_filled[record.codes]
        gaps = blank & (fill_from >= 0)
        if not gaps.any():
            return column
        notice = note(
            "blanks_filled_from_record",
            "{cells:,} blank cells take the value given for their record.",
            cells=int(gaps.sum()),
        )
        self.add_notice(column, notice)
        return column.take(np.where(gaps, fill_from, np.arange(len(blank))))
