"""Attributes that always occur together, so that no model can tell their effects apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.stats.cells import level_text
from hurex.stats.hep_rows import POOLED
from hurex.stats.structure import codes_of, distinct, pairs


class _Alias(NamedTuple):
    """Two attributes where each level of the first has a single level of the second."""

    first: str
    second: str
    opportunities: int
    to_part: str
    """A combination of their levels that has never occurred, and would tell them apart."""


def _aliases(rows: pd.DataFrame, names: Sequence[str]) -> Iterator[_Alias]:
    """The pairs of the attributes `names` that are aliased wherever both are recorded."""
    codes, n = {name: codes_of(rows, name) for name in names}, rows["count"].to_numpy()
    varying = [name for name in names if distinct(codes[name]) > 1]
    varying.sort(key=lambda name: -distinct(codes[name]))
    for first, second in combinations(varying, 2):
        both = np.flatnonzero((codes[first] >= 0) & (codes[second] >= 0))
        level_pairs = pairs(codes[first][both], codes[second][both])
        finer, coarser = distinct(level_pairs.first), distinct(level_pairs.second)
        # A number has one slope, and so cannot stand for a coarser attribute.
        nested = finer == coarser or not pd.api.types.is_float_dtype(rows[first])
        if len(level_pairs.first) == finer and coarser > 1 and nested:
            # Mixing the commonest pair with the commonest that differs is likeliest to be feasible.
            ranked = np.bincount(level_pairs.of_row, n[both]).argsort(kind="stable")[::-1]
            commonest = ranked[0]
            other = ranked[level_pairs.second[ranked] != level_pairs.second[commonest]][0]
            of_first = level_text(rows[first].iloc[both[level_pairs.of_row == other][0]])
            of_second = level_text(rows[second].iloc[both[level_pairs.of_row == commonest][0]])
            to_part = f"{first}={of_first} with {second}={of_second}"
            yield _Alias(first, second, n[both].sum(), to_part)


def table(counts: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The aliased pairs of attributes, with the most opportunities first.

    Models are fitted to one task type, so a pair may be aliased in all the data or in that alone.
    """
    tasks = counts.groupby("task_type", observed=True)
    everywhere = list(_aliases(counts, names)) if tasks.ngroups > 1 else []
    reported = [{alias.first, alias.second} for alias in everywhere]
    rows = [(POOLED, *alias) for alias in everywhere]
    for task, of_task in tasks:
        for alias in _aliases(of_task, names):
            if {alias.first, alias.second} not in reported:
                rows.append((task, *alias))
    aliases = pd.DataFrame(rows, columns=["task_type", *_Alias._fields])
    return aliases.sort_values("opportunities", ascending=False, kind="stable", ignore_index=True)
