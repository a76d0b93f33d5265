"""How often steps fail, how long they take, and what follows an error."""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING

from hurex.files import PathLike
from hurex.names import pick
from hurex.stats import DEFAULT_LEVEL
from hurex.stats.cells import coverage
from hurex.store import calendar
from hurex.store.selection import Names, Where
from hurex.taxonomy import outcomes
from hurex.warehouse import counting, moments, selecting
from hurex.warehouse.calls.base import Calls
from hurex.warehouse.commands import shell_words
from hurex.warehouse.moments import Durations

if TYPE_CHECKING:
    from hurex.stats.dependence.api import DependenceResult
    from hurex.stats.rates import HepResult
    from hurex.stats.recovery import RecoveryResult
    from hurex.stats.timing import TimingResult
    from hurex.stats.trend import TrendResult
    from hurex.stats.updating.api import UpdateResult


class StepCalls(Calls):
    def hep(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        by: Names = None,
        pool: bool = False,
        detail: bool = False,
        zero_rule: str = "third",
        interval: str = "auto",
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
        unrecovered: bool = False,
    ) -> HepResult:
        """Errors over opportunities for each task type and error mode, with intervals.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC, ANY or a kind of EOC; by default those that the data tells apart.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            by: Attributes, identifiers such as "crew", or "year", "quarter" or "month", to split
                by. For an identifier, the result also says whether the groups differ by more than
                chance.
            pool: Add the task types together.
            detail: Show the kinds of EOC apart.
            zero_rule: For a cell with no errors: "third", "third-successes", "jeffreys" or "none".
            interval: "auto" allows for the crews, records and scenarios that the data has;
                "clustered" insists on some. "jeffreys" and "exact" take opportunities as
                independent.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several; by default all.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            unrecovered: Count only the errors that were not put right. A blank counts as such.

        Returns:
            A row for each task type, mode and combination of `by`. Other tables, for an identifier:
            differences, groups.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: `interval` is "clustered", and nothing can be.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.intervals import INTERVALS
        from hurex.warehouse import heps

        request = heps.Request(
            mode=outcomes.pick_mode(mode, outcomes.DETAILED_MODES),
            by=by,
            pool=pool,
            detail=detail,
            zero_rule=zero_rule,
            interval=pick(interval, INTERVALS, "interval"),
            unrecovered=unrecovered,
            level=coverage(level),
        )
        with selecting.each_taxonomy(self.path, task, where, taxonomy, fixed) as selections:
            return heps.estimate(selections, request)

    def update(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        generic: PathLike = "opera",
        where: Where = None,
        spread: float | None = None,
        plants: str | None = None,
        robust: bool = False,
        mapping: PathLike | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
    ) -> UpdateResult:
        """Plant-specific HEPs: a generic prior for each cell, updated with this store's evidence.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            generic: "opera", another store, or a table of priors.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            spread: Between plants, in log odds. By default it is estimated from several plants, and
                0.7 for one.
            plants: The attribute or identifier that tells the generic store's plants apart; by
                default "plant".
            robust: Mix in a vague part, which lets evidence win that conflicts with the prior.
            mapping: A mapping file for the table of priors.
            encoding: That table's, such as "cp949", if the guess is wrong.
            decimal: Its decimal mark, "." or ",", if it does not settle that.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.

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
        from hurex.stats.lines import lines_for
        from hurex.stats.updating.api import update
        from hurex.warehouse.generic import Request, load_generic

        rules = load_mapping(mapping).overridden(encoding=encoding, decimal=decimal)
        asked = Request(source=generic, spread=spread, plants=plants, mapping=rules)
        level = coverage(level)
        with self._select(task, where, taxonomy, fixed) as chosen:
            data = counting.count(chosen, mode, [])
            used = {line.mode for line in lines_for(data.counts, data.tasks, data.mode)}
            priors = load_generic(asked, chosen, [each for each in outcomes.MODES if each in used])
        options = shell_words(spread=spread, plants=plants, robust=robust)
        return update(data, priors, robust, level, options)

    def trend(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        by: str = "year",
        pool: bool = False,
        split: str | dt.date | None = None,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
    ) -> TrendResult:
        """How HEPs change with time, within task types.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            by: The periods for which HEPs are given: "year", "quarter" or "month".
            pool: One odds ratio for all the task types.
            split: A date. The odds ratio then compares the time from it on with the time before.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.

        Returns:
            A row for each cell, with its odds ratio for a year. Other table: periods.

        Raises:
            DataError: The data has no dates, or none that can be read without doubt.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.trend import Request, trend

        by = pick(by, calendar.PERIODS, "period")
        request = Request(
            day=calendar.counted_by(calendar.DAY),
            period=calendar.counted_by(by),
            by="period" if split else by,
            pool=pool,
            split=calendar.read_span(str(split)).start_time.date() if split else None,
            level=coverage(level),
        )
        with self._select(task, where, taxonomy, fixed) as chosen:
            data = counting.count(chosen, mode, by=[request.day, request.period])
        return data.annotate(trend(data, request))

    def timing(
        self,
        task: Names = None,
        *,
        available: float | str,
        where: Where = None,
        of: str | None = None,
        cue_step: str | None = None,
        model: str = "auto",
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
    ) -> TimingResult:
        """The time that a step takes, and the chance of being late.

        Args:
            task: One task type or several; by default all.
            available: Such as "10min", or a number in the unit of the times. "15min..25min" is an
                uncertain time, by its 5% and 95% points.
            where: Filters that choose the step, such as "step=4.2".
            of: The column of times; by default "elapsed", in seconds.
            cue_step: Count each run's time from this step, or from the cue on which it was due.
            model: "auto" for the observed curve, with several tails beyond it; or "lognormal".
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.

        Returns:
            One row. Other tables: times, scenarios.

        Raises:
            DataError: There are no times, or fewer than three finished.
            UsageError: The filters leave several steps, a name is unknown, or a value is out of
                range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import times

        with self._select(task, where, taxonomy, fixed) as chosen:
            return times.estimate(chosen, available, of, model, coverage(level), cue_step)

    def recovery(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        by: Names = None,
        pool: bool = False,
        within: Durations = None,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
    ) -> RecoveryResult:
        """The chance that an error is not put right, and the time to recover.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            by: Attributes, identifiers such as "crew", or "year", to split by.
            pool: Add the task types together.
            within: Times after the error, such as "10min", at which to give the chance that it
                still stands. By default 1, 5, 15 and 60 minutes, as far as errors were watched.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.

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

        request = Request(
            mode=outcomes.pick_mode(mode),
            pool=pool,
            within=moments.durations(within, "--within"),
            level=coverage(level),
        )
        with self._select(task, where, taxonomy, fixed) as chosen:
            return recovering.estimate(chosen, by, request)

    def dependence(
        self,
        task: Names = None,
        *,
        where: Where = None,
        by: Names = None,
        gap: Durations = None,
        order: str | None = None,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
    ) -> DependenceResult:
        """The chance of an error after an error in the same run, and its THERP level.

        `task` and `where` choose the later step of each pair.

        Args:
            task: One task type or several; by default all.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            by: "gap" for the time between the two steps, "operator" for the same or another,
                "crew", "scenario", "procedure" or "source".
            gap: The times, such as "2min", at which to split the gaps; by default their median.
            order: "rows" if the file lists each run's steps in order, or a numeric column that
                does; by default their times.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.

        Returns:
            One row, or one for each combination of `by`. The raw figures are for a joint HEP. The
            adjusted ones say whether an error itself brings on the next.

        Raises:
            DataError: The steps have no known order, or no pair matches.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import pairing

        request = pairing.Request(
            by=by, gaps=moments.durations(gap, "--gap"), order=order, level=coverage(level)
        )
        with self._select(task, where, taxonomy, fixed) as chosen:
            return pairing.estimate(chosen, request)
