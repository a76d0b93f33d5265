"""Attributes that always occur together, so that no model can tell their effects apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from hurex.stats.cells import level_text
from hurex.stats.hep_rows import POOLED
from hurex.stats.structure import codes_of, distinct, pairs

COLUMNS = ["task_type", "first", "second", "opportunities", "to_part"]


def _tied(rows: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[str, str, int, str]]:
    """Each level of the first has a single level of the second, wherever both are recorded."""
    codes, n = {name: codes_of(rows, name) for name in names}, rows["count"].to_numpy()
    varying = [name for name in names if distinct(codes[name]) > 1]
    varying.sort(key=lambda name: -distinct(codes[name]))
    for first, second in combinations(varying, 2):
        both = np.flatnonzero((codes[first] >= 0) & (codes[second] >= 0))
        found = pairs(codes[first][both], codes[second][both])
        finer, coarser = distinct(found.first), distinct(found.second)
        # A number has one slope, and so cannot stand for a coarser attribute.
        nested = finer == coarser or not pd.api.types.is_float_dtype(rows[first])
        if len(found.first) == finer and coarser > 1 and nested:
            # Mixing the commonest is likeliest to be feasible.
            common = np.bincount(found.of_row, n[both]).argsort(kind="stable")[::-1]
            other = common[(found.second[common] != found.second[common[0]]).argmax()]
            one, other = (both[(found.of_row == place).argmax()] for place in (common[0], other))
            levels = level_text(rows[first].iloc[other]), level_text(rows[second].iloc[one])
            yield first, second, n[both].sum(), f"{first}={levels[0]} with {second}={levels[1]}"


def table(counts: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Models are fitted to one task type, so a pair may be tied in that alone."""
    tasks = counts.groupby("task_type", observed=True)
    everywhere = list(_tied(counts, names)) if tasks.ngroups > 1 else []
    rows = [(POOLED, *each) for each in everywhere]
    for task, own in tasks:
        known = [set(each[:2]) for each in everywhere]
        rows += [(task, *each) for each in _tied(own, names) if set(each[:2]) not in known]
    found = pd.DataFrame(rows, columns=COLUMNS)
    return found.sort_values("opportunities", ascending=False, kind="stable", ignore_index=True)
