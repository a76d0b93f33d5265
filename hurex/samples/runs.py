"""Synthetic runs of the tube-rupture procedure: their action log, and what was planted in it.

To plant a deviation is to simulate it on purpose, and to note what `capture` should find. A step is
a row of the procedure's table. `action` lists the tags that the simulator may log for it, and is
empty if no log can show the step. `value` is a state, or a range such as 40..60. `group` names
devices that look alike, `after` its prerequisites, and `within` its time limit. The errors are
omission (EOO), wrong device (WDEV), wrong direction (WDIR), wrong quantity (WQTY), two steps
swapped (ORDER), and an action that no step asks for (UNGUIDED).
"""

from __future__ import annotations

import datetime as dt
import io
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.requests.shared import DEFAULT_SEED
from hurex.result import TableRow
from hurex.samples import sample_text
from hurex.tables.times import read_duration
from hurex.taxonomy.outcomes import EOC, EOO, SUCCESS, TIMING
from hurex.taxonomy.proposals import LATE, ORDER, UNGUIDED, UNOBSERVED, WDEV, WDIR, WQTY

RUNS, CREWS = 30, 8
_MEAN_SECONDS = 32
_OPPOSITES = {"on": "off", "off": "on", "open": "closed", "closed": "open", "tripped": "reset"}
_STRAY_TAGS = ("RCP-B", "CCW-A", "BORATE")
_SLIPS = 0.035
"""The share of steps with a deviation, for a typical crew."""
_STOPPED = {7: "6.6", 19: "5.9"}
"""The runs that ended early, with their last steps."""


class SyntheticRuns(NamedTuple):
    """The sample's table of runs and action log, and the truth to check a capture against."""

    runs: pd.DataFrame
    actions: pd.DataFrame
    planted: pd.DataFrame
    """What `capture` should propose where that is no success, and what a reviewer would decide."""


class _Planted(NamedTuple):
    """A deviation: what `capture` should propose, and the outcome that a reviewer would decide."""

    step: str
    proposed: str
    outcome: str
    recovered: bool = False


class _Action(NamedTuple):
    """An entry of the log. `elapsed` is in seconds from the start of the run."""

    elapsed: int
    action: str
    value: str
    operator: str


def steps_in(name: str) -> pd.DataFrame:
    """Reads a shipped table of procedure steps, with every cell as text."""
    text = io.StringIO(sample_text(name))
    return pd.read_csv(text, dtype=str, keep_default_na=False)


def synthetic_runs(seed: int = DEFAULT_SEED) -> SyntheticRuns:
    """Simulates `RUNS` runs by `CREWS` crews, which differ in pace and in proneness to slip."""
    # The legacy generator is the one whose stream NumPy promises never to change.
    random = np.random.RandomState(seed)
    steps = steps_in("tube_rupture_steps.csv")
    pace, proneness = random.lognormal(0, 0.15, CREWS), random.lognormal(0, 0.4, CREWS)
    runs, actions, planted = [], [], []
    for number in range(RUNS):
        crew, record = number % CREWS, f"R{number + 1:02}"
        last_step = _STOPPED.get(number, "")  # empty if the run went to the end
        day = dt.datetime(2023, 1, 16) + dt.timedelta(days=36 * number + random.randint(10))
        # One run starts at 23:50, so that its clock passes midnight.
        start = day + dt.timedelta(minutes=1430 if number == 12 else random.randint(480, 960))
        runs.append(
            {
                "record": record,
                "procedure": "SGTR",
                "scenario": "Tube rupture",
                "crew": "ABCDEFGH"[crew],
                "date": f"{day:%Y-%m-%d}",
                "start": f"{start:%H:%M:%S}",
                "last_step": last_step,
                "training_experience": "yes" if random.rand() < 0.6 else "no",
                "synthetic": "true",
            }
        )
        reached = steps.iloc[: steps.step.tolist().index(last_step) + 1] if last_step else steps
        run = _Run(random, pace[crew] * random.lognormal(0, 0.1))
        run.perform(list(reached.itertuples()), _SLIPS * proneness[crew])
        for entry in sorted(run.actions):
            clock = f"{start + dt.timedelta(seconds=entry.elapsed):%H:%M:%S}"
            actions.append((record, clock, entry.action, entry.value, entry.operator))
        planted += [(record, *entry) for entry in run.planted]
    return SyntheticRuns(
        pd.DataFrame(runs),
        pd.DataFrame(actions, columns=["record", "time", "action", "value", "operator"]),
        pd.DataFrame(planted, columns=["record", *_Planted._fields]),
    )


class _Run:
    """One crew working through the steps. It gathers the logged actions and planted deviations.

    `clock` is the seconds since the run's start, and `pace` multiplies the time that steps take.
    """

    def __init__(self, random: np.random.RandomState, pace: float) -> None:
        self.random, self.pace, self.clock = random, pace, 0
        self.actions: list[_Action] = []
        self.planted: list[_Planted] = []

    def wait(self, share: float = 1) -> None:
        """Advances the clock by a random time, whose mean is this share of a step's."""
        self.clock += 1 + int(share * self.pace * self.random.gamma(3, _MEAN_SECONDS / 3))

    def act(self, step: TableRow, tag: str = "", value: str = "") -> None:
        """Logs an action now. The tag and the value default to what the step asks for."""
        low, is_range, high = step.value.partition("..")
        right = f"{self.random.uniform(float(low), float(high)):.1f}" if is_range else step.value
        tag = tag or self.random.choice(step.action.split(";"))
        self.actions.append(_Action(self.clock, str(tag), value or right, step.operator))

    def perform(self, steps: list[TableRow], slips: float) -> None:
        """Performs the steps in order, each with the chance `slips` of a deviation.

        The chance is 2.5 times as high for a confusing statement, and optional steps are left out.
        The step after a deviation has none of its own, so that the log can be read in only one way.
        """
        position, next_may_deviate = 0, 0
        while position < len(steps):
            step = steps[position]
            following = steps[position + 1] if position + 1 < len(steps) else None
            self.wait()
            chance = slips * (2.5 if step.confusing_statement == "yes" else 1)
            if step.optional:
                pass
            elif position >= next_may_deviate and self.random.rand() < chance:
                position += self._deviate(step, following)
                next_may_deviate = position + 2
            elif step.action:
                self._perform_rightly(step)
            position += 1

    def _perform_rightly(self, step: TableRow) -> None:
        """Performs a step rightly, though perhaps past its time limit."""
        self.act(step)
        if step.within and self.clock > read_duration(step.within):
            self.planted.append(_Planted(step.step, LATE, TIMING))

    def _deviate(self, step: TableRow, following: TableRow | None) -> int:
        """Plants a random deviation at `step`. `following` is the next step, or None at the end.

        Returns the number of further steps performed: 1 if the two were swapped, and otherwise 0.
        """
        if not step.action:
            outcome = str(self.random.choice([EOO, EOC]))
            self.planted.append(_Planted(step.step, UNOBSERVED, outcome))
            return 0
        # A kind that is listed twice is twice as likely.
        kinds = [EOO, EOO, UNGUIDED, WQTY if ".." in step.value else WDIR]
        if step.group:
            kinds += [WDEV, WDEV]
        # A blank `after` makes this step the next one's prerequisite, so a swap is an error.
        if following and following.action and not (following.after or following.optional):
            kinds.append(ORDER)
        kind = str(self.random.choice(kinds))
        if kind == EOO:
            self.planted.append(_Planted(step.step, EOO, EOO))
        elif kind == UNGUIDED:
            self._perform_rightly(step)
            self.wait(0.3)
            self.act(step, tag=str(self.random.choice(_STRAY_TAGS)), value="off")
            self.planted.append(_Planted(step="", proposed=UNGUIDED, outcome=EOC))
        elif kind == ORDER and following:
            for entry in (following, step):
                self.act(entry)
                self.wait(0.5)
            # The reviewer counts one error, at the step that was done too soon.
            self.planted += [
                _Planted(following.step, ORDER, TIMING),
                _Planted(step.step, ORDER, SUCCESS),
            ]
            return 1
        else:
            self._err(step, kind)
        return 0

    def _err(self, step: TableRow, kind: str) -> None:
        """Logs an error of commission of this kind, which the crew recovers half of the time."""
        if kind == WDEV:
            self.act(step, tag=f"{step.group}-B")
        elif kind == WQTY:
            _, _, top_of_range = step.value.partition("..")
            self.act(step, value=f"{1.3 * float(top_of_range):.1f}")
        else:
            self.act(step, value=_OPPOSITES[step.value])
        if recovered := bool(self.random.rand() < 0.5):
            self.wait(0.7)
            self.act(step)
        self.planted.append(_Planted(step.step, proposed=kind, outcome=kind, recovered=recovered))
