"""Real people as truths. A study draws its people and its scenarios with replacement.

The files are yours to supply: docs/validation.md names their sources and columns.

air_traffic.csv: crew, record, task_type, traffic, deadline, memory_task, opportunities, eoo, eoc
cooking_log.csv: crew, scenario, record, outcome
control_room_times.csv: crew, scenario, outcome, elapsed
air_traffic_times.csv: crew, condition, outcome, elapsed
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from analyses.validity.truths import TASKS, Study, Truth


@dataclass(frozen=True, eq=False)
class People:
    counts: pd.DataFrame
    """Rows of person, setting, run, task_type, opportunities and errors."""
    crews: int
    scenarios: int
    crew_sd = None
    task_effect = 1.0
    generic_sd = Truth.generic_sd
    ratings = Truth.ratings

    def study(self, random: np.random.Generator) -> Study:
        rows = self.counts
        for name, drawn, size in (
            ("person", "crew", self.crews),
            ("setting", "scenario", self.scenarios),
        ):
            chosen = random.choice(self.counts[name].unique(), size)
            rows = rows.merge(pd.DataFrame({name: chosen, drawn: range(size)}))
        rows["record"] = rows.groupby(["crew", "scenario", "run"]).ngroup()
        rows = rows[["crew", "scenario", "record", "task_type", "opportunities", "errors"]]
        # A random half of the opportunities gets an attribute, which so has no effect.
        n = rows.opportunities // 2
        errors = random.hypergeometric(rows.errors, rows.opportunities - rows.errors, n)
        halves = [
            rows.assign(of_task="yes", opportunities=n, errors=errors),
            rows.assign(
                of_task="no", opportunities=rows.opportunities - n, errors=rows.errors - errors
            ),
        ]
        whole = self.counts.groupby("task_type")[["errors", "opportunities"]].sum()
        heps = (whole.errors / whole.opportunities)[rows.task_type.unique()]
        return Study(pd.concat(halves).query("opportunities > 0"), heps.to_dict())


def air_traffic(folder: Path) -> dict[str, People]:
    """A scenario is a combination of the conditions. Each mode takes a task type's name."""
    rows = pd.read_csv(folder / "air_traffic.csv").rename(columns={"crew": "person"})
    rows = rows.assign(setting=rows.traffic + rows.deadline + rows.memory_task, run=rows.record)
    found = {}
    for label, task in (("conflicts", "Diagnosing"), ("memory", "Verifying alarm occurrence")):
        own = rows[rows.task_type == task]
        omitted = own.assign(task_type=TASKS[0], errors=own.eoo)
        wrong = own.assign(
            task_type=TASKS[1], errors=own.eoc, opportunities=own.opportunities - own.eoo
        )
        found[f"air traffic, {label}"] = People(pd.concat([omitted, wrong]), 12, 5)
    return found


def cooking(folder: Path) -> dict[str, People]:
    rows = pd.read_csv(folder / "cooking_log.csv")
    rows = rows.assign(errors=rows.outcome != "success", opportunities=1)
    sums = rows.groupby(["crew", "scenario", "record"])[["errors", "opportunities"]].sum()
    sums = sums.rename_axis(["person", "setting", "run"]).reset_index()
    return {"cooking": People(sums.assign(task_type=TASKS[0]), 8, 6)}


def series_of_times(folder: Path) -> dict[str, pd.DataFrame]:
    """Each has rows of person, time and finished."""
    found = {}
    for file, by in (("control_room_times", "scenario"), ("air_traffic_times", "condition")):
        rows = pd.read_csv(folder / f"{file}.csv").query("elapsed > 0")
        rows = rows.assign(person=rows.crew, time=rows.elapsed, finished=rows.outcome == "success")
        for name, own in rows.groupby(by):
            label = file.removesuffix("_times").replace("_", " ")
            found[f"{label}, {name}"] = own[["person", "time", "finished"]]
    return found
