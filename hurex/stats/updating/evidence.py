"""What one plant's counts say of its HEP over crews and scenarios: a likelihood of the log odds.

Each crew's errors are beta-binomial about that HEP, and the spread between crews is integrated out.
Dividing the counts by a design effect would not do here: a few unlike crews give a huge one, and
more errors would then leave the prior standing.

A cell is one task type with one error mode, and a record is one run. `Parts` are a cell's rows of
counts: their `errors`, their opportunities `n`, and in `structure` their crew, record and scenario
as codes, with -1 for unknown.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, gammainc, logit, logsumexp

from hurex.notices import Notice, note, routine
from hurex.stats.cells import cell_rows
from hurex.stats.clusters import Counts, scenario_component
from hurex.stats.hep_rows import Parts, lines_for, parts_of
from hurex.stats.spread import VarianceComponent
from hurex.stats.structure import CREW, RECORD, distinct
from hurex.stats.updating.densities import log_likelihood
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import EOC_KINDS, UNSPECIFIED

_SPREADS = np.geomspace(0.005, 4, 60)[:, None]
"""About the standard deviation of the crews' log odds."""
_LOG_PRIOR = np.log(_SPREADS) - _SPREADS**2 / 2
"""Half-normal(1), on that uneven grid."""
_MOST_LOG_ODDS = 30


@dataclass(frozen=True, eq=False)
class Evidence:
    """One cell's counts. `log(x)` is their log likelihood, if its HEP has the log odds x."""

    errors: float
    n: float
    log: Callable[[np.ndarray], np.ndarray]
    design_effect: float = 1.0
    """The variance of the total errors over the binomial one, at the estimated spread."""
    unit: str | None = None
    """`crew` or `record`, if their differences are allowed for."""
    unclustered: float = 0
    """Opportunities that are taken as independent."""
    scenarios: int = 0
    """How many scenarios the counts name."""


def independent(errors: float, n: float) -> Evidence:
    """The evidence of `errors` in `n` independent opportunities."""
    return Evidence(errors, n, lambda x: log_likelihood(x, errors, n), unclustered=n)


def _log_joint(x: np.ndarray, errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """(spreads, log odds): the log of the spread's prior times the clusters' likelihood.

    Each cluster is beta-binomial, with the mean expit(x). `errors` and `n` are (clusters,).

    For the spread s and p = expit(x), the beta has a = 1 / (s² (1 - p)) and b = 1 / (s² p). A
    cluster's likelihood is B(a + errors, b + n - errors) / B(a, b).
    """
    a, b = 1 / (_SPREADS**2 * expit(-x)), 1 / (_SPREADS**2 * expit(x))
    total = _LOG_PRIOR - len(n) * betaln(a, b)
    distinct_counts, numbers = np.unique(np.column_stack([errors, n]), axis=0, return_counts=True)
    for (cluster_errors, cluster_n), number in zip(distinct_counts, numbers, strict=True):
        total += number * betaln(a + cluster_errors, b + cluster_n - cluster_errors)
    return np.asarray(total)


def _nodes(errors: float, n: float) -> np.ndarray:
    """A grid of log odds out to ±30, closest together where the likelihood is sharp.

    That is about the log odds of `errors` in `n`. The sinh of an even grid has steps in proportion
    to the standard error there, and ever wider steps further out.
    """
    p = (errors + 0.5) / (n + 1)
    centre, width = logit(p), min(1 / np.sqrt(n * p * (1 - p)), 1)
    low, high = np.arcsinh((np.array([-_MOST_LOG_ODDS, _MOST_LOG_ODDS]) - centre) / width)
    return np.asarray(centre + width * np.sinh(np.linspace(low, high, 140)))


def _spline(nodes: np.ndarray, logs: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A cubic spline through the log likelihoods `logs` at `nodes`, linear beyond its ends."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(nodes, logs)

    def log(x: np.ndarray) -> np.ndarray:
        """The spline at x; outside its range, its tangent at the nearer end."""
        near = x.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
        return np.asarray(curve(near) + curve(near, nu=1) * (x - near))

    return log


def clustered(parts: Parts) -> Evidence:
    """The evidence of one cell's rows, allowing for differences between crews and scenarios."""
    parts = parts.at(parts.n > 0)
    evidence, scenarios = _allow_for_crews(parts), distinct(parts.structure.scenario)
    if scenarios < 2:
        return replace(evidence, scenarios=scenarios)
    # `Counts` can hold the rows of several rates. Here there is one, numbered 0.
    rate_of_row = np.zeros(len(parts.n), int)
    counts = Counts(rate_of_row, parts.errors, parts.n, parts.structure)
    return replace(
        _allow_for_scenarios(evidence, scenario_component(counts, size=1)), scenarios=scenarios
    )


def _allow_for_scenarios(evidence: Evidence, component: VarianceComponent) -> Evidence:
    """The evidence widened, because the observed scenarios are only a sample of all scenarios.

    The odds in the observed scenarios are those of all scenarios times a factor G, so the
    likelihood becomes L(x) = E[L_observed(x + log G)]. G is gamma, with a mean of 1 and the
    variance that scenarios add.

    `component` gives that variance for each value on a grid of τ, the spread between scenarios,
    which starts at 0. Its `weights` are τ's posterior. Its `load` is the factor of τ² in that
    variance, about 1 over the number of scenarios. Both have a first axis of length 1.
    """
    (load,), (weights,) = component.load, component.weights
    scenarios_add_variance = bool(load)
    if not scenarios_add_variance:
        return evidence
    p = (evidence.errors + 0.5) / (evidence.n + 1)
    information = evidence.n * p * (1 - p)
    variance = evidence.design_effect / information  # of the estimated log odds, so far
    added = component.added_to(np.array([variance]))[0] - variance  # for each τ
    shifts, mass = _log_factor_distribution(added, weights, evidence.errors)
    nodes = _nodes(evidence.errors, evidence.n)
    logs = logsumexp(evidence.log(nodes[:, None] + shifts), b=mass, axis=1)
    effect = evidence.design_effect + information * (weights @ added)
    return replace(evidence, log=_spline(nodes, logs), design_effect=min(effect, evidence.n))


def _log_factor_distribution(
    variances: np.ndarray, weights: np.ndarray, errors: float
) -> tuple[np.ndarray, np.ndarray]:
    """Values of log G and their probabilities, where G is a mixture of gammas with the mean 1.

    The gammas have these `variances` and `weights`. The first variance is 0, so its weight goes to
    log G = 0. More `errors` make the likelihood sharper, and so the bins about 0 finer.
    """
    width = 0.5 / np.sqrt(errors + 1)
    edges = width * np.sinh(np.linspace(np.arcsinh(-20 / width), np.arcsinh(6 / width), 240))
    midpoints = (edges[1:] + edges[:-1]) / 2
    shape = 1 / variances[1:, None].clip(1e-12)
    # The outermost bins also take all that lies beyond them.
    cdf_at_inner_edges = weights[1:] @ gammainc(shape, shape * np.exp(edges[1:-1]))
    mass = np.diff(cdf_at_inner_edges, prepend=0, append=weights[1:].sum()).clip(0)
    return np.append(midpoints, 0), np.append(mass, weights[0])


def _allow_for_crews(parts: Parts) -> Evidence:
    """The evidence with each crew's errors as beta-binomial; or each record's, if crews are few.

    Crews are the clusters if there are two or more. Rows in no cluster are binomial. The design
    effect is 1 + ρ Σ n (n - 1) / N, for clusters of n opportunities among N in all. ρ is the
    posterior mean of the correlation within a cluster, 1 / (1 + a + b) for a Beta(a, b).
    """
    by_crew = distinct(parts.structure.crew) > 1
    cluster = parts.structure.by_crew() if by_crew else parts.structure.by_record()
    in_cluster, all_errors, all_n = cluster >= 0, float(parts.errors.sum()), float(parts.n.sum())
    member = np.unique(cluster[in_cluster], return_inverse=True)[1]
    errors, n = (np.bincount(member, each[in_cluster]) for each in (parts.errors, parts.n))
    if len(n) < 2:
        return independent(all_errors, all_n)
    p, nodes = (errors.sum() + 0.5) / (n.sum() + 1), _nodes(errors.sum(), n.sum())
    logs = _log_joint(nodes, errors, n)  # (spreads, nodes), with the prior of the spread in it
    curve = _spline(nodes, logsumexp(logs, axis=0))

    def log(x: np.ndarray) -> np.ndarray:
        """The clusters' log likelihood, plus the binomial one of the rows in no cluster."""
        others = log_likelihood(x, all_errors - errors.sum(), all_n - n.sum())
        return np.asarray(curve(x) + others)

    # The posterior of the spread, with the HEP integrated out under Jeffreys' prior.
    jeffreys = log_likelihood(nodes, 0.5, 1) + np.log(np.gradient(nodes))  # √(p (1 - p)) dx
    spread_weights = np.exp(logs + jeffreys - logsumexp(logs + jeffreys)).sum(axis=1)
    a_plus_b = 1 / (_SPREADS[:, 0] ** 2 * p * (1 - p))
    correlation = spread_weights @ (1 / (1 + a_plus_b))
    effect = 1 + correlation * (n @ (n - 1)) / all_n
    unit = CREW if by_crew else RECORD
    return Evidence(
        all_errors, all_n, log, design_effect=effect, unit=unit, unclustered=all_n - n.sum()
    )


def by_cell(
    counts: pd.DataFrame, tasks: Sequence[TaskType], mode: str | None
) -> dict[tuple[str, str], Evidence]:
    """The evidence in `counts`, by task type and error mode, for the cells that have any.

    `tasks` are the task types to include. `mode` is one error mode, or None for each type's own.
    """
    evidence = {}
    # A line is one row of a table of HEPs: here one task type, named by its `label`, and one mode.
    for line in lines_for(counts, tasks, mode):
        _, parts = parts_of(counts, line.tasks, line.mode)
        # Errors of commission whose kind is not recorded are no evidence against any kind.
        kind_unknown = (
            line.mode in EOC_KINDS and cell_rows(counts, line.tasks, UNSPECIFIED).errors.any()
        )
        if line.has_opportunities and parts.n.any() and not kind_unknown:
            evidence[line.label, line.mode] = clustered(parts)
    return evidence


def describe(cells: Sequence[Evidence]) -> Iterator[Notice]:
    """Notices on which differences the posteriors of these `cells` allow for, and which not."""
    if any(cell.unit == CREW for cell in cells):
        yield routine("posterior_over_crews", "The posteriors allow for differences between crews.")
    if any(cell.scenarios > 1 for cell in cells):
        yield routine(
            "posterior_over_scenarios", "The posteriors allow for differences between scenarios."
        )
        if single := sum(cell.scenarios == 1 for cell in cells):
            yield note(
                "posterior_of_one_scenario",
                "In {cells:,} of {total:,} cells the data has one scenario, and the posterior "
                "holds for it only.",
                cells=single,
                total=len(cells),
            )
    if by_record := sum(cell.unit == RECORD for cell in cells):
        yield note(
            "posterior_over_records",
            "In {cells:,} of {total:,} cells only records can be compared, so the posterior may "
            "not hold for other crews.",
            cells=by_record,
            total=len(cells),
        )
    if unclustered := sum(cell.unclustered > 0 for cell in cells):
        yield note(
            "posterior_independent",
            "In {cells:,} of {total:,} cells, counts without several crews or records are taken as "
            "independent; if crews differ, intervals are too narrow.",
            cells=unclustered,
            total=len(cells),
        )
