"""The store as a Python object."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Self

from hurex.errors import UsageError
from hurex.files import PAGE_SUFFIXES
from hurex.options import method_takes
from hurex.requests.report import ReportRequest, StudyRequest
from hurex.warehouse.calls import Analyses

if TYPE_CHECKING:
    from hurex.warehouse.study import Study


class Warehouse(Analyses):
    """A store. Each call opens the file and closes it again, so a notebook holds no lock.

    Args:
        path: The file. The first load creates it.
        progress: Called with what is under way and, when known, the fraction done.
    """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        return None

    def __repr__(self) -> str:
        return f"hurex.open({str(self.path)!r})"

    @method_takes(ReportRequest)
    def report(self, request: ReportRequest) -> Study:
        """Writes a study as one self-contained HTML file.

        Returns:
            The results behind the report, such as `.hep` and `.fit`.

        Raises:
            UsageError: The name does not end in .html, a name is unknown, or a value is out of
                range.
            DataError: One of the analyses cannot be done, or its file is faulty.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse.study import conduct

        if Path(request.path).suffix.lower() not in PAGE_SUFFIXES:
            raise UsageError(f"A report's name must end in .html; {request.path} does not.")
        # `conduct` runs the analyses on this store, with the options that a study takes.
        study = request.part(StudyRequest).passed_to(conduct, self)
        self.progress("Writing the report", None)
        study.write(request.path)
        return study
