"""How often steps fail, how long they take, and what follows an error."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hurex.options import method_takes, reference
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
from hurex.warehouse import counting, selecting, step_times
from hurex.warehouse.calls.base import Calls

if TYPE_CHECKING:
    from hurex.stats.dependence.api import DependenceResult
    from hurex.stats.rates import HepResult
    from hurex.stats.recovery import RecoveryResult
    from hurex.stats.timing import TimingResult
    from hurex.stats.trend import TrendResult
    from hurex.stats.updating.api import UpdateResult


class StepCalls(Calls):
    @method_takes(HepRequest)
    def hep(self, request: HepRequest) -> HepResult:
        """Errors over opportunities for each task type and error mode, with intervals.

        Returns:
            A row for each task type, mode and combination of `by`. Other tables, for an identifier:
            differences, groups.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: `interval` is "clustered", and nothing can be.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import heps

        settings = heps.Request(
            mode=outcomes.pick_mode(request.mode, outcomes.DETAILED_MODES),
            by=request.by,
            pool=request.pool,
            detail=request.detail,
            zero_rule=request.zero_rule,
            interval=request.interval,
            unrecovered=request.unrecovered,
            level=request.level,
        )
        with selecting.each_taxonomy(
            self.path, request.task, request.where, request.taxonomy, request.fixed
        ) as selections:
            return heps.estimate(selections, settings)

    @method_takes(UpdateRequest)
    def update(self, request: UpdateRequest) -> UpdateResult:
        """Plant-specific HEPs: a generic prior for each cell, updated with this store's evidence.

        Returns:
            A row for each cell, with its prior, evidence and posterior. Other table, for counts:
            generic.

        Raises:
            DataError: Some evidence is also in the prior, or the generic source is faulty or has
                none of the cells.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.ingest.mapping import load_mapping
        from hurex.stats.hep_rows import lines_for
        from hurex.stats.updating.api import update
        from hurex.warehouse.generic_prior import Request, load_generic

        rules = load_mapping(request.mapping).overridden(
            encoding=request.encoding, decimal=request.decimal
        )
        asked = Request(
            source=request.generic, spread=request.spread, plants=request.plants, mapping=rules
        )
        with self._select(request) as chosen:
            data = counting.count(chosen, request.mode, [])
            used = {line.mode for line in lines_for(data.counts, data.tasks, data.mode)}
            priors = load_generic(asked, chosen, [each for each in outcomes.MODES if each in used])
        options = {"spread": request.spread, "plants": request.plants, "robust": request.robust}
        return update(data, priors, request.robust, request.level, options)

    @method_takes(TrendRequest)
    def trend(self, request: TrendRequest) -> TrendResult:
        """How HEPs change with time, within task types.

        Returns:
            A row for each cell, with its odds ratio for a year. Other table: periods.

        Raises:
            DataError: The data has no dates, or none that can be read without doubt.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.trend import Request, trend

        settings = Request(
            day=calendar.counted_by(calendar.DAY),
            period=calendar.counted_by(request.by),
            by="period" if request.split else request.by,
            pool=request.pool,
            split=calendar.read_span(str(request.split)).start_time.date()
            if request.split
            else None,
            level=request.level,
        )
        with self._select(request) as chosen:
            data = counting.count(chosen, request.mode, by=[settings.day, settings.period])
        return data.annotate(trend(data, settings))

    @method_takes(TimingRequest)
    def timing(self, request: TimingRequest) -> TimingResult:
        """The time that a step takes, and the chance of being late.

        Returns:
            One row. Other tables: times, scenarios.

        Raises:
            DataError: There are no times, or fewer than three finished.
            UsageError: The filters leave several steps, a name is unknown, or a value is out of
                range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import times

        with self._select(request) as chosen:
            return times.estimate(
                chosen,
                request.available,
                request.of,
                request.model,
                request.level,
                request.cue_step,
            )

    @method_takes(RecoveryRequest)
    def recovery(self, request: RecoveryRequest) -> RecoveryResult:
        """The chance that an error is not put right, and the time to recover.

        Returns:
            A row for each task type, mode and combination of `by` that has an error. Other table:
            times.

        Raises:
            DataError: `within` is given, and too few errors have times.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.recovery import Request
        from hurex.warehouse import recovering

        settings = Request(
            mode=outcomes.pick_mode(request.mode),
            pool=request.pool,
            within=step_times.durations(request.within, reference("within")),
            level=request.level,
        )
        with self._select(request) as chosen:
            return recovering.estimate(chosen, request.by, settings)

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
        from hurex.warehouse import pairing

        settings = pairing.Request(
            by=request.by,
            gaps=step_times.durations(request.gap, reference("gap")),
            order=request.order,
            level=request.level,
        )
        with self._select(request) as chosen:
            return pairing.estimate(chosen, settings)
