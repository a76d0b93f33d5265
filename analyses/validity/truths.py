"""Synthetic plants, each of which departs from the estimators' models in one way."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

TASKS = [
    "Simple (discrete) control",
    "Simple (continuous) control",
    "Dynamic manipulation",
    "Directing manipulation",
]
_POPULATION = 200_000
_OF_TIME = 0.4
"""The effect on a log time of a unit of log odds."""


@dataclass(frozen=True)
class Study:
    """One plant's data, and the values that its estimates should hold."""

    counts: pd.DataFrame
    """Rows of crew, scenario, record, task_type, of_task, opportunities and errors."""
    heps: dict[str, float]
    event: float | None = None
    """The chance of an error in one step of each of the first two task types."""
    times: pd.DataFrame | None = None
    available: float = np.nan
    """The time that a tenth of all runs exceed."""
    lateness: dict[int, float] | None = None
    """For each scenario, from 0 to 1: how late in the syllabus it is mostly run."""


@dataclass(frozen=True)
class Truth:
    """Spreads are standard deviations of log odds. Half of each variance is shared by all tasks."""

    crews: int = 8
    scenarios: int = 6
    each: int = 20
    """Opportunities at each of the two steps that a task type has in a scenario."""
    rates: tuple[float, ...] = (0.04, 0.04, 0.04, 0.04)
    crew_sd: float = 0.3
    scenario_sd: float = 0.7
    step_sd: float = 0.0
    run_sd: float = 0.0
    heavy: bool = False
    unequal: float = 0.0
    """The log-scale spread of the crews' and the scenarios' sizes."""
    share_run: float = 1.0
    """Of the pairs of a crew and a scenario."""
    own_crews: bool = False
    """Each scenario has crews of its own."""
    syllabus: bool = False
    """The harder scenarios come later."""
    watched: float = 1.0
    """The percentile of the times at which watching stops."""
    task_effect: float = 1.0
    """The odds ratio of the attribute `of_task`."""
    generic_sd: float = 0.7
    """How far the plant lies from the generic data, whose prior says 0.7."""
    ratings: tuple[tuple[str, str], ...] = (("stress", "high"), ("complexity", "moderate"))
    """What `of_scenario` and `of_task` stand for in SPAR-H. Both are published as 2."""

    def spread(self, random: np.random.Generator, units: int, sd: float) -> np.ndarray:
        """(units, task types)"""
        draws = (random.normal(size=(units, 1)) + random.normal(size=(units, len(TASKS)))) / 2**0.5
        if self.heavy:  # Student's t on 4 degrees of freedom, with the same variance
            draws = draws * np.sqrt(2 / random.chisquare(4, (units, 1)))
        return sd * draws

    def _times(self, random: np.random.Generator, effects: np.ndarray) -> np.ndarray:
        """A least time plus a gamma, which no lognormal fits."""
        return 300 * np.exp(_OF_TIME * effects) * (0.5 + random.gamma(2, 0.25, len(effects)))

    @cached_property
    def _population(self) -> tuple[np.ndarray, np.ndarray]:
        """Of runs: their HEPs by task type, and their times."""
        random = np.random.default_rng(0)
        spreads = self.crew_sd, self.scenario_sd, self.step_sd, self.run_sd
        effects = sum(self.spread(random, _POPULATION, sd) for sd in spreads)
        planted = np.log(self.task_effect) * random.integers(2, size=effects.shape)
        return expit(logit(self.rates) + effects + planted), self._times(random, effects[:, 0])

    def effects(self, random: np.random.Generator, runs: int) -> np.ndarray:
        """(runs, task types): of runs that each have a crew and a scenario of their own."""
        spreads = self.crew_sd, self.scenario_sd, self.run_sd
        return sum(self.spread(random, runs, sd) for sd in spreads)

    def runs(self, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """A study's runs, their effects, and the scenarios' part of those."""
        crew, scenario = np.indices((self.crews, self.scenarios)).reshape(2, -1)
        if self.own_crews:
            crew = np.arange(len(crew))
        run = random.random(len(crew)) < self.share_run
        crew, scenario, crews = crew[run], scenario[run], crew.max() + 1
        hardness = self.spread(random, self.scenarios, self.scenario_sd)
        effects = self.spread(random, crews, self.crew_sd)[crew] + hardness[scenario]
        effects += self.spread(random, len(crew), self.run_sd)
        runs = pd.DataFrame({"crew": crew, "scenario": scenario, "record": range(len(crew))})
        return runs, effects, hardness

    def study(self, random: np.random.Generator) -> Study:
        runs, effects, hardness = self.runs(random)
        crew, scenario = runs.crew.to_numpy(), runs.scenario.to_numpy()
        crews = self.crews * (self.scenarios if self.own_crews else 1)
        sizes = (random.lognormal(0, self.unequal, units) for units in (crews, self.scenarios))
        n = np.ceil(self.each * next(sizes)[crew] * next(sizes)[scenario]).astype(int)

        parts = []
        for of_task, planted in (("no", 0), ("yes", np.log(self.task_effect))):
            at_step = effects + self.spread(random, self.scenarios, self.step_sd)[scenario]
            errors = random.binomial(n[:, None], expit(logit(self.rates) + at_step + planted))
            parts += [
                runs.assign(task_type=task, of_task=of_task, opportunities=n, errors=own)
                for task, own in zip(TASKS, errors.T, strict=True)
            ]
        heps, all_times = self._population
        time, stop = self._times(random, at_step[:, 0]), np.quantile(all_times, self.watched)
        rank = hardness.mean(axis=1).argsort().argsort() / (self.scenarios - 1)
        return Study(
            counts=pd.concat(parts, ignore_index=True),
            heps=dict(zip(TASKS, heps.mean(axis=0), strict=True)),
            event=1 - ((1 - heps[:, 0]) * (1 - heps[:, 1])).mean(),
            times=runs.assign(time=time.clip(max=stop), finished=time < stop),
            available=np.quantile(all_times, 0.9),
            lateness=dict(enumerate(rank)) if self.syllabus else None,
        )


@dataclass(frozen=True)
class OneProcedure(Truth):
    """Every scenario has the same named steps, so a HEP is about those. An odds ratio is not."""

    each: int = 4
    steps: int = 10
    marked: int = 5
    """So many of each task type's steps have the attribute `of_task`."""

    def study(self, random: np.random.Generator) -> Study:
        runs, effects, _ = self.runs(random)
        marked = np.arange(self.steps) < self.marked
        # (steps, task types)
        of_steps = logit(self.rates) + random.normal(0, self.step_sd, (self.steps, len(TASKS)))
        of_steps += np.log(self.task_effect) * marked[:, None]
        errors = random.binomial(self.each, expit(of_steps[:, :, None] + effects.T))
        parts = [
            runs.assign(
                procedure="P",
                step=f"{task + 1}-{step + 1}",
                task_type=TASKS[task],
                of_task="yes" if marked[step] else "no",
                opportunities=self.each,
                errors=errors[step, task],
            )
            for step, task in np.ndindex(of_steps.shape)
        ]
        others = self.effects(np.random.default_rng(0), _POPULATION // self.steps)
        heps = expit(of_steps[:, None] + others).mean(axis=(0, 1))
        return Study(pd.concat(parts, ignore_index=True), dict(zip(TASKS, heps, strict=True)))


_ALIKE = Truth(scenario_sd=0)
TRUTHS = {
    "nothing differs": replace(_ALIKE, crew_sd=0),
    "crews differ": replace(_ALIKE, crew_sd=0.7),
    "scenarios differ": Truth(),
    "only scenarios differ": Truth(crew_sd=0),
    "steps differ": replace(_ALIKE, step_sd=0.7),
    "runs differ": replace(_ALIKE, crew_sd=0, run_sd=0.7),
    "heavy tails": Truth(heavy=True),
    "unequal sizes": Truth(unequal=0.7),
    "a harder syllabus": Truth(syllabus=True),
    "rare errors": Truth(rates=(0.002,) * 4),
    "HEPs from 1E-4 to 1E-1": Truth(rates=(0.1, 0.01, 0.001, 0.0001)),
    "half the runs missing": Truth(crews=12, crew_sd=0, share_run=0.5),
    "crews nested in scenarios": Truth(own_crews=True),
    "watching stops early; unlike plant": Truth(watched=0.7, generic_sd=1.0),
    "5 crews, 5 scenarios": Truth(crews=5, scenarios=5),
    "3 scenarios": Truth(scenarios=3),
    "2 scenarios": Truth(scenarios=2),
    "2 crews": Truth(crews=2, crew_sd=0.7, scenario_sd=0.3),
    "a task effect of 4": replace(_ALIKE, task_effect=4, rates=(0.02,) * 4),
    "the same, scenarios differ": Truth(task_effect=4, rates=(0.02,) * 4),
    "one procedure, steps differ": OneProcedure(step_sd=0.7),
    "the same, 2 of 10 steps marked": OneProcedure(step_sd=0.7, marked=2),
    "one procedure, a task effect of 4": OneProcedure(task_effect=4, rates=(0.02,) * 4),
    "published multipliers of 10 and 20": Truth(
        ratings=(("available_time", "barely_adequate"), ("procedures", "incomplete"))
    ),
    "a published 50, steps differ": Truth(
        step_sd=0.7, ratings=(("ergonomics", "missing"), ("complexity", "high"))
    ),
}
