"""Does each device of the sampler earn its place? (over 40 minutes)

Each is switched off in turn, on the synthetic data that it is meant for. It stays if sampling then
takes a tenth longer for the same effective sample size. Name some devices to try only those.

How many times as long sampling takes without each, as the mean over the seeds:

    the slack: 6.5
    Student's tail: 3.5
    the knee: 2.4
    the lift's bend: 2.0
    a group's unscaled mean: 1.9
    the pilot: 1.8

And as the median of three seeds:

    allowing for earlier effects; for finer groups: 16; 10
    the lift: 6.6
    rows that share pairs of effects: 1.3
    leaving out small parts, at ten times the log: 1.2

The data matters. The pilot saves nothing on the rich data, nor Student's tail on OPERA's counts.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from harness import verdict, write_log
from scipy.special import expit

import hurex
from hurex.stats.bayes import guides, sampler
from hurex.stats.bayes.graph import inputs, layout, row_plan

TASKS = ["Diagnosing", "Directing manipulation", "Dynamic manipulation"]
SEEDS = 3
MORE_SEEDS = {"partly named": 9, "separated": 9}
"""Their devices save an occasional poor run, which three seeds can miss."""
LOG = Path(__file__).parent.parent / "sample_data/synthetic_log.csv"


def rich() -> pd.DataFrame:
    """24 crews in 6 scenarios, with so many errors that every effect is pinned."""
    random = np.random.default_rng(0)
    crew, scenario, task, hard, idle = np.indices((24, 6, len(TASKS), 2, 2)).reshape(5, -1)
    record = crew * 6 + scenario
    groups = crew, scenario, record, crew * 3 + task, scenario * 3 + task
    odds = -3.5 + 3 * hard + sum(random.normal(0, 0.6, g.max() + 1)[g] for g in groups)
    columns = {"crew": crew, "scenario": scenario, "record": record, "opportunities": 30}
    rows = pd.DataFrame(columns | {"task_type": np.array(TASKS)[task]})
    rows["hard"], rows["idle"] = np.where([hard, idle], "yes", "no")
    return rows.assign(errors=random.binomial(30, expit(odds)))


def partly_named() -> pd.DataFrame:
    rows = rich().drop(columns="record").astype({"crew": str})
    rows.loc[rows.crew.astype(int) >= 12, "crew"] = None
    return rows


def separated() -> pd.DataFrame:
    """As in SACADA: few errors, no crews, and many rare levels that have no error."""
    random, size = np.random.default_rng(0), 300
    levels = random.choice(list("abcd"), (size, 8), p=[0.75, 0.15, 0.07, 0.03])
    rows = pd.DataFrame(levels).add_prefix("condition_")
    errors = random.binomial(12, np.where(rows.condition_0 == "b", 0.03, 0.006))
    return rows.assign(task_type=TASKS[0], opportunities=12, errors=errors)


CASES = {
    "log": ("calibrate", LOG),
    "large log": ("bayes", None),
    "log effects": ("effects", LOG),
    "rich": ("bayes", rich()),
    "rich effects": ("effects", rich()),
    "partly named": ("bayes", partly_named()),
    "separated": ("effects", separated()),
}


def zeroed(*endings: str):
    def arrays(*given):
        found = inputs.arrays(*given)
        return found | {name: 0 * found[name] for name in found if name.endswith(endings)}

    return patch.object(sampler, "arrays", arrays)


def without_pilot():
    return patch.object(sampler, "arrays", lambda layout, priors, _: inputs.arrays(layout, priors))


def without_sinh():
    class Plain(layout.Layout):
        def free(self):
            sizes = super().free()
            if not hasattr(self, "fixed"):  # the priors are still being laid out
                return sizes
            return sizes | {"student__": 0, "slope__": sizes["student__"] + sizes["slope__"]}

    return patch.object(sampler, "Layout", Plain)


def all_kept(design, name, weight, at):
    return np.ones(design.groups[name].max() + 1)


DEVICES = {
    "pilot": ("log", without_pilot()),
    "knee": ("log", patch.object(inputs, "_KNEE", 100)),
    "Student's tail": ("separated", without_sinh()),
    "slack": ("rich effects", zeroed("slope_slack")),
    "lift": ("partly named", zeroed("unit_unseen")),
    "bend": ("partly named", zeroed("pooled_bend")),
    "set means": ("rich", zeroed("_average")),
    "earlier effects": ("rich", patch.object(inputs, "_LEAST_INFORMATION", np.inf)),
    "small parts left out": ("large log", patch.object(inputs, "_LEAST_INFORMATION", 0)),
    "finer groups": ("rich", patch.object(guides, "_kept", all_kept)),
    "row pairs": ("log effects", patch.object(row_plan, "_LEAST_SHARING", np.inf)),
}


def cost(store, command: str, seed: int) -> float:
    """Processor seconds for 1,000 effective draws of the worst variable, second tries included."""
    start = time.process_time()
    checks = getattr(store, command)(seed=seed).posterior.diagnostics
    seconds = time.process_time() - start
    print(f"  {seconds:.1f} s, {checks}", flush=True)
    return 1000 * seconds / min(checks.ess_bulk, checks.ess_tail)


met = []
with tempfile.TemporaryDirectory() as folder:
    for case, (command, data) in CASES.items():
        chosen = [
            n for n, (own, _) in DEVICES.items() if own == case and n in (sys.argv[1:] or [n])
        ]
        if not chosen:
            continue
        store = hurex.open(Path(folder, f"{case}.duckdb"))
        store.load(
            write_log(Path(folder, "log.csv"), 108_040) if data is None else data, synthetic=True
        )
        getattr(store, command)(draws=10)  # loads the machine code
        seeds = range(1, MORE_SEEDS.get(case, SEEDS) + 1)
        usual = np.mean([cost(store, command, seed) for seed in seeds])
        for name in chosen:
            with DEVICES[name][1]:
                without = np.mean([cost(store, command, seed) for seed in seeds])
            met.append(verdict(f"{case}: without {name}", without / usual, 1.1, at_least=True))
raise SystemExit(0 if all(met) else 1)
