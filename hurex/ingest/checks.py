"""Set-based checks: each is one SQL query that returns the rows at fault."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from hurex.errors import Problem
from hurex.names import quote
from hurex.store.connection import Connection
from hurex.tables.table import Column


class Checks:
    """Collects every problem and notice of one load."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.problems: list[Problem] = []
        self.notices: list[str] = []

    def query(self, sql: str, **tables: dict[str, object]) -> list[tuple[Any, ...]]:
        for name, columns in tables.items():
            self.connection.register(name, pa.table(columns))
        return self.connection.execute(sql).fetchall()

    def note(self, column: Column, text: str) -> None:
        self.notices.append(column.place.problem(None, text).describe())

    def report(self, column: Column, sql: str, **tables: dict[str, object]) -> None:
        """`sql` yields a line (the row's number) and a message for each fault in the column."""
        self.problems += [column.place.problem(*fault) for fault in self.query(sql, **tables)]

    def values(
        self, column: Column, faults: dict[int, str], codes: np.ndarray | None = None
    ) -> None:
        """Reports every row that holds one of the faulty values, or of other `codes`."""
        if faults and (codes is None or np.isin(codes, list(faults)).any()):
            self.report(
                column,
                "SELECT DISTINCT line, message FROM cell JOIN fault USING (code)",
                cell={"line": column.rows, "code": column.codes if codes is None else codes},
                fault={"code": list(faults), "message": list(faults.values())},
            )

    def rows(self, column: Column, faulty: np.ndarray, message: str) -> None:
        if faulty.any():
            self.values(column, {1: message}, faulty.astype(np.int8))

    def one_per_record(self, column: Column, record: Column) -> Column:
        """Checks that a record has one value, and gives that to its blank rows too."""
        blank = column.blank
        if blank.all() or len(column.values) == 1:
            return column
        filled = ~blank & ~record.blank
        last = np.zeros(len(record.values), column.codes.dtype)
        last[record.codes] = column.codes
        if (last[record.codes] == column.codes).all():
            return column
        pairs = self.query(
            """SELECT run, code, min(i) AS first FROM cell WHERE filled
            GROUP BY ALL ORDER BY first""",
            cell={
                "run": record.codes,
                "code": column.codes,
                "filled": filled,
                "i": np.arange(len(blank), dtype=np.int32),
            },
        )
        first = np.full(len(record.values), -1)
        for run, _, index in pairs:
            if first[run] < 0:
                first[run] = index
                continue
            message = (
                f"record {quote(record.text(index))} has {quote(column.text(index))} here and "
                f"{quote(column.text(first[run]))} in row {column.rows[first[run]]}. "
                "It holds for a whole record: correct one, or give each run its own id."
            )
            self.problems.append(column.place.problem(int(column.rows[index]), message))
        source = first[record.codes]
        gaps = blank & (source >= 0)
        if not gaps.any():
            return column
        self.note(column, f"{gaps.sum():,} blank cells take the value given for their record.")
        return column.take(np.where(gaps, source, np.arange(len(blank))))
