"""`hurex fit`: the counts and the candidate terms for stepwise regressions."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hurex.requests.models import FitRequest
from hurex.result import Progress
from hurex.stats.cells import Counted
from hurex.stats.regression.candidates import Variables
from hurex.stats.regression.models import FitResult, fit_stepwise
from hurex.store.selection import Selection
from hurex.warehouse import candidate_terms, counting


@dataclass(frozen=True, eq=False)
class Regression:
    """All that the models need from the store, which can then be closed during a long search."""

    data: Counted
    candidates: Variables
    request: FitRequest
    """The request, with its `cluster` in the store's spelling, or None for no clustering."""
    attributes: list[str]
    """The names of all the store's attributes in this taxonomy."""

    def fit(self, progress: Progress) -> FitResult:
        """Selects and fits a model for each cell that has an error."""
        result = fit_stepwise(self.data, self.candidates, self.request, self.attributes, progress)
        return self.data.annotate(result)


def prepare(selection: Selection, request: FitRequest) -> Regression:
    """Resolves the request's names, and counts the selection by every column a model may use.

    Clustered errors and validation need the counts by crew, run, scenario and step as well. Without
    clustering, the results hold for the observed crews and scenarios only.
    """
    candidates = candidate_terms.choose(
        selection,
        psf=request.psf,
        exclude=request.exclude,
        force=request.force,
        nest=request.nest,
        reference=request.reference,
        folds=request.folds,
    )
    cluster = candidate_terms.clustering(selection, request.cluster)
    count = counting.count_with_steps if cluster or request.validate else counting.count_plainly
    data = count(selection, request.mode, candidates.columns(request.validate, cluster))
    # On attributes that are not tried as PSFs, and on those in use that describe the outcome.
    attribute_notices = candidate_terms.unoffered(selection, request.psf, used=candidates.in_terms)
    data = replace(
        data,
        scope=data.scope if cluster else counting.OBSERVED_ONLY,
        notices=[*attribute_notices, *data.notices],
    )
    return Regression(
        data, candidates, replace(request, cluster=cluster), attributes=list(selection.attributes)
    )
