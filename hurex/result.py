"""What every command returns.

A notice may have "subjects": the names of the events or cells that it is about. A "doubt" is a
notice that changes how a figure may be used.
"""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from hurex.command_line import as_flags, caution_text
from hurex.files import PathLike
from hurex.notices import SYNTHETIC, Notice, Severity, arranged, holding_for

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hurex.events import Events

TableRow: TypeAlias = Any
"""One row of a result's table, as `itertuples` gives it."""

Progress = Callable[[str, float | None], None]
"""Called with what is under way and, when known, the fraction done."""


def no_progress(task: str, fraction: float | None) -> None:
    """The default for library calls, which print nothing."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """One tidy `table`, any further `tables` by name, and the `notices` to read with them."""

    table: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    """Each is text, with a `code`, a `severity` and its `values`. Doubts stand first."""
    synthetic: bool = False
    scope: str = ""
    """One line on the crews and scenarios that the figures are about."""
    options: Mapping[str, object] = field(default_factory=dict)
    """Those that chose the data and the method, which an export repeats."""
    view: ClassVar[str] = "plain"
    """The module in `hurex.output.views` that shows this kind of result."""
    subject_column: ClassVar[str] = ""
    """The column that has the subjects of its notices, if they are about single rows."""

    def __post_init__(self) -> None:
        origin = [SYNTHETIC] if self.synthetic else []
        object.__setattr__(self, "notices", arranged([*origin, *self.notices]))

    @property
    def doubts(self) -> tuple[Notice, ...]:
        """The notices that change how a figure may be used, besides that it is `synthetic`."""
        return tuple(n for n in self.notices if n.severity == Severity.DOUBT and n != SYNTHETIC)

    def subjects_of(self, table: pd.DataFrame) -> list[str] | None:
        """Returns the name by which notices refer to each row of `table`, one of its tables.

        Returns None if the table has no `subject_column`, so that no notice is about one row.
        """
        return table[self.subject_column].tolist() if self.subject_column in table else None

    def doubts_about(self, subject: str) -> list[Notice]:
        """The doubts that name this event or cell, and those that name no row of `table`."""
        return holding_for(self.doubts, subject, {subject, *(self.subjects_of(self.table) or ())})

    def with_doubts(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns one of its tables with a column `doubts`, for a file that has no notices.

        Each row gets the doubts that apply to it. A result without doubts adds no column.
        """
        if not self.doubts:
            return table
        row_subjects = self.subjects_of(table)
        if row_subjects is None:
            return table.assign(doubts=caution_text(self.doubts))
        all_subjects = {*row_subjects, *(self.subjects_of(self.table) or ())}
        texts = {
            name: caution_text(holding_for(self.doubts, name, all_subjects))
            for name in set(row_subjects)
        }
        return table.assign(doubts=[texts[name] for name in row_subjects])

    @property
    def notes(self) -> tuple[Notice, ...]:
        """The notices of what the user may not expect."""
        return tuple(n for n in self.notices if n.severity == Severity.NOTE)

    @property
    def remarks(self) -> tuple[Notice, ...]:
        """The routine notices, which are shown only when asked for."""
        return tuple(n for n in self.notices if n.severity == Severity.ROUTINE)

    @property
    def computed_with(self) -> str:
        """`options`, as a command line gives them."""
        return as_flags(self.options)

    def marked(self, synthetic: bool) -> Self:
        """Returns the result marked as synthetic or not.

        The mark is also a column of every table, so that an export cannot lose it.
        """
        return replace(
            self,
            table=self.table.assign(synthetic=synthetic),
            tables={name: each.assign(synthetic=synthetic) for name, each in self.tables.items()},
            synthetic=synthetic,
        )

    def noting(self, notices: Iterable[Notice]) -> Self:
        """The result with some more notices."""
        return replace(self, notices=(*self.notices, *notices))

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draws the result.

        Args:
            path: A .png, .svg or .pdf file to save it in.

        Returns:
            A matplotlib figure.

        Raises:
            UsageError: This result has no plot, or too many rows for one.
            HurexError: The file cannot be written.
        """
        figure: Figure = self._output("plots").draw(self, path)
        return figure

    def write(self, path: PathLike) -> None:
        """Saves the result.

        Args:
            path: A .csv, .json, .xlsx or .txt file. A workbook gets all the tables.

        Raises:
            UsageError: The name has another ending.
            HurexError: The file cannot be written.
        """
        self._output("tables").write_result(self, path)

    def __repr__(self) -> str:
        return str(self._output("terminal").as_repr(self))

    def _repr_html_(self) -> str:
        return str(self._output("html").as_html(self))

    @staticmethod
    def _output(module: str) -> ModuleType:
        """Imports a module of `hurex.output`, only once a result is shown or saved.

        That package depends on this module, so it cannot be imported at the top.
        """
        return importlib.import_module(f"hurex.output.{module}")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Exportable(Result, ABC):
    """A result whose HEPs can go into a PSA."""

    standard: pd.DataFrame | None = None
    """`table` with 90% limits, if it has others. An export must not depend on the level."""

    @property
    def exported(self) -> pd.DataFrame:
        """The table to export, which has 90% limits whatever the level."""
        return self.table if self.standard is None else self.standard

    def exported_doubts(self) -> Sequence[Notice]:
        """The doubts about the HEPs that it exports."""
        return self.doubts

    def origin(self) -> dict[str, str]:
        """What an export says of the options and the data behind its events."""
        facts = {"computed_with": self.computed_with, "scope": self.scope.removeprefix("Scope: ")}
        return {name: text for name, text in facts.items() if text}

    @abstractmethod
    def basic_events(self) -> Events:
        """Its HEPs with their uncertainty, for any format to write."""

    def export(self, path: PathLike) -> list[Notice]:
        """Writes the HEPs as basic events with their uncertainty.

        Args:
            path: An .xml file for Open-PSA, a .MARD file for SAPHIRE, or a plain .csv table.

        Returns:
            The result's doubts, and notices on where the file differs from the table.

        Raises:
            DataError: There is no HEP to export.
            UsageError: The name of a .MARD file cannot be that of a SAPHIRE project.
            HurexError: The file cannot be written.
        """
        return list(self._output("exports").write(self, path))


def joined_tables(parts: Sequence[Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Stacks the tables that have the same name in several `parts`, each a dict of tables."""
    import pandas as pd

    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: pd.concat([part[name] for part in parts if name in part], ignore_index=True)
        for name in names
    }
