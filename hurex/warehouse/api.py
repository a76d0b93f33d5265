"""The store as a Python object."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.quality import StatusResult
from hurex.store.selection import Names, Where
from hurex.warehouse import records, selecting
from hurex.warehouse.calls.data import DataCalls
from hurex.warehouse.calls.events import EventCalls
from hurex.warehouse.calls.models import ModelCalls
from hurex.warehouse.calls.steps import StepCalls

if TYPE_CHECKING:
    from hurex.warehouse.study import Study


class Warehouse(DataCalls, StepCalls, ModelCalls, EventCalls):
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

    def status(self, *, taxonomy: str | None = None) -> StatusResult:
        """How far the data can carry an analysis.

        Args:
            taxonomy: Which one, if the store has several; by default all.

        Returns:
            Each cell's counts and whether they are enough to model. Other tables: sources,
            attributes.

        Raises:
            UsageError: There is no such taxonomy.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        cells = self.hep(taxonomy=taxonomy, interval="jeffreys")
        with selecting.each_taxonomy(self.path, None, None, taxonomy) as selections:
            return records.status(selections, cells)

    def report(
        self,
        path: PathLike,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
        title: str | None = None,
        validate: bool = True,
        bayes: bool = False,
        effects: bool = False,
        calibrate: bool | str = False,
        crosswalk: PathLike | None = None,
        hfe: PathLike | None = None,
        profile: PathLike | None = None,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        update: bool | PathLike = False,
        spread: float | None = None,
        robust: bool = False,
        trend: bool = False,
        timing: Mapping[str, float | str] | None = None,
        fixed: str | None = None,
        psa: PathLike | None = None,
        psa_options: Mapping[str, Any] | None = None,
        plan: bool | float = False,
    ) -> Study:
        """Writes a study as one self-contained HTML file.

        Args:
            path: The file to write.
            task: One task type or several; by default all.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            taxonomy: Which one, if the store has several.
            title: The report's title.
            validate: Cross-validate the PSF models; True by default.
            bayes: Add Bayesian HEPs.
            effects: Add Bayesian PSF effects.
            calibrate: Add a SPAR-H calibration with simulations: True, "bayes" or "firth".
            crosswalk: A file of rules from attributes to SPAR-H levels; by default the one shipped
                for the taxonomy.
            hfe: Add this task analysis.
            profile: A SPAR-H profile, or its file; by default the published one.
            seed: Of the random numbers. The same seed gives the same result.
            level: Coverage of the intervals.
            update: Add plant-specific HEPs: True for OPERA's counts, or another store or a table of
                priors.
            spread: For that, the spread between plants in log odds.
            robust: For that, let evidence win that conflicts with the prior.
            trend: Add the pooled HEPs by year, and each cell's trend.
            timing: Add the times of these steps against the time available, such as {"4.2":
                "10min"}.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            psa: Add this model, as `hurex psa` takes it. With `hfe`, it gets that one's HEPs.
            psa_options: Those of `hurex.psa.analyse`, such as {"end_state": "CD"}.
            plan: Add what to observe next: True, or the error factor to plan for.

        Returns:
            The results behind the report, such as `.hep` and `.fit`.

        Raises:
            UsageError: The name does not end in .html, a name is unknown, or a value is out of
                range.
            DataError: One of the analyses cannot be done, or its file is faulty.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse.study import conduct

        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"A report's name must end in .html; {path} does not.")
        study = conduct(
            self,
            task,
            mode,
            where=where,
            taxonomy=taxonomy,
            title=title,
            validate=validate,
            bayes=bayes,
            effects=effects,
            calibrate=calibrate,
            crosswalk=crosswalk,
            hfe=hfe,
            profile=profile,
            seed=seed,
            level=level,
            update=update,
            spread=spread,
            robust=robust,
            trend=trend,
            timing=timing,
            fixed=fixed,
            psa=psa,
            psa_options=psa_options,
            plan=plan,
        )
        self.progress("Writing the report", None)
        study.write(path)
        return study
