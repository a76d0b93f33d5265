"""How often does `trend` claim a change? Synthetic runs over four years (15 minutes).

The hard task type, with five times the odds, grows from a tenth to two thirds of the syllabus.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import hurex

SETS, RUNS, EACH = 200, 48, 60
random = np.random.default_rng(2016)


def data_set(crews: int, run_sd: float, odds_ratio: float, turnover: bool) -> pd.DataFrame:
    """With `turnover`, each crew's runs follow one another, so that crews and dates go together."""
    run = np.arange(RUNS)
    crew, years = run * crews // RUNS if turnover else run % crews, 4 * run / RUNS
    odds = logit(0.015) + years * np.log(odds_ratio)
    odds += random.normal(0, 0.5, crews)[crew] + random.normal(0, run_sd, RUNS)
    hard = random.binomial(EACH, 0.1 + 0.14 * years)
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta((365 * years).round(), "D")
    runs = pd.DataFrame({"record": run, "crew": crew, "date": dates.strftime("%Y-%m-%d")})
    parts = {"Diagnosing": (hard, odds + np.log(5)), "Reading simple value": (EACH - hard, odds)}
    return pd.concat(
        runs.assign(task_type=name, opportunities=n, errors=random.binomial(n, expit(own)))
        for name, (n, own) in parts.items()
    )


for case in [
    (8, 0, 1, False),
    (8, 0.6, 1, False),
    (3, 0.6, 1, False),
    (12, 0.3, 1, True),
    (8, 0.3, 1.5, False),
]:
    found = []
    for _ in range(SETS):
        with tempfile.TemporaryDirectory() as folder:
            store, rows = hurex.open(Path(folder, "s.duckdb")), data_set(*case)
            store.load(rows, name="mixed", synthetic=True)
            blind = hurex.open(Path(folder, "blind.duckdb"))
            blind.load(rows.assign(task_type="Diagnosing", part=range(len(rows))), synthetic=True)
            results = {
                "trend": store.trend(pool=True),
                "--split": store.trend(pool=True, split="2023-01-01"),
                "ignoring the mix": blind.trend(pool=True),
            }
        found.append({n: r.table.verdict[0] in ("rises", "falls") for n, r in results.items()})
    shares = ", ".join(f"{name} {share:.1%}" for name, share in pd.DataFrame(found).mean().items())
    print("crews {}, run sd {}, odds ratio {}, turnover {}:".format(*case), shares, flush=True)
