"""The methods of `Warehouse`, by subject. Each selects, counts, and calls an estimator.

They import that estimator when they are called, so that a command loads only what it uses.
"""

from __future__ import annotations

from hurex.options import method_takes
from hurex.requests.data import StatusRequest
from hurex.stats.quality import StatusResult
from hurex.warehouse import records, selecting
from hurex.warehouse.calls.data import DataCalls
from hurex.warehouse.calls.events import EventCalls
from hurex.warehouse.calls.models import ModelCalls
from hurex.warehouse.calls.steps import StepCalls


class Analyses(DataCalls, StepCalls, ModelCalls, EventCalls):
    """All the calls of a store but the report, which is made of them."""

    @method_takes(StatusRequest)
    def status(self, request: StatusRequest) -> StatusResult:
        """How far the data can carry an analysis.

        Returns:
            Each cell's counts and whether they are enough to model. `tables` also has "sources",
            "attributes".

        Raises:
            UsageError: There is no such taxonomy.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        # Only the counts are used, so a plain interval will do.
        cells = self.hep(taxonomy=request.taxonomy, interval="jeffreys")
        with selecting.each_taxonomy(
            self.path, task=None, where=None, taxonomy=request.taxonomy
        ) as selections:
            return records.status(selections, cells)
