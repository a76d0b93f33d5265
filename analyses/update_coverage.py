"""Does `update` hold a plant's true HEP, and beat either source alone? Synthetic (20 minutes).

A plant has 8 crews and 32 runs, with 1 to 20 opportunities a run for each of 10 task types. A
generic plant has 200 such runs. Half of the variance between plants, and between crews, is shared
by all task types, which `update` does not assume. The truth is the plant's HEP over all crews.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

import hurex
from hurex.taxonomy import HUREX

SETS, CREWS, CREW_SD = 100, 8, 0.5
TASKS = [task.name for task in HUREX.task_types if len(task.modes) > 1][:10]
random = np.random.default_rng(2016)
ALL_CREWS = CREW_SD * ndtri((np.arange(200) + 0.5) / 200)


def offsets(units: int, sd: float, heavy: bool = False) -> np.ndarray:
    draws = (random.normal(size=(units, 1)) + random.normal(size=(units, len(TASKS)))) / 2**0.5
    # Student's t with 3 degrees of freedom, scaled to the same variance.
    return sd * draws / np.sqrt(random.chisquare(3, draws.shape)) if heavy else sd * draws


def runs_of(plant: str, odds: np.ndarray, runs: int, each: np.ndarray) -> pd.DataFrame:
    chances = expit(odds + offsets(CREWS, CREW_SD))
    n = np.tile(each * runs // CREWS, CREWS)
    return pd.DataFrame(
        {
            "plant": plant,
            "crew": np.repeat([f"{plant}-{crew}" for crew in range(CREWS)], len(TASKS)),
            "task_type": TASKS * CREWS,
            "opportunities": n,
            "errors": random.binomial(n, chances.ravel()),
        }
    )


def study(folder: Path, plants: int, spread: float, heavy: bool) -> pd.DataFrame:
    fleet = logit(10 ** random.uniform(-3, -1.2, len(TASKS)))
    own, *others = fleet + offsets(plants + 1, spread, heavy)
    each = random.integers(1, 21, len(TASKS))
    plant, generic = hurex.open(folder / "plant.duckdb"), hurex.open(folder / "generic.duckdb")
    plant.load(runs_of("own", own, 32, each), synthetic=True)
    theirs = [runs_of(f"P{number}", odds, 200, each) for number, odds in enumerate(others)]
    generic.load(pd.concat(theirs), synthetic=True)
    found = plant.update(TASKS, generic=generic.path).table.set_index("task_type").loc[TASKS]
    alone = {
        name: store.hep(TASKS).table.set_index("task_type").hep[TASKS]
        for name, store in {"plant": plant, "generic": generic}.items()
    }
    truth = expit(own[:, None] + ALL_CREWS).mean(axis=1)
    errors = {
        name: np.log10(hep / truth) ** 2
        for name, hep in ({"update": found["mean"]} | alone).items()
    }
    return pd.DataFrame(errors).assign(covered=(found["lower"] < truth) & (truth < found["upper"]))


for plants, spread, heavy in [
    (1, 0.7, False),
    (1, 0.4, False),
    (1, 1.0, False),
    (1, 0.7, True),
    (6, 0.4, False),
    (6, 1.0, False),
    (6, 0.7, True),
]:
    cells = []
    for _ in range(SETS):
        with tempfile.TemporaryDirectory() as scratch:
            cells.append(study(Path(scratch), plants, spread, heavy))
    means = pd.concat(cells).mean()
    errors = ", ".join(
        f"{name} {means[name] ** 0.5:.2f}" for name in ("update", "plant", "generic")
    )
    case = f"{plants} generic, spread {spread}{', heavy tails' if heavy else ''}"
    print(f"{case}: covered {means.covered:.1%}; log10 error {errors}", flush=True)
