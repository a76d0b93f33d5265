"""Attributes that describe what happened, such as an error's cause, and not its conditions.

Such an attribute shows itself in where it is filled and where it is blank. Those in `OF_ACTS`,
which a review records about unsafe acts, are known by name.
"""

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
"""A rare condition can coincide with one or two errors by chance."""
_NEARLY_ALL = 0.9
"""A few slips in recording do not make such an attribute a condition."""


def reasons(
    catalog: Catalog, taxonomy: str, attributes: Sequence[StoredAttribute]
) -> dict[str, str]:
    """The attributes that describe the outcome, by name, each with the reason to think so.

    The reason is `ONLY_ERRORS` or `BLANK_FOR_ERRORS`. All the taxonomy's data decides, whatever a
    request selects.
    """
    if not attributes:
        return {}
    tasks_with_opportunities = [
        task_id for task, task_id in catalog.task_ids[taxonomy].items() if task.has_opportunities
    ]
    # A performance counts `weight` times, and `context[slot]` is null for a blank attribute.
    filled = "".join(f", sum(weight) FILTER (context[{a.slot}] IS NOT NULL)" for a in attributes)
    sums = catalog.connection.execute(
        f"SELECT source_id, task_type_id, outcome, sum(weight){filled} FROM performance "
        "WHERE task_type_id IN (SELECT unnest(?)) AND weight > 0 GROUP BY ALL",
        [tasks_with_opportunities],
    ).df()
    groups = sums.iloc[:, :4].set_axis(["source", "task", "outcome", "total"], axis=1)
    filled_counts = sums.iloc[:, 4:].to_numpy(float, na_value=0)  # (groups, attributes)
    by_name = {}
    for attribute, counts in zip(attributes, filled_counts.T, strict=True):
        # A review's own column has the scope TRACE, and a suffix if its name was taken already.
        if attribute.scope == TRACE and attribute.name.removesuffix(SET_APART) in OF_ACTS:
            by_name[attribute.name] = ONLY_ERRORS
        elif reason := _reason_from_blanks(groups, counts):
            by_name[attribute.name] = reason
    return by_name


def _reason_from_blanks(groups: pd.DataFrame, filled: np.ndarray) -> str | None:
    """Why an attribute's blanks show that it describes the outcome, or None if they do not.

    `groups` has the `total` performances of each source, task type and outcome, and `filled` how
    many of those have the attribute. There are two signs, and each needs `_FEWEST_ERRORS` errors:

    - `ONLY_ERRORS`: there are successes, and none of them has the attribute.
    - `BLANK_FOR_ERRORS`: it is nearly always blank for some error mode, and nearly all its blanks
      are errors. An omitted action has no response time, for example.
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
