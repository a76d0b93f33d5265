"""The SPAR-H simulator: `api` for tasks and events, and `timelines` for a scenario over time."""

from hurex.sparh.simulation.api import SimulationResult, simulate
from hurex.sparh.simulation.distribution import Distribution
from hurex.sparh.simulation.subtasks import AGGREGATES, REFERENCE, aggregate

__all__ = ["AGGREGATES", "REFERENCE", "Distribution", "SimulationResult", "aggregate", "simulate"]
