"""Synthetic rated data with known multipliers unlike the published ones."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

NOMINAL = 0.008
TRUTH = {
    ("available_time", "barely_adequate"): 3.0,
    ("available_time", "extra"): 0.5,
    ("stress", "high"): 4.0,
    ("procedures", "incomplete"): 2.5,
    ("ergonomics", "poor"): 0.7,
}


def rated_log(rows, random, truth=TRUTH):
    log, eta = {}, np.full(rows, logit(NOMINAL))
    for psf in dict.fromkeys(psf for psf, _ in truth):
        levels = ["nominal", "nominal", *(level for name, level in truth if name == psf)]
        log[f"sparh_{psf}"] = chosen = np.array(levels)[random.integers(len(levels), size=rows)]
        for level in levels[2:]:
            eta += (chosen == level) * np.log(truth[psf, level])
    outcome = np.where(random.random(rows) < expit(eta), "EOO", "success")
    return pd.DataFrame(log).assign(task_type="Dynamic manipulation", outcome=outcome)
