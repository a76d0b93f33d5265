"""Models over many contexts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from hurex.files import PathLike
from hurex.names import key, pick
from hurex.stats import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED, GUIDED
from hurex.store.selection import Names, Where
from hurex.warehouse import counting, variables
from hurex.warehouse.calls.base import Calls

if TYPE_CHECKING:
    from hurex.sparh.calibration import CalibrationResult
    from hurex.sparh.profile_reader import ProfileLike
    from hurex.stats.bayes.effects import EffectsResult
    from hurex.stats.bayes.heps import BayesResult
    from hurex.stats.regression.models import FitResult


class ModelCalls(Calls):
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
            clustered = settings.cluster or validate
            count = counting.count_with_steps if clustered else counting.count_plainly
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
            by = [*asked.grouping, *asked.in_terms]
            data = counting.count_pooled(chosen, mode, by, steps=True)
            unoffered = variables.unoffered(chosen, psf, asked.in_terms)
        request = Request(variables=asked, settings=settings, validate=validate, predict=context)
        return data.annotate(estimate_effects(data, request, self.progress)).noting(unoffered)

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
            tables: coverage, diagnostics, spreads, check, validation, proposals.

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
            data = counting.count_with_steps(chosen, mode, [*asked.grouping, *notes, "source"])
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
