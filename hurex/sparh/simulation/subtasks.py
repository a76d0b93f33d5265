"""Events built of subtasks, by each of Herberger and Boring's shortcuts.

A shortcut merges the subtasks' multipliers of each factor into one, by their maximum, median, mean
or product, and rates the event as one task. "The paper" is theirs (2016). `rule` says when SPAR-H's
adjustment formula applies: "auto", "always" (as for odds ratios) or "never".
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hurex.sparh import formula
from hurex.sparh.simulation.distribution import Distribution
from hurex.sparh.simulation.population import Population

AGGREGATES: dict[str, Callable[..., np.ndarray]] = {
    "max": np.max,
    "median": np.median,
    "mean": np.mean,
    "product": np.prod,
}

REFERENCE = "probabilistic"
"""The event that fails if any subtask does, with which the shortcuts are compared."""

COMPARED = 5_000
"""Draws of each subtask in the Kruskal-Wallis tests, as in the paper, since the statistic
grows with their number."""
_CHUNK = 200_000
"""Subtasks drawn at a time."""


def aggregate(nominal: ArrayLike, multipliers: np.ndarray, rule: str) -> dict[str, np.ndarray]:
    """An event's HEP by each shortcut, from multipliers of shape (factors, subtasks, ...)."""
    # The paper replaces certain failure, an infinite multiplier, with one that brings the plain
    # HEP to 1. The adjusted HEP would then stay below 1, so with "always" it is not replaced.
    finite = (
        multipliers if rule == "always" else formula.without_certain_failure(nominal, multipliers)
    )
    with np.errstate(over="ignore"):
        return {n: formula.hep(nominal, f(finite, axis=1), rule) for n, f in AGGREGATES.items()}


def simulate_events(
    population: Population, rule: str, size: int, random: np.random.Generator, *, subtasks: int
) -> tuple[dict[str, Distribution], pd.DataFrame]:
    """Simulates `size` events, each of so many subtasks in independent contexts.

    Returns the HEP's distribution under each way to combine them, and the tests that compare those.
    """
    event_heps = {name: np.empty(size) for name in (*AGGREGATES, REFERENCE)}
    events_per_chunk, subtask_heps_to_test = max(_CHUNK // subtasks, 1), []
    for start in range(0, size, events_per_chunk):
        count = min(events_per_chunk, size - start)
        # One event's subtasks share a posterior draw: the multipliers are unknown, not random.
        draw = population.posterior_indices(count, random)
        nominal = population.sheet.nominal_at(draw)
        multipliers = np.stack(
            [population.draw_multipliers(count, random, draw) for _ in range(subtasks)], axis=1
        )  # (factors, subtasks, events)
        subtask_heps = formula.hep(nominal, multipliers, rule)
        heps_by_method = aggregate(nominal, multipliers, rule) | {
            REFERENCE: formula.any_failure(subtask_heps)
        }
        for name, heps in heps_by_method.items():
            event_heps[name][start : start + count] = heps
        if start < COMPARED:
            subtask_heps_to_test.append(subtask_heps)
    distributions = {name: Distribution(heps) for name, heps in event_heps.items()}
    return distributions, _kruskal_wallis(np.hstack(subtask_heps_to_test), event_heps)


def _kruskal_wallis(subtasks: np.ndarray, events: dict[str, np.ndarray]) -> pd.DataFrame:
    """Kruskal-Wallis tests of whether the subtasks' HEPs and an event's have one distribution.

    `subtasks` is (subtasks, draws), and each subtask is one group. The first test has those groups
    alone. Each other test adds, as one more group, the event's HEPs by one way to combine them.
    """
    from scipy.stats import kruskal

    # Rounding keeps HEPs tied that differ only in the order of their multiplication.
    tasks = np.log(subtasks[:, :COMPARED]).round(10)
    with np.errstate(divide="ignore"):
        groups = {n: [*tasks, np.log(heps[:COMPARED]).round(10)] for n, heps in events.items()}
    rows = []
    for name, samples in ({"subtasks alone": list(tasks)} | groups).items():
        if len(samples) > 1:
            all_equal = np.ptp(samples) == 0
            chi_square, p_value = (0.0, 1.0) if all_equal else kruskal(*samples)
            rows.append((name, len(samples) - 1, chi_square, p_value))
    return pd.DataFrame(rows, columns=["unit", "df", "chi_square", "p_value"])
