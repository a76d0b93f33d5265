"""Synthetic runs of the cooldown after a tube rupture, which has a choice, a loop and cues."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.requests.shared import DEFAULT_SEED
from hurex.result import TableRow
from hurex.samples.runs import CREWS, steps_in
from hurex.tables.times import read_duration
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import LATE

STEPS, ACTIONS = (f"tube_rupture_cooldown_{name}.csv" for name in ("steps", "actions"))
RUNS = 16
_OMITTED, _OMITTED_IF_CONTINUOUS = 0.03, 0.2
_MEAN_SECONDS, _MEAN_RESPONSE = 60, 70


class Cooldowns(NamedTuple):
    """The sample's action log, and the truth to check a capture against."""

    actions: pd.DataFrame
    """The log, which also describes its runs."""
    planted: pd.DataFrame
    """The deviations that `capture` should propose."""


def synthetic_cooldowns(seed: int = DEFAULT_SEED) -> Cooldowns:
    """Simulates `RUNS` cooldowns, in which some steps are omitted and some are late."""
    # The legacy generator is the one whose stream NumPy promises never to change.
    random = np.random.RandomState(seed)
    steps = list(steps_in(STEPS).itertuples())
    actions, planted = [], []
    for number in range(RUNS):
        record, crew, clock = f"C{number + 1:02}", "ABCDEFGH"[number % CREWS], 0
        logged: list[tuple[int, str, str, str]] = []
        for step, loop_pass in _due(steps, random):
            continuous = step.after == "start"
            begin = random.randint(clock) if continuous else clock + 10
            wait = 5 + int(random.gamma(3, (_MEAN_RESPONSE if step.on_cue else _MEAN_SECONDS) / 3))
            if step.on_cue:
                logged.append((begin, step.on_cue, "on", ""))
            if random.rand() < (_OMITTED_IF_CONTINUOUS if continuous else _OMITTED):
                planted.append((record, step.step, loop_pass, EOO))
            else:
                logged += _entries(step, begin + wait, random)
                if step.within and wait > read_duration(step.within):
                    planted.append((record, step.step, loop_pass, LATE))
            clock = max(clock, begin + wait)
        run = record, "COOLDOWN", "Cooldown", crew, "true"
        actions += [(*run, *entry) for entry in sorted(logged)]
    of_run = ["record", "procedure", "scenario", "crew", "synthetic"]
    return Cooldowns(
        pd.DataFrame(actions, columns=[*of_run, "time", "action", "value", "operator"]),
        pd.DataFrame(planted, columns=["record", "step", "loop_pass", "proposed"]),
    )


def _due(steps: list[TableRow], random: np.random.RandomState) -> Iterator[tuple[TableRow, int]]:
    """Draws the logged steps due in one run, with their passes. The continuous one is last."""
    continuous, *ordered = (step for step in steps if step.action)
    option = "sink/relief" if random.rand() < 0.4 else "sink/condenser"
    looped = [step for step in ordered if step.in_loop]
    for step in ordered:
        if step is looped[0]:
            yield from ((each, n) for n in range(1, random.randint(3, 6)) for each in looped)
        elif not step.in_loop and step.one_of in ("", option):
            yield step, 0
    if random.rand() < 0.75:
        yield continuous, 0


def _entries(
    step: TableRow, at: int, random: np.random.RandomState
) -> list[tuple[int, str, str, str]]:
    """Returns a step's log entries: time, tag, value and operator. A control ramps into range."""
    tag = str(random.choice(step.action.split(";")))
    low, dots, high = step.value.partition("..")
    if not dots:
        return [(at, tag, step.value, step.operator)]
    value = random.uniform(float(low), float(high))
    return [(at - 2 * n, tag, f"{value / (1 + n):.1f}", step.operator) for n in (2, 1, 0)]
