"""The commands that fit models to a store's counts."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.names import as_list, key, pick
from hurex.result import Result
from hurex.stats import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.bayes.priors import Priors
from hurex.stats.cells import coverage
from hurex.store import queries, variables
from hurex.store.selection import (
    Names,
    Selection,
    Where,
    conditions,
    select,
)
from hurex.taxonomy import outcomes
from hurex.warehouse.records import Records

if TYPE_CHECKING:
    from hurex.hfe.quantify import HfeResult
    from hurex.sparh.calibration.api import CalibrationResult
    from hurex.sparh.profile_reader import ProfileLike
    from hurex.stats.bayes.effects import EffectsResult
    from hurex.stats.bayes.heps import BayesResult
    from hurex.stats.regression.models import FitResult


def _clustering(selection: Selection, cluster: str | None) -> str | None:
    if not cluster or key(cluster) == "none":
        return None
    return "auto" if key(cluster) == "auto" else selection.field(cluster)


def _pool_notices(pool: Selection, task: Names, where: Where) -> list[str]:
    notices = queries.selection_notices(pool)
    if conditions(where):
        notices.append("--where narrows the data that the model pools; --task would not.")
    if as_list(task):
        notices.append("--task narrows only the output: all task types are pooled in the model.")
    return notices


class Warehouse(Records):
    """A store. Each call opens the file and closes it again, so a notebook holds no lock.

    Analyses share these arguments: `task` (one name or several), `mode`, `taxonomy`, and `where`,
    which is a dict, or text such as "crew=A" or "substep_count>=3".
    """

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
        predict: Mapping[str, Any] | None = None,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> FitResult:
        """PSF effects by stepwise logistic regression, one model for each cell with an error.

        `cluster` is "auto" (crews, or records where there are too few), "crew", "record", or
        "none" for intervals that take opportunities as independent. `folds` is a number or
        an attribute; by default 10, or one for each of up to 20 crews.
        """
        from hurex.stats.regression.models import fit_models
        from hurex.stats.regression.settings import FitSettings

        mode = outcomes.pick_mode(mode)
        with self._selection(task, where, taxonomy) as chosen:
            folds = None if folds is None else variables.fold_field(chosen, folds)
            settings = FitSettings(
                free=[
                    s
                    for s in variables.candidate_specs(chosen, psf, exclude, nest)
                    if s != (folds,)
                ],
                forced=variables.term_specs(chosen, force),
                reference=variables.references(chosen, reference),
                criterion=pick(criterion, ("bic", "aic"), "criterion"),
                missing=pick(missing, ("level", "drop"), "rule for blanks"),
                estimator=pick(estimator, ("auto", "ml", "firth"), "estimator"),
                cluster=_clustering(chosen, cluster),
                level=coverage(level),
                trace=trace,
                validate=validate,
                contexts=variables.context_fields(chosen),
                folds=folds,
                resamples=resamples,
                seed=seed,
            )
            by = [name for spec in (*settings.forced, *settings.free) for name in spec]
            extra = [folds, *settings.contexts] if validate else []
            if settings.cluster or validate:
                extra += ["crew", "record"]
            if settings.cluster not in (None, "auto"):
                extra.append(str(settings.cluster))
            counts = queries.outcome_counts(chosen, by + [n for n in extra if isinstance(n, str)])
            notices = variables.unoffered(chosen, psf, by) + queries.selection_notices(chosen)
        known = list(dict.fromkeys([*chosen.attributes, *by]))
        result = fit_models(
            counts, chosen.taxonomy, chosen.tasks, mode, settings, known, self.progress
        )
        if predict:
            result.tables["predictions"] = result.predict(predict)
        return result.noting(notices).marked(bool(counts.synthetic.any()))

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
        from hurex.stats.bayes.heps import estimate_cells
        from hurex.stats.bayes.summary import BayesSettings

        mode, priors = outcomes.pick_mode(mode), Priors().changed(prior)
        settings = BayesSettings(
            priors, typical_crew, sensitivity, check, draws, seed, coverage(level)
        )
        with self._selection(task, where, taxonomy) as chosen:
            everything = select(chosen.catalog, chosen.taxonomy, None, where)
            attributes = [*variables.psfs(chosen), "scenario"] if check else []
            counts = queries.outcome_counts(everything, ["crew", "record", *attributes])
            notices = _pool_notices(everything, task, where)
        result = estimate_cells(
            counts, chosen.taxonomy, chosen.tasks, mode, settings, self.progress, attributes
        )
        return result.noting(notices).marked(bool(counts.synthetic.any()))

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
            folds = variables.fold_field(chosen, folds)
            specs = [s for s in variables.candidate_specs(chosen, psf, exclude) if s != (folds,)]
            references = variables.references(chosen, reference)
            context = {chosen.field(n): value for n, value in (predict or {}).items()}
            contexts = variables.context_fields(chosen)
            by = [*contexts, "record", *(name for spec in specs for name in spec), folds]
            everything = select(chosen.catalog, chosen.taxonomy, None, where)
            counts = queries.outcome_counts(everything, [n for n in by if isinstance(n, str)])
            notices = _pool_notices(everything, task, where) + variables.unoffered(chosen, psf, ())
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
        return result.noting(notices).marked(bool(counts.synthetic.any()))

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
        check: bool = False,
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
            Priors().changed(prior), check=check, draws=draws, seed=seed, level=coverage(level)
        )
        with self._selection(task, where, taxonomy) as chosen:
            folds = variables.fold_field(chosen, folds)
            rules = load_crosswalk(crosswalk, chosen.taxonomy, published)
            contexts = variables.context_fields(chosen)
            contexts += [name for name in chosen.notes if key(name) in rules.attributes()]
            by = [name for name in (*contexts, "record", "source", folds) if isinstance(name, str)]
            counts = queries.outcome_counts(chosen, by)
            sources, notices = chosen.catalog.sources, queries.selection_notices(chosen)
        used = sources[sources.name.isin(counts.source.unique())]
        filters = {"taxonomy": chosen.taxonomy.name, "task": as_list(task), "mode": mode or "ANY"}
        request = calibration.Request(
            published,
            rules,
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
        return result.noting(notices).marked(result.profile.synthetic)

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

        level = settings.get("level", DEFAULT_LEVEL)
        observed = self.hep(mode=outcomes.ANY, where=where, level=level, taxonomy=taxonomy)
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
