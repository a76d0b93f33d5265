"""Running estimators on truths, and their scores as tables."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.duration.survfunc import SurvfuncRight

from analyses.validity.estimators import Estimator, Trial, late
from analyses.validity.people import People
from analyses.validity.truths import Truth
from hurex.errors import DataError

PERCENTILES, PEOPLE = (50, 90, 97), (8, 14, 20)


def scores(
    truth: Truth | People, estimators: Sequence[Estimator], seeds: Iterable[int]
) -> pd.Series:
    """Each column's mean."""
    found: dict[str, list[float]] = {}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial.of(truth, Path(folder), seed)
            for estimator in estimators:
                for column, values in estimator(trial).items():
                    found.setdefault(column, []).extend(values)
    return pd.Series({column: np.mean(values) for column, values in found.items() if values})


def coverage_of_times(series: pd.DataFrame, studies: int, seed: int) -> pd.Series:
    """By percentile and model. The truth is the whole series' own curve."""
    random, people = np.random.default_rng(seed), series.person.unique()
    whole = SurvfuncRight(series.time, series.finished.astype(int))
    limits = np.percentile(series.time, PERCENTILES)
    truths = whole.surv_prob[np.searchsorted(whole.surv_times, limits, "right") - 1]
    hits: dict[str, list[bool]] = {}
    for size in np.resize(PEOPLE, studies):
        drawn = pd.DataFrame({"person": random.choice(people, size), "crew": range(size)})
        rows = drawn.merge(series)
        rows = rows.assign(record=range(len(rows)), scenario="")
        for percentile, limit, truth in zip(PERCENTILES, limits, truths, strict=True):
            for model in ("auto", "lognormal"):
                try:
                    (row,) = late(rows, limit, model).itertuples()
                except DataError:
                    continue
                name = f"{percentile}th" + ("" if model == "auto" else ", lognormal")
                hits.setdefault(name, []).append(row.lower <= truth <= row.upper)
    return pd.Series({name: np.mean(values) for name, values in sorted(hits.items())})


def as_markdown(table: pd.DataFrame) -> str:
    """Shares as whole percentages, and widths as ratios."""

    def text(column: str, value: float) -> str:
        if np.isnan(value):
            return ""
        return f"{value:.2f}" if column.endswith("width") else f"{100 * value:.0f}"

    rows = [["truth", *table.columns], ["---"] * (table.shape[1] + 1)]
    rows += [[name, *map(text, table.columns, row)] for name, *row in table.itertuples()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
