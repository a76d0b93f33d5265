"""What `hurex.open` returns: the Python face of every command that uses a store."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.names import as_list, pick, split_names
from hurex.result import Progress, Result, no_progress
from hurex.stats import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED, quality, rates
from hurex.stats.bayes.priors import Priors
from hurex.stats.cells import coverage
from hurex.store import connection, queries
from hurex.store.catalog import Catalog
from hurex.store.selection import (
    Names,
    Selection,
    Where,
    conditions,
    one_taxonomy,
    select,
    taxonomies_for,
)
from hurex.store.variables import candidate_specs, term_specs
from hurex.taxonomy import Taxonomy, outcomes

if TYPE_CHECKING:
    from hurex.hfe.quantify import HfeResult
    from hurex.ingest.load import Source
    from hurex.sparh.calibration import CalibrationResult
    from hurex.sparh.profile_file import ProfileLike
    from hurex.stats.bayes.cells import BayesResult
    from hurex.stats.bayes.effects import EffectsResult
    from hurex.stats.fit import FitResult


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SourcesResult(Result):
    view: ClassVar[str] = "sources"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ActsResult(Result):
    view: ClassVar[str] = "acts"
    taxonomies: dict[str, Taxonomy]


class Warehouse:
    """A store. Each call opens the file and closes it again, so a notebook holds no lock.

    Analyses share these arguments: `task` (one name or several), `mode`, `taxonomy`, and `where`,
    which is a dict, or text such as "crew=A" or "substep_count>=3".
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

    @contextmanager
    def _catalog(self) -> Iterator[Catalog]:
        with connection.reading(self.path) as database:
            yield Catalog(database)

    @contextmanager
    def _selections(
        self, task: Names, where: Where, taxonomy: str | None
    ) -> Iterator[list[Selection]]:
        with self._catalog() as catalog:
            chosen = taxonomies_for(catalog, task, taxonomy)
            try:
                yield [select(catalog, each, task, where) for each in chosen]
            except UsageError as error:
                if len(chosen) == 1:
                    raise
                names = ", ".join(each.name for each in chosen)
                raise UsageError(f"{error} Or choose one --taxonomy: {names}.") from error

    @contextmanager
    def _selection(self, task: Names, where: Where, taxonomy: str | None) -> Iterator[Selection]:
        self.progress("Counting", None)
        with self._catalog() as catalog:
            yield select(catalog, one_taxonomy(catalog, task, taxonomy), task, where)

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
    ) -> Result:
        """Loads files, folders or data frames: all of them, or none."""
        from hurex.ingest.load import load
        from hurex.ingest.mapping import load_mapping

        single = str | os.PathLike | pd.DataFrame
        groups: list[Any] = [[each] if isinstance(each, single) else each for each in sources]
        flat = [source for group in groups for source in group]
        if not flat or not all(isinstance(each, single) for each in flat):
            raise UsageError("Name at least one file, folder or data frame to load.")
        if decimal not in (None, ".", ","):
            raise UsageError('--decimal must be "." or ",".')
        rules = load_mapping(mapping)
        rules = changed(
            rules,
            synthetic=synthetic or rules.synthetic,
            sheet=sheet or rules.sheet,
            encoding=encoding or rules.encoding,
            decimal=decimal or rules.decimal,
        )
        return load(self.path, flat, rules, name, replace, dry_run, self.progress)

    def unload(self, source: str) -> SourcesResult:
        """Removes a source, named as `sources` lists it, with all that it brought."""
        from hurex.store import view, writer

        connection.require(self.path)
        with connection.writing(self.path) as database:
            catalog = Catalog(database)
            totals = queries.source_totals(catalog)
            by_file = totals.source[totals.file == str(source)]
            named = by_file.iloc[0] if len(by_file) == 1 else str(source)
            name = pick(named, totals.source, "source")
            writer.remove_source(database, int(catalog.sources.set_index("name").id[name]))
            view.refresh(database)
        return SourcesResult(table=totals[totals.source == name].assign(status="unloaded"))

    def taxonomy(self, task: Names = None, name: str | None = None) -> Taxonomy:
        """The store's taxonomy; if it has several, the one with this name or these task types."""
        with self._catalog() as catalog:
            return one_taxonomy(catalog, task, name)

    def sources(self) -> SourcesResult:
        """What is loaded."""
        with self._catalog() as catalog:
            table = queries.source_totals(catalog)
        return SourcesResult(table=table, synthetic=bool(table.synthetic.any()))

    def dump(self, folder: PathLike, format: str = "csv") -> Result:
        """Writes the whole store to a new folder, as `csv` or `parquet`, that `load` can read."""
        from hurex.ingest import dump

        with self._catalog() as catalog:
            taxonomies_for(catalog, None, None)
            kind = pick(format, ("csv", "parquet"), "dump format")
            table = dump.write(catalog, Path(folder), kind, self.progress)
            return Result(table=table.assign(synthetic=catalog.sources.synthetic))

    def status(self, *, taxonomy: str | None = None) -> quality.StatusResult:
        """Coverage by task type, blank attributes, and cells too thin to model."""
        heps = self.hep(taxonomy=taxonomy)
        with self._selections(None, None, taxonomy) as selections:
            sources = queries.source_totals(selections[0].catalog)
            attributes = [
                queries.attribute_coverage(each).assign(taxonomy=each.taxonomy.name)
                for each in selections
            ]
        sources = sources[sources.taxonomy.isin(heps.taxonomies)]
        result = quality.StatusResult(
            table=quality.coverage(heps.table),
            tables={"attributes": pd.concat(attributes, ignore_index=True)},
            taxonomies=heps.taxonomies,
        ).marked(heps.synthetic)
        return changed(result, tables={"sources": sources, **result.tables})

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
        interval: str = "jeffreys",
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> rates.HepResult:
        """Errors over opportunities for each task type and error mode, with intervals."""
        mode = outcomes.pick_mode(mode, (*outcomes.MODES, *outcomes.EOC_KINDS, outcomes.TIMING))
        level = coverage(level)
        tables, notices, synthetic = [], [], False
        with self._selections(task, where, taxonomy) as selections:
            for each in selections:
                groups = list(dict.fromkeys(map(each.field, split_names(by, each.attributes))))
                counts = queries.outcome_counts(each, groups)
                table, said = rates.hep_table(
                    counts,
                    each.tasks,
                    mode=mode,
                    by=groups,
                    pool=pool,
                    detail=detail,
                    zero_rule=zero_rule,
                    interval=interval,
                    level=level,
                )
                tables.append(table.assign(taxonomy=each.taxonomy.name))
                notices += said + ["No performance matches the filters."] * counts.empty
                synthetic |= bool(counts.synthetic.any())
        return rates.HepResult(
            table=pd.concat(tables, ignore_index=True),
            notices=tuple(dict.fromkeys(notices)),
            taxonomies=_taxonomies(selections),
            by=tuple(groups),
            level=level,
            interval=pick(interval, rates.INTERVALS, "interval"),
        ).marked(synthetic)

    def acts(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
    ) -> ActsResult:
        """The unsafe acts behind a figure, each with its file and row."""
        mode = outcomes.pick_mode(mode, (*outcomes.MODES, *outcomes.EOC_KINDS, outcomes.TIMING))
        errors = outcomes.rule(mode or outcomes.ANY).errors
        with self._selections(task, where, taxonomy) as selections:
            tables = [queries.unsafe_acts(each, errors) for each in selections]
        table = pd.concat(tables, ignore_index=True)
        result = ActsResult(table=table, taxonomies=_taxonomies(selections))
        return changed(result.marked(bool(table.synthetic.any())), table=table)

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
        cluster: str | None = None,
        trace: bool = False,
        validate: bool = False,
        folds: int | str = 10,
        resamples: int = 50,
        predict: Mapping[str, Any] | None = None,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> FitResult:
        """PSF effects by stepwise logistic regression, one model for each cell with an error."""
        from hurex.stats.fit import FitSettings, fit_models

        mode = outcomes.pick_mode(mode)
        with self._selection(task, where, taxonomy) as chosen:
            folds = chosen.field(folds) if isinstance(folds, str) else folds
            settings = FitSettings(
                free=[s for s in candidate_specs(chosen, psf, exclude, nest) if s != (folds,)],
                forced=term_specs(chosen, force),
                reference={chosen.field(n): str(v) for n, v in (reference or {}).items()},
                criterion=pick(criterion, ("bic", "aic"), "criterion"),
                missing=pick(missing, ("level", "drop"), "rule for blanks"),
                estimator=pick(estimator, ("auto", "ml", "firth"), "estimator"),
                cluster=cluster and chosen.field(cluster),
                level=coverage(level),
                trace=trace,
                validate=validate,
                contexts=[*chosen.attributes, "crew", "scenario"],
                folds=folds,
                resamples=resamples,
                seed=seed,
            )
            by = [name for spec in (*settings.forced, *settings.free) for name in spec]
            extra = [settings.cluster, *(["record", folds, *settings.contexts] if validate else [])]
            counts = queries.outcome_counts(chosen, by + [n for n in extra if isinstance(n, str)])
        known = list(dict.fromkeys([*chosen.attributes, *by]))
        result = fit_models(
            counts, chosen.taxonomy, chosen.tasks, mode, settings, known, self.progress
        )
        if predict:
            result.tables["predictions"] = result.predict(predict)
        return result.marked(bool(counts.synthetic.any()))

    def bayes(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        typical_crew: bool = False,
        prior: Mapping[str, Any] | None = None,
        sensitivity: bool = False,
        check: bool = False,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> BayesResult:
        """A pooled distribution for each cell's HEP. `task` narrows the output, not the data."""
        from hurex.stats.bayes.cells import estimate_cells
        from hurex.stats.bayes.summary import BayesSettings

        mode, priors = outcomes.pick_mode(mode), Priors().changed(prior)
        settings = BayesSettings(
            priors, typical_crew, sensitivity, check, draws, seed, coverage(level)
        )
        with self._selection(task, where, taxonomy) as chosen:
            everything = select(chosen.catalog, chosen.taxonomy, None, where)
            counts = queries.outcome_counts(everything, ["crew", "record"])
        result = estimate_cells(
            counts, chosen.taxonomy, chosen.tasks, mode, settings, self.progress
        )
        return result.marked(bool(counts.synthetic.any()))

    def effects(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        psf: Names = None,
        exclude: Names = None,
        reference: Mapping[str, str] | None = None,
        predict: Mapping[str, Any] | None = None,
        validate: bool = False,
        folds: int | str = 10,
        typical_crew: bool = False,
        prior: Mapping[str, Any] | None = None,
        sensitivity: bool = False,
        check: bool = False,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> EffectsResult:
        """`hurex bayes --effects`: all attributes' odds ratios at once, under a shrinkage prior."""
        from hurex.stats.bayes.effects import estimate_effects
        from hurex.stats.bayes.summary import BayesSettings

        mode, priors = outcomes.pick_mode(mode), Priors().changed(prior)
        settings = BayesSettings(
            priors, typical_crew, sensitivity, check, draws, seed, coverage(level)
        )
        with self._selection(task, where, taxonomy) as chosen:
            folds = chosen.field(folds) if isinstance(folds, str) else folds
            specs = [s for s in candidate_specs(chosen, psf, exclude) if s != (folds,)]
            references = {chosen.field(n): str(v) for n, v in (reference or {}).items()}
            context = {chosen.field(n): value for n, value in (predict or {}).items()}
            contexts = [*chosen.attributes, "crew", "scenario"]
            by = [*contexts, "record", *(name for spec in specs for name in spec), folds]
            everything = select(chosen.catalog, chosen.taxonomy, None, where)
            counts = queries.outcome_counts(everything, [n for n in by if isinstance(n, str)])
        result = estimate_effects(
            counts,
            chosen.taxonomy,
            chosen.tasks,
            mode,
            settings,
            specs,
            references,
            contexts,
            folds if validate else None,
            self.progress,
        )
        if context:
            result.tables["predictions"] = result.predict(context)
        return result.marked(bool(counts.synthetic.any()))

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
        prior: Mapping[str, Any] | None = None,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> CalibrationResult:
        """SPAR-H nominal HEPs and multipliers from the data; `.profile` feeds them back."""
        from hurex.sparh import calibration, load_profile
        from hurex.sparh.crosswalk import load_crosswalk
        from hurex.stats.bayes.summary import BayesSettings

        published, mode = load_profile(profile), outcomes.pick_mode(mode)
        settings = BayesSettings(
            Priors().changed(prior), draws=draws, seed=seed, level=coverage(level)
        )
        with self._selection(task, where, taxonomy) as chosen:
            folds = chosen.field(folds) if isinstance(folds, str) else folds
            contexts = [*chosen.attributes, "crew", "scenario"]
            by = [name for name in (*contexts, "record", "source", folds) if isinstance(name, str)]
            counts = queries.outcome_counts(chosen, by)
            sources = chosen.catalog.sources
        used = sources[sources.name.isin(counts.source.unique())]
        filters = {"taxonomy": chosen.taxonomy.name, "task": as_list(task), "mode": mode or "ANY"}
        request = calibration.Request(
            published,
            load_crosswalk(crosswalk, chosen.taxonomy, published),
            mode,
            pick(method, ("bayes", "firth"), "method"),
            settings,
            contexts,
            folds if validate else None,
            {
                "filters": filters | {"where": ["".join(each) for each in conditions(where)]},
                "sources": used[["name", "sha256", "synthetic"]].to_dict("records"),
            },
        )
        result = calibration.calibrate(
            counts, chosen.taxonomy, chosen.tasks, request, self.progress
        )
        return result.marked(result.profile.synthetic)

    def hfe(
        self,
        path: PathLike,
        profile: ProfileLike = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
        **settings: Any,
    ) -> HfeResult:
        """`hurex.hfe.analyse`, with this store's measured HEPs beside the judged ones."""
        from hurex.hfe import analyse

        observed = self.hep(mode=outcomes.ANY, where=where, taxonomy=taxonomy)
        return analyse(path, profile, rates=observed, **settings)

    def report(self, path: PathLike, *filters: Any, **settings: Any) -> Result:
        """Writes the HTML report and returns its results; see `hurex.study.conduct`."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"A report's name must end in .html; {path} does not.")
        # A study stands on the warehouse, so it is loaded late, as a result loads its output.
        study: Result = importlib.import_module("hurex.study").conduct(self, *filters, **settings)
        self.progress("Writing the report", None)
        study.write(path)
        return study


def _taxonomies(selections: Iterable[Selection]) -> dict[str, Taxonomy]:
    return {each.taxonomy.name: each.taxonomy for each in selections}
