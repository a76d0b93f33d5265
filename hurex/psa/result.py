"""What `hurex psa` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from hurex.errors import UsageError
from hurex.events import BasicEvent
from hurex.files import PathLike
from hurex.messages import Message
from hurex.notices import Notice
from hurex.psa.answers import AnswerSheet
from hurex.psa.combinations import Combinations
from hurex.psa.model import Model
from hurex.result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PsaResult(Result):
    """`table` ranks the human events. If no outcome was chosen, it lists the model's outcomes."""

    view: ClassVar[str] = "psa"
    subject_column: ClassVar[str] = "event"
    model: Model
    level: float
    subject: str = ""
    """Names the chosen outcomes."""
    combinations: Combinations | None = None
    sheet: AnswerSheet | None = None
    """The answers on dependence, as they were typed."""
    new_events: Mapping[int, BasicEvent] = field(default_factory=dict)
    human_share: float = np.nan
    """Of the total after any change, the share in cut sets with a human failure."""
    combined_share: float = np.nan
    """Of that total, the share in cut sets with two or more human failures."""
    all_dependent: float = np.nan
    """The model's total if every combination is completely dependent."""

    def require_combinations(self) -> Combinations:
        """The combinations of the chosen outcomes. It is refused if none was chosen."""
        if self.combinations is None:
            raise UsageError(
                Message("Choose one of the model's outcomes first, as with {option.end_state}.")
            )
        return self.combinations

    def save(self, path: PathLike) -> None:
        """Writes the combinations as a workbook, in which to answer on their dependence.

        Answers that were read, and those in the file that it replaces, are kept.

        Args:
            path: An .xlsx file.

        Raises:
            UsageError: No outcome was chosen, or the name has another ending.
            DataError: The file that it would replace holds something else.
            HurexError: The file cannot be written.
        """
        self._output("dependence_book").write(self, path)

    def write_rules(self, path: PathLike) -> list[Notice]:
        """Writes the dependence and the floor as SAPHIRE's post-processing rules.

        Args:
            path: A .FAY file. The new events go beside it, as .BEI and .BED.

        Returns:
            The result's doubts, which the files hold too, and notices on their use.

        Raises:
            UsageError: No outcome was chosen, or the name has another ending.
            DataError: No joint HEP changes.
            HurexError: A file exists that hurex did not write, or one cannot be written.
        """
        return list(self._output("saphire_rules").write(self, path))

    def write_analysis(self, path: PathLike) -> None:
        """Writes the model's SPAR-H worksheets as the start of a task analysis.

        Args:
            path: An .xlsx or .yaml file.

        Raises:
            UsageError: The name has another ending.
            DataError: The model has no worksheets.
            HurexError: The file exists, or cannot be written.
        """
        from hurex.psa.worksheets import as_analysis

        self._output("starter").write_sections(as_analysis(self.model), path)
