"""Does the interval of `timing` hold the true chance of being late? Synthetic (6 minutes).

The available time is exceeded by 5% of all runs. Observation stops at the percentile `cut`.
"""

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.stats.timing import timing

SETS = 400
random = np.random.default_rng(2016)


def draw(crews: int, runs: int, crew_sd: float, shape: str) -> np.ndarray:
    own = {
        "lognormal": random.lognormal(0, 0.3, (crews, runs)),
        "gamma": random.gamma(8, 1 / 8, (crews, runs)),
        "shifted exponential": 1 + random.exponential(0.5, (crews, runs)),
    }[shape]
    return (own * random.lognormal(0, crew_sd, (crews, 1))).ravel()


for crews, runs, crew_sd, shape, cut in [
    (5, 1, 0.3, "lognormal", 1),
    (8, 4, 0.3, "lognormal", 1),
    (4, 8, 0.3, "lognormal", 1),
    (8, 4, 0, "lognormal", 1),
    (8, 4, 0.3, "lognormal", 0.7),
    (8, 4, 0.15, "gamma", 1),
    (30, 2, 0.1, "shifted exponential", 1),
]:
    available, stop = np.quantile(draw(400_000, 1, crew_sd, shape), [0.95, cut])
    found = []
    for _ in range(SETS):
        times = draw(crews, runs, crew_sd, shape)
        rows = pd.DataFrame({"time": times.clip(max=stop), "finished": times < stop})
        rows = rows.assign(crew=rows.index // runs, record=rows.index)
        try:
            result = timing(rows, available, subject="", unit="", level=0.9)
        except DataError:
            continue
        (row,) = result.table.itertuples()
        warned = any("POOR FIT" in text for text in result.remarks)
        found.append({"covered": row.lower < 0.05 < row.upper, "warned": warned})
    shares = ", ".join(f"{name} {share:.1%}" for name, share in pd.DataFrame(found).mean().items())
    print(
        f"{crews} crews × {runs}, crew sd {crew_sd}, {shape}, cut {cut}: {shares} of {len(found)}"
    )
