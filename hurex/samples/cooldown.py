"""Synthetic runs of the cooldown after a tube rupture, which has a choice, a loop and cues.

A step is a row of the procedure's table. `action` is the tag that the simulator logs for it, if
any. `on_cue` is an alarm that makes it due, and `within` its time limit. `one_of` names the option
of a choice that it belongs to, and `in_loop` its loop. A continuous step may become due at any time
in the run. To plant a deviation is to put it in the log on purpose. Times are in seconds.
"""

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
"""The chance that a step is omitted."""
_MEAN_SECONDS, _MEAN_RESPONSE = 60, 70
"""The mean of the random part of a step's time: without a cue, and with one."""
_LogEntry = tuple[int, str, str, str]
"""The time, the tag, the value and the operator."""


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
        record, crew = f"C{number + 1:02}", "ABCDEFGH"[number % CREWS]
        logged, deviations = _simulate_run(steps, random)
        planted += [(record, *deviation) for deviation in deviations]
        run = record, "COOLDOWN", "Cooldown", crew, "true"
        actions += [(*run, *entry) for entry in sorted(logged)]
    of_run = ["record", "procedure", "scenario", "crew", "synthetic"]
    return Cooldowns(
        pd.DataFrame(actions, columns=[*of_run, "time", "action", "value", "operator"]),
        pd.DataFrame(planted, columns=["record", "step", "loop_pass", "proposed"]),
    )


def _simulate_run(
    steps: list[TableRow], random: np.random.RandomState
) -> tuple[list[_LogEntry], list[tuple[str, int, str]]]:
    """Draws one run's log entries, and its deviations as (step, pass of the loop, kind).

    A step becomes due 10 seconds after the one before, or if it is continuous, at a random time in
    the run so far. It is done `wait` seconds later, unless it is omitted.
    """
    logged: list[_LogEntry] = []
    deviations, clock = [], 0
    for step, loop_pass in _due(steps, random):
        continuous = step.after == "start"  # it has no prerequisite
        due_at = random.randint(clock) if continuous else clock + 10
        mean_wait = _MEAN_RESPONSE if step.on_cue else _MEAN_SECONDS
        wait = 5 + int(random.gamma(3, mean_wait / 3))
        if step.on_cue:
            logged.append((due_at, step.on_cue, "on", ""))
        if random.rand() < (_OMITTED_IF_CONTINUOUS if continuous else _OMITTED):
            deviations.append((step.step, loop_pass, EOO))
        else:
            logged += _entries(step, due_at + wait, random)
            if step.within and wait > read_duration(step.within):
                deviations.append((step.step, loop_pass, LATE))
        clock = max(clock, due_at + wait)
    return logged, deviations


def _due(steps: list[TableRow], random: np.random.RandomState) -> Iterator[tuple[TableRow, int]]:
    """Draws which logged steps are due in one run, and yields each with its pass of the loop.

    The run takes one option of the choice, and 2 to 4 passes. Outside the loop the pass is 0. The
    continuous step, first in the table, is due in three runs of four. It is yielded last, when the
    length of the run is known.
    """
    continuous, *ordered = (step for step in steps if step.action)
    option = "sink/relief" if random.rand() < 0.4 else "sink/condenser"
    looped = [step for step in ordered if step.in_loop]
    for step in ordered:
        if step is looped[0]:
            passes = range(1, random.randint(3, 6))
            yield from ((each, loop_pass) for loop_pass in passes for each in looped)
        elif not step.in_loop and step.one_of in ("", option):
            yield step, 0
    if random.rand() < 0.75:
        yield continuous, 0


def _entries(step: TableRow, at: int, random: np.random.RandomState) -> list[_LogEntry]:
    """Draws the log entries of a step that is done at the time `at`.

    A step that asks for a state has one entry. One that asks for a range, such as 40..60, has
    three, 2 seconds apart: a third, a half and then all of a value in that range.
    """
    tag = str(random.choice(step.action.split(";")))
    low, is_range, high = step.value.partition("..")
    if not is_range:
        return [(at, tag, step.value, step.operator)]
    value = random.uniform(float(low), float(high))
    return [(at - 2 * n, tag, f"{value / (1 + n):.1f}", step.operator) for n in (2, 1, 0)]
