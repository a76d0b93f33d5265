"""Attributes that always occur together, so that no model can tell their effects apart.

`Pairs` numbers the distinct combinations of two attributes' levels: `of_row` is each row's
combination, and `first` and `second` are each combination's two levels.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.stats.cells import level_text
from hurex.stats.hep_rows import POOLED
from hurex.stats.structure import Pairs, codes_of, distinct, pairs


class _Alias(NamedTuple):
    """Two attributes where each level of the first has a single level of the second."""

    first: str
    second: str
    opportunities: int
    to_part: str
    """A combination of their levels that has never occurred, and would tell them apart."""


def _aliases(rows: pd.DataFrame, names: Sequence[str]) -> Iterator[_Alias]:
    """The pairs among the attributes `names` in which one's level determines the other's.

    Only the `rows` that record both attributes count. The attribute with more levels comes first.
    """
    codes, n = {name: codes_of(rows, name) for name in names}, rows["count"].to_numpy()
    varying = [name for name in names if distinct(codes[name]) > 1]
    varying.sort(key=lambda name: -distinct(codes[name]))
    for first, second in combinations(varying, 2):
        both = np.flatnonzero((codes[first] >= 0) & (codes[second] >= 0))  # a blank is -1
        level_pairs = pairs(codes[first][both], codes[second][both])
        first_levels, second_levels = distinct(level_pairs.first), distinct(level_pairs.second)
        first_determines_second = len(level_pairs.first) == first_levels
        # A number has one slope, and so cannot stand for an attribute with fewer levels.
        first_is_number = pd.api.types.is_float_dtype(rows[first])
        can_stand_for = first_levels == second_levels or not first_is_number
        if first_determines_second and second_levels > 1 and can_stand_for:
            row_for_first, row_for_second = both[_rows_to_combine(level_pairs, n[both])]
            of_first = level_text(rows[first].iloc[row_for_first])
            of_second = level_text(rows[second].iloc[row_for_second])
            to_part = f"{first}={of_first} with {second}={of_second}"
            yield _Alias(first, second, n[both].sum(), to_part)


def _rows_to_combine(level_pairs: Pairs, n: np.ndarray) -> list[int]:
    """Two rows whose levels, mixed, give an unseen combination that is likely to be feasible.

    The second attribute's level is to come from the second row, which has the commonest pair of
    levels. The first attribute's comes from the first row, which has the commonest pair with
    another level of the second attribute. `n` has each row's opportunities.
    """
    ranked = np.bincount(level_pairs.of_row, n).argsort(kind="stable")[::-1]
    commonest = ranked[0]
    second_differs = level_pairs.second[ranked] != level_pairs.second[commonest]
    other = ranked[second_differs][0]
    return [int(np.flatnonzero(level_pairs.of_row == pair)[0]) for pair in (other, commonest)]


def table(counts: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The aliased pairs among the attributes `names`, with the most opportunities first.

    Models are fitted to one task type at a time, so pairs are sought within each type too. A pair
    that is aliased in all the `counts` is listed once, with `POOLED` as its task type.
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
