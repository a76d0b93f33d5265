"""The events of a PSA, and what to observe next."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hurex.options import method_takes
from hurex.requests.events import HfeRequest, JudgedHfeRequest, PlanRequest, PsaRequest
from hurex.warehouse import selecting
from hurex.warehouse.calls.base import Calls

if TYPE_CHECKING:
    from hurex.hfe.quantify import HfeResult
    from hurex.psa import PsaResult
    from hurex.stats.planning.api import PlanResult


class EventCalls(Calls):
    """The store's methods `hfe`, `psa` and `plan`."""

    @method_takes(HfeRequest)
    def hfe(self, request: HfeRequest) -> HfeResult:
        """Quantifies a task analysis, with this store's measured HEPs beside the judged ones.

        Returns:
            A row for each event. `tables` also has "steps", "drivers", "arithmetic",
            "decomposition", "sequences", "flags", "comparison", "runs", "dependence".

        Raises:
            DataError: The task analysis is faulty or names task types that the store lacks, or no
                event has what `use` names.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.hfe import analyse
        from hurex.warehouse import observing

        with selecting.each_taxonomy(
            self.path,
            task=None,
            where=request.where,
            taxonomy=request.taxonomy,
            fixed=request.fixed,
        ) as selections:
            return analyse(
                **request.part(JudgedHfeRequest).values(),
                observations=observing.observations(selections, request.level),
                timer=observing.timer(selections, request.level),
            )

    @method_takes(PsaRequest)
    def psa(self, request: PsaRequest) -> PsaResult:
        """A PSA's total with the HEPs that this store gives a task analysis.

        Returns:
            A row for each human event of the model, with the same further tables as
            `hurex.psa.analyse` gives.

        Raises:
            DataError: A file is faulty, or the task analysis names an event that the model lacks.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex import risk

        # With a task analysis, its events are quantified first, by this store's `hfe`.
        events = request.for_events().passed_to(self.hfe) if request.hfe else None
        return risk.assess(request, events)

    @method_takes(PlanRequest)
    def plan(self, request: PlanRequest) -> PlanResult:
        """How much more data to collect, and of what kind.

        Returns:
            A row for each task type and mode. `tables` also has "together"; with `psa`, "events".

        Raises:
            DataError: A file is faulty, or the task analysis names an event that the model lacks.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex import risk
        from hurex.warehouse import planning

        ranking = None
        if request.psa:
            psa_request = request.for_total()
            events = request.for_events().passed_to(self.hfe)
            ranking = risk.rank_events(psa_request, events)
        with self._select(request) as selection:
            return planning.plan(selection, request, ranking, self.progress)
