"""Models over many contexts."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from hurex.names import key
from hurex.options import method_takes
from hurex.requests.models import BayesRequest, EffectsRequest, FitRequest
from hurex.requests.shared import DEFAULT_FOLDS
from hurex.requests.sparh import CalibrateRequest
from hurex.warehouse import candidate_terms, counting
from hurex.warehouse.calls.base import Calls

if TYPE_CHECKING:
    from hurex.sparh.calibration import CalibrationResult
    from hurex.stats.bayes.effects import EffectsResult
    from hurex.stats.bayes.heps import BayesResult
    from hurex.stats.regression.models import FitResult


class ModelCalls(Calls):
    """The store's methods that fit a regression, a Bayesian model or a SPAR-H profile."""

    @method_takes(FitRequest)
    def fit(self, request: FitRequest) -> FitResult:
        """PSF effects by stepwise logistic regression, one model for each cell with an error.

        Returns:
            A row for each coefficient. `tables` also has "models", "skipped", "trace",
            "validation", "stability", "predictions".

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse import regression

        with self._select(request) as selection:
            prepared = regression.prepare(selection, request)
        return prepared.fit(self.progress)

    @method_takes(BayesRequest)
    def bayes(self, request: BayesRequest) -> BayesResult:
        """A distribution for each cell's HEP, pooled over task types. This samples with PyMC.

        All task types are pooled in the model, and `task` chooses those to report.

        Returns:
            A row for each cell; `converged` says whether sampling passed its checks. `tables` also
            has "diagnostics", "spreads", "check", "sensitivity".

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: No opportunities match.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.bayes.heps import estimate_cells

        with self._select(request) as selection:
            # Only the check of the model needs the counts split by PSF and scenario.
            attributes = [*candidate_terms.psfs(selection), "scenario"] if request.check else []
            data = counting.count_pooled(selection, request.mode, by=attributes)
        return data.annotate(estimate_cells(data, request, attributes, self.progress))

    @method_takes(EffectsRequest)
    def effects(self, request: EffectsRequest) -> EffectsResult:
        """All attributes' odds ratios at once, under a shrinkage prior. This samples with PyMC.

        All task types are pooled in the model, and `task` chooses those to report.

        Returns:
            A row for each odds ratio. `tables` also has "by_task", "diagnostics", "spreads",
            "check", "sensitivity", "validation", "predictions".

        Raises:
            UsageError: A name is unknown, a value is out of range, or the model is too large.
            DataError: No opportunities match, or no attribute varies within a task type.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.stats.bayes.effects import estimate_effects

        with self._select(request) as selection:
            candidates = candidate_terms.choose(
                selection,
                psf=request.psf,
                exclude=request.exclude,
                reference=request.reference,
                folds=DEFAULT_FOLDS if request.folds is None else request.folds,
            )
            # A misspelt name is found now, and not after the sampling.
            context = {selection.field(n): value for n, value in (request.predict or {}).items()}
            # The columns that say which rows belong together, and those of the model's terms.
            by = [*candidates.grouping, *candidates.in_terms]
            data = counting.count_pooled(selection, request.mode, by, steps=True)
            on_untried_attributes = candidate_terms.unoffered(
                selection, request.psf, candidates.in_terms
            )
        result = estimate_effects(
            data, replace(request, predict=context), candidates, self.progress
        )
        return data.annotate(result).noting(on_untried_attributes)

    @method_takes(CalibrateRequest)
    def calibrate(self, request: CalibrateRequest) -> CalibrationResult:
        """SPAR-H's nominal HEPs and multipliers, estimated from the store.

        Returns:
            A row for each level; its `profile` feeds the calculator and the simulator. `tables`
            also has "coverage", "diagnostics", "spreads", "check", "validation", "proposals".

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: No opportunities match, or the profile or the crosswalk is faulty.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.sparh import calibration, load_profile
        from hurex.sparh.crosswalk import load_crosswalk

        published = load_profile(request.profile)
        with self._select(request) as selection:
            columns = candidate_terms.choose(
                selection, folds=DEFAULT_FOLDS if request.folds is None else request.folds
            )
            crosswalk = load_crosswalk(request.crosswalk, selection.taxonomy, published)
            # The crosswalk maps attributes to SPAR-H's PSFs. It may name free text too.
            free_text = [
                name for name in selection.free_text if key(name) in crosswalk.attributes()
            ]
            data = counting.count_with_steps(
                selection, request.mode, [*columns.grouping, *free_text, "source"]
            )
            inputs = calibration.CalibrationInputs(
                published=published,
                crosswalk=crosswalk,
                contexts=[*columns.contexts, *free_text],
                folds=columns.folds,
                provenance=counting.provenance(selection, data),
            )
        return data.annotate(calibration.calibrate(data, request, inputs, self.progress))
