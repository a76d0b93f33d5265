"""Bayesian updating: a judged HEP as the prior, and the event's own runs as the evidence.

The judged HEP is the analyst's, and the own runs are the simulator runs that include the event's
steps. `densities.updated` takes a mixture of priors, here one with the weight 1, and gives as `law`
the posterior on a grid; with no counts, that is the prior. A distribution's `worth` is the number
of independent runs that it amounts to: α + β of the beta with its mean and variance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from hurex.distributions import Beta, Distribution
from hurex.hfe.measured import Measured
from hurex.hfe.own_runs import OwnRuns
from hurex.messages import Message
from hurex.notices import Notice, doubt, routine
from hurex.stats.cells import tails
from hurex.stats.updating import densities, evidence
from hurex.stats.updating.api import CONFLICT
from hurex.stats.updating.densities import Density, GridDistribution

CONFLICT_CODE = "runs_contradict_judgement"


@dataclass(frozen=True, eq=False)
class Updated:
    """The posterior of an event's HEP, and how its prior compares with its runs."""

    posterior: GridDistribution
    prior_mean: float
    prior_chance: float
    """The prior predictive chance of as many failed runs or more, or of as few or fewer."""
    design_effect: float
    judgement_share: float
    """m / (m + n / D), for a prior worth m runs, and n runs with the design effect D. With a beta
    prior and independent runs, that is the prior's weight in the posterior mean."""

    @property
    def conflict(self) -> bool:
        """Whether the runs are too unlikely under the judged HEP."""
        return self.prior_chance < CONFLICT


def _density(judged: Distribution) -> Density:
    """The judged HEP's distribution, in the form that `densities.updated` takes as a prior."""
    if isinstance(judged, Beta):
        return densities.beta(judged.a, judged.b)
    return densities.lognormal(judged.mean, judged.error_factor)


def worth(judged: Distribution | None, update: Updated | None) -> float:
    """How many runs like those observed would tell as much as is known of the event's HEP.

    After an `update`, it is the posterior's worth times the design effect, since clustered runs
    tell less than independent ones. Otherwise it is the worth of the `judged` distribution. A HEP
    with no distribution is certain, and so worth infinitely many runs.
    """
    if update:
        return update.posterior.worth * update.design_effect
    return densities.updated({_density(judged): 1}).law.worth if judged else math.inf


def update(judged: Distribution, own_runs: OwnRuns) -> Updated:
    """Updates a judged HEP with the event's own runs: posterior ∝ prior × likelihood.

    The likelihood allows for differences between crews and between scenarios. To compare the runs
    with the prior, their counts are divided by the design effect that those differences give.
    """
    prior = _density(judged)
    runs = evidence.clustered(own_runs.parts)  # each run is one opportunity, failed or not
    prior_on_grid = densities.updated({prior: 1}).law
    effective_errors, effective_n = runs.errors / runs.design_effect, runs.n / runs.design_effect
    log_likelihood = runs.log  # a function of the HEP's log odds
    return Updated(
        posterior=densities.updated({prior: 1}, runs.errors, runs.n, log_likelihood).law,
        prior_mean=prior_on_grid.mean,
        prior_chance=prior_on_grid.chance_of(effective_errors, effective_n),
        design_effect=runs.design_effect,
        judgement_share=prior_on_grid.worth / (prior_on_grid.worth + effective_n),
    )


def columns(update: Updated | None, level: float) -> dict[str, object]:
    """The updated figures as cells of the result's table, which are blank if there are none.

    `level` is the probability of the equal-tailed interval.
    """
    lower, upper = update.posterior.percentiles(tails(level)) if update else (math.nan, math.nan)
    return {
        "updated": update.posterior.mean if update else math.nan,
        "updated_lower": lower,
        "updated_upper": upper,
        "judgement_share": update.judgement_share if update else math.nan,
        "conflict": update.conflict if update else False,
    }


def conflict_notice(update: Updated, measured: Measured) -> Notice:
    """The doubt for an event whose runs failed more or less often than its judged HEP allows."""
    return doubt(
        CONFLICT_CODE,
        "CONFLICT: {failed:,} of {runs:plural:run} failed, which is {side} than the judged HEP "
        "allows (a chance of {chance:.2g}). Revisit the judgement.",
        failed=measured.failed_runs,
        runs=measured.runs,
        side="more" if measured.failed_runs / measured.runs > update.prior_mean else "fewer",
        chance=update.prior_chance,
    )


def weight_of_judgement(update: Updated, measured: Measured) -> Iterator[Notice]:
    """A remark, if the judgement still weighs more in the updated HEP than the runs do."""
    if update.judgement_share > 0.5:
        too_few = Message(
            ": {runs:plural:run} cannot show a HEP of {hep:.1E}",
            runs=measured.runs,
            hep=update.prior_mean,
        )
        yield routine(
            "mostly_judgement",
            "The updated HEP is still {share:.0%} judgement{reason}.",
            share=min(update.judgement_share, 0.99),  # So that it is never rounded to 100%.
            reason="" if update.conflict else too_few,
        )
