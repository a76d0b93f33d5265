"""Turning columns into rows, as a mapping's `[unpivot]` asks."""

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
    columns: tuple[str, ...]
    """Headers, in which * stands for any text."""
    names_to: str
    values_to: str
    skip_blanks: bool = False

    @classmethod
    def parse(cls, entry: object, place: str) -> Unpivot:
        given = checked(entry, _SETTINGS, place, ("columns", "names_to", "values_to"))
        names = given["names_to"].strip(), given["values_to"].strip()
        if not given["columns"] or any(isinstance(c, dict | list) for c in given["columns"]):
            raise DataError(f'{place}: columns must list headers, such as ["Crew A", "Crew B"].')
        if not all(names) or key(names[0]) == key(names[1]):
            raise DataError(f'{place}: give two different names, such as "crew" and "outcome".')
        return cls(tuple(map(str, given["columns"])), *names, given.get("skip_blanks", False))

    def apply(self, table: Table) -> Table:
        """Each row becomes one for each of the columns, and keeps its number."""
        chosen = self.chosen(table)
        totals = [
            c for c in table.columns if TOTAL.fullmatch(c.name) and c.name not in self.columns
        ]
        if totals:
            table.add_notice(
                note(
                    "total_column",
                    "column {names:list} is a total, and is not counted.",
                    names=[quote(column.name) for column in totals],
                )
            )
        chosen = [column for column in chosen if column not in totals]
        kept = replace(table, columns=[c for c in table.columns if c not in (*chosen, *totals)])
        long = kept.take(np.arange(len(table)).repeat(len(chosen)))
        if not chosen:
            raise DataError("The mapping does not fit the file.", table.problems)
        headers = [column.name for column in chosen]
        place = replace(chosen[0].place, header=listed(headers, 3))
        which = np.tile(np.arange(len(chosen)), len(table))
        names = Column(
            self.names_to, which, pa.array(headers), long.rows, replace(place, merged=())
        )
        starts = np.cumsum([0, *(len(column.values) for column in chosen[:-1])])
        codes = (np.column_stack([column.codes for column in chosen]) + starts).ravel()
        texts = pa.concat_arrays([column.values for column in chosen])
        merged = tuple(row for column in chosen for row in column.place.merged)
        values = Column(self.values_to, codes, texts, long.rows, replace(place, merged=merged))
        values = values.recoded(texts)
        long = replace(long, columns=[*long.columns, names, values])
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
        for column in chosen:
            long.problems.extend(
                column.place.problem(int(r), message) for r in column.rows[column.blank]
            )
        return long

    def chosen(self, table: Table) -> list[Column]:
        """A name that fits no column is added to the table's problems."""
        found = []
        for wanted in self.columns:
            pattern = re.compile(".*".join(map(re.escape, file_key(wanted).split("*"))))
            own = [c for c in table.columns if pattern.fullmatch(file_key(c.name))]
            if not (own := own or [c for c in table.columns if key(c.name) == key(wanted)]):
                advice = hint(wanted, [column.name for column in table.columns])
                message = f"the mapping's [unpivot] names {quote(wanted)}, which is no column."
                table.problems.append(table.problem(f"{message} {advice}"))
            found += own
        return [column for column in table.columns if column in found]
