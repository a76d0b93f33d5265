"""What every command returns."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from hurex.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hurex.events import Events

SYNTHETIC_NOTICE = "SYNTHETIC DATA: this result draws on generated records, not on real crews."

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
    notices: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    """Notices that the readable view already includes, kept for the other formats."""
    cautions: tuple[str, ...] = ()
    """Signs that the runs were not collected as the intervals assume. They hold for every figure
    that is built on this one. They are among the notices, or among a study's findings."""
    synthetic: bool = False
    scope: str = ""
    """One line on the crews and scenarios that the figures are about."""
    asked: str = ""
    """The options that chose the data and the method, which an export repeats."""
    view: ClassVar[str] = "plain"
    """The module in `hurex.output.views` that shows this kind of result."""

    def marked(self, synthetic: bool) -> Self:
        """The result with its origin in every table, so that an export cannot lose it."""
        said = not synthetic or SYNTHETIC_NOTICE in self.notices

        def mark(table: pd.DataFrame) -> pd.DataFrame:
            table = table.assign(synthetic=synthetic)
            last = [name for name in self._newer_columns() if name in table]
            return table[[*table.columns.drop(last), *last]] if last else table

        return replace(
            self,
            table=mark(self.table),
            tables={name: mark(table) for name, table in self.tables.items()},
            notices=self.notices if said else (SYNTHETIC_NOTICE, *self.notices),
            synthetic=synthetic,
        )

    def _newer_columns(self) -> Sequence[str]:
        """Those added since release 0.1. They go last, so that the others keep their places."""
        return ()

    def noting(self, notices: Iterable[str]) -> Self:
        """The result with some more notices."""
        return replace(self, notices=(*self.notices, *notices))

    def cautioning(self, cautions: Iterable[str]) -> Self:
        """The result with some more cautions, each of them once among the notices."""
        every = tuple(dict.fromkeys((*self.cautions, *cautions)))
        return replace(self, cautions=every).noting(c for c in every if c not in self.notices)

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
        return str(self._output("terminal").as_text(self, notices=True))

    def _repr_html_(self) -> str:
        return str(self._output("html").as_html(self))

    @staticmethod
    def _output(module: str) -> ModuleType:
        """The one call upwards: output is loaded only when a result is shown or saved."""
        return importlib.import_module(f"hurex.output.{module}")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Exportable(Result, ABC):
    """A result whose HEPs can go into a PSA."""

    standard: pd.DataFrame | None = None
    """`table` with 90% limits, if it has others. An export must not depend on the level."""

    @property
    def exported(self) -> pd.DataFrame:
        return self.table if self.standard is None else self.standard

    def origin(self) -> dict[str, str]:
        """What an export says of the options and the data behind its events."""
        said = {"computed_with": self.asked.strip(), "scope": self.scope.removeprefix("Scope: ")}
        return {name: text for name, text in said.items() if text}

    @abstractmethod
    def basic_events(self) -> Events:
        """Its HEPs with their uncertainty, for any format to write."""

    def export(self, path: PathLike) -> list[str]:
        """Writes the HEPs as basic events with their uncertainty.

        Args:
            path: An .xml file for Open-PSA, a .MARD file for SAPHIRE, or a plain .csv table.

        Returns:
            Notices on where the file differs from the table.

        Raises:
            DataError: There is no HEP to export.
            UsageError: The name of a .MARD file cannot be that of a SAPHIRE project.
            HurexError: The file cannot be written.
        """
        return list(self._output("exports").write(self, path))


def joined_tables(parts: Sequence[Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Tables of the same name, one under the other."""
    import pandas as pd

    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: pd.concat([part[name] for part in parts if name in part], ignore_index=True)
        for name in names
    }
