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
_FEWEST_ERRORS = 3
"""A rare condition can coincide with one or two."""
_NEARLY_ALL = 0.9
"""A few slips in recording do not make such an attribute a condition."""


def reasons(
    catalog: Catalog, taxonomy: str, attributes: Sequence[StoredAttribute]
) -> dict[str, str]:
    """The names of those attributes that describe the outcome, each with the sign that it does.

    All the taxonomy's data decides, whatever a request selects.
    """
    if not attributes:
        return {}
    rated = [
        task_id for task, task_id in catalog.task_ids[taxonomy].items() if task.has_opportunities
    ]
    filled = "".join(f", sum(weight) FILTER (context[{a.slot}] IS NOT NULL)" for a in attributes)
    sums = catalog.connection.execute(
        f"SELECT source_id, task_type_id, outcome, sum(weight){filled} FROM performance "
        "WHERE task_type_id IN (SELECT unnest(?)) AND weight > 0 GROUP BY ALL",
        [rated],
    ).df()
    groups = sums.iloc[:, :4].set_axis(["source", "task", "outcome", "total"], axis=1)
    filled_counts = sums.iloc[:, 4:].to_numpy(float, na_value=0)  # (groups, attributes)
    by_name = {}
    for attribute, counts in zip(attributes, filled_counts.T, strict=True):
        if attribute.scope == TRACE and attribute.name.removesuffix(SET_APART) in OF_ACTS:
            by_name[attribute.name] = ONLY_ERRORS
        elif reason := _reason_from_blanks(groups, counts):
            by_name[attribute.name] = reason
    return by_name


def _reason_from_blanks(groups: pd.DataFrame, filled: np.ndarray) -> str | None:
    """How an attribute's blanks go with the outcome, if they do.

    `groups` has the `total` performances of each source, task and outcome, and `filled` how many of
    those have the attribute.
    """
    is_error = (groups.outcome != SUCCESS).to_numpy()
    if not is_error.all() and not filled[~is_error].any():
        return ONLY_ERRORS if filled.sum() >= _FEWEST_ERRORS else None
    blank = groups.total.to_numpy() - filled
    if blank[is_error].sum() < _FEWEST_ERRORS:
        return None
    # A source or a task type that never records it says nothing of why it is blank.
    groups = groups.assign(filled=filled, blank=blank)
    groups = groups[groups.groupby(["source", "task"]).filled.transform("sum") > 0]
    modes = groups[groups.outcome != SUCCESS].groupby("outcome")[["total", "blank"]].sum()
    nearly_always_blank = modes[modes.blank >= _NEARLY_ALL * modes.total]
    blanks_are_errors = modes.blank.sum() >= _NEARLY_ALL * groups.blank.sum()
    if nearly_always_blank.blank.sum() >= _FEWEST_ERRORS and blanks_are_errors:
        return BLANK_FOR_ERRORS
    return None
