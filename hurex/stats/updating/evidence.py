"""What one plant's counts say of its HEP over crews and scenarios: a likelihood of the log odds.

Each crew's errors are beta-binomial about that HEP, and the spread between crews is integrated out.
Dividing the counts by a design effect would not do here: a few unlike crews give a huge one, and
more errors would then leave the prior standing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, gammainc, logit, logsumexp

from hurex.stats.cells import cell_rows
from hurex.stats.clusters import Counts, scenario_excess
from hurex.stats.hep_rows import Parts, lines_for, parts_of
from hurex.stats.spread import Excess
from hurex.stats.structure import CREW, RECORD, distinct
from hurex.stats.updating.densities import log_likelihood
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import EOC_KINDS, UNSPECIFIED

_SPREADS = np.geomspace(0.005, 4, 60)[:, None]
"""About the standard deviation of the crews' log odds."""
_LOG_PRIOR = np.log(_SPREADS) - _SPREADS**2 / 2
"""Half-normal(1), on that uneven grid."""
_FAR = 30


@dataclass(frozen=True, eq=False)
class Evidence:
    errors: float
    n: float
    log: Callable[[np.ndarray], np.ndarray]
    design_effect: float = 1.0
    """Of the total errors, at the spread that the counts suggest."""
    unit: str | None = None
    """`crew` or `record`, if their differences are allowed for."""
    alone: float = 0
    """Opportunities that are taken as independent."""
    scenarios: int = 0


def independent(errors: float, n: float) -> Evidence:
    return Evidence(errors, n, lambda x: log_likelihood(x, errors, n), alone=n)


def _by_spread(x: np.ndarray, errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Spreads by log odds: the log of the prior times the clusters' likelihood."""
    a, b = 1 / (_SPREADS**2 * expit(-x)), 1 / (_SPREADS**2 * expit(x))
    total = _LOG_PRIOR - len(n) * betaln(a, b)
    alike, numbers = np.unique(np.column_stack([errors, n]), axis=0, return_counts=True)
    for (own_errors, own_n), number in zip(alike, numbers, strict=True):
        total += number * betaln(a + own_errors, b + own_n - own_errors)
    return np.asarray(total)


def _nodes(errors: float, n: float) -> np.ndarray:
    """Log odds out to ±_FAR, closest together where the likelihood is sharp."""
    p = (errors + 0.5) / (n + 1)
    centre, width = logit(p), min(1 / np.sqrt(n * p * (1 - p)), 1)
    low, high = np.arcsinh((np.array([-_FAR, _FAR]) - centre) / width)
    return np.asarray(centre + width * np.sinh(np.linspace(low, high, 140)))


def _through(nodes: np.ndarray, logs: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A spline, which goes straight on beyond its ends."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(nodes, logs)

    def log(x: np.ndarray) -> np.ndarray:
        near = x.clip(-_FAR, _FAR)
        return np.asarray(curve(near) + curve(near, 1) * (x - near))

    return log


def clustered(parts: Parts) -> Evidence:
    parts = parts.at(parts.n > 0)
    own, scenarios = _over_crews(parts), distinct(parts.structure.scenario)
    if scenarios < 2:
        return replace(own, scenarios=scenarios)
    counts = Counts(np.zeros(len(parts.n), int), parts.errors, parts.n, parts.structure)
    return replace(_over_scenarios(own, scenario_excess(counts, 1)), scenarios=scenarios)


def _over_scenarios(own: Evidence, excess: Excess) -> Evidence:
    """The odds in the observed scenarios are those of all scenarios times a factor G.

    G is gamma with a mean of 1 and the variance that scenarios add, so L(x) = E[own(x + log G)].
    """
    (load,), (weights,) = excess.load, excess.weights
    if not load:
        return own
    # Bins of log G, finest about 0, as the likelihood's own nodes are about its peak.
    width = 0.5 / np.sqrt(own.errors + 1)
    edges = width * np.sinh(np.linspace(np.arcsinh(-20 / width), np.arcsinh(6 / width), 240))
    shifts = (edges[1:] + edges[:-1]) / 2
    p = (own.errors + 0.5) / (own.n + 1)
    information = own.n * p * (1 - p)
    without = own.design_effect / information
    added = excess.added_to(np.array([without]))[0] - without
    shape = 1 / added[1:, None].clip(1e-12)
    below = weights[1:] @ gammainc(shape, shape * np.exp(edges[1:-1]))
    mass = np.diff(below, prepend=0, append=weights[1:].sum()).clip(0)
    shifts, mass = np.append(shifts, 0), np.append(mass, weights[0])
    nodes = _nodes(own.errors, own.n)
    logs = logsumexp(own.log(nodes[:, None] + shifts), b=mass, axis=1)
    effect = own.design_effect + information * (weights @ added)
    return replace(own, log=_through(nodes, logs), design_effect=min(effect, own.n))


def _over_crews(parts: Parts) -> Evidence:
    """By crew, or by record where there are not several crews."""
    by_crew = distinct(parts.structure.crew) > 1
    cluster = parts.structure.by_crew() if by_crew else parts.structure.by_record()
    named, all_errors, all_n = cluster >= 0, float(parts.errors.sum()), float(parts.n.sum())
    member = np.unique(cluster[named], return_inverse=True)[1]
    errors, n = (np.bincount(member, each[named]) for each in (parts.errors, parts.n))
    if len(n) < 2:
        return independent(all_errors, all_n)
    p, nodes = (errors.sum() + 0.5) / (n.sum() + 1), _nodes(errors.sum(), n.sum())
    logs = _by_spread(nodes, errors, n)
    curve = _through(nodes, logsumexp(logs, axis=0))

    def log(x: np.ndarray) -> np.ndarray:
        others = log_likelihood(x, all_errors - errors.sum(), all_n - n.sum())
        return np.asarray(curve(x) + others)

    jeffreys = log_likelihood(nodes, 0.5, 1) + np.log(np.gradient(nodes))
    weights = np.exp(logs + jeffreys - logsumexp(logs + jeffreys)).sum(axis=1)
    correlation = weights @ (1 / (1 + 1 / (_SPREADS[:, 0] ** 2 * p * (1 - p))))
    effect = 1 + correlation * (n @ (n - 1)) / all_n
    return Evidence(all_errors, all_n, log, effect, CREW if by_crew else RECORD, all_n - n.sum())


def by_cell(
    counts: pd.DataFrame, tasks: Sequence[TaskType], mode: str | None
) -> dict[tuple[str, str], Evidence]:
    """For each task type and mode that has any."""
    found = {}
    for line in lines_for(counts, tasks, mode):
        _, parts = parts_of(counts, line.tasks, line.mode)
        # Errors of commission whose kind is not recorded are no evidence against any kind.
        vague = line.mode in EOC_KINDS and cell_rows(counts, line.tasks, UNSPECIFIED).errors.any()
        if line.rated and parts.n.any() and not vague:
            found[line.label, line.mode] = clustered(parts)
    return found


def describe(cells: Sequence[Evidence]) -> list[str]:
    """What the posteriors allow for, and where they cannot."""
    crews, records = (sum(each.unit == unit for each in cells) for unit in (CREW, RECORD))
    said = ["The posteriors allow for differences between crews."] if crews else []
    if any(each.scenarios > 1 for each in cells):
        said.append("The posteriors allow for differences between scenarios.")
        if single := sum(each.scenarios == 1 for each in cells):
            said.append(
                f"In {single:,} of {len(cells):,} cells the data has one scenario, and the "
                "posterior holds for it only."
            )
    if records:
        said.append(
            f"In {records:,} of {len(cells):,} cells only records can be compared, so the "
            "posterior may not hold for other crews."
        )
    if alone := sum(each.alone > 0 for each in cells):
        said.append(
            f"In {alone:,} of {len(cells):,} cells, counts without several crews or records are "
            "taken as independent; if crews differ, intervals are too narrow."
        )
    return said
