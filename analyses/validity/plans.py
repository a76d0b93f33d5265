"""Collects what `plan` asks for from the same synthetic plant, and sees whether it was enough."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import hurex
from analyses.validity.truths import TASKS, OneProcedure, Truth
from hurex.stats.planning.api import NEVER

_ENDLESS = 50
"""Where `plan` says never, so many times the runs are collected all the same."""


@dataclass(frozen=True)
class Plant:
    truth: Truth
    error_factor: float
    odds_ratio: float = 2.0


class _World:
    """Its crews and scenarios stay as they are, and it has as many more as are asked for."""

    def __init__(self, truth: Truth, random: np.random.Generator) -> None:
        self.truth, self.random = truth, random
        self.crews, self.scenarios, *self.steps = (
            truth.spread(random, 2_000, sd)
            for sd in (truth.crew_sd, truth.scenario_sd, truth.step_sd, truth.step_sd)
        )
        self.named = isinstance(truth, OneProcedure)
        if self.named:
            own = truth.spread(random, truth.steps, truth.step_sd)
            self.steps = [np.tile(each, (2_000, 1)) for each in own]
        self.sizes = random.lognormal(0, truth.unequal, truth.scenarios)
        self.first = np.indices((truth.crews, truth.scenarios)).reshape(2, -1)

    def again(self, runs: int) -> np.ndarray:
        """(2, runs): each one's crew and scenario."""
        return self.first[:, np.resize(self.random.permutation(self.first.shape[1]), runs)]

    def with_new(self, scenarios: int, crews: int) -> np.ndarray:
        old = self.truth.crews, self.truth.scenarios
        crew, scenario = np.indices((old[0] if scenarios else crews, scenarios or old[1]))
        if crews:
            crew += old[0] * (1 + scenario // old[1])
        return np.array([crew, scenario + (old[1] if scenarios else 0)]).reshape(2, -1)

    def counts(self, task: int, runs: np.ndarray, ratio: float, name: str) -> pd.DataFrame:
        (crew, scenario), truth, parts = runs, self.truth, []
        own = truth.spread(self.random, len(crew), truth.run_sd)
        effects = self.crews[crew] + self.scenarios[scenario] + own
        n = np.ceil(truth.each * self.sizes[scenario % truth.scenarios]).astype(int)
        for step, steps in enumerate(self.steps):
            level = step % 2
            log_odds = (
                logit(truth.rates) + effects + steps[scenario] + np.log(ratio) * (level - 0.5)
            )
            errors = self.random.binomial(n, expit(log_odds[:, task]))
            rows = {"crew": crew, "scenario": scenario, "opportunities": n, "errors": errors}
            if self.named:
                rows |= {"procedure": "P", "step": f"{task}-{step}"}
            parts.append(pd.DataFrame(rows).assign(of_task=("no", "yes")[level]))
        counts = pd.concat(parts)
        return counts.assign(record=name + counts.index.astype(str), task_type=TASKS[task])


def _collected(world: _World, path: Path, ratio: float, **goal: float) -> Iterator[tuple]:
    """For each kind of advice and each cell: the plan's row, and a store with what it asked for."""
    first = pd.concat([world.counts(task, world.first, ratio, "A") for task in range(len(TASKS))])
    store = hurex.open(path)
    store.load(first, synthetic=True)
    for row in store.plan(**goal).table.itertuples():
        advice, task = {}, store.taxonomy().label(row.task_type)
        if pd.isna(row.runs_needed):
            advice["never" if row.best_chance < NEVER else "unsure"] = world.again(
                _ENDLESS * row.runs
            )
        elif row.runs_needed:
            advice["runs"] = world.again(row.runs_needed)
        if pd.notna(row.new_scenarios):
            advice["new ones"] = world.with_new(row.new_scenarios, row.new_crews)
        for kind, runs in advice.items():
            more = world.counts(TASKS.index(task), runs, ratio, "B")
            later = hurex.open(path.with_stem(f"{path.stem} {row.Index} {kind}"))
            later.load(pd.concat([first[first.task_type == task], more]), synthetic=True)
            yield kind, task, later


def _study(plant: Plant, folder: Path, seed: int) -> Iterator[tuple[str, bool]]:
    world, factor = _World(plant.truth, np.random.default_rng(seed)), plant.error_factor
    for kind, task, store in _collected(world, folder / "a.duckdb", 1, error_factor=factor):
        (row,) = store.hep(task).table.itertuples()
        yield f"factor, {kind}", row.upper <= row.lower * factor**2
    ratio = plant.odds_ratio
    for kind, task, store in _collected(world, folder / "b.duckdb", ratio, odds_ratio=ratio):
        table = store.fit(task, force="of_task", reference={"of_task": "no"}, resamples=0).table
        yield f"power, {kind}", (table["lower"][table.term == "of_task"] > 1).any()


def scores(plant: Plant, seeds: Iterable[int], least: int = 10) -> pd.Series:
    """How often the goal was reached, after each kind of advice that was given `least` times."""
    found = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            found += _study(plant, Path(folder), seed)
    groups = pd.DataFrame(found, columns=["advice", "reached"]).groupby("advice").reached
    return groups.mean()[groups.size() >= least]


_RARE = Truth(rates=(0.004,) * 4)
PLANTS = {
    "nothing differs": Plant(replace(_RARE, crew_sd=0, scenario_sd=0), 1.6),
    "crews differ": Plant(replace(_RARE, crew_sd=0.7, scenario_sd=0), 1.8),
    "scenarios differ": Plant(_RARE, 2),
    "runs differ": Plant(replace(_RARE, crew_sd=0, scenario_sd=0, run_sd=1), 1.6),
    "steps differ": Plant(replace(_RARE, scenario_sd=0, step_sd=0.5), 1.8),
    "heavy tails, unequal sizes": Plant(replace(_RARE, heavy=True, unequal=0.7), 2),
    "one error or none so far": Plant(Truth(rates=(0.0005,) * 4), 3, 3),
    "common errors": Plant(Truth(rates=(0.15,) * 4, each=2), 1.35, 1.5),
    "3 crews, 3 scenarios": Plant(Truth(crews=3, scenarios=3, rates=(0.01,) * 4), 2.5, 3),
    "ten named steps": Plant(OneProcedure(scenario_sd=0, rates=(0.004,) * 4), 1.6),
    "ten named steps that differ": Plant(
        OneProcedure(scenario_sd=0, rates=(0.02,) * 4, step_sd=0.5), 1.3, 3
    ),
}
