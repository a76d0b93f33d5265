"""Recovery, dependence and events, on synthetic plants whose runs are recorded step by step."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import hurex
from analyses.validity.truths import TASKS, Truth

EVENT = 6
"""An event has the procedure's first six steps, or six like them that nobody has watched."""
_POPULATION = 40_000


@dataclass(frozen=True)
class Plant:
    """All scenarios share one procedure, whose steps take the task types in turn."""

    truth: Truth
    steps: int = 40
    together: int = 1
    """So many successive steps have one task type."""
    lag: float = 1.0
    """By how much an error multiplies the odds of one at the next step."""
    standing: float = 0.5
    """The typical chance that an error is not put right. Its log odds vary as the errors' do."""
    blank: float = 0.0

    def tasks(self, steps: int) -> np.ndarray:
        return np.arange(steps) // self.together % len(TASKS)

    def _chances(self, effects: np.ndarray, of_steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(runs, steps): the log odds of an error, and the chance that it stands."""
        task = self.tasks(len(of_steps))
        own = effects[:, task]
        return logit(self.truth.rates)[task] + own + of_steps, expit(logit(self.standing) + own)

    def log(self, random: np.random.Generator, of_steps: np.ndarray) -> pd.DataFrame:
        truth = self.truth
        runs, effects, _ = truth.runs(random)
        log_odds, stands = self._chances(effects, of_steps)
        error = np.zeros((len(runs), self.steps + 1), bool)
        for step in range(self.steps):
            chance = expit(log_odds[:, step] + np.log(self.lag) * error[:, step])
            error[:, step + 1] = random.random(len(runs)) < chance
        error, step = error[:, 1:].ravel(), np.tile(np.arange(self.steps), len(runs))
        recovered = np.where(random.random(len(error)) < stands.ravel(), "no", "yes")
        known = error & (random.random(len(error)) >= self.blank)
        return runs.loc[runs.index.repeat(self.steps)].assign(
            procedure="P",
            step=step + 1,
            elapsed=30 * (step + 1),
            task_type=np.array(TASKS)[self.tasks(self.steps)[step]],
            outcome=np.where(error, "EOC", "success"),
            recovered=np.where(known, recovered, ""),
        )

    def values(self, effects: np.ndarray, of_steps: np.ndarray) -> dict[str, float]:
        """Over runs with these effects, by the forward recursion."""
        log_odds, stands = self._chances(effects, of_steps)
        before, sums = np.zeros(len(effects)), np.zeros(4)
        well, well_after_error = np.ones(len(effects)), np.zeros(len(effects))
        for step, (own, standing) in enumerate(zip(log_odds.T, stands.T, strict=True)):
            p, q = expit(own), expit(own + np.log(self.lag))
            erring = before * q + (1 - before) * p
            follows = step < len(of_steps) - 1
            sums += [erring.sum(), erring @ standing, erring.sum() * follows, before @ q]
            before = erring
            if step < EVENT:
                well, well_after_error = (
                    well * (1 - p) + well_after_error * (1 - q),
                    (well * p + well_after_error * q) * (1 - standing),
                )
        errors, stood, after_error, twice = sums
        event = 1 - (well + well_after_error).mean()
        return {"recovery": stood / errors, "after_error": twice / after_error, "event": event}


def _analysis(plant: Plant, path: Path) -> Path:
    steps = pd.DataFrame({"task_type": np.array(TASKS)[plant.tasks(EVENT)], "errors": "A8"})
    seen = steps.assign(hfe="SEEN", observed_as=(steps.index + 1).astype(str))
    both = pd.concat([seen, steps.assign(hfe="NEW")])
    both.assign(id=range(1, 2 * EVENT + 1), name="Step").to_csv(path, index=False)
    return path


def _study(plant: Plant, population: np.ndarray, folder: Path, seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    seen, new = (random.normal(0, plant.truth.step_sd, size) for size in (plant.steps, EVENT))
    store = hurex.open(folder / "study.duckdb")
    store.load(plant.log(random, seen), synthetic=True)
    true = plant.values(population, seen)

    def holds(lower: float, value: float, upper: float) -> float:
        return np.nan if np.isnan(lower) else float(lower <= value <= upper)

    (recovery,) = store.recovery().overall.itertuples()
    (pairs,) = store.dependence().table.itertuples()
    own, typed = store.hfe(_analysis(plant, folder / "steps.csv")).table.itertuples()
    assert (own.measured_method, typed.measured_method) == ("own runs", "task types")
    unseen = plant.values(population, new)["event"]
    return {
        "recovery": holds(recovery.lower, true["recovery"], recovery.upper),
        "after an error": holds(pairs.lower, true["after_error"], pairs.upper),
        "adjusted": holds(pairs.adjusted_lower, plant.lag, pairs.adjusted_upper),
        "own runs": holds(own.measured_lower, true["event"], own.measured_upper),
        "task types": holds(typed.measured_lower, unseen, typed.measured_upper),
        "too low": float(typed.measured_upper < unseen),
        "claimed": float(pairs.adjusted_lower > 1 or pairs.adjusted_upper < 1),
    }


def scores(plant: Plant, seeds: Iterable[int]) -> pd.Series:
    """Each column's mean, over the studies that give a figure."""
    population, found = plant.truth.effects(np.random.default_rng(0), _POPULATION), []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            found.append(_study(plant, population, Path(folder), seed))
    return pd.DataFrame(found).mean()


_ALIKE = Truth(scenario_sd=0)
_RUNS = replace(_ALIKE, crew_sd=0.7, run_sd=1.0)
PLANTS = {
    "nothing differs": Plant(replace(_ALIKE, crew_sd=0)),
    "crews and runs differ": Plant(_RUNS),
    "the same, heavy tails": Plant(replace(_RUNS, heavy=True)),
    "the same, task types in fives": Plant(_RUNS, together=5),
    "the same, 10 steps a run": Plant(replace(_RUNS, crews=16, rates=(0.1,) * 4), steps=10),
    "scenarios differ": Plant(Truth()),
    "steps differ": Plant(replace(_ALIKE, step_sd=0.7)),
    "all differ": Plant(Truth(step_sd=0.7, run_sd=0.7)),
    "an error triples the next one's odds": Plant(Truth(run_sd=0.7), lag=3),
    "rare errors": Plant(Truth(rates=(0.002,) * 4)),
    "rare errors, 24 crews, all differ": Plant(
        Truth(crews=24, rates=(0.002,) * 4, step_sd=0.7, run_sd=0.7)
    ),
    "rare errors, all differ": Plant(Truth(rates=(0.002,) * 4, step_sd=0.7, run_sd=0.7)),
    "HEPs from 1E-4 to 1E-1": Plant(Truth(rates=(0.1, 0.01, 0.001, 0.0001))),
    "most errors are put right": Plant(Truth(), standing=0.1),
    "a fifth of the recoveries blank": Plant(Truth(), blank=0.2),
    "3 scenarios": Plant(Truth(scenarios=3)),
}
