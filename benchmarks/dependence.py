"""`psa --dependence` on a synthetic model, and on one with ten times the cut sets.

The human events grow with the cut sets, and every combination is answered. The call is timed as
well as the command, whose start would hide how the work grows.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import HUREX, measure, verdict

from hurex.psa import analyse

CUT_SETS, CUT_SETS_PER_EVENT, PUMPS = 5_000, 25, 2_000


def write_model(folder: Path, size: int) -> tuple[Path, Path]:
    random, rows, combinations = np.random.default_rng(0), [], set()
    for number in range(size):
        human = sorted(
            random.choice(size // CUT_SETS_PER_EVENT, random.integers(0, 5), replace=False)
        )
        names = [f"HFE-{n:04}" for n in human]
        combinations.add(tuple(names))
        pumps = [f"PUMP-{n}" for n in random.choice(PUMPS, 2, replace=False)]
        rows += [(number, "IE", None, 0.1), *((number, n, 0.003, None) for n in names + pumps)]
    answers = [
        (" * ".join(names), name, order, "moderate" if order > 1 else "")
        for names in sorted(combinations)
        for order, name in enumerate(names, 1)
        if len(names) > 1
    ]
    paths = folder / f"model-{size}.csv", folder / f"answers-{size}.csv"
    pd.DataFrame(rows, columns=["cut_set", "event", "probability", "frequency"]).to_csv(
        paths[0], index=False
    )
    pd.DataFrame(answers, columns=["combination", "event", "order", "dependence"]).to_csv(
        paths[1], index=False
    )
    return paths


def of_the_call(model: Path, answers: Path) -> float:
    start = time.perf_counter()
    analyse(model, dependence=answers)
    return time.perf_counter() - start


def of_the_command(model: Path, answers: Path) -> float:
    return measure([*HUREX, "psa", model, "--dependence", answers])[0]


with tempfile.TemporaryDirectory() as name:
    sizes, met = [write_model(Path(name), n) for n in (CUT_SETS, 10 * CUT_SETS)], []
    for label, timer in {"call": of_the_call, "command": of_the_command}.items():
        small, large = (statistics.median(timer(*paths) for _ in range(3)) for paths in sizes)
        print(f"{label}: {small:.2f} s for {CUT_SETS:,} cut sets, {large:.2f} s for ten times that")
        met.append(verdict("tenfold", large / small, 12))
raise SystemExit(0 if all(met) else 1)
