"""How often steps fail, how long they take, and what follows an error."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from hurex.options import method_takes
from hurex.requests.rates import (
    DependenceRequest,
    HepRequest,
    RecoveryRequest,
    TimingRequest,
    TrendRequest,
    UpdateRequest,
)
from hurex.store import calendar
from hurex.taxonomy import outcomes
from hurex.warehouse import counting, selecting
from hurex.warehouse.calls.base import Calls

if TYPE_CHECKING:
    from hurex.stats.dependence.api import DependenceResult
    from hurex.stats.rates import HepResult
    from hurex.stats.recovery import RecoveryResult
    from hurex.stats.timing import TimingResult
    from hurex.stats.trend import TrendResult
    from hurex.stats.updating.api import UpdateResult


class StepCalls(Calls):
    """The calls of a store that estimate rates, times and dependence."""

    @method_takes(HepRequest)
    def hep(self, request: HepRequest) -> HepResult:
        """Errors over opportunities for each task type and error mode, with intervals.

        Returns:
            A row for each task type, mode and combination of `by`. `tables` also has "differences",
            "groups", for an identifier.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: `interval` is "clustered", and nothing can be.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import hep_estimates

        request = replace(request, mode=outcomes.pick_mode(request.mode, outcomes.DETAILED_MODES))
        with selecting.each_taxonomy(
            self.path, request.task, request.where, request.taxonomy, request.fixed
        ) as selections:
            return hep_estimates.estimate(selections, request)

    @method_takes(UpdateRequest)
    def update(self, request: UpdateRequest) -> UpdateResult:
        """Plant-specific HEPs: a generic prior for each cell, updated with this store's evidence.

        Returns:
            A row for each cell, with its prior, evidence and posterior. `tables` also has
            "generic", for counts.

        Raises:
            DataError: Some evidence is also in the prior, or the generic source is faulty or has
                none of the cells.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.ingest.mapping import load_mapping
        from hurex.stats.hep_rows import lines_for
        from hurex.stats.updating.api import update
        from hurex.warehouse.generic_prior import load_generic

        rules = load_mapping(request.mapping).overridden(
            encoding=request.encoding, decimal=request.decimal
        )
        with self._select(request) as selection:
            data = counting.count(selection, request.mode, [])
            # Priors are needed for the error modes that the table of HEPs will have.
            used = {line.mode for line in lines_for(data.counts, data.tasks, data.mode)}
            modes = [mode for mode in outcomes.MODES if mode in used]
            priors = load_generic(request, rules, selection, modes)
        return update(data, priors, request)

    @method_takes(TrendRequest)
    def trend(self, request: TrendRequest) -> TrendResult:
        """How HEPs change with time, within task types.

        Returns:
            A row for each cell, with its odds ratio for a year. `tables` also has "periods".

        Raises:
            DataError: The data has no dates, or none that can be read without doubt.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.trend import trend

        # The names of the columns that split the counts by day, and by the requested period.
        day, period = calendar.counted_by(calendar.DAY), calendar.counted_by(request.by)
        if request.split:  # a date, or a span such as a year, which stands for its first day
            first_day = calendar.read_span(str(request.split)).start_time.date()
            request = replace(request, split=first_day)
        with self._select(request) as selection:
            data = counting.count(selection, request.mode, by=[day, period])
        return data.annotate(trend(data, request, day=day, period=period))

    @method_takes(TimingRequest)
    def timing(self, request: TimingRequest) -> TimingResult:
        """The time that a step takes, and the chance of being late.

        Returns:
            One row. `tables` also has "times", "scenarios".

        Raises:
            DataError: There are no times, or fewer than three finished.
            UsageError: The filters leave several steps, a name is unknown, or a value is out of
                range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import lateness

        with self._select(request) as selection:
            return lateness.chance_of_being_late(selection, request)

    @method_takes(RecoveryRequest)
    def recovery(self, request: RecoveryRequest) -> RecoveryResult:
        """The chance that an error is not put right, and the time to recover.

        Returns:
            A row for each task type, mode and combination of `by` that has an error. `tables` also
            has "times".

        Raises:
            DataError: `within` is given, and too few errors have times.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import recovery

        request = replace(request, mode=outcomes.pick_mode(request.mode))
        with self._select(request) as selection:
            return recovery.estimate(selection, request)

    @method_takes(DependenceRequest)
    def dependence(self, request: DependenceRequest) -> DependenceResult:
        """The chance of an error after an error in the same run, and its THERP level.

        `task` and `where` choose the later step of each pair.

        Returns:
            One row, or one for each combination of `by`. The raw figures are for a joint HEP. The
            adjusted ones say whether an error itself brings on the next.

        Raises:
            DataError: The steps have no known order, or no pair matches.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import dependence

        with self._select(request) as selection:
            return dependence.estimate(selection, request)
