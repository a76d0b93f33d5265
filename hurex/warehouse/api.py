"""The store as a Python object. Each method selects, counts, and calls one function."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.names import key, pick
from hurex.result import Progress, Result, no_progress
from hurex.stats import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED, GUIDED
from hurex.stats.cells import coverage
from hurex.stats.quality import StatusResult
from hurex.store import calendar, queries
from hurex.store.selection import Names, Selection, Where, one_taxonomy
from hurex.taxonomy import Taxonomy, outcomes
from hurex.warehouse import counting, moments, records, selecting, variables
from hurex.warehouse.commands import shell_words
from hurex.warehouse.moments import Durations
from hurex.warehouse.records import ActsResult, Choices, SourcesResult

# Each analysis is imported when it is called, so that a command loads only the libraries it needs.
if TYPE_CHECKING:
    from hurex.hfe.quantify import HfeResult
    from hurex.ingest.load import Source
    from hurex.sparh.calibration import CalibrationResult
    from hurex.sparh.profile_reader import ProfileLike
    from hurex.stats.bayes.effects import EffectsResult
    from hurex.stats.bayes.heps import BayesResult
    from hurex.stats.dependence.api import DependenceResult
    from hurex.stats.rates import HepResult
    from hurex.stats.recovery import RecoveryResult
    from hurex.stats.regression.models import FitResult
    from hurex.stats.timing import TimingResult
    from hurex.stats.trend import TrendResult
    from hurex.stats.updating.api import UpdateResult
    from hurex.warehouse.debrief import DebriefResult
    from hurex.warehouse.study import Study


class Warehouse:
    """A store. Each call opens the file and closes it again, so a notebook holds no lock.

    Args:
        path: The file. The first load creates it.
        progress: Called with what is under way and, when known, the fraction done.
    """

    def __init__(self, path: PathLike, progress: Progress = no_progress) -> None:
        self.path = Path(path).expanduser()
        self.progress = progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        return None

    def __repr__(self) -> str:
        return f"hurex.open({str(self.path)!r})"

    def _select(
        self, task: Names, where: Where, taxonomy: str | None, fixed: str | None
    ) -> AbstractContextManager[Selection]:
        self.progress("Counting", None)
        return selecting.single(self.path, task, where, taxonomy, fixed)

    def load(
        self,
        *sources: Source | Iterable[Source],
        mapping: PathLike | None = None,
        name: str | None = None,
        synthetic: bool = False,
        replace: bool = False,
        dry_run: bool = False,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        dates: str | None = None,
    ) -> Result:
        """Loads files, folders or data frames: all of them, or none.

        Args:
            *sources: Paths, which may hold * and ?; data frames; or lists of those. A folder that
                `dump` wrote is restored.
            mapping: A mapping file, or the built-in "sacada".
            name: The source's name, if not the file's.
            synthetic: Mark the data as generated.
            replace: Swap out the earlier version of each source.
            dry_run: Check and report, but write nothing.
            sheet: The sheet of a workbook to read.
            encoding: Such as "cp949", if the guess is wrong.
            decimal: The decimal mark, "." or ",", if the file does not settle it.
            dates: The order of day, month and year ("dmy", "mdy" or "ymd"), likewise.

        Returns:
            A row for each source, with its status and totals.

        Raises:
            DataError: A source cannot be used. Its `problems` has every fault.
            StoreError: The store is locked, cannot be written, or is not a hurex store.
            UsageError: There is no source, or the options do not fit the sources.
        """
        from hurex.ingest.load import flattened, load
        from hurex.ingest.mapping import load_mapping

        flat = flattened(sources)
        rules = load_mapping(mapping).overridden(
            synthetic=synthetic, sheet=sheet, encoding=encoding, decimal=decimal, dates=dates
        )
        return load(
            self.path,
            flat,
            rules,
            name=name,
            replacing=replace,
            dry_run=dry_run,
            progress=self.progress,
        )

    def unload(self, source: str) -> SourcesResult:
        """Removes a source, with all that it brought.

        Args:
            source: Its name or its file, as `sources` lists them.

        Returns:
            The source's row, as `sources` gave it.

        Raises:
            UsageError: There is no such source.
            StoreError: The store is missing, locked or cannot be written.
        """
        return records.unload(self.path, str(source))

    def taxonomy(self, task: Names = None, name: str | None = None) -> Taxonomy:
        """The store's task types and their error modes.

        Args:
            task: Task types that it must have.
            name: Its name, if the store has several.

        Returns:
            The one taxonomy that fits.

        Raises:
            UsageError: None fits, or several do.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        with selecting.catalog(self.path) as catalog:
            return one_taxonomy(catalog, task, name)

    def sources(self) -> SourcesResult:
        """What is loaded.

        Returns:
            A row for each source, with its totals, file and SHA-256.

        Raises:
            StoreError: The store is missing, locked or not a hurex store.
        """
        with selecting.catalog(self.path) as catalog:
            return records.sources(catalog)

    def records(self) -> dict[str, set[str]]:
        """Which runs each source holds.

        Returns:
            The ids of its records, by the name of the source.

        Raises:
            StoreError: The store is missing, locked or not a hurex store.
        """
        with selecting.catalog(self.path) as catalog:
            return queries.records_by_source(catalog)

    def choices(self, *, taxonomy: str | None = None, most: int = 300) -> Choices:
        """What can be filtered on or split by.

        Args:
            taxonomy: Which one, if the store has several.
            most: The number of values to list for one name.

        Returns:
            The taxonomies, and each identifier and attribute with its values.

        Raises:
            UsageError: There is no such taxonomy, or there are several and none is named.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        with selecting.single(self.path, None, None, taxonomy) as selection:
            return records.choices(selection, most)

    def dump(self, folder: PathLike, format: str = "csv", *, anonymous: bool = False) -> Result:
        """Writes the whole store to a folder that `load` restores.

        Args:
            folder: A new or empty one.
            format: "csv" or "parquet".
            anonymous: For sharing: replace the names of people, crews, runs and files, drop free
                text, and cut dates to the year. HEPs and their intervals stay the same.

        Returns:
            A row for each source, with the file that holds it. If anonymous, other table: columns.

        Raises:
            HurexError: The folder is not empty, or cannot be written.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.ingest import dump

        with selecting.catalog(self.path) as catalog:
            return dump.write(catalog, Path(folder), format, self.progress, anonymous)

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

    def acts(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
    ) -> ActsResult:
        """The unsafe acts behind a figure.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC or a kind of EOC; by default all.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            taxonomy: Which one, if the store has several; by default all.

        Returns:
            A row for each act, or count of acts, with its file and row.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        mode = outcomes.pick_mode(mode, outcomes.DETAILED_MODES)
        with selecting.each_taxonomy(self.path, task, where, taxonomy) as selections:
            return records.acts(selections, mode)

    def debrief(self, record: str, *, taxonomy: str | None = None) -> DebriefResult:
        """One run, step by step, beside the other crews' runs.

        Args:
            record: The run's id.
            taxonomy: Which one, if several have a run of that name.

        Returns:
            A row for each step and unplanned action. Its `write` saves a page to print, for a name
            that ends in .html. Other table: run.

        Raises:
            UsageError: The store has no such run.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse.debrief import debrief

        return debrief(self.path, record, taxonomy)

    def fit(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        psf: Names = None,
        exclude: Names = None,
        force: Names = None,
        nest: Names = None,
        reference: Mapping[str, str] | None = None,
        criterion: str = "bic",
        missing: str = "level",
        estimator: str = "auto",
        cluster: str | None = "auto",
        trace: bool = False,
        validate: bool = False,
        folds: int | str | None = None,
        resamples: int = 50,
        predict: Mapping[str, object] | None = None,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
    ) -> FitResult:
        """PSF effects by stepwise logistic regression, one model for each cell with an error.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            psf: The attributes to try; by default all that are not free text.
            exclude: Attributes never to try.
            force: Attributes that every model keeps.
            nest: Pairs such as "simulation_mode/contingency_action", to try the second within the
                first.
            reference: For an attribute, the level that its odds ratios compare with.
            criterion: "bic" or "aic".
            missing: "level" makes blanks a level of their own; "drop" keeps complete cases only.
            estimator: "ml", "firth", or "auto" for Firth only where a model is separated.
            cluster: What intervals allow for: "crew", "record", "none", or "auto" for crews unless
                there are too few.
            trace: Keep the steps of the search.
            validate: Score predictions on held-out scenarios, crews, records or contexts.
            folds: How many folds validation uses, or the attribute that assigns them. By default
                10, or one for each of up to 20 crews.
            resamples: How often validation repeats the search, to see which terms are stable.
            predict: A context, such as {"confusing_statement": True}, in which to give the HEP.
            seed: Of the random numbers. The same seed gives the same result.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.

        Returns:
            A row for each coefficient. Other tables: models, skipped, trace, validation, stability,
            predictions.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.regression.models import fit_models
        from hurex.stats.regression.settings import FitSettings

        with self._select(task, where, taxonomy, fixed) as chosen:
            asked = variables.choose(
                chosen,
                psf=psf,
                exclude=exclude,
                force=force,
                nest=nest,
                reference=reference,
                folds=folds,
            )
            settings = FitSettings(
                **vars(asked),
                criterion=criterion,
                missing=missing,
                estimator=estimator,
                cluster=variables.clustering(chosen, cluster),
                level=level,
                trace=trace,
                validate=validate,
                resamples=resamples,
                seed=seed,
                predict=predict,
                attributes=list(chosen.attributes),
            ).checked()
            count = counting.count if settings.cluster or validate else counting.count_plainly
            data = count(chosen, mode, settings.columns)
            if not settings.cluster:
                data = replace(data, scope=counting.OBSERVED_ONLY)
            unoffered = variables.unoffered(chosen, psf, asked.in_terms)
        return data.annotate(fit_models(data, settings, self.progress).noting(unoffered))

    def bayes(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        typical_crew: bool = False,
        prior: Mapping[str, object] | None = None,
        sensitivity: bool = False,
        check: bool = False,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
        sampler: str = GUIDED,
    ) -> BayesResult:
        """A distribution for each cell's HEP, pooled over task types. This samples with PyMC.

        Args:
            task: The task types to report. All of them are pooled in the model.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            typical_crew: Give HEPs for the median crew, not the average over crews.
            prior: Changes to the priors, such as {"task_sd": 1}.
            sensitivity: Run again under four other priors.
            check: Add a posterior predictive check.
            draws: For each of the four chains.
            seed: Of the random numbers. The same seed gives the same result.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            sampler: "stated" samples `result.model` itself, for an audit. It is much slower.

        Returns:
            A row for each cell; `converged` says whether sampling passed its checks. Other tables:
            diagnostics, spreads, check, sensitivity.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: No opportunities match.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.bayes.heps import estimate_cells
        from hurex.stats.bayes.summary import BayesSettings

        settings = BayesSettings.of(
            prior,
            level,
            sampler,
            typical=typical_crew,
            sensitivity=sensitivity,
            check=check,
            draws=draws,
            seed=seed,
        )
        with self._select(task, where, taxonomy, fixed) as chosen:
            attributes = [*variables.psfs(chosen), "scenario"] if check else []
            data = counting.count_pooled(chosen, mode, by=attributes)
        return data.annotate(estimate_cells(data, settings, attributes, self.progress))

    def effects(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        psf: Names = None,
        exclude: Names = None,
        reference: Mapping[str, str] | None = None,
        predict: Mapping[str, object] | None = None,
        validate: bool = False,
        folds: int | str = 10,
        typical_crew: bool = False,
        prior: Mapping[str, object] | None = None,
        sensitivity: bool = False,
        check: bool = False,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
        sampler: str = GUIDED,
    ) -> EffectsResult:
        """`hurex bayes --effects`: all attributes' odds ratios at once, under a shrinkage prior.

        Args:
            task: The task types to report. All of them are pooled in the model.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            psf: The attributes to try; by default all that are not free text.
            exclude: Attributes never to try.
            reference: For an attribute, the level that its odds ratios compare with.
            predict: A context, such as {"confusing_statement": True}, in which to give the HEP.
            validate: Score predictions on held-out scenarios, crews, records or contexts.
            folds: How many folds validation uses, or the attribute that assigns them.
            typical_crew: Give HEPs for the median crew, not the average over crews.
            prior: Changes to the priors, such as {"task_sd": 1}.
            sensitivity: Run again under four other priors.
            check: Add a posterior predictive check.
            draws: For each of the four chains.
            seed: Of the random numbers. The same seed gives the same result.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            sampler: "stated" samples `result.model` itself, for an audit. It is much slower.

        Returns:
            A row for each odds ratio. Other tables: by_task, diagnostics, spreads, check,
            sensitivity, validation, predictions.

        Raises:
            UsageError: A name is unknown, a value is out of range, or the model is too large.
            DataError: No opportunities match, or no attribute varies within a task type.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.bayes.effects import Request, estimate_effects
        from hurex.stats.bayes.summary import BayesSettings

        settings = BayesSettings.of(
            prior,
            level,
            sampler,
            typical=typical_crew,
            sensitivity=sensitivity,
            check=check,
            draws=draws,
            seed=seed,
        )
        with self._select(task, where, taxonomy, fixed) as chosen:
            asked = variables.choose(
                chosen, psf=psf, exclude=exclude, reference=reference, folds=folds
            )
            # A misspelt name is found now, and not after the sampling.
            context = {chosen.field(name): value for name, value in (predict or {}).items()}
            data = counting.count_pooled(chosen, mode, by=[*asked.grouping, *asked.in_terms])
            unoffered = variables.unoffered(chosen, psf, asked.in_terms)
        request = Request(variables=asked, settings=settings, validate=validate, predict=context)
        return data.annotate(estimate_effects(data, request, self.progress)).noting(unoffered)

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
            return times.estimate(chosen, available, of, model, coverage(level))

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

    def calibrate(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        profile: ProfileLike = None,
        crosswalk: PathLike | None = None,
        method: str = "bayes",
        validate: bool = False,
        folds: int | str = 10,
        prior: Mapping[str, object] | None = None,
        check: bool = False,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
        fixed: str | None = None,
        sampler: str = GUIDED,
    ) -> CalibrationResult:
        """SPAR-H's nominal HEPs and multipliers, estimated from the store.

        Args:
            task: One task type or several; by default all.
            mode: EOO or EOC; by default any error.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            profile: The profile to start from, or its file; by default published SPAR-H.
            crosswalk: A file of rules from attributes to SPAR-H levels; by default the one shipped
                for the taxonomy.
            method: "bayes", or "firth", which is quick and has no priors.
            validate: Score predictions on held-out scenarios, crews, records or contexts.
            folds: How many folds validation uses, or the attribute that assigns them.
            prior: Changes to the priors, such as {"task_sd": 1}.
            check: Add a posterior predictive check.
            draws: For each of the four chains.
            seed: Of the random numbers. The same seed gives the same result.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            sampler: "stated" samples `result.model` itself, for an audit. It is much slower.

        Returns:
            A row for each level; its `profile` feeds the calculator and the simulator. Other
            tables: coverage, diagnostics, spreads, check, validation.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: No opportunities match, or the profile or the crosswalk is faulty.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.sparh import calibration, load_profile
        from hurex.sparh.crosswalk import load_crosswalk
        from hurex.stats.bayes.summary import BayesSettings

        published = load_profile(profile)
        settings = BayesSettings.of(prior, level, sampler, check=check, draws=draws, seed=seed)
        with self._select(task, where, taxonomy, fixed) as chosen:
            asked = variables.choose(chosen, folds=folds)
            rules = load_crosswalk(crosswalk, chosen.taxonomy, published)
            notes = [name for name in chosen.notes if key(name) in rules.attributes()]
            data = counting.count(chosen, mode, by=[*asked.grouping, *notes, "source"])
            request = calibration.Request(
                published=published,
                crosswalk=rules,
                method=pick(method, ("bayes", "firth"), "method"),
                settings=settings,
                contexts=[*asked.contexts, *notes],
                folds=asked.folds if validate else None,
                provenance=counting.provenance(chosen, data),
            )
        return data.annotate(calibration.calibrate(data, request, self.progress))

    def hfe(
        self,
        path: PathLike,
        profile: ProfileLike = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
        psa: PathLike | None = None,
        joint_floor: float | None = None,
        adjust: str = "auto",
        floor: bool = True,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        fixed: str | None = None,
        use: str = "judged",
        human: Names = None,
    ) -> HfeResult:
        """Quantifies a task analysis, with this store's measured HEPs beside the judged ones.

        Args:
            path: The task analysis: YAML, a workbook, a table of steps, or a folder of tables.
            profile: A SPAR-H profile, or its file; by default the published one.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            taxonomy: Which one, if the store has several.
            psa: The PSA's own events: a model as `hurex psa` takes it, or a table with a column
                `hfe`.
            joint_floor: The least joint HEP of a sequence; by default the file's own.
            adjust: When the adjustment formula applies: "auto" (at three or more multipliers above
                1), "always" or "never".
            floor: Raise a total to the profile's floor.
            seed: Of the random numbers. The same seed gives the same result.
            level: Coverage of the intervals.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            use: What an export holds: "judged", "measured", or "updated" for the judged HEP
                updated with the event's own runs.
            human: Shell patterns for the human events of the model in `psa`; by default a guess.

        Returns:
            A row for each event. Other tables: steps, drivers, arithmetic, decomposition,
            sequences, flags, comparison, runs, dependence.

        Raises:
            DataError: The task analysis is faulty or names task types that the store lacks, or no
                event has what `use` names.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.hfe import analyse
        from hurex.warehouse import observing

        level = coverage(level)
        with selecting.each_taxonomy(self.path, None, where, taxonomy, fixed) as selections:
            return analyse(
                path,
                profile,
                observations=observing.observations(selections, level),
                timer=observing.timer(selections, level),
                psa=psa,
                human=human,
                joint_floor=joint_floor,
                adjust=adjust,
                floor=floor,
                seed=seed,
                level=level,
                use=use,
            )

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
        )
        self.progress("Writing the report", None)
        study.write(path)
        return study
