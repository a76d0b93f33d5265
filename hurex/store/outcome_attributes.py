"""Attributes that describe what happened, such as an error's cause, and not its conditions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hurex.store.catalog import SET_APART, Catalog, StoredAttribute
from hurex.taxonomy.attributes import TRACE
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import OF_ACTS

ONLY_ERRORS, BLANK_FOR_ERRORS = "filled only for errors", "blank just where there is an error"
_FEWEST = 3
"""Errors. A rare condition can coincide with one or two."""
_NEARLY_ALL = 0.9
"""A few slips in recording do not make such an attribute a condition."""


def reasons(
    catalog: Catalog, taxonomy: str, attributes: Sequence[StoredAttribute]
) -> dict[str, str]:
    """Why each of these describes the outcome, if it does. All the taxonomy's data decides."""
    if not attributes:
        return {}
    rated = [task_id for task, task_id in catalog.task_ids[taxonomy].items() if task.rated]
    filled = "".join(f", sum(weight) FILTER (context[{a.slot}] IS NOT NULL)" for a in attributes)
    sums = catalog.connection.execute(
        f"SELECT source_id, task_type_id, outcome, sum(weight){filled} FROM performance "
        "WHERE task_type_id IN (SELECT unnest(?)) AND weight > 0 GROUP BY ALL",
        [rated],
    ).df()
    rows = sums.iloc[:, :4].set_axis(["source", "task", "outcome", "all"], axis=1)
    filled_in = sums.iloc[:, 4:].to_numpy(float, na_value=0)
    found = {
        each.name: ONLY_ERRORS
        if each.scope == TRACE and each.name.removesuffix(SET_APART) in OF_ACTS
        else _reason(rows, filled_in[:, place])
        for place, each in enumerate(attributes)
    }
    return {name: reason for name, reason in found.items() if reason}


def _reason(rows: pd.DataFrame, filled: np.ndarray) -> str | None:
    """`filled` is how many of each row's performances have the attribute."""
    error = (rows.outcome != SUCCESS).to_numpy()
    if not error.all() and not filled[~error].any():
        return ONLY_ERRORS if filled.sum() >= _FEWEST else None
    blank = rows["all"].to_numpy() - filled
    if blank[error].sum() < _FEWEST:
        return None
    # A source or a task type that never records it says nothing of why it is blank.
    rows = rows.assign(filled=filled, blank=blank)
    rows = rows[rows.groupby(["source", "task"]).filled.transform("sum") > 0]
    errors = rows[rows.outcome != SUCCESS].groupby("outcome")[["all", "blank"]].sum()
    explained = errors.blank[errors.blank >= _NEARLY_ALL * errors["all"]].sum()
    nearly_all = explained >= _FEWEST and errors.blank.sum() >= _NEARLY_ALL * rows.blank.sum()
    return BLANK_FOR_ERRORS if nearly_all else None
