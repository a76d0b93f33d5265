"""`hurex capture` on 1,000 and 10,000 runs of 200 steps, beside `hurex load` of as many rows."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import HUREX, measure, verdict, write_log

RUNS, STEPS = 1_000, 200


def with_flow(steps: pd.DataFrame) -> pd.DataFrame:
    """The last 80 steps become eight passes of ten. Ten have another option, and five a cue."""
    steps = steps.head(130).assign(in_loop=np.where(steps.step[:130] >= 120, "L", ""))
    chosen, cued = steps.step.between(20, 119) & (steps.step % 10 == 4), steps.step % 24 == 2
    steps["one_of"] = (steps.step.astype(str) + "/a").where(chosen, "")
    steps["on_cue"] = steps.action.shift().where(cued & (steps.step < 120), "")
    other = steps[chosen].assign(one_of=lambda s: s.one_of + "b", action=lambda s: s.action + "B")
    return pd.concat([steps, other.assign(step=other.step + 0.5)]).sort_values("step")


def write_study(folder: Path, runs: int, flow: bool) -> None:
    """A quarter of the steps share their device with another, and a tenth have look-alikes.

    About 1% of the entries are missing, 1% wrong, 1% doubled and 1% out of order.
    """
    random, step = np.random.default_rng(2016), np.arange(STEPS)
    again = (step % 8 == 7) & (step > 10)
    tags = np.char.add("V-", np.where(again, step - 10, step).astype(str))
    values = np.where(again, "open", "closed")
    steps = pd.DataFrame({"procedure": "P", "step": step, "action": tags, "value": values})
    steps["group"] = np.where(step % 10 == 0, np.char.add("G", (step // 40).astype(str)), "")
    if flow:
        steps = with_flow(steps)
        tags[120:], values[120:] = np.tile(tags[120:130], 8), np.tile(values[120:130], 8)
    steps.assign(task_type="Dynamic manipulation").to_csv(folder / "steps.csv", index=False)
    records = np.char.add("R", np.arange(runs).astype(str))
    pd.DataFrame({"record": records, "procedure": "P"}).to_csv(folder / "runs.csv", index=False)
    with (folder / "actions.csv").open("w", newline="") as file:
        for number, own in enumerate(np.array_split(records, runs // 500)):
            size = len(own) * STEPS
            seconds = random.gamma(3, 5, (len(own), STEPS)).cumsum(axis=1).ravel()
            seconds += np.where(random.random(size) < 0.01, 40, 0)
            log = pd.DataFrame(
                {
                    "record": own.repeat(STEPS),
                    "time": seconds.round(2),
                    "action": np.tile(tags, len(own)),
                    "value": np.where(
                        random.random(size) < 0.01, "half", np.tile(values, len(own))
                    ),
                }
            )
            log = log.loc[log.index.repeat(random.choice(3, size, p=[0.01, 0.98, 0.01]))]
            log.to_csv(file, index=False, header=number == 0)


def capture(folder: Path) -> tuple[float, float]:
    files = [folder / "steps.csv", folder / "actions.csv", "--runs", folder / "runs.csv"]
    seconds, memory, _ = measure([*HUREX, "capture", *files, "-o", folder / "proposals.csv"])
    return seconds, memory


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    log = write_log(folder / "log.csv", RUNS * STEPS)
    met = []
    for flow, label in ((False, "a list"), (True, "choices, a loop and cues")):
        write_study(folder, RUNS, flow)
        stores = (folder / f"{flow}{n}.duckdb" for n in range(3))
        pairs = [(measure([*HUREX, "load", log, "--db", s])[0], capture(folder)[0]) for s in stores]
        load, small = map(statistics.median, zip(*pairs, strict=True))
        write_study(folder, 10 * RUNS, flow)
        large, memory = capture(folder)
        print(f"{label}: load {load:.1f} s; capture {small:.1f} s, and {large:.1f} s for ten times")
        met += [
            verdict("capture / load", small / load, 5),
            verdict("ten times the runs", large / small, 12),
            verdict("ten times the runs, GB", memory, 2),
        ]
raise SystemExit(0 if all(met) else 1)
