"""A judged HEP as the prior, and the event's own runs as the evidence."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from hurex.distributions import Beta, Distribution
from hurex.hfe.measured import Measured
from hurex.hfe.own_runs import OwnRuns
from hurex.names import plural
from hurex.stats.cells import tails
from hurex.stats.updating import densities, evidence
from hurex.stats.updating.api import CONFLICT
from hurex.stats.updating.densities import Density, Law

COLUMNS = ("updated", "updated_lower", "updated_upper", "judgement_share", "conflict")


@dataclass(frozen=True, eq=False)
class Updated:
    law: Law
    prior_mean: float
    prior_chance: float
    """Of as many failed runs or more, or of as few or fewer."""
    design_effect: float
    judgement_share: float
    """m / (m + n / D), for a prior that is worth m runs. With a beta prior and independent runs,
    that is its weight in the mean."""

    @property
    def conflict(self) -> bool:
        return self.prior_chance < CONFLICT


def _density(judged: Distribution) -> Density:
    if isinstance(judged, Beta):
        return densities.beta(judged.a, judged.b)
    return densities.lognormal(judged.mean, judged.error_factor)


def worth(judged: Distribution | None, found: Updated | None) -> float:
    """How many runs like those observed would tell as much as is known."""
    if found:
        return found.law.worth * found.design_effect
    return densities.updated({_density(judged): 1}).law.worth if judged else math.inf


def update(judged: Distribution, own: OwnRuns) -> Updated:
    prior = _density(judged)
    runs, before = evidence.clustered(own.parts), densities.updated({prior: 1}).law
    errors, n = runs.errors / runs.design_effect, runs.n / runs.design_effect
    return Updated(
        law=densities.updated({prior: 1}, runs.errors, runs.n, runs.log).law,
        prior_mean=before.mean,
        prior_chance=before.chance_of(errors, n),
        design_effect=runs.design_effect,
        judgement_share=before.worth / (before.worth + n),
    )


def columns(found: Updated | None, level: float) -> dict[str, object]:
    values: tuple[object, ...] = (math.nan, math.nan, math.nan, math.nan, False)
    if found:
        limits = found.law.percentiles(tails(level))
        values = (found.law.mean, *limits, found.judgement_share, found.conflict)
    return dict(zip(COLUMNS, values, strict=True))


def doubts(found: Updated, measured: Measured, unseen: int) -> Iterator[str]:
    """`unseen` of the event's steps are in no run."""
    if found.conflict:
        runs = f"{measured.failed_runs:,} of {plural(measured.runs, 'run')}"
        side = "more" if measured.failed_runs / measured.runs > found.prior_mean else "fewer"
        yield (
            f"CONFLICT: {runs} failed, which is {side} than the judged HEP allows (a chance of "
            f"{found.prior_chance:.2g}). Revisit the judgement."
        )
    if unseen:
        yield f"Its runs do not show {plural(unseen, 'step')} of it; updated may be low."


def weight_of_judgement(found: Updated, measured: Measured) -> Iterator[str]:
    if found.judgement_share > 0.5:
        still = f"The updated HEP is still {min(found.judgement_share, 0.99):.0%} judgement"
        too_few = f"{plural(measured.runs, 'run')} cannot show a HEP of {found.prior_mean:.1E}"
        yield f"{still}." if found.conflict else f"{still}: {too_few}."
