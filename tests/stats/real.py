"""Real data sets that statsmodels ships, dressed as logs."""

import importlib

import numpy as np

RESPONSES = {"fair": "affairs", "anes96": "vote", "spector": "GRADE"}
CATEGORIES = {"occupation", "occupation_husb", "religious", "PID"}


def real(name):
    data = importlib.import_module(f"statsmodels.datasets.{name}").load_pandas().data
    outcome = np.where(data.pop(RESPONSES[name]) > 0, "error", "success")
    for column in CATEGORIES & set(data):
        data[column] = "c" + data[column].astype(int).astype(str)
    return data.assign(task_type="Diagnosing", outcome=outcome)
