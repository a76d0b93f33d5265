"""`hurex plan`: the counts to plan from."""

from __future__ import annotations

from dataclasses import replace

from hurex.errors import UsageError
from hurex.requests.events import PlanRequest
from hurex.result import Progress
from hurex.risk import Ranking
from hurex.stats.planning import api
from hurex.store.selection import Selection
from hurex.warehouse import candidate_terms, counting


def plan(
    selection: Selection,
    request: PlanRequest,
    ranking: Ranking | None,
    progress: Progress,
) -> api.PlanResult:
    """How much further data the selection needs to reach the request's goal.

    `ranking`, if given, orders a PSA's events by what more runs would do for them. It becomes the
    result's table `events`. A plan for an odds ratio needs the counts by step as well.
    """
    attributes = candidate_terms.psfs(selection)
    psf = selection.field(request.psf) if request.psf else None  # as the store spells it
    if psf and psf not in attributes:
        raise UsageError(f"{psf} is no PSF. `hurex status` lists the attributes.")
    count = counting.count_with_steps if request.odds_ratio else counting.count
    data = count(selection, request.mode, attributes)
    result = api.plan(data, replace(request, psf=psf), attributes, progress)
    if ranking:
        tables = result.tables | {"events": ranking.table}
        result = replace(
            result, tables=tables, subject=ranking.subject, synthetic=ranking.synthetic
        ).noting(ranking.doubts)
    return data.annotate(result)  # adds the counts' scope, options and notices
